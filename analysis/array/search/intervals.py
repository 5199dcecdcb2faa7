"""A path's values with their 95 % intervals.

Three errors add in quadrature:

1. The tail disturbs a path as it disturbs the same beam at neighbouring delays. Its gradient on each parameter is
   sampled there, and gives the sandwich covariance inv(N) cov(gradient) inv(N), with N the normal matrix. This holds
   for any spacing of the positions and any spread of the tail's directions. Near paths widen it.
2. An echo off a real wall carries rays that the wall's edges diffract, too near to resolve. They ripple its amplitude
   and its phase. Their size is read from how far the room's echoes are from having flat spectra.
3. The shared pulse has an error of its own, in gain and in delay.

Near paths are unknown too. With the Fisher information F of all together, the factor on parameter i is the root of
inv(F)[i, i] / inv(F_own)[i, i]: the Cramer-Rao bound with the neighbours, over that without them.

An angle's interval is its range over the error ellipse of the direction in the array's plane.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import linalg, special

from analysis.array.path import Path
from analysis.array.search.aperture import UP, Aperture
from analysis.array.search.cfar import surroundings
from analysis.array.search.envelopes import Band
from analysis.array.search.extraction import Found
from analysis.array.search.fitting import SEEN_LEVEL, Parameters
from analysis.array.search.material import SpectrumFit
from analysis.array.search.polarisation import LinkPower, Links, polarisations, polarised
from analysis.array.search.pulse import Pulse, leading, separation
from analysis.array.search.waves import FLAT, LIGHT_M_PER_S, Taps, Wave, spectrum_of
from analysis.array.search.with_directions import WithDirections
from analysis.array.search.without_directions import WithoutDirections
from analysis.core.rows import Complex, Index, Real
from analysis.core.vocabulary import OTHER
from analysis.statistics.intervals import Interval, interval

# RMS, in radians and as a fraction of the amplitude. Twice this is the 1.4 dB by which a knife edge ripples its lit
# side.
EDGE_RIPPLE = 0.08
LEAST_RIPPLE = 0.0025  # -52 dB: the sidelobes of other paths, and the tapered edges of the band, leave this much

COUPLED_CELLS = 4.0  # paths further apart widen each other's intervals by less than 2 %
NODES = 24  # frequencies that stand for the band, between paths a few cells apart

Angles = tuple[dict[str, float], dict[str, Interval]]


def directed_paths(extraction: WithDirections) -> list[Path]:
    if not extraction.found:
        return []
    fit, direct = SpectrumFit(extraction.residual), leading([path.track for path in extraction.found])
    ripple = _ripple([path for path in extraction.found if path.track is not direct], extraction.residual.band)
    return [_directed(path, extraction, fit, 0.0 if path.track is direct else ripple) for path in extraction.found]


def _ripple(echoes: list[Found], band: Band) -> float:
    """The RMS departure of the echoes' spectra from flat ones, up to an edge's ripple. Ideal mirrors give 0."""
    if not echoes:
        return 0.0
    squares = [_departure(echo.wave.taps, band) ** 2 for echo in echoes]
    return min(math.sqrt(np.average(squares, weights=[echo.track.power for echo in echoes])), EDGE_RIPPLE)


def _departure(taps: Taps, band: Band) -> float:
    """The RMS of B(f) - 1."""
    return 0.0 if taps == FLAT else math.sqrt(band.weights @ np.abs(spectrum_of(taps, band.frequency_hz) - 1) ** 2)


def _rms_gain(taps: Taps, band: Band) -> float:
    """The RMS of A(f) B(f) over the whole band."""
    return float(np.sqrt(np.mean(np.abs(band.pulse * spectrum_of(taps, band.frequency_hz)) ** 2)))


def _directed(found: Found, extraction: WithDirections, fit: SpectrumFit, ripple: float) -> Path:
    wave, aperture, band = found.wave, extraction.aperture, extraction.residual.band
    free = Parameters.of(wave, aperture, aperture.front(wave)[1], band)
    tail = surroundings(extraction.residual, aperture, wave, extraction.decay, free)
    to_half_width = widening_of(found, extraction.found, band, aperture) * special.stdtrit(2 * tail.level.looks, 0.975)
    ripple = EDGE_RIPPLE if wave.visibility else max(ripple, LEAST_RIPPLE)

    penalty = free.prior / (2 * found.signal_to_tail)
    inverse = np.linalg.inv(free.normal_matrix + np.diag(penalty))
    of_tail = (tail.gradients @ tail.gradients.conj().T).real / (2 * tail.gradients.shape[1] * abs(wave.gain) ** 2)
    of_prior = np.diag(penalty / (2 * found.signal_to_tail))
    # A shadow's edge bends the wavefront one way; other rays share their error among all the parameters.
    of_edges = ripple**2 * free.normal_matrix / (1 if wave.visibility else len(penalty))
    covariance = inverse @ (of_tail + of_prior + of_edges) @ inverse * np.outer(to_half_width[:-1], to_half_width[:-1])

    half_gain = to_half_width[-1] / math.sqrt(2 * found.signal_to_tail)
    if wave.taps == FLAT:  # a slope that is too small to be sure of still moves the power
        half_gain = math.hypot(half_gain, _rms_gain(fit.sloped(found.track, found.signal_to_tail), band) - 1)
    else:
        half_gain *= math.sqrt(fit.variance_factor(wave.taps, found.signal_to_tail))
    # The peak of a path with a spectrum of its own depends on the window.
    vague_s = _departure(wave.taps, band) / (2 * np.pi * band.spread_hz)
    half_delay_s = math.hypot(math.sqrt(covariance[0, 0]) / LIGHT_M_PER_S, vague_s)
    path = _delay_and_power(wave, extraction.pulse, half_delay_s, math.hypot(half_gain, 2 * ripple))
    path = _with_neighbours(_with_spectrum(path, band), found, extraction.in_line_with(found))
    if aperture.links:
        powers = [_in_links(wave, extraction, links) for links in polarisations(aperture.links) if links]
        path = polarised(path, abs(wave.gain) ** 2, powers, ripple)
    return _with_shadow(_with_front(path, covariance[1:, 1:], aperture), aperture)


def _in_links(wave: Wave, extraction: WithDirections, links: list[int]) -> LinkPower:
    """The tail's level in the sum of these links' beams is that in one of them, over their number."""
    aperture = extraction.aperture
    probe = replace(wave, link_gains=tuple(complex(link in links) for link in range(aperture.link_count)))
    tail = surroundings(extraction.residual, aperture, probe, extraction.decay).level.power * len(links)
    return LinkPower(float(np.mean(np.abs(wave.gain * np.array(wave.link_gains)[links]) ** 2)), tail, len(links))


def _in_sweeps(echo: list[Found], extraction: WithoutDirections, rows: Index) -> LinkPower:
    power = sum(float(np.mean(path.track.size[rows] ** 2)) for path in echo)
    return LinkPower(power, sum(extraction.level(path, rows).power for path in echo), min(extraction.looks, len(rows)))


def _with_neighbours(path: Path, found: Found, neighbours: list[Found]) -> Path:
    """Near paths from one direction may be the front and the back of one wall, so the interval holds their sum too."""
    low_db, high_db = path.intervals["power_db"]
    if not neighbours or high_db is None:
        return path
    by_db = 10 * math.log10(1 + sum(other.track.power for other in neighbours) / found.track.power)
    return replace(path, intervals=path.intervals | {"power_db": (low_db, high_db + by_db)})


def _with_spectrum(path: Path, band: Band) -> Path:
    """The power with the path's own spectrum. Its taps may be other paths, so the interval holds that without them."""
    wave = path.wave
    if wave.taps == FLAT:
        return path
    size = _rms_gain(wave.taps, band)
    by_db, (low_db, high_db) = 20 * math.log10(size), path.intervals["power_db"]
    both = (None if low_db is None else low_db + min(by_db, 0), None if high_db is None else high_db + max(by_db, 0))
    wave = replace(wave, gain=wave.gain * size, taps=tuple((lag_s, tap / size) for lag_s, tap in wave.taps))
    return replace(path, power_db=path.power_db + by_db, intervals=path.intervals | {"power_db": both}, wave=wave)


def _with_front(path: Path, covariance: Real, aperture: Aperture) -> Path:
    """With the angles and the range. The covariance is of the steps along the aperture's `basis`."""
    covariance = aperture.basis.T @ covariance @ aperture.basis
    angles, intervals = angles_of(np.array(path.wave.direction), covariance[:2, :2], aperture)
    if aperture.other and path.wave.departure:
        other_angles, others = angles_of(np.array(path.wave.departure.direction), covariance[3:5, 3:5], aperture.other)
        angles |= {OTHER + key: value for key, value in other_angles.items()}
        intervals |= {OTHER + key: value for key, value in others.items()}
    curvature, half_curvature = path.wave.curvature_per_m, math.sqrt(covariance[2, 2])
    flattest = curvature - half_curvature
    intervals["range_m"] = interval(1 / (curvature + half_curvature), 1 / flattest if flattest > 0 else math.inf)
    return replace(
        path,
        azimuth_deg=angles["azimuth_deg"],
        elevation_deg=angles.get("elevation_deg"),
        range_m=1 / curvature if flattest > 0 else None,
        intervals=path.intervals | intervals,
        front_covariance=covariance[:3, :3],
        other_azimuth_deg=angles.get("other_azimuth_deg"),
        other_elevation_deg=angles.get("other_elevation_deg"),
    )


def _with_shadow(path: Path, aperture: Aperture) -> Path:
    if path.wave.visibility is None:
        return path
    seen = path.wave.visibility.at(aperture.offset_m) >= SEEN_LEVEL
    names = ("x_m", "y_m") if aperture.is_level else ("x_m", "y_m", "z_m")
    box = dict(zip(names, map(ends, aperture.in_room_m(aperture.offset_m[seen]).T), strict=False))
    return replace(path, seen_share=float(seen.mean()), seen_from=None if seen.all() else box)


def undirected_paths(extraction: WithoutDirections, link: Index | None, links: Links) -> list[Path]:
    """A power P over a tail T, in n independent sweeps, has the variance 2 T (P + T / 2) / n."""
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
        widening = widening_of(echo[powers.argmax()], others, band, None) * special.stdtrit(2 * levels[0].looks, 0.975)
        spread_s = math.sqrt(powers @ (delays_s - delay_s) ** 2 / power)
        half_delay_s = math.hypot(widening[0] * deviation / (2 * np.pi * band.spread_hz), spread_s)
        half_gain = math.hypot(widening[1] * deviation, 2 * LEAST_RIPPLE)
        wave = Wave(delay_s, complex(math.sqrt(power)))
        path = _delay_and_power(wave, extraction.pulse, half_delay_s, half_gain)
        if link is not None:
            groups = (np.flatnonzero(np.isin(link, group)) for group in polarisations(links) if group)
            mean_power = sum(part.track.power for part in echo)
            path = polarised(path, mean_power, [_in_sweeps(echo, extraction, rows) for rows in groups], LEAST_RIPPLE)
        paths.append(path)
    return paths


def _delay_and_power(wave: Wave, pulse: Pulse, half_delay_s: float, half_gain: float) -> Path:
    """The half-widths are those of the intervals; the gain's is relative. The pulse's own errors are added."""
    half_delay_s, half_gain = (math.hypot(half_delay_s, pulse.vague_s), math.hypot(half_gain, pulse.gain_error))
    delay_ns, power_db = wave.delay_s * 1e9, 20 * math.log10(abs(wave.gain))
    weakest_db = power_db + 20 * math.log10(1 - half_gain) if half_gain < 1 else -math.inf
    intervals = {
        "delay_ns": interval(delay_ns - half_delay_s * 1e9, delay_ns + half_delay_s * 1e9),
        "power_db": interval(weakest_db, power_db + 20 * math.log10(1 + half_gain)),
    }
    return Path(float(delay_ns), None, None, None, power_db, intervals, wave)


def widening_of(path: Found, found: list[Found], band: Band, aperture: Aperture | None) -> Real:
    """For each parameter and the gain: how much less sure it is because near paths are unknown too."""
    near = [o for o in found if o is not path and math.hypot(*separation(path.track, o.track, band)) < COUPLED_CELLS]
    if not near:
        return np.ones(len(aperture.basis) + 2 if aperture else 2)
    blocks = [_derivatives(other, band, aperture) for other in (path, *near)]
    own, derivatives = len(blocks[0][0]), np.vstack([block for block, _ in blocks])
    information = (derivatives @ derivatives.conj().T).real + linalg.block_diag(*(np.diag(held) for _, held in blocks))
    scale = np.sqrt(np.diag(information))
    information = information / np.outer(scale, scale) + 1e-9 * np.eye(len(scale))
    together, alone = np.diag(np.linalg.inv(information))[:own], np.diag(np.linalg.inv(information[:own, :own]))
    return np.asarray(np.sqrt(together / alone)[:-1])  # the last is the gain's phase


def _derivatives(path: Found, band: Band, aperture: Aperture | None) -> tuple[Complex, Real]:
    """Of the path's weighted S21, by each parameter, its gain's size and its phase; and the priors on these."""
    edges = np.linspace(0, len(band.weights), min(NODES, len(band.weights)) + 1).astype(int)
    frequency_hz = np.add.reduceat(band.frequency_hz, edges[:-1]) / np.diff(edges)
    weights = np.add.reduceat(band.weights, edges[:-1])
    delay_s, amplitude = aperture.front(path.wave, aperture.sample) if aperture else path.wave.front(np.zeros((1, 2)))
    jacobian: Real = np.ones((1, 1))
    prior: Real = np.zeros(1)
    if aperture:
        free = Parameters.of(path.wave, aperture, amplitude, band, aperture.sample)
        jacobian, prior = free.jacobian, free.prior
    s21 = np.outer(amplitude / np.linalg.norm(amplitude), np.sqrt(weights)) * np.exp(
        1j * np.angle(path.wave.gain if aperture else path.track.gain[0]) - 2j * np.pi * np.outer(delay_s, frequency_hz)
    )
    turning = -2j * np.pi / LIGHT_M_PER_S * jacobian[:, :, None] * frequency_hz * s21
    return np.vstack([turning.reshape(len(turning), -1), s21.ravel(), 1j * s21.ravel()]), np.append(
        prior / (2 * path.signal_to_tail), [0, 0]
    )


def angles_of(direction: Real, covariance: Real, aperture: Aperture) -> Angles:
    """The values and the intervals, by key. The covariance (2, 2) is scaled to the intervals' half-widths."""
    return (_angles_to_line if aperture.geometry == "line" else _angles_in_room)(direction, covariance, aperture)


def _angles_to_line(direction: Real, covariance: Real, aperture: Aperture) -> Angles:
    """The angle to the line. Noise may push a measured cosine past 1; the interval then starts from 1."""
    (axis,) = aperture.axes
    cosine, half_width = np.clip(axis @ direction, -1, 1), math.sqrt(axis @ covariance @ axis)
    angle, low, high = np.degrees(np.arccos(np.clip(cosine + np.array([0, 1, -1]) * half_width, -1, 1))).tolist()
    values, intervals = {"azimuth_deg": angle}, {"azimuth_deg": interval(low, high)}
    if not aperture.is_level and np.allclose(aperture.line_direction, UP, atol=1e-3):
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
    intervals: dict[str, Interval] = {"azimuth_deg": ends(azimuth), "elevation_deg": ends(elevation)}
    zenith = aperture.frame[:2] @ UP
    if aperture.frame[2, 2] and np.linalg.norm((zenith - direction) @ axes / half_axes) <= 1:
        intervals = {
            "azimuth_deg": ends(azimuth[0] + np.array([-180, 180])),
            "elevation_deg": ends(np.append(elevation, 90)),
        }
    return values, intervals


def ends(values: Real) -> tuple[float, float]:
    return float(values.min()), float(values.max())
