"""What must hold before more is added to a recording, and what may change."""

from dataclasses import replace
from pathlib import Path

from acquire.campaign.loading import Campaign, parse_campaign
from acquire.campaign.planning import Plan
from acquire.errors import CampaignError
from acquire.measuring.rig import Rig
from acquire.measuring.runner import at_site
from acquire.measuring.scene import simulated_room
from acquire.measuring.settings import described_by, differences
from acquire.recording.manifest import Manifest
from acquire.recording.reader import Event, Recording
from acquire.recording.writer import Writer

# A manifest's fields that describe the sweeps without shaping them, and their keys in a campaign.
EDITABLE = {
    "title": "title",
    "notes": "notes",
    "distance_m": "distance",
    "beamwidth_deg": "beamwidth",
    "sites": "sites",
    "regions": "regions",
    "quality": "quality",
}


def resumable(out: Path, planned: Plan, campaign: Campaign, settings: dict[str, object], seed: int | None) -> Recording:
    recording = Recording(out)
    manifest = recording.manifest
    if manifest.origin not in ("measured", "simulated"):
        raise CampaignError(f"{out} was {manifest.origin}, so it cannot be resumed")
    changed = differences(manifest.settings, settings)
    if manifest.coordinates != tuple(planned.coords):
        was, now = (", ".join(("x", "y", *names)) for names in (manifest.coordinates, planned.coords))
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


def nothing_left(recording: Recording, planned: Plan) -> bool:
    """A grid that stopped early can be filled. A site cannot, since the antennas are never put back exactly."""
    if not planned.sites:
        return len(recording.by_index) >= recording.manifest.planned_positions
    return not sites_left(recording, planned)


def sites_left(recording: Recording | None, planned: Plan) -> dict[str, int]:
    """How many positions each unfinished site still lacks."""
    done = {progress.site.name: progress for progress in recording.sites} if recording else {}
    return {
        site.name: len(planned.layout) - (done[site.name].positions if site.name in done else 0)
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
