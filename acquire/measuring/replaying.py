"""A recording's sweeps, fed through the runner again as if instruments gave them."""

import time
import uuid
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from acquire.campaign.loading import Campaign, load_campaign
from acquire.errors import SounderError
from acquire.measuring.endings import logged, safely
from acquire.measuring.rechecking import check_step
from acquire.measuring.revising import recalibrated, under_campaign
from acquire.measuring.rig import Rig
from acquire.measuring.runner import Listener, Runner
from acquire.measuring.signals import Interrupts
from acquire.recording.calibrated import opened
from acquire.recording.lock import writer_lock
from acquire.recording.log import require_new
from acquire.recording.manifest import Manifest, software
from acquire.recording.pedigree import Pedigree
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
    """Feed a recording's sweeps through the runner again, bit for bit, into a new recording.

    Parameters
    ----------
    recording : str, Path or Recording
        Measured, imported or unfinished. It is not changed.
    out : str or Path
        The new recording. It gets the calibration and the caveats of the old one.
    campaign : str, Path or Campaign, optional
        Its title, distances, regions, quality limits, grid and sites apply, which must be among those recorded.
        So does its `calibration` section, if it has one, which may name another recording's reference.
    speed : float, optional
        1 is real time, and 60 a minute for each hour. Default: at once.
    listeners : sequence of callables, optional
        As for `run`.

    Returns
    -------
    Recording

    Examples
    --------
    >>> import acquire
    >>> first = acquire.run("anechoic", "first.db", simulate=True)
    >>> again = replay(first, "again.db")
    >>> again.identity()["sweeps_digest"] == first.identity()["sweeps_digest"]
    True
    """
    source, out = opened(recording), Path(out)
    if speed is not None and not speed > 0:
        raise SounderError("the speed must be above zero")
    source.verify()
    manifest, pedigree = _new_manifest(source), Pedigree.of(source)
    indices = {index: index for index in source.by_index}
    if campaign:
        loaded = load_campaign(campaign)
        manifest, indices = under_campaign(loaded, source, manifest)
        pedigree = recalibrated(loaded, source, pedigree).renumbered(indices)
    visits, steps = _steps(source, indices)

    playback, interrupts = Playback(source, visits, speed), Interrupts()
    rig = Rig(playback, playback, playback)
    with writer_lock(out), safely(rig, interrupts, listeners):
        require_new(out)
        result = create(out, pedigree.described_in(manifest))
        with appending(result) as writer:
            runner = Runner(rig, result, writer, manifest.bands, listeners=listeners, interrupts=interrupts)
            with logged(runner):
                runner.event("started", f"Replaying {source.path.name}.")
                runner.adopt(pedigree)
                if result.reference and result.manifest.calibration != source.manifest.calibration:
                    was, now = source.describe_calibration(), result.describe_calibration()
                    runner.event("notice", f"The calibration was {was}, and is now {now}.")
                if not runner.run(steps):
                    runner.event("stopped", "Stopped by Ctrl-C.")
                    return result
                _finish_sites(runner, source)
                if source.complete or result.complete:
                    ended = source.last_event("finished")
                    runner.event("finished", ended.message if ended and not campaign else "Replayed to the end.")
                else:
                    runner.event("stopped", "The replayed recording ends here.")
    return result


def _new_manifest(source: Recording) -> Manifest:
    return replace(
        source.manifest,
        origin="replayed",
        id=str(uuid.uuid4()),
        created=time.time(),
        software=software(),
        provenance=source.manifest.provenance | {"replay_of": source.identity()},
    )


def _steps(source: Recording, indices: dict[int, int]) -> tuple[list[Visit], list[Step]]:
    """The visits to replay, in the order measured, and the step that each becomes."""
    visits, steps = [], []
    kept_sites, checked_sites = {source.by_index[index].site for index in indices}, source.drift_by_site
    for visit in source.visits:
        anchors_drift = visit is source.first_visits[visit.site] and visit.site in checked_sites
        if visit.entry.kind == "position" and visit.index in indices:
            steps.append(Step("position", indices[visit.index], visit.position_m, visit.label, visit.coords))
        elif (visit.entry.kind == "check" or anchors_drift) and visit.site in kept_sites:
            steps.append(check_step(visit))
        else:
            continue
        visits.append(visit)
    return visits, steps


def _finish_sites(runner: Runner, source: Recording) -> None:
    """A site that had stopped early is finished in the replay too."""
    finished = {progress.site.name for progress in source.sites if progress.complete}
    for progress in runner.recording.sites:
        if not progress.complete and (name := progress.site.name) in finished:
            runner.event("site_finished", f"Site {name} had stopped early.", site=name, count=progress.positions)
