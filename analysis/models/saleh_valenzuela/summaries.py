"""The summary statistics of a campaign: about a hundred features of each site's PDP, and their mean and deviation.

Nothing here finds or counts clusters. A feature need not be unbiased or even meaningful by itself, as measured and
simulated profiles pass through the same code. Delays count in `unit`, which is near the campaign's mean excess delay.
"""

import numpy as np

from analysis.core.rows import Real
from analysis.pdp.noise import cfar_factor

SAMPLES_PER_CELL = 2  # a power has twice the band of its response
BLOCKS_PER_UNIT = 16
ENERGY_QUANTILES = (0.1, 0.25, 0.5, 0.75, 0.9, 0.97, 0.99)
BIN_EDGES = (0, 0.125, 0.25, 0.5, 0.75, 1, 1.5, 2, 3, 4, 5.5, 7, 9, 12, 16)  # in units
LEVELS = (1.0, 2.5, 4.0, 6.0, 8.0, 10.0)  # in natural logarithms of power under the site's energy per unit: 4 to 43 dB
STEPS = (0.0, 0.8, 1.8, 3.5)  # likewise: rises and falls of over 0, 3.5, 8 and 15 dB


def site_features(power: Real, noise: Real, unit: float, threshold_db: float) -> Real:
    """The features (S, K) of profiles (S, M) that start a little before their first arrivals.

    `noise` (S,) is each one's floor, and `unit` is in samples.
    """
    detection = noise[:, None] * np.float32(cfar_factor(power.shape[1], 1))
    onset = np.maximum(power.max(axis=1, keepdims=True) * np.float32(10 ** (-threshold_db / 10)), detection)
    size = max(round(unit / BLOCKS_PER_UNIT), SAMPLES_PER_CELL)
    blocks = power.shape[1] // size // BLOCKS_PER_UNIT * BLOCKS_PER_UNIT
    first = (power > onset).argmax(axis=1)
    p = np.array([np.concatenate([row[at:], row[:at]])[: blocks * size] for row, at in zip(power, first, strict=True)])
    energy = np.maximum(np.sum(p, axis=1) - p.shape[1] * noise, detection[:, 0])[:, None]
    p *= unit / energy  # so the mean power over the first unit is a little under 1
    floor = noise[:, None] * unit / energy
    is_peak = np.zeros(p.shape, np.float32)
    is_peak[:, 1:-1] = (p[:, 1:-1] > p[:, :-2]) & (p[:, 1:-1] >= p[:, 2:]) & (p[:, 1:-1] > 5 * floor)
    weights = np.full(size, 1 / size, np.float32)
    mean, square, log, peaks = (
        (x.reshape(-1, size) @ weights).reshape(len(p), -1) for x in (p, p * p, np.log(p), is_peak)
    )
    features = [
        *_of_first_path(p, unit),
        *_of_decay(mean, floor, unit / size),
        *_of_sparsity(mean, square, log, peaks, floor),
        *_of_steps(mean, log, floor),
    ]
    return np.column_stack(features)


def _of_first_path(p: Real, unit: float) -> list[Real]:
    """The energy of the first pulse, and of the strongest: a direct path shows here."""
    pulse = 3 * SAMPLES_PER_CELL
    first, second = p[:, :pulse].sum(axis=1) / unit, p[:, pulse : 3 * pulse].sum(axis=1) / unit
    strongest = p.max(axis=1) / unit
    return [first, np.log(first), np.log(np.maximum(1 - first, 0.01)), np.log(second), np.log(strongest)]


def _of_decay(mean: Real, floor: Real, unit: float) -> list[Real]:
    """Temporal moments, the delays of energy quantiles, and the power in widening bins. Both decays show here."""
    signal, delay = np.where(mean > 4 * floor, mean, 0) + 1e-9, np.arange(0.5, mean.shape[1], dtype=np.float32)
    total = np.cumsum(signal, axis=1)
    moments = np.log(signal @ delay[:, None] ** np.array([1, 2, 3], np.float32) / total[:, -1:])
    quantiles = [np.log(0.5 + (total < fraction * total[:, -1:]).sum(axis=1)) for fraction in ENERGY_QUANTILES]
    edges = np.unique(np.round(np.multiply(BIN_EDGES, unit)).astype(int))
    edges = edges[edges < mean.shape[1]]
    bins = np.log(np.add.reduceat(mean, edges, axis=1) / np.diff(edges, append=mean.shape[1]))
    return [moments, *quantiles, bins]


def _coarser(blocks: Real) -> Real:
    return (blocks[:, ::2] + blocks[:, 1::2]) / 2


def _of_sparsity(mean: Real, square: Real, log: Real, peaks: Real, floor: Real) -> list[Real]:
    """In each range of levels: how long the profile stays there, how late, and how far it is from Rayleigh fading.

    Dense rays have mean(p^2) / mean(p)^2 = 2, and ln mean(p) - mean(ln p) = 0.58. The ray rate shows here.
    """
    for _ in range(2):
        mean, square, log, peaks = map(_coarser, (mean, square, log, peaks))
    level, delay = np.log(mean), np.broadcast_to(np.arange(mean.shape[1], dtype=np.float32), mean.shape)
    values = np.stack([np.ones_like(mean), np.log(square) - 2 * level, level - log, peaks, np.log1p(delay)], axis=2)
    above = np.stack([(level > -depth) & (mean > 3 * floor) for depth in LEVELS], axis=1)
    sums = above.astype(np.float32) @ values
    within = np.diff(sums, axis=1, prepend=0)
    last = np.log(1 + (above * delay[:, None]).max(axis=2))
    means = (within[..., 1:] + values[:, :1, 1:] * 0.1) / (within[..., :1] + 0.1)
    return [np.log1p(sums[..., 0]), last, means.reshape(len(mean), -1)]


def _of_steps(mean: Real, log: Real, floor: Real) -> list[Real]:
    """Rises and falls of the level between blocks of several lengths. A cluster's start is a rise, and lasts."""
    features = []
    for _ in range(4):
        mean, log = _coarser(mean), _coarser(log)
        duration = 1 + (mean > 3 * floor).sum(axis=1)
        for level in (np.log(mean + 2 * floor), np.log(np.exp(log) + floor)):
            step = np.diff(level, axis=1)
            features += [np.sqrt(np.maximum(step - least, 0).sum(axis=1) / duration) for least in STEPS]
            features += [np.sqrt(np.maximum(-step - least, 0).sum(axis=1) / duration) for least in STEPS[:3:2]]
            features.append(np.sqrt((level - np.minimum.accumulate(level, axis=1)).sum(axis=1) / duration))
    return features


def campaign_summary(features: Real) -> Real:
    """The mean and the deviation (2 K,) of the sites' features (S, K)."""
    return np.concatenate([features.mean(axis=0), features.std(axis=0)])
