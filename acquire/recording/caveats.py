"""What must be said with any result from a recording.

Some caveats follow from its sweeps. The others are events with the detail `lasting`, and two more details can
say what they are about: `of_reference`, and `positions`, a list of indices.
"""

from collections.abc import Sequence
from typing import Protocol

from acquire.processing.drift import Drift
from acquire.processing.quality import PROBLEMS
from acquire.processing.stitch import joined
from acquire.recording.log import LogReader
from acquire.recording.manifest import Manifest
from acquire.recording.visits import Event, Visit
from analysis.core.sweeps import POINTING_ANGLES
from drivers import Sweep

NAMED_SITES = 6  # more would hide the message
# Recordings and exports of the first release hold these two texts, and no other sign of what they are about.
OVERLOADED_REFERENCE = "The reference sweep overloads the receiver, so all levels may be wrong; add attenuation."
LOST_REFERENCE = "Its reference sweep is lost, so it is uncalibrated."


class Recorded(Protocol):
    """What the caveats need of a `Recording`."""

    log: LogReader
    manifest: Manifest
    by_index: dict[int, Visit]
    reference: Visit | None
    events: list[Event]

    @property
    def complete(self) -> bool: ...

    @property
    def drift(self) -> list[tuple[float, Drift]]: ...

    def sweeps(self, visit: Visit | None) -> list[Sweep]: ...


def all_of(recording: Recorded, visits: Sequence[Visit], of_progress: bool, of_drift: bool) -> list[str]:
    done, planned = len(recording.by_index), recording.manifest.planned_positions
    found = []
    if of_progress and not recording.complete:
        found.append(f"The recording is unfinished: {done} of {planned} positions.")
    found += _of_quality(visits)
    if recording.log.salvaged is not None:
        found.append("The file ends in a write that was cut short; everything before it is whole.")
    if of_drift:
        found += _of_drift(recording)
    found += of_reference(recording)
    indices = {visit.index for visit in visits}
    for event in of_sweeps(recording):
        named = event.details.get("positions")
        if named is None or indices.intersection(named):
            found.append(event.message)
    return list(dict.fromkeys(found))


def _of_quality(visits: Sequence[Visit]) -> list[str]:
    """A turned antenna hears little when it faces away, so a scan's signal is low only if it is in all directions."""

    def is_turned(visit: Visit) -> bool:
        return not visit.coords.keys().isdisjoint(POINTING_ANGLES)

    heard = {visit.site for visit in visits if is_turned(visit) and "low_snr" not in visit.quality["flags"]}
    flagged: dict[str, list[str]] = {}
    for visit in visits:
        for flag in visit.quality["flags"]:
            if not (flag == "low_snr" and is_turned(visit) and visit.site in heard):
                flagged.setdefault(flag, []).append(visit.site)
    found = []
    for flag, sites in flagged.items():
        names = [name for name in dict.fromkeys(sites) if name]
        where = f", at the site{'s' * (len(names) > 1)} {', '.join(names[:NAMED_SITES])}" if names else ""
        more = f" and {len(names) - NAMED_SITES} more" if len(names) > NAMED_SITES else ""
        found.append(f"{len(sites)} of {len(visits)} positions have {PROBLEMS[flag]}{where}{more}.")
    return found


def _of_drift(recording: Recorded) -> list[str]:
    history = [drift for _, drift in recording.drift]
    gain_db = max((abs(drift.gain_db) for drift in history), default=0.0)
    phase_deg = max((abs(drift.phase_deg) for drift in history), default=0.0)
    if not recording.manifest.quality.drifted(gain_db, phase_deg):
        return []
    return [
        f"The rig drifted by up to {gain_db:.2f} dB and {phase_deg:.0f} degrees; --correct-drift takes that out, "
        "unless the positioner slipped, which the paths command shows."
    ]


def _lasting(recording: Recorded) -> list[Event]:
    """A lost reference stops mattering once another has taken its place."""
    lasting = [event for event in recording.events if event.details.get("lasting")]
    return [event for event in lasting if not (recording.reference and event.message.endswith(LOST_REFERENCE))]


def _is_of_reference(event: Event, recording: Recorded) -> bool:
    """Sweeps that were calibrated before their import have no reference, and bear its caveats themselves."""
    return bool(recording.reference and (event.details.get("of_reference") or event.message == OVERLOADED_REFERENCE))


def of_reference(recording: Recorded) -> list[str]:
    """These go wherever the reference sweep goes."""
    found = [event.message for event in _lasting(recording) if _is_of_reference(event, recording)]
    sweeps = recording.sweeps(recording.reference)
    if sweeps and recording.manifest.quality.overloaded(sweeps, joined(sweeps)):
        found.append(OVERLOADED_REFERENCE)  # the first release kept no event when it reused a reference
    return list(dict.fromkeys(found))


def of_sweeps(recording: Recorded) -> list[Event]:
    """The lasting events that stay with the positions, whichever reference calibrates them."""
    return [event for event in _lasting(recording) if not _is_of_reference(event, recording)]
