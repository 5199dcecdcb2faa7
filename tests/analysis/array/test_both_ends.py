"""Departures and cross-polar ratios, against mirror images."""

import json
from dataclasses import replace

import numpy as np
import pytest

from analysis import AnalysisError, find_paths
from tests.analysis.array.both_ends import SOURCE_M, pairs_of, room_sweeps, truths
from tests.analysis.array.room import circle, degrees_apart, grid

FREQUENCY_HZ = np.linspace(3e9, 7e9, 161)
SQUARE_M, SMALL_M = grid(4, 4, 0.03), grid(3, 3, 0.025)
LINKS = (("V", "V"), ("V", "H"), ("H", "V"), ("H", "H"))


def azimuth_deg(vector, line=None):
    if line is not None:
        return np.degrees(np.arccos(np.dot(vector[:2], line) / np.linalg.norm(vector)))
    return np.degrees(np.arctan2(vector[1], vector[0]))


def assert_paired(found, lines=(None, None), within_deg=0.5):
    assert len(found.paths) == len(truths())
    for path, (delay_ns, arrival, departure, _) in zip(found.paths, truths(), strict=True):
        assert path.delay_ns == pytest.approx(delay_ns, abs=0.02)
        assert degrees_apart(path.azimuth_deg, azimuth_deg(arrival, lines[0])) < within_deg
        assert degrees_apart(path.other_azimuth_deg, azimuth_deg(departure, lines[1])) < within_deg


@pytest.fixture(scope="module")
def polarised():
    return find_paths(room_sweeps(*pairs_of(SMALL_M, SMALL_M), FREQUENCY_HZ, LINKS))


def test_each_arrival_is_paired_with_its_departure_and_its_cross_polar_ratio(polarised):
    assert_paired(polarised)
    direct, *echoes = json.loads(json.dumps(polarised.as_dict(), allow_nan=False))["paths"]
    assert [echo["cross_polar_ratio_db"] for echo in echoes] == pytest.approx([t[3] for t in truths()[1:]], abs=0.3)
    assert direct["power_db"] == pytest.approx(20 * np.log10(0.1 / np.linalg.norm(SOURCE_M)), abs=0.05)
    low_db, high_db = direct["intervals"]["cross_polar_ratio_db"]
    assert direct["cross_polar_ratio_db"] is high_db is None and low_db > 50
    assert not any("pool" in warning for warning in polarised.warnings)


def test_the_paths_give_the_field_for_other_arrays_in_each_polarisation(polarised):
    places_m, others_m = pairs_of(circle(5, 0.04), grid(3, 1, 0.05))
    true = room_sweeps(places_m, others_m, FREQUENCY_HZ, LINKS, noise=0)
    for pol, part in true.groupby("pol", "other_pol"):
        s21 = polarised.s21(places_m, other_position_m=others_m + SOURCE_M[:2], pol=pol)
        assert np.linalg.norm(s21 - np.asarray(part)) < 0.05 * np.linalg.norm(np.asarray(part))
    with pytest.raises(AnalysisError, match="polarisations"):
        polarised.s21(places_m, pol=("V", "L"))


def test_the_pictures_peak_at_the_direct_path(polarised):
    joint, one_end, (_, arrival, departure, _) = polarised.joint_spectrum(), polarised.power_map(), truths()[0]
    row, column = np.unravel_index(joint.power.argmax(), joint.power.shape)
    assert joint.azimuth_deg[row] == pytest.approx(azimuth_deg(arrival), abs=2)
    assert joint.other_azimuth_deg[column] == pytest.approx(azimuth_deg(departure), abs=2)
    assert 10 * np.log10(joint.power.max()) == pytest.approx(
        polarised.paths[0].power_db - 3, abs=1.5
    )  # half of the links have it
    assert one_end.azimuth_deg[one_end.power.max(axis=1).argmax()] == pytest.approx(azimuth_deg(arrival), abs=2)


def test_a_quarter_of_the_pairs_will_do():
    rows = np.random.default_rng(0).choice(256, 64, replace=False)
    assert_paired(find_paths(room_sweeps(*pairs_of(SQUARE_M, SQUARE_M), FREQUENCY_HZ)[rows]))


def test_two_long_lines_need_the_coupling_of_their_wavefronts():
    sweeps = room_sweeps(*pairs_of(grid(10, 1, 0.03), grid(1, 10, 0.03)), FREQUENCY_HZ)
    found = find_paths(sweeps)
    assert_paired(found, ((1, 0), (0, 1)))
    assert found.diffuse_share < 0.002


@pytest.mark.slow
@pytest.mark.parametrize(
    ("places_m", "others_m"),
    [(grid(4, 4, 0.08), grid(4, 4, 0.08)), (grid(12, 10, 0.03), circle(6, 0.04)), (circle(8, 0.05), circle(8, 0.05))],
    ids=["wide spacing", "a large grid and a ring", "two rings"],
)
def test_any_two_planes_give_both_directions(places_m, others_m):
    assert_paired(find_paths(room_sweeps(*pairs_of(places_m, others_m), FREQUENCY_HZ)))


@pytest.mark.slow
def test_the_intervals_of_departures_and_ratios_hold():
    held = []
    for seed in range(8):
        found = find_paths(room_sweeps(*pairs_of(SMALL_M, SMALL_M), FREQUENCY_HZ, LINKS, noise=0.15, seed=seed))
        for path, (_, _, departure, ratio_db) in zip(found.paths, truths(), strict=True):
            true = {"other_azimuth_deg": azimuth_deg(departure), "cross_polar_ratio_db": ratio_db}
            ends = {key: path.intervals[key] for key in true}
            held.append([low <= true[key] <= (np.inf if high is None else high) for key, (low, high) in ends.items()])
    assert (np.mean(held, axis=0) >= 0.85).all()  # a true 95 % gives fewer of 48 once in 500


def test_where_only_the_second_antenna_moves_only_its_angles_are_given():
    found = find_paths(room_sweeps(*pairs_of(grid(1, 1), grid(5, 5, 0.025)), FREQUENCY_HZ))
    assert [path.other_azimuth_deg for path in found.paths] == pytest.approx(
        [azimuth_deg(t[2]) for t in truths()], abs=1
    )
    assert all(path.azimuth_deg is None for path in found.paths) and found.azimuth_spread_deg is None


@pytest.mark.follows("ends-move-together")
def test_antennas_that_move_together_are_named():
    places_m = grid(5, 5, 0.025) - 0.05
    found = find_paths(room_sweeps(places_m, places_m, FREQUENCY_HZ))
    assert found.geometry == "none" and any(each.code == "ends-move-together" for each in found.warnings)
    assert_paired(find_paths(room_sweeps(*pairs_of(SMALL_M, grid(2, 2, 0.025)), FREQUENCY_HZ)), within_deg=1)


@pytest.mark.parametrize("places_m", [grid(1, 1), grid(5, 5, 0.025)], ids=["one place", "a grid"])
def test_one_end_gives_cross_polar_ratios_too(places_m):
    found = find_paths(room_sweeps(*pairs_of(places_m, grid(1, 1)), FREQUENCY_HZ, LINKS, noise=0.003))
    assert [path.cross_polar_ratio_db for path in found.paths[1:]] == pytest.approx([t[3] for t in truths()[1:]], abs=1)
    assert found.paths[0].power_db == pytest.approx(20 * np.log10(0.1 / np.linalg.norm(SOURCE_M)), abs=0.1)
    assert found.paths[0].cross_polar_ratio_db is None and "other_azimuth_deg" not in found.keys
    assert not any(each.code in ("positioner-slip", "off-positions", "phase-drift") for each in found.warnings)


@pytest.mark.follows("ports-without-places")
def test_ports_need_their_places():
    sweeps = room_sweeps(*pairs_of(grid(4, 1, 0.025), grid(1, 4, 0.025)), FREQUENCY_HZ)
    ports = sweeps.assign(port=np.repeat([1, 2, 3, 4], 4), other_port=np.tile([5, 6, 7, 8], 4))
    assert not any("port" in warning for warning in find_paths(ports).warnings)
    one_place = replace(ports, coords={"other_port": ports.coords["other_port"]})
    assert "`select='other_port=5'`" in find_paths(one_place).warnings[0]
    direct = find_paths(one_place.sel("other_port=5")).paths[0]
    assert direct.azimuth_deg == pytest.approx(np.degrees(np.arctan2(2.1 - 0.0375, 1.6)), abs=0.3)


@pytest.mark.slow
@pytest.mark.parametrize("links", [LINKS[:1], LINKS], ids=["one polarisation", "four"])
def test_a_tail_alone_seldom_gives_a_path(links):
    sweeps, with_paths = room_sweeps(*pairs_of(SMALL_M, SMALL_M), FREQUENCY_HZ, links), 0
    size = (
        np.roll(np.exp(-np.arange(161) / 40), 20)
        * np.where(sweeps.coords["pol"] == sweeps.coords["other_pol"], 1, 0.5)[:, None]
    )
    for seed in range(20):
        tail = np.random.default_rng(seed).standard_normal((*size.shape, 2)).view(complex)[..., 0] * size
        with_paths += bool(find_paths(replace(sweeps, s21=1e-3 * np.fft.fft(tail)), 0.1).paths)
    assert with_paths <= 6  # at 10 %, more come once in 400
