"""Tries, on a 360B, the harmless things that its manual leaves open.

Left out on purpose: discrete fill, which discards the user's calibration, and the test set's attenuators.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from drivers.analysers.wiltron360 import IF_BANDWIDTHS, SweepWait, Wiltron360
from drivers.errors import InstrumentError, SettingRefused
from drivers.protocols import Sweep, SweepSettings
from drivers.replies import QUIET_S, number

_RESOLUTIONS = {"highest": "FHI", "normal": "FME", "lowest": "FLO"}
AWKWARD_SPAN = 0.9876543  # of the sub-band: no round step divides it, so the 360B must show how it rounds


def probe(
    analyser: Wiltron360, settings: SweepSettings, measure: Callable[[SweepSettings], Sweep], stepped: bool = False
) -> Iterator[tuple[str, str]]:
    """Yield (question, answer). `measure` takes one sweep with the whole rig, `stepped` or not."""
    trials: dict[str, Callable[[], str]] = {
        f"{name} resolution over an uneven span": partial(_grid, analyser, settings, mode)
        for name, mode in _RESOLUTIONS.items()
    }
    trials["start above the current stop"] = partial(_crossing, analyser, settings)
    waits: tuple[SweepWait, ...] = () if stepped else ("poll", "wfs")
    for wait in waits:
        trials[f"sweep_wait: {wait}"] = partial(_timed_sweep, analyser, settings, measure, wait)
    for bandwidth_hz in sorted(IF_BANDWIDTHS.keys() - {settings.if_bandwidth_hz}):
        other = replace(settings, if_bandwidth_hz=bandwidth_hz, averages=1)
        trials[f"IF bandwidth {bandwidth_hz:g} Hz"] = partial(_timed_sweep, analyser, other, measure, "wfs")
    for question, trial in trials.items():
        try:
            answer = trial()
        except InstrumentError as error:
            answer = f"does not work here: {error}"
            analyser.connect()
        yield question, answer


def _grid(analyser: Wiltron360, settings: SweepSettings, mode: str) -> str:
    stop_hz = settings.start_hz + AWKWARD_SPAN * (settings.stop_hz - settings.start_hz)
    analyser.command(f"HLD RH0 {analyser.range_command(settings.start_hz, stop_hz)} {mode}", "this span")
    analyser.send("ONP")
    count = number(analyser.link.read(1, analyser.timeout_s) + analyser.link.drain(QUIET_S), "the number of points")
    steps_mhz = np.diff(analyser.frequencies()) / 1e6
    return f"{count:g} points, {steps_mhz[0]:g} MHz apart; the last step is {steps_mhz[-1]:g} MHz"


def _crossing(analyser: Wiltron360, settings: SweepSettings) -> str:
    third_hz = (settings.stop_hz - settings.start_hz) / 3
    analyser.command(f"HLD RH0 {analyser.range_command(settings.start_hz, settings.start_hz + third_hz)}")
    try:
        analyser.command(f"SRT {(settings.stop_hz - third_hz) / 1e6:.4f} MHZ")
    except SettingRefused:
        return "refused"
    return "accepted"


def _timed_sweep(
    analyser: Wiltron360, settings: SweepSettings, measure: Callable[[SweepSettings], Sweep], wait: SweepWait
) -> str:
    chosen, analyser.sweep_wait = analyser.sweep_wait, wait
    started = analyser.clock.now()
    try:
        measure(settings)
    finally:
        analyser.sweep_wait = chosen
    return f"works, {analyser.clock.now() - started:.1f} s"
