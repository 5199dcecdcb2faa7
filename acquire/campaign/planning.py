"""What a campaign will measure, as plain data. Nothing here touches an instrument."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from acquire.campaign.loading import Campaign, load_campaign
from acquire.campaign.order import progressive, serpentine
from acquire.campaign.placement import require_reachable
from acquire.campaign.schema import Spec
from acquire.errors import CampaignError
from acquire.processing.calibration import LIGHT_M_PER_S
from acquire.processing.regions import Region
from acquire.units import duration_text
from analysis.summaries import Summarised, Summary
from analysis.sweeps import Index, Real
from drivers import Identity, Limits, Point, SweepSettings, find_driver

TABLE_M_PER_S = 0.05  # 3000 mm/min, usual for a belt-driven table
TABLE_RAMP_S = 0.5  # to reach that speed and brake again, at 100 mm/s²
BY_HAND_S = 20.0  # to walk over, set the antenna and step away
TAIL_DECAYS = 8  # 35 dB down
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
        The grid, x running fastest. A position's index is its row here.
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

    def summary(self) -> Summary:
        """The few lines that stand for the plan at a prompt and in a notebook."""
        band, count = self.spec.band, len(self.position_m)
        rows = [
            ("positions", str(count)),
            ("band", f"{band.start / 1e9:g} to {band.stop / 1e9:g} GHz in {len(self.bands)} sub-bands"),
            ("duration", duration_text(self.duration_s(count))),
            ("disk", f"{self.disk_bytes / 1e6:.1f} MB"),
        ]
        return Summary(f"Plan of {self.spec.title or 'a campaign'}", rows)

    @property
    def regions(self) -> dict[str, Region]:
        """The campaign's named rectangles."""
        return {name: Region(section.x, section.y) for name, section in self.spec.regions.items()}

    @property
    def corners_m(self) -> list[Point]:
        """The grid's distinct corners, in the order of a walk round it."""
        (x0, y0), (x1, y1) = self.position_m[[0, -1]].tolist()
        return list(dict.fromkeys([(x0, y0), (x1, y0), (x1, y1), (x0, y1)]))

    @cached_property
    def order(self) -> Index:
        """The positions' indices in the order of measurement, shape (N,)."""
        if self.until_precise or self.spec.order == "progressive":
            masks = [region.contains(self.position_m) for region in self.regions.values()]
            return progressive(self.position_m, masks)
        return serpentine(self.spec.grid.x.count, self.spec.grid.y.count)

    @cached_property
    def position_s(self) -> float:
        """One position: the move, the settling and every sub-band."""
        stage = self.spec.instruments.stage
        hops_m = np.linalg.norm(np.diff(self.position_m[self.order], axis=0), axis=1)
        speed = stage.speed if stage.driver == "isel" else TABLE_M_PER_S
        move_s = BY_HAND_S if stage.driver == "manual" else hops_m.sum() / len(self.order) / speed + TABLE_RAMP_S
        sweeps_s = sum(band.expected_s + self.limits.sweep_overhead_s for band in self.bands)
        return float(move_s + stage.settle + sweeps_s)

    def duration_s(self, positions: int) -> float:
        """Seconds for so many positions, with the reference sweep and the drift checks."""
        interval_s = self.spec.quality.check_interval
        checks = math.ceil(positions * self.position_s / interval_s) if interval_s and positions > 1 else 0
        return (positions + checks + (self.spec.calibration.reference.lower() == "measure")) * self.position_s

    @property
    def disk_bytes(self) -> int:
        """The size of the complete recording; SQLite adds about 3 %, and 700 bytes to each position."""
        value_bytes = 8 if self.spec.instruments.analyser.driver == "wiltron360" else 16
        points = sum(band.points for band in self.bands)
        return round(1.03 * (len(self.position_m) + 3) * (points * value_bytes + 700)) + 20_000

    @property
    def warnings(self) -> list[str]:
        """What will work, but is probably not meant."""
        spec, warnings = self.spec, list(self.notes)
        decay_s = spec.expected_decay or spec.simulation.room.decay or 0.0
        needed_s = (spec.distance or 0.0) / LIGHT_M_PER_S + TAIL_DECAYS * decay_s
        if needed_s > 1 / spec.band.step:
            warnings.append(
                f"A step of {spec.band.step / 1e6:g} MHz holds delays up to {1e9 / spec.band.step:.0f} ns, but "
                f"a room that decays in {decay_s * 1e9:g} ns (`expected_decay`) rings for {needed_s * 1e9:.0f} "
                f"ns, and late echoes would wrap round. Use a step of {1e-6 / needed_s:.2g} MHz or less."
            )
        warnings += [
            f"The region {name} holds no position of the grid."
            for name, region in self.regions.items()
            if not region.contains(self.position_m).any()
        ]
        if spec.calibration.reference.lower() == "measure" and not spec.calibration.attenuators:
            warnings.append("No attenuator is listed for the reference sweep; an amplifier needs one.")
        if spec.instruments.source and _step_s(spec, self.limits) is None:
            warnings.append(
                f"The PC does not keep the source in step with the analyser ({spec.instruments.analyser.driver}). "
                "Unless a trigger cable or their drivers do, remove `instruments.source`."
            )
        elif spec.instruments.source and spec.instruments.analyser.sweep_wait == "poll":
            warnings.append("`sweep_wait: poll` does not apply with a `source`: each point is waited for in a read.")
        return warnings

    def require_within(self, travel_m: Point) -> None:
        """Raise `CampaignError`, naming an origin that fits, unless a table can reach the whole grid."""
        require_reachable(self.spec.instruments.stage, self.corners_m, travel_m)

    def checked_against(self, identities: Mapping[str, Identity]) -> "Plan":
        """The plan with the warnings of the connected instruments, by role. Raises as `require_within` does."""
        stage = identities["stage"]
        close = require_reachable(self.spec.instruments.stage, self.corners_m, stage.travel_m, stage.reach)
        said = [warning for identity in identities.values() for warning in identity.warnings]
        return replace(self, notes=(*self.notes, *said, *close))

    def as_dict(self) -> dict[str, Any]:
        """What `sounder plan --json` prints."""
        count, band = len(self.position_m), self.spec.band
        target = self.until_precise or 0.03
        enough = min(
            max(round(1 / ((target / 0.03) ** 2 / POSITIONS_FOR_3_PERCENT + 1 / count)), FEWEST_FOR_PRECISION), count
        )
        return {
            "title": self.spec.title,
            "positions": count,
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
        If the campaign is invalid, its grid is beyond `instruments.stage.travel`, or its band cannot be split.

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
    limits = limits or find_driver("analyser", analyser.driver).limits
    if analyser.max_points and not limits.fixed_points:
        limits = replace(limits, max_points=analyser.max_points)
    x, y = np.meshgrid(spec.grid.x.values, spec.grid.y.values)
    planned = Plan(
        spec,
        limits,
        _split(spec, limits),
        np.c_[x.ravel(), y.ravel()],
        until_precise or spec.until_precise,
        campaign.notes,
    )
    planned.require_within(spec.instruments.stage.travel or (math.inf, math.inf))
    return planned


def _step_s(spec: Spec, analyser: Limits) -> float | None:
    """The time to set the source and the analyser to one frequency; None unless the PC does that."""
    source = spec.instruments.source
    source_s = find_driver("source", source.driver).limits.step_s if source else None
    return None if source_s is None or analyser.step_s is None else source_s + analyser.step_s


def _split(spec: Spec, limits: Limits) -> tuple[SweepSettings, ...]:
    """Sub-bands of equal length that share their edges. The last overlaps more if the band ends early."""
    band, sweep = spec.band, spec.sweep
    steps = band.points - 1
    count = math.ceil(steps / (limits.max_points - 1))
    each = limits.max_points - 1 if limits.fixed_points else math.ceil(steps / count)
    if each > steps:
        raise CampaignError(
            f"this analyser always sweeps {each + 1} points, and the band has {steps + 1}; "
            f"set `band.step` to {(band.stop - band.start) / each / 1e6:g} MHz"
        )
    overhead_s = limits.point_overhead_s * (sweep.averages if limits.averages_sweeps else 1)
    time_s = sweep.time or (each + 1) * (
        overhead_s + sweep.averages / sweep.if_bandwidth + (_step_s(spec, limits) or 0)
    )
    return tuple(
        SweepSettings(
            band.start + first * band.step,
            band.start + (first + each) * band.step,
            each + 1,
            sweep.power,
            sweep.if_bandwidth,
            sweep.averages,
            time_s,
        )
        for first in (min(index * each, steps - each) for index in range(count))
    )
