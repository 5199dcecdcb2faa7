"""The quantities in a table of links or of antenna gains: their usual spellings, and their units."""

import re
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from acquire.errors import ImportProblem
from acquire.importing.containers.listing import Listing
from analysis.core.rows import Real
from analysis.core.units import UNITS
from analysis.core.vocabulary import SCALES

# From each unit to that of the result. Decibels need not be stated, as nobody lists a loss in any other unit.
_HERTZ = {unit.lower(): float(scale) for unit, scale in UNITS["frequency"].items()}
_NANOSECONDS = {"ps": 1e-3, "ns": 1.0, "us": 1e3, "ms": 1e6, "s": 1e9}
_DECIBELS = {"db": 1.0, "dbi": 1.0, "": 1.0}
_FREQUENCY = "frequency|freq|f"
# Each name, its units, and its spellings without a unit. A space stands for any separator, or for none.
_VOCABULARY = {
    "frequency_hz": (_HERTZ, f"(?:centre |center |carrier )?(?:{_FREQUENCY})|carrier|fc"),
    "band_start_hz": (_HERTZ, f"band start|start (?:{_FREQUENCY})"),
    "band_stop_hz": (_HERTZ, f"band stop|stop (?:{_FREQUENCY})"),
    "bandwidth_hz": (_HERTZ, "bandwidth|bw"),
    "path_loss_db": (_DECIBELS, "(?:omni )?(?:path loss|loss|pl)"),
    "path_gain_db": (_DECIBELS, "(?:omni )?(?:path gain|pg)"),
    "gain_db": (_DECIBELS, "(?:antennas? |total )?gain"),
    "loss_limit_db": (_DECIBELS, "(?:path loss |loss |pl )?limit|max(?:imum)? (?:measurable )?(?:path loss|loss|pl)"),
    "rms_delay_spread_ns": (_NANOSECONDS, "(?:omni )?(?:rms )?(?:delay spread|ds)|tau rms"),
    "decay_ns": (_NANOSECONDS, "decay(?: time| constant)?"),
    "azimuth_spread_deg": (SCALES["angle"], "(?:omni )?(?:rms )?(?:(?:azimuth|angular|angle) spread|asa)"),
    "k_factor_db": ({"db": 1.0}, "(?:rice |rician |ricean )?k(?: factor)?"),  # it is often linear, so dB must be said
    "threshold_db": (_DECIBELS, "threshold"),
    "dynamic_range_db": (_DECIBELS, "dynamic range"),
}
_PATTERNS = {
    name: re.compile(f"(?:{stems})(?: (?:in )?(?P<unit>{'|'.join(units)}))?".replace(" ", " ?"))
    for name, (units, stems) in _VOCABULARY.items()
}


@dataclass(frozen=True)
class Quantity:
    """What a header says: `Delay spread (µs)` is `rms_delay_spread_ns`, in the unit `us`."""

    name: str
    unit: str


def _plain(text: str) -> str:
    return re.sub(r"[ _./()\[\]-]+", " ", text[:80].lower().replace("µ", "u").replace("μ", "u")).strip()


@lru_cache(maxsize=1024)
def quantity_named(spelling: str) -> Quantity | None:
    """The quantity that a column of this name holds, if any.

    Examples
    --------
    >>> quantity_named("RMS delay spread (µs)"), quantity_named("PL")
    (Quantity(name='rms_delay_spread_ns', unit='us'), Quantity(name='path_loss_db', unit=''))
    """
    matches = ((name, pattern.fullmatch(_plain(spelling))) for name, pattern in _PATTERNS.items())
    return next((Quantity(name, match["unit"] or "") for name, match in matches if match), None)


def values_of(listing: Listing, column: int, quantity: Quantity) -> Real:
    """In the unit that ends the quantity's name, and NaN for an empty cell. A cell's own unit outranks the header's."""
    scales, header = _VOCABULARY[quantity.name][0], listing.names[column]
    values, units = listing.numbers(column)
    for row in np.flatnonzero(~np.isnan(values)).tolist():
        if (unit := _plain(units[row]) or quantity.unit) not in scales:
            example = (
                f"{header} ({'GHz' if scales is _HERTZ else quantity.name.rpartition('_')[2].replace('db', 'dB')})"
            )
            raise listing.problem(row, f"{header} has {'a wrong' if unit else 'no'} unit; name it as in {example}")
        if np.isinf(values[row]):
            raise listing.problem(row, f"{header} is not finite; leave the cell empty if the value is unknown")
        values[row] *= scales[unit]
    return values


def require_distinct(listing: Listing, meanings: list[str | None]) -> None:
    """Which of two columns for one quantity is meant cannot be guessed."""
    for column, meaning in enumerate(meanings):
        if meaning and (first := meanings.index(meaning)) < column:
            raise ImportProblem(
                f"{listing.path}: the columns {listing.names[first]} and {listing.names[column]} both give "
                f"{meaning}; rename one"
            )
