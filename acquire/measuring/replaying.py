"""A recording's sweeps, fed through the runner again as if instruments gave them."""

import time
import uuid
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import cast

import numpy as np

from acquire.campaign.loading import Campaign, load_campaign
from acquire.campaign.planning import plan
from acquire.errors import CampaignError, SounderError
from acquire.measuring.endings import logged, safely
from acquire.measuring.rig import Rig
from acquire.measuring.runner import Listener, Runner, Taken
from acquire.measuring.settings import described_by, differences, measurement_settings
from acquire.measuring.signals import Interrupts
from acquire.recording.calibrated import opened
from acquire.recording.lock import writer_lock
from acquire.recording.log import require_new
from acquire.recording.manifest import Manifest, software
from acquire.recording.reader import Recording, Visit
from acquire.recording.writer import Step, appending, create
from drivers import Identity, Point, Sweep, SweepSettings

LONGEST_PAUSE_S = 600.0  # a night between a stop and a resume is not replayed


class Playback:
    """Analyser, stage and clock in one: each move brings up the next recorded visit."""

    def __init__(self, source: Recording, visits: Sequence[Visit], speed: float | None) -> None:
        self._visits = zip(visits, source.read(visits), strict=True)
        self._bands, self._speed = source.manifest.bands, speed
        self._now = visits[0].times[0] if visits else source.manifest.created
        self._band = 0
        self._sweeps: list[Sweep] = []
        self._times: list[float] = []

    def connect(self) -> Identity:
        return Identity("replay")

    def move_to(self, target_m: Point) -> None:
        visit, self._sweeps = next(self._visits)
        self._times = visit.times

    def configure(self, settings: SweepSettings) -> None:
        self._band = self._bands.index(settings)

    def sweep(self) -> Sweep:
        self.sleep(self._times[self._band] - self._now)
        self._now = self._times[self._band]
        return self._sweeps[self._band]

    def now(self) -> float:
        return self._now

    def sleep(self, seconds: float) -> None:
        if self._speed and seconds > 0:
            time.sleep(min(seconds, LONGEST_PAUSE_S) / self._speed)

    def nothing_to_do(self) -> None:
        """No RF is on and nothing moves."""

    home = verify = stop = rf_off = nothing_to_do


def replay(
    recording: str | Path | Recording,
    out: str | Path,
    *,
    campaign: str | Path | Campaign | None = None,
    speed: float | None = None,
    listeners: Sequence[Listener] = (),
) -> Recording:
    """`campaign` brings another calibration, other regions or a sub-grid. `speed` 1 is real time."""
    source, out = opened(recording), Path(out)
    if speed is not None and not speed > 0:
        raise SounderError("the speed must be above zero")
    source.verify()
    manifest = replace(
        source.manifest,
        origin="replayed",
        id=str(uuid.uuid4()),
        created=time.time(),
        software=software(),
        provenance=source.manifest.provenance | {"replay_of": source.identity()},
    )
    indices = {index: index for index in source.by_index}
    if campaign:
        manifest, indices = _under(load_campaign(campaign), source, manifest)
    visits, steps = [], []
    for visit in source.visits:
        if visit.entry.kind == "position" and visit.index in indices:
            steps.append(Step("position", indices[visit.index], visit.position_m, visit.label))
        elif visit.entry.kind == "check" or (visit is source.visits[0] and source.drift):
            steps.append(Step("check", position_m=visit.position_m))  # drift counts from the first visit
        else:
            continue
        visits.append(visit)
    playback, interrupts = Playback(source, visits, speed), Interrupts()
    rig = Rig(playback, playback, playback)
    with writer_lock(out), safely(rig, interrupts, listeners):
        require_new(out)
        result = create(out, manifest)
        with appending(result) as writer:
            runner = Runner(rig, result, writer, manifest.bands, listeners=listeners, interrupts=interrupts)
            with logged(runner):
                runner.event("started", f"Replaying {source.path.name}.")
                for event in source.events:
                    if event.details.get("lasting"):
                        runner.event(event.kind, event.message, **event.details)
                if reference := source.reference:
                    runner.commit(
                        Taken(Step("reference", label=reference.label), source.sweeps(reference), reference.times)
                    )
                if not runner.run(steps):
                    runner.event("stopped", "Stopped by Ctrl-C.")
                elif source.complete or result.complete:
                    ended = source.last_event("finished")
                    runner.event("finished", ended.message if ended and not campaign else "Replayed to the end.")
                else:
                    runner.event("stopped", "The replayed recording ends here.")
    return result


def _under(campaign: Campaign, source: Recording, manifest: Manifest) -> tuple[Manifest, dict[int, int]]:
    """The manifest under another campaign, and each kept position's index on that campaign's grid."""
    planned, band = plan(campaign), campaign.spec.band
    settings = measurement_settings(campaign, simulated=False)
    changed = differences(manifest.settings, settings, "band.", "sweep.")
    ends_hz = (manifest.bands[0].start_hz, manifest.bands[-1].stop_hz)
    if not changed and not np.allclose(ends_hz, (band.start, band.stop), rtol=0, atol=band.step / 100):
        changed.append(f"the band was {ends_hz[0]:g} to {ends_hz[1]:g} Hz")
    if changed:
        raise CampaignError(f"a replay cannot change what was measured (SI units): {'; '.join(changed)}")
    fields = described_by(campaign, planned)
    if not source.reference and fields["calibration"] != type(manifest.calibration)():
        raise CampaignError(f"{source.path} has no reference sweep for this calibration to apply to")
    if all(np.isnan(visit.position_m).any() for visit in source.positions):
        if "grid" in campaign.spec.model_fields_set:
            raise CampaignError(f"{source.path} has no coordinates, so leave `grid` out of the campaign")
        fields |= {"planned_positions": manifest.planned_positions, "grid": None}
        return replace(manifest, **fields), {index: index for index in source.by_index}

    def key(point: Sequence[float]) -> Point:
        return cast(Point, tuple(round(value, 7) for value in point))

    wanted = {key(point): index for index, point in enumerate(planned.position_m.tolist())}
    kept = {v.index: wanted[key(v.position_m)] for v in source.positions if key(v.position_m) in wanted}
    available = {key(visit.position_m) for visit in source.positions}
    if manifest.grid:
        available = {key((x, y)) for x in manifest.grid["x"] for y in manifest.grid["y"]}
    if outside := sorted(wanted.keys() - available):
        x, y = outside[0]
        raise CampaignError(
            f"{source.path} has no position at x = {x * 100:g} cm, y = {y * 100:g} cm; choose a sub-grid"
        )
    if len(set(kept.values())) < len(kept):
        raise CampaignError(f"{source.path} holds several sweeps at one place, which a grid cannot hold")
    recalibrated = {name: settings[name] for name in manifest.settings if name.startswith(("calibration", "grid."))}
    return replace(manifest, settings=manifest.settings | recalibrated, **fields), kept
