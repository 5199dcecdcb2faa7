"""A recording's sweeps, fed through the runner again as if instruments gave them.

A campaign may change the description, the grid and the calibration, but never what was measured.
"""

import itertools
import time
import uuid
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from acquire.campaign.loading import Campaign, load_campaign
from acquire.campaign.parts import calibration_of
from acquire.campaign.planning import Plan, plan
from acquire.errors import CampaignError, SounderError
from acquire.measuring.endings import Interrupts, safely
from acquire.measuring.reference import borrowed_reference, lists_parts, reference_source
from acquire.measuring.resuming import check_step
from acquire.measuring.rig import Rig
from acquire.measuring.runner import Listener, Runner
from acquire.measuring.settings import described_by, differences, measurement_settings
from acquire.processing.calibration import Calibration
from acquire.processing.stitch import Calibrator
from acquire.recording.calibrated import opened
from acquire.recording.lock import writer_lock
from acquire.recording.log import require_new
from acquire.recording.manifest import Manifest, software
from acquire.recording.pedigree import Caveat, Pedigree
from acquire.recording.reader import Recording, Visit, coordinate_arrays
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
            with runner.logging_the_end():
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


PLACE_DIGITS = 7  # a tenth of a micrometre: finer than any positioner, and coarser than rounding
_LAYOUT = ("planned_positions", "grid", "coordinates", "sites")
DROPPED_REFERENCE = "A replay with `reference: none` dropped the reference sweep, so the sweeps are uncalibrated."
Key = tuple[float | str | None, ...]


def recalibrated(campaign: Campaign, source: Recording, pedigree: Pedigree) -> Pedigree:
    """A campaign without a `calibration` section leaves the calibration as it is."""
    if not _calibrates(campaign):
        return pedigree
    named, listed = reference_source(campaign), calibration_of(campaign)
    if isinstance(named, Path) and not (lists_parts(campaign) and _has_reference_of(source, named)):
        borrowed = borrowed_reference(named, campaign, pedigree.conditions)
        if source.axes:
            Calibrator(source.axes, borrowed.sweeps, borrowed.calibration)  # refuses one that lacks a frequency
        kept = tuple(caveat for caveat in pedigree.caveats if caveat.message != DROPPED_REFERENCE)
        return replace(pedigree, caveats=kept).with_reference(borrowed, source.path)
    if not pedigree.reference:
        if listed != Calibration():
            raise CampaignError(f"{source.path} has no reference sweep for this calibration to apply to")
        return pedigree
    if named == "none":
        return replace(pedigree, reference=None, caveats=(*pedigree.caveats, Caveat(DROPPED_REFERENCE)))
    return replace(pedigree, reference=replace(pedigree.reference, calibration=listed))


def _has_reference_of(source: Recording, lender: Path) -> bool:
    """Then it borrowed this one when it was measured, and the campaign corrects the parts."""
    own, other = source.reference, Recording(lender).reference
    return bool(own and other and own.entry.meta["crc"] == other.entry.meta["crc"])


def _calibrates(campaign: Campaign) -> bool:
    return bool(campaign.spec.calibration.model_fields_set)


def under_campaign(campaign: Campaign, source: Recording, manifest: Manifest) -> tuple[Manifest, dict[int, int]]:
    """The manifest under another campaign, and each kept position's index on that campaign's grid."""
    planned, settings = plan(campaign), measurement_settings(campaign, simulated=False)
    _require_same_sweeps(campaign, manifest, settings)
    fields, spec = described_by(campaign, planned), campaign.spec
    has_grid = "grid" in spec.model_fields_set
    unplaced = all(np.isnan(visit.position_m).any() for visit in source.positions)
    if unplaced and has_grid and not (spec.grid.turns and spec.grid.places == 1):
        raise CampaignError(f"{source.path} has no coordinates x and y, so leave `grid` out of the campaign")
    if (unplaced or manifest.coordinates) and not (has_grid or spec.sites):  # then it chooses no positions
        described = {name: value for name, value in fields.items() if name not in _LAYOUT}
        return replace(manifest, **described), {index: index for index in source.by_index}
    fields["coordinates"] = tuple(dict.fromkeys((*manifest.coordinates, *planned.coords)))
    revised = ("grid.", "calibration") if _calibrates(campaign) else ("grid.",)
    kept = {name: value for name, value in manifest.settings.items() if not name.startswith(revised)}
    changed = {name: value for name, value in settings.items() if manifest.settings and name.startswith(revised)}
    return replace(manifest, settings=kept | changed, **fields), _indices_on(planned, source)


def _require_same_sweeps(campaign: Campaign, manifest: Manifest, settings: dict[str, Any]) -> None:
    band, changed = campaign.spec.band, differences(manifest.settings, settings, "band.", "sweep.")
    ends_hz = (manifest.bands[0].start_hz, manifest.bands[-1].stop_hz)
    if not changed and not np.allclose(ends_hz, (band.start, band.stop), rtol=0, atol=band.step / 100):
        changed.append(f"the band was {ends_hz[0]:g} to {ends_hz[1]:g} Hz")
    if changed:
        raise CampaignError(f"a replay cannot change what was measured (SI units): {'; '.join(changed)}")


def _key(values: Iterable[float | str | None]) -> Key:
    return tuple(round(value, PLACE_DIGITS) if isinstance(value, float) else value for value in values)


def _key_of(visit: Visit, names: list[str]) -> Key:
    """An antenna that was only turned or carried may have no x and y. It is then at the grid's origin."""
    x, y = np.nan_to_num(visit.position_m).tolist() if len(names) > 2 else visit.position_m
    return _key(({"x": x, "y": y} | visit.coords).get(name) for name in names)


def _described(key: Key, names: list[str]) -> str:
    def one(name: str, value: float | str | None) -> str:
        if not isinstance(value, float):
            return f"{name} = {value}"
        return f"{name[:-4]} = {value:g} degrees" if name.endswith("_deg") else f"{name[0]} = {value * 100:g} cm"

    return ", ".join(map(one, names, key))


def _indices_on(planned: Plan, source: Recording) -> dict[int, int]:
    """A position is known by its site's name and its coordinates on the grid."""
    columns = dict(zip("xy", planned.position_m.T, strict=True)) | planned.coords
    names = [name for name in columns if name not in ("distance_m", "condition")]
    wanted = {_key(row): i for i, row in enumerate(zip(*(columns[name].tolist() for name in names), strict=True))}
    keys = {visit.index: _key_of(visit, names) for visit in source.positions}
    available = set(keys.values())
    if grid := source.manifest.grid:  # an unfinished run may lack some
        axes: dict[str, Any] = {**grid, "site": [site.name for site in source.manifest.sites]}
        available |= set(map(_key, itertools.product(*(axes.get(name, ()) for name in names))))
    if outside := next((key for key in wanted if key not in available), None):
        raise CampaignError(f"{source.path} has no position at {_described(outside, names)}; choose a sub-grid")
    kept = {index: wanted[key] for index, key in keys.items() if key in wanted}
    if len(set(kept.values())) < len(kept):
        arrays = coordinate_arrays([source.by_index[index] for index in kept])
        others = [name for name, values in arrays.items() if name not in names and len(np.unique(values)) > 1]
        cause = f"; they differ in {', '.join(others)}, which the campaign does not list" if others else ""
        raise CampaignError(f"{source.path} holds several sweeps at one place, which a grid cannot hold{cause}")
    return kept
