"""Generators against published figures."""

import numpy as np
import pytest

from analysis import AnalysisError, Responses, generator, presets
from analysis.models import ar as turin

# Mean excess delay, RMS delay spread, NP10dB, NP85%, and the energy's mean and deviation in dB
PUBLISHED_3A = {
    1: (5.0, 5, 12.5, 20.8, -0.4, 2.9),
    2: (9.9, 8, 15.3, 33.9, -0.5, 3.1),
    3: (15.9, 15, 24.9, 64.7, 0.0, 3.1),
    4: (30.1, 25, 41.2, 123.3, 0.3, 2.7),
}
QUOTED_4A_SPREAD_NS = {1: 17, 2: 19, 3: 10, 4: 13, 5: 28, 6: 75, 8: 89}


def delays_ns(responses):
    power = np.abs(responses.h) ** 2
    share, delay_ns = power / power.sum(axis=1, keepdims=True), responses.delay_s * 1e9
    mean = share @ delay_ns
    return mean.mean(), np.sqrt(np.maximum(share @ delay_ns**2 - mean**2, 0)).mean()


@pytest.mark.parametrize("number", [1, 2, *(pytest.param(long, marks=pytest.mark.slow) for long in (3, 4))])
def test_802_15_3a_meets_the_published_table(number):
    responses = generator(f"802.15.3a-cm{number}").impulse_responses(1000)
    power = np.sort(responses.h**2)[:, ::-1]
    energy_db = 10 * np.log10(power.sum(axis=1))
    strong = (power > power[:, :1] / 10).sum(axis=1).mean()
    most = ((power.cumsum(axis=1) < 0.85 * power.sum(axis=1, keepdims=True)).sum(axis=1) + 1).mean()
    found = (*delays_ns(responses), strong, most, energy_db.mean(), energy_db.std())
    tolerances = [{"rel": 0.1}, {"abs": 1.1}, {"rel": 0.15}, {"rel": 0.11}, {"abs": 0.8}, {"abs": 0.6}]
    assert list(found) == [pytest.approx(v, **t) for v, t in zip(PUBLISHED_3A[number], tolerances, strict=True)]


@pytest.mark.slow
@pytest.mark.parametrize("number", QUOTED_4A_SPREAD_NS)
def test_802_15_4a_is_within_a_tenth_of_the_quoted_spread(number):
    responses = generator(f"802.15.4a-cm{number}").impulse_responses(100 if number == 8 else 1000)
    assert delays_ns(responses)[1] == pytest.approx(QUOTED_4A_SPREAD_NS[number], rel=0.1)


def test_802_15_4a_is_tilted_by_kappa():
    frequency_hz = np.linspace(2.5e9, 9.5e9, 351)
    power = np.mean(np.abs(generator("802.15.4a-cm2").transfer_functions(frequency_hz, 300)) ** 2, axis=0)
    assert np.polyfit(np.log(frequency_hz), np.log(power), 1)[0] == pytest.approx(-2 * 1.53, abs=0.08)


def test_cassioli_keeps_its_independently_simulated_delays_and_energy():
    responses = generator("cassioli").impulse_responses(4000)
    assert delays_ns(responses) == pytest.approx((36.3, 37.6), abs=1.2)
    assert np.mean(np.sum(np.abs(responses.h) ** 2, axis=1)) == pytest.approx(0.994, abs=0.01)
    assert np.mean(np.abs(responses.h[:, 0]) ** 2) == pytest.approx(0.130, abs=0.008)


@pytest.mark.parametrize(("name", "radii"), [("LOS", (0.969, 0.889)), ("NLOS", (0.835, 0.789))])
def test_turins_poles_keep_their_independently_simulated_radii(name, radii):
    coefficients = turin.draw_coefficients(getattr(turin, name), np.random.default_rng(0), 3000)
    poles = [sorted(np.roots([1, *row]), key=lambda pole: -np.angle(pole)) for row in coefficients]
    assert np.median(np.abs(poles), axis=0) == pytest.approx(radii, abs=0.012)


@pytest.mark.parametrize(("name", "spread_ns"), [("turin-los", 16.7), ("turin-nlos", 32.9)])
def test_turin_keeps_its_independently_simulated_delay_spread(name, spread_ns):
    s21 = generator(name).transfer_functions(np.linspace(4.375e9, 5.625e9, 401), 2000)
    power = np.abs(np.fft.ifft(s21 * np.hanning(401))) ** 2
    power[power < power.max(axis=1, keepdims=True) / 1000] = 0
    delay_s = (np.arange(401) / (401 * 3.125e6) + 40e-9) % 320e-9 - 40e-9
    assert delays_ns(Responses(delay_s, np.sqrt(power)))[1] == pytest.approx(spread_ns, abs=0.6)


@pytest.mark.parametrize("name", presets())
def test_every_preset_is_seeded_and_its_two_domains_agree(name):
    source, frequency_hz = generator(name), np.linspace(4.8e9, 5.2e9, 21)
    first, again, other = (source.impulse_responses(2, seed, highest_hz=5.2e9) for seed in (1, 1, 2))
    np.testing.assert_array_equal(first.h, again.h)
    assert not np.array_equal(first.h, other.h)
    direct = first.tap_gain * first.h @ np.exp(-2j * np.pi * np.outer(first.delay_s, frequency_hz - first.carrier_hz))
    np.testing.assert_allclose(source.transfer_functions(frequency_hz, 2, 1), direct, atol=1e-5 * np.abs(direct).max())


def test_blocked_presets_differ_in_the_first_nanosecond_alone():
    clear, blocked = (generator(name).impulse_responses(3).h for name in ("room-iii", "room-iii-blocked"))
    np.testing.assert_allclose(40 * np.log10(clear / blocked)[0, :20], np.maximum(20 * (1 - np.arange(20) / 16), 0))


def test_responses_share_their_rooms_ripple():
    level = np.log(generator("room-iv").impulse_responses(600, rooms=2).h ** 2).reshape(4, 150, -1).mean(axis=1)
    assert np.std(level[0] - level[1]) < 0.1 < 1 < np.std(level[1] - level[2])


def test_band_limited_responses_keep_their_power_within_the_band():
    plain, limited = (generator("room-iii").impulse_responses(300, band_limited=flag).h for flag in (False, True))
    spectrum = np.mean(np.abs(np.fft.rfft(limited)) ** 2, axis=0)
    assert spectrum[:90].sum() < 0.01 * spectrum.sum()
    assert np.mean(limited**2) == pytest.approx(np.mean(plain**2), rel=0.05)


def test_a_waveform_is_convolved_with_the_response():
    time_s = np.arange(-32, 32) / 16e9
    pulse = np.exp(-((time_s / 0.3e-9) ** 2)) * np.cos(2 * np.pi * 5e9 * time_s)
    source = generator("room-iii")
    expected = [np.convolve(pulse, h) for h in source.impulse_responses(3, 4).h]
    np.testing.assert_allclose(source.transmit(pulse, 16e9, 3, 4), expected, atol=1e-9)
    with pytest.warns(UserWarning, match="2 to 8 GHz"):
        source.transmit(np.hanning(64), 16e9)


def test_a_complex_envelope_is_convolved_too():
    envelope, source = np.hanning(32) * (1 + 1j), generator("802.15.4a-cm3")
    expected = np.convolve(envelope, source.impulse_responses(1).h[0])
    np.testing.assert_allclose(source.transmit(envelope, 8e9, carrier_hz=6e9)[0], expected, atol=1e-8)


def test_distance_applies_the_path_loss_law():
    h = generator("802.15.4a-cm9").impulse_responses(2000, distance_m=10).h
    loss_db = -10 * np.log10(np.sum(np.abs(h) ** 2, axis=1))
    assert (loss_db.mean(), loss_db.std()) == pytest.approx((48.96 + 15.8, 3.96), abs=0.3)


def test_what_cannot_be_generated_is_refused():
    with pytest.raises(AnalysisError, match=r"4\.375 to 5\.625 GHz"):
        generator("turin-los").transfer_functions([2e9, 3e9], 1)
    with pytest.raises(AnalysisError, match="Did you mean room-iii"):
        generator("room-iiii")
    with pytest.raises(AnalysisError, match="limit"):
        generator("room-iii").impulse_responses(10**7)
