"""What a recording decides once, from all its sweeps: where delay starts, where it is silent, and what leaks."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from analysis.errors import AnalysisError
from analysis.reading.arrivals import DEFAULT_THRESHOLD_DB, Arrivals, levels, locate
from analysis.reading.cutting import Circle, Stray, common_start, silences, strays
from analysis.reading.gating import outside_s, without_delays
from analysis.reading.noise import Floor, floor_of, noise_margin
from analysis.reading.transform import envelope_power, envelope_samples
from analysis.sweeps import Complex, Real, Sweeps, rows_at

SURVEYED_SWEEPS = 128  # spread over the recording; more do not change a median or a vote
SURVEYED_SAMPLES = 1 << 22  # bounds the memory for very long sweeps
DOUBTFUL_SHARE = 0.1  # a few doubtful sweeps are settled by the others
HOW_TO_SAY = "--delays START:STOP says where the record starts, and gates out the rest"


@dataclass(frozen=True, eq=False)
class Record:
    """`sweeps` are those surveyed, less any leakage. `start` is the sample at which their delays begin.

    `mean_noise` is the floor of their mean profile.
    """

    sweeps: Sweeps
    window: str
    threshold_db: float
    circle: Circle
    floor: Floor
    mean_noise: float
    start: int
    warnings: tuple[str, ...]

    @property
    def start_s(self) -> float:
        return self.start * self.circle.step_s

    def chunks(self, samples_per_row: int = 0) -> Iterator[tuple[slice, Complex, Real, Arrivals]]:
        """Blocks of rows, with their sweeps (K, F), their squared envelopes (K, M) and their arrivals."""
        sweeps, circle = self.sweeps, self.circle
        ungated = getattr(sweeps.s21, "ungated", None)
        for rows, s21 in sweeps.chunks(samples_per_row):
            power = whole = envelope_power(sweeps.frequency_hz, s21, self.window)
            if ungated is not None:  # a gate's silence is not the receiver's
                whole = envelope_power(sweeps.frequency_hz, np.asarray(ungated[rows]), self.window)
            if sweeps.delays_s:
                power[
                    :, outside_s(sweeps.delays_s, circle.record_s, circle.samples) > circle.length(2) * circle.step_s
                ] = 0
            noise = self.floor.noise(whole, circle.points)
            level = levels(power, noise, self.threshold_db)[1]
            arrivals = locate(
                power,
                circle.points,
                self.window,
                self.threshold_db,
                record_s=circle.record_s,
                noise=noise,
                silent_under=self.floor.silent_under(level, whole, circle.points),
                start=self.start,
                start_is_given=sweeps.delays_s is not None,
                wraps=self.floor.wraps,
            )
            yield rows, s21, power, arrivals

    def mean_level(self, peak: float, looks: int) -> float:
        """The level above which a mean of so many profiles counts."""
        above_noise = 0.0 if self.floor.wraps else self.mean_noise * noise_margin(self.circle.samples, looks)
        return float(max(peak * 10 ** (-self.threshold_db / 10), above_noise))


def survey(sweeps: Sweeps, window: str = "hann", threshold_db: float = DEFAULT_THRESHOLD_DB) -> Record:
    """Look at the sweeps together, before any of them is measured alone."""
    points = len(sweeps.frequency_hz)
    circle = Circle(envelope_samples(points), points, 1 / sweeps.step_hz)
    power = _surveyed_profiles(sweeps, window, circle)
    # Each sweep counts alike, however strong, and a few odd ones do not count at all.
    typical = np.median(power / np.maximum(power.mean(axis=1, keepdims=True), 1e-300), axis=0)
    floor = floor_of(typical, points, len(power))
    noise = floor.noise(power, points)
    mean_noise = float(min(floor.noise(power.mean(axis=0)[None], points, len(power))[0], noise.mean()))
    by_threshold, level = levels(power, noise, threshold_db)
    warnings = []
    if floor.wraps and np.median(noise / np.maximum(by_threshold, 1e-300)) > 1 / noise_margin(circle.samples, 1):
        warnings.append(
            f"The tail outlasts the {circle.record_s * 1e9:.4g} ns record and wraps round, so its end is missing "
            "from the delay spreads and may hide a weak first path; measure with a finer frequency step."
        )
    if sweeps.delays_s:
        start = round(sweeps.delays_s[0] / circle.step_s)
    else:
        loud = np.where(power > level[:, None], power, 0.0)
        found = strays(typical, (loud / np.maximum(loud.sum(axis=1, keepdims=True), 1e-300)).mean(axis=0), circle)
        warnings += [_about(stray, circle) for stray in found]
        if leaks := [stray for stray in found if stray.is_leakage]:
            cell = circle.length(1)
            spans_s = [((leak.start - cell) * circle.step_s, (leak.stop + cell) * circle.step_s) for leak in leaks]
            sweeps = without_delays(sweeps, spans_s)
            power *= np.prod([outside_s(span_s, circle.record_s, circle.samples) > 0 for span_s in spans_s], axis=0)
        start, doubts = _start(power, floor.silent_under(level, power, points), circle)
        warnings += doubts if len(leaks) == len(found) else []  # a stray that is kept has its own warning
    return Record(sweeps, window, threshold_db, circle, floor, mean_noise, start, tuple(warnings))


def _surveyed_profiles(sweeps: Sweeps, window: str, circle: Circle) -> Real:
    if not len(sweeps):
        raise AnalysisError("there are no sweeps to analyse yet")
    count = min(len(sweeps), SURVEYED_SWEEPS, max(SURVEYED_SAMPLES // circle.samples, 1))
    numbers = np.linspace(0, len(sweeps) - 1, count).round().astype(np.intp)
    s21 = sweeps.checked(rows_at(getattr(sweeps.s21, "ungated", sweeps.s21), numbers), numbers)
    return envelope_power(sweeps.frequency_hz, s21, window)


def _start(power: Real, silent_under: Real, circle: Circle) -> tuple[int, list[str]]:
    each = [silences(row, level, circle) for row, level in zip(power, silent_under, strict=True) if row.max() > level]
    if not each:
        return 0, []
    start = common_start(each, circle)
    doubtful = np.mean([found.in_doubt(found.chosen(start)) for found in each])
    if doubtful <= DOUBTFUL_SHARE and all(found.chosen(start) == found.holding(start) for found in each):
        return start, []
    return start, [
        f"Delays are known only modulo the {circle.record_s * 1e9:.4g} ns record, and some sweeps could start "
        f"after either of two silences. Check the first arrival: {HOW_TO_SAY}."
    ]


def _about(stray: Stray, circle: Circle) -> str:
    delay_ns, record_ns = stray.peak * circle.step_s * 1e9, circle.record_s * 1e9
    component = f"A lone component {-10 * np.log10(stray.depth):.0f} dB under the peak"
    if stray.is_leakage:
        return (
            f"{component}, at {delay_ns + 0.0:.1f} ns, comes too early to be a path, so it is taken for leakage and "
            f"left out. If it is a path, perhaps an echo at {delay_ns + record_ns:.1f} ns: {HOW_TO_SAY}."
        )
    return (
        f"{component} counts as a late echo at {delay_ns + record_ns:.1f} ns. If it is leakage at "
        f"{delay_ns:.1f} ns: {HOW_TO_SAY}."
    )
