"""Paths that the plain model misses: hidden by a tail, coloured by a wall, very near, or on wrong coordinates."""

from dataclasses import replace

import numpy as np
import pytest

from analysis import Sweeps, find_paths, metrics
from tests.analysis.array.room import Box, C, degrees_apart, grid, matched, middle

FREQUENCY_HZ = np.linspace(2e9, 8e9, 301)
GRID_M = grid(8, 8, 0.03)


def point_source(source_m, position_m=GRID_M, frequency_hz=FREQUENCY_HZ):
    distance_m = np.linalg.norm(source_m - np.c_[position_m - middle(position_m), np.zeros(len(position_m))], axis=1)
    return np.exp(-2j * np.pi * np.outer(distance_m / C, frequency_hz)) / distance_m[:, None]


def noise(shape, size, seed=0):
    return size * np.random.default_rng(seed).standard_normal((*shape, 2)).view(complex)[..., 0]


def slab(thickness_m, permittivity):
    """The reflection coefficient at normal incidence, with all the echoes from the back."""
    face = (1 - np.sqrt(permittivity)) / (1 + np.sqrt(permittivity))
    through = np.exp(-4j * np.pi * FREQUENCY_HZ * thickness_m * np.sqrt(permittivity) / C)
    return face * (1 - through) / (1 - face**2 * through)


@pytest.mark.parametrize(
    "spectrum",
    [slab(0.013, 2.7 - 0.15j), slab(0.006, 6.3 - 0.1j), 0.3 * (FREQUENCY_HZ / 5e9) ** -0.5],
    ids=["plasterboard", "glass", "diffraction"],
)
def test_an_echo_with_a_spectrum_of_its_own_is_one_path_with_its_whole_power(spectrum):
    antennas = 5e9 / FREQUENCY_HZ
    clean = antennas * (point_source((3, 1, 0)) + spectrum * point_source((-3, 4, 0)))
    found = find_paths(Sweeps(FREQUENCY_HZ, clean + noise(clean.shape, 0.003), GRID_M))
    _, echo = found.paths
    true_db = 10 * np.log10(np.mean(np.abs(antennas * spectrum / 5) ** 2))
    low_db, high_db = echo.intervals["power_db"]
    assert echo.power_db == pytest.approx(true_db, abs=0.5) and low_db < true_db < high_db
    assert np.linalg.norm(found.s21(GRID_M) - clean) < 0.04 * np.linalg.norm(clean)
    assert np.allclose(found.s21(GRID_M), found.s21())


@pytest.mark.slow
def test_a_path_that_hides_behind_another_at_its_delay_is_not_left_on_its_sidelobe():
    room, frequency_hz = Box(cable_s=40e-9), np.linspace(3e9, 8e9, 801)
    for seed in range(2):
        pairs, false = matched(
            room.truths(frequency_hz), find_paths(room.sweeps(grid(24, 24), frequency_hz, seed)).paths
        )
        assert all(pairs.values()) and not false


@pytest.mark.parametrize("has_coordinates", [True, False])
def test_dense_echoes_from_its_own_direction_do_not_hide_the_direct_path(has_coordinates):
    rng, line_m = np.random.default_rng(1), grid(20, 1, 0.02)
    lag_s = 1.2e-9 + np.arange(150) * 0.1e-9
    train = (
        0.6 * noise((150,), 1, seed=2) * np.exp(-lag_s / 10e-9) @ np.exp(-2j * np.pi * np.outer(lag_s, FREQUENCY_HZ))
    )
    s21 = point_source((0.5, 2, 0), line_m) * (1 + train) + noise((20, 301), 0.002, rng)
    sweeps = Sweeps(FREQUENCY_HZ, s21, line_m if has_coordinates else None)
    found = find_paths(sweeps)
    delays_ns = np.array([path.delay_ns for path in found.paths])
    assert delays_ns[0] == pytest.approx(metrics(sweeps).as_dict()["mean_profile"]["first_arrival_ns"], abs=0.1)
    assert np.abs(delays_ns - found.profiles.delay_s[found.profiles.measured.argmax()] * 1e9).min() < 0.3
    if has_coordinates:
        assert found.paths[0].azimuth_deg == pytest.approx(np.degrees(np.arctan2(2, 0.5)), abs=1)


def test_a_first_arrival_that_is_only_the_tails_onset_is_listed_with_a_warning():
    found = find_paths(Box(directions=300, decay_s=6e-9).sweeps(GRID_M, FREQUENCY_HZ, seen=np.zeros(64)))
    assert found.paths[0].delay_ns == pytest.approx(np.median(found.reading.first_s) * 1e9, abs=0.3)
    assert any(f"path at {found.paths[0].delay_ns:.2f} ns is listed because" in warning for warning in found.warnings)


def test_a_tail_alone_gives_no_path_and_says_so():
    found = find_paths(Box(directions=40).sweeps(grid(4, 4, 0.03), FREQUENCY_HZ, paths=False))
    assert not found.paths and any("no path is listed" in warning for warning in found.warnings)


@pytest.mark.parametrize(("source_m", "beam"), [((0, 0, 0.25), 12), ((0.08, -0.05, 0.2), 4), ((0.3, 0.3, 0.1), 0)])
def test_a_near_source_keeps_its_direction_and_range(source_m, beam):
    """`beam` is the power of the cosine that a horn facing the plane has as its pattern."""
    position_m, frequency_hz = grid(13, 13, 0.02), np.linspace(8e9, 12e9, 41)
    s21 = point_source(source_m, position_m, frequency_hz)
    s21 *= np.abs(s21 * source_m[2]) ** beam
    found = find_paths(Sweeps(frequency_hz, s21 + noise(s21.shape, 0.01), position_m))
    path, range_m = max(found.paths, key=lambda path: path.power_db), np.linalg.norm(source_m)
    assert path.range_m == pytest.approx(range_m, rel=0.03)
    assert path.elevation_deg == pytest.approx(np.degrees(np.arcsin(source_m[2] / range_m)), abs=1)
    assert not any("coordinates" in warning for warning in found.warnings)


@pytest.mark.parametrize(("scale", "words"), [(10, "millimetres read as centimetres"), (2.54, "read as inches")])
def test_coordinates_in_the_wrong_unit_are_named_and_not_checked(scale, words):
    position_m = grid(12, 12, 0.008)
    s21 = point_source((1.2, 0.9, 0.1), position_m) + 0.5 * point_source((-2, 1.5, 0.1), position_m)
    found = find_paths(Sweeps(FREQUENCY_HZ, s21 + noise(s21.shape, 0.003), scale * position_m))
    assert any(f"{scale} times too large" in warning and words in warning for warning in found.warnings)
    assert found.table is None and found.plan is None


def test_coordinates_that_are_too_small_or_out_of_order_are_named():
    s21 = point_source((-2, 1.5, 0.4)) + noise((64, 301), 0.003)
    found = find_paths(Sweeps(FREQUENCY_HZ, s21, GRID_M / 10))
    assert found.geometry == "none" and "centimetres read as millimetres" in found.warnings[0]
    reversed_m = GRID_M.reshape(8, 8, 2).copy()
    reversed_m[1:6:2] = reversed_m[1:6:2, ::-1]
    assert find_paths(Sweeps(FREQUENCY_HZ, s21, reversed_m.reshape(-1, 2))).warnings[0].severity == "invalid"


@pytest.mark.parametrize("source_m", [(-0.36, 2, 0.05), (0.3, -2, 0.05), (2, 0.1, 0.05), (-2, 0.5, 0.05)])
def test_a_wave_along_a_row_is_not_taken_for_its_grating_lobe_beyond_the_horizon(source_m):
    position_m, frequency_hz = grid(4, 4, 0.005), np.linspace(27e9, 29e9, 101)
    s21 = point_source(source_m, position_m, frequency_hz) + noise((16, 101), 0.003)
    path = max(find_paths(Sweeps(frequency_hz, s21, position_m)).paths, key=lambda path: path.power_db)
    assert degrees_apart(path.azimuth_deg, np.degrees(np.arctan2(source_m[1], source_m[0]))) < 1


def test_a_late_origin_of_the_delays_is_not_blamed_on_the_coordinates():
    s21 = point_source((2.4, 1.8, 0.2)) * np.exp(2j * np.pi * FREQUENCY_HZ * 9e-9)
    found = find_paths(Sweeps(FREQUENCY_HZ, s21 + noise(s21.shape, 0.003), GRID_M))
    assert found.paths[0].range_m > 5 * found.paths[0].wave.delay_s * C
    assert not any("scale" in warning for warning in found.warnings)


@pytest.mark.parametrize("count", [pytest.param(1, marks=pytest.mark.slow), 6])
def test_intervals_without_directions_hold_and_are_not_much_wider_than_the_errors(count):
    """Each error is counted in half-widths. Their RMS is 0.5 for exact intervals; several sweeps count as fewer."""
    frequency_hz, errors = np.linspace(3e9, 7e9, 161), {"delay_ns": [], "power_db": []}
    delay_s = np.arange(161) / 161 / 25e6
    for seed in range(25):
        tail = np.fft.fft(noise((count, 161), 0.04, seed) * (delay_s > 5e-9) * np.exp(-delay_s / 40e-9))
        turns = np.exp(2j * np.pi * np.random.default_rng(seed).random((count, 1)))
        direct, echo = np.exp(-2j * np.pi * np.outer([5e-9, 14.1e-9], frequency_hz))
        found = find_paths(Sweeps(frequency_hz, 3 * direct + 0.5 * turns * echo + tail))
        (path,) = [path for path in found.paths if abs(path.delay_ns - 14.1) < 0.2]
        for key, true in (("delay_ns", 14.1), ("power_db", 20 * np.log10(0.5))):
            errors[key].append((getattr(path, key) - true) / (np.ptp(path.intervals[key]) / 2))
    for values in errors.values():
        assert 0.2 < np.sqrt(np.mean(np.square(values))) < 0.75


@pytest.mark.slow
def test_intervals_hold_between_walls_of_several_materials():
    """Each wall has its own spectrum, under a tail of 5 % and antennas that ring."""
    room, held, position_m = Box(diffuse_share=0.05, directions=60, decay_s=6e-9), [], grid(10, 10, 0.03)
    materials = [slab(0.013, 2.7 - 0.15j), slab(0.018, 2.7 - 0.15j), slab(0.02, 2 - 0.1j), slab(0.008, 6.3 - 0.1j)]
    materials += [slab(0.2, 5.2 - 0.6j), np.full(301, -0.5)]
    for seed in range(8):
        spectra = [np.ones(301), *np.random.default_rng(seed).permutation(materials)]
        images, truths, s21 = room.images(), [], room.sweeps(position_m, FREQUENCY_HZ, seed, paths=False).s21
        for (source_m, _), spectrum in zip(images, spectra, strict=True):
            s21 = s21 + room.pulse(FREQUENCY_HZ) * spectrum * point_source(source_m, position_m)
            truth = min(room.truths(FREQUENCY_HZ), key=lambda truth: abs(truth.range_m - np.linalg.norm(source_m)))
            power = np.mean(np.abs(room.pulse(FREQUENCY_HZ) * spectrum / truth.range_m) ** 2)
            truths.append(replace(truth, power_db=10 * np.log10(power)))
        pairs, others = matched(truths, find_paths(Sweeps(FREQUENCY_HZ, s21, position_m)).paths, within_ns=0.15)
        assert all(pairs.values()) and not others
        for truth, path in pairs.items():
            low_db, high_db = path.intervals["power_db"]
            half_deg = np.ptp(path.intervals["azimuth_deg"]) / 2
            held.append(
                (low_db < truth.power_db < high_db, degrees_apart(path.azimuth_deg, truth.azimuth_deg) < half_deg)
            )
    assert (np.mean(held, axis=0) >= 0.9).all()
