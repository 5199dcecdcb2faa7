"""Taking the antennas out must leave Friis' free-space path."""

import numpy as np
import pytest
from scipy import stats

from analysis import AnalysisError, Sweeps, fit_path_loss, gated
from analysis.pdp.antennas import without_antennas
from tests.helpers import FREQUENCY_HZ, grid, noise, paths


def friis(distance_m, frequency_hz=FREQUENCY_HZ):
    return paths([1], [distance_m / 0.299792458], frequency_hz) * 299792458 / (4 * np.pi * frequency_hz * distance_m)


def ringing(frequency_hz=FREQUENCY_HZ):
    return paths([2, 0.6, -0.3], [1.0, 1.5, 2.2], frequency_hz)


def chamber(antennas, distance_m=2.0, frequency_hz=FREQUENCY_HZ, level=0.0):
    s21 = antennas * friis(distance_m, frequency_hz) + level * noise(np.random.default_rng(0), len(frequency_hz))
    return Sweeps(frequency_hz, s21[None], distance_m=distance_m)


def error_db(sweeps, distance_m):
    return 20 * np.log10(np.abs(sweeps.s21[0] / friis(distance_m, sweeps.frequency_hz) - 1) + 1e-15)


def test_a_second_distance_is_left_with_free_space():
    left = without_antennas(chamber(ringing(), 7), chamber(ringing()))
    assert error_db(left, 7).max() < -200
    assert left.source["antennas"]["band_hz"] == [2e9, 8e9]
    assert len(left.warnings) == 1
    assert "2 to 8 GHz. This holds only for the direction measured" in left.warnings[0]


def test_weak_ends_are_cut_off_and_a_notch_lifts_no_noise():
    high_pass = 1 / np.sqrt(1 + (3.5e9 / FREQUENCY_HZ) ** 20)
    notch = 1 - np.exp(-(((FREQUENCY_HZ - 5.5e9) / 0.2e9) ** 2))
    room = chamber(high_pass * notch, 5)
    left = without_antennas(room, chamber(high_pass * notch, level=1e-7))
    assert left.band_hz == pytest.approx((3.5e9 * 99**-0.05, 8e9), abs=4e6)  # where the high pass is 20 dB down
    assert (np.abs(left.s21[0]) <= 10.01 * np.abs(room.s21[0, -len(left.frequency_hz) :])).all()
    assert error_db(left, 5)[np.abs(left.frequency_hz - 5.5e9) > 0.07e9].max() < -55
    assert "2.784 to 8 GHz; beyond it they are too weak" in left.warnings[0]
    assert "also too weak at 33 frequencies" in left.warnings[1]


def test_the_band_ends_where_the_chamber_measured_only_noise():
    level = abs(friis(2)[750]) / np.sqrt(30)  # 15 dB under the sweep at 5 GHz, and nearer above
    left = without_antennas(chamber(1, 5), chamber(np.where(FREQUENCY_HZ < 5e9, 2, 0.3), level=level))
    assert left.band_hz == pytest.approx((2e9, 5e9), abs=5e6)


def test_a_chamber_on_another_axis_is_interpolated_and_says_so():
    other_hz = np.linspace(3e9, 10e9, 401)
    left = without_antennas(chamber(ringing(), 7), chamber(ringing(other_hz), 2, other_hz))
    assert left.band_hz == (3e9, 8e9)
    assert error_db(left, 7).max() < -55
    assert "interpolated" in left.warnings[1]


def test_a_room_or_a_wrong_distance_is_noticed():
    assert "If that is a room" in without_antennas(chamber(1), chamber(paths([1, 0.4], [0, 25]))).warnings[1]
    assert "-1.00 m off the 3 m" in without_antennas(chamber(1), chamber(1), distance_m=3).warnings[1]


def test_of_a_grid_in_the_chamber_the_middle_is_used():
    s21 = np.array([ringing() * friis(distance_m) for distance_m in (1.99, 2, 2.01)])
    left = without_antennas(chamber(ringing(), 7), Sweeps(FREQUENCY_HZ, s21, grid(3, 1), distance_m=2.0))
    assert error_db(left, 7).max() < -200
    with pytest.raises(AnalysisError, match="no repeats of one place"):
        without_antennas(chamber(1), Sweeps(FREQUENCY_HZ, s21), 2.0)


@pytest.mark.parametrize(
    ("sweeps", "anechoic", "message"),
    [
        (chamber(1), Sweeps(FREQUENCY_HZ, friis(2)[None]), "--antennas-distance"),
        (chamber(1), chamber(1, 2, FREQUENCY_HZ + 20e9), "measured from 22 to 28 GHz"),
        (chamber(1), chamber(0, level=1.0), "well above the noise at only 0"),
        (gated(chamber(1), (0, 50e-9)), chamber(1), "antennas out first"),
        (without_antennas(chamber(1), chamber(1)), chamber(1), "already been taken out"),
    ],
)
def test_what_cannot_work_is_refused(sweeps, anechoic, message):
    with pytest.raises(AnalysisError, match=message):
        without_antennas(sweeps, anechoic)


def test_the_close_in_fit_is_a_line_through_free_space_at_one_metre():
    distance_m = np.array([1.5, 2, 3, 5, 8, 13])
    at_1m_db = 20 * np.log10(4 * np.pi * 4e9 / 299792458)  # over a band, 1 / f^2 averages to 1 / (f1 f2)
    x, y = 10 * np.log10(distance_m), 27 * np.log10(distance_m) + np.random.default_rng(0).normal(0, 3, 6)
    law = fit_path_loss(distance_m, -at_1m_db - y, FREQUENCY_HZ).close_in
    exponent = x @ y / (x @ x)
    shadowing = np.sqrt(np.sum((y - exponent * x) ** 2) / 5)
    assert list(law.parameters.values()) == pytest.approx([at_1m_db, exponent, shadowing], abs=0.005)
    expected = stats.t.interval(0.95, 5, exponent, shadowing / np.linalg.norm(x))
    assert law.intervals["exponent"] == pytest.approx(expected, abs=0.002)
