"""The paths of scans, against the rays that made them. Every pointing has a phase of its own."""

from dataclasses import replace

import numpy as np
import pytest

import acquire
import analysis
from analysis.core.beam import Beam
from tests.analysis.scan import horn as h
from tests.analysis.scan.accuracy import ghosts, matches, metric_errors, simulated_scan, some_horn
from tests.analysis.scan.test_metrics import SHORT, THREE, scan
from tests.helpers import campaign


def table(found, *names):
    return np.array([[getattr(path, name) for name in names or ("delay_ns", "azimuth_deg")] for path in found.paths])


def assert_each_once(found, rays, width_deg, frequency_hz):
    for k, near in matches(found.paths, rays, width_deg, frequency_hz).items():
        (path,) = near
        assert h.apart_deg(path.azimuth_deg, rays.azimuth_deg[k]) < width_deg / 10


@pytest.mark.parametrize(("shape", "step_deg", "beam"), [(h.rectangular, 20, Beam(20)), (h.circular, 10, None)])
def test_each_path_once_and_no_ghost_of_a_sidelobe_or_the_back_lobe(shape, step_deg, beam):
    horn = h.Horn(20.0, shape, floor_db=-30, back_db=-18, offset_m=0.2, narrows=True)
    sweeps = scan(h.circle(step_deg), horn=horn, beam=beam, snr_db=40)
    found = analysis.find_paths(sweeps)
    assert found.geometry == "scan" and len(found.paths) == 3
    error = (
        table(found, "delay_ns", "azimuth_deg", "power_db") - np.c_[THREE.delay_ns, THREE.azimuth_deg, THREE.power_db]
    )
    assert (np.abs(error) < [0.03, 2.0, 0.7]).all()
    assert found.diffuse_share < 0.01 and [each.code for each in found.warnings] == ["guessed-beam"] * (not beam)
    assert np.mean(np.abs(found.residual.s21) ** 2) < 0.01 * np.mean(np.abs(sweeps.s21) ** 2)


def test_paths_at_one_delay_and_paths_from_one_direction_are_told_apart():
    """The last path shows that the antenna has no back lobe, which the third could otherwise be."""
    rays = h.Rays([20.0, 20.0, 20.0, 21.25, 40.0], [177, -135, 10, 177, 60], [-60, -66, -78, -76, -63])
    found = analysis.find_paths(scan(h.circle(10), rays, h.Horn(20.0, floor_db=-40), snr_db=40))
    assert len(found.paths) == 5
    for delay_ns, azimuth_deg in zip(rays.delay_ns, rays.azimuth_deg, strict=True):
        assert (np.abs(table(found) - [delay_ns, azimuth_deg]) < [0.05, 2]).all(axis=1).sum() == 1


def test_a_back_lobe_is_no_path_even_where_the_offset_cannot_be_seen():
    horn = h.Horn(15.0, floor_db=-80, back_db=-24, offset_m=0.3)
    found = analysis.find_paths(scan(h.circle(15), h.Rays([15.0], [23.0], [-60.0]), horn, Beam(15), snr_db=20))
    assert table(found) == pytest.approx(np.array([[14.0, 23.0]]), abs=0.2)
    assert "delays are those at its phase centre" in " ".join(found.notes)


def test_a_path_from_above_the_beam_is_given_no_azimuth():
    rays = replace(THREE, power_db=[-60.0, -58.0, -68.0], elevation_deg=[0.0, 50.0, 0.0])
    found = analysis.find_paths(scan(h.circle(10), rays, h.Horn(20.0, floor_db=-22)))
    assert table(found)[:, 0] == pytest.approx([15, 47], abs=0.05)


@pytest.mark.slow
def test_elevations_are_signed_and_the_second_antenna_has_its_own_azimuth():
    rays = replace(THREE, elevation_deg=[2.0, 37.0, -24.0], other_azimuth_deg=[-143.0, -100.0, 171.0])
    first, second = np.meshgrid(h.circle(24), np.arange(-60, 61, 20))
    found = analysis.find_paths(scan(first, rays, h.Horn(30.0, offset_m=0.1), Beam(30), elevation_deg=second))
    truth = np.c_[rays.delay_ns, rays.azimuth_deg, rays.elevation_deg]
    assert table(found, "delay_ns", "azimuth_deg", "elevation_deg") == pytest.approx(truth, abs=0.5)

    first, second = np.meshgrid(h.circle(30), h.circle(30))
    level = replace(rays, elevation_deg=None)
    found = analysis.find_paths(scan(first, level, h.Horn(40.0, h.circular), Beam(40), other_azimuth_deg=second))
    truth = np.c_[rays.azimuth_deg, rays.other_azimuth_deg]
    assert table(found, "azimuth_deg", "other_azimuth_deg") == pytest.approx(truth, abs=2)
    assert found.as_dict()["paths"][0]["other_azimuth_deg"] == found.paths[0].other_azimuth_deg


def test_a_part_circle_with_repeats_and_only_the_strongest_paths():
    sweeps = scan(np.r_[np.arange(0, 180, 10), 20, 130])
    assert table(analysis.find_paths(sweeps)) == pytest.approx(np.array([[15, 23], [31, 128]]), abs=0.3)
    found = analysis.find_paths(sweeps, most_paths=1)
    assert len(found.paths) == 1 and found.diffuse_share == pytest.approx(0.2, abs=0.02)


@pytest.mark.slow
def test_a_diffuse_tail_seldom_makes_a_path_and_the_intervals_hold_the_truth():
    false, inside = 0, []
    for seed in range(40):
        rays = h.Rays([12.0, 24.0], [7.0 * seed, 100.0 - 11 * seed], [-70.0, -80.0], tail=2e-8)
        horn = replace(some_horn(seed), width_deg=20.0, offset_m=0.0, narrows=False)
        found = analysis.find_paths(scan(h.circle((10, 20)[seed % 2]), rays, horn, seed=seed))
        false += len(found.paths) > 2
        for k, (path,) in matches(found.paths, rays, 20, SHORT).items():
            truth = {"delay_ns": rays.delay_ns[k], "power_db": rays.power_db[k]}
            truth["azimuth_deg"] = path.azimuth_deg + (rays.azimuth_deg[k] - path.azimuth_deg + 180) % 360 - 180
            inside.append([low < truth[name] < high for name, (low, high) in path.intervals.items()])
    assert false <= 2  # 1 % of 40 exceeds this less than once in a hundred
    assert (np.mean(inside, axis=0) > 0.875).all()  # 95 % of 80, less three standard deviations


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "step_widths"), [(1, 0.5), (2, 0.75), (3, 1.0), (4, 1.0)])
def test_the_simulated_campaign_against_its_true_paths(seed, step_widths):
    sweeps, rays = simulated_scan(seed, step_widths)
    assert (np.abs(metric_errors(sweeps, rays)) < [0.5, 0.1, 0.1]).all()
    found = analysis.find_paths(sweeps)
    assert len(rays.resolvable(20, sweeps.frequency_hz)) >= 6
    assert_each_once(found, rays, 20, sweeps.frequency_hz)
    assert not ghosts(found.paths, rays, 20, sweeps.frequency_hz)


@pytest.mark.slow
@pytest.mark.parametrize("step_widths", [0.5, 1.0])
@pytest.mark.parametrize(("seed", "room"), list(enumerate(["office", "corridor", "corner", "lshape", "vertical"])))
def test_a_horn_turned_in_the_traced_rooms(shared_data, seed, room, step_widths):
    rays, horn = h.traced_room(shared_data / "traced" / f"{room}.json"), some_horn(seed)
    frequency_hz = np.linspace(26e9, 30e9, 1601 if room == "corridor" else 801)
    options = {"frequency_hz": frequency_hz, "seed": seed, "beam": Beam(horn.width_deg)}
    azimuth_deg = h.circle(horn.width_deg * step_widths)
    assert_each_once(
        analysis.find_paths(h.scan(rays, horn, azimuth_deg, **options)), rays, horn.width_deg, frequency_hz
    )
    steady = h.without_fading(rays, horn.width_deg, frequency_hz)
    assert (np.abs(metric_errors(h.scan(steady, horn, azimuth_deg, **options), steady)) < [0.5, 0.1, 0.1]).all()


@pytest.mark.slow
def test_a_horn_and_a_grid_see_the_same_paths_near_the_horizon(tmp_path):
    axis = {"stop": "44 mm", "step": "4 mm"}
    plan = campaign({"grid": {"x": axis, "y": axis}, "instruments.stage": {"driver": "manual"}}, base="horn-scan")
    by_grid = analysis.find_paths(acquire.load_sweeps(acquire.run(plan, tmp_path / "grid.db", simulate=True)))
    by_horn = analysis.find_paths(simulated_scan(0, 0.5)[0])
    names = "delay_ns", "azimuth_deg", "power_db"
    level = table(by_grid, *names)[table(by_grid, "elevation_deg")[:, 0] < 12]
    assert len(level) == len(by_horn.paths) > 10
    for path in table(by_horn, *names):
        assert (np.abs(level - path) < [0.1, 2.0, 1.0]).all(axis=1).sum() == 1
