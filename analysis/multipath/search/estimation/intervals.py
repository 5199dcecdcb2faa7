"""A path's values with their 95 % intervals.

The tail disturbs a path as it disturbs the same beam at neighbouring delays. Its pull on each parameter is measured
there, so the intervals hold for any spacing of the positions and any spread of the tail's directions.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import linalg, special

from analysis.multipath.path import Path
from analysis.multipath.search.aperture import PLUMB, UP, Aperture
from analysis.multipath.search.detection.surroundings import surroundings
from analysis.multipath.search.envelopes import Band
from analysis.multipath.search.estimation.fitting import Parameters
from analysis.multipath.search.estimation.pulse import Pulse, separation
from analysis.multipath.search.estimation.visibility import SEEN_LEVEL
from analysis.multipath.search.extraction import Found
from analysis.multipath.search.waves import LIGHT_M_PER_S, Wave
from analysis.multipath.search.with_directions import WithDirections
from analysis.multipath.search.without_directions import WithoutDirections
from analysis.statistics.intervals import Interval, interval
from analysis.sweeps import Complex, Real

Angles = tuple[dict[str, float], dict[str, Interval]]

COUPLED_CELLS = 4.0  # paths further apart widen each other's intervals by less than 2 %
SHADOW_TURN = 0.06  # radians RMS by which diffraction bends a wavefront near the edge of a shadow
NODES = 24  # frequencies that stand for the band, between paths a few cells apart


def directed_paths(extraction: WithDirections) -> list[Path]:
    aperture, band, paths = extraction.aperture, extraction.residual.band, []
    for path in extraction.found:
        wave = path.wave
        free = Parameters.of(wave, aperture.offset_m, wave.front(aperture.offset_m)[1], aperture.axes, band)
        tail = surroundings(extraction.residual, aperture, wave, extraction.decay, free)
        holding = free.prior / (2 * path.clarity)
        pull = (tail.pulls @ tail.pulls.conj().T).real / (2 * tail.pulls.shape[1] * abs(wave.gain) ** 2)
        yielding = np.linalg.inv(free.stiffness + np.diag(holding))
        covariance = yielding @ (pull + np.diag(holding / (2 * path.clarity))) @ yielding
        if wave.visibility:
            covariance += SHADOW_TURN**2 * yielding @ free.stiffness @ yielding
        widening = _widening(path, extraction.found, band, aperture) * special.stdtrit(2 * tail.level.looks, 0.975)
        covariance *= np.outer(widening[:-1], widening[:-1])
        paths.append(
            _directed(wave, extraction.pulse, aperture, covariance, widening[-1] / math.sqrt(2 * path.clarity))
        )
    return paths


def undirected_paths(extraction: WithoutDirections) -> list[Path]:
    band, looks, paths = extraction.residual.band, extraction.looks, []
    for echo in extraction.echoes():
        levels = [extraction.level(path) for path in echo]
        tail = np.array([level.power for level in levels])
        # A path's own gains hold the tail at its delay too.
        powers = np.maximum([path.track.power for path in echo] - tail, tail / 100)
        power, delays_s = float(powers.sum()), np.array([path.wave.delay_s for path in echo])
        delay_s = float(powers @ delays_s / power)
        deviation = math.sqrt(tail @ (powers + tail / 2) / (2 * looks)) / power
        others = [path for path in extraction.found if path not in echo]
        widening = _widening(echo[powers.argmax()], others, band, None) * special.stdtrit(2 * levels[0].looks, 0.975)
        spread_s = math.sqrt(powers @ (delays_s - delay_s) ** 2 / power)
        half_delay_s = math.hypot(widening[0] * deviation / (2 * np.pi * band.spread_hz), spread_s)
        wave = Wave(delay_s, complex(math.sqrt(power)))
        paths.append(_delay_and_power(wave, extraction.pulse, half_delay_s, widening[1] * deviation))
    return paths


def _delay_and_power(wave: Wave, pulse: Pulse, half_delay_s: float, half_gain: float) -> Path:
    """The half-widths are those of the intervals; the gain's is relative. The pulse's own errors are added."""
    half_delay_s, half_gain = math.hypot(half_delay_s, pulse.vague_s), math.hypot(half_gain, pulse.gain_error)
    delay_ns, power_db = wave.delay_s * 1e9, 20 * math.log10(abs(wave.gain))
    weakest_db = power_db + 20 * math.log10(1 - half_gain) if half_gain < 1 else -math.inf
    intervals = {
        "delay_ns": interval(delay_ns - half_delay_s * 1e9, delay_ns + half_delay_s * 1e9),
        "power_db": interval(weakest_db, power_db + 20 * math.log10(1 + half_gain)),
    }
    return Path(float(delay_ns), None, None, None, power_db, intervals, wave)


def _directed(wave: Wave, pulse: Pulse, aperture: Aperture, spread: Real, half_gain: float) -> Path:
    """`spread` is the parameters' covariance, scaled so that the roots of its diagonal are the half-widths."""
    half_length_m, *_, half_curvature = np.sqrt(np.diag(spread))
    path = _delay_and_power(wave, pulse, half_length_m / LIGHT_M_PER_S, half_gain)
    to_plane = linalg.block_diag(aperture.axes, 1.0)
    front_covariance = to_plane.T @ spread[1:, 1:] @ to_plane
    angles = _angles_to_line if aperture.geometry == "line" else _angles_in_room
    values, intervals = angles(np.array(wave.direction), front_covariance[:2, :2], aperture)
    intervals = path.intervals | intervals
    curvature, flattest = wave.curvature_per_m, wave.curvature_per_m - half_curvature
    intervals["range_m"] = interval(1 / (curvature + half_curvature), 1 / flattest if flattest > 0 else math.inf)
    path = replace(
        path,
        azimuth_deg=values["azimuth_deg"],
        elevation_deg=values.get("elevation_deg"),
        front_covariance=front_covariance,
        range_m=1 / curvature if flattest > 0 else None,
        intervals=intervals,
    )
    if wave.visibility is None:
        return path
    seen = wave.visibility.at(aperture.offset_m) >= SEEN_LEVEL
    names = ("x_m", "y_m") if aperture.is_level else ("x_m", "y_m", "z_m")
    box = {
        name: _ends(values) for name, values in zip(names, aperture.in_room_m(aperture.offset_m[seen]).T, strict=False)
    }
    return replace(path, seen_share=float(seen.mean()), seen_from=None if seen.all() else box)


def _angles_to_line(direction: Real, covariance: Real, aperture: Aperture) -> Angles:
    """The angle to the line. Noise may push a measured cosine past 1; the interval then starts from 1."""
    (axis,) = aperture.axes
    cosine, half_width = np.clip(axis @ direction, -1, 1), math.sqrt(axis @ covariance @ axis)
    angle, low, high = np.degrees(np.arccos(np.clip(cosine + np.array([0, 1, -1]) * half_width, -1, 1))).tolist()
    values, intervals = {"azimuth_deg": angle}, {"azimuth_deg": interval(low, high)}
    if not aperture.is_level and np.allclose(aperture.line_direction, UP, atol=PLUMB):
        values["elevation_deg"], intervals["elevation_deg"] = 90 - angle, interval(90 - high, 90 - low)
    return values, intervals


def _angles_in_room(direction: Real, covariance: Real, aperture: Aperture) -> Angles:
    """The azimuth and the elevation, with their extremes on the direction's error ellipse."""
    direction = direction / max(float(np.linalg.norm(direction)), 1.0)
    variances, axes = np.linalg.eigh(covariance)
    half_axes, turn = np.sqrt(np.maximum(variances, 1e-30)), np.linspace(0, 2 * np.pi, 180, endpoint=False)
    ellipse = direction + np.c_[np.cos(turn), np.sin(turn)] * half_axes @ axes.T
    azimuth, elevation = aperture.angles_deg(np.vstack([direction, ellipse]))
    azimuth = azimuth[0] + (azimuth - azimuth[0] + 180) % 360 - 180
    values = {"azimuth_deg": float(azimuth[0]), "elevation_deg": float(elevation[0])}
    intervals: dict[str, Interval] = {"azimuth_deg": _ends(azimuth), "elevation_deg": _ends(elevation)}
    zenith = aperture.frame[:2] @ UP
    if aperture.frame[2, 2] and np.linalg.norm((zenith - direction) @ axes / half_axes) <= 1:
        intervals = {
            "azimuth_deg": _ends(azimuth[0] + np.array([-180, 180])),
            "elevation_deg": _ends(np.append(elevation, 90)),
        }
    return values, intervals


def _ends(values: Real) -> tuple[float, float]:
    return float(values.min()), float(values.max())


def _widening(path: Found, found: list[Found], band: Band, aperture: Aperture | None) -> Real:
    """For each parameter and the gain: how much less sure it is because near paths are unknown too."""
    near = [o for o in found if o is not path and math.hypot(*separation(path.track, o.track, band)) < COUPLED_CELLS]
    blocks = [_derivatives(other, band, aperture) for other in (path, *near)]
    own, derivatives = len(blocks[0][0]), np.vstack([block for block, _ in blocks])
    information = (derivatives @ derivatives.conj().T).real + linalg.block_diag(*(np.diag(held) for _, held in blocks))
    scale = np.sqrt(np.diag(information))
    information = information / np.outer(scale, scale) + 1e-9 * np.eye(len(scale))
    together, alone = np.diag(np.linalg.inv(information))[:own], np.diag(np.linalg.inv(information[:own, :own]))
    return np.asarray(np.sqrt(together / alone)[:-1])  # the last is the gain's phase


def _derivatives(path: Found, band: Band, aperture: Aperture | None) -> tuple[Complex, Real]:
    """Of the path's weighted S21, by each parameter, its gain's size and its phase; and the priors on these."""
    parts = np.array_split(np.arange(len(band.weights)), min(NODES, len(band.weights)))
    frequency_hz = np.array([band.frequency_hz[part].mean() for part in parts])
    weights = np.array([band.weights[part].sum() for part in parts])
    offset_m = aperture.offset_m[aperture.sample] if aperture else np.zeros((1, 2))
    delay_s, amplitude = path.wave.front(offset_m)
    gradients: Real = np.ones((1, 1))
    prior: Real = np.zeros(1)
    if aperture:
        free = Parameters.of(path.wave, offset_m, amplitude, aperture.axes, band)
        gradients, prior = free.gradients, free.prior
    s21 = np.outer(amplitude / np.linalg.norm(amplitude), np.sqrt(weights)) * np.exp(
        1j * np.angle(path.track.gain[0]) - 2j * np.pi * np.outer(delay_s, frequency_hz)
    )
    turning = -2j * np.pi / LIGHT_M_PER_S * gradients[:, :, None] * frequency_hz * s21
    return np.vstack([turning.reshape(len(turning), -1), s21.ravel(), 1j * s21.ravel()]), np.append(
        prior / (2 * path.clarity), [0, 0]
    )
