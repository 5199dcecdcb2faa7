"""The other antenna and the walls: from sweeps of known rooms, and from path lists of random ones."""

import json
from dataclasses import replace

import numpy as np
import pytest

import acquire
from analysis import Sweeps, find_paths
from analysis.array.geometry.images import Images
from analysis.array.geometry.mirrors import LevelImages, explained_by_unseen_face
from analysis.array.geometry.walls import layout_of
from analysis.array.path import Path
from analysis.array.search.aperture import Aperture
from analysis.array.search.waves import Wave
from tests.analysis.array.floor_plans import C, tally
from tests.analysis.array.room import Box, degrees_apart, grid, middle

FREQUENCY_HZ = np.linspace(3e9, 7e9, 241)
ROOM = Box(decay_s=7e-9, directions=60)
WIDE_M = grid(24, 6, 0.03)
SCATTERERS_M = ((0.9, 0.6, 0.2), (-1.2, 1.5, 0.1), (1.6, 2.2, 0.3), (-0.4, -0.8, 0.0))
ARRAY = Aperture(np.zeros(2), 0.4 * np.array([(1.0, 0), (0, 1), (-1, 0), (0, -1)]), np.eye(2), 0.06)


def path(x, y, z=0.0, loss_db=0.0, radius_m=None, offset_m=0.0, curvature_error=0.01):
    """From an image at this place."""
    range_m = np.linalg.norm([x, y, z])
    wave = Wave((range_m + offset_m) / C, 1.0, (x / range_m, y / range_m), 1 / (radius_m or range_m))
    power_db, covariance = -loss_db - 20 * np.log10(range_m), np.diag([0.002, 0.002, curvature_error]) ** 2
    return Path(wave.delay_s * 1e9, None, None, None, power_db, {}, wave, front_covariance=covariance)


def layout(*paths, array=ARRAY, **more):
    return layout_of(sorted(paths, key=lambda path: path.delay_ns), array, **more)


def places(found):
    return sorted((round(wall.azimuth_deg) % 360, round(wall.distance_m, 1)) for wall in found.walls)


@pytest.mark.slow
def test_walls_are_found_among_scatterers_and_second_echoes_behind_a_cable():
    room = replace(ROOM, bounces=2, scatterers_m=SCATTERERS_M, cable_s=3e-9)
    found = find_paths(room.sweeps(WIDE_M, FREQUENCY_HZ))
    assert found.plan.source_m == pytest.approx(middle(WIDE_M) + room.images()[0][0][:2], abs=0.03)
    assert found.as_dict()["delay_offset_m"] == pytest.approx(0.9, abs=0.04)
    assert any("not calibrated" in warning for warning in found.warnings)
    walls = sorted(found.plan.walls, key=lambda wall: wall.azimuth_deg % 360)
    for wall, (distance_m, azimuth_deg) in zip(walls, room.walls(), strict=True):
        assert wall.distance_m == pytest.approx(distance_m, abs=0.05)
        assert degrees_apart(wall.azimuth_deg, azimuth_deg) < 1
        assert wall.second_echoes
        assert wall.evidence.square_walls == 3
        assert wall.evidence.reflection_db == pytest.approx(20 * np.log10(0.45), abs=1)
    assert [np.linalg.norm(np.diff(wall.ends_m, axis=0)) for wall in walls] == pytest.approx([6, 5.3] * 2, abs=0.1)
    assert json.loads(json.dumps(found.as_dict()))["walls"][0]["evidence"]["later_paths"]


def test_scatterers_alone_make_no_wall():
    found = find_paths(replace(ROOM, bounces=0, scatterers_m=SCATTERERS_M).sweeps(WIDE_M, FREQUENCY_HZ))
    assert (len(found.paths), found.plan.walls) == (5, ())


def test_one_echo_is_a_wall_by_a_mirrors_wavefront_and_not_by_a_scatterers():
    (wall,) = layout(path(3, 0), path(3, 3, loss_db=8)).walls  # the wall y = 1.5, met halfway
    assert (wall.distance_m, wall.azimuth_deg) == pytest.approx((1.5, 90))
    assert (wall.evidence.wavefront, wall.evidence.reflection_db) == ("mirror", pytest.approx(-8))
    assert not layout(path(3, 0), path(3, 3, loss_db=8, radius_m=np.sqrt(18) / 2)).walls
    assert not layout(path(3, 0), path(3, 3, loss_db=20)).walls


# The source is at (3, 1). Walls at x = -2, x = 5, y = -1.5 and y = 3 give these images.
LEFT, RIGHT, FRONT, BACK = (-7, 1), (7, 1), (3, -4), (3, 5)
DOUBLES = [(-7, -4), (-7, 5), (7, -4), (7, 5), (-11, 1), (17, 1), (3, -8), (3, 10)]


def box(without=(), **more):
    firsts = [path(*place, loss_db=8, **more) for place in (LEFT, RIGHT, FRONT, BACK) if place not in without]
    return [path(3, 1, **more), *firsts, *(path(*place, loss_db=16, **more) for place in DOUBLES)]


def test_a_wrong_radius_does_not_veto_a_wall_that_explains_later_paths():
    found = layout(*box(without=[LEFT]), path(*LEFT, loss_db=8, radius_m=2.5))
    assert places(found) == [(0, 5), (90, 3), (180, 2), (270, 1.5)]
    assert [(wall.second_echoes, wall.evidence.wavefront) for wall in found.walls][-1] == (4, "scatterer")


@pytest.mark.parametrize("blocked", [LEFT, RIGHT, FRONT, BACK], ids=str)
def test_double_bounces_do_not_stand_in_for_a_wall_whose_first_echo_is_blocked(blocked):
    found = places(layout(*box(without=[blocked])))
    assert len(found) >= 2
    assert set(found) < {(0, 5), (90, 3), (180, 2), (270, 1.5)}


def test_a_double_bounce_off_a_slanted_face_is_no_wall_though_it_goes_on_to_other_walls():
    """The face's own first echo is blocked. The wall that its double bounce implies would mirror the others' echoes."""

    def off_the_face(x, y):
        normal = np.array([np.cos(0.25), -np.sin(0.25)])
        return (x, y) + 2 * (6 - normal @ (x, y)) * normal

    x, y = off_the_face(*BACK)
    plain = [path(*place, loss_db=6) for place in (LEFT, FRONT, BACK)]
    plain += [path(*place, loss_db=12) for place in ((-7, -4), (-7, 5), (3, -8), (3, 10))]
    slanted = [path(x, y, loss_db=7), path(*off_the_face(*FRONT), loss_db=8)]
    onwards = [path(-4 - x, y, loss_db=13), path(x, -3 - y, loss_db=13)]
    found = layout(path(3, 1), *plain, *slanted, *onwards, path(-2, -9, loss_db=30, radius_m=2))
    assert places(found) == [(90, 3), (180, 2), (270, 1.5)]


def test_the_evidence_lists_the_doubts():
    assert not any(wall.evidence.contrary_paths for wall in layout(*box()).walls)
    paths = [p for p in box() if p.delay_ns != path(-7, -4).delay_ns or p.wave.direction[0] > 0]
    found = layout(*paths, path(-1, 20, loss_db=9), path(-2, -9, loss_db=30, radius_m=2))
    missing = {round(wall.azimuth_deg) % 360: wall.evidence.missing_paths for wall in found.walls}
    assert missing == {0: 0, 90: 0, 180: 1, 270: 1}
    assert {wall.evidence.rival_paths for wall in found.walls} == {(len(paths) + 1,)}


def test_the_evidence_of_a_box_is_what_its_geometry_gives():
    """A wall's own paths are two off corners, and two off the opposite wall.

    Read as a double bounce, its echo could still go on to the three other walls, but it could not follow the opposite.
    """
    evidence = [wall.evidence for wall in layout(*box()).walls]
    assert [(len(its.later_paths), its.mirrored_walls) for its in evidence] == [(4, 3)] * 4
    assert evidence[0].paths_if_double is None
    assert max(its.paths_if_double for its in evidence[1:]) == 3


@pytest.mark.parametrize("turn", [1, 1j, np.exp(0.7j)], ids=["along", "across", "askew"])
def test_the_bounce_between_two_glass_walls_is_no_wall_behind_the_one_whose_echo_is_blocked(turn):
    """It is strong, square to the other walls and goes on to meet them. But the unseen wall explains more."""
    walls = {"left": (-1, 2, 9), "right": (1, 5, 9), "front": (-1j, 1.5, 3), "back": (1j, 3, 3)}
    unblocked = "left, right, front, front left, front right, left right, front back, back front, back left"
    paths = []
    for route in ["", *unblocked.split(", "), "front back left", "front back right", "front back front"]:
        image, loss_db = 3 + 1j, 0
        for normal, distance_m, db in map(walls.get, route.split()):
            image, loss_db = image + 2 * (distance_m - (image / normal).real) * normal, loss_db + db
        paths.append(path((image * turn).real, (image * turn).imag, loss_db=loss_db))
    assert sorted(wall.distance_m for wall in layout(*paths).walls) == pytest.approx([1.5, 2, 5])


def test_strong_echoes_are_no_walls_if_the_echoes_that_they_should_mirror_are_missed():
    firsts = box()[:5]
    assert len(layout(*firsts).walls) == 4
    assert not layout(*firsts, path(-2, -9, loss_db=30, radius_m=2)).walls  # the search went deep enough to find them


def test_a_strong_echo_that_no_wall_explains_casts_doubt_on_those_that_may_be_double_bounces():
    assert places(layout(*box()[:5], path(-4, 9.7, loss_db=7))) == [(270, 1.5)]  # the earliest cannot be one


def test_the_first_of_two_bounces_need_not_be_off_a_wall_that_is_drawn():
    """An echo off a small cabinet meets the wall y = 3, and then the wall x = -2."""
    paths = [path(3, 1), path(4, -1, loss_db=1), path(4, 7, loss_db=9), path(*LEFT, loss_db=8), path(-8, 7, loss_db=17)]
    level = LevelImages.of(Images.of(sorted(paths, key=lambda path: path.delay_ns), ARRAY), 0)
    assert level.place == pytest.approx([3 + 1j, 4 - 1j, -7 + 1j, 4 + 7j, -8 + 7j])
    assert explained_by_unseen_face(level, np.array([2]), before=1, echo=3).tolist() == [0, 0, 0, 1, 1]


def test_an_echo_that_most_of_the_array_does_not_see_is_no_wall():
    echo = path(*BACK, loss_db=6)
    assert [len(layout(path(3, 1), replace(echo, seen_share=share)).walls) for share in (0.3, 0.8)] == [0, 1]


def test_four_weak_walls_that_close_a_box_need_no_later_paths():
    assert len(layout(path(3, 1), *(path(*place, loss_db=14) for place in (LEFT, RIGHT, FRONT, BACK))).walls) == 4


def test_a_sidelobe_beside_a_walls_echo_is_no_wall():
    """A few antennas on a circle leave such a ghost, at the echo's own delay."""
    assert places(layout(path(3, 1), path(*BACK, loss_db=0), path(4.4, 3.9, loss_db=9))) == [(90, 3)]


def test_a_path_of_vague_direction_is_no_evidence():
    vague = replace(path(-7, -4, loss_db=16), front_covariance=np.diag([0.2, 0.2, 0.01]) ** 2)
    others = [p for p in box() if p.wave.direction != vague.wave.direction]
    assert [wall.second_echoes for wall in layout(*box()).walls] == [4, 4, 4, 4]
    assert sorted(wall.second_echoes for wall in layout(*others, vague).walls) == [3, 3, 4, 4]


def test_the_echo_from_the_back_of_a_wall_is_not_a_second_wall():
    assert places(layout(path(3, 0), path(-5, 0, loss_db=8), path(-5.5, 0, loss_db=7))) == [(180, 1)]


def test_a_weak_wrapped_echo_is_not_the_source():
    found = layout(path(1, 0, loss_db=41, radius_m=76), *box())
    assert (found.plan.direct, len(found.walls)) == (1, 4)
    assert found.plan.source_m == pytest.approx((3, 1))


@pytest.mark.parametrize(
    ("first", "reason"),
    [
        (path(3, 1, loss_db=22), "weaker than a later one"),
        (path(3, 1, loss_db=40, radius_m=2), "weaker than a later one"),
        (path(3, 1, loss_db=10, radius_m=1.2), "starts nearer than its delay says"),
    ],
    ids=["blocked", "faint but near", "diffracted"],
)
def test_without_a_line_of_sight_there_is_no_source_and_the_output_says_why(first, reason):
    found = layout(first, *box()[1:])
    assert (found.as_dict()["source_m"], found.walls, found.delay_offset_m) == (None, (), 0)
    assert reason in found.as_dict()["source_note"]
    assert reason in found.lines()[0]


@pytest.mark.follows("delays-assumed-calibrated")
def test_a_cable_is_found_by_the_floor_and_ceiling_or_a_stated_distance_or_is_warned_of():
    vague = {"offset_m": 0.6, "curvature_error": 1.0}
    overhead = layout(*box(**vague), *(path(3, 1, z, loss_db=10, **vague) for z in (2.4, 3.6)))
    stated = layout(*box(**vague), distance_m=np.sqrt(10))
    for found in (overhead, stated):
        assert found.plan.source_m == pytest.approx((3, 1), abs=0.02)
        assert len(found.walls) == 4
        assert "not calibrated" in found.warnings[0]
    assert layout(*box(**vague)).plan is None  # with the cable, the double bounces do not fit the walls
    assert "as if the delays were calibrated" in layout(*box(curvature_error=1.0)).warnings[0]
    confirmed = layout(*box(curvature_error=1.0), distance_m=3.2)
    assert (confirmed.warnings, confirmed.plan.source_m) == ((), pytest.approx((3, 1), abs=0.02))
    assert not layout(*box()).warnings
    alone = layout(path(3, 1, **vague))
    assert (alone.plan, "whether the delays are calibrated" in alone.note) == (None, True)


@pytest.mark.parametrize("offset_m", [0.2, 0.3, 0.45])
def test_a_short_cable_leaves_no_source_though_some_walls_fit_in_spite_of_it(offset_m):
    walls = (-1, 2), (1, 7), (-1j, 2.5), (1j, 5)

    def mirrored(points):
        return {p + 2 * (m - (p / n).real) * n for p in points for n, m in walls if (p / n).real < m}

    def paths(offset_m):
        more = {"offset_m": offset_m, "curvature_error": 1.0}
        images = enumerate([{5 + 3j}, mirrored({5 + 3j}), mirrored(mirrored({5 + 3j}))])
        return [path(p.real, p.imag, loss_db=8 * bounces, **more) for bounces, points in images for p in points]

    assert len(layout(*paths(0)).walls) == 4
    found = layout(*paths(offset_m))
    assert (found.plan, "whether the delays are calibrated" in found.note) == (None, True)


def test_a_cable_that_the_wavefronts_show_only_vaguely_leaves_no_source():
    found = layout(path(3, 1, offset_m=1.2, curvature_error=0.06))
    assert (found.plan, found.delay_offset_m) == (None, None)
    assert "not calibrated" in found.warnings[0]


def test_weak_paths_that_are_in_line_by_chance_make_no_cable():
    vague = {"curvature_error": 1.0}
    by_chance = [path(1.5, 0.5, z, loss_db=25, **vague) for z in (5, 6.5, 8, 9.5, 11)]
    found = layout(*box(**vague), *(path(3, 1, z, loss_db=10, **vague) for z in (2.4, 3.6)), *by_chance)
    assert (found.delay_offset_m, len(found.walls)) == (0, 4)


def test_a_grating_lobe_places_no_source():
    direct, *echoes = box()
    found = layout(replace(direct, wave=replace(direct.wave, direction=(-1.1, -0.4))), *echoes)
    assert (found.plan, "ambiguous" in found.note) == (None, True)


def test_an_upright_plane_gives_the_floor_and_the_ceiling_as_heights():
    frame = np.array([(0.0, 1, 0), (0, 0, 1), (1, 0, 0)])  # the plane x = 0.5, with its middle at y = 1, z = 1.5
    found = layout(*box(), array=replace(ARRAY, centre_m=np.array([1, 1.5]), frame=frame, normal_m=0.5), upright=True)
    assert (found.plan, places(found)) == (None, [(90, 5), (270, 2)])
    assert (found.floor_z_m, found.ceiling_z_m) == pytest.approx((0, 4.5))
    assert sorted(wall.ends_m[0, 1] for wall in found.walls) == pytest.approx([-1, 6])


@pytest.mark.slow
def test_random_furnished_rooms_give_most_walls_and_few_false_ones():
    """They are hard: first echoes are blocked or missed, and half the cabinets are metal."""
    count = tally(range(2000, 3000))
    assert count["walls found"] >= 0.7 * count["walls"]  # a missing wall is better than a false one
    assert count["false walls"] <= 0.01 * count["walls found"]
    assert count["sources misplaced"] <= 10  # the delay is tested at the 1 % level
    assert count["sources not placed"] <= 50  # nothing confirms the delay of a far source with few echoes


def loaded(file):
    with np.load(file) as arrays:
        return Sweeps(arrays["frequency_hz"], arrays["s21"], arrays["position_m"])


@pytest.mark.slow
@pytest.mark.parametrize(("name", "count"), [("lshape", 4), ("corridor", 4), ("corner", 0)])
def test_traced_rooms_give_their_walls_and_no_other(shared_data, name, count):
    truth = json.loads((shared_data / "traced" / f"{name}.json").read_text())
    found = find_paths(loaded(shared_data / "traced" / f"{name}.npz")).as_dict()
    assert found["source_m"] == (pytest.approx(truth["source_m"][:2], abs=0.05) if count else None)
    assert len(found["walls"]) == count
    for wall in found["walls"]:
        facing = [face for face in truth["walls"] if degrees_apart(face["azimuth_deg"], wall["azimuth_deg"]) < 1]
        assert min(abs(face["distance_m"] - wall["distance_m"]) for face in facing) < 0.1


@pytest.mark.slow
def test_a_real_room_behind_a_cable(shared_data):
    sources_m = {1: (4.01, 3.905), 3: (6.01, 2.019), 4: (0.765, 2.745), 5: (3.37, 1.63)}
    true_walls, seen = {180: 2.01, 0: 6.09, -90: 3.33, 90: 3.47}, set()
    for number, source_m in sources_m.items():
        found = find_paths(loaded(shared_data / "circle" / f"source-{number}.npz"))
        assert degrees_apart(found.paths[0].azimuth_deg, np.angle(complex(*(source_m - found.centre_m)), deg=True)) < 2
        assert "calibrated" in found.layout.note
        assert np.linalg.norm(found.plan.source_m - source_m) < 0.15 if found.plan else number == 3
        for wall in found.layout.walls:
            (azimuth_deg,) = (to for to in true_walls if degrees_apart(to, wall.azimuth_deg) < 3)
            assert wall.distance_m == pytest.approx(true_walls[azimuth_deg], abs=0.2)
            seen.add(azimuth_deg)
    assert len(seen) >= 2


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_a_small_grid_in_the_simulated_office_gives_no_false_wall(seed):
    room, frequency_hz = acquire.simulated_room("office", seed), np.linspace(2e9, 8e9, 1501)
    position_m = grid(20, 10, 0.02)
    found = find_paths(
        Sweeps(frequency_hz, np.array([room.channel(xy, frequency_hz) for xy in position_m]), position_m)
    )
    (left, front), (right, back) = np.abs(room.walls_m - found.centre_m)
    assert len(found.plan.walls) >= 3
    for wall in found.plan.walls:
        assert wall.distance_m == pytest.approx([right, back, left, front][round(wall.azimuth_deg / 90)], abs=0.1)
