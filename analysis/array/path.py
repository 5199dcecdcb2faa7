"""One multipath component, as the user sees it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from analysis.array.search.waves import Wave
from analysis.core.rows import Real
from analysis.core.table import Cell
from analysis.statistics.intervals import Interval

DECIMALS = {"delay_ns": 3, "azimuth_deg": 1, "elevation_deg": 1, "range_m": 2, "power_db": 1}


@dataclass(frozen=True)
class Path:
    """One multipath component, at the middle of the positions. What the positions cannot tell is None.

    Attributes
    ----------
    delay_ns : float
        On the scale of `first_arrival_ns`.
    azimuth_deg : float or None
        The angle of arrival, from +x towards +y. An upright plane cannot tell its front from its back, and gives
        the side towards +y (or +x). For a line: the angle to its rising direction, 0 to 180.
    elevation_deg : float or None
        Above the horizon. A level plane cannot tell up from down, and gives it unsigned.
    range_m : float or None
        The wavefront's radius; None where it is too flat to tell.
    power_db : float
        The mean over the band of the squared gain, where the path is seen, on the scale of `path_gain_db`.
        Of several polarisations, it is that of the co-polar sweeps.
    intervals : dict
        The 95 % interval of each value above, by its name. An open end is None.
    wave : Wave
        The same path as the model's parameters, with its complex gain.
    seen_share : float
        The fraction of the positions that get at least half its amplitude.
    seen_from : dict or None
        If that is not all of them, their least and greatest `x_m` and `y_m` (and `z_m`, where that varies).
    front_covariance : (3, 3) array or None
        Of the wave's direction and curvature, scaled so that the roots of its diagonal are the 95 % half-widths.
    other_azimuth_deg, other_elevation_deg : float or None
        The same angles from the second antenna along the path, on the same axes, where that moves or turns too.
    cross_polar_ratio_db : float or None
        The co-polar power over the cross-polar one. Where either is under the tail, only its interval gives a bound.
    """

    delay_ns: float
    azimuth_deg: float | None
    elevation_deg: float | None
    range_m: float | None
    power_db: float
    intervals: dict[str, Interval]
    wave: Wave = field(repr=False)
    seen_share: float = 1.0
    seen_from: dict[str, tuple[float, float]] | None = None
    front_covariance: Real | None = field(default=None, repr=False, compare=False)
    other_azimuth_deg: float | None = None
    other_elevation_deg: float | None = None
    cross_polar_ratio_db: float | None = None

    def as_dict(self, names: Sequence[str] = ()) -> dict[str, Any]:
        names = list(dict.fromkeys([*DECIMALS, *names, *self.intervals]))
        return {name: getattr(self, name) for name in names} | {
            "intervals": {name: list(self.intervals[name]) if name in self.intervals else None for name in names},
            "seen_share": self.seen_share,
            "seen_from": {name: list(ends) for name, ends in self.seen_from.items()} if self.seen_from else None,
        }

    def text(self, name: str) -> str:
        value, decimals = getattr(self, name), DECIMALS.get(name, 1)
        return "-" if value is None else f"{round(value, decimals) + 0.0:.{decimals}f}"

    def cell(self, name: str, marked: Mapping[str, str]) -> Cell:
        """The value for a table, with the mark of any diagnostic that affects it."""
        value = getattr(self, name)
        return Cell(self.text(name) + ("" if value is None else marked.get(name, "")), value)

    def interval_text(self, name: str) -> str:
        """A half-width where the interval is even about the value, and else its ends."""
        if name not in self.intervals:
            return ""
        (low, high), decimals = self.intervals[name], DECIMALS.get(name, 1)
        if low is None or high is None:
            return f"> {low:.{decimals}f}" if low is not None else f"< {high:.{decimals}f}"
        half, last_digit = (high - low) / 2, 10.0**-decimals
        if abs(low + half - getattr(self, name)) > max(half / 5, last_digit / 2):
            return f"{low:.{decimals}f}..{high:.{decimals}f}"
        return f"+-{max(half, last_digit):.{decimals}f}"
