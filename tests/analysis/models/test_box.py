"""A room from its size, against closed forms and against the simulated room, which shares no code with it."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.io import loadmat

import acquire
import analysis
from analysis import AnalysisError, FitSettings, Model, Sweeps
from analysis.models.box.images import LATTICE, Box, Materials
from tests.helpers import sounder

C = 0.299792458  # m/ns
FREQUENCY_HZ = np.linspace(3e9, 7e9, 601)
SIZE_M, ENDS_M = (6.0, 5.0, 3.0), ((1.0, 1.5, 1.0), (4.0, 3.0, 1.5))
GEOMETRY = ("--room-size", "6m,5m,3m", "--antennas-at", "1m,150cm,1m:4m,3m,1.5m")


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def box(size_m=SIZE_M, ends_m=ENDS_M, **parameters):
    parameters = {"wall_reflection_db": -7.0, "gain_at_1m_db": 0.0} | parameters
    return analysis.generator(Model(kind="box", parameters=parameters, room_size_m=size_m, antennas_at_m=ends_m))


def first_paths(source, **coords):
    return {name: values[0] for name, values in source.at([ENDS_M[0][:2]], **coords).impulse_responses(1).paths.items()}


def codes(model):
    return {found.code for found in model.warnings if found.severity != "note"}


def test_each_first_echo_has_its_length_its_power_and_its_angles_at_both_ends():
    paths = first_paths(box())
    once = paths["reflections"] == 1
    images_m = np.array([(-4, 3, 1.5), (8, 3, 1.5), (4, -3, 1.5), (4, 7, 1.5), (4, 3, -1.5), (4, 3, 4.5)])
    length_m = np.sort(np.linalg.norm(images_m - ENDS_M[0], axis=1))
    assert np.sort(paths["delay_ns"][once]) == pytest.approx(length_m / C)
    assert np.sort(paths["power_db"][once])[::-1] == pytest.approx(-7 - 20 * np.log10(length_m))
    wall = np.argmin(np.abs(paths["delay_ns"] - np.linalg.norm(images_m[2] - ENDS_M[0]) / C))  # y = 0, met at x = 2
    assert paths["azimuth_deg"][wall] == pytest.approx(np.degrees(np.arctan2(-1.5, 1)))
    assert paths["other_azimuth_deg"][wall] == pytest.approx(np.degrees(np.arctan2(-3, -2)))
    assert paths["other_elevation_deg"][wall] == pytest.approx(-paths["elevation_deg"][wall])


def test_the_channel_is_the_sum_of_its_listed_paths_and_is_reciprocal():
    source, (here, there) = box(diffuse_share=0.0), ENDS_M
    s21, paths = source.at([here[:2]]).transfer_functions(FREQUENCY_HZ, 1)[0], first_paths(source)
    gain = 10 ** (paths["power_db"] / 20) * (-1) ** paths["reflections"]
    assert s21 == pytest.approx(gain @ np.exp(-2e-9j * np.pi * np.outer(paths["delay_ns"], FREQUENCY_HZ)), abs=2e-3)
    back = source.at([there[:2]], z_m=there[2], other_x_m=here[0], other_y_m=here[1], other_z_m=here[2])
    assert back.transfer_functions(FREQUENCY_HZ, 1)[0] == pytest.approx(s21, abs=1e-6)


def test_the_images_arrive_at_the_rate_and_decay_in_the_time_of_room_acoustics():
    room, materials = Box.of_size((4, 3.7, 3.4)), Materials(-1.5, -1.5)
    towards_m = room.images(np.array([2.9, 1.1, 2.0]), LATTICE) - (1.2, 2.5, 0.9)
    length_m, power = np.linalg.norm(towards_m, axis=1), materials.power(LATTICE, towards_m)
    assert np.sum(length_m < 15) == pytest.approx(4 / 3 * np.pi * 15**3 / room.volume_m3, rel=0.05)
    near, far = (power[(length_m > m) & (length_m < m + 5)].sum() for m in (5, 10))
    assert 5 / C / np.log(near / far) == pytest.approx(room.eyring_decay_ns(materials), rel=0.15)


def test_a_room_of_twice_the_size_has_twice_the_delays_and_a_quarter_of_the_power():
    def moments(source):
        drawn = source.impulse_responses(100).columns()
        return np.mean(drawn["tap_delay_spread_ns"]), np.mean(drawn["tap_energy_db"])

    small = box(diffuse_share=0.4, decay_ns=15.0)
    (spread_ns, gain_db), (large_ns, large_db) = map(
        moments, (small, small.in_room(*(2 * np.array(m) for m in (SIZE_M, ENDS_M))))
    )
    assert (large_ns / spread_ns, large_db - gain_db) == (pytest.approx(2, rel=0.03), pytest.approx(-6, abs=0.2))


def test_the_tail_has_its_stated_fraction_and_is_uncorrelated_half_a_wavelength_away_at_either_end():
    with_tail, without = (box(diffuse_share=fraction, decay_ns=10.0) for fraction in (0.3, 0.0))
    frequency_hz, step_m = np.linspace(4.9e9, 5.1e9, 41), np.array([[0, 0], [0.01, 0], [0.03, 0]])
    arrays = frequency_hz, ENDS_M[0][:2] + step_m, ENDS_M[1][:2] + step_m
    tail = with_tail.matrices(*arrays, count=60) - without.matrices(*arrays)
    power = np.mean(np.abs(tail) ** 2)
    assert power / np.sum(10 ** (first_paths(without)["power_db"] / 10)) == pytest.approx(3 / 7, rel=0.1)
    for end in (tail[:, :, 0], tail[:, 0]):
        alike = np.mean(end * end[:, :1].conj(), axis=(0, 2)).real / power
        assert alike[1:] / alike[0] == pytest.approx(np.sinc([1 / 3, 1]), abs=0.1)


@pytest.fixture(scope="module")
def office():
    """The simulated office on a small grid, and its geometry, from the mirror images that it lists."""
    room, rng = acquire.simulated_room("office"), np.random.default_rng(0)
    middle_m = np.mean(room.grid_corners_m, axis=0)
    position_m = middle_m + 0.025 * (np.indices((6, 6)).reshape(2, -1).T - 2.5)
    s21 = np.array([room.channel(place, FREQUENCY_HZ) for place in position_m])
    s21 += rng.normal(0, 0.01 * np.abs(s21).mean(), (*s21.shape, 2)) @ [1, 1j]
    return Sweeps(FREQUENCY_HZ, s21, position_m), geometry_of(room)


def geometry_of(room):
    source_m, *images_m = (np.array(path.source_m) for path in room.paths(FREQUENCY_HZ) if path.reflections < 2)
    corner_m = np.min([source_m, *((source_m + image_m) / 2 for image_m in images_m)], axis=0)
    middle_m = np.append(np.mean(room.grid_corners_m, axis=0), 0)
    return FitSettings(room_size_m=room.size_m, antennas_at_m=[middle_m - corner_m, source_m - corner_m])


def test_the_fit_gives_the_simulated_offices_materials_and_predicts_a_larger_one(office):
    model = acquire.fit(office[0], "box", office[1])
    assert not codes(model)
    assert model.parameters["wall_reflection_db"] == pytest.approx(-7, abs=1)
    assert model.parameters["incidence_exponent"] < 0.5
    assert model.parameters["decay_ns"] == pytest.approx(12, rel=0.1)
    assert model.parameters["diffuse_share"] == pytest.approx(0.15, abs=0.04)
    hall = replace(acquire.simulated_room("office"), size_m=(12.0, 15.0, 4.0), distance_m=6.0, decay_s=16.9e-9)
    s21 = np.array([hall.channel((x, 0.07), FREQUENCY_HZ) for x in np.linspace(0.3, 0.5, 8)])
    source = analysis.generator(model).in_room(hall.size_m, geometry_of(hall).antennas_at_m)
    true, drawn = (
        analysis.metrics(Sweeps(FREQUENCY_HZ, each)) for each in (s21, source.transfer_functions(FREQUENCY_HZ, 8))
    )
    spreads_ns = [np.mean(each.positions["rms_delay_spread_ns"]) for each in (true, drawn)]
    assert spreads_ns[1] == pytest.approx(spreads_ns[0], rel=0.2)
    assert drawn.mean_profile["path_gain_db"] == pytest.approx(true.mean_profile["path_gain_db"], abs=1)


@pytest.mark.slow
def test_a_wrong_size_or_place_is_named_also_from_a_turned_grid(office):
    sweeps, stated = office
    turned = replace(sweeps, position_m=sweeps.position_m @ [[0.6, 0.8], [-0.8, 0.6]])
    assert not codes(acquire.fit(turned, "box", stated))
    longer = acquire.fit(turned, "box", replace(stated, room_size_m=(7, 10.5, 3)))
    (wall,) = [found for found in longer.warnings if found.code == "size-contradicts-walls"]
    assert "towards +y" in wall
    assert "wall_reflection_db" in wall.affects
    first_m, other_m = stated.antennas_at_m
    moved = replace(stated, antennas_at_m=[first_m, other_m + 0.3 * (other_m - first_m) * (1, 1, 0)])
    assert "places-contradict-arrival" in codes(acquire.fit(sweeps, "box", moved))


@pytest.mark.slow
def test_the_command_fits_and_the_file_goes_through_compare(office):
    sweeps, stated = office
    np.savez("s.npz", frequency_hz=FREQUENCY_HZ, s21=sweeps.s21, position_m=sweeps.position_m)
    sounder("import", "s.npz", "--out", "s.db")
    assert "needs --room-size and --antennas-at" in sounder("fit", "s.db", "--kind", "box").err
    places = ":".join(",".join(f"{m}m" for m in end) for end in stated.antennas_at_m)
    geometry = ("--room-size", "7m,9m,3m", "--antennas-at", places)
    assert sounder("fit", "s.db", "--kind", "box", *geometry, "--out", "box.json", "--strict").status == 0
    (match,) = json.loads(sounder("compare", "s.db", "box.json", "-n", 20, "--json").out)["models"]
    assert abs(match["delay_spread_error"]) < 0.15
    assert "--room-size has no effect" in sounder("fit", "s.db", "--kind", "ar", *geometry).err


def hand_written(**keys):
    content = {"format": "uwb-sounder-model", "kind": "box", "parameters": {"wall_reflection_db": -6}} | keys
    Path("box.json").write_text(json.dumps(content))
    return "box.json"


def test_a_hand_written_file_needs_only_a_reflection_and_gives_angles_and_free_space_levels():
    assert sounder("generate", hand_written(), *GEOMETRY, "-n", 3, "--out", "h.npz").status == 0
    drawn = np.load("h.npz")
    assert drawn["path_azimuth_deg"][:, 0] == pytest.approx([26.6] * 3, abs=3)
    assert drawn["path_other_azimuth_deg"][:, 0] == pytest.approx([-153.4] * 3, abs=3)
    assert drawn["path_power_db"][:, 0] == pytest.approx([-46.4 - 10.6] * 3, abs=0.5)
    for suffix in ("mat", "nc"):
        assert sounder("generate", "box.json", *GEOMETRY, "-n", 3, "--out", f"h.{suffix}").status == 0
    assert np.array_equal(loadmat("h.mat")["path_delay_ns"], drawn["path_delay_ns"])


def test_a_distance_gives_random_places_so_far_apart_inside_the_room():
    flags = ("--room-size", "20m,2m,3m", "--distance", "8m", "-n", 20, "--out", "h.npz")
    assert sounder("generate", hand_written(), *flags).status == 0
    drawn = np.load("h.npz")
    first_m, other_m = np.c_[drawn["position_m"], drawn["z_m"]], np.column_stack([drawn[f"other_{a}_m"] for a in "xyz"])
    assert np.linalg.norm(first_m - other_m, axis=1) == pytest.approx(8)
    assert all(((end_m > 0) & (end_m < (20, 2, 3))).all() and np.ptp(end_m[:, 0]) > 8 for end_m in (first_m, other_m))
    assert np.abs(drawn["delay_ns"][np.abs(drawn["h"]).argmax(axis=1)]).min() < 1e-6


@pytest.mark.parametrize(
    ("keys", "flags", "cause"),
    [
        ({}, (), "give --room-size"),
        ({}, GEOMETRY[:2], "give --antennas-at or --distance"),
        ({}, ("--room-size", "6m,5m"), "needs three lengths"),
        ({}, ("--room-size", "6,5,3"), "--room-size"),
        ({}, ("--room-size", "3m,5m,3m", *GEOMETRY[2:]), "(4, 3, 1.5) m is outside"),
        ({}, (*GEOMETRY[:3], "1m,1m,1m:1m,1m,1m"), "at one place"),
        ({}, (*GEOMETRY[:2], "--distance", "9m"), "at most 7.03 m apart"),
        ({}, (*GEOMETRY, "--distance", "2m"), "goes without"),
        ({}, (*GEOMETRY, "-n", 10**7), "over the limit"),
        ({"room_size_m": SIZE_M, "antennas_at_m": ENDS_M}, ("--room-size", "3m,3m,3m"), "is outside"),
        ({"room_size_m": [6, 5, -3]}, (), "each side"),
        ({"parameters": {"wall_reflection_db": 6}}, GEOMETRY, "wall_reflection_db must be"),
        ({"kind": "gamma", "parameters": analysis.thesis_model("room-iv").parameters}, GEOMETRY, "no box model"),
    ],
)
def test_mistakes_are_named(keys, flags, cause):
    result = sounder("generate", hand_written(**keys), *flags, "--out", "h.npz")
    assert (result.status, cause in result.err) == (1, True), result.err


def test_a_corridor_that_is_predicted_from_another_room_is_warned_of():
    corridor = box().in_room((25, 4, 3))
    assert (codes(corridor), codes(corridor.in_room((8, 4, 3)))) == ({"predicted-corridor"}, set())


def test_a_box_has_no_polarisation():
    sweeps = Sweeps(FREQUENCY_HZ, np.ones((2, len(FREQUENCY_HZ)), complex), coords={"pol": ["V", "H"]})
    with pytest.raises(AnalysisError, match="one polarisation"):
        acquire.fit(sweeps, "box", FitSettings(room_size_m=SIZE_M, antennas_at_m=ENDS_M))
    with pytest.raises(AnalysisError, match="no polarisation"):
        box().at([(1, 1)], pol="H")
