"""What `find_paths` gives back."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from analysis.array import angular
from analysis.array.geometry.positioner import PositionerCheck
from analysis.array.geometry.walls import Layout, Plan
from analysis.array.path import DECIMALS
from analysis.array.path import Path as Path
from analysis.array.search.aperture import Aperture
from analysis.array.search.spectra import Profiles as Profiles
from analysis.array.search.waves import Track, synthesise, tracks_s21
from analysis.core.errors import AnalysisError
from analysis.core.results import Result
from analysis.core.rows import Complex, ComputedRows, Index, Real, rows_at
from analysis.core.sweeps import Sweeps
from analysis.core.table import Table
from analysis.diagnostics import LEGEND, for_json, marks
from analysis.pdp.estimate import PdpEstimate
from analysis.statistics.circular import circular_spread_deg

Geometry = Literal["plane", "line", "scan", "none"]


@dataclass(frozen=True, eq=False, repr=False)
class Paths(Result):
    """The distinct paths in a set of sweeps, as `find_paths` gives them.

    Attributes
    ----------
    paths : tuple of Path
        Earliest first.
    geometry : {"plane", "line", "scan", "none"}
        What the positions form; "scan" for a directional scan. With "none" there are no directions.
    centre_m, axis : (2,) arrays
        The x and y of the middle of the positions' bounding box, and a line's rising direction.
    aperture : Aperture or None
        The virtual array. Its `orientation` is "level", "upright" or "tilted". If the second antenna moved too,
        `aperture.other` is its array.
    frequency_hz, pulse : (F,) arrays
        The complex pulse that all paths share. Its mean square is 1, and it peaks at zero delay.
    diffuse_share : float or None
        The fraction of the power, without the noise, that the paths leave. None if there is only noise.
    azimuth_spread_deg : float or None
        The circular spread of the paths' azimuths, weighted by power. It needs a level plane or a scan.
    total_azimuth_spread_deg : float or None
        The same over the paths and the diffuse power, as channel models define it. It needs a level plane.
    k_factor_db, strongest_path_k_factor_db : float or None
        The Rician K by paths: the strongest path's power over all other power, without the noise.
    profiles : Profiles
        The mean profile before and after the paths are taken out.
    residual : Sweeps
        The sweeps less the paths, computed on demand.
    shift_s : (N,) array
        Without directions, how much later than `delay_ns` the paths lie in each sweep. Otherwise zeros.
    plan : Plan or None
        The other antenna, its mirror images and the walls, seen from above.
    table : PositionerCheck or None
        The check of the positioner: each position's error towards the other antenna, and the slips.
        None for a region.
    regions : dict of Paths
        Each region of the sweeps, analysed by itself about its own middle.
    notes, warnings : tuple of str
        How to read the result, and what may be wrong with it.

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
    plan: Plan | None = None
    table: PositionerCheck | None = None
    regions: "dict[str, Paths]" = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    layout: Layout = field(default_factory=Layout)
    is_scan: bool = False
    notes: tuple[str, ...] = ()
    reading: PdpEstimate | None = None

    @property
    def frequency_hz(self) -> Real:
        return self.measured.frequency_hz

    @property
    def geometry(self) -> Geometry:
        return self.aperture.geometry if self.aperture else "scan" if self.is_scan else "none"

    @property
    def centre_m(self) -> Real:
        return self.aperture.origin_m[:2] if self.aperture else np.full(2, np.nan)

    @property
    def axis(self) -> Real:
        return np.asarray(self.aperture.axes[0]) if self.aperture else np.array([1.0, 0.0])

    @property
    def _sees_all_round(self) -> bool:
        """A line and an upright plane fold the azimuths onto a half circle, which would shrink their spread."""
        if self.aperture:
            return self.geometry == "plane" and self.aperture.is_level
        return self.is_scan and all(path.azimuth_deg is not None for path in self.paths)

    @property
    def azimuth_spread_deg(self) -> float | None:
        if not (self._sees_all_round and self.paths):
            return None
        return _spread_deg(angular.moment_of(self.paths))

    @cached_property
    def total_azimuth_spread_deg(self) -> float | None:
        if not (self.aperture and self._sees_all_round) or self.diffuse_share is None:
            return None
        left = self.profiles.residual.mean()
        diffuse = angular.diffuse_moment(self.residual, self.aperture, self.profiles.noise / left if left else 1.0)
        if diffuse is None:
            return None
        distinct = angular.moment_of(self.paths) if self.paths else 0.0
        return _spread_deg((1 - self.diffuse_share) * distinct + self.diffuse_share * diffuse)

    @property
    def k_factor_db(self) -> float | None:
        if not self.paths or self.diffuse_share is None:
            return None
        powers = [angular.mean_power(path) for path in self.paths]
        fraction = (1 - self.diffuse_share) * max(powers) / sum(powers)
        return 10 * math.log10(fraction / (1 - fraction)) if 0 < fraction < 1 else None

    @property
    def strongest_path_k_factor_db(self) -> float | None:
        return self.k_factor_db

    @property
    def residual(self) -> Sweeps:
        measured = self.measured

        def compute(rows: Index) -> Complex:
            return rows_at(measured.s21, rows) - self.pulse * tracks_s21(self.tracks, rows, self.frequency_hz)

        rows = ComputedRows((len(measured), len(self.frequency_hz)), compute)
        details: dict[str, Any] = {"source": measured.source, "warnings": measured.warnings, "coords": measured.coords}
        return Sweeps(self.frequency_hz, rows, measured.position_m, **details)

    def s21(
        self,
        position_m: ArrayLike | None = None,
        frequency_hz: ArrayLike | None = None,
        *,
        other_position_m: ArrayLike | None = None,
        pol: tuple[str, str] | None = None,
    ) -> Complex:
        """The paths' S21 (N, F) at `position_m` (N, 2) and at `frequency_hz` in the band; by default the measured ones.

        The positions are x and y. For an upright plane they are its horizontal coordinate and the height.
        If the second antenna moved, `other_position_m` (N, 2) places it; by default it is at its middle. If several
        polarisations were measured, `pol` names a pair of them, such as ``("V", "H")``; by default the first.
        """
        from scipy.interpolate import CubicSpline

        wanted_hz = self.frequency_hz if frequency_hz is None else np.atleast_1d(np.asarray(frequency_hz, float))
        pulse = CubicSpline(self.frequency_hz, self.pulse, extrapolate=False)(wanted_hz)
        if not np.isfinite(pulse).all():
            low, high = (end / 1e9 for end in self.measured.band_hz)
            raise AnalysisError(f"the paths are known only from {low:g} to {high:g} GHz")
        if position_m is None:
            if other_position_m is not None or pol is not None:
                raise AnalysisError("other_position_m and pol need position_m too")
            return np.asarray(pulse * tracks_s21(self.tracks, np.arange(len(self.measured)), wanted_hz))
        if self.aperture is None:
            raise AnalysisError("these paths have no directions, so they are known only for the measured sweeps")
        aperture, waves = self.aperture, [path.wave for path in self.paths]
        offset_m = _places_m(position_m, "position_m") - aperture.centre_m
        if other_position_m is not None:
            if aperture.other is None:
                raise AnalysisError("the second antenna did not move, so the paths are known only for its own place")
            other_m = _places_m(other_position_m, "other_position_m") - aperture.other.centre_m
            if len({len(offset_m), len(other_m)} - {1}) > 1:
                raise AnalysisError("position_m and other_position_m must hold as many places, or one of them one")
            offset_m = np.hstack(np.broadcast_arrays(offset_m, other_m))
        if pol is not None and tuple(pol) not in aperture.links:
            raise AnalysisError(f"the paths are known for the polarisations {list(aperture.links) or 'measured'} only")
        if aperture.links:
            link = aperture.links.index((pol[0], pol[1])) if pol else 0
            waves = [replace(wave, gain=wave.gain * wave.link_gains[link]) for wave in waves]
        return np.asarray(pulse * synthesise(waves, offset_m, wanted_hz))

    def joint_spectrum(self) -> angular.JointSpectrum | None:
        """The measured power over the azimuths at both ends; None unless both antennas moved."""
        if self.aperture is None or self.aperture.other is None:
            return None
        return angular.joint_spectrum(self.measured, self.aperture, self.aperture.other)

    def power_map(self) -> angular.PowerMap | None:
        """The measured power over delay and azimuth; None without directions."""
        if self.aperture is None:
            return None
        return angular.power_map(self.measured, self.aperture, self.pulse, self.paths, self.profiles)

    def as_dict(self) -> dict[str, Any]:
        """Plain data for JSON: what is unknown is None."""
        aperture, keys = self.aperture, self.keys
        return {
            "paths": [path.as_dict(keys) for path in self.paths],
            "diffuse_share": self.diffuse_share,
            "azimuth_spread_deg": self.azimuth_spread_deg,
            "total_azimuth_spread_deg": self.total_azimuth_spread_deg,
            "k_factor_db": self.k_factor_db,
            "strongest_path_k_factor_db": self.k_factor_db,
            "geometry": self.geometry,
            "positions": len(self.measured),
            "centre_m": self.centre_m.tolist() if self.aperture else None,
            "centre_z_m": float(aperture.origin_m[2]) if aperture and not aperture.is_level else None,
            **({"other_centre_m": aperture.other.origin_m[:2].tolist()} if aperture and aperture.other else {}),
            "orientation": aperture.orientation if aperture else None,
            "line_direction": aperture.line_direction.tolist() if aperture and self.geometry == "line" else None,
            **self.layout.as_dict(),
            "table": self.table and self.table.as_dict(),
            "regions": {name: region.as_dict() for name, region in self.regions.items()},
            "settings": {"false_path_chance": self.false_path_chance, "band_hz": list(self.measured.band_hz)},
            "notes": list(self.notes),
            **for_json(self.warnings),
        }

    @property
    def keys(self) -> list[str]:
        """The names of each path's values. Measuring at both ends adds some."""
        return list(dict.fromkeys([*DECIMALS, *(key for path in self.paths for key in path.intervals)]))

    def columns(self) -> dict[str, list[Any]]:
        """A row for each path, with the ends of its intervals. What is unknown is None."""
        columns: dict[str, list[Any]] = {key: [getattr(path, key) for path in self.paths] for key in self.keys}
        for key in self.keys:
            for end, side in enumerate(("low", "high")):
                columns[f"{key}_{side}"] = [path.intervals.get(key, (None, None))[end] for path in self.paths]
        return columns | {"seen_share": [path.seen_share for path in self.paths]}

    def summary(self) -> Table:
        marked = marks(self.warnings)
        diffuse = (
            "" if self.diffuse_share is None else f", {self.diffuse_share:.0%}{marked.get('diffuse_share', '')} diffuse"
        )
        title = f"Paths: {len(self.paths)}{marked.get('paths', '')} from {len(self.measured)} positions{diffuse}"
        if marked.keys() & {"paths", "diffuse_share", *self.keys}:
            title += f" ({LEGEND})"
        rows = [[path.cell(key, marked) for key in self.keys] for path in self.paths]
        return Table(title, rows, self.keys if rows else (), self.warnings)


def _places_m(values: ArrayLike, name: str) -> Real:
    places_m = np.atleast_2d(np.asarray(values, float))
    if places_m.shape[1:] != (2,) or not np.isfinite(places_m).all():
        raise AnalysisError(f"{name} must hold finite x and y in metres, with the shape (N, 2)")
    return places_m


def _spread_deg(moment: complex) -> float | None:
    """None for directions that cancel exactly, whose spread has no bound."""
    return circular_spread_deg(abs(moment)) if moment else None
