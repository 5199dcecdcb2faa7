"""Takes the steps it is given: move, sweep, judge, commit. It cannot tell a real rig from any other."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np

from acquire.errors import RecordingError, RunStopped
from acquire.measuring.endings import Interrupts
from acquire.measuring.rig import Rig
from acquire.processing.calibration import Calibration
from acquire.processing.drift import Drift, measure_drift, reference_drift
from acquire.processing.quality import PROBLEMS, UNUSABLE, Inspector, peak_and_noise
from acquire.processing.stitch import Calibrator, joined, same_axis
from acquire.recording.manifest import PASS
from acquire.recording.pedigree import Pedigree
from acquire.recording.reader import Event, Recording, Visit
from acquire.recording.visits import is_pointed
from acquire.recording.writer import Step, Writer
from analysis.core.rows import Complex
from drivers import InstrumentError, ManualRotator, ManualStage, Sweep, SweepSettings
from drivers.links.trace import TraceMismatch

LONGEST_BACK_OFF_S = 60.0  # about what an analyser takes to restart
NAP_S = 0.25  # while a pass is not due yet, Ctrl-C is noticed this soon
RECENT = 25  # visits that set the pace; their median ignores a pause
# The signal-to-noise ratio of a whole sweep: that of one point times their number. At 36 dB, noise moves the gain of a
# drift check by 0.2 dB RMS. Below that it would often pass for drift, whose default limit is 0.5 dB.
LEAST_CHECKED_SNR = 4000.0
T = TypeVar("T")


@dataclass(frozen=True)
class Progress:
    """How many positions are `done`, of what `total`, and the rig time left, which is infinite in an open series."""

    done: int
    total: int
    remaining_s: float


@dataclass(frozen=True)
class Taken:
    """Sweeps that are not committed yet."""

    step: Step
    sweeps: list[Sweep]
    times: list[float]
    began: float


class _NotBegun(Exception):
    """A stop was asked for while a step waited until it was due."""


Listener = Callable[[Event | Progress], None]


def tell(listeners: Sequence[Listener], news: Event | Progress) -> None:
    for listener in listeners:
        with suppress(OSError):  # a closed terminal must not end a run
            listener(news)


def at_site(name: str) -> str:
    """For messages. A campaign without sites has one without a name."""
    return f" at site {name}" if name else ""


def remaining_s(recording: Recording) -> float:
    """Rig time for the positions that are left, at the recent pace."""
    manifest = recording.manifest
    if recording.is_open_ended:
        return math.inf
    if (repeat := manifest.repeat) and repeat.count and repeat.interval_s and not recording.late:
        each_pass = manifest.planned_positions / repeat.count / max(len(manifest.sites), 1)
        return repeat.interval_s * recording.positions_left / each_pass
    gaps = [later.time - visit.time for visit, later in pairwise(recording.visits[-RECENT:])]
    pace_s = sorted(gaps)[len(gaps) // 2] if len(gaps) > 2 else manifest.position_s or np.nan
    return float(pace_s * recording.positions_left)


def _is_worth_telling(count: int) -> bool:
    """Of a mishap that recurs: ever more seldom, so that a long series does not fill the log."""
    return count in (1, 3, 10, 30) or not count % (100 if count <= 1000 else 10 ** int(math.log10(count)))


def _can_be_checked(s21: Complex) -> bool:
    noise = peak_and_noise(s21)[1]
    return bool(np.sum(np.abs(s21) ** 2 - noise) >= LEAST_CHECKED_SNR * noise)


class Runner:
    def __init__(
        self,
        rig: Rig,
        recording: Recording,
        writer: Writer,
        bands: Sequence[SweepSettings],
        *,
        retries: int = 0,
        listeners: Sequence[Listener] = (),
        interrupts: Interrupts | None = None,
    ) -> None:
        self.rig, self.recording, self.writer, self._bands = rig, recording, writer, bands
        self._retries, self._listeners = retries, listeners
        self.interrupts = interrupts or Interrupts()
        self._homed = False
        self._reached: object = None
        self._swept = [(math.nan, math.nan)] * len(bands)  # when each sub-band's latest trigger began and ended
        self._axes = recording.axes
        self._inspectors: dict[Visit | None, Inspector] = {}
        self._told: set[tuple[str, str]] = set()
        self._mover = "stage"
        if rig.rotator:
            self._mover = "rotator" if isinstance(rig.stage, ManualStage) else "stage or rotator"
        self.zero_is_unchecked = False
        rig.on_lost_zero = self._on_lost_zero

    def run(
        self,
        steps: Iterable[Step],
        check_zero: Callable[[], None] = lambda: None,
        vet: Callable[[Taken], None] = lambda taken: None,
    ) -> bool:
        """True if the steps ran out; false if a stop was asked for.

        Once the operator has set a lost zero, nothing is stored before `check_zero` has returned. `vet` sees each
        step's sweeps before they are stored, and may stop the run.
        """
        self.interrupts.patient = True
        for step in steps:
            if self.interrupts.requested:
                return False
            try:
                taken = self.take(step)
                while self.zero_is_unchecked:
                    check_zero()
                    self.zero_is_unchecked = False
                    taken = self.take(step)
            except _NotBegun:
                return False
            vet(taken)
            self.commit(taken)
        return True

    @contextmanager
    def logging_the_end(self) -> Iterator[None]:
        """Put the cause of an early end in the recording, if it can still be written."""
        try:
            yield
        except BaseException as error:
            self.interrupts.shielded = True
            self.writer.stop_waiting()  # RF is still on
            interrupted = isinstance(error, KeyboardInterrupt)
            cause = f"interrupted by {str(error) or 'Ctrl-C'}" if interrupted else str(error)
            with suppress(RecordingError):
                self.event("stopped", f"Stopped: {cause}.")
            if isinstance(error, RunStopped | RecordingError):
                done = len(self.recording.by_index)
                raise RunStopped(f"{error}. {done} positions are saved; continue with --resume") from error
            raise

    def take(self, step: Step) -> Taken:
        if step.kind in ("reference", "closing_reference"):
            self.rig.select(step.coords)
            return self._sweep_all(step)
        return self._retrying(partial(self._visit, step), self._reconnect_movers, self._mover, step)

    def commit(self, taken: Taken) -> None:
        """A position, a drift check or a closing reference. The first reference goes through `adopt`."""
        step, recording = taken.step, self.recording
        if step.kind == "closing_reference":
            self.writer.visit(step, taken.sweeps, taken.times, {"flags": [], "drift": vars(self.closing_drift(taken))})
            return
        quality = self.inspector(taken).assess(taken.sweeps)
        first = recording.first_visits.get(step.site)
        if step.kind == "check" and first and (drift := self.drift(taken, first)):
            quality["drift"] = vars(drift)
        self.writer.visit(step, taken.sweeps, taken.times, quality, began=taken.began if step.timed else None)
        self._report(step, quality)
        if self._listeners and step.kind == "position":
            self.tell(Progress(len(recording.by_index), recording.planned_positions, remaining_s(recording)))

    def adopt(self, pedigree: Pedigree) -> None:
        """Store a reference with its calibration and warnings, and announce those."""
        manifest, told = self.recording.manifest, len(self.recording.events)
        changed = pedigree.described_in(manifest) != manifest
        pedigree.write(self.writer, manifest if changed else None, self.rig.clock.now())
        for event in self.recording.events[told:]:
            self.tell(event)

    def drift(self, taken: Taken, since: Visit) -> Drift | None:
        """None if the sweeps cannot show it."""
        inspector = self.inspector(taken)
        before, after = (
            inspector.calibrator.calibrated(joined(s)) for s in (self.recording.sweeps(since), taken.sweeps)
        )
        if not inspector.has_delays or not np.isfinite([before, after]).all():
            return None
        if not any(map(_can_be_checked, (before, after))):
            return None
        return measure_drift(inspector.frequency_hz, before, after)

    def closing_drift(self, taken: Taken) -> Drift:
        """Since the first reference sweep. Calibrated without the known parts, a closing one is their ratio."""
        recording = self.recording
        axes = [sweep.frequency_hz for sweep in taken.sweeps]
        first = recording.reference_for(taken.step.coords)
        calibrator = Calibrator(axes, recording.sweeps(first), Calibration(), recording.isolation_of(first))
        return reference_drift(calibrator.stitcher.frequency_hz, calibrator.calibrated(joined(taken.sweeps)))

    def inspector(self, taken: Taken) -> Inspector:
        """The one for the signal path of these sweeps."""
        recording, reference = self.recording, self.recording.reference_for(taken.step.coords)
        if reference not in self._inspectors:
            self._axes = self._axes or [sweep.frequency_hz for sweep in taken.sweeps]
            manifest, isolation = recording.manifest, recording.isolation_of(reference)
            calibrator = Calibrator(self._axes, recording.sweeps(reference), manifest.calibration, isolation)
            self._inspectors[reference] = Inspector(calibrator, manifest.quality)
        return self._inspectors[reference]

    def event(self, kind: str, message: str, **details: Any) -> None:
        self.writer.event(self.rig.clock.now(), kind, message, **details)
        self.tell(self.recording.events[-1])

    def tell(self, news: Event | Progress) -> None:
        tell(self._listeners, news)

    def rf_off(self) -> None:
        self._retrying(self.rig.rf_off, self.rig.connect_rf, "analyser", Step("reference"))

    def reconnect(self) -> None:
        """After the rig was carried: cables may have been pulled, and the positioner must home again."""
        self._retrying(self.rig.connect_rf, lambda: None, "analyser", Step("reference"))
        self._retrying(self._reconnect_movers, lambda: None, self._mover, Step("reference"))

    def unwind(self) -> None:
        """Turn a driven rotator back to its marks, if this run has turned it."""

        def turn_back() -> None:
            self._home()
            self.rig.unwind()

        if self._homed and self.rig.rotator and not isinstance(self.rig.rotator, ManualRotator):
            self._retrying(turn_back, self._reconnect_movers, self._mover, Step("reference"))

    def _on_lost_zero(self, message: str) -> None:
        self.zero_is_unchecked = True
        self.event("waiting", message)

    def _visit(self, step: Step) -> Taken:
        self._home()
        place = step.position_m, {**step.coords, PASS: None}
        if not (step.timed and place == self._reached):  # a series at one place neither moves nor settles
            self.rig.reach(step)
            self._reached = place
        while step.due and (left_s := step.due - self.rig.clock.now()) > 0:
            if self.interrupts.requested:
                raise _NotBegun
            self.rig.clock.sleep(min(left_s, NAP_S))
        taken = self._sweep_all(step)
        self.rig.verify()  # it may have restarted, or been pushed, during the sweeps
        return taken

    def _home(self) -> None:
        if not self._homed:
            self.rig.home()
            self._homed, self._reached = True, None

    def _reconnect_movers(self) -> None:
        self._homed = False
        self.rig.connect_stage()
        self.rig.connect_rotator()

    def _sweep_all(self, step: Step) -> Taken:
        sweeps = [
            self._retrying(partial(self._sweep, band, step), self.rig.connect_rf, "analyser", step)
            for band in range(len(self._bands))
        ]
        return Taken(step, sweeps, [ended for _, ended in self._swept], self._swept[0][0])

    def _sweep(self, band: int, step: Step) -> Sweep:
        settings = self._bands[band]
        sweep = self._measure(band)
        if not np.isfinite(sweep.s21).all():
            sweep = self._measure(band)  # once more; if it stays so, it is kept and flagged
        settings.require_axis(sweep.frequency_hz)
        if sweep.s21.shape != sweep.frequency_hz.shape:
            raise InstrumentError("the sweep's values do not match its frequencies")
        if self._axes and step.kind != "reference" and not same_axis(self._axes[band], sweep.frequency_hz):
            raise InstrumentError("the analyser's frequencies differ from those of the earlier sweeps")
        return sweep

    def _measure(self, band: int) -> Sweep:
        """An S-parameter that an earlier trigger has measured along with another keeps that trigger's times."""
        is_new, began = not self.rig.is_swept_already(self._bands[band]), self.rig.clock.now()
        sweep = self.rig.measure(self._bands[band])
        if is_new:
            self._swept[band] = began, self.rig.clock.now()
        return sweep

    def _retrying(self, attempt: Callable[[], T], recover: Callable[[], None], role: str, step: Step) -> T:
        failures = 0
        while True:
            try:
                if failures:
                    recover()
                return attempt()
            except TraceMismatch:  # a playback would only say the same again
                raise
            except InstrumentError as error:
                failures, instrument = failures + 1, self.rig.role_behind(error, role)
                self.event("fault", str(error), instrument=instrument, position=step.index, attempt=failures)
                if not error.retryable:
                    raise RunStopped(f"the {instrument} stopped the run: {error}") from error
                if failures > self._retries or self.interrupts.requested:
                    raise RunStopped(f"the {instrument} failed {failures} times in a row: {error}") from error
                # The first retry is at once; later ones give a restarting instrument time.
                self.rig.clock.sleep(min(2.0**failures - 2, LONGEST_BACK_OFF_S))

    def _report(self, step: Step, quality: dict[str, Any]) -> None:
        for flag in quality["flags"] if step.kind == "position" else ():
            if flag == "low_snr" and is_pointed(step.coords):  # it may face away; the scan is judged as a whole
                continue
            count = self.recording.flag_counts[flag]
            # The operator must hear of it at each site, while the rig is still there.
            is_news = (step.site, flag) not in self._told if step.site else _is_worth_telling(count)
            self._told.add((step.site, flag))
            if flag in UNUSABLE or is_news:
                message = f"Position {step.index}{at_site(step.site)} has {PROBLEMS[flag]}; {count} so far."
                self.event("warning", message, position=step.index, flag=flag)
        late = self.recording.late
        if late and late[-1] is self.recording.visits[-1] and _is_worth_telling(len(late)):
            assert step.due
            message = (
                f"The interval cannot be kept: position {step.index} began {self._swept[0][0] - step.due:.3g} s late; "
                f"{len(late)} so far."
            )
            self.event("warning", message, flag="late")
        if "drift" in quality:
            drift = Drift(**quality["drift"])
            if self.recording.manifest.quality.drifted(drift.gain_db, drift.phase_deg):
                amount = f"{drift.gain_db:+.2f} dB and {drift.phase_deg:+.0f} degrees"
                message = f"The check position{at_site(step.site)} has drifted by {amount}."
                self.event("warning", message, flag="drift")
