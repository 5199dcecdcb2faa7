"""The metrics of a scan: those of its omnidirectional profile, and those of its directions."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from analysis.array.rebuilding import HANN_CELLS
from analysis.core.beam import Beam
from analysis.core.errors import AnalysisError
from analysis.core.results import Result
from analysis.core.rows import Index, Mask, Real
from analysis.core.sweeps import POINTING_ANGLES
from analysis.core.table import Table
from analysis.diagnostics import Diagnostic, keys, marks, ranked
from analysis.diagnostics.catalogue import scan as catalogue
from analysis.diagnostics.catalogue.profile import DELAY_ALIASING
from analysis.pdp.decay import FRONT_FRACTION, frequency_exponent
from analysis.pdp.estimate import PdpEstimate
from analysis.pdp.profile_metrics import MetricValues, level_metrics, profile_metrics
from analysis.scan import checks
from analysis.scan.antenna import apparent_widths_deg
from analysis.scan.padp import padp_of
from analysis.scan.pointings import PLACE, scanned_places
from analysis.scan.synthesis import Synthesis, synthesise
from analysis.statistics.circular import circular_spread_deg

DOMINANT_FRACTION = 0.75  # all other paths together are then 5 dB weaker
LEAST_RANGE_DB = 18.0  # with less, one late echo under the noise may widen the delay spread by a quarter
UNSEEN_PATHS = 2  # so many echoes or sidelobes may lie just under the detection threshold
RESOLVED_SPREAD = 0.7  # of the beam's own: a beam that is an eighth off then moves the spread by a quarter
VALUES = {
    "omni_path_gain_db": ("Omnidirectional path gain, by the corrected sum", "{:.2f} dB"),
    "omni_maximum_gain_db": ("Omnidirectional path gain, by the maximum at each delay", "{:.2f} dB"),
    "best_beam_gain_db": ("Path gain of the best beam", "{:.2f} dB"),
    "best_azimuth_deg": ("Its azimuth", "{:g} degrees"),
    "best_elevation_deg": ("Its elevation", "{:g} degrees"),
    "best_other_azimuth_deg": ("Its azimuth at the second antenna", "{:g} degrees"),
    "best_other_elevation_deg": ("Its elevation at the second antenna", "{:g} degrees"),
    "azimuth_spread_deg": ("Azimuth spread, with the beam taken out", "{:.1f} degrees"),
    "other_azimuth_spread_deg": ("Azimuth spread at the second antenna, with its beam taken out", "{:.1f} degrees"),
    "strongest_path_share": ("Fraction of the power in the strongest path", "{:.0%}"),
    "half_power_width_deg": ("Half-power width of that dominant path", "{:.1f} degrees"),
}


@dataclass(frozen=True, eq=False, repr=False)
class Scan(Result):
    """The metrics of a directional scan, as `Metrics.scan` holds them. What is unknown is NaN.

    With scans at several places, gains are means over the places. The directions, the width and the arrays are those
    of the place nearest the middle. `to_dataframe` has a row for each angle, and `plot` draws power over angle and
    delay.

    Attributes
    ----------
    omni_path_gain_db : float
        The corrected sum over the pointings. It needs a beam, and includes the antennas' peak gains.
    omni_maximum_gain_db : float
        The sum over delay of the strongest pointing at each delay. It needs no beam, and reads low.
    best_beam_gain_db : float
        The path gain of the strongest pointing.
    best_azimuth_deg, best_elevation_deg, best_other_azimuth_deg, best_other_elevation_deg : float
        That pointing, from -180 to 180 degrees.
    azimuth_spread_deg, other_azimuth_spread_deg : float
        The circular spread of 3GPP TR 38.901 at each antenna, with the beam taken out. It needs a beam.
    strongest_path_share : float
        The fraction of the omnidirectional power that the strongest path holds.
    half_power_width_deg : float
        Of the angular spectrum, if one path dominates. The spectrum is then the antenna's pattern.
    angle : str
        The name of the coordinate in `angle_deg`: the first that changes.
    angle_deg, spectrum : (A,) arrays
        The angular spectrum: the linear path gain at each angle. Over any further angles, the highest is taken.
    delay_s, padp : (M,) and (A, M) arrays
        The power angular delay profile at those angles, as measured.
    pointings : int
        The number of distinct directions.
    places : tuple of dict
        For each place: `x_m`, `y_m`, and its own gains, azimuth spread, first arrival and delay spread.
    beam : Beam or None
    phase_centre_m : dict
        For each antenna that turns, how far its phase centre lies in front of the axis; None if that is not seen.
    noise_rule : str
        What was taken as signal.
    notes : tuple of str
        The time origin, and what the scan cannot see.
    warnings : tuple of Diagnostic
        Those of the `Metrics`.

    Examples
    --------
    >>> import analysis, numpy as np
    >>> frequency_hz, azimuth_deg = np.linspace(27e9, 29e9, 201), np.arange(-180, 180, 10)
    >>> beam = analysis.Beam(20.0)
    >>> s21 = np.outer(beam.main_lobe(azimuth_deg - 40) ** 0.5, 1e-3 * np.exp(-2j * np.pi * frequency_hz * 20e-9))
    >>> scan = analysis.metrics(analysis.Sweeps(frequency_hz, s21, coords={"azimuth_deg": azimuth_deg}, beam=beam)).scan
    >>> round(scan.omni_path_gain_db, 1), scan.best_azimuth_deg, round(scan.half_power_width_deg)
    (-60.0, 40.0, 20)
    """

    omni_path_gain_db: float
    omni_maximum_gain_db: float
    best_beam_gain_db: float
    best_azimuth_deg: float
    best_elevation_deg: float
    best_other_azimuth_deg: float
    best_other_elevation_deg: float
    azimuth_spread_deg: float
    other_azimuth_spread_deg: float
    strongest_path_share: float
    half_power_width_deg: float
    angle: str
    angle_deg: Real
    spectrum: Real
    delay_s: Real
    padp: Real
    pointings: int
    places: tuple[dict[str, float], ...]
    beam: Beam | None
    phase_centre_m: dict[str, float | None]
    noise_rule: str
    notes: tuple[str, ...]
    warnings: tuple[str, ...] = ()

    def rows(self) -> list[tuple[str, str]]:
        """The label and the text of each known value, with the mark of any diagnostic that affects it."""
        known = (name for name in VALUES if math.isfinite(getattr(self, name)))
        marked = marks(self.warnings)
        return [(VALUES[n][0], f"{VALUES[n][1].format(getattr(self, n))} {marked.get(n, '')}".rstrip()) for n in known]

    def lines(self) -> list[str]:
        """For the terminal."""
        return [
            self.summary().title,
            *(f"  {label}: {text}" for label, text in self.rows()),
            self.noise_rule,
            *self.notes,
        ]

    def summary(self) -> Table:
        places = f" at each of {len(self.places)} places" if len(self.places) > 1 else ""
        return Table(f"Scan: {self.pointings} directions{places}", self.rows(), warnings=self.warnings)

    def columns(self) -> dict[str, list[Any]]:
        """The angular spectrum."""
        gain_db = [10 * math.log10(gain) if gain > 0 else None for gain in self.spectrum.tolist()]
        return {self.angle: self.angle_deg.tolist(), "path_gain_db": gain_db}

    def as_dict(self) -> dict[str, Any]:
        """Plain data for JSON: what is unknown is None."""

        def plain(values: dict[str, float]) -> dict[str, float | None]:
            return {name: value if math.isfinite(value) else None for name, value in values.items()}

        return plain({name: getattr(self, name) for name in VALUES}) | {
            "pointings": self.pointings,
            "angular_spectrum": self.columns(),
            "places": [plain(place) for place in self.places],
            "beam": self.beam and self.beam.as_dict(),
            "phase_centre_m": self.phase_centre_m,
            "noise_rule": self.noise_rule,
            "notes": list(self.notes),
        }


@dataclass(frozen=True, eq=False)
class _Place:
    """What is kept of one place's sums. `profile` (M,) is at the delays `excess_s` after its first arrival."""

    rows: Index
    first_s: float
    excess_s: Real
    profile: Real
    spectrum: Real
    maximum_gain: float
    best_gain: float
    detection_threshold: float
    strongest_fraction: float
    resultants: dict[str, complex]


class Omnidirectional:
    """The scans in a PDP estimate. Places are aligned on their first arrivals, as the positions of a grid are."""

    def __init__(self, pdp: PdpEstimate) -> None:
        self.pdp, self.has_beam = pdp, pdp.sweeps.beam is not None
        each_rows, self._diagnostics = scanned_places(pdp.sweeps, pdp.total_gains > 0)
        self._places: list[_Place] = []
        of_noise: list[Index] = []
        for rows in each_rows:
            if (scan := synthesise(padp_of(pdp, rows))) is None:
                of_noise.append(rows)
                continue
            if not self._places:
                self._middle = scan
            self._places.append(self._kept(scan, rows))
            self._diagnostics += checks.diagnostics(scan, pdp)
        if not self._places:
            raise AnalysisError("no scan has a path above its noise floor")
        if of_noise:
            lost = catalogue.SCANS_OF_NOISE(count=len(of_noise), total=len(each_rows), rows=np.concatenate(of_noise))
            self._diagnostics.append(lost)

    def metrics(self, rows: Mask | None = None) -> MetricValues:
        """Of the mean omnidirectional profile of the places in these rows; empty if there is none."""
        places = [place for place in self._places if rows is None or rows[place.rows].any()]
        return self._metrics(places) if places else {}

    def replacing(self, found: MetricValues, rows: Mask) -> MetricValues:
        """`metrics` in place of those `found` by pooling the pointings. Of those, only the tail's decay holds."""
        return dict.fromkeys(found, math.nan) | {n: found[n] for n in keys.DECAY if n in found} | self.metrics(rows)

    def profile(self) -> tuple[Real, Real]:
        """The delays (M,) and the power (M,) of all places together. It is zero where nothing passes the noise rule."""
        return self._mean_profile(self._places)

    def warnings(self) -> tuple[Diagnostic, ...]:
        return self._warnings

    @cached_property
    def _warnings(self) -> tuple[Diagnostic, ...]:
        found = [*checks.for_scan(self.pdp.warnings(using=PLACE), self.pdp.sweeps), *self._diagnostics]
        if self._floor_counts():
            found = [
                w.changed(affects=[*w.affects, *catalogue.SUMS]) if w.code == DELAY_ALIASING.code else w for w in found
            ]
        if not self.has_beam:
            found.append(catalogue.NO_BEAM(hint=checks.beam_hint(self._middle)))
        else:
            found += self._unresolved_azimuths()
        return ranked([*found, *self._cut_by_noise()])

    def _floor_counts(self) -> bool:
        """A floor that may be aliased echoes is not subtracted. Harmless in one pointing, it adds up over all."""
        profile = self._middle.profile
        floor = float(np.quantile(profile, 0.25))
        return bool(floor > min(self._level(profile) / 2, checks.MOVED_FRACTION * profile.mean()))

    def _cut_by_noise(self) -> Iterator[Diagnostic]:
        """Where the noise comes before the threshold. If the last 5 dB that were reached moved the delay spread, the
        next would too. Unseen echoes or sidelobes, with the fraction +-e of the power, make R (R - e) / (1 + e)."""
        found, threshold_db = self.metrics(), self.pdp.frame.threshold_db
        if (short_db := threshold_db - (reached_db := found["threshold_db"])) <= 1:
            return
        delay_s, profile = self.profile()
        matters = reached_db < LEAST_RANGE_DB
        if not matters:
            higher = profile_metrics(delay_s, profile, 0.0, profile.max() * 10 ** ((5 - reached_db) / 10))
            matters = higher["rms_delay_spread_ns"] < (1 - checks.MOVED_FRACTION) * found["rms_delay_spread_ns"]
        affects = list(keys.SPREAD) if matters else []
        in_peak = profile.max() * HANN_CELLS * self.pdp.axis.cell / profile.sum()  # of the power
        left_out = self._middle.undetected_fraction
        affects += catalogue.OMNI_GAIN if left_out > checks.MOVED_FRACTION else ()
        unseen = min(max(UNSEEN_PATHS * in_peak * 10 ** (-reached_db / 10), left_out), 0.5)
        for prefix, resultant in self._resultants(self._places).items():
            lengths = np.clip([(abs(resultant) - e) / (1 + e) for e in (0, unseen, -unseen)], 1e-9, 1)
            spread_deg, *others_deg = map(circular_spread_deg, lengths)
            if not np.allclose(others_deg, spread_deg, rtol=checks.MOVED_FRACTION, atol=0):
                affects.append(f"{prefix}azimuth_spread_deg")
        yield catalogue.SHALLOW_SCAN(
            reached_db=reached_db,
            threshold_db=threshold_db,
            short_db=math.ceil(short_db),
            severity=None if affects else "note",
            affects=affects,
        )

    def _unresolved_azimuths(self) -> Iterator[Diagnostic]:
        """An error e in the beam's own spread b moves a spread s by e b^2 / s^2 of itself."""
        resultants = self._resultants(self._places)
        for antenna in self._middle.antennas:
            end = antenna.directions
            if end.prefix in resultants:
                spread_deg = circular_spread_deg(abs(resultants[end.prefix]))
                if spread_deg < RESOLVED_SPREAD * circular_spread_deg(antenna.resultant(0.0)):
                    yield catalogue.UNRESOLVED_AZIMUTHS(whose=end.whose, affects=[f"{end.prefix}azimuth_spread_deg"])

    def scan(self) -> Scan:
        middle, padp = self._middle, self._middle.padp
        best, end = int(middle.gains.argmax()), padp.ends[0]
        pointed = dict.fromkeys(POINTING_ANGLES, math.nan)
        for each in padp.ends:
            names = (f"{each.prefix}{angle}_deg" for angle in ("azimuth", "elevation"))
            pointed |= {n: v for n, v in zip(names, each.of(best), strict=True) if n in padp.sweeps.coords}
        axis = end.turns.index(True)
        angle_deg, which = np.unique((end.azimuth_deg, end.elevation_deg)[axis], return_inverse=True)
        spectrum, power = np.zeros(len(angle_deg)), np.zeros((len(angle_deg), len(padp.delay_s)))
        np.maximum.at(spectrum, which, middle.gains)
        np.maximum.at(power, which, padp.power)
        width_deg = apparent_widths_deg(padp, end, best, middle.gains)[axis]
        return Scan(
            **self._directional(self._places),
            **{f"best_{name}": value for name, value in pointed.items()},
            half_power_width_deg=width_deg if middle.strongest_fraction > DOMINANT_FRACTION else math.nan,
            angle=f"{end.prefix}{('azimuth', 'elevation')[axis]}_deg",
            angle_deg=angle_deg,
            spectrum=spectrum,
            delay_s=padp.delay_s + middle.to_axis_s,
            padp=power,
            pointings=len(padp.power),
            places=tuple(map(self._of_place, sorted(self._places, key=lambda place: place.rows[0]))),
            beam=padp.sweeps.beam,
            phase_centre_m={f"{a.directions.prefix}antenna": a.offset_m for a in middle.antennas},
            noise_rule=checks.noise_rule(middle, self.metrics()["threshold_db"]),
            notes=tuple(checks.notes(middle)),
            warnings=self.warnings(),
        )

    def _kept(self, scan: Synthesis, rows: Index) -> _Place:
        axis, frame = self.pdp.axis, self.pdp.frame
        first = scan.first_arrival(frame.threshold_db, axis, frame.window)
        lead = round(FRONT_FRACTION * axis.samples)
        return _Place(
            rows,
            scan.padp.delay_s[0] + first * axis.step_s + scan.to_axis_s,
            (np.arange(axis.samples) - min(lead, round(first)) + round(first) - first) * axis.step_s,
            np.roll(np.maximum(scan.profile, 0), min(lead, round(first)) - round(first)),
            scan.spectrum,
            scan.maximum_gain,
            float(scan.gains.max()),
            scan.detection.threshold,
            scan.strongest_fraction,
            {
                a.directions.prefix: r
                for a, r in zip(scan.antennas, scan.resultants, strict=True)
                if a.directions.turns[0]
            },
        )

    def _level(self, profile: Real) -> float:
        return float(profile.max() * 10 ** (-self.pdp.frame.threshold_db / 10))

    def _mean_profile(self, places: list[_Place]) -> tuple[Real, Real]:
        excess_s, step_s = places[0].excess_s, self.pdp.axis.step_s
        moved = [np.roll(place.profile, round((place.excess_s[0] - excess_s[0]) / step_s)) for place in places]
        return np.mean([place.first_s for place in places]) + excess_s, np.mean(moved, axis=0)

    def _metrics(self, places: list[_Place]) -> MetricValues:
        (delay_s, profile), pdp = self._mean_profile(places), self.pdp
        level, spectrum = self._level(profile), np.mean([place.spectrum for place in places], axis=0)
        found = profile_metrics(delay_s, profile, float(np.mean([place.first_s for place in places])), level)
        exponent = frequency_exponent(pdp.sweeps.frequency_hz, spectrum[None], pdp.frame.measured)[0]
        gain, reached = (
            spectrum.mean() if self.has_beam else math.nan,
            max(level, *(place.detection_threshold for place in places)),
        )
        return found | level_metrics(float(gain), float(exponent), float(profile.max()), pdp.mean_floor, reached)

    def _resultants(self, places: list[_Place]) -> dict[str, complex]:
        """Of each antenna that turns in azimuth at all these places, with the places weighted by their gains."""
        gains = [place.spectrum.mean() for place in places]
        turned = [prefix for prefix in ("", "other_") if all(prefix in place.resultants for place in places)]
        return {end: complex(np.average([place.resultants[end] for place in places], weights=gains)) for end in turned}

    def _directional(self, places: list[_Place]) -> MetricValues:
        gains = [place.spectrum.mean() for place in places]
        found = {
            "omni_path_gain_db": _mean_db(gains) if self.has_beam else math.nan,
            "omni_maximum_gain_db": _mean_db([place.maximum_gain for place in places]),
            "best_beam_gain_db": _mean_db([place.best_gain for place in places]),
            "azimuth_spread_deg": math.nan,
            "other_azimuth_spread_deg": math.nan,
            "strongest_path_share": min(float(np.average([p.strongest_fraction for p in places], weights=gains)), 1.0),
        }
        for prefix, resultant in self._resultants(places).items():
            if self.has_beam and abs(resultant) < 1:
                found[f"{prefix}azimuth_spread_deg"] = circular_spread_deg(abs(resultant))
        return found

    def _of_place(self, place: _Place) -> MetricValues:
        (x_m, y_m), found = self.pdp.sweeps.coordinates_m[place.rows[0]].tolist(), self._metrics([place])
        delays = {name: found[name] for name in ("first_arrival_ns", "rms_delay_spread_ns")}
        return {"x_m": x_m, "y_m": y_m} | self._directional([place]) | delays


def _mean_db(gains: list[float]) -> float:
    return 10 * math.log10(mean) if (mean := float(np.mean(gains))) > 0 else math.nan
