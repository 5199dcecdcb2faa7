"""The diagnostics that every result from a recording repeats.

Some follow from its sweeps. The others are events with the detail `lasting`, and two more details can say what they
are about: `of_reference`, and `positions`, a list of indices.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from string import Formatter
from typing import Any, Protocol

from acquire.processing.drift import Drift, split_at_steps
from acquire.processing.quality import PROBLEMS
from acquire.processing.stitch import joined
from acquire.recording.log import LogReader
from acquire.recording.manifest import Manifest
from acquire.recording.visits import Event, Visit, as_ranges
from analysis.core.sweeps import POINTING_ANGLES
from analysis.diagnostics import Diagnostic, Entry
from analysis.diagnostics.catalogue import importing, measuring
from analysis.diagnostics.catalogue import recording as catalogue
from drivers import Sweep

NAMED_SITES = 6  # more would hide the message
TELLING_LETTERS = 18  # of an entry's own words; fewer could stand in any sentence
# Recordings and exports of the first release hold these two texts, and no other sign of what they are about.
OVERLOADED_REFERENCE, LOST_REFERENCE = catalogue.OVERLOADED_REFERENCE(), catalogue.LOST_REFERENCE()
QUALITY = {"low_snr": catalogue.LOW_SNR, "overload": catalogue.OVERLOAD, "seam": catalogue.SEAM}


class Recorded(Protocol):
    """What the diagnostics need of a `Recording`."""

    log: LogReader
    manifest: Manifest
    by_index: dict[int, Visit]
    reference: Visit | None
    events: list[Event]

    @property
    def complete(self) -> bool: ...

    @property
    def drift_by_site(self) -> dict[str, list[tuple[float, Drift]]]: ...

    def sweeps(self, visit: Visit | None) -> list[Sweep]: ...


def all_of(recording: Recorded, visits: Sequence[Visit], of_progress: bool, of_drift: bool) -> list[str]:
    done, planned = len(recording.by_index), recording.manifest.planned_positions
    found: list[str] = []
    if of_progress and not recording.complete:
        found.append(catalogue.UNFINISHED(done=done, planned=planned))
    found += _of_quality(visits)
    if recording.log.salvaged is not None:
        found.append(catalogue.CUT_SHORT())
    found += _of_drift(recording, visits, of_drift)
    found += of_reference(recording)
    indices = {visit.index for visit in visits}
    for event in of_sweeps(recording):
        named = event.details.get("positions")
        if named is None or indices.intersection(named):
            found.append(
                event.message if named is None else coded(event.message).changed(rows=_rows(visits, set(named)))
            )
    return list(dict.fromkeys(found))


def _of_quality(visits: Sequence[Visit]) -> list[str]:
    """A turned antenna hears little when it faces away, so a scan's signal is low only if it is in all directions."""

    def is_turned(visit: Visit) -> bool:
        return not visit.coords.keys().isdisjoint(POINTING_ANGLES)

    heard = {visit.site for visit in visits if is_turned(visit) and "low_snr" not in visit.quality["flags"]}
    flagged: dict[str, list[Visit]] = {}
    for visit in visits:
        for flag in visit.quality["flags"]:
            if not (flag == "low_snr" and is_turned(visit) and visit.site in heard):
                flagged.setdefault(flag, []).append(visit)
    found: list[str] = []
    for flag, theirs in flagged.items():
        names = [name for name in dict.fromkeys(visit.site for visit in theirs) if name]
        where = f", at the site{'s' * (len(names) > 1)} {', '.join(names[:NAMED_SITES])}" if names else ""
        where += f" and {len(names) - NAMED_SITES} more" if len(names) > NAMED_SITES else ""
        entry, indices = QUALITY.get(flag, catalogue.UNUSABLE_SWEEPS), {visit.index for visit in theirs}
        which: dict[str, Any] = {"where": where, "indices": as_ranges(indices), "rows": _rows(visits, indices)}
        found.append(entry(count=len(theirs), total=len(visits), problem=PROBLEMS[flag], **which))
    return found


def _rows(visits: Sequence[Visit], indices: set[int]) -> list[int]:
    """Those that these positions get in `Sweeps`, which hold only usable ones."""
    return [row for row, visit in enumerate(each for each in visits if each.usable) if visit.index in indices]


def _of_drift(recording: Recorded, visits: Sequence[Visit], of_steady: bool) -> list[str]:
    """Interpolation takes steady drift out. A step came at an unknown moment, so it is named even after that."""
    found: list[str] = []
    steady: list[Drift] = []
    for site, history in recording.drift_by_site.items():
        checks, outages = split_at_steps(history)
        steady += [drift for _, drift in checks]
        for outage in outages:
            if lost := {each.index for each in visits if each.site == site and outage.start < each.time < outage.end}:
                where, rows = f" at the site {site}" * bool(site), _rows(visits, lost)
                found.append(
                    catalogue.DRIFT_STEP(gain_db=outage.gain_db, where=where, indices=as_ranges(lost), rows=rows)
                )
    gain_db = max((abs(drift.gain_db) for drift in steady), default=0.0)
    phase_deg = max((abs(drift.phase_deg) for drift in steady), default=0.0)
    if of_steady and (limits := recording.manifest.quality).drifted(gain_db, phase_deg):
        # The phase alone changes no power metric. It turns the paths of an array.
        affects = None if limits.drifted(gain_db, 0.0) else ()
        found.append(catalogue.DRIFT(gain_db=gain_db, phase_deg=phase_deg, affects=affects))
    return found


def coded(sentence: str) -> Diagnostic:
    """A stored sentence as a diagnostic. Earlier releases stored no code, so it gets that of the entry it matches."""
    if isinstance(sentence, Diagnostic):
        return sentence
    entry = next((entry for pattern, entry in _patterns() if pattern.search(sentence)), None)
    return Diagnostic(sentence, entry.code, entry.severity, entry.affects) if entry else Diagnostic(sentence)


@cache
def _patterns() -> list[tuple[re.Pattern[str], Entry]]:
    """Each entry's own words, with anything between them. The most telling come first."""
    entries = [
        each
        for module in (catalogue, measuring, importing)
        for each in vars(module).values()
        if isinstance(each, Entry)
    ]
    words = [([text.rstrip(".") for text, *_ in Formatter().parse(entry.message)], entry) for entry in entries]
    words.sort(key=lambda pair: -len("".join(pair[0])))
    telling = ((texts, entry) for texts, entry in words if len("".join(texts)) >= TELLING_LETTERS)
    return [(re.compile(".*?".join(map(re.escape, filter(None, texts)))), entry) for texts, entry in telling]


def _lasting(recording: Recorded) -> list[Event]:
    """A lost reference stops mattering once another has taken its place."""
    lasting = [
        replace(event, message=coded(event.message)) for event in recording.events if event.details.get("lasting")
    ]
    return [event for event in lasting if not (recording.reference and event.message.endswith(LOST_REFERENCE))]


def _is_of_reference(event: Event, recording: Recorded) -> bool:
    """Sweeps that were calibrated before their import have no reference, and bear its diagnostics themselves."""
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
