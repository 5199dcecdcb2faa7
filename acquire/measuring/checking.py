"""The first five minutes with a rig: identify, try, home, visit the corners, sweep."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from acquire.campaign.loading import Campaign, load_campaign
from acquire.campaign.planning import Plan, plan
from acquire.errors import SounderError
from acquire.measuring.bench_link import with_served_bench
from acquire.measuring.endings import Interrupts, safely
from acquire.measuring.lab_choice import choose_lab
from acquire.measuring.operator import Operator
from acquire.measuring.reference import require_even
from acquire.measuring.rig import Rig, open_rig
from acquire.measuring.session import preflight
from acquire.processing.quality import peak_and_noise
from acquire.processing.stitch import Stitcher, joined
from acquire.recording.visits import describe_path
from analysis.core.rows import Complex
from drivers import Identity, InstrumentError, InstrumentTimeout, ManualRotator, Sweep, SweepSettings, Wiltron360
from drivers.analysers.wiltron360_probe import probe
from drivers.rotation import pointing_text

SEARCHED_AZIMUTHS = 12  # at most 15 degrees off the strongest path on a full circle, and minutes on a slow analyser
NOISE_PEAK_DB = 14.0  # noise alone peaks 8 to 11 dB above its mean over hundreds of delays
SAME_SWEEP = 0.05  # two antennas, or two cables, differ by far more than this in amplitude and phase
_VERBATIM = {"$I", "$$", "OID", "OI", "text terminator", "status terminator"}
_LABELS = {"correction": "its own calibration", "dialect": "driven as", "zero": "its zero"}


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

    A rotator visits its extreme angles. The sweep is then taken at the strongest of up to twelve azimuths, where the
    receiver is nearest to overload. Of a campaign with sites, only the one at which the rig stands is tried.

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
    stands_still = plan(campaign).layout.stands_still
    lab = choose_lab(campaign, simulate, operator=operator, playback=playback)
    if campaign.spec.instruments.bench_port and not (simulate or playback):
        lab = with_served_bench(lab, campaign.spec.instruments.bench_port)
    if stands_still and not lab.place:
        lab = replace(lab, place=lambda position_m: None)
    spec, trace = campaign.spec, Path(trace) if trace else None
    with (
        open_rig(spec, lab, trace) as rig,
        safely(rig, Interrupts(), [lambda event: findings.add("shutdown", getattr(event, "message", ""), False)]),
    ):
        _identify(rig, findings)
        if findings.ok:
            with findings.trying("settings"):
                planned = preflight(campaign, rig)
                findings.add("settings", f"{_sub_bands(planned)} accepted; the grid is within travel")
                for warning in planned.warnings:
                    findings.add("warning", warning)
                if spec.sites:
                    findings.add("sites", f"{len(spec.sites)} are planned; only the one where the rig stands is tried")
        if findings.ok:
            rf = "RF stays on" if rig.rf_stays_on else "RF will be on"
            lab.operator("confirm", f"Connect the antennas and stand clear: the antenna will move and {rf}.")
            with findings.trying("homing"):
                rig.home()
        if findings.ok:
            with findings.trying("corners"):
                _visit_corners(rig, planned, findings)
        if findings.ok and rig.rotator:
            with findings.trying("angles"):
                _visit_angles(rig, planned, findings)
        if findings.ok:
            with findings.trying("sweep"):
                _sweep(rig, planned, findings)
                _try_paths(rig, planned, findings)
                rig.rf_off()
                rig.unwind()
    return findings.all


def _identify(rig: Rig, findings: _Findings) -> None:
    instruments = {"source": rig.source, "analyser": rig.analyser, "stage": rig.stage, "rotator": rig.rotator}
    for role, instrument in (*instruments.items(), ("other_stage", rig.other_stage), ("switch", rig.paths.switch)):
        if instrument:
            with findings.trying(role):
                try:
                    rig.identities[role] = instrument.connect()
                except InstrumentTimeout as error:  # most instruments ignore a language that they do not speak
                    raise InstrumentTimeout(f"{error}. Also check `instruments.{role}.driver`") from error
                findings.add(role, _introduce(rig.identities[role]))


def _visit_corners(rig: Rig, planned: Plan, findings: _Findings) -> None:
    for corner in planned.corners_m:
        rig.go_to(corner)
    for corner in planned.other_corners_m:
        rig.other_go_to(corner)
    if planned.other_corners_m:
        findings.add("other corners", f"the other antenna reached all {len(planned.other_corners_m)}")
    if not planned.layout.stands_still:
        count = len(planned.corners_m)
        findings.add("corners", f"homed and reached {f'all {count}' if count > 1 else 'the one position'}")
    if planned.spec.instruments.stage.driver == "marlin" and len(planned.corners_m) == 4:
        findings.add("axes", "did the antenna itself move both ways? Where the bed moves in Y, only a line is possible")


def _visit_angles(rig: Rig, planned: Plan, findings: _Findings) -> None:
    """It ends at the pointing for the sweep."""
    for pointing in planned.corners_deg:
        rig.turn_to(pointing)
    findings.add("angles", "reached " + "; ".join(pointing_text(end, rig.axes) for end in planned.corners_deg))
    if isinstance(rig.rotator, ManualRotator):
        rig.unwind()
        findings.add("pointing", "the sweep is taken at the mark; another angle may give a stronger signal")
        return
    grid = planned.spec.grid
    azimuths, elevations = (axis.values if axis else [0.0] for axis in (grid.azimuth, grid.elevation))
    level = min(elevations, key=abs)
    powers = {}
    for azimuth in azimuths[:: math.ceil(len(azimuths) / SEARCHED_AZIMUTHS)]:
        rig.turn_to((azimuth, level))
        powers[azimuth] = float(np.mean(np.abs(_measure(rig, planned.bands[0], findings).s21) ** 2))
    strongest = max(powers, key=powers.__getitem__), level
    rig.turn_to(strongest)
    where = pointing_text(strongest, rig.axes)
    findings.add("pointing", f"the sweep is taken at {where}, the strongest of {len(powers)} tried")


def _sub_bands(planned: Plan) -> str:
    return f"{len(planned.bands)} sub-band{'s' * (len(planned.bands) > 1)}"


def _measure(rig: Rig, band: SweepSettings, findings: _Findings) -> Sweep:
    """Tries once more, as a run would: the driver may have changed its way."""
    try:
        return rig.measure(band)
    except InstrumentError as error:
        if not error.retryable:
            raise
        findings.add("retry", str(error))
        rig.connect_rf()
        return rig.measure(band)


def _sweep(rig: Rig, planned: Plan, findings: _Findings) -> None:
    if isinstance(rig.analyser, Wiltron360):
        for question, answer in probe(rig.analyser, planned.bands[0], rig.measure, rig.stepped):
            findings.add(question, answer)
    started = rig.clock.now()
    sweeps = [_measure(rig, band, findings) for band in planned.bands]
    findings.add("sweep", f"{_sub_bands(planned)} in {rig.clock.now() - started:.1f} s")
    require_even(sweeps)
    raw, quality = joined(sweeps), planned.spec.quality
    if not np.isfinite(raw).all() or not raw.any():
        raise SounderError("the sweep is empty or not finite; check the analyser's test set and source")
    level_dbm = planned.spec.sweep.power + 20 * math.log10(np.abs(raw).max())
    linear = level_dbm <= quality.overload and not any(sweep.overloaded for sweep in sweeps)
    level, knob = f"{level_dbm:.0f} dBm", "`sweep.power`"
    if not planned.limits.has_level:
        level, knob = f"{level_dbm - planned.spec.sweep.power:.0f} dB of the source's", "`power_step` or the gain"
    findings.add("receiver level", f"at most {level}" + ("" if linear else f"; lower {knob}"), linear)
    stitcher = Stitcher([sweep.frequency_hz for sweep in sweeps])
    range_db = peak_and_noise(stitcher.merge(raw))[0]
    margin_db = range_db - quality.min_dynamic_range
    quieter = "narrow the IF bandwidth" if planned.limits.has_if_bandwidth else "`sweep.averages`"
    remedy = "" if margin_db >= 0 else f"; check antennas and amplifiers, raise the power or {quieter}"
    findings.add(
        "noise margin",
        f"{margin_db:.0f} dB: the strongest path is {range_db:.0f} dB above the noise, and "
        f"{quality.min_dynamic_range:g} dB are wanted{remedy}",
        margin_db >= 0,
    )


def _try_paths(rig: Rig, planned: Plan, findings: _Findings) -> None:
    """One sub-band through each signal path. A path between crossed polarisations may be weak, but not empty."""
    raws: dict[str, Complex] = {}
    for path in planned.signal_paths if len(planned.signal_paths) > 1 else ():
        rig.select(path)
        raw, text = _measure(rig, planned.bands[0], findings).s21, describe_path(path)
        range_db = peak_and_noise(raw)[0] if raw.any() else 0.0
        twin = next(
            (name for name, other in raws.items() if np.linalg.norm(raw - other) < SAME_SWEEP * np.linalg.norm(raw)), ""
        )
        problem = "; check its cables and its switch" * bool(not range_db >= NOISE_PEAK_DB)
        problem = problem or f"; it is the same as {twin}, so does the switch move?" * bool(twin)
        findings.add(text, f"the strongest path is {range_db:.0f} dB above the noise{problem}", not problem)
        raws[text] = raw


def _introduce(who: Identity) -> str:
    """An instrument in words. The recording and the trace keep its own bytes."""
    (low_hz, high_hz), (weakest, strongest) = who.limits.frequency_hz, who.limits.power_dbm
    parts = [who.name]
    if math.isfinite(high_hz):
        parts.append(f"covers {np.format_float_positional(low_hz / 1e9, 6, trim='-')} to {high_hz / 1e9:g} GHz")
    if math.isfinite(weakest) and math.isfinite(strongest):
        parts.append(f"gives {weakest:g} to {strongest:g} dBm")
    if who.limits.rf_stays_on:
        parts.append("RF stays on, since it cannot be switched off")
    if all(map(math.isfinite, who.travel_m)):
        parts.append("travels {:g} by {:g} mm".format(*(length * 1e3 for length in who.travel_m)))
    parts += [f"{_LABELS.get(key, key)}: {text}" for key, text in who.details.items() if key not in _VERBATIM]
    return "; ".join(parts)
