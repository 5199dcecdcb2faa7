"""What must hold before more is added to a recording, of the campaign and of the rig, and what may change."""

from dataclasses import replace
from itertools import takewhile
from pathlib import Path

from acquire.campaign.loading import Campaign, parse_campaign
from acquire.campaign.planning import Plan
from acquire.errors import CampaignError, RunStopped
from acquire.measuring.rig import Rig
from acquire.measuring.runner import Runner, at_site
from acquire.measuring.scene import simulated_room
from acquire.measuring.series import positions_per_site
from acquire.measuring.settings import coordinates_of, described_by, differences
from acquire.processing.drift import Drift
from acquire.recording.manifest import Manifest
from acquire.recording.reader import Event, Recording
from acquire.recording.selecting import times_s
from acquire.recording.visits import Visit
from acquire.recording.writer import Step, Writer
from analysis.core.units import duration_text
from analysis.diagnostics.catalogue import measuring as catalogue

# A manifest's fields that describe the sweeps without shaping them, and their keys in a campaign.
EDITABLE = {
    "title": "title",
    "notes": "notes",
    "distance_m": "distance",
    "beamwidth_deg": "beamwidth",
    "sites": "sites",
    "regions": "regions",
    "quality": "quality",
    "repeat": "repeat.count",
}
ALL_MEASURED = "Every position is measured."


def resumable(out: Path, planned: Plan, campaign: Campaign, settings: dict[str, object], seed: int | None) -> Recording:
    recording = Recording(out)
    manifest = recording.manifest
    if manifest.origin not in ("measured", "simulated"):
        remedy = "; `sounder replay --resume` continues a replay" if manifest.origin == "replayed" else ""
        raise CampaignError(f"{out} was {manifest.origin}, so a run cannot resume it{remedy}")
    changed = differences(manifest.settings, settings)
    changed += _changes_of_series(recording, planned)
    if any(reference.coords not in planned.signal_paths for reference in recording.references):
        changed.append("the references were taken for other signal paths")
    if recording.reference and campaign.spec.calibration.isolation and not recording.isolation:
        changed.append("calibration.isolation was false and is now true")
    if manifest.coordinates != coordinates_of(planned):
        was, now = (", ".join(("x", "y", *names)) for names in (manifest.coordinates, coordinates_of(planned)))
        changed.append(f"the positions had the coordinates {was} and now have {now}")
    if seed is not None and seed != manifest.seed:
        changed.append(f"--seed was {manifest.seed} and is now {seed}")
    if changed:
        raise CampaignError(
            f"{out} was measured with other settings (SI units): {'; '.join(changed)}. Restore them, or start "
            "a new recording. A calibration is corrected afterwards, with `sounder replay --campaign`"
        )
    _require_measured_sites(recording, campaign)
    _require_same_simulation(recording, campaign)
    recording.verify()
    return recording


def _changes_of_series(recording: Recording, planned: Plan) -> list[str]:
    """The count may change, unless the sites' blocks of indices rest on it or more has been measured already."""
    manifest = recording.manifest
    if not ((was := manifest.repeat) and (now := planned.spec.repeat)):
        return []
    is_fixed = manifest.sites or (now.count and len(recording.by_index) > positions_per_site(planned))
    recorded = {"repeat.interval": was.interval_s} | ({"repeat.count": was.count} if is_fixed else {})
    return differences(recorded, {"repeat.interval": now.interval, "repeat.count": now.count})


def _require_measured_sites(recording: Recording, campaign: Campaign) -> None:
    """Sites may be added, reordered and corrected. Only one without sweeps may go."""
    listed = {site.name for site in campaign.spec.sites}
    if missing := [name for name in recording.first_visits if name and name not in listed]:
        raise CampaignError(
            f"{recording.path} holds sweeps of {', '.join(missing)}, which `sites` no longer lists. Keep each measured "
            "site under its name; --select leaves one out of an analysis"
        )


def _require_same_simulation(recording: Recording, campaign: Campaign) -> None:
    """Labels also shape a simulated room. So they can be corrected there only once its sweeps are all taken."""
    manifest = recording.manifest
    if manifest.origin != "simulated" or not manifest.coordinates or not manifest.campaign_text or recording.complete:
        return
    before = parse_campaign(manifest.campaign_text)
    finished = {progress.site.name for progress in recording.sites if progress.complete}
    for name in recording.first_visits.keys() - finished:
        if simulated_room(before, 0, name or None) != simulated_room(campaign, 0, name or None):
            raise CampaignError(
                f"{recording.path} is partly measured{at_site(name)}, and in another simulated room. With --simulate, "
                "`distance`, `condition`, `beamwidth` and `simulation` shape it; restore them until it is finished"
            )


def positions_left(recording: Recording | None, planned: Plan) -> int:
    """A grid that stopped early can be filled. A site cannot, since the antennas are never put back exactly.

    An open-ended series always has another pass to come.
    """
    if planned.sites:
        return sum(sites_left(recording, planned).values())
    if planned.spec.repeat and not planned.spec.repeat.count:
        return len(planned.layout)
    return max(positions_per_site(planned) - (len(recording.by_index) if recording else 0), 0)


def closing_is_due(recording: Recording, planned: Plan) -> bool:
    """Whether the campaign asks for a closing reference, and none has come after the latest position."""
    if not (planned.spec.calibration.closing_reference and recording.reference and recording.visits):
        return False
    return all(closing.entry.id < recording.visits[-1].entry.id for closing in recording.closing_references)


def ending_before_closing(recording: Recording, planned: Plan) -> str | None:
    """If the closing reference is all that a run still lacks, the message with which it ends."""
    if not closing_is_due(recording, planned):
        return None
    closing = recording.last_event("closing") if may_be_at_reference(recording) else None
    if closing and closing.details["finished"] and closing.details["left"] == recording.positions_left:
        return closing.message
    return None if positions_left(recording, planned) else ALL_MEASURED


def may_be_at_reference(recording: Recording) -> bool:
    """Whether the operator has been asked for the reference path since the latest position."""
    since = takewhile(lambda entry: entry.kind != "position", reversed(recording.entries))
    return any(entry.kind == "event" and entry.meta["kind"] == "closing" for entry in since)


def sites_left(recording: Recording | None, planned: Plan) -> dict[str, int]:
    """How many positions each unfinished site still lacks."""
    done = {progress.site.name: progress for progress in recording.sites} if recording else {}
    return {
        site.name: positions_per_site(planned) - (done[site.name].positions if site.name in done else 0)
        for site in planned.sites
        if not (site.name in done and done[site.name].complete)
    }


def edited(manifest: Manifest, campaign: Campaign, planned: Plan) -> Manifest | None:
    """The manifest with the campaign's edits since it was written; None if there are none."""
    described = described_by(campaign, planned)
    now = replace(manifest, **{name: described[name] for name in (*EDITABLE, "campaign_text", "planned_positions")})
    return None if now == manifest else replace(now, position_s=planned.position_s)


def write_edits(recording: Recording, writer: Writer, manifest: Manifest, at: float) -> Event:
    """As a new entry: the earlier manifest stays in the file. Returns a notice for the user."""
    before = recording.manifest
    keys = [key for name, key in EDITABLE.items() if getattr(before, name) != getattr(manifest, name)]
    message = f"Applied the campaign's edits: {', '.join(keys) or 'its text'}."
    if before.distance_m and before.distance_m != manifest.distance_m:
        message += f" The distance was {before.distance_m:g} m."
    was, now = ({site.name: site for site in each.sites} for each in (before, manifest))
    for verb, names in (("Added", [n for n in now if n not in was]), ("Removed", [n for n in was if n not in now])):
        message += f" {verb}: {', '.join(names)}." if names else ""
    for name in (name for name in now if name in was and was[name].coords != now[name].coords):
        message += f" Site {was[name].describe()} is now {now[name].describe()}."
    writer.manifest(manifest)
    writer.event(at, "edited", message, keys=keys)
    return Event(at, "notice", message, {})


def unused_reference(earlier: Recording, source: str | Path) -> list[str]:
    """A warning if another reference is named than the one that the recording has and keeps."""
    named = source.name if isinstance(source, Path) else source
    if named in ("measure", earlier.manifest.provenance.get("reference")):
        return []
    return [f"The reference `{source}` is not used on resuming; `sounder replay --campaign` applies another."]


def standing_target(earlier: Recording | None) -> float | None:
    """A run that was cut short keeps its target, as do added sites. A grid that reached it goes on to be filled."""
    started = earlier.last_event("started") if earlier and (earlier.manifest.sites or not earlier.complete) else None
    return started.details.get("until_precise") if started else None


def require_same_instruments(earlier: Recording, rig: Rig, planned: Plan, accept: bool) -> None:
    if [band.points for band in earlier.manifest.bands] != [band.points for band in planned.bands]:
        raise CampaignError(f"{earlier.path} was split into other sub-bands; restore `max_points`")
    was, now = earlier.manifest.instruments["analyser"]["name"], rig.identities["analyser"].name
    if was != now and not accept:
        raise CampaignError(f"the analyser was {was} and is now {now}; to go on, pass --accept-changed-rig")


SAME_RIG_DB = 1.0  # twice the drift that is warned of
SAME_RIG_CHANGE = 0.1  # 18 degrees of phase; moving the antenna by 1 cm changes far more


def check_step(visit: Visit) -> Step:
    return Step("check", position_m=visit.position_m, coords=visit.coords)


def strongest_at(recording: Recording, site: str) -> Visit:
    own = (visit for visit in recording.visits if visit.site == site)
    return max(own, key=lambda visit: visit.quality.get("dynamic_range_db", 0.0))


def require_same_rig(runner: Runner, site: str, accept: bool, finished: bool = False) -> None:
    """Measure a site's check position again, and stop if it differs from the last time.

    In two cases only the gain must be as before. The sites after a `finished` one share its reference sweep, but no
    phase or furniture. And the phase of a scan does not survive a zero that is set by hand: with a horn 6 cm off the
    axis, half a degree turns it by up to 18 degrees at 28 GHz. So a scan repeats its strongest pointing as well, whose
    gain holds only if the beam still faces its path.
    """
    if runner.recording.manifest.repeat:
        _say_that_nothing_is_checked(runner, site)
        return
    own = [visit for visit in runner.recording.visits if visit.site == site]
    last = next(visit for visit in reversed(own) if check_step(visit) == check_step(own[0]))
    check = runner.take(check_step(last))
    drifts = [runner.drift(check, last)]
    if runner.rig.rotator:
        strongest = strongest_at(runner.recording, site)
        drifts.append(runner.drift(runner.take(check_step(strongest)), strongest))
    runner.zero_is_unchecked = False

    gain_alone = finished or runner.rig.rotator is not None
    if not any(drifts):
        its_own = {"positions": [visit.index for visit in own if visit.entry.kind == "position"]} if site else {}
        message = catalogue.UNCHECKED_RIG(where=at_site(site))
        runner.event("warning", message, lasting=not finished, **its_own)
    for drift in filter(None, drifts):
        if abs(drift.gain_db) > SAME_RIG_DB or (drift.change > SAME_RIG_CHANGE and not gain_alone):
            _object_to(drift, runner, site, accept)
            break
    if not (gain_alone and drifts[0] and drifts[0].change > SAME_RIG_CHANGE):  # that is no drift of the site's sweeps
        runner.commit(check)


def _say_that_nothing_is_checked(runner: Runner, site: str) -> None:
    """In a series the channel changes, so a sweep that differs says nothing about the rig."""
    gap = duration_text(runner.rig.clock.now() - runner.recording.visits[-1].time)
    unchecked = "the rotator's mark was set as before" if runner.zero_is_unchecked else "the rig measures as before"
    message = catalogue.SERIES_GAP(where=at_site(site), gap=gap, unchecked=unchecked)
    runner.event("warning", message, lasting=runner.zero_is_unchecked)
    runner.zero_is_unchecked = False


def _object_to(drift: Drift, runner: Runner, site: str, accept: bool) -> None:
    finding = (
        f"the check position{at_site(site)} differs from before by {drift.gain_db:+.1f} dB and "
        f"{drift.phase_deg:+.0f} degrees, and {drift.change:.0%} of its power has changed"
    )
    if not accept:
        site_too = "that the rig stands at that site, " if site else ""
        mark_too = "the rotator's mark, " if runner.rig.rotator else ""
        raise RunStopped(
            f"the rig no longer measures the same: {finding}. Check {site_too}{mark_too}cables, amplifiers, "
            "antennas and furniture, or pass --accept-changed-rig"
        )
    last_s = times_s(runner.recording, runner.recording.positions).max()
    runner.event("warning", catalogue.CHANGED_RIG(finding=finding, until_s=last_s + 0.001), lasting=True)  # rounded up
