"""Impulse responses and metrics against closed forms."""

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from analysis import AnalysisError, Sweeps, complex_envelope, impulse_response, metrics, profile_metrics
from analysis.pdp.transform import WINDOWS
from tests.helpers import FREQUENCY_HZ, diffuse, noise, paths


def figures(gains, delays_ns, frequency_hz=FREQUENCY_HZ, **options):
    return metrics(Sweeps(frequency_hz, paths([gains], delays_ns, frequency_hz)), **options)


def test_the_real_response_is_the_hermitian_inverse_fft():
    s21 = noise(np.random.default_rng(0), 1501)
    delay_s, h = impulse_response(FREQUENCY_HZ, s21)
    window = np.hanning(1501)
    assert (delay_s[1], len(h)) == (pytest.approx(62.5e-12), 4000)
    np.testing.assert_allclose(h, np.fft.irfft(np.r_[np.zeros(500), s21 * window]) * 2000 / window.sum(), atol=1e-12)


@given(st.floats(1e8, 9e9), st.floats(2e6, 9e6))
def test_any_band_gives_the_sum_of_its_cosines(start_hz, step_hz):
    frequency_hz = start_hz + step_hz * np.arange(64)
    s21 = noise(np.random.default_rng(1), 64)
    delay_s, h = impulse_response(frequency_hz, s21, "none", samples=200)
    np.testing.assert_allclose(h, (np.exp(2j * np.pi * np.outer(delay_s, frequency_hz)) @ s21).real / 64, atol=1e-9)


@pytest.mark.parametrize("window", WINDOWS)
def test_one_path_peaks_at_its_gain(window):
    delay_s, envelope = complex_envelope(FREQUENCY_HZ, paths([0.3j], [20]), window, samples=5000)
    assert np.abs(envelope).max() == pytest.approx(0.3)
    assert delay_s[np.abs(envelope).argmax()] == pytest.approx(20e-9)


def test_a_gap_never_reaches_the_fft():
    with pytest.raises(AnalysisError, match=r"uneven.*404 MHz after 3\.996"):
        figures([1], [20], np.delete(FREQUENCY_HZ, np.s_[500:600]))


def test_an_exponential_profile_has_its_closed_forms():
    delay_s = np.arange(0, 300e-9, 5e-12)
    found = profile_metrics(delay_s, np.exp(-delay_s / 10e-9), 0.0)
    expected = {
        "mean_excess_delay_ns": 10,
        "rms_delay_spread_ns": 10,
        "delay_window_90_ns": 10 * np.log(19),
        "delay_window_50_ns": 10 * np.log(3),
        "delay_interval_12db_ns": 10 * 1.2 * np.log(10),
        "coherence_bandwidth_hz": np.sqrt(3) / (2 * np.pi * 10e-9),
        "coherence_bandwidth_90_hz": np.sqrt(1 / 0.81 - 1) / (2 * np.pi * 10e-9),
    }
    assert {name: found[name] for name in expected} == pytest.approx(expected, rel=1e-3)


def test_sweeps_of_an_exponential_tail_give_the_same():
    sweeps = Sweeps(FREQUENCY_HZ, diffuse(np.random.default_rng(0), 300, 8, direct=0.2))
    found = metrics(sweeps, threshold_db=45).mean_profile
    assert found["rms_delay_spread_ns"] == pytest.approx(8, rel=0.02)
    assert found["path_gain_db"] == pytest.approx(10 * np.log10(8 * np.exp(-0.3 / 8)), abs=0.1)


@given(st.floats(-30, 140), st.floats(3, 40), st.floats(0.1, 8))
def test_two_paths_anywhere_in_the_record(first_ns, apart_ns, gain):
    """This covers a weak first path, negative delays, and a long cable."""
    assume(first_ns > 0.5 or first_ns + apart_ns < 0 or gain < 2.9)  # else it is weak, lone and early: leakage
    result = figures([1, gain], [first_ns, first_ns + apart_ns])
    share = gain**2 / (1 + gain**2)
    for found in (result.mean_profile, {name: values[0] for name, values in result.positions.items()}):
        assert found["first_arrival_ns"] == pytest.approx(first_ns, abs=0.005)
        assert found["mean_excess_delay_ns"] == pytest.approx(share * apart_ns, abs=0.04 * apart_ns)
        assert found["rms_delay_spread_ns"] == pytest.approx(np.sqrt(share * (1 - share)) * apart_ns, rel=0.12)
        assert found["paths"] == 2


def test_wrapped_energy_is_early_not_late():
    result = figures([0.7, 1, 0.5], [-31, 10, 60])
    assert result.mean_profile["rms_delay_spread_ns"] == pytest.approx(28.52, abs=0.1)
    assert "negative delay" in result.warnings[0]


def test_a_tail_that_runs_over_the_end_of_the_record_stays_late():
    plain, delayed = (
        metrics(Sweeps(FREQUENCY_HZ, diffuse(np.random.default_rng(0), 20, 25, first_ns=first_ns)), 40)
        for first_ns in (10, 160)
    )
    np.testing.assert_allclose(delayed.positions["first_arrival_ns"], 160, atol=0.05)
    np.testing.assert_allclose(delayed.positions["rms_delay_spread_ns"], plain.positions["rms_delay_spread_ns"], 0.01)


@pytest.mark.parametrize(("window", "threshold_db"), [("hann", 60), ("none", 25), ("hamming", 50)])
def test_a_sidelobe_is_no_first_path(window, threshold_db):
    found = figures([1], [20.03], window=window, threshold_db=threshold_db).mean_profile
    assert found["first_arrival_ns"] == pytest.approx(20.03, abs=0.01)


def test_noise_is_measured_and_kept_out_of_the_spread():
    s21 = paths([1], [20]) + 3 * noise(np.random.default_rng(0), 200, 1501)
    result = metrics(Sweeps(FREQUENCY_HZ, s21))
    assert result.mean_profile["noise_floor_db"] == pytest.approx(10 * np.log10(9 * 1.5 / 1501), abs=0.1)
    assert result.positions["rms_delay_spread_ns"].max() < 0.2
    assert "noise-in-gain" in [found.code for found in result.warnings]


def test_a_sweep_of_pure_noise_is_reported_not_measured():
    s21 = np.array([paths([1], [20]), noise(np.random.default_rng(0), 1501)])
    result = metrics(Sweeps(FREQUENCY_HZ, s21)).as_dict()
    assert [row["first_arrival_ns"] for row in result["positions"]] == [pytest.approx(20, abs=0.005), None]
    assert [found["rows"] for found in result["diagnostics"] if found["code"] == "dead-sweeps"] == [[1]]


def test_the_frequency_decay_exponent():
    s21 = paths([1], [20]) * (FREQUENCY_HZ / 5e9) ** -1.3
    assert metrics(Sweeps(FREQUENCY_HZ, s21[None])).mean_profile["frequency_decay_exponent"] == pytest.approx(1.3)


def test_non_finite_sweeps_are_refused():
    with pytest.raises(AnalysisError, match="sweep 1 has non-finite"):
        metrics(Sweeps(FREQUENCY_HZ, np.array([paths([1], [20]), np.full(1501, np.nan)])))
