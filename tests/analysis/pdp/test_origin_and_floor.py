"""First arrivals and floors in awkward channels. Each is drawn from a seed, and its truth is known."""

import numpy as np
import pytest

from analysis import AnalysisError, Sweeps, fit_gamma, gated, metrics
from tests import helpers
from tests.analysis.pdp.channels import faults
from tests.helpers import grid, noise

AXIS_HZ = np.linspace(3e9, 5e9, 501)
RECORD_NS = 250.0
each_draw = pytest.mark.parametrize(
    ("seed", "count"),
    [pytest.param(seed, 1 if seed % 4 else 12, marks=[pytest.mark.slow] * (seed > 3)) for seed in range(12)],
)


def paths(gains, delays_ns, axis_hz=AXIS_HZ):
    return helpers.paths(gains, delays_ns, axis_hz)


def room(rng, count, first_ns, decay_ns=10.0, length_ns=None, axis_hz=AXIS_HZ, floor=0.003):
    """A direct path of gain 1, and a tail of twice its energy."""
    excess_ns = np.arange(1.2, length_ns or 9 * decay_ns, 0.37)
    power = np.exp(-excess_ns / decay_ns)
    rays = noise(rng, count, len(excess_ns)) * np.sqrt(2 * power / power.sum())
    s21 = paths(rays, first_ns + excess_ns, axis_hz) + paths([1.0], [first_ns], axis_hz)
    return s21 + floor * noise(rng, count, len(axis_hz))


def measured(s21, axis_hz=AXIS_HZ, delays_ns=None, **options):
    sweeps = Sweeps(axis_hz, 1e-3 * np.atleast_2d(s21))
    return metrics(gated(sweeps, tuple(1e-9 * np.array(delays_ns))) if delays_ns else sweeps, **options)


def assert_starts_at(result, first_ns):
    np.testing.assert_allclose(result.positions["first_arrival_ns"], first_ns, atol=0.25)
    assert result.mean_profile["first_arrival_ns"] == pytest.approx(np.mean(first_ns), abs=0.25)


def assert_same_spreads(result, truth, rel=0.03):
    for name in ("mean_excess_delay_ns", "rms_delay_spread_ns"):
        np.testing.assert_allclose(result.positions[name], truth.positions[name], rtol=rel)
        assert result.mean_profile[name] == pytest.approx(truth.mean_profile[name], rel=rel)


@each_draw
def test_a_tail_that_fills_the_record_is_no_noise(seed, count):
    """The truth is the same channel in a record four times as long."""
    rng = np.random.default_rng(seed)
    first_ns, fine_hz = rng.uniform(6, 14), np.linspace(3e9, 5e9, 2001)
    s21 = room(rng, count, first_ns, rng.uniform(45, 90), RECORD_NS - first_ns, fine_hz, floor=1e-4)
    result = measured(s21[:, ::4], threshold_db=35)
    assert_starts_at(result, first_ns)
    assert_same_spreads(result, measured(s21, fine_hz, threshold_db=35))
    assert result.mean_profile["dynamic_range_db"] > 55
    assert not any("noise" in warning or "cable" in warning for warning in result.warnings)


@each_draw
def test_a_tail_that_wraps_round_is_named_and_keeps_its_start(seed, count):
    rng = np.random.default_rng(seed)
    first_ns = rng.uniform(5, 120)
    # One sweep of 501 points is too few to tell so slow a fall from a flat floor.
    axis_hz = AXIS_HZ if count > 1 else helpers.FREQUENCY_HZ
    result = measured(room(rng, count, first_ns, rng.uniform(38, 48), 600, axis_hz), axis_hz, threshold_db=45)
    assert_starts_at(result, first_ns)
    assert list(faults(result)) == ["delay-aliasing"]


@each_draw
@pytest.mark.parametrize("points", [501, 2001])
def test_leakage_before_zero_is_left_out_and_named(seed, count, points):
    rng, axis_hz = np.random.default_rng(seed), np.linspace(3e9, 5e9, points)
    first_ns = rng.uniform(10, 35)
    s21 = room(rng, count, first_ns, axis_hz=axis_hz)
    leak = paths([10 ** (-rng.uniform(12, 23) / 20)], [rng.uniform(-45, 0) if seed % 3 else 0.0], axis_hz)
    result = measured(s21 + leak, axis_hz)
    assert_starts_at(result, first_ns)
    assert_same_spreads(result, measured(s21, axis_hz), rel=0.01)
    assert list(faults(result)) == ["leakage"]


@each_draw
def test_a_late_echo_is_no_first_arrival(seed, count):
    rng = np.random.default_rng(seed)
    first_ns, echo_ns, gain = rng.uniform(45, 70), rng.uniform(140, 208), 10 ** (-rng.uniform(11, 22) / 20)
    result = measured(paths([1, gain], [first_ns, echo_ns]) + 0.003 * noise(rng, count, 501))
    assert_starts_at(result, first_ns)
    share = gain**2 / (1 + gain**2)
    assert result.mean_profile["mean_excess_delay_ns"] == pytest.approx(share * (echo_ns - first_ns), rel=0.3)


@each_draw
@pytest.mark.parametrize("cable_ns", [-24.0, 100.0, 150.0])
def test_a_cable_only_shifts_the_channel(seed, count, cable_ns):
    rng = np.random.default_rng(seed)
    first_ns = rng.uniform(5, 40)
    s21 = room(rng, count, first_ns, rng.uniform(5, 28))
    result = measured(s21 * paths([1], [cable_ns]), threshold_db=30)
    assert_starts_at(result, first_ns + cable_ns)
    assert_same_spreads(result, measured(s21, threshold_db=30))


@each_draw
def test_a_weak_blocked_path_is_the_first_arrival(seed, count):
    rng = np.random.default_rng(seed)
    first_ns = rng.uniform(5, 130)
    s21 = room(rng, count, first_ns + rng.uniform(20, 40), rng.uniform(5, 20))
    result = measured(s21 + paths([10 ** (-rng.uniform(12, 21) / 20)], [first_ns]))
    assert_starts_at(result, first_ns)
    assert not faults(result)


@each_draw
@pytest.mark.parametrize("scene", ["long cables", "blocked"])
def test_a_filled_record_starts_after_its_true_silence(seed, count, scene):
    rng = np.random.default_rng(seed)
    first_ns, lead_ns = (rng.uniform(130, 195), 0) if scene == "long cables" else rng.uniform([10, 20], [20, 40])
    length_ns = 238 if scene == "long cables" else RECORD_NS - first_ns - lead_ns
    s21 = room(rng, count, first_ns + lead_ns, rng.uniform(30, 50), length_ns) + paths([0.2], [first_ns])
    assert_starts_at(measured(s21, threshold_db=33), first_ns)


@pytest.mark.parametrize("seed", range(8))
def test_outdoor_sites_at_many_distances_with_echoes_throughout(seed):
    rng = np.random.default_rng(seed)
    first_ns = rng.uniform(10, 170, 12)
    s21 = [paths([1, *rng.uniform(0.07, 0.3, 3)], [at, *rng.uniform(at + 4, 240, 3)]) for at in first_ns]
    assert_starts_at(measured(s21 + 0.003 * noise(rng, 12, 501)), first_ns)


def test_the_recording_settles_a_sweep_that_is_ambiguous_alone():
    usual, doubtful = paths([1, 0.3], [190, 215]), paths([1, 0.5], [190, 270])
    assert "delay-aliasing" in faults(measured(doubtful))
    assert_starts_at(measured([usual] * 10 + [doubtful]), 190)


def test_sweeps_from_all_distances_keep_their_own_delays():
    first_ns = np.linspace(10, 225, 14)
    assert_starts_at(measured([paths([1, 0.4], [at, at + 18]) for at in first_ns]), first_ns)


def test_a_far_site_whose_tail_passes_the_common_start_keeps_its_own():
    """No gap is shared by all of these, so the recording's start cuts through the furthest."""
    rng, first_ns = np.random.default_rng(0), np.linspace(4, 196, 13)
    assert_starts_at(measured([room(rng, 1, at, 25, 85)[0] for at in first_ns]), first_ns)


def test_a_first_arrival_that_jumps_between_neighbours_is_warned_of():
    s21 = paths(np.exp(1j * np.arange(12))[:, None] * [0.1, 1], [20, 45])
    assert not faults(metrics(Sweeps(AXIS_HZ, s21 / 10, grid(4, 3))))
    s21[6] = paths([0.03, 1], [20, 45])
    warning = faults(metrics(Sweeps(AXIS_HZ, s21 / 10, grid(4, 3))))["arrival-jumps"]
    assert warning.rows == (6,)
    assert "1 of 12 positions" in warning
    assert "25.0 ns, in sweep 6 (counting from 0), at x = 2 cm, y = 1 cm" in warning


@each_draw
def test_a_gate_starts_the_record_and_removes_the_rest(seed, count):
    rng = np.random.default_rng(seed)
    first_ns = rng.uniform(20, 400)
    s21 = room(rng, count, first_ns)
    unwanted = paths(rng.uniform(0.5, 3, 2), first_ns + np.array([-rng.uniform(12, 40), rng.uniform(130, 190)]))
    result, truth = measured(s21 + unwanted, delays_ns=(first_ns - 5, first_ns + 110)), measured(s21)
    assert_starts_at(result, first_ns)
    assert_same_spreads(result, truth, rel=0.01)
    assert result.mean_profile["path_gain_db"] == pytest.approx(truth.mean_profile["path_gain_db"], abs=0.2)
    assert result.mean_profile["noise_floor_db"] == pytest.approx(truth.mean_profile["noise_floor_db"], abs=2.5)
    (warning,) = faults(result).values()
    assert "A gate keeps" in warning
    assert f"{result.mean_profile['rms_delay_spread_ns']:.3g} ns instead of" in warning


def test_a_fit_ends_with_its_gate():
    sweeps = Sweeps(AXIS_HZ, room(np.random.default_rng(0), 150, 20.0) + paths([2.0], [5.0]))
    model = fit_gamma(gated(sweeps, (15e-9, 55e-9))).model
    assert model.range_ns[1] < 35
    assert model.parameters["decay_ns"] == pytest.approx(10, rel=0.04)


@pytest.mark.parametrize(("delays_ns", "message"), [((0, 300), "250 ns delay range"), ((9, 10), "3.99 ns or more")])
def test_an_impossible_gate_is_refused(delays_ns, message):
    with pytest.raises(AnalysisError, match=message):
        measured(paths([1], [20]), delays_ns=delays_ns)


def test_a_real_room_whose_tail_fills_the_record(shared_data):
    with np.load(shared_data / "line-scan" / "balder.npz") as arrays:
        sweeps = Sweeps(arrays["frequency_hz"], arrays["s21"], arrays["position_m"])
    result, model = metrics(sweeps), fit_gamma(sweeps).model
    assert result.positions["first_arrival_ns"][[0, -1]] == pytest.approx([4.35, 11.80], abs=0.05)
    assert np.abs(np.diff(result.positions["first_arrival_ns"])).max() < 0.15
    assert result.positions["rms_delay_spread_ns"].mean() == pytest.approx(21.3, rel=0.03)
    assert model.parameters["a0"] == pytest.approx(1.26, rel=0.1)
    assert not any("noise" in text or "cable" in text for text in (*result.warnings, *model.warnings))
    for row in (75, 78, 85):
        alone = metrics(Sweeps(sweeps.frequency_hz, sweeps.s21[row : row + 1]))
        assert alone.mean_profile["first_arrival_ns"] == pytest.approx(result.positions["first_arrival_ns"][row])


def test_a_band_too_narrow_for_the_tail_is_named_as_the_cause():
    axis_hz = np.linspace(3e9, 3.1e9, 26)
    with pytest.raises(AnalysisError, match=r"100 MHz .* use a wider band"):
        fit_gamma(Sweeps(axis_hz, room(np.random.default_rng(0), 40, 30.0, 5.0, axis_hz=axis_hz, floor=0.1)))
