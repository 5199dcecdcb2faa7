"""The diffuse tail: its power over delay, and its Gaussian field, which is white along delay and continuous in space.

Waves come evenly from the whole sphere, so two places d apart correlate by sin(k d) / (k d) at the wavenumber k.
"""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from functools import cached_property, partial
from typing import Self

import numpy as np

from analysis.array.search.waves import LIGHT_M_PER_S
from analysis.core.rows import Complex, Real
from analysis.core.sweeps import CHUNK_SAMPLES

KEPT_FALL_DB = 50.0  # generated tails end this far under their top, which is twice the usual threshold
STEPS = 1024  # of the sum that gives a tail's energy, which is then right to 0.1 %


@dataclass(frozen=True)
class Tail:
    """An exponential decay, with a second slope from `knee_ns` on. Delays count from the first arrival at the
    middle of the area.

    The decay is the room's, and the same everywhere. Each place hears it from `onset_ns` after its own first
    arrival, and in full `rise_ns` later. A `cluster_share` of the energy may come earlier, in a short decay of its
    own from each place's first arrival. That is not fitted, but a model file may hold it.
    """

    decay_ns: float
    onset_ns: float = 0.0
    rise_ns: float = 0.0
    late_decay_ns: float | None = None
    knee_ns: float | None = None
    cluster_share: float | None = None
    cluster_decay_ns: float | None = None

    @classmethod
    def from_parameters(cls, parameters: Mapping[str, float]) -> Self:
        return cls(**{name: parameters[name] for name in cls.__dataclass_fields__ if name in parameters})

    def parameters(self) -> dict[str, float]:
        return {name: float(value) for name, value in asdict(self).items() if value is not None}

    def decay(self, delay_ns: Real) -> Real:
        """The power without the onset's ramp. It is 1 at the onset."""
        nepers = (delay_ns - self.onset_ns) / self.decay_ns
        if self.late_decay_ns and self.knee_ns is not None:
            late_ns = np.maximum(delay_ns - self.knee_ns, 0) - max(self.onset_ns - self.knee_ns, 0)
            nepers = nepers + late_ns * (1 / self.late_decay_ns - 1 / self.decay_ns)
        return np.asarray(np.exp(-np.maximum(nepers, -100.0)))  # long before the onset, the ramp is zero anyway

    def power(self, delay_ns: Real, front_ns: Real, step_ns: float = 0.0) -> Real:
        """(P, T) at places whose first arrivals are `front_ns` (P,), for delays (T,) or (P, T).

        For taps `step_ns` apart the ramp is at least that long, so that none switches on at once as a place moves.
        """
        since_ns, rise_ns = delay_ns - front_ns[:, None], max(self.rise_ns, step_ns)
        power = self.decay(delay_ns) * ramp(since_ns, self.onset_ns - (rise_ns - self.rise_ns) / 2, rise_ns)
        if self.cluster_decay_ns:
            cluster = np.exp(-np.maximum(since_ns, 0) / self.cluster_decay_ns) * ramp(since_ns, -step_ns / 2, step_ns)
            power += cluster * self._cluster_energy / self.cluster_decay_ns
        return power

    def profile(self) -> tuple[Real, Real]:
        """Even delays over the whole tail, and its power there at the middle of the area."""
        delay_ns = (np.arange(STEPS) + 0.5) * self.end_ns / STEPS
        return delay_ns, self.power(delay_ns, np.zeros(1))[0]

    def delay_at_ns(self, fall_db: float) -> float:
        """Where the decay has fallen this far since the onset."""
        nepers = fall_db * math.log(10) / 10
        if not self.late_decay_ns or self.knee_ns is None:
            return self.onset_ns + nepers * self.decay_ns
        early_ns = min(max(self.knee_ns - self.onset_ns, 0.0), nepers * self.decay_ns)
        return self.onset_ns + early_ns + (nepers - early_ns / self.decay_ns) * self.late_decay_ns

    @property
    def end_ns(self) -> float:
        cluster_end_ns = (self.cluster_decay_ns or 0.0) * KEPT_FALL_DB * math.log(10) / 10
        fallen_ns = self.delay_at_ns(KEPT_FALL_DB)
        return max(fallen_ns + min(self.rise_ns, fallen_ns - self.onset_ns), cluster_end_ns)

    def energy(self, front_ns: Real, after_ns: float = -math.inf) -> float:
        """The integral of `power` over delay, in nanoseconds, as a mean over these places."""
        late_cluster = math.exp(-max(after_ns, 0) / self.cluster_decay_ns) if self.cluster_decay_ns else 0.0
        return self._decay_energy(front_ns, after_ns) + late_cluster * self._cluster_energy

    def _decay_energy(self, front_ns: Real, after_ns: float = -math.inf) -> float:
        step_ns = (self.end_ns - self.onset_ns) / STEPS
        since_ns = self.onset_ns + (np.arange(STEPS) + 0.5) * step_ns
        delay_ns = front_ns[:, None] + since_ns
        power = self.decay(delay_ns) * ramp(since_ns, self.onset_ns, self.rise_ns) * (delay_ns > after_ns)
        return float(power.sum(axis=1).mean() * step_ns)

    @cached_property
    def _cluster_energy(self) -> float:
        fraction = self.cluster_share or 0.0
        return fraction / (1 - fraction) * self._decay_energy(np.zeros(1))


def ramp(since_front_ns: Real, onset_ns: float | Real, rise_ns: float | Real) -> Real:
    return np.asarray(np.clip((since_front_ns - onset_ns) / np.maximum(rise_ns, 1e-9), 0.0, 1.0))


# At each frequency. Every frequency has its own, and a tail mixes dozens of them, so these few act as many.
DIRECTIONS = 32
SEEDS = 1 << 62  # a field is known by its seed, drawn from so many


def white(rng: np.random.Generator, *shape: int) -> Complex:
    """Complex Gaussian values of unit power."""
    return np.asarray(rng.standard_normal((*shape, 2)).view(complex)[..., 0] * np.sqrt(0.5))


def field_at(rng: np.random.Generator, offset_m: Real, frequency_hz: Real) -> Complex:
    """One draw's spectrum (N, F), of unit power. A place's value does not depend on which others are asked for.

    `offset_m` holds x and y (N, 2); those of both antennas (N, 4); or x, y and z of both (N, 6). A wave leaves the
    second in a direction that is independent of its arrival.
    """
    amplitude = (white(rng, len(frequency_hz), DIRECTIONS, 1) / np.sqrt(DIRECTIONS)).astype(np.complex64)
    wavenumber = 2 * np.pi * frequency_hz / LIGHT_M_PER_S
    lattices = partial(_directions, rng, len(frequency_hz), with_height=offset_m.shape[1] == 6)
    directions = lattices()
    if offset_m.shape[1] > 2:
        paired = rng.permuted(np.tile(np.arange(DIRECTIONS), (len(frequency_hz), 1, 1)), axis=2)
        directions = np.hstack([directions, np.take_along_axis(lattices(), paired, axis=2)])
    wavevector = (wavenumber[:, None, None] * directions).astype(np.float32)
    spectrum = np.empty((len(offset_m), len(frequency_hz)), complex)
    rows_at_once = max(CHUNK_SAMPLES // amplitude.size, 1)
    for start in range(0, len(offset_m), rows_at_once):
        rows = slice(start, start + rows_at_once)
        phase = offset_m[rows].astype(np.float32) @ wavevector  # single precision holds 0.1 degrees at 100 m
        parts = amplitude.view(np.float32)
        cosines, sines = ((wave(phase) @ parts).view(np.complex64)[..., 0] for wave in (np.cos, np.sin))
        spectrum[rows] = (cosines + 1j * sines).T
    return spectrum


def _directions(rng: np.random.Generator, count: int, with_height: bool) -> Real:
    """(count, 2 or 3, DIRECTIONS): Fibonacci lattices on the upper half of the sphere, each shifted at random."""
    number = np.arange(DIRECTIONS)
    height = (number + rng.uniform(size=(count, 1))) / DIRECTIONS  # the lower half looks the same from above
    azimuth = 2 * np.pi * (number * (np.sqrt(5) - 1) / 2 + rng.uniform(size=(count, 1)))
    level = np.sqrt(1 - height**2)[:, None] * np.stack([np.cos(azimuth), np.sin(azimuth)], axis=1)
    return np.hstack([level, (height * rng.choice([-1, 1], height.shape))[:, None]]) if with_height else level
