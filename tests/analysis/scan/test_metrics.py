"""The metrics of scans, against the rays that made them."""

import json
import math
import pickle
from dataclasses import replace

import numpy as np
import pytest

import analysis
from analysis import AnalysisError, Sweeps
from analysis.core.beam import Beam
from analysis.pdp.estimating import estimate_pdp
from analysis.scan.padp import padp_of
from analysis.scan.pointings import cells_deg, is_scan, no_scan_warnings
from tests.analysis.scan import horn as h
from tests.analysis.scan.accuracy import metric_errors, some_horn

SHORT = np.linspace(27e9, 29e9, 301)
THREE = h.Rays([15.0, 31.0, 47.0], [23.0, 128.0, -96.0], [-60.0, -66.0, -68.0])
HORN, BEAM = h.Horn(20.0, offset_m=0.1), Beam(20.0)


def scan(azimuth_deg, rays=THREE, horn=HORN, beam=BEAM, **options):
    return h.scan(rays, horn, azimuth_deg, frequency_hz=SHORT, beam=beam, **options)


def measured(*arguments, **options):
    return analysis.metrics(scan(*arguments, **options), link_figures=False)


def assert_right(sweeps, rays):
    gain_db, delay_spread, azimuth_spread = metric_errors(sweeps, rays)
    assert abs(gain_db) < 0.5 and abs(delay_spread) < 0.1 and abs(azimuth_spread) < 0.1


def test_three_paths_give_their_sum_their_spreads_and_the_best_beam():
    sweeps = scan(h.circle(10), snr_db=50)
    found = analysis.metrics(sweeps)
    assert metric_errors(sweeps, THREE) == pytest.approx([0, 0, 0], abs=0.02)
    assert found.mean_profile["path_gain_db"] == found.scan.omni_path_gain_db
    assert found.mean_profile["first_arrival_ns"] == pytest.approx(15.0, abs=0.03)  # at the axis, not 0.33 ns before
    assert found.scan.phase_centre_m == {"antenna": pytest.approx(0.1, abs=0.01)}
    assert found.scan.best_azimuth_deg == 20
    assert found.scan.best_beam_gain_db == pytest.approx(-60 - 3.01 * 0.3**2, abs=0.05)
    # The three lie 3, 2 and 4 degrees from a pointing.
    seen = THREE.power @ 0.5 ** (np.array([0.3, 0.2, 0.4]) ** 2)
    assert found.scan.omni_maximum_gain_db == pytest.approx(10 * np.log10(seen), abs=0.05)
    assert found.scan.strongest_path_share == pytest.approx(THREE.power[0] / THREE.power.sum(), abs=0.01)
    assert math.isnan(found.scan.half_power_width_deg) and math.isnan(found.mean_profile["k_factor_db"])
    assert not found.warnings
    content = json.loads(json.dumps(found.as_dict(), allow_nan=False))
    assert "noise floor" in content["scan"]["noise_rule"] and "one time origin" in content["scan"]["notes"][0]


@pytest.mark.parametrize("seed", [0, 1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(2, 24))])
def test_any_horn_in_any_room_at_steps_up_to_a_beamwidth(seed):
    rays, horn = h.random_room(seed), some_horn(seed)
    azimuth_deg = h.circle(horn.width_deg * (0.5, 1.0, 0.75)[seed % 3]) + 3.7 * seed
    assert_right(h.scan(rays, horn, azimuth_deg, seed=seed, beam=Beam(horn.width_deg)), rays)


@pytest.mark.slow
def test_sidelobes_that_no_beamwidth_tells_of_are_taken_out():
    """Left in, a floor of -25 dB would add 0.45 dB to the gain, and make 30 degrees of a spread of 17."""
    rays = h.Rays([15.0, 31.0], [0.0, 40.0], [-60.0, -65.0])
    sweeps = scan(h.circle(5), rays, h.Horn(10.0, floor_db=-25), Beam(10.0))
    gain_db, _, azimuth_spread = metric_errors(sweeps, rays)
    assert abs(gain_db) < 0.1 and abs(azimuth_spread) < 0.05


@pytest.mark.slow
def test_the_noise_of_many_pointings_is_not_summed_into_the_channel():
    """Each sweep's noise is as strong as the best path, so the plain sum would be 11 dB too high."""
    errors = [metric_errors(scan(h.circle(10), snr_db=0, seed=seed), THREE) for seed in range(8)]
    assert (np.abs(np.mean(errors, axis=0)) < [0.25, 0.05, 0.05]).all()  # one scan alone scatters by about so much


@pytest.mark.slow
def test_the_gain_is_the_mean_over_the_whole_band_whatever_the_window():
    frequency_hz = np.linspace(2e9, 8e9, 901)
    sweeps = h.scan(THREE, HORN, h.circle(10), frequency_hz=frequency_hz, beam=BEAM, snr_db=40)
    tilted = replace(sweeps, s21=sweeps.s21 * 4e9 / frequency_hz)  # its mean square is 1, and 0.7 under the window
    for window in ("hann", "blackman"):
        found = analysis.metrics(tilted, window=window, link_figures=False)
        assert found.scan.omni_path_gain_db == pytest.approx(THREE.gain_db(), abs=0.1)
        assert "more than an octave" in found.warnings[-1]


def test_the_beam_is_taken_out_of_a_spread_narrower_than_itself():
    """Left in, a beam of 40 degrees would make 23 degrees of these 15."""
    rays = h.Rays([15.0, 31.0], [-12.0, 18.0], [-60.0, -60.0])
    found = measured(h.circle(20), rays, h.Horn(40.0), Beam(40.0), snr_db=40)
    assert found.scan.azimuth_spread_deg == pytest.approx(15.1, abs=0.3)


def test_without_a_beamwidth_the_rest_is_given_and_the_argument_is_named():
    found, known = measured(h.circle(10), beam=None), measured(h.circle(10))
    content = found.as_dict()
    assert content["scan"]["omni_path_gain_db"] is content["scan"]["azimuth_spread_deg"] is None
    assert content["mean_profile"]["path_gain_db"] is None
    for name in ("best_beam_gain_db", "best_azimuth_deg", "omni_maximum_gain_db"):
        assert content["scan"][name] == pytest.approx(getattr(known.scan, name))
    assert found.mean_profile["rms_delay_spread_ns"] == pytest.approx(known.mean_profile["rms_delay_spread_ns"])
    (warning,) = found.warnings
    assert "`beam`" in warning and "appears 20 degrees wide" in warning


def test_a_direction_counts_once_in_any_order_and_any_turn():
    once = scan(h.circle(10), snr_db=60)
    rows = np.r_[np.random.default_rng(0).permutation(36), 0, 2, 2]
    turns = np.r_[np.zeros(18), np.full(18, -360), 359.98, 720, 0.03]
    again = replace(once.take(rows), coords={"azimuth_deg": once.coords["azimuth_deg"][rows] + turns})
    first, second = (analysis.metrics(sweeps, link_figures=False) for sweeps in (once, again))
    assert second.scan.pointings == 36 and not second.warnings
    for name in ("omni_path_gain_db", "azimuth_spread_deg"):
        assert getattr(second.scan, name) == pytest.approx(getattr(first.scan, name), abs=0.01)


@pytest.mark.slow
def test_fine_steps_round_one_path_do_not_make_it_stronger():
    sweeps = scan(np.r_[np.arange(0, 60, 2), np.arange(60, 360, 15)])
    assert metric_errors(sweeps, THREE) == pytest.approx([0, 0, 0], abs=0.03)
    assert not analysis.metrics(sweeps, link_figures=False).warnings


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_irregular_steps_of_up_to_a_beamwidth(seed):
    azimuth_deg = np.cumsum(np.random.default_rng(seed).uniform(5, 19, 60))
    assert_right(scan(np.r_[0, azimuth_deg[azimuth_deg < 359]]), THREE)


def test_a_part_circle_holds_its_own_paths_and_is_warned_of():
    found = measured(np.arange(-30, 180, 10))
    assert found.scan.omni_path_gain_db == pytest.approx(10 * np.log10(THREE.power[:2].sum()), abs=0.05)
    (warning,) = found.warnings
    assert "210 of the 360 degrees" in warning and "lower bound" in warning


@pytest.mark.parametrize(
    ("angles", "width", "cells"),
    [
        ([0, 10], 20, [10, 10]),
        ([-90, 0, 90, 180], None, [90] * 4),
        ([0, 10, 30, 40], 20, [10, 15, 15, 10]),  # the beam bridges a missing pointing
        ([0, 10, 30, 40], 10, [10] * 4),
        ([-170, -160, 170, 180], 20, [10] * 4),
        ([0, 10, 20, 120], 20, [10] * 4),
        ([0, 10, 20, 50, 80, 110], 20, [10, 10, 20, 30, 30, 30]),  # a coarser step that repeats is no gap
        ([-10, 0, 10, 180], 20, [10] * 4),  # a lone look backwards does not stand for half the circle
    ],
)
def test_the_angle_that_a_pointing_stands_for(angles, width, cells):
    assert sum(cells_deg(np.array(angles, float), width)).tolist() == cells


def test_the_change_from_fine_steps_to_coarse_ones_is_no_gap_without_a_beam():
    """Taken for a gap, the step from 60 to 75 degrees would lose half of the second path."""
    rays = replace(THREE, azimuth_deg=[23.0, 67.0, -96.0])
    found = measured(np.r_[np.arange(0, 60, 2), np.arange(60, 360, 15)], rays, beam=None)
    assert found.mean_profile["rms_delay_spread_ns"] == pytest.approx(rays.delay_spread_ns(SHORT), rel=0.01)
    assert len(found.warnings) == 1  # of the beam


def test_the_azimuth_spread_of_several_places_weighs_them_by_their_power():
    parts = [scan(h.circle(10), h.Rays([15.0], [angle], [db]), snr_db=40) for angle, db in ((0, -60), (90, -70))]
    x_m, coords = np.repeat([0.0, 0.9], 36), {"azimuth_deg": np.tile(h.circle(10), 2)}
    sweeps = Sweeps(SHORT, np.concatenate([part.s21 for part in parts]), np.c_[x_m, x_m], coords=coords, beam=BEAM)
    true_deg = h.Rays([15.0] * 2, [0, 90], [-60, -70]).azimuth_spread_deg()
    assert analysis.metrics(sweeps, link_figures=False).scan.azimuth_spread_deg == pytest.approx(true_deg, rel=0.02)


def test_the_background_beside_a_delay_is_the_mean_of_the_diffuse_power_there():
    padp = padp_of(estimate_pdp(scan(h.circle(5), snr_db=10), directional=True), np.arange(72))
    level = replace(padp, noise=0.0).background(np.full(72, 0.8 * len(padp.delay_s)), np.arange(72))
    assert level.mean() == pytest.approx(1e-7 * 1.5 / len(SHORT), rel=0.15)  # Hann's noise bandwidth is 1.5 cells


def test_a_scan_is_a_result_that_pickles():
    found = pickle.loads(pickle.dumps(measured(h.circle(10), snr_db=50))).scan
    columns = found.columns()
    assert max(zip(columns["path_gain_db"], columns["azimuth_deg"], strict=True)) == (found.best_beam_gain_db, 20)
    assert len(found.to_dataframe()) == 36


def test_one_path_shows_the_pattern_and_no_spread():
    rays = h.Rays([15.0], [-176.0], [-60.0])
    found = measured(h.circle(10), rays, beam=Beam(21.0))
    assert found.scan.half_power_width_deg == pytest.approx(20, abs=0.2)
    assert math.isnan(found.scan.azimuth_spread_deg)
    assert "unresolved-azimuths" in [each.code for each in found.warnings]


@pytest.mark.slow
def test_a_scan_in_elevation_too_finds_the_power_from_above():
    rays = replace(THREE, elevation_deg=[0.0, 55.0, -30.0])
    azimuth_deg, elevation_deg = np.meshgrid(h.circle(20), np.arange(-80, 91, 17))
    sweeps = scan(azimuth_deg, rays, h.Horn(30.0), Beam(30.0), elevation_deg=elevation_deg)
    assert metric_errors(sweeps, rays) == pytest.approx([0, 0, 0], abs=0.08)
    assert analysis.metrics(sweeps, link_figures=False).scan.best_elevation_deg == 5


@pytest.mark.slow
def test_a_scan_in_elevation_alone():
    rays = replace(THREE, azimuth_deg=[40.0] * 3, elevation_deg=[3.0, 41.0, -28.0])
    found = measured(np.full(17, 40), rays, elevation_deg=np.arange(-80, 81, 10))
    assert found.scan.omni_path_gain_db == pytest.approx(rays.gain_db(), abs=0.1)
    assert (found.scan.angle, found.scan.best_azimuth_deg, found.scan.best_elevation_deg) == ("elevation_deg", 40, 0)
    assert math.isnan(found.scan.azimuth_spread_deg) and not found.warnings


@pytest.mark.slow
def test_both_ends_are_summed_each_with_its_own_beam():
    rays = replace(THREE, other_azimuth_deg=[-150.0, -100.0, 170.0])
    first, second = np.meshgrid(h.circle(20), h.circle(30))
    options = {"other_azimuth_deg": second, "other_horn": h.Horn(45.0, floor_db=-22, offset_m=0.15)}
    sweeps = scan(first, rays, h.Horn(30.0, offset_m=0.1), Beam(30.0, other=Beam(45.0)), **options)
    found = analysis.metrics(sweeps, link_figures=False)
    assert found.scan.omni_path_gain_db == pytest.approx(rays.gain_db(), abs=0.1)
    assert found.scan.azimuth_spread_deg == pytest.approx(rays.azimuth_spread_deg(), rel=0.03)
    assert found.scan.other_azimuth_spread_deg == pytest.approx(rays.azimuth_spread_deg("other_azimuth_deg"), rel=0.03)
    assert found.scan.best_other_azimuth_deg == -150 and not found.warnings
    assert found.mean_profile["first_arrival_ns"] == pytest.approx(15, abs=0.05)
    (warning,) = analysis.metrics(sweeps.take(np.arange(5, 216)), link_figures=False).warnings
    assert "211 of the 216 pairs" in warning


@pytest.mark.slow
def test_scans_at_several_places_are_aligned_as_places_and_not_as_pointings():
    later = replace(THREE, delay_ns=THREE.delay_ns + 3, power_db=THREE.power_db - 3)
    parts = [scan(h.circle(15), rays, seed=seed) for seed, rays in enumerate((THREE, later))]
    x_m = np.repeat([0.0, 0.9], 24)
    sweeps = replace(
        parts[0],
        s21=np.concatenate([part.s21 for part in parts]),
        position_m=np.c_[x_m, 0 * x_m],
        coords={"azimuth_deg": np.tile(h.circle(15), 2)},
        regions={"far": x_m > 0.5},
    )
    found = analysis.metrics(sweeps)
    assert [place["first_arrival_ns"] for place in found.scan.places] == pytest.approx([15, 18], abs=0.05)
    assert found.scan.omni_path_gain_db == pytest.approx(THREE.gain_db() + 10 * np.log10(0.75), abs=0.1)
    assert found.mean_profile["rms_delay_spread_ns"] == pytest.approx(THREE.delay_spread_ns(SHORT), rel=0.01)
    assert found.regions["far"]["path_gain_db"] == pytest.approx(later.gain_db(), abs=0.1)
    assert "scans at 2 places" in " ".join(analysis.find_paths(sweeps).warnings)


@pytest.mark.slow
def test_a_gate_cuts_the_scan_too():
    found = analysis.metrics(analysis.gated(scan(h.circle(10)), (25e-9, 80e-9)), link_figures=False)
    assert found.scan.omni_path_gain_db == pytest.approx(10 * np.log10(THREE.power[1:].sum()), abs=0.15)
    assert found.mean_profile["first_arrival_ns"] == pytest.approx(31, abs=0.05)
    just_after_the_first = analysis.gated(scan(h.circle(10)), (16e-9, 80e-9))
    assert [round(path.delay_ns) for path in analysis.find_paths(just_after_the_first).paths] == [31, 47]


def test_sweeps_without_an_angle_are_left_out_with_a_warning():
    sweeps = scan(np.r_[h.circle(10), 20])
    sweeps.coords["azimuth_deg"][-1] = np.nan
    found = analysis.metrics(sweeps, link_figures=False)
    assert "1 of 37 sweeps are left out" in found.warnings[0]
    assert found.scan.omni_path_gain_db == pytest.approx(THREE.gain_db(), abs=0.05)


def test_what_is_a_scan():
    def sweeps(azimuth_deg, x_m=(0, 0, 0)):
        return Sweeps(SHORT, np.full((3, 301), 1j), np.c_[x_m, x_m], coords={"azimuth_deg": azimuth_deg})

    assert is_scan(sweeps([0, 0, 10]))
    assert not is_scan(sweeps([0, 360, 0.02])) and not is_scan(sweeps([0, np.nan, 0]))
    assert not is_scan(sweeps([0, 10, 20], x_m=(0, 1, 2)))  # an array whose antenna also turns


def test_a_scan_of_noise_is_an_error():
    with pytest.raises(AnalysisError, match="noise floor"):
        measured(h.circle(20), snr_db=-40)


@pytest.mark.parametrize("fit", ["fit_gamma", "fit_room", "fit_cassioli", "fit_autoregressive", "mean_path_gain_db"])
def test_no_fit_takes_the_beam_for_fading(fit):
    with pytest.raises(AnalysisError, match="scan with a turned antenna"):
        getattr(analysis, fit)(scan(h.circle(10)))


def test_no_model_is_compared_with_a_scan():
    with pytest.raises(AnalysisError, match="scan with a turned antenna"):
        analysis.compare(scan(h.circle(10)), {"thesis": analysis.thesis_model("room-iii")})


@pytest.mark.slow
def test_angles_that_were_read_back_with_jitter_make_no_scan_in_elevation():
    rng = np.random.default_rng(0)
    jittered = {"azimuth_deg": h.circle(10) + rng.normal(0, 0.3, 36), "elevation_deg": rng.normal(0, 0.3, 36)}
    sweeps = replace(scan(h.circle(10)), coords=jittered)
    assert_right(sweeps, THREE)
    assert not analysis.metrics(sweeps, link_figures=False).warnings


@pytest.mark.slow
def test_an_antenna_that_did_not_turn_is_noticed():
    sweeps = replace(scan(np.full(18, 20)), coords={"azimuth_deg": h.circle(20)})
    assert "did not turn" in " ".join(analysis.metrics(sweeps, link_figures=False).warnings)


@pytest.mark.slow
def test_radians_taken_for_degrees_are_warned_of():
    sweeps = replace(scan(h.circle(10)), coords={"azimuth_deg": np.radians(h.circle(10))})
    assert "cover only 6 of the 360 degrees" in " ".join(analysis.find_paths(sweeps).warnings)


@pytest.mark.slow
def test_an_empty_sweep_is_a_missing_pointing():
    sweeps = scan(h.circle(10))
    sweeps.s21[2] = 0
    assert_right(sweeps, THREE)


def test_a_horn_whose_own_x_and_y_go_round_is_one_scan():
    sweeps = replace(scan(h.circle(10)), position_m=(1 + 0.1 * h.unit(h.circle(10), 0)[:, :2]).round(3))
    assert_right(sweeps, THREE)
    assert not no_scan_warnings(sweeps)
    assert "`beam`" in no_scan_warnings(replace(sweeps, beam=None))[0]
