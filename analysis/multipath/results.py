"""What `find_paths` gives back."""

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from analysis.errors import AnalysisError
from analysis.multipath.search.aperture import Aperture, Geometry
from analysis.multipath.search.pulse import Track
from analysis.multipath.search.waves import Wave, superpose, synthesise
from analysis.statistics.intervals import Interval
from analysis.summaries import Summarised, Summary
from analysis.sweeps import Complex, ComputedRows, Index, Real, Sweeps, rows_at

if TYPE_CHECKING:
    from analysis.multipath.geometry.table_check import TableCheck
    from analysis.multipath.geometry.walls import Plan
    from analysis.multipath.power_map import PowerMap

DECIMALS = {"delay_ns": 3, "azimuth_deg": 1, "elevation_deg": 1, "range_m": 2, "power_db": 1}


@dataclass(frozen=True)
class Path:
    """One path, at the middle of the grid. What the positions cannot tell is None.

    Attributes
    ----------
    delay_ns : float
        On the scale of `first_arrival_ns`.
    azimuth_deg : float or None
        Towards the apparent source, from +x towards +y. For a line: the angle to its rising direction, 0 to 180.
    elevation_deg : float or None
        Unsigned, as a flat grid cannot tell up from down.
    range_m : float or None
        The wavefront's radius; None where it is too flat to tell.
    power_db : float
        The mean over the band of the squared gain, where the path is seen, on the scale of `path_gain_db`.
    intervals : dict
        The 95 % interval of each value above, by its name. An open end is None.
    wave : Wave
        The same path as the model's parameters, with its complex gain.
    seen_share : float
        The share of the positions that get at least half its amplitude.
    seen_from : dict or None
        If that is not all of them, their least and greatest `x_m` and `y_m`.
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

    def as_dict(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in DECIMALS} | {
            "intervals": {name: list(self.intervals[name]) if name in self.intervals else None for name in DECIMALS},
            "seen_share": self.seen_share,
            "seen_from": {name: list(ends) for name, ends in self.seen_from.items()} if self.seen_from else None,
        }

    def text(self, name: str) -> str:
        value = getattr(self, name)
        return "-" if value is None else f"{value:.{DECIMALS[name]}f}"

    def interval_text(self, name: str) -> str:
        """A half-width where the interval is even about the value, and else its ends."""
        (low, high), decimals = self.intervals[name], DECIMALS[name]
        if low is None or high is None:
            return f"> {low:.{decimals}f}" if low is not None else f"< {high:.{decimals}f}"
        half, last_digit = (high - low) / 2, 10.0**-decimals
        if abs(low + half - getattr(self, name)) > max(half / 5, last_digit / 2):
            return f"{low:.{decimals}f}..{high:.{decimals}f}"
        return f"+-{max(half, last_digit):.{decimals}f}"


@dataclass(frozen=True, eq=False)
class Profiles:
    """Mean powers (T,) under a Hann window over one record, before and after the paths are taken out.

    One path of gain g peaks at |g|^2. `noise` is the floor on that scale, or 0 where the tail hides it.
    """

    delay_s: Real
    measured: Real
    residual: Real
    noise: float


@dataclass(frozen=True, eq=False, repr=False)
class Paths(Summarised):
    """The distinct paths in a set of sweeps, as `find_paths` gives them.

    Attributes
    ----------
    paths : tuple of Path
        Earliest first.
    geometry : {"plane", "line", "none"}
        What the positions form. With "none" there are no directions.
    centre_m, axis : (2,) arrays
        The middle of the positions' bounding box, and a line's rising direction.
    frequency_hz, pulse : (F,) arrays
        The complex pulse that all paths share. Its mean square is 1, and it peaks at zero delay.
    diffuse_share : float or None
        The share of the power, without the noise, that the paths leave. None if there is only noise.
    azimuth_spread_deg : float or None
        The circular spread of the paths' azimuths, weighted by power. It needs a plane.
    profiles : Profiles
        The mean profile before and after the paths are taken out.
    residual : Sweeps
        The sweeps less the paths, computed on demand.
    shift_s : (N,) array
        Without directions, how much later than `delay_ns` the paths lie in each sweep. Otherwise zeros.
    plan : Plan or None
        The other antenna, its mirror images and the walls, seen from above.
    table : TableCheck or None
        Each position's error towards the other antenna, and the slips. None for a region.
    regions : dict of Paths
        Each region of the sweeps, analysed by itself about its own middle.

    Examples
    --------
    >>> import acquire, analysis
    >>> found = analysis.find_paths(acquire.load_sweeps(acquire.run("anechoic", "a.db", simulate=True)))
    >>> found.geometry, [round(path.delay_ns, 1) for path in found.paths]
    ('none', [10.0])
    """

    paths: tuple[Path, ...]
    pulse: Complex
    diffuse_share: float | None
    profiles: Profiles
    shift_s: Real
    false_path_chance: float
    measured: Sweeps
    aperture: Aperture | None
    tracks: tuple[Track, ...]
    plan: "Plan | None" = None
    table: "TableCheck | None" = None
    regions: "dict[str, Paths]" = field(default_factory=dict)
    warnings: tuple[str, ...] = ()

    @property
    def frequency_hz(self) -> Real:
        return self.measured.frequency_hz

    @property
    def geometry(self) -> Geometry:
        return self.aperture.geometry if self.aperture else "none"

    @property
    def centre_m(self) -> Real:
        return self.aperture.centre_m if self.aperture else np.full(2, np.nan)

    @property
    def axis(self) -> Real:
        return np.asarray(self.aperture.axes[0]) if self.aperture else np.array([1.0, 0.0])

    @property
    def azimuth_spread_deg(self) -> float | None:
        if self.geometry != "plane" or not self.paths:
            return None
        azimuths = np.radians(np.array([path.azimuth_deg for path in self.paths], float))
        powers = [path.seen_share * 10 ** (path.power_db / 10) for path in self.paths]
        agreement = abs(np.average(np.exp(1j * azimuths), weights=powers))
        return math.degrees(math.sqrt(max(0.0, -2 * math.log(agreement))))

    @property
    def residual(self) -> Sweeps:
        measured = self.measured

        def compute(rows: Index) -> Complex:
            return rows_at(measured.s21, rows) - self.pulse * tracks_s21(self.tracks, rows, self.frequency_hz)

        rows = ComputedRows((len(measured), len(self.frequency_hz)), compute)
        return Sweeps(self.frequency_hz, rows, measured.position_m, source=measured.source, warnings=measured.warnings)

    def s21(self, position_m: ArrayLike | None = None, frequency_hz: ArrayLike | None = None) -> Complex:
        """The paths' S21 (N, F) at positions (N, 2) and at frequencies in the band; by default the measured ones."""
        from scipy.interpolate import CubicSpline

        wanted_hz = self.frequency_hz if frequency_hz is None else np.atleast_1d(np.asarray(frequency_hz, float))
        pulse = CubicSpline(self.frequency_hz, self.pulse, extrapolate=False)(wanted_hz)
        if not np.isfinite(pulse).all():
            low, high = (end / 1e9 for end in self.measured.band_hz)
            raise AnalysisError(f"the paths are known only from {low:g} to {high:g} GHz")
        if position_m is None:
            return np.asarray(pulse * tracks_s21(self.tracks, np.arange(len(self.measured)), wanted_hz))
        if self.aperture is None:
            raise AnalysisError("these paths have no directions, so they are known only for the measured sweeps")
        places_m = np.atleast_2d(np.asarray(position_m, float))
        if places_m.shape[1:] != (2,) or not np.isfinite(places_m).all():
            raise AnalysisError("position_m must hold finite x and y in metres, with the shape (N, 2)")
        return np.asarray(pulse * synthesise([path.wave for path in self.paths], places_m - self.centre_m, wanted_hz))

    def power_map(self) -> "PowerMap | None":
        """The measured power over delay and azimuth; None without directions."""
        from analysis.multipath.power_map import power_map

        return power_map(self)

    def as_dict(self) -> dict[str, Any]:
        """Plain data for JSON: what is unknown is None."""
        return {
            "paths": [path.as_dict() for path in self.paths],
            "diffuse_share": self.diffuse_share,
            "azimuth_spread_deg": self.azimuth_spread_deg,
            "geometry": self.geometry,
            "positions": len(self.measured),
            "centre_m": self.centre_m.tolist() if self.aperture else None,
            "line_direction": self.axis.tolist() if self.geometry == "line" else None,
            **(self.plan.as_dict() if self.plan else {"source_m": None, "walls": []}),
            "table": self.table and self.table.as_dict(),
            "regions": {name: region.as_dict() for name, region in self.regions.items()},
            "settings": {"false_path_chance": self.false_path_chance, "band_hz": list(self.measured.band_hz)},
            "warnings": list(self.warnings),
        }

    def summary(self) -> Summary:
        share = "" if self.diffuse_share is None else f", {self.diffuse_share:.0%} diffuse"
        rows = [[path.text(name) for name in DECIMALS] for path in self.paths]
        title = f"Paths: {len(self.paths)} from {len(self.measured)} positions{share}"
        return Summary(title, rows, list(DECIMALS) if rows else (), self.warnings)


def tracks_s21(tracks: tuple[Track, ...], rows: Index, frequency_hz: Real) -> Complex:
    """The sum of the tracks in these rows, without the pulse."""
    delay_s = np.reshape([track.delay_s[rows] for track in tracks], (len(tracks), len(rows))).T
    gain = np.reshape([track.gain[rows] for track in tracks], (len(tracks), len(rows))).T
    return superpose(delay_s, gain.astype(complex), frequency_hz)
