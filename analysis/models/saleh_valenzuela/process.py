"""The Saleh-Valenzuela process. Clusters arrive at the rate Lambda, and the rays within each at the rate lambda.

Both start with an arrival at zero. A ray that comes tau after its cluster at T has the mean power

    exp(-T / Gamma - tau / gamma).

The further terms are those that the IEEE 802.15.3a and 802.15.4a models add, and a direct path. Times are in ns.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import fft

from analysis.core.rows import Complex, Index, Real

DECAYS = 10  # clusters and rays are drawn for so many of their decay times, as in the IEEE models
LONG_GAP = 18.0  # over a short one. The two ray rates of 802.15.4a CM1 to CM5 differ by factors of 10 to 19


@dataclass(frozen=True)
class Process:
    """The four parameters, and terms that are absent by default.

    Attributes
    ----------
    cluster_shadowing_db, ray_shadowing_db, nakagami_m
        The deviations of log-normal factors for each cluster and each ray, and the rays' Nakagami fading.
    long_gap_fraction
        The fraction of the time that lies in long gaps between rays. `ray_rate_per_ns` stays the mean rate.
    soft_onset
        chi of 802.15.4a: the first cluster's power has the factor 1 - chi exp(-tau / gamma).
    mean_clusters
        The mean of a Poisson number of clusters, of which there is at least one.
    k_factor_db, k_factor_std_db
        A direct path at zero delay, over the energy of all the rays. It is normal in dB across sites.
    late_start
        The first cluster comes after a gap like the others, which shortens the time left for them.
    depth
        Rays whose mean power is under exp(-depth) are not drawn.
    """

    cluster_rate_per_ns: float
    ray_rate_per_ns: float
    cluster_decay_ns: float
    ray_decay_ns: float
    cluster_shadowing_db: float = 0.0
    ray_shadowing_db: float = 0.0
    nakagami_m: float = math.inf
    long_gap_fraction: float = 0.0
    soft_onset: float = 0.0
    mean_clusters: float = math.inf
    k_factor_db: float = -math.inf
    k_factor_std_db: float = 0.0
    late_start: bool = False
    depth: float = math.inf


class Rays(NamedTuple):
    """A value for each ray. Delays count from the first cluster, and each channel has unit energy."""

    channel: Index
    delay_ns: Real
    amplitude: Real


def draw_rays(process: Process, rng: np.random.Generator, count: int) -> Rays:
    """Of `count` independent channels."""
    owner, cluster_ns = _clusters(process, rng, count)
    decays_left = np.minimum(process.depth - cluster_ns / process.cluster_decay_ns, DECAYS)
    cluster, ray_ns = _rays(process, rng, decays_left * process.ray_decay_ns)
    channel, from_ns = owner[cluster], cluster_ns[cluster]
    shadowing_db = rng.normal(0, process.cluster_shadowing_db, len(owner))[cluster]
    if process.ray_shadowing_db:
        shadowing_db += rng.normal(0, process.ray_shadowing_db, len(cluster))
    decay = from_ns / process.cluster_decay_ns + ray_ns / process.ray_decay_ns
    power = np.exp(shadowing_db * (math.log(10) / 10) - decay)
    if process.soft_onset:
        is_first = from_ns == 0
        power[is_first] *= soft_onset(ray_ns[is_first], process.soft_onset, process.ray_decay_ns, process.ray_decay_ns)
    if process.nakagami_m < math.inf:
        power *= rng.standard_gamma(process.nakagami_m, len(power)) / process.nakagami_m
    rays = Rays(channel, from_ns + ray_ns, np.sqrt(power / np.bincount(channel, power)[channel]))
    if process.k_factor_db == -math.inf:
        return rays
    k = 10 ** (rng.normal(process.k_factor_db, process.k_factor_std_db, count) / 10)
    direct = Rays(np.arange(count), np.zeros(count), np.sqrt(k / (k + 1)))
    rest = rays._replace(amplitude=rays.amplitude / np.sqrt(k + 1)[channel])
    return Rays(*map(np.concatenate, zip(direct, rest, strict=True)))  # type: ignore[arg-type]


def _clusters(process: Process, rng: np.random.Generator, count: int) -> tuple[Index, Real]:
    if process.mean_clusters < math.inf:
        return counted_clusters(process.mean_clusters, process.cluster_rate_per_ns, rng, count)[:2]
    gap_ns = 1 / process.cluster_rate_per_ns
    first_ns = rng.exponential(gap_ns, count) if process.late_start else np.zeros(count)
    return arrivals(DECAYS * process.cluster_decay_ns - first_ns, gap_ns, lambda size: rng.exponential(gap_ns, size))


def _rays(process: Process, rng: np.random.Generator, limit_ns: Real) -> tuple[Index, Real]:
    """With the fraction g of the time in gaps that are R times longer, there are g / R of those to 1 - g short ones."""
    gap_ns, fraction = 1 / process.ray_rate_per_ns, process.long_gap_fraction
    if not fraction:
        return arrivals(limit_ns, gap_ns, lambda size: rng.exponential(gap_ns, size))
    short = 1 - fraction + fraction / LONG_GAP
    rate = process.ray_rate_per_ns / short
    return mixed_arrivals(limit_ns, rate / LONG_GAP, rate, fraction / LONG_GAP / short, rng)


def arrivals(limit: Real, mean_gap: float, gaps: Callable[[tuple[int, int]], Real]) -> tuple[Index, Real]:
    """For each limit, an arrival at 0 and then `gaps` until the limit. Returns (owner, time)."""
    block = int(np.median(limit).clip(0) / mean_gap * 0.6) + 4
    running, reached = np.arange(len(limit)), np.zeros(len(limit))
    owners, times = [running], [reached]
    while len(running):
        time = reached[:, None] + np.cumsum(gaps((len(running), block)), axis=1)
        inside = time < limit[running, None]
        owners.append(np.repeat(running, inside.sum(axis=1)))
        times.append(time[inside])
        running, reached = running[inside[:, -1]], time[inside[:, -1], -1]
    return np.concatenate(owners), np.concatenate(times)


def mixed_arrivals(
    limit: Real, first_rate: float, second_rate: float, of_first: float, rng: np.random.Generator
) -> tuple[Index, Real]:
    """The same where each gap has the first rate with the probability `of_first`, and else the second."""
    return arrivals(
        limit,
        of_first / first_rate + (1 - of_first) / second_rate,
        lambda size: rng.exponential(size=size) / np.where(rng.uniform(size=size) < of_first, first_rate, second_rate),
    )


def counted(counts: Index) -> tuple[Index, Index]:
    """For each count, 0 .. count - 1. Returns (owner, number)."""
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]


def counted_clusters(mean: float, rate: float, rng: np.random.Generator, count: int) -> tuple[Index, Real, Real]:
    """A Poisson number of clusters, and at least one. Returns (owner, time after the first, the gap before that)."""
    owner, number = counted(np.maximum(rng.poisson(mean, count), 1))
    gaps = rng.exponential(1 / rate, len(owner))
    return owner, np.cumsum(gaps) - np.cumsum(gaps)[number == 0][owner], gaps[number == 0][owner]


def soft_onset(ray_ns: Real, chi: float, rise_ns: float, decay_ns: float) -> Real:
    """1 - chi exp(-tau / rise), scaled to keep the cluster's energy."""
    return np.asarray((1 - chi * np.exp(-ray_ns / rise_ns)) * (decay_ns + rise_ns) / (decay_ns + rise_ns * (1 - chi)))


def binned(channel: Index, sample: Index, amplitude: Real, count: int, samples: int) -> Real:
    return np.asarray(np.bincount(channel * samples + sample, amplitude, count * samples), float).reshape(count, -1)


def complex_taps(channel: Index, sample: Index, amplitude: Real, phase: Real, count: int, samples: int) -> Complex:
    """The rays' sum (count, samples) in each tap."""
    taps = np.empty((count, samples), np.result_type(phase, np.complex64))
    taps.real, taps.imag = (binned(channel, sample, amplitude * f(phase), count, samples) for f in (np.cos, np.sin))
    return taps


def with_frequency_decay(h: Complex, kappa: float, step_s: float, band_hz: tuple[float, float]) -> Complex:
    """Amplitude as f^-kappa and unit energy, by the minimum-phase filter, so that nothing precedes the first ray."""
    padded = fft.next_fast_len(h.shape[1] + 1024)
    carrier_hz = sum(band_hz) / 2
    cepstrum = fft.ifft(-kappa * np.log(np.clip(carrier_hz + fft.fftfreq(padded, step_s), *band_hz) / carrier_hz))
    cepstrum[1 : padded // 2] *= 2
    cepstrum[padded // 2 :] = 0
    h = fft.ifft(fft.fft(h, padded) * np.exp(fft.fft(cepstrum)))[:, : h.shape[1]]
    return np.asarray(h / np.linalg.norm(h, axis=1, keepdims=True))
