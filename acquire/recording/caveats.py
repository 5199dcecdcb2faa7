"""What must be said with any result from a recording.

Some caveats follow from its sweeps. The others are events with the detail `lasting`, and two more details can
say what they are about: `of_reference`, and `positions`, a list of indices.
"""

from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING

from acquire.processing.quality import PROBLEMS
from acquire.processing.stitch import joined

if TYPE_CHECKING:
    from acquire.recording.reader import Event, Recording, Visit

# Recordings and exports of the first release hold these two texts, and no other sign of what they are about.
OVERLOADED_REFERENCE = "The reference sweep overloads the receiver, so all levels may be wrong; add attenuation."
LOST_REFERENCE = "Its reference sweep is lost, so it is uncalibrated."


def all_of(recording: "Recording", visits: Sequence["Visit"], of_progress: bool, of_drift: bool) -> list[str]:
    done, planned = len(recording.by_index), recording.manifest.planned_positions
    found = []
    if of_progress and not recording.complete:
        found.append(f"The recording is unfinished: {done} of {planned} positions.")
    flags = Counter(flag for visit in visits for flag in visit.quality["flags"])
    found += [f"{count} of {len(visits)} positions have {PROBLEMS[flag]}." for flag, count in flags.items()]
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


def _of_drift(recording: "Recording") -> list[str]:
    history = [drift for _, drift in recording.drift]
    gain_db = max((abs(drift.gain_db) for drift in history), default=0.0)
    phase_deg = max((abs(drift.phase_deg) for drift in history), default=0.0)
    if not recording.manifest.quality.drifted(gain_db, phase_deg):
        return []
    return [
        f"The rig drifted by up to {gain_db:.2f} dB and {phase_deg:.0f} degrees; --correct-drift takes that out, "
        "unless the table slipped, which `sounder paths` shows."
    ]


def _lasting(recording: "Recording") -> list["Event"]:
    """A lost reference stops mattering once another has taken its place."""
    lasting = [event for event in recording.events if event.details.get("lasting")]
    return [event for event in lasting if not (recording.reference and event.message.endswith(LOST_REFERENCE))]


def _is_of_reference(event: "Event", recording: "Recording") -> bool:
    """Sweeps that were calibrated before their import have no reference, and bear its caveats themselves."""
    return bool(recording.reference and (event.details.get("of_reference") or event.message == OVERLOADED_REFERENCE))


def of_reference(recording: "Recording") -> list[str]:
    """These go wherever the reference sweep goes."""
    found = [event.message for event in _lasting(recording) if _is_of_reference(event, recording)]
    sweeps = recording.sweeps(recording.reference)
    if sweeps and recording.manifest.quality.overloaded(sweeps, joined(sweeps)):
        found.append(OVERLOADED_REFERENCE)  # the first release kept no event when it reused a reference
    return list(dict.fromkeys(found))


def of_sweeps(recording: "Recording") -> list["Event"]:
    """The lasting events that stay with the positions, whichever reference calibrates them."""
    return [event for event in _lasting(recording) if not _is_of_reference(event, recording)]
