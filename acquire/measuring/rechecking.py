"""Whether the rig still measures the same: on resuming, and after the operator has set a lost zero."""

from acquire.errors import RunStopped
from acquire.measuring.runner import Runner, at_site
from acquire.processing.drift import Drift
from acquire.recording.visits import Visit
from acquire.recording.writer import Step

SAME_RIG_DB = 1.0  # twice the drift that is warned of
SAME_RIG_CHANGE = 0.1  # 18 degrees of phase; moving the antenna by 1 cm changes far more


def check_step(visit: Visit) -> Step:
    return Step("check", position_m=visit.position_m, coords=visit.coords)


def require_same_rig(runner: Runner, site: str, accept: bool, finished: bool = False) -> None:
    """Measure a site's check position again, and stop if it differs from the last time.

    In two cases only the gain must be as before. The sites after a `finished` one share its reference sweep, but no
    phase or furniture. And the phase of a scan does not survive a zero that is set by hand: with a horn 6 cm off the
    axis, half a degree turns it by up to 18 degrees at 28 GHz. So a scan repeats its strongest pointing as well, whose
    gain holds only if the beam still faces its path.
    """
    own = [visit for visit in runner.recording.visits if visit.site == site]
    last = next(visit for visit in reversed(own) if check_step(visit) == check_step(own[0]))
    check = runner.take(check_step(last))
    drifts = [runner.drift(check, last)]
    if runner.rig.rotator:
        strongest = max(own, key=lambda visit: visit.quality.get("dynamic_range_db", 0.0))
        drifts.append(runner.drift(runner.take(check_step(strongest)), strongest))
    runner.zero_is_unchecked = False

    gain_alone = finished or runner.rig.rotator is not None
    if not any(drifts):
        its_own = {"positions": [visit.index for visit in own if visit.entry.kind == "position"]} if site else {}
        message = f"Whether the rig still measures the same{at_site(site)} could not be checked."
        runner.event("warning", message, lasting=not finished, **its_own)
    for drift in filter(None, drifts):
        if abs(drift.gain_db) > SAME_RIG_DB or (drift.change > SAME_RIG_CHANGE and not gain_alone):
            _object_to(drift, runner, site, accept)
            break
    if not (gain_alone and drifts[0] and drifts[0].change > SAME_RIG_CHANGE):  # that is no drift of the site's sweeps
        runner.commit(check)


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
    runner.event("warning", f"The run was resumed on a changed rig: {finding}.", lasting=True)
