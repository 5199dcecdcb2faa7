"""The mean channel as a tapped delay line: the form in which link simulators take a custom profile."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from analysis.channel.estimate import pdp_of
from analysis.channel.taps import tap_delays_s
from analysis.core.errors import AnalysisError
from analysis.core.rows import Complex, Index, Real
from analysis.core.sweeps import Sweeps
from analysis.diagnostics.catalogue import profile as catalogue
from analysis.pdp.decay import FRONT_FRACTION
from analysis.pdp.k_factor import k_factor_db
from analysis.pdp.noise import cfar_factor
from analysis.pdp.transform import as_taps
from analysis.scan.pointings import refuse_scan
from analysis.statistics.jackknife import FEWEST_SWEEPS
from analysis.statistics.spatial import DELAYS, spatial_correlation

KEPT_FRACTION = 0.999  # the weakest taps are many, and cost a simulator as much as the strongest
NOTICED_LOSS = 0.02  # 0.1 dB of the path gain
HANN_GAIN = 3 / 8  # the window's mean square
LEAKED = 0.03  # the window leaves less of a lone path's sidelobes from the third on, and all of a tail
RICE_SIGMAS = 3.0  # about one Rayleigh tap in a thousand then gets a K by chance


@dataclass(frozen=True, eq=False)
class DelayLine:
    """A value (T,) for each tap. `k_factor_db` is -inf for Rayleigh fading, and NaN from too few sweeps."""

    delay_s: Real
    power_db: Real
    k_factor_db: Real
    warnings: tuple[str, ...]


def measured_delay_line(sweeps: Sweeps) -> DelayLine:
    """The taps' mean powers, which add up to the path gain, and their fading from position to position."""
    refuse_scan(sweeps, "a tapped delay line")
    pdp = pdp_of(sweeps)
    pdp.require_paths()
    blocks = ((rows, s21) for rows, s21, _ in pdp.aligned_chunks(pdp.alignment_s))
    line = _delay_line(sweeps, blocks, pdp.tap_noise[np.isfinite(pdp.alignment_s)].mean(), pdp.open_fraction)
    return replace(line, warnings=(*pdp.warnings(), *line.warnings))


def generated_delay_line(sweeps: Sweeps) -> DelayLine:
    """The same for a model's channels, which have no noise and start at zero delay."""
    return _delay_line(sweeps, sweeps.chunks(), noise=0.0, open_fraction=1.0)


def _delay_line(
    sweeps: Sweeps, blocks: Iterable[tuple[slice | Index, Complex]], noise: float, open_fraction: float
) -> DelayLine:
    delay_s = tap_delays_s(sweeps)
    early = np.full((len(sweeps), min(len(delay_s), DELAYS)), np.nan)
    sums = np.zeros((3, len(delay_s)))
    for rows, s21 in blocks:
        taps = as_taps(s21)
        hann = taps / 2 - (np.roll(taps, 1, axis=1) + np.roll(taps, -1, axis=1)) / 4
        power = np.abs(taps) ** 2
        sums += power.sum(axis=0), (power**2).sum(axis=0), np.sum(np.abs(hann) ** 2, axis=0) / HANN_GAIN
        early[rows] = power[:, :DELAYS]
    found = np.isfinite(early[:, 0])
    count = int(found.sum())
    mean, mean_square, windowed = sums / count
    independent = spatial_correlation(early[found], sweeps.coordinates_m[found], 2 * noise).effective_positions

    warnings = []
    level = noise * cfar_factor(len(mean), count)
    power, windowed = (np.where(values > level, values - noise, 0.0) for values in (mean, windowed))
    power = _with_front_in_first_tap(_without_sidelobes(power, windowed))
    kept = np.flatnonzero((power >= _weakest_kept(power)) & (power > 0))
    if (lost := 1 - power[kept].sum() / (mean.sum() - noise * len(mean) * open_fraction)) > NOTICED_LOSS:
        warnings.append(catalogue.TAPS_IN_NOISE(lost=lost))
    if count < FEWEST_SWEEPS:
        warnings.append(catalogue.TAPS_WITHOUT_K(count=FEWEST_SWEEPS))
        k_db = np.full(len(kept), np.nan)
    else:
        k_db = _rice_db((mean_square[kept] / mean[kept] ** 2 - 1) * count / (count - 1), independent)
    return DelayLine(delay_s[kept], 10 * np.log10(power[kept]), k_db, tuple(warnings))


def _without_sidelobes(power: Real, windowed: Real) -> Real:
    """A path between two taps leaks into all, which would pass for a long tail. That goes back to its likely source."""
    own = np.where(windowed > LEAKED * power, power, 0.0)
    if not own.any():
        raise AnalysisError("no tap exceeds the detection threshold")
    apart = np.minimum(np.arange(len(power)), np.arange(len(power), 0, -1))
    sidelobes = fft.rfft(1.0 / np.maximum(apart, 1) ** 2)

    def spread(values: Real) -> Real:
        return np.asarray(fft.irfft(fft.rfft(values) * sidelobes, len(values)))

    return own * (1 + spread((power - own) / spread(own)))


def _with_front_in_first_tap(power: Real) -> Real:
    """The front of the first pulse comes round at the end of the delay range, and would pass for a late echo."""
    end = len(power) - math.ceil(FRONT_FRACTION * len(power))
    return np.concatenate([[power[0] + power[end:].sum()], power[1:end]])


def _weakest_kept(power: Real) -> float:
    falling = np.sort(power)[::-1]
    return float(falling[np.argmax(np.cumsum(falling) >= KEPT_FRACTION * falling.sum())])


def _rice_db(fading: Real, independent: float) -> Real:
    """For n Rayleigh draws, ln(var / mean^2) scatters about zero by 2 / sqrt(n). Only what is clear of that is Rice."""
    steady = fading < math.exp(-RICE_SIGMAS * 2 / math.sqrt(independent))
    return np.where(steady, k_factor_db(fading), -np.inf)
