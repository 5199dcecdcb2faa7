"""What a campaign will measure, as plain data. Nothing here touches an instrument."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from acquire.campaign.feasibility import advice, require_reachable
from acquire.campaign.layout import Layout
from acquire.campaign.loading import Campaign, load_campaign
from acquire.campaign.schema import Spec
from acquire.campaign.splitting import split_band
from acquire.errors import CampaignError
from acquire.processing.regions import Region
from acquire.recording.manifest import Site
from analysis.core.results import Summarised
from analysis.core.rows import Index, Real
from analysis.core.table import Table
from analysis.core.units import duration_text
from drivers import Identity, Limits, Point, Reach, SettingRefused, SweepSettings, find_driver
from drivers.rotation import require_within_turn

ISOLATION_SWEEPS = 8  # its noise is frozen into every position, so it gets 9 dB less
CARRYING_S = 600.0  # to take both antennas, the positioner and the cables to the next site
POSITIONS_FOR_3_PERCENT = 68  # on an endless grid; from the simulated thesis rooms
FEWEST_FOR_PRECISION = 40  # the stopping rule first looks at 32 positions, and a second look must agree


@dataclass(frozen=True, eq=False, repr=False)
class Plan(Summarised):
    """What a campaign will measure, and what that takes. `plan` makes one.

    Attributes
    ----------
    spec : Spec
        The campaign's keys, in SI units.
    limits : drivers.Limits
        The analyser's, by which the band was split and timed.
    bands : tuple of drivers.SweepSettings
        The sub-bands, rising. Neighbours share at least one frequency.
    position_m : ndarray, shape (N, 2)
        The x and y of every position, site after site. A position's index is its row here: the azimuth runs
        fastest, then the elevation, x, and y or z. `coords` has the other coordinates.
    until_precise : float or None
        The precision at which the run stops early: 0.03 for 3 %.
    notes : tuple of str
        Warnings about the file and the instruments; `warnings` has these and the rest.

    Examples
    --------
    >>> planned = plan("room-iii")
    >>> planned.position_m.shape, [band.start_hz / 1e9 for band in planned.bands]
    ((1312, 2), [2.0, 4.0, 6.0])
    >>> round(planned.position_s)
    79
    """

    spec: Spec
    limits: Limits
    bands: tuple[SweepSettings, ...]
    position_m: Real
    until_precise: float | None
    notes: tuple[str, ...] = ()

    def summary(self) -> Table:
        """The few lines that stand for the plan at a prompt and in a notebook."""
        band, count = self.spec.band, len(self.position_m) * self.passes
        rows = [
            ("positions", f"{count} at {len(self.sites)} sites" if self.sites else str(count)),
            ("band", f"{band.start / 1e9:g} to {band.stop / 1e9:g} GHz in {len(self.bands)} sub-bands"),
            ("duration", duration_text(self.duration_s(count))),
            ("disk", f"{self.disk_bytes / 1e6:.1f} MB"),
        ]
        return Table(f"Plan of {self.spec.title or 'a campaign'}", rows)

    @property
    def passes(self) -> int:
        """How often each position is measured. A series that runs until Ctrl-C is planned as one pass."""
        return (self.spec.repeat and self.spec.repeat.count) or 1

    @property
    def pass_s(self) -> float:
        """The least time from one pass of a series to the next. A single sweep is set up and settled only once."""
        if len(self.layout) == len(self.bands) == 1:
            return self.bands[0].expected_s
        return len(self.layout) * self.position_s

    @property
    def regions(self) -> dict[str, Region]:
        """The campaign's named rectangles."""
        return {name: Region(section.x, section.y) for name, section in self.spec.regions.items()}

    @cached_property
    def sites(self) -> tuple[Site, ...]:
        """The campaign's sites, each with `name`, `distance_m` and `condition`; empty if it lists none."""
        return tuple(Site(s.name, s.distance, s.condition or "", s.notes or "") for s in self.spec.sites)

    @cached_property
    def layout(self) -> Layout:
        """The positions of one site."""
        return Layout(self.spec, self.regions, bool(self.until_precise) or self.spec.order == "progressive")

    @cached_property
    def coords(self) -> dict[str, NDArray[Any]]:
        """The further coordinates of every position, named as in `analysis.Sweeps.coords`: arrays of shape (N,)."""
        coords: dict[str, NDArray[Any]] = {n: np.tile(v, self._site_count) for n, v in self.layout.coords.items()}
        for name, field in (("site", "name"), ("distance_m", "distance_m"), ("condition", "condition")):
            if self.sites:
                coords[name] = np.repeat([getattr(site, field) for site in self.sites], len(self.layout))
        return coords

    @property
    def corners_m(self) -> list[Point]:
        """The grid's distinct corners, in the order of a walk round it: (x, y), or (x, z) if it stands upright."""
        return _corners(*((axis.values[0], axis.values[-1]) for axis in (self.spec.grid.x, self.spec.grid.second)))

    @property
    def other_corners_m(self) -> list[Point]:
        """Likewise for the other antenna; empty if it is not moved."""
        axes = self.spec.grid.other_axes
        return _corners(*((axis.values[0], axis.values[-1]) for axis in axes)) if axes else []

    @property
    def signal_paths(self) -> tuple[dict[str, float | str], ...]:
        """The coordinates of each way through switches and ports, which needs a reference of its own; or ({},)."""
        return self.layout.signal_paths

    @property
    def corners_deg(self) -> list[Point]:
        """Likewise the extreme pointings (azimuth, elevation); empty if the antenna is not turned."""
        grid = self.spec.grid
        ends = ((a.values[0], a.values[-1]) if a else (0.0, 0.0) for a in (grid.azimuth, grid.elevation))
        return _corners(*ends) if grid.turns else []

    @cached_property
    def order(self) -> Index:
        """The positions' indices in the order of measurement, shape (N,)."""
        return np.add.outer(np.arange(self._site_count) * len(self.layout), self.layout.order).ravel()

    @cached_property
    def position_s(self) -> float:
        """One position: the move, the settling and every sub-band."""
        sweeping_s = sum(band.expected_s / self.layout.parameters + self.limits.sweep_overhead_s for band in self.bands)
        return self.layout.moving_s + sweeping_s

    def duration_s(self, positions: int, sites: int | None = None) -> float:
        """Seconds for so many `positions`, with the reference sweep and the drift checks.

        They are shared among so many `sites`, by default all, and ten minutes are allowed for setting up each.
        """
        sites = len(self.sites) if sites is None else sites
        each, interval_s = positions / max(sites, 1), self.spec.quality.check_interval
        checks = math.ceil(each * self.position_s / interval_s) if interval_s and (sites or each > 1) else 0
        section = self.spec.calibration
        calibrating = (section.reference.lower() == "measure") * (1 + ISOLATION_SWEEPS * section.isolation)
        calibrating = calibrating * len(self.signal_paths) + section.closing_reference
        if repeat := self.spec.repeat:  # it takes no drift checks
            series_s = positions / len(self.layout) * max(self.pass_s, repeat.interval or 0.0)
            return series_s + calibrating * self.position_s + sites * CARRYING_S
        visits = positions + checks * max(sites, 1) + calibrating
        return visits * self.position_s + sites * CARRYING_S

    @property
    def _site_count(self) -> int:
        return max(len(self.sites), 1)

    @property
    def disk_bytes(self) -> int:
        """The size of the complete recording; SQLite adds about 3 %, and 700 bytes to each position."""
        value_bytes = 8 if self.spec.instruments.analyser.driver in ("wiltron360", "hp87xx") else 16
        points = sum(band.points for band in self.bands)
        return (
            round(
                1.03
                * (len(self.position_m) * self.passes + len(self.sites) + 3 * len(self.signal_paths))
                * (points * value_bytes + 700)
            )
            + 20_000
        )

    @property
    def warnings(self) -> list[str]:
        """What will work, but is probably not meant."""
        return [*self.notes, *advice(self.layout, self.limits, self.pass_s)]

    def require_within(self, travel_m: Point) -> None:
        """Raise `CampaignError`, naming an origin that fits, unless a positioner can reach the whole grid."""
        require_reachable(self.spec.instruments.stage, self.corners_m, travel_m, names=self._axis_keys)

    def checked_against(self, identities: Mapping[str, Identity]) -> "Plan":
        """The plan with the warnings of the connected instruments, by role. Raises as `require_within` does."""
        stage = identities["stage"]
        close = require_reachable(
            self.spec.instruments.stage, self.corners_m, stage.travel_m, stage.reach, self._axis_keys
        )
        if other := identities.get("other_stage"):
            close += self._require_other_within(other.travel_m, other.reach)
        own = [warning for identity in identities.values() for warning in identity.warnings]
        return replace(self, notes=(*self.notes, *own, *close))

    def _require_other_within(self, travel_m: Point, reach: tuple[Reach, Reach] | None = None) -> list[str]:
        stage, corners_m = self.spec.instruments.other_stage, self.other_corners_m
        assert stage
        return require_reachable(stage, corners_m, travel_m, reach, ("other_x", "other_y"), "other_stage")

    @property
    def _axis_keys(self) -> str:
        return "xz" if self.spec.grid.z else "xy"

    def as_dict(self) -> dict[str, Any]:
        """What `sounder plan --json` prints."""
        count, band, target = len(self.position_m) * self.passes, self.spec.band, self.until_precise or 0.03
        repeat = self.spec.repeat
        enough = (
            count
            if self.spec.grid.turns or repeat or self.spec.has_both_ends
            else _enough(len(self.layout), target) * self._site_count
        )
        return {
            "title": self.spec.title,
            "positions": count,
            "sites": [{"name": s.name, "distance_m": s.distance_m, "condition": s.condition} for s in self.sites],
            "grid": {name: {**axis.model_dump(), "count": axis.count} for name, axis in self.spec.grid.axes.items()},
            "elements": {**self.spec.grid.elements, "parameters": list(self.spec.sweep.parameters or ["S21"])},
            "signal_paths": list(self.signal_paths),
            "repeat": repeat and {"count": repeat.count, "interval_s": max(self.pass_s, repeat.interval or 0.0)},
            "sweeps": count * len(self.bands),
            "duration_s": self.duration_s(count),
            "position_s": self.position_s,
            "disk_bytes": self.disk_bytes,
            "points": band.points,
            "sub_bands": [{"start_hz": b.start_hz, "stop_hz": b.stop_hz, "points": b.points} for b in self.bands],
            "delay_range_ns": 1e9 / band.step,
            "delay_resolution_ns": 1e9 / (band.stop - band.start),
            "until_precise": {
                "target": target,
                "requested": self.until_precise is not None,
                "expected_positions": enough,
                "expected_duration_s": self.duration_s(enough),
            },
            "warnings": self.warnings,
        }


def plan(campaign: str | Path | Campaign, until_precise: float | None = None, limits: Limits | None = None) -> Plan:
    """Work out what a campaign will measure, without touching an instrument.

    Parameters
    ----------
    campaign : str, Path or Campaign
        A file, or the name of a bundled campaign.
    until_precise : float or None
        A precision at which to stop early, in place of the campaign's: 0.03 for 3 %.
    limits : drivers.Limits or None
        Those that the analyser reports; None takes those known for its driver.

    Returns
    -------
    Plan

    Raises
    ------
    CampaignError
        If the campaign is invalid, its grid is beyond a stated `travel`, or its band cannot be split.

    Examples
    --------
    >>> summary = plan("room-iii").as_dict()
    >>> summary["sweeps"], summary["delay_range_ns"]
    (3936, 250.0)
    """
    campaign = load_campaign(campaign)
    spec = campaign.spec
    analyser = spec.instruments.analyser
    if until_precise is not None and not 0 < until_precise < 1:
        raise CampaignError("--until-precise takes a share between 0 and 100 %")
    if spec.repeat and (until_precise or spec.until_precise):
        raise CampaignError("a series in time cannot stop at a precision; leave out `until_precise` or `repeat`")
    limits = limits or find_driver("analyser", analyser.driver).limits
    if analyser.max_points and not limits.fixed_points:
        limits = replace(limits, max_points=analyser.max_points)
    position_m = np.tile(Layout(spec, {}).position_m, (max(len(spec.sites), 1), 1))
    planned = Plan(
        spec, limits, split_band(spec, limits), position_m, until_precise or spec.until_precise, campaign.notes
    )
    planned.require_within(spec.instruments.stage.travel or (math.inf, math.inf))
    if spec.instruments.other_stage:
        planned._require_other_within(spec.instruments.other_stage.travel or (math.inf, math.inf))
    if spec.has_both_ends and planned.until_precise:
        raise CampaignError("a matrix needs every element, so it cannot stop early; leave out `until_precise`")
    _require_possible_scan(planned)
    return planned


def _corners(first: Point, second: Point) -> list[Point]:
    """Of the rectangle between these ends of two axes."""
    (x0, x1), (y0, y1) = first, second
    return list(dict.fromkeys([(x0, y0), (x1, y0), (x1, y1), (x0, y1)]))


def _enough(positions: int, target: float) -> int:
    """How many of a site's positions give this precision."""
    needed = round(1 / ((target / 0.03) ** 2 / POSITIONS_FOR_3_PERCENT + 1 / positions))
    return min(max(needed, FEWEST_FOR_PRECISION), positions)


def _require_possible_scan(planned: Plan) -> None:
    if not (rotator := planned.spec.instruments.rotator):
        return
    if planned.until_precise:
        raise CampaignError("a scan needs every direction, so it cannot stop early; leave out `until_precise`")
    try:
        for corner in planned.corners_deg:
            require_within_turn(corner, rotator.axes)
    except SettingRefused as error:
        raise CampaignError(str(error)) from None
