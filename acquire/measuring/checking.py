"""The first five minutes with a rig: identify, try, home, visit the corners, sweep."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from acquire.campaign.loading import Campaign, load_campaign
from acquire.campaign.planning import Plan, plan
from acquire.errors import SounderError
from acquire.measuring.endings import safely
from acquire.measuring.lab_choice import choose_lab
from acquire.measuring.operator import Operator
from acquire.measuring.reference import require_even
from acquire.measuring.rig import Rig, open_rig
from acquire.measuring.session import preflight
from acquire.measuring.signals import Interrupts
from acquire.processing.quality import peak_and_noise
from acquire.processing.stitch import Stitcher, joined
from drivers import InstrumentError, Wiltron360
from drivers.trace import TraceMismatch
from drivers.wiltron360_probe import probe


@dataclass(frozen=True)
class Finding:
    item: str
    result: str
    ok: bool = True


class _Findings:
    def __init__(self, report: Callable[[Finding], None]) -> None:
        self.all: list[Finding] = []
        self._report = report

    def add(self, item: str, result: str, ok: bool = True) -> None:
        self.all.append(Finding(item, result, ok))
        self._report(self.all[-1])

    @property
    def ok(self) -> bool:
        return all(finding.ok for finding in self.all)

    @contextmanager
    def trying(self, item: str) -> Iterator[None]:
        try:
            yield
        except (InstrumentError, SounderError) as error:
            self.add(item, str(error), ok=False)


def check(
    campaign: str | Path | Campaign,
    *,
    simulate: bool = False,
    operator: Operator | None = None,
    report: Callable[[Finding], None] = lambda finding: None,
    trace: str | Path | None = None,
    playback: str | Path | None = None,
) -> list[Finding]:
    """Try a rig: identify, try every setting with RF off, home, visit the grid's corners, and sweep once.

    Every instrument is identified even if another fails. Nothing moves unless all is well up to then.

    Parameters
    ----------
    campaign : str, Path or Campaign
        A file, or the name of a bundled campaign.
    simulate : bool
        Use the simulated lab.
    operator : callable or None
        ``operator(task, message)`` returns once the task is done. None asks at the terminal.
    report : callable
        Gets each finding as it is made.
    trace : str, Path or None
        A new file for all bus traffic.
    playback : str, Path or None
        Such a file, to stand in for the instruments.

    Returns
    -------
    list of Finding
        Each has an `item`, its `result` as text, and `ok`. The rig is ready if all are ok.

    Examples
    --------
    >>> findings = check("anechoic", simulate=True)
    >>> findings[-1].item, all(finding.ok for finding in findings)
    ('noise margin', True)
    """
    campaign, findings = load_campaign(campaign), _Findings(report)
    plan(campaign)
    lab = choose_lab(campaign, simulate, operator=operator, playback=playback)
    with (
        open_rig(campaign.spec.instruments, lab, Path(trace) if trace else None) as rig,
        safely(rig, Interrupts(), [lambda event: findings.add("shutdown", getattr(event, "message", ""), False)]),
    ):
        for role, instrument in (("source", rig.source), ("analyser", rig.analyser), ("stage", rig.stage)):
            if instrument:
                with findings.trying(role):
                    who = rig.identities[role] = instrument.connect()
                    findings.add(role, "; ".join([who.name, *(f"{k}: {v}" for k, v in who.details.items())]))
        if findings.ok:
            with findings.trying("settings"):
                planned = preflight(campaign, rig)
                findings.add("settings", f"{len(planned.bands)} sub-bands accepted; the grid is within travel")
                for warning in planned.warnings:
                    findings.add("warning", warning)
        if findings.ok:
            lab.operator("confirm", "Connect the antennas and stand clear: the table will move and RF will be on.")
            with findings.trying("corners"):
                rig.stage.home()
                for corner in planned.corners_m:
                    rig.go_to(corner)
                findings.add("corners", f"homed and reached all {len(planned.corners_m)}")
        if findings.ok:
            with findings.trying("sweep"):
                _sweep(rig, planned, findings)
    return findings.all


def _sweep(rig: Rig, planned: Plan, findings: _Findings) -> None:
    if isinstance(rig.analyser, Wiltron360):
        for question, answer in probe(rig.analyser, planned.bands[0], rig.measure, rig.stepped):
            findings.add(question, answer)
    started = rig.clock.now()
    sweeps = []
    for band in planned.bands:
        try:
            sweeps.append(rig.measure(band))
        except TraceMismatch:
            raise
        except InstrumentError as error:  # once more, as a run would: the driver may have changed its way
            findings.add("retry", str(error))
            rig.connect_rf()
            sweeps.append(rig.measure(band))
    findings.add("sweep", f"{len(sweeps)} sub-bands in {rig.clock.now() - started:.1f} s")
    require_even(sweeps)
    raw, quality = joined(sweeps), planned.spec.quality
    if not np.isfinite(raw).all() or not raw.any():
        raise SounderError("the sweep is empty or not finite; check the analyser's test set and source")
    level_dbm = planned.spec.sweep.power + 20 * math.log10(np.abs(raw).max())
    linear = level_dbm <= quality.overload and not any(sweep.overloaded for sweep in sweeps)
    findings.add("receiver level", f"at most {level_dbm:.0f} dBm" + ("" if linear else "; lower `sweep.power`"), linear)
    stitcher = Stitcher([sweep.frequency_hz for sweep in sweeps])
    range_db = peak_and_noise(stitcher.merge(raw))[0]
    margin_db = range_db - quality.min_dynamic_range
    remedy = "" if margin_db >= 0 else "; check antennas and amplifiers, raise the power or narrow the IF bandwidth"
    findings.add(
        "noise margin",
        f"{margin_db:.0f} dB: the strongest path is {range_db:.0f} dB above the noise, and "
        f"{quality.min_dynamic_range:g} dB are wanted{remedy}",
        margin_db >= 0,
    )
