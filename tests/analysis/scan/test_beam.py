"""Beams, given or measured on a turntable, and the plots and commands for scans."""

import json
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure

import acquire
import analysis
from analysis import AnalysisError
from analysis.core.beam import Beam, half_power_points_deg
from analysis.drawing.scan import plot_angle_and_delay, plot_angular_spectrum
from analysis.scan.measured_beam import measured_beam, with_turned_antenna
from tests.analysis.scan import horn as h
from tests.analysis.scan.accuracy import metric_errors
from tests.analysis.scan.test_metrics import THREE, scan
from tests.helpers import sounder

WIDE = np.linspace(4e9, 8e9, 601)
HORN = h.Horn(30.0, h.rectangular, floor_db=-25, back_db=-18, offset_m=0.15, narrows=True)
CHAMBER = h.Rays([3 / 0.299792458], [77.0], [0.0])


def in_chamber(azimuth_deg, rays=CHAMBER, horn=HORN):
    """Antennas with 20 dBi together, 3 m apart."""
    sweeps = h.scan(rays, horn, azimuth_deg, frequency_hz=WIDE, snr_db=50)
    return replace(sweeps, s21=sweeps.s21 * 10 * h.LIGHT / (4 * np.pi * WIDE * 3))


@pytest.mark.parametrize("width", [0, -5, 181, np.nan])
def test_an_impossible_beamwidth_is_refused(width):
    with pytest.raises(AnalysisError, match="beamwidth"):
        Beam(20, width)


@pytest.mark.parametrize("step_deg", [1, 10, 25])
def test_the_half_power_points_of_a_gaussian_are_exact_at_any_step(step_deg):
    angle_deg = np.arange(0, 360, step_deg)
    power = h.gaussian(h.apart_deg(angle_deg, 3) / 20) ** 2
    assert half_power_points_deg(angle_deg, power) == pytest.approx((-7, 13))
    assert np.isnan(half_power_points_deg(angle_deg, np.ones(len(angle_deg)))).all()


@pytest.mark.slow
@pytest.mark.follows("gains-left-in")
def test_a_turntable_recording_supplies_the_beam_and_with_its_distance_the_gains():
    turned = in_chamber(h.circle(5))
    room = h.scan(THREE, HORN, h.circle(15), frequency_hz=WIDE, snr_db=40)
    found = with_turned_antenna(room, turned)
    assert found.beam.width_deg == pytest.approx(30, abs=0.5) and found.warnings[0].code == "gains-left-in"
    # The beam is twice as wide at the band's start as at its end, which only the pattern tells.
    assert metric_errors(found, THREE) == pytest.approx([0, 0, 0], abs=0.04)
    assert analysis.metrics(found).mean_profile["frequency_decay_exponent"] == pytest.approx(0, abs=0.05)

    isotropic = with_turned_antenna(replace(room, s21=10 * room.s21), turned, distance_m=3.0)
    paths = analysis.find_paths(isotropic).paths
    assert [path.delay_ns for path in paths] == pytest.approx(THREE.delay_ns, abs=0.03)
    assert [path.power_db for path in paths] == pytest.approx(THREE.power_db, abs=0.3)


@pytest.mark.parametrize(
    ("turned", "words"),
    [
        (lambda: in_chamber(np.arange(0, 180, 10)), "once round"),
        (lambda: in_chamber(h.circle(10), replace(THREE, power_db=[0.0, -1.0, -2.0])), "shows a room"),
        (lambda: in_chamber(h.circle(45), horn=h.Horn(30.0)), "wider than its beam"),
        (lambda: in_chamber(h.circle(20), horn=h.Horn(30.0, floor_db=-1)), "no main lobe"),
        (lambda: in_chamber([0, 0]), "do not differ"),
    ],
)
def test_a_recording_that_shows_no_pattern_is_refused(turned, words):
    with pytest.raises(AnalysisError, match=words):
        measured_beam(turned())


def test_a_beam_that_narrows_favours_no_end_of_the_band():
    """Two equal paths, one in the band's lower half and one in its upper. The beam sums 30 % more of the first."""
    horn, rising = h.Horn(30.0, narrows=True), np.linspace(0, 1, len(WIDE)) ** 3
    low, high = (
        h.scan(h.Rays([delay_ns], [40.0], [-60.0]), horn, h.circle(15), frequency_hz=WIDE, snr_db=60)
        for delay_ns in (15.0, 35.0)
    )
    beam = measured_beam(in_chamber(h.circle(10), horn=horn))
    found = analysis.metrics(
        replace(low, s21=low.s21 * rising[::-1] + high.s21 * rising, beam=beam), link_figures=False
    )
    assert found.mean_profile["mean_excess_delay_ns"] == pytest.approx(10, abs=0.2)
    assert found.scan.omni_path_gain_db == pytest.approx(-60 + 10 * np.log10(2 / 7), abs=0.1)


def test_a_pattern_is_not_used_outside_its_band():
    with pytest.raises(AnalysisError, match="only from 4 to 8 GHz"):
        with_turned_antenna(scan(h.circle(20)), in_chamber(h.circle(15)))


def test_the_plots_put_each_path_where_it_is():
    sweeps = scan(np.arange(-120, 160, 10))
    result, figure = analysis.metrics(sweeps, link_figures=False).scan, Figure()
    ax, polar = figure.add_subplot(121), figure.add_subplot(122, projection="polar")
    marks = plot_angle_and_delay(ax, result, analysis.find_paths(sweeps))
    assert marks == pytest.approx(np.c_[THREE.azimuth_deg, THREE.delay_ns], abs=0.3)
    mesh = ax.collections[1]
    row, column = np.unravel_index(mesh.get_array().argmax(), mesh.get_array().shape)
    assert mesh.get_coordinates()[row : row + 2, column : column + 2].mean((0, 1)).tolist() == pytest.approx(
        [20, 15], abs=0.3
    )
    plot_angular_spectrum(polar, result)
    angle, level_db = polar.lines[0].get_data()
    assert np.degrees(angle[np.nanargmax(level_db)]) == pytest.approx(20) and np.isnan(angle).sum() == 1
    with pytest.raises(AnalysisError, match="polar"):
        plot_angular_spectrum(ax, result)


@pytest.mark.slow
def test_the_reported_turntable_files(shared_data, tmp_path):
    folder, recording = shared_data / "field-2" / "turntable", tmp_path / "scan.db"
    assert sounder("import", folder, "--pattern", "az{angle}.s2p", "--out", recording).status == 0
    found = json.loads(sounder("metrics", recording, "--json").out)
    assert found["mean_profile"]["rms_delay_spread_ns"] == pytest.approx(18.44, rel=0.01)
    assert ["--beamwidth" in warning for warning in found["warnings"]] == [True]
    paths = json.loads(sounder("paths", recording, "--json").out)["paths"]
    listed = [[path["delay_ns"], path["azimuth_deg"]] for path in paths]
    assert np.array(listed) == pytest.approx(np.array([[15, 0], [40, 120], [70, -100]]), abs=0.05)
    assert "corrected sum" in sounder("metrics", recording, "--beamwidth", "20deg").out


@pytest.mark.slow
def test_the_real_antenna(shared_data, tmp_path):
    recording = tmp_path / "antenna.db"
    assert sounder("import", shared_data / "turntable" / "antenna.npz", "--out", recording).status == 0
    found = json.loads(sounder("metrics", recording, "--json", "--antennas", recording).out)["scan"]
    assert (found["pointings"], found["best_azimuth_deg"]) == (36, 0)
    assert found["half_power_width_deg"] == pytest.approx(71, abs=1.5)
    # Through its own pattern, the one path comes out with the gain on the beam's axis.
    assert [found["best_beam_gain_db"], found["omni_path_gain_db"]] == pytest.approx([-28.9, -28.9], abs=0.2)
    # The echoes are the cables', so all come from the source, and the back lobe is none.
    paths = analysis.find_paths(acquire.load_sweeps(recording))
    assert all(abs(path.azimuth_deg + 3) < 15 for path in paths.paths)
    assert "unlisted-peak" not in [each.code for each in paths.warnings]
    assert sounder("report", recording, "--out", tmp_path / "a.html").status == 0
    assert "half-power width is 71 degrees" in (tmp_path / "a.html").read_text()
