"""The Rice factor K, in two definitions: steady over fading power, and the first path over all the rest.

The first is by the method of moments over frequency. The power law across the band, the noise, and frequencies that
hold no data are not fading, and are taken out first. So is the pass band of the antennas, where it makes most of the
variance. A close echo looks the same, so a diagnostic gives both values.
"""

import math

import numpy as np
from numpy.polynomial import Legendre
from numpy.typing import ArrayLike
from scipy import fft

from analysis.core.rows import Real
from analysis.pdp.estimate import PdpEstimate
from analysis.pdp.noise import signal_fraction

LEAST_VARIANCE = 1e-30  # rounding error; it keeps the K of a lone path finite
SHAPE_DEGREE = 6  # two ripples across the band: echoes that make slower ones are within the first path's main lobe
POINTS_PER_DEGREE = 8  # or the shape of a short sweep would follow its fading
NOISE_KNOWN_TO = 0.1  # of itself, so taking it out can raise K by 10 dB at most
FITTED_TERMS = 2  # the level and the power law
SLOW_COSINES = 16  # they give a variance to a third, and need about as many fades
FEWEST_TO_COMPARE = 4  # sweeps
HIGHEST_K = 1e4  # 40 dB: beyond this, the rest is the window's own sidelobes


def pass_band(pdp: PdpEstimate) -> Real:
    """The smooth shape (F,) that the mean power over frequency has beyond its power law; 0 where there are no data."""
    frequency_hz, shape = pdp.sweeps.frequency_hz, np.zeros(pdp.axis.points)
    used = pdp.frame.measured & (frequency_hz > 0)
    rest = np.log(np.maximum(pdp.mean_spectrum[used], 1e-300))
    rest += 2 * pdp.frequency_exponent * np.log(frequency_hz[used])
    smooth = Legendre.fit(frequency_hz[used], rest - rest.mean(), min(SHAPE_DEGREE, used.sum() // POINTS_PER_DEGREE))
    shape[used] = np.exp(smooth(frequency_hz[used]))
    return shape


def fading(power: Real, shape: Real, noise: Real) -> Real:
    """v = var(S) / mean(S)^2 (N,) of the signal powers S, relative to their smooth `shape` (N, F).

    `power` (N, F) is P = |H|^2, with the mean `noise` (N,) in each point. For Gaussian noise n, E P = S + n and
    E P^2 = S^2 + 4 S n + 2 n^2. Points that are mostly noise count less.
    """
    power = power / shape
    level = power.mean(axis=1, keepdims=True)
    power, noise = power / level, noise[:, None] / (shape * level)
    signal = np.maximum(1 - noise, NOISE_KNOWN_TO)
    squared = signal * signal
    weight = np.einsum("nf,nf->n", squared, squared)
    first = np.einsum("nf,nf,nf->n", power - noise, signal, squared) / weight
    second = np.einsum("nf,nf->n", power * (power - 4 * noise) + 2 * noise**2, squared) / weight
    return np.asarray(np.maximum(second / first**2 - 1, NOISE_KNOWN_TO * power.var(axis=1)))


def fading_errors(power: Real, noise: Real, fading: float) -> tuple[float, float]:
    """The standard error and the bias of one sweep's v, from some sweeps' powers P (N, F) over their smooth shape.

    With x = P / mean(S), v is the mean over frequency of u = x^2 - 4 n x - 2 (1 + v) x, plus a constant. The variance
    of such a mean is the spectral density of u at zero, over F; the slowest cosines of u give that density. Each
    sweep's own level and slope take two such cosines out of x, and v reads low by their power.
    """
    signal = np.maximum(power.mean(axis=1) - noise, NOISE_KNOWN_TO * noise)[:, None]
    x, points = power / signal, power.shape[1]
    series = np.array([x * (x - 4 * noise[:, None] / signal - 2 * (1 + fading)), x])
    cosines = fft.dct(series, norm="ortho")[:, :, FITTED_TERMS : FITTED_TERMS + SLOW_COSINES]
    # What all sweeps share is the antennas' pass band, and no chance.
    of_u, of_x = cosines.var(axis=1, ddof=1) if len(power) >= FEWEST_TO_COMPARE else np.mean(cosines**2, axis=1)
    return math.sqrt(of_u.mean() / points), FITTED_TERMS * float(of_x[: SLOW_COSINES // 4].mean()) / points


def k_factor_db(fading: ArrayLike) -> Real:
    """K from v = var(P) / mean(P)^2: s / (1 - s), with s = sqrt(1 - v). NaN where v >= 1, as in Rayleigh fading."""
    variance = np.maximum(fading, LEAST_VARIANCE)
    steady = np.sqrt(np.where(variance < 1, 1 - variance, np.nan))
    return np.asarray(10 * np.log10(steady * (1 + steady) / variance))  # 1 - s = v / (1 + s), without cancellation


def first_path_k_factor_db(pdp: PdpEstimate) -> float:
    """K = E_1 / (E - E_1), as in 3GPP TR 38.901: the first path's energy over the rest of the mean profile's."""
    total = _signal_energy(pdp)
    if not total > 0:
        return math.nan
    first = max(_first_path_energy(pdp), total / HIGHEST_K)
    return 10 * math.log10(first / max(total - first, first / HIGHEST_K))


def _signal_energy(pdp: PdpEstimate) -> float:
    """E: the sum of the mean profile, without its noise."""
    mean = pdp.aligned
    in_gate = mean.power[None, mean.power > 0]
    if not pdp.floor_is_noise:
        return float(in_gate.sum())
    points = round(in_gate.size / pdp.axis.cell)
    return float(in_gate.sum() * signal_fraction(in_gate, np.array([mean.floor]), points, mean.looks)[0])


def _first_path_energy(pdp: PdpEstimate) -> float:
    """E_1 = (sum over one pulse width w to each side of the first arrival) - 2 w noise - w tail.

    The tail lies under the later half of the pulse, and is taken to be as high as just after it. A path weaker than
    one delay cell of the tail cannot be told from it.
    """
    width, noise = pdp.axis.pulse, pdp.mean_noise
    power = np.roll(pdp.aligned.from_zero, width)
    tail = max(float(np.median(power[2 * width : 4 * width])) - noise, 0.0)
    return max(float(power[: 2 * width + 1].sum()) - 2 * width * noise - width * tail, pdp.axis.cell * tail)
