"""Campaigns drawn from the prior, and seen through the measurement's own band, window and noise.

Time counts in delay cells here, so nothing depends on the physical scale: a `Process` has cells for nanoseconds.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft

from analysis.core.rows import Complex, Real
from analysis.models.saleh_valenzuela.process import Process, complex_taps, draw_rays
from analysis.models.saleh_valenzuela.summaries import SAMPLES_PER_CELL, site_features
from analysis.pdp.transform import noise_bandwidth, window_weights

LEAD_CELLS = 8  # before the first arrival: room for the front of its pulse
LOWEST_FLOOR_DB = -57.0  # of a profile, under the sweep's mean power. Quieter sweeps get noise added
DEPTH = 12.0  # 52 dB under the first ray, so what is not drawn lies under that floor
NOISE_STEP_DB = 3.0  # in which the median floor is stated. Each campaign's is drawn within a little more than that
FLOOR_ERROR_DB = 0.7  # how well the floor of one sweep is known
SHIFTS = 16  # fractions of a sample by which a site is delayed, as real rays do not lie on samples

# The prior is uniform in the logarithms. It holds the rates and decays of 802.15.3a, and of 802.15.4a CM1 to CM5.
CLUSTERS_PER_DECAY = (0.07, 10.0)  # Lambda Gamma
RAYS_PER_DECAY = (1.0, 80.0)  # lambda gamma
MOST_RAYS = 120.0  # the product of those two. Beyond it, the rays are a diffuse tail and slow to draw
DECAY_RATIO = (0.07, 2.5)  # gamma / Gamma
MEAN_DELAY = (0.6, 2.0)  # in the measurement's `unit`
K_FACTOR_DB = (-12.0, 15.0)  # a weaker direct path is one more ray
MEAN_CLUSTERS = (2.5, 15.0)  # where their number is limited
SINGLE_FRACTION = 0.1  # of the draws have one cluster: the rival model, a single exponential


@dataclass(frozen=True)
class Measurement:
    """What the simulation shares with the measurement. It is coarse, so that like campaigns share one simulation.

    Attributes
    ----------
    points
        The delay cells that are compared: all that the frequency step gives if the record `wraps`, and else fewer.
    unit
        About the mean excess delay, in cells.
    floor_db
        Each site's noise floor, under its mean power over frequency.
    """

    points: int
    wraps: bool
    window: str
    threshold_db: float
    unit: float
    floor_db: tuple[float, ...]

    @property
    def samples(self) -> int:
        return int(fft.next_fast_len(SAMPLES_PER_CELL * self.points))

    @property
    def cell(self) -> float:
        """In samples."""
        return self.samples / self.points

    def features(self, power: Real, floor: Real) -> Real:
        """Of profiles (S, M) in which the first arrival comes at about `LEAD_CELLS`."""
        return site_features(power[:, : self.samples], floor, self.unit * self.cell, self.threshold_db)


def profiles(spectra: Complex, window: str, samples: int) -> Real:
    """The power delay profiles (S, samples), in single precision."""
    weights = window_weights(window, spectra.shape[1]).astype(np.float32)
    h = fft.ifft(spectra.astype(np.complex64, copy=False) * weights, samples, norm="forward")
    return np.asarray(h.real**2 + h.imag**2 + np.float32(1e-30))


def noise_amplitude(floor: Real, window: str, points: int) -> Real:
    """The RMS noise (S, 1) in each frequency point that gives the profiles this floor (S,)."""
    return np.asarray(np.sqrt(floor * points / noise_bandwidth(window, points))[:, None], np.float32)


def draw_process(rng: np.random.Generator, unit: float) -> Process:
    """One draw of the prior. Its time scale follows from the mean excess delay,

        gamma + Gamma * Lambda Gamma / (1 + Lambda Gamma).

    Whatever the simulation lacks would pass for clusters, so it has each term of the IEEE models in some draws.
    """

    def log_uniform(low: float, high: float) -> float:
        return math.exp(rng.uniform(math.log(low), math.log(high)))

    def sometimes(probability: float, value: float, absent: float) -> float:
        return value if rng.uniform() < probability else absent

    clusters, rays = math.inf, math.inf
    while clusters * rays > MOST_RAYS:
        clusters, rays = log_uniform(*CLUSTERS_PER_DECAY), log_uniform(*RAYS_PER_DECAY)
    ratio, mean_delay = log_uniform(*DECAY_RATIO), unit * log_uniform(*MEAN_DELAY)
    cluster_decay = mean_delay / (ratio + clusters / (1 + clusters))
    mean_clusters = sometimes(0.15, log_uniform(*MEAN_CLUSTERS), math.inf)
    if rng.uniform() < SINGLE_FRACTION:  # with up to three rays in a cell, which fade like a diffuse tail
        mean_clusters, cluster_decay, rays = 0, mean_delay / ratio, log_uniform(3, max(3 * mean_delay, 10))
    is_nakagami = rng.uniform() < 0.5
    return Process(
        clusters / cluster_decay,
        rays / (ratio * cluster_decay),
        cluster_decay,
        ratio * cluster_decay,
        cluster_shadowing_db=rng.uniform(0, 5),
        ray_shadowing_db=0.0 if is_nakagami else rng.uniform(2, 5),
        nakagami_m=log_uniform(0.7, 3) if is_nakagami else math.inf,
        long_gap_fraction=sometimes(0.3, rng.uniform(0, 0.35), 0.0),
        soft_onset=sometimes(0.2, rng.uniform(0, 0.95), 0.0),
        mean_clusters=mean_clusters,
        k_factor_db=sometimes(0.5, rng.uniform(*K_FACTOR_DB), -math.inf),
        k_factor_std_db=rng.uniform(0, 2) ** 2,
        late_start=bool(rng.uniform() < 0.5),
        depth=DEPTH,
    )


class Simulator:
    """Measures campaigns of any process. Their noise is cut from one long draw, which saves a quarter of the time."""

    def __init__(self, measurement: Measurement, rng: np.random.Generator) -> None:
        self.measurement, self.rng = measurement, rng
        self._noise = rng.standard_normal(1 << 21, np.float32).view(np.complex64) * np.float32(math.sqrt(0.5))
        turns = np.outer(np.arange(SHIFTS) / SHIFTS, np.arange(measurement.points) / measurement.samples)
        self._shifts = np.exp(-2j * np.pi * turns).astype(np.complex64)

    def campaign(self, process: Process) -> Real:
        """The features (S, K) of its sites."""
        about, rng = self.measurement, self.rng
        sites, points, samples = len(about.floor_db), about.points, about.samples
        channel, delay, amplitude = draw_rays(process, rng, sites)
        sample = ((delay + (LEAD_CELLS + rng.uniform(size=sites))[channel]) * about.cell).astype(np.intp)
        phase = rng.random(len(sample), np.float32) * np.float32(2 * np.pi)
        seen = amplitude if about.wraps else amplitude * (sample < samples)
        spectra = fft.fft(complex_taps(channel, sample % samples, seen, phase, sites, samples))[:, :points]
        spectra *= self._shifts[rng.integers(SHIFTS, size=sites)]

        floor_db = np.array(about.floor_db) + NOISE_STEP_DB * rng.uniform(-2 / 3, 2 / 3) + rng.normal(size=sites)
        floor, estimated = 10 ** (np.array([floor_db, rng.normal(floor_db, FLOOR_ERROR_DB)], np.float32) / 10)
        start = rng.integers(len(self._noise) - spectra.size)
        noise = self._noise[start : start + spectra.size].reshape(spectra.shape)
        spectra += noise * noise_amplitude(floor, about.window, points)
        return about.features(profiles(spectra, about.window, samples), estimated)
