"""The stages of the search. The pulse needs the strong paths, and the weak paths need the pulse.

So both are found twice, on a sample of the sweeps. The last stage refits the paths to all sweeps, gives each its own
spectrum, and searches for the faint ones.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from analysis.array.search.aperture import ENOUGH_ROWS, Aperture, drawn
from analysis.array.search.envelopes import Band, Envelopes
from analysis.array.search.estimation.pulse import MOST_PROBES, Pulse, shared_pulse
from analysis.array.search.spectra import Spectra
from analysis.array.search.waves import LIGHT_M_PER_S
from analysis.array.search.with_directions import WithDirections
from analysis.array.search.without_directions import WithoutDirections
from analysis.core.sweeps import Complex

Step = Callable[[str], None]


def extracted(
    spectra: Spectra, aperture: Aperture | None, chance: float, step: Step
) -> WithDirections | WithoutDirections:
    tilt, decay_s = spectra.tilt, spectra.pdp.decay_s
    margin_s = aperture.radius_m / LIGHT_M_PER_S if aperture else 0.0

    def begun(s21: Complex, array: Aperture | None, pulse: Pulse) -> WithDirections | WithoutDirections:
        residual = Envelopes(s21, Band(spectra.frequency_hz, pulse.spectrum), spectra.span_s, margin_s)
        decay = np.inf if np.isnan(decay_s) else decay_s / residual.step_s
        return WithDirections(residual, chance, decay, array) if array else WithoutDirections(residual, chance, decay)

    def better_pulse() -> Pulse:
        tracks = [path.track for path in first.found]
        return shared_pulse(sample, tracks, first.residual.band, tilt) if tracks else replace(first.pulse, later_s=0.0)

    rows = drawn(np.arange(len(spectra.s21)), 2 * ENOUGH_ROWS)
    sample, is_all = spectra.s21[rows], len(rows) == len(spectra.s21)
    part = aperture if is_all or not aperture else replace(aperture, offset_m=aperture.offset_m[rows])
    first = begun(sample, part, Pulse(tilt))
    first.is_sample = not is_all
    first.search(most=2 * MOST_PROBES)
    first.settle()
    first.keep_only_leaders()
    if first.found:
        first.restart(better_pulse(), first.found, is_final=False)
    step("pulse found")
    first.exhaust()
    step(f"{len(first.found)} paths")

    pulse, last = better_pulse(), first
    if not is_all:
        last = begun(spectra.s21, aperture, pulse)
        last.measured_profile = first.measured_profile
    if first.found or not is_all:
        last.restart(pulse, first.found, is_final=True)
        last.exhaust()
    last.require(spectra.required_s)
    step(f"{len(last.found)} paths refitted")
    return last
