"""The other antenna: which path is the line of sight, and how far away its source is.

Cables and antennas make every path longer by one delay offset b, so a path of length L = c tau has the range
R = L - b. Three kinds of measurement do not depend on b, and so give it:

    the direct wavefront's curvature        1 / (L_0 - b)
    the curvature of each mirrored one      1 / (L_k - b)
    an echo off the floor or the ceiling    its image is over the source: (L_k - b) cos(el_k) = (L_0 - b) cos(el_0)

The offset is taken as zero, as a calibrated recording has it, unless these clearly say otherwise.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from analysis.array.geometry.images import DIRECT_BEND, DIRECT_WITHIN_DB, SLACK, Images
from analysis.core.rows import Real
from analysis.diagnostics.catalogue import paths as catalogue
from analysis.diagnostics.catalogue.paths import STATE_IT

PRECURSOR_DB = 25.0  # under the strongest path, as for first arrivals. Weaker early paths may be aliased echoes
WITNESSES = 8  # the strongest echoes, which are mostly mirrored; weak ones are mostly scattered
OVERHEAD_ECHOES = 3  # the strongest: off the floor, the ceiling, and both
LONGEST_DIRECTION = 1.05  # a longer one, beyond its error, is no direction but a grating lobe
TRUSTED_M = 0.15  # a source is given to this; an antenna's own delay is less
GRAZING_M = 0.02  # a wave that grazes an edge beside the line of sight arrives with it, and may seem earlier
STATED_WITHIN_M = 0.5  # a delay this near to the stated distance is calibrated, and the better of the two
LIKELY, REFUTED = 3.84, 6.63  # chi-squared of one degree of freedom, at 5 % and 1 %
OUTLIER_FREEDOM = 4  # of Student's distribution, so that a few scatterers among the witnesses do little harm
TRIAL_RANGES_M = np.geomspace(0.05, 300, 4000)  # 0.2 % apart
BEHIND_AN_EDGE = "There is no line of sight: the first wavefront starts nearer than its delay says, as at an edge."


@dataclass(frozen=True)
class Source:
    """Path `direct` is the line of sight. It is None where `note` says why the antenna cannot be placed.

    `offset_m` is b; it is None if it is neither zero nor known. `range_interval_m` holds the distances to the antenna
    that the wavefronts allow, whatever the delay says.
    """

    direct: int | None
    offset_m: float | None
    note: str
    range_interval_m: tuple[float, float | None] | None = None
    warnings: tuple[str, ...] = ()
    advice: str = ""  # how to settle what the wavefronts leave open
    is_confirmed: bool = True  # false if the wavefronts cannot tell whether the delay is calibrated


def source_of(images: Images, stated_m: float | None = None) -> Source:
    """`stated_m` is the distance between the antennas, if the user has given it."""
    lead = images.lead
    length_m = float(images.range_m[lead])
    by_echoes = _misfit_of_echoes(images, lead)
    unplaced = partial(Source, None, 0.0 if _allows(by_echoes, length_m) else None)
    if (precursor := _precursor(images, lead)) is not None:
        weaker_db = images.power_db.max() - images.power_db[precursor]
        return unplaced(
            f"There is no line of sight: an early path is {weaker_db:.0f} dB weaker than a later one. If it is a late "
            "echo that has wrapped round the delay range, a gate on the delays leaves it out."
        )
    if images.cosine[lead] - SLACK * images.cosine_error[lead] > LONGEST_DIRECTION:
        return unplaced("The direct path crosses the positions slower than light, so its direction is ambiguous.")

    by_echoes = by_echoes + _misfit_of_overhead_echoes(images, lead)
    curvature_error = images.bent_curvature_error(DIRECT_BEND)[lead]
    misfit = by_echoes + _misfit((images.curvature_per_m[lead] - 1 / TRIAL_RANGES_M) / curvature_error)
    advice, is_near_delay = (
        ("" if stated_m else STATE_IT),
        bool(stated_m and abs(length_m - stated_m) <= STATED_WITHIN_M),
    )
    if stated_m and not is_near_delay and _allows(misfit, stated_m):
        source = _uncalibrated(lead, length_m, stated_m, misfit, None)
    elif _allows(misfit, length_m) and not _shows_a_cable(misfit, length_m):
        source = _calibrated(lead, length_m, misfit, None if is_near_delay else advice)
    else:
        source = _uncalibrated(lead, length_m, float(TRIAL_RANGES_M[misfit.argmin()]), misfit, advice)
        at_delay, at_radius = np.interp([length_m, TRIAL_RANGES_M[misfit.argmin()]], TRIAL_RANGES_M, by_echoes)
        if at_delay < at_radius - 1:  # the echoes side with the delay
            return unplaced(BEHIND_AN_EDGE)
    if stated_m and not _allows(misfit, stated_m) and not (is_near_delay and source.offset_m == 0):
        refuted = catalogue.DISTANCE_REFUTED(stated_m=stated_m, range_m=_in_words(_interval_m(misfit)))
        source = replace(source, warnings=(*source.warnings, refuted), advice=refuted)
    if source.offset_m is None:
        return source
    if images.curvature_per_m[lead] - 1 / (length_m - source.offset_m) > images.bent_curvature_error()[lead]:
        return unplaced(BEHIND_AN_EDGE)
    if (excess_db := _greatest_reflection_db(images, lead, source.offset_m)) > DIRECT_WITHIN_DB:
        return unplaced(
            f"There is no line of sight: for its length, an echo is {excess_db:.0f} dB over the first path."
        )
    return source


def _greatest_reflection_db(images: Images, lead: int, offset_m: float) -> float:
    """A mirror returns at most what it gets, so no echo should exceed a direct path of the same length."""
    range_m = np.maximum(images.range_m[lead:] - offset_m, TRIAL_RANGES_M[0])
    level_db = images.power_db[lead:] + 20 * np.log10(range_m)
    return float(level_db.max() - level_db[0])


def _precursor(images: Images, lead: int) -> int | None:
    """An earlier, weak path: it has gone through or round something. An aliased echo is flat, having come from afar."""
    is_above_threshold = images.power_db > images.power_db.max() - PRECURSOR_DB
    is_near = images.curvature_per_m - images.curvature_error > 1 / (2 * max(images.range_m[lead], TRIAL_RANGES_M[0]))
    is_earlier = images.range_m[lead] - images.range_m > np.where(images.in_line()[lead], TRUSTED_M, GRAZING_M)
    earlier = np.flatnonzero(is_earlier & (is_above_threshold | is_near))
    return int(earlier[0]) if len(earlier) else None


def _misfit(half_widths: Real) -> Real:
    """-2 ln of the likelihood of an error of so many half-widths; for a small one it is chi-squared."""
    return np.asarray((OUTLIER_FREEDOM + 1) * np.log1p((2 * half_widths) ** 2 / (OUTLIER_FREEDOM + 1)))


def _misfit_of_echoes(images: Images, lead: int) -> Real:
    """For each trial range of the lead's source: a mirrored wavefront's radius is longer by the extra path."""
    later = lead + 1 + np.argsort(-images.power_db[lead + 1 :])[:WITNESSES]
    range_m = TRIAL_RANGES_M[:, None] + images.range_m[later] - images.range_m[lead]
    errors = (images.curvature_per_m[later] - 1 / range_m) / images.bent_curvature_error()[later]
    # A scatterer's wavefront is more curved than a mirror's, by any amount. It counts as one outlier, and no more.
    return np.asarray(_misfit(np.minimum(errors, SLACK)).sum(axis=1))


def _misfit_of_overhead_echoes(images: Images, lead: int) -> Real:
    """The same for the echoes that share the lead's heading and are steeper: their images lie over its source."""
    steeper = images.cosine[lead] - images.cosine > SLACK * np.hypot(images.cosine_error, images.cosine_error[lead])
    in_line = images.in_line()[lead] & ~images.repeats().any(axis=1) & (images.range_m > images.range_m[lead])
    is_after_wall = np.cumsum(in_line & ~steeper) > 0  # these may have met a wall behind the source too
    overhead = np.flatnonzero(in_line & steeper & ~is_after_wall)
    overhead = overhead[np.argsort(-images.power_db[overhead])[:OVERHEAD_ECHOES]]
    range_m = TRIAL_RANGES_M[:, None] + images.range_m[overhead] - images.range_m[lead]
    beside_m = range_m * images.cosine[overhead] - TRIAL_RANGES_M[:, None] * images.cosine[lead]
    error_m = np.hypot(range_m * images.cosine_error[overhead], TRIAL_RANGES_M[:, None] * images.cosine_error[lead])
    # One that is in line by chance may lie anywhere. It counts as one outlier, and no more.
    return np.asarray(_misfit(np.clip(beside_m / error_m, -SLACK, SLACK)).sum(axis=1))


def _allows(misfit: Real, range_m: float) -> bool:
    """Whether the source may be this far, or nearer by the antennas' own delay."""
    near = np.interp([range_m, range_m - TRUSTED_M / 2], TRIAL_RANGES_M, misfit)
    return bool(range_m > 0 and near.min() - misfit.min() < REFUTED)


def _shows_a_cable(misfit: Real, length_m: float) -> bool:
    """A cable is a common fault, so an interval that lies wholly nearer than the delay is believed."""
    high = _interval_m(misfit)[1]
    return high is not None and high < length_m - TRUSTED_M / 2


def _is_sharp(interval_m: tuple[float, float | None]) -> bool:
    """Whether its middle is within `TRUSTED_M` of the truth at least four times in five."""
    low, high = interval_m
    return high is not None and high - low <= 3 * TRUSTED_M


def _interval_m(misfit: Real) -> tuple[float, float | None]:
    likely_m = TRIAL_RANGES_M[misfit < misfit.min() + LIKELY]
    return float(likely_m[0]), float(likely_m[-1]) if likely_m[-1] < TRIAL_RANGES_M[-1] else None


def _in_words(interval_m: tuple[float, float | None]) -> str:
    low, high = interval_m
    return f"{low:.2f} m or more" if high is None else f"{low:.2f} to {high:.2f} m"


def _calibrated(lead: int, length_m: float, misfit: Real, advice: str | None) -> Source:
    """The `advice` is None if the stated distance confirms the delay."""
    interval_m = _interval_m(misfit)
    note = f"Its distance of {length_m:.2f} m comes from the delay; the wavefronts alone give {_in_words(interval_m)}."
    if advice is None or -TRUSTED_M / 2 <= length_m - interval_m[0] <= 2 * TRUSTED_M:
        return Source(lead, 0.0, note, interval_m)
    warning = catalogue.ASSUMED_CALIBRATED(length_m=length_m, range_m=_in_words(interval_m), advice=advice)
    return Source(lead, 0.0, note, interval_m, (warning,), advice, is_confirmed=False)


def _uncalibrated(lead: int, length_m: float, range_m: float, misfit: Real, advice: str | None) -> Source:
    """The `advice` is None if `range_m` is the stated distance."""
    interval_m = _interval_m(misfit)
    witness = "the stated distance" if advice is None else "the wavefronts"
    found = partial(catalogue.UNCALIBRATED_DELAYS, length_m=length_m, witness=witness)
    if advice is not None and not _is_sharp(interval_m):
        warning = found(range_m=_in_words(interval_m), placed="", advice=advice)
        return Source(None, None, str(warning), interval_m, (warning,))
    warning = found(
        range_m=f"{range_m:.2f} m", placed=f" The antenna and the walls are placed by {witness}.", advice=""
    )
    note = f"Its distance of {range_m:.2f} m comes from {witness}, as the delays are not calibrated."
    return Source(lead, length_m - range_m, note, interval_m, (warning,))
