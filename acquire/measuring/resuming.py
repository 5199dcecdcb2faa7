"""What must hold before more is added to a recording, and what may change."""

from dataclasses import replace
from pathlib import Path

from acquire.campaign.loading import Campaign
from acquire.campaign.planning import Plan
from acquire.errors import CampaignError, RunStopped
from acquire.measuring.rig import Rig
from acquire.measuring.runner import Runner
from acquire.measuring.settings import described_by, differences
from acquire.recording.manifest import Manifest
from acquire.recording.reader import Event, Recording
from acquire.recording.writer import Step, Writer

SAME_RIG_DB = 1.0  # twice the drift that is warned of
SAME_RIG_CHANGE = 0.1  # 18 degrees of phase; moving the antenna by 1 cm changes far more
# A manifest's fields that describe the sweeps without shaping them, and their keys in a campaign.
EDITABLE = {"title": "title", "notes": "notes", "distance_m": "distance", "regions": "regions", "quality": "quality"}


def resumable(out: Path, settings: dict[str, object], seed: int | None) -> Recording:
    recording = Recording(out)
    manifest = recording.manifest
    if manifest.origin not in ("measured", "simulated"):
        raise CampaignError(f"{out} was {manifest.origin}, so it cannot be resumed")
    changed = differences(manifest.settings, settings)
    if seed is not None and seed != manifest.seed:
        changed.append(f"--seed was {manifest.seed} and is now {seed}")
    if changed:
        raise CampaignError(
            f"{out} was measured with other settings (SI units): {'; '.join(changed)}. Restore them, or start "
            "a new recording. A calibration is corrected afterwards, with `sounder replay --campaign`"
        )
    recording.verify()
    return recording


def edited(manifest: Manifest, campaign: Campaign, planned: Plan) -> Manifest | None:
    """The manifest with the campaign's edits since it was written; None if there are none."""
    described = described_by(campaign, planned)
    now = replace(manifest, **{name: described[name] for name in (*EDITABLE, "campaign_text")})
    return None if now == manifest else replace(now, position_s=planned.position_s)


def write_edits(recording: Recording, writer: Writer, manifest: Manifest, at: float) -> Event:
    """As a new entry: the earlier manifest stays in the file. Returns a notice for the user."""
    before = recording.manifest
    keys = [key for name, key in EDITABLE.items() if getattr(before, name) != getattr(manifest, name)]
    message = f"Applied the campaign's edits: {', '.join(keys) or 'its text'}."
    if before.distance_m and before.distance_m != manifest.distance_m:
        message += f" The distance was {before.distance_m:g} m."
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
    """A run that was cut short keeps its target. One that reached it goes on to the full grid."""
    started = earlier.last_event("started") if earlier and not earlier.complete else None
    return started.details.get("until_precise") if started else None


def require_same_instruments(earlier: Recording, rig: Rig, planned: Plan, accept: bool) -> None:
    if [band.points for band in earlier.manifest.bands] != [band.points for band in planned.bands]:
        raise CampaignError(f"{earlier.path} was split into other sub-bands; restore `max_points`")
    was, now = earlier.manifest.instruments["analyser"]["name"], rig.identities["analyser"].name
    if was != now and not accept:
        raise CampaignError(f"the analyser was {was} and is now {now}; to go on, pass --accept-changed-rig")


def require_same_rig(runner: Runner, accept: bool) -> None:
    visits = runner.recording.visits
    last = next(visit for visit in reversed(visits) if visit.position_m == visits[0].position_m)
    taken = runner.take(Step("check", position_m=last.position_m))
    drift = runner.drift(taken, last)
    if drift is None:
        runner.event("warning", "Whether the rig still measures the same could not be checked.", lasting=True)
    elif abs(drift.gain_db) > SAME_RIG_DB or drift.change > SAME_RIG_CHANGE:
        finding = (
            f"the check position differs from before by {drift.gain_db:+.1f} dB and {drift.phase_deg:+.0f} "
            f"degrees, and {drift.change:.0%} of its power has changed"
        )
        if not accept:
            raise RunStopped(
                f"the rig no longer measures the same: {finding}. Check cables, amplifiers, antennas and "
                "furniture, or pass --accept-changed-rig"
            )
        runner.event("warning", f"The run was resumed on a changed rig: {finding}.", lasting=True)
    runner.commit(taken)
