"""From a file's axis, or from --frequency, to hertz, and from there to sub-bands."""

from decimal import Decimal, InvalidOperation
from pathlib import Path

import numpy as np

from acquire.errors import ImportProblem
from acquire.files import limits
from acquire.importing.meaning.items import Item
from acquire.importing.options import Account
from analysis.core.rows import Complex, Index, Real
from analysis.core.sweeps import unevenness
from analysis.core.units import unit_scale
from analysis.diagnostics.catalogue import importing as catalogue
from drivers import Sweep

SURELY_HERTZ = 1e8  # in kHz it would be 100 GHz
SURELY_BASEBAND_HERTZ = 1e6  # in kHz it would be a band of 2 GHz
FEWEST_POINTS = 16  # a shorter list of round numbers fits some even axis by chance
SLACK = 1 + 1e-6  # a value exactly between two numerals may go either way
# Where fewer of the steps than this are odd, they may be lost rows, or the shared edges of sub-bands.
PLAINLY_ROUNDED = 0.1
A_PATTERN = 3  # so many odd steps do not fall where rounding would put them by chance


def in_hertz(axis: Item | None, values: Real | None, points: int, account: Account) -> Real:
    """`values` are those of `axis` for one sweep."""
    options = account.options
    if axis is None or values is None:
        if not options.frequency_hz:
            raise account.problem(
                "names no frequency axis. If it is swept over frequency, give that as --frequency 55GHz:65GHz"
            )
        account.used.add("frequency_hz")
        account.decide("frequency", "--frequency")
        frequency_hz: Real = np.linspace(*options.frequency_hz, points)
    elif (absurd := ~(np.abs(values) < 1e15)).any():
        raise account.problem(f"has a frequency that is absurd or no number: {_located(axis, values[absurd][0])}")
    elif values.min() < 0 and not (options.carrier_hz or options.frequency_hz):
        raise account.problem(
            f"has negative frequencies, {(values < 0).sum()} of {len(values)}: {_located(axis, values.min())}. "
            "Delete any row that is a placeholder. For a baseband, say what it is counted from with --carrier"
        )
    elif options.frequency_hz:
        frequency_hz = _replaced(axis, values, options.frequency_hz, account)
    else:
        scale = _scale(axis, values, account)
        frequency_hz = _even_again(axis, values, account)
        frequency_hz = frequency_hz if scale == 1 and frequency_hz is values else np.round(frequency_hz * scale, 6)
    return _about_carrier(frequency_hz, options.carrier_hz, account) if options.carrier_hz else frequency_hz


def _located(axis: Item, value: float) -> str:
    rows = np.flatnonzero(np.isclose(axis.values, value, rtol=0, atol=0, equal_nan=True))
    lines = axis.field.line_numbers
    return f"{value:g} in " + (f"line {lines[rows[0]]}" if len(lines) and len(rows) else axis.name)


def _stated_scale(axis: Item, account: Account) -> float | None:
    given = account.options.frequency_unit
    scales = {unit_scale(unit, "frequency") for unit in (axis.label.unit, given) if unit}
    if len(scales) > 1:
        raise account.problem(f"labels its frequencies `{axis.name}`, which contradicts --frequency-unit")
    if given:
        account.used.add("frequency_unit")
    return float(scales.pop()) if scales else None


def _scale(axis: Item, values: Real, account: Account) -> float:
    scale = _stated_scale(axis, account)
    if not scale and np.abs(values).max() < (SURELY_BASEBAND_HERTZ if account.options.carrier_hz else SURELY_HERTZ):
        raise account.problem(
            f"gives frequencies from {values.min():g} to {values.max():g} without a unit; "
            "say which with --frequency-unit"
        )
    unit = {1e3: "kHz", 1e6: "MHz", 1e9: "GHz", 1e12: "THz"}.get(scale or 1, "Hz")
    account.decide("frequency", f"{axis.name}, in {unit}" + " by its size" * (not scale))
    return scale or 1.0


def _is_uneven(values: Real) -> bool:
    return len(values) > 2 and bool(unevenness(values if values[-1] > values[0] else values[::-1]))


def _even_again(axis: Item, values: Real, account: Account) -> Real:
    if not _is_uneven(values) or (even := restored(values, axis.field.last_printed)) is None:
        return values
    account.notes.append(catalogue.RESTORED_AXIS(points=len(even), start=even[0], stop=even[-1]))
    return even


def _replaced(axis: Item, values: Real, span_hz: tuple[float, float], account: Account) -> Real:
    """--frequency may say more exactly what the file's axis says, but may not overrule it."""
    given_hz = np.linspace(*span_hz, len(values))
    given_hz = given_hz if (values[-1] > values[0]) == (span_hz[1] > span_hz[0]) else given_hz[::-1]
    tolerance = 1e-6 * np.abs(values).max() + (last_digit(values) if _is_uneven(values) else 0)
    stated = _stated_scale(axis, account)
    if not any(
        (np.abs(given_hz / s - values) <= tolerance).all() for s in ([stated] if stated else [1, 1e3, 1e6, 1e9])
    ):
        raise account.problem(
            f"has its own frequencies in {axis.name}, {len(values)} from {values[0]:g} to {values[-1]:g}, which "
            "differ from those of --frequency; leave that out"
        )
    if _is_uneven(values):
        account.notes.append(
            catalogue.REPLACED(flag="--frequency", what="the file's axis, which is within a digit of it")
        )
    account.used.add("frequency_hz")
    account.decide("frequency", f"--frequency, which agrees with {axis.name}")
    return given_hz


def _about_carrier(offset_hz: Real, carrier_hz: float, account: Account) -> Real:
    if 0 < offset_hz.min() <= carrier_hz <= offset_hz.max():
        raise account.problem(
            f"has frequencies from {offset_hz.min() / 1e9:g} to {offset_hz.max() / 1e9:g} GHz, which are no baseband "
            "but hold the carrier already; leave out --carrier"
        )
    account.used.add("carrier_hz")
    account.decide("carrier", f"{carrier_hz / 1e9:g} GHz is added to the frequencies")
    return offset_hz + carrier_hz


def as_sweeps(frequency_hz: Real, s21: Complex, account: Account) -> list[list[Sweep]]:
    """The sub-bands of each row of `s21` (N, F)."""
    bands = sub_bands(frequency_hz, account.path)
    if account.options.carrier_hz and len(np.unique(frequency_hz)) == len(frequency_hz):
        bands = [np.argsort(frequency_hz)]  # an FFT puts the negative frequencies last
    # Slices keep a large array from being copied.
    cuts = [slice(rows[0], rows[-1] + 1) if (np.diff(rows) == 1).all() else rows for rows in bands]
    axes = [np.asarray(frequency_hz[cut], float) for cut in cuts]
    return [[Sweep(axis, row[cut]) for axis, cut in zip(axes, cuts, strict=True)] for row in s21]


def sub_bands(frequency_hz: Real, path: Path) -> list[Index]:
    """The rows of each rising run. Sub-bands saved end to end step back, or repeat their edge."""
    if len(frequency_hz) > limits.POINTS:
        raise ImportProblem(f"{path} has {len(frequency_hz)} points, and the limit is {limits.POINTS}")
    if frequency_hz.min() < 0:
        raise ImportProblem(
            f"{path} has negative frequencies, down to {frequency_hz.min() / 1e9:g} GHz; check --carrier"
        )
    if not frequency_hz.max() < 1e15:
        raise ImportProblem(f"{path} has a frequency that is absurd or no number")
    rows, steps = np.arange(len(frequency_hz)), np.diff(frequency_hz)
    if (steps > 0).all():
        return [rows]
    if (steps < 0).sum() > (steps > 0).sum():
        rows, steps = rows[::-1], -steps[::-1]
    runs = np.split(rows, np.flatnonzero(steps <= 0) + 1)
    if len(runs) > 1 and len(rows) < 4 * len(runs):
        if not steps.any():
            raise ImportProblem(f"{path} stays at one frequency, so it is a sweep over time or power")
        if len(np.unique(frequency_hz)) < len(rows):
            raise ImportProblem(
                f"the frequencies in {path} repeat, but not as whole sweeps do. Is a row lost? If they were printed "
                "with too few digits, give the axis with --frequency"
            )
        return [np.argsort(frequency_hz)]  # rows that somebody sorted by another column
    return runs


def last_digit(values: Real) -> Real:
    """What the last digit of each value is worth, if all have as many decimals, or as many significant digits."""
    size = np.abs(values)
    decade = 10.0 ** np.floor(np.log10(np.where(size > 0, size, size.max() or 1.0)) + 1e-12)

    def coarsest(scale: Real) -> Real:
        units = (scale * 10.0**-digits for digits in range(12))
        return next((u for u in units if np.abs(size / u - np.round(size / u)).max() < 1e-3), 0 * scale)

    worth = np.maximum(coarsest(decade), coarsest(np.full(len(size), decade.max())))
    single = size.astype(np.float32)
    return np.maximum(worth, np.spacing(single)) if (single == size).all() else worth


def restored(values: Real, last_printed: str = "") -> Real | None:
    """The even axis that rounds to exactly these values, or None. `last_printed` is the text of the last one."""
    steps = np.diff(values)
    if len(values) < FEWEST_POINTS or not ((steps >= 0).all() or (steps <= 0).all()) or (steps != 0).sum() < 2:
        return None
    digit = last_digit(values)
    if not digit.any():  # every digit is there, so nothing was rounded
        return None
    error = np.linspace(values[0], values[-1], len(values)) - values
    has_true_ends = (np.abs(error) <= SLACK * digit / 2).all()
    in_digits = np.round(np.abs(steps) / digit.max())
    if (odd := (in_digits != 1).sum()) < PLAINLY_ROUNDED * len(steps):
        # Two of three signs must then agree. The edges of equal sub-bands make a pattern, but not with these ends.
        only_skips = in_digits.all() and _shown_digit(last_printed) >= digit[-1] / SLACK
        if sum([has_true_ends, odd >= A_PATTERN, only_skips]) < 2:
            return None
    was_truncated = ((error >= (1 - SLACK) * digit) & (error <= SLACK * digit)).all()
    return values + error if has_true_ends or was_truncated else _fitted(values, digit)


def _shown_digit(numeral: str) -> float:
    """0.001 for 3.010 and 1 for 3010000000. Values that were never printed lost no digit."""
    try:
        return 10.0 ** int(Decimal(numeral.replace(",", ".")).as_tuple().exponent)
    except (InvalidOperation, ValueError, OverflowError):
        return 0.0


def _fitted(values: Real, digit: Real) -> Real | None:
    """Where the ends were rounded too: the even axis that keeps furthest from rounding to anything else."""
    from scipy.optimize import minimize_scalar

    fraction = np.linspace(0, 1, len(values))
    residual = values - np.linspace(values[0], values[-1], len(values))

    def offsets(slope: float) -> tuple[float, float]:
        """The lowest and the highest offset at which a line of this slope rounds to the values."""
        left = residual - slope * fraction
        return float((left - SLACK * digit / 2).max()), float((left + SLACK * digit / 2).min())

    reach = float(digit.max())
    search = {"bounds": (-reach, reach), "method": "bounded", "options": {"xatol": 1e-9 * reach}}
    slope = minimize_scalar(lambda slope: np.subtract(*offsets(slope)), **search).x
    lowest, highest = offsets(slope)
    return values - residual + slope * fraction + (lowest + highest) / 2 if lowest <= highest else None
