"""Fitting one wave to the residual by Gauss-Newton steps: the maximisation step of SAGE.

The wave's length at position n is l_n(theta), with the Jacobian J. The residual X is read along the wavefront:

    a_n = sum_f w_f X_n(f) exp(j 2 pi f l_n / c),    b_n the same with a factor f,    g = sum_n s_n a_n,

where w are the band's weights and s the wave's amplitudes over their sum of squares. To maximise |g|^2, solve

    N step = -(2 pi / c) sum_n s_n J_n Im(b_n / g),    N = (2 pi / c)^2 (var(f) E[J J'] + mean(f)^2 cov(J)).

Paths that only part of the grid sees: behind an obstacle, or past the end of a reflector.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy import sparse

from analysis.array.search.aperture import NEAR_SOURCE_WAVELENGTHS, Aperture, Tile
from analysis.array.search.envelopes import Band, Envelopes
from analysis.array.search.waves import LIGHT_M_PER_S, Visibility, Wave
from analysis.core.sweeps import Complex, Index, Real

LARGEST_TURN = 0.8  # radians RMS in one step, which stays on the main lobe
SETTLED_TURN = 0.003  # radians RMS: a wave that moves less leaves under -50 dB of itself
SETTLED_DEVIATIONS = 0.1  # nor is a step worth taking that is this small beside the wave's own error
GROWTH = 1.6  # of the radius from one fit to the next: the curvature's error then grows less than threefold
NEAREST_WAVELENGTHS = 5 / 3  # the antennas themselves are about this large
MOST_CURVATURES = 100  # that are tried across a gap; bounds the time

SEEN_LEVEL = 0.5  # of the amplitude, which is what the edge of a shadow gets
EVEN_LEVEL = 0.7  # a wave that nowhere falls 3 dB under its best is seen by all
MOST_KNOTS = 12  # a shadow's edge is a Fresnel zone wide, so finer steps would follow only the tail
POSITIONS_PER_KNOT = 6
AXES_TRIED = 18  # 10 degrees apart
RIM_GAIN = 3.0  # a level beam collects this much more of the tail than the average beam
EVIDENCE = 40.0  # twelve free levels gain 6 times the tail's power in the beam by chance, and 25 once in a million


@dataclass(frozen=True, eq=False)
class Parameters:
    """A wave's free parameters on an aperture: c times the delay, the direction along each axis, and the curvature."""

    jacobian: Real  # (P, N): of the path's length at each position
    mean: Real  # (P,): of the Jacobian over the positions, weighted by the wave's power
    normal_matrix: Real  # (P, P): the squared phase that a step turns, after the gain has been fitted anew
    prior: Real  # (P,): the priors' precision

    @classmethod
    def of(cls, wave: Wave, offset_m: Real, amplitude: Real, axes: Real, band: Band) -> "Parameters":
        full = wave.gradients(offset_m)
        jacobian = full if len(axes) == 2 else np.vstack([full[0], axes @ full[1:3], full[3]])
        weighted = jacobian * (amplitude**2 / (amplitude @ amplitude))
        mean, moments = weighted.sum(axis=1), weighted @ jacobian.T
        normal_matrix = band.spread_hz**2 * moments + band.mean_hz**2 * (moments - mean[:, None] * mean)
        # Weak priors about 0 hold what the aperture cannot tell. Their standard deviations are 1 for a direction, and
        # a near source's curvature. A short delay means a nearer source still, which is not to be held back.
        periods = min(max(abs(wave.delay_s) * band.mean_hz, NEAREST_WAVELENGTHS), NEAR_SOURCE_WAVELENGTHS)
        loose_per_m = band.mean_hz / (periods * LIGHT_M_PER_S)
        prior = np.array([0, *[1.0] * len(axes), loose_per_m**-2])
        return cls(jacobian, mean, (2 * np.pi / LIGHT_M_PER_S) ** 2 * normal_matrix, prior)


def refined(
    residual: Envelopes, aperture: Aperture, wave: Wave, signal_to_tail: float, steps: int, rows: Index | None = None
) -> Wave:
    """The wave that takes most power from a residual which still holds it.

    `signal_to_tail` is its power over that of the tail in its beam, which sets the weight of the priors.
    """
    offset_m, axes = aperture.offset_m if rows is None else aperture.offset_m.take(rows, axis=0), aperture.axes
    for remaining in range(steps, -1, -1):
        delay_s, amplitude = wave.front(offset_m)
        value, weighted_hz = residual.read(delay_s, rows)
        matched = amplitude / max(float(amplitude @ amplitude), 1e-300)
        gain = complex(matched @ value)
        if not remaining or not gain:
            break
        free = Parameters.of(wave, offset_m, amplitude, axes, residual.band)
        now = np.array([wave.delay_s * LIGHT_M_PER_S, *axes @ wave.direction, wave.curvature_per_m])
        penalty = free.prior / (2 * signal_to_tail)
        gradient = -2 * np.pi / LIGHT_M_PER_S * (free.jacobian @ (matched * (weighted_hz / gain).imag)) - penalty * now
        step = _step(free.normal_matrix + np.diag(penalty), gradient, least_last=-wave.curvature_per_m)
        turn = math.sqrt(max(float(step @ free.normal_matrix @ step), 0.0))
        if turn < max(SETTLED_TURN, SETTLED_DEVIATIONS / math.sqrt(2 * signal_to_tail)):
            break
        length_m, *along, curvature = (now + step * min(1.0, LARGEST_TURN / turn)).tolist()
        ux, uy = (along @ axes).tolist()
        wave = Wave(length_m / LIGHT_M_PER_S, gain, (ux, uy), curvature, wave.visibility)
        if rows is not None and turn < LARGEST_TURN / 2:
            break  # a part of the aperture need only bring the wave onto the next part's main lobe
    return Wave(wave.delay_s, gain, wave.direction, wave.curvature_per_m, wave.visibility)


def _step(normal_matrix: Real, gradient: Real, least_last: float) -> Real:
    """Newton's step, held back where it would make the wavefront hollow."""
    step = np.linalg.solve(normal_matrix, gradient)
    if step[-1] >= least_last:
        return step
    return np.append(
        np.linalg.solve(normal_matrix[:-1, :-1], gradient[:-1] - normal_matrix[:-1, -1] * least_last), least_last
    )


def grown(residual: Envelopes, aperture: Aperture, tile: Tile, wave: Wave, signal_to_tail: float) -> Wave:
    """A plane wave at the tile's centre, fitted on ever wider parts of the aperture and described at its middle."""
    around = replace(aperture, offset_m=aperture.offset_m - tile.centre_m)
    distance_m = np.hypot(*around.offset_m.T)
    wave = refined(residual, around, wave, signal_to_tail, 2, tile.rows)
    fitted_m = max(float(distance_m[tile.rows].max()), aperture.wavelength_m)
    is_used = np.bincount(tile.rows, minlength=len(distance_m)) > 0
    while len(beyond_m := distance_m[distance_m > fitted_m]):
        radius_m = GROWTH * fitted_m
        if is_gap := beyond_m.min() > radius_m:
            radius_m = GROWTH * float(beyond_m.min())
        is_used[aperture.sample] |= distance_m[aperture.sample] <= radius_m
        rows = np.flatnonzero(is_used)
        if is_gap:
            wave = _best_bent(residual, around, wave, rows)
        if radius_m < distance_m.max():
            wave = refined(residual, around, wave, signal_to_tail, 2, rows)
        fitted_m = radius_m
    wave = refined(residual, aperture, wave.seen_from(-tile.centre_m), signal_to_tail, 2, aperture.sample)
    return refined(residual, aperture, wave, signal_to_tail, 1)


def _best_bent(residual: Envelopes, aperture: Aperture, wave: Wave, rows: Index) -> Wave:
    """Across a gap between the positions, the curvature is too vague for small steps, and every one is tried."""
    offset_m = aperture.offset_m[rows]
    step = aperture.wavelength_m / (4 * np.sum(offset_m**2, axis=1).max())  # an eighth of a period at the far end
    most = 2 * aperture.loose_curvature_per_m
    curvatures = np.linspace(0, most, min(math.ceil(most / step), MOST_CURVATURES) + 1)
    bent = (replace(wave, curvature_per_m=curvature) for curvature in curvatures.tolist())
    return max(bent, key=lambda trial: abs(residual.read(trial.front(offset_m)[0], rows)[0].sum()))


def with_visibility(residual: Envelopes, aperture: Aperture, wave: Wave, signal_to_tail: float) -> Wave:
    """The wave with the visibility that a residual, which still holds it, calls for: mostly none."""
    even = replace(wave, visibility=None)
    knots = min(MOST_KNOTS, len(aperture.offset_m) // POSITIONS_PER_KNOT)
    if knots < 2 or not wave.gain:
        return even
    delay_s, amplitude = even.front(aperture.offset_m)
    value = residual.read(delay_s)[0] / wave.gain
    if not (visibility := _fading(aperture, knots, value, amplitude, signal_to_tail)):
        return even
    if aperture.geometry == "plane":
        amplitude = amplitude * visibility.at(aperture.offset_m)
        visibility = replace(visibility, across=_fading(aperture, knots, value, amplitude, signal_to_tail))
    level = visibility.at(aperture.offset_m)
    full = float(np.median(level[level >= SEEN_LEVEL * level.max()]))
    levels = tuple(level / full for level in visibility.levels)
    return replace(wave, gain=wave.gain * full, visibility=replace(visibility, levels=levels))


def _fading(
    aperture: Aperture, knots: int, value: Complex, amplitude: Real, signal_to_tail: float
) -> Visibility | None:
    """The factor along one axis that best turns the amplitudes (N,) into the values (N,), if they clearly need one."""
    axes, along_m, strips = _strips(aperture, knots)
    in_phase = value.real
    even_power = (amplitude @ in_phase) ** 2 / (amplitude @ amplitude)
    # The power that the wave takes if it has a gain of its own in each strip.
    matched, norm = strips @ (amplitude * in_phase), strips @ amplitude**2
    stepped_power = (np.maximum(matched, 0) ** 2 / np.maximum(norm, 1e-300)).reshape(-1, knots).sum(axis=1)
    best = int(stepped_power.argmax())
    # An even wave leaves much of a partly seen one, which raises the tail's level. What the steps leave does not.
    left_power = max(float(np.sum(np.abs(value) ** 2) - stepped_power[best]), 1e-300)
    signal_to_tail = max(signal_to_tail, stepped_power[best] / left_power * aperture.patches / RIM_GAIN)
    if not stepped_power[best] or signal_to_tail * (1 - even_power / stepped_power[best]) < EVIDENCE:
        return None
    knots_m = np.linspace(along_m[best].min(), along_m[best].max(), knots)
    levels = _levels(along_m[best], knots_m, amplitude, in_phase)
    level = np.interp(along_m[best], knots_m, levels)
    if level.min() >= EVEN_LEVEL * level.max():
        return None
    x, y = axes[best].tolist()
    return Visibility((x, y), tuple(knots_m.tolist()), tuple(levels.tolist()))


@lru_cache(maxsize=1)
def _strips(aperture: Aperture, count: int) -> tuple[Real, Real, sparse.csr_array]:
    """The axes (A, 2) to try, each position's place along them (A, N), and who is in which strip (A x count, N)."""
    turns = np.arange(AXES_TRIED) * np.pi / AXES_TRIED
    axes = np.c_[np.cos(turns), np.sin(turns)] if aperture.geometry == "plane" else aperture.axes
    along_m = axes @ aperture.offset_m.T
    fraction = (along_m - along_m.min(axis=1, keepdims=True)) / np.ptp(along_m, axis=1, keepdims=True)
    axis, position = np.indices(fraction.shape).reshape(2, -1)
    strip = axis * count + np.minimum(fraction.ravel() * count, count - 1).astype(np.intp)
    return (
        axes,
        along_m,
        sparse.csr_array((np.ones(len(strip)), (strip, position)), (len(axes) * count, fraction.shape[1])),
    )


def _levels(along_m: Real, knots_m: Real, amplitude: Real, in_phase: Real) -> Real:
    """Least squares, with just enough smoothing to bridge knots that have no position near them."""
    hats = np.maximum(1 - np.abs(along_m[:, None] - knots_m) / (knots_m[1] - knots_m[0]), 0) * amplitude[:, None]
    steps = np.diff(np.eye(len(knots_m)), axis=0)
    smoothing = 0.1 * np.mean(amplitude**2) * steps.T @ steps
    return np.asarray(np.maximum(np.linalg.solve(hats.T @ hats + smoothing, hats.T @ in_phase), 0))
