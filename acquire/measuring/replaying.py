"""A recording's sweeps, fed through the runner again as if instruments gave them.

A campaign may change the description, the grid and the calibration, but never what was measured.
"""

import itertools
import json
import time
import uuid
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from acquire.campaign.loading import Campaign, load_campaign
from acquire.campaign.parts import calibration_of
from acquire.campaign.planning import Plan, plan
from acquire.errors import CampaignError, RecordingError, SounderError
from acquire.measuring.endings import Interrupts, safely
from acquire.measuring.reference import borrowed_reference, lists_parts, reference_source
from acquire.measuring.resuming import check_step
from acquire.measuring.rig import Rig
from acquire.measuring.runner import Listener, Runner
from acquire.measuring.settings import described_by, differences, measurement_settings
from acquire.processing.calibration import Calibration
from acquire.processing.stitch import Calibrator, joined
from acquire.recording.calibrated import opened
from acquire.recording.lock import writer_lock
from acquire.recording.log import require_new
from acquire.recording.manifest import PASS, Manifest, software
from acquire.recording.pedigree import LastingWarning, Pedigree
from acquire.recording.reader import Recording, Visit, coordinate_arrays
from acquire.recording.writer import Step, appending, create, mended
from analysis.core.errors import explains_types
from analysis.diagnostics import as_diagnostic
from analysis.diagnostics.catalogue import measuring as catalogue
from drivers import Identity, Point, Sweep, SweepSettings

LONGEST_PAUSE_S = 600.0  # a night between a stop and a resume is not replayed
Script = list[tuple[Visit, Step]]  # the visits to replay, in the order measured, and the step that each becomes


class Playback:
    """Analyser, stage and clock in one. Each step that is drawn from `steps` brings up its recorded visit."""

    def __init__(self, source: Recording, script: Script, speed: float | None) -> None:
        self._source, self._script, self._speed = source, script, speed
        first = script[0][0] if script else None
        last = max([source.manifest.created, *(visit.time for visit in source.visits[-1:])])
        self._now = self._latest = (first.began or first.times[0]) if first else last
        self._wall = time.monotonic()
        self._band = 0
        self._sweeps: list[Sweep] = []
        self._times: list[float] = []

    def steps(self) -> Iterator[Step]:
        self._wall = time.monotonic()
        recorded = self._source.read([visit for visit, _ in self._script])
        for (visit, step), sweeps in zip(self._script, recorded, strict=True):
            self._sweeps, self._times = sweeps, visit.times
            if visit.began:
                self._advance_to(visit.began)
            yield step

    def connect(self) -> Identity:
        return Identity("replay")

    def configure(self, settings: SweepSettings) -> None:
        self._band = self._source.manifest.bands.index(settings)

    def sweep(self) -> Sweep:
        self._advance_to(self._times[self._band])
        return self._sweeps[self._band]

    def now(self) -> float:
        return self._now

    def sleep(self, seconds: float) -> None:
        self._advance_to(self._now + seconds)

    def _advance_to(self, recorded: float) -> None:
        """The replay's own work counts towards each pause, so that the speed is the one asked for."""
        if self._speed and recorded > self._latest:
            self._wall += min(recorded - self._latest, LONGEST_PAUSE_S) / self._speed
            time.sleep(max(self._wall - time.monotonic(), 0.0))
        self._now, self._latest = recorded, max(recorded, self._latest)  # the rows of one trigger share their times

    def nothing_to_do(self, target_m: Point | None = None) -> None:
        """No RF is on and nothing moves."""

    home = move_to = verify = stop = rf_off = nothing_to_do


def played_s(visits: Sequence[Visit]) -> float:
    """How long it takes to replay these in real time."""
    times = np.maximum.accumulate([at for visit in visits for at in visit.times])
    return float(np.diff(times).clip(max=LONGEST_PAUSE_S).sum())


@explains_types(SounderError)
def replay(
    recording: str | Path | Recording,
    out: str | Path,
    *,
    campaign: str | Path | Campaign | None = None,
    speed: float | None = None,
    listeners: Sequence[Listener] = (),
    resume: bool = False,
) -> Recording:
    """Feed a recording's sweeps through the runner again, bit for bit, into a new recording.

    Parameters
    ----------
    recording : str, Path or Recording
        Measured, imported or unfinished. It is not changed.
    out : str or Path
        The new recording. It gets the calibration and the warnings of the old one.
    campaign : str, Path or Campaign, optional
        Its title, distances, regions, quality limits, grid and sites apply, which must be among those recorded.
        So does its `calibration` section, if it has one, which may name another recording's reference.
    speed : float, optional
        1 is real time, and 60 a minute for each hour. Default: at once.
    listeners : sequence of callables, optional
        As for `run`.
    resume : bool, optional
        Continue `out` if it exists. It must be a replay of the same recording, with the same campaign.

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
    manifest, script = pedigree.described_in(manifest), _script(source, indices, _keeps_reference(source, pedigree))

    with writer_lock(out):
        if resume and out.exists():
            result = Recording(out)
            script = script[_replayed_already(result, manifest, pedigree, script) :]
            if not script and result.events and result.events[-1].kind == "finished":
                return result
            result = mended(result)
        else:
            require_new(out, ", or continue it with --resume")
            result = create(out, manifest)
        playback, interrupts = Playback(source, script, speed), Interrupts()
        rig = Rig(playback, playback, playback)
        with safely(rig, interrupts, listeners), appending(result) as writer:
            runner = Runner(rig, result, writer, manifest.bands, listeners=listeners, interrupts=interrupts)
            with runner.logging_the_end():
                # The sweeps keep their old times, so only these details can tell a watcher how the replay goes.
                pace = {
                    "speed": speed,
                    "duration_s": played_s([visit for visit, _ in script]),
                    "from": len(result.visits),
                }
                runner.event("started", f"Replaying {source.path.name}.", **pace)
                _hand_on(pedigree, runner, source)
                if not runner.run(playback.steps()):
                    runner.event("stopped", "Stopped by Ctrl-C.", interrupted=True)
                    return result
                _finish_sites(runner, source)
                if source.complete or not (result.positions_left or result.is_open_ended):
                    ended = source.last_event("finished")
                    runner.event("finished", ended.message if ended and not campaign else "Replayed to the end.")
                else:
                    runner.event("stopped", "The replayed recording ends here.", at_end=True)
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


def _script(source: Recording, indices: dict[int, int], with_closing: bool) -> Script:
    script = [
        (visit, Step("closing_reference", coords=visit.coords)) for visit in source.closing_references if with_closing
    ]
    kept_sites, checked_sites = {source.by_index[index].site for index in indices}, source.drift_by_site
    for visit in source.visits:
        anchors_drift = visit is source.first_visits[visit.site] and visit.site in checked_sites
        if visit.entry.kind == "position" and visit.index in indices:
            step = Step("position", indices[visit.index], visit.position_m, visit.label, visit.coords)
            script.append((visit, replace(step, timed=True, due=visit.due) if visit.began else step))
        elif (visit.entry.kind == "check" or anchors_drift) and visit.site in kept_sites:
            script.append((visit, check_step(visit)))
    return sorted(script, key=lambda pair: pair[0].entry.id)


def _keeps_reference(source: Recording, pedigree: Pedigree) -> bool:
    """A closing reference shows drift only against the one that opened its run."""
    own, kept = source.sweeps(source.reference), pedigree.reference
    return bool(own and kept and np.array_equal(joined(own), joined(kept.sweeps)))


def _replayed_already(earlier: Recording, manifest: Manifest, pedigree: Pedigree, script: Script) -> int:
    """How much of the script a replay holds. It must be one of the same recording, under the same campaign."""
    was, now = earlier.manifest.provenance.get("replay_of"), manifest.provenance["replay_of"]
    if earlier.manifest.origin != "replayed" or not was:
        raise RecordingError(f"{earlier.path} is no replay, and no command overwrites a recording; choose another name")
    if was["id"] != now["id"]:
        raise RecordingError(
            f"{earlier.path} is a replay of {was['file']}, and not of this {now['file']}; choose another name"
        )
    earlier.verify()
    done = sorted([*earlier.visits, *earlier.closing_references], key=lambda visit: visit.entry.id)
    stored = [(visit.entry.kind, visit.index, visit.entry.meta["crc"]) for visit in done]
    scripted = [(step.kind, step.index, visit.entry.meta["crc"]) for visit, step in script[: len(done)]]
    same_reference = _holds_reference(earlier, pedigree) or (pedigree.reference and not done)
    if _described(earlier.manifest) != _described(manifest) or stored != scripted or not same_reference:
        raise CampaignError(
            f"{earlier.path} was begun with another --campaign, or {now['file']} has been edited since; give the same "
            "one, or choose another name"
        )
    return len(done)


def _holds_reference(recording: Recording, pedigree: Pedigree) -> bool:
    own, given = Pedigree.of(recording).reference, pedigree.reference
    return own.equals(given) if own and given else own is given


def _described(manifest: Manifest) -> str:
    """All that two starts of one replay share, as it is stored."""
    return json.dumps(replace(manifest, id="", created=0.0, software="", provenance={}).as_dict(), sort_keys=True)


def _hand_on(pedigree: Pedigree, runner: Runner, source: Recording) -> None:
    """Whatever of the calibration and the warnings the new recording lacks."""
    result = runner.recording
    stored = Pedigree.of(result).warnings
    warnings = tuple(warning for warning in pedigree.warnings if warning not in stored)
    if result.reference and _holds_reference(result, pedigree):
        Pedigree(warnings=warnings).write(runner.writer, None, runner.rig.clock.now())
        return
    runner.adopt(replace(pedigree, warnings=warnings))
    if result.reference and (was := source.describe_calibration()) != (now := result.describe_calibration()):
        runner.event("notice", f"The calibration was {was}, and is now {now}.")


def _finish_sites(runner: Runner, source: Recording) -> None:
    """A site that had stopped early is finished in the replay too."""
    finished = {progress.site.name for progress in source.sites if progress.complete}
    for progress in runner.recording.sites:
        if not progress.complete and (name := progress.site.name) in finished:
            runner.event("site_finished", f"Site {name} had stopped early.", site=name, count=progress.positions)


PLACE_DIGITS = 7  # a tenth of a micrometre: finer than any positioner, and coarser than rounding
_LAYOUT = ("planned_positions", "grid", "coordinates", "sites", "repeat")
DROPPED_REFERENCE = catalogue.DROPPED_REFERENCE()  # earlier releases stored this sentence, and no code
Key = tuple[float | str | None, ...]


def recalibrated(campaign: Campaign, source: Recording, pedigree: Pedigree) -> Pedigree:
    """A campaign without a `calibration` section leaves the calibration as it is."""
    if not _calibrates(campaign):
        return pedigree
    named, listed = reference_source(campaign), calibration_of(campaign)
    if isinstance(named, Path) and not (lists_parts(campaign) and _has_reference_of(source, named)):
        borrowed = borrowed_reference(named, campaign, pedigree.conditions, [own.coords for own in source.references])
        if source.axes:
            Calibrator(source.axes, borrowed.sweeps, borrowed.calibration)  # refuses one that lacks a frequency
        kept = tuple(warning for warning in pedigree.warnings if warning.message != DROPPED_REFERENCE)
        return replace(pedigree, warnings=kept).with_reference(borrowed, source.path)
    if not pedigree.reference:
        if listed != Calibration():
            raise CampaignError(f"{source.path} has no reference sweep for this calibration to apply to")
        return pedigree
    if named == "none":
        return replace(pedigree, reference=None, warnings=(*pedigree.warnings, LastingWarning(DROPPED_REFERENCE)))
    reference, section = replace(pedigree.reference, calibration=listed), campaign.spec.calibration
    if section.isolation and not reference.isolation:
        raise CampaignError(f"{source.path} has no isolation sweep, and `calibration.isolation` asks for one")
    if "isolation" in section.model_fields_set and not section.isolation:
        others = [replace(other, isolation=()) for other in reference.others]
        warnings = tuple(
            warning for warning in reference.warnings if as_diagnostic(warning).code != catalogue.FADING_ISOLATION.code
        )
        reference = replace(reference, isolation=(), warnings=warnings, others=others)
    return replace(pedigree, reference=reference)


def _has_reference_of(source: Recording, lender: Path) -> bool:
    """Then it borrowed this one when it was measured, and the campaign corrects the parts."""
    own, other = ([visit.entry.meta["crc"] for visit in each.references] for each in (source, Recording(lender)))
    return bool(own) and own == other


def _calibrates(campaign: Campaign) -> bool:
    return bool(campaign.spec.calibration.model_fields_set)


def under_campaign(campaign: Campaign, source: Recording, manifest: Manifest) -> tuple[Manifest, dict[int, int]]:
    """The manifest under another campaign, and each kept position's index on that campaign's grid."""
    planned, settings = plan(campaign), measurement_settings(campaign, simulated=False)
    _require_same_sweeps(campaign, manifest, settings)
    fields, spec = described_by(campaign, planned), campaign.spec
    has_grid = "grid" in spec.model_fields_set
    if spec.repeat and not manifest.repeat:
        raise CampaignError(f"{source.path} is no series that was measured here, so leave `repeat` out of the campaign")
    if manifest.repeat:  # every pass is kept, whatever the campaign says of them
        fields["repeat"] = manifest.repeat
        fields["planned_positions"] = len(planned.position_m) * (manifest.repeat.count or 1)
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


def _place_text(key: Key, names: list[str]) -> str:
    def one(name: str, value: float | str | None) -> str:
        if not isinstance(value, float) or name.endswith("port"):
            return f"{name} = {value}"
        return (
            f"{name[:-4]} = {value:g} degrees"
            if name.endswith("_deg")
            else f"{name.removesuffix('_m')} = {value * 100:g} cm"
        )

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
        raise CampaignError(f"{source.path} has no position at {_place_text(outside, names)}; choose a sub-grid")
    kept = {index: wanted[key] for index, key in keys.items() if key in wanted}
    if repeat := source.manifest.repeat:  # within a site's block, pass follows pass
        size, passes = len(planned.layout), repeat.count or 1
        for index, (site, row) in ((index, divmod(at, size)) for index, at in list(kept.items())):
            kept[index] = (site * passes + int(source.by_index[index].coords[PASS])) * size + row
    if len(set(kept.values())) < len(kept):
        arrays = coordinate_arrays([source.by_index[index] for index in kept])
        others = [name for name, values in arrays.items() if name not in names and len(np.unique(values)) > 1]
        cause = f"; they differ in {', '.join(others)}, which the campaign does not list" if others else ""
        raise CampaignError(f"{source.path} holds several sweeps at one place, which a grid cannot hold{cause}")
    return kept
