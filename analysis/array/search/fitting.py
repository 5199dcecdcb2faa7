"""Fitting one wave to the residual by Gauss-Newton steps: the maximisation step of SAGE.

The wave's length at position n is l_n(theta), with the Jacobian J. The residual X is read along the wavefront:

    a_n = sum_f w_f X_n(f) exp(j 2 pi f l_n / c),    b_n the same with a factor f,    g = sum_n s_n a_n,

where w are the band's weights and s the wave's amplitudes over their sum of squares. To maximise |g|^2, solve

    N step = -(2 pi / c) sum_n s_n J_n Im(b_n / g),    N = (2 pi / c)^2 (var(f) E[J J'] + mean(f)^2 cov(J)).

With several polarisations, each link has a gain of its own, and s holds their ratios.

A wave that only part of the grid sees, behind an obstacle or past the end of a reflector, also gets a visibility.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy import sparse

from analysis.array.search.aperture import ENOUGH_ROWS, NEAR_SOURCE_WAVELENGTHS, TILE_WAVELENGTHS, Aperture, Tile, drawn
from analysis.array.search.envelopes import Band, Envelopes
from analysis.array.search.waves import FLAT, LIGHT_M_PER_S, Visibility, Wave, matched_to
from analysis.core.rows import Complex, Index, Real

ALL = slice(None)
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
    """A wave's free parameters on an aperture: c times the delay, and a step along each row of its `basis`."""

    jacobian: Real  # (P, N): of the path's length at each position
    mean: Real  # (P,): of the Jacobian over the positions, weighted by the wave's power
    normal_matrix: Real  # (P, P): the squared phase that a step turns, after the gain has been fitted anew
    prior: Real  # (P,): the priors' precision

    @classmethod
    def of(
        cls, wave: Wave, aperture: Aperture, amplitude: Real | Complex, band: Band, rows: Index | slice = ALL
    ) -> "Parameters":
        jacobian = wave.gradients(aperture.pairs_m[rows])
        if len(aperture.basis) < len(jacobian) - 1:
            jacobian = np.vstack([jacobian[0], aperture.basis @ jacobian[1:]])
        power = np.abs(amplitude) ** 2
        weighted = jacobian * (power / power.sum())
        mean, moments = weighted.sum(axis=1), weighted @ jacobian.T
        normal_matrix = band.spread_hz**2 * moments + band.mean_hz**2 * (moments - mean[:, None] * mean)
        # Weak priors about 0 hold what the aperture cannot tell. Their standard deviations are 1 for a direction, and
        # a near source's curvature. A short delay means a nearer source still, which is not to be held back.
        periods = min(max(abs(wave.delay_s) * band.mean_hz, NEAREST_WAVELENGTHS), NEAR_SOURCE_WAVELENGTHS)
        loose_per_m = band.mean_hz / (periods * LIGHT_M_PER_S)
        prior = np.append(0, np.where(aperture.is_direction, 1.0, loose_per_m**-2))
        return cls(jacobian, mean, (2 * np.pi / LIGHT_M_PER_S) ** 2 * normal_matrix, prior)


def refined(
    residual: Envelopes, aperture: Aperture, wave: Wave, signal_to_tail: float, steps: int, rows: Index | None = None
) -> Wave:
    """The wave that takes most power from a residual which still holds it.

    `signal_to_tail` is its power over that of the tail in its beam, which sets the weight of the priors.
    """
    some, basis = ALL if rows is None else rows, aperture.basis
    curvatures = np.flatnonzero(basis[:, 2:6:3].any(axis=1)) + 1
    for remaining in range(steps, -1, -1):
        delay_s, unpolarised = wave.front(aperture.pairs_m[some])
        value, weighted_hz = residual.read(delay_s, rows)
        gain, link_gains, amplitude = _gains(aperture, some, unpolarised, value)
        if not remaining or not gain:
            break
        free = Parameters.of(wave, aperture, amplitude, residual.band, some)
        now = np.append(wave.delay_s * LIGHT_M_PER_S, basis @ wave.shape)
        penalty = free.prior / (2 * signal_to_tail)
        pull = (matched_to(amplitude) * weighted_hz / gain).imag
        gradient = -2 * np.pi / LIGHT_M_PER_S * (free.jacobian @ pull) - penalty * now
        step = _step(free.normal_matrix + np.diag(penalty), gradient, curvatures, -now)
        turn = math.sqrt(max(float(step @ free.normal_matrix @ step), 0.0))
        if turn < max(SETTLED_TURN, SETTLED_DEVIATIONS / math.sqrt(2 * signal_to_tail)):
            break
        then = now + step * min(1.0, LARGEST_TURN / turn)
        wave = wave.with_shape(float(then[0]) / LIGHT_M_PER_S, (then[1:] @ basis).tolist())
        if rows is not None and turn < LARGEST_TURN / 2:
            break  # a part of the aperture need only bring the wave onto the next part's main lobe
    return replace(wave, gain=gain, link_gains=link_gains, taps=FLAT)


def _gains(
    aperture: Aperture, rows: Index | slice, amplitude: Real, value: Complex
) -> tuple[complex, tuple[complex, ...], Real | Complex]:
    """By least squares: the gain, the factor on it for each link, and the amplitudes with those factors."""
    if aperture.link is None:
        return complex(matched_to(amplitude) @ value), (), amplitude
    in_link = (aperture.link[rows] == np.arange(aperture.link_count)[:, None]) * amplitude
    norms = np.maximum(in_link @ amplitude, 1e-300)
    gains = in_link @ value / norms
    gain = math.sqrt(norms @ np.abs(gains) ** 2 / norms.sum())
    factors = gains / gain if gain else np.ones(len(gains), complex)
    return complex(gain), tuple(factors.tolist()), factors @ in_link


def _step(normal_matrix: Real, gradient: Real, bounded: Index, least: Real) -> Real:
    """Newton's step. A `bounded` parameter stops at its `least` step, where it would make the wavefront hollow."""
    step, is_free = np.linalg.solve(normal_matrix, gradient), np.ones(len(gradient), bool)
    while len(held := bounded[step[bounded] < least[bounded]]):
        step[held], is_free[held] = least[held], False
        left = gradient[is_free] - normal_matrix[is_free][:, ~is_free] @ step[~is_free]
        step[is_free] = np.linalg.solve(normal_matrix[is_free][:, is_free], left)
    return np.asarray(step)


def grown(residual: Envelopes, aperture: Aperture, tile: Tile, wave: Wave, signal_to_tail: float) -> Wave:
    """A plane wave at the tile's centre, fitted on ever wider parts of the aperture and described at its middle."""
    around, rows = aperture.about(tile.centre_m), tile.rows
    distance_m = np.linalg.norm(around.pairs_m, axis=1)
    wave = refined(residual, around, wave, signal_to_tail, 2, rows)
    for end in (0, 1) if aperture.other else ():
        if len(wider := _widened(around, end, rows)):
            wave, rows = _best_turned(residual, around, wave, end, wider), wider
            wave = refined(residual, around, wave, signal_to_tail, 2, rows)
    fitted_m = max(float(distance_m[rows].max()), aperture.wavelength_m)
    is_used = np.bincount(rows, minlength=len(distance_m)) > 0
    while len(beyond_m := distance_m[distance_m > fitted_m]):
        radius_m = GROWTH * fitted_m
        if is_gap := beyond_m.min() > radius_m:
            radius_m = GROWTH * float(beyond_m.min())
        is_used[aperture.sample] |= distance_m[aperture.sample] <= radius_m
        rows = np.flatnonzero(is_used)
        if is_gap and not aperture.other:
            wave = _best_bent(residual, around, wave, rows)
        if radius_m < distance_m.max():
            wave = refined(residual, around, wave, signal_to_tail, 2, rows)
        fitted_m = radius_m
    wave = refined(residual, aperture, wave.seen_from(-tile.centre_m), signal_to_tail, 2, aperture.sample)
    return refined(residual, aperture, wave, signal_to_tail, 1)


def _widened(aperture: Aperture, end: int, rows: Index) -> Index:
    """The rows of a whole tile at this end, where these rows span much less of it; otherwise none."""
    ends = aperture.ends
    here_m, there_m = (np.hypot(*ends[at].offset_m.T) for at in (end, 1 - end))
    is_near = (here_m <= max(TILE_WAVELENGTHS * aperture.wavelength_m / math.sqrt(2), here_m[rows].max())) & (
        there_m <= there_m[rows].max()
    )
    wider = drawn(np.flatnonzero(is_near), ENOUGH_ROWS * aperture.link_count)
    return wider if ends[end].width_m(wider) > GROWTH * ends[end].width_m(rows) else wider[:0]


def _best_turned(residual: Envelopes, aperture: Aperture, wave: Wave, end: int, rows: Index) -> Wave:
    """With the direction at this end that takes most power from these rows. Every one is tried."""
    array, at, shape = aperture.ends[end], slice(3 * end, 3 * end + 2), np.array(wave.shape)
    directions = np.vstack([shape[at], array.directions(rows, 1.0)])
    power = np.zeros(len(directions))
    for some in aperture.by_link(rows):
        delay_s = (
            wave.front(aperture.pairs_m[some])[0] - (directions - shape[at]) @ array.offset_m[some].T / LIGHT_M_PER_S
        )
        values = residual.read(delay_s.ravel(), np.tile(some, len(directions)))[0]
        power += np.abs(values.reshape(delay_s.shape).sum(axis=1)) ** 2 / len(some)
    shape[at] = directions[power.argmax()]
    return wave.with_shape(wave.delay_s, shape.tolist())


def _best_bent(residual: Envelopes, aperture: Aperture, wave: Wave, rows: Index) -> Wave:
    """Across a gap between the positions, the curvature is too vague for small steps, and every one is tried."""
    offset_m = aperture.offset_m[rows]
    step = aperture.wavelength_m / (4 * np.sum(offset_m**2, axis=1).max())  # an eighth of a period at the far end
    most = 2 * aperture.loose_curvature_per_m
    curvatures = np.linspace(0, most, min(math.ceil(most / step), MOST_CURVATURES) + 1)
    bent = (replace(wave, curvature_per_m=curvature) for curvature in curvatures.tolist())

    def gain(trial: Wave) -> float:
        return abs(_gains(aperture, rows, np.ones(len(rows)), residual.read(trial.front(offset_m)[0], rows)[0])[0])

    return max(bent, key=gain)


def with_visibility(residual: Envelopes, aperture: Aperture, wave: Wave, signal_to_tail: float) -> Wave:
    """The wave with the visibility that a residual, which still holds it, calls for: mostly none."""
    even = replace(wave, visibility=None)
    knots = min(MOST_KNOTS, len(aperture.offset_m) // POSITIONS_PER_KNOT)
    if knots < 2 or not wave.gain:
        return even
    delay_s, polarised = aperture.front(even)
    value, amplitude = residual.read(delay_s)[0] / wave.gain, np.abs(polarised)
    if aperture.link is not None:
        value = value * np.exp(-1j * np.angle(polarised))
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
