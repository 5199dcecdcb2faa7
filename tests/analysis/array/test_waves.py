import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from analysis.array.search.envelopes import Band, Envelopes
from analysis.array.search.material import SpectrumFit
from analysis.array.search.waves import Track, Wave, spectrum_of, synthesise
from tests.analysis.array.room import C

SOURCES = st.tuples(st.floats(-9, 9), st.floats(1, 9), st.floats(-2, 2))


@settings(max_examples=10)
@given(SOURCES, st.booleans())
def test_a_wave_is_that_of_a_point_source_from_any_middle(source_m, even):
    range_m, middle_m = np.linalg.norm(source_m), np.array([0.3, -0.2])
    wave = Wave(range_m / C, 1 / range_m, tuple(np.divide(source_m[:2], range_m)), 1 / range_m)
    offset_m = np.random.default_rng(0).uniform(-0.5, 0.5, (5, 2))
    frequency_hz = (np.linspace if even else np.geomspace)(2e9, 8e9, 37)
    distance_m = np.linalg.norm(source_m - np.c_[offset_m, np.zeros(5)], axis=1)[:, None]
    true = np.exp(-2j * np.pi * frequency_hz * distance_m / C) / distance_m
    assert synthesise([wave], offset_m, frequency_hz) == pytest.approx(true, abs=1e-9)
    assert synthesise([wave.seen_from(middle_m)], offset_m - middle_m, frequency_hz) == pytest.approx(true, abs=1e-9)


@settings(max_examples=10)
@given(st.integers(8, 400), st.floats(0, 1))
def test_envelopes_read_and_subtract_as_the_frequency_domain_does(points, place):
    frequency_hz = 2.03e9 + 1e7 * np.arange(points)
    band = Band(frequency_hz, (frequency_hz / 3e9) ** (-1 + 2j))
    delay_s, gain = np.array([place, 1 - place]) * band.delay_range_s, np.array([1, 0.5j])
    s21 = band.pulse * gain[:, None] * np.exp(-2j * np.pi * np.outer(delay_s, frequency_hz))
    envelopes = Envelopes(s21.astype(np.complex64), band, (0.0, band.delay_range_s), 0.0)
    value, weighted_hz = envelopes.read(delay_s)
    assert value == pytest.approx(gain, abs=0.005) and weighted_hz == pytest.approx(gain * band.mean_hz, rel=0.005)
    envelopes.subtract(delay_s, gain)
    assert envelopes.profile().max() < 1e-5


def test_beams_and_a_paths_own_spectrum_agree_with_the_frequency_domain():
    frequency_hz, offset_m = np.linspace(3e9, 7e9, 201), np.random.default_rng(0).uniform(-0.2, 0.2, (30, 2))
    band, step_s = Band(frequency_hz, np.ones(201, complex)), 50e-9 / 405
    wave = Wave(160 * step_s, 2j, (0.6, -0.7), taps=((0.0, 1.0), (-step_s, 0.2), (3 * step_s, 0.5j)))
    delay_s, gain = wave.at(offset_m)
    s21 = sum(2j * tap * np.exp(-2j * np.pi * np.outer(delay_s + lag_s, frequency_hz)) for lag_s, tap in wave.taps)
    assert synthesise([wave], offset_m, frequency_hz) == pytest.approx(s21)
    envelopes = Envelopes(s21.astype(np.complex64), band, (10e-9, 30e-9), 1e-9)
    steered = np.mean(s21 * np.exp(2j * np.pi * np.outer(delay_s - wave.delay_s, frequency_hz)), axis=0)
    true = np.abs(np.exp(2j * np.pi * np.outer(envelopes.searched_s, frequency_hz)) @ (steered * band.weights)) ** 2
    assert envelopes.beams(envelopes.rows, (delay_s - wave.delay_s)[None])[0] == pytest.approx(
        true, abs=0.03 * true.max()
    )
    envelopes.subtract(delay_s, gain, wave.taps)
    assert envelopes.profile().max() < 1e-5 * true.max()


@pytest.mark.parametrize("seed", range(5))
def test_a_paths_spectrum_does_not_amplify_the_envelopes_errors_outside_the_band(seed):
    """Each subtraction leaves errors there, at -60 dB of its taps. Were they fitted, every refit would raise them."""
    frequency_hz, rng = np.linspace(2e9, 8e9, 601), np.random.default_rng(seed)
    wave, offset_m = Wave(30e-9, 1.0, (0.6, 0.8), 0.1), np.zeros((1, 2))
    s21 = synthesise([wave, Wave(30.2e-9, 1.5, (0.6, 0.8), 0.1)], offset_m, frequency_hz)
    residual = Envelopes(s21, Band(frequency_hz, np.ones(601, complex)), (10e-9, 60e-9), 0.0)
    residual.samples += 0.003 * rng.normal(size=(*residual.samples.shape, 2)) @ [1, 1j]
    taps = SpectrumFit(residual).likeliest(Track(*wave.at(offset_m)), 1e5)
    assert max(abs(gain) for _, gain in taps) < 3  # twice the echo's
    middle_hz = frequency_hz[100:-100]
    true = 1 + 1.5 * np.exp(-2j * np.pi * middle_hz * 0.2e-9)
    level = (spectrum_of(taps, middle_hz) - true).mean()  # the flat part belongs to the path's gain
    assert np.abs(spectrum_of(taps, middle_hz) - true - level).max() < 0.1
