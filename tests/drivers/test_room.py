"""The simulated room against textbook physics, with no help from the analysis."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from drivers.simulated import BrickWall, Mirrors, Mover, Room, Sheet
from drivers.simulated.room import Horn, phasors
from tests.helpers import FREQUENCY_HZ, grid

LIGHT = 299_792_458.0
FREE = Room(decay_s=None)


def test_free_space_falls_and_turns_with_distance():
    near, far = (Room(decay_s=None, distance_m=d).channel((0, 0), FREQUENCY_HZ) for d in (2, 5))
    np.testing.assert_allclose(far / near, 2 / 5 * np.exp(-2j * np.pi * FREQUENCY_HZ * 3 / LIGHT), rtol=1e-9)


def test_the_sheets_edge_costs_six_db_and_its_shadow_more():
    room = Room(decay_s=None, sheet=Sheet(from_x_m=0.0, width_m=500.0))

    def loss_db(x_m):
        ratio = room.channel((x_m, 0), FREQUENCY_HZ) / FREE.channel((x_m, 0), FREQUENCY_HZ)
        return -20 * np.log10(np.abs(ratio).mean())

    assert loss_db(0.0) == pytest.approx(6.02, abs=0.05)
    assert abs(loss_db(-0.4)) < 0.2
    assert loss_db(0.4) > 20


def test_a_brick_wall_delays_by_its_refractive_index():
    phase = np.unwrap(np.angle(BrickWall(0.24, permittivity=4.0).transmission(FREQUENCY_HZ)))
    assert -np.polyfit(FREQUENCY_HZ, phase, 1)[0] / (2 * np.pi) == pytest.approx(0.24 / LIGHT, rel=0.01)


def test_the_tail_decays_as_stated_and_correlates_like_an_isotropic_field():
    room = Room(seed=3, decay_s=12e-9, grid_corners_m=((0, 0), (0.19, 0.09)), wall_reflection_db=-200)
    tails = np.array([room.channel(at, FREQUENCY_HZ) - FREE.channel(at, FREQUENCY_HZ) for at in grid(20, 10)])
    responses = np.fft.ifft(tails * np.hanning(1501))[:, 150:600]
    delay_ns = np.arange(150, 600) / (1501 * 4e-3)
    assert -1 / np.polyfit(delay_ns, np.log(np.mean(np.abs(responses) ** 2, 0)), 1)[0] == pytest.approx(12, rel=0.02)
    field = (responses / np.abs(responses).std(axis=0)).reshape(10, 20, -1)
    weights = np.mean(np.abs(np.fft.fft(responses, 1501)) ** 2, axis=0)
    for step in (1, 2, 3):
        found = np.mean(field[:, step:] * field[:, :-step].conj()).real / np.mean(np.abs(field) ** 2)
        expected = np.average(np.sinc(2 * FREQUENCY_HZ * step / 100 / LIGHT), weights=weights)
        assert found == pytest.approx(expected, abs=0.04)


def test_the_channel_does_not_depend_on_how_the_band_is_cut():
    room = Room(decay_s=3e-9, sheet=Sheet(0.0))
    whole = room.channel((0.01, 0.0), FREQUENCY_HZ)
    uneven = np.array([0, 3, 4, 900, 1500])
    np.testing.assert_allclose(room.channel((0.01, 0.0), FREQUENCY_HZ[uneven]), whole[uneven], rtol=1e-9)
    delay_s = np.array([1e-9, 77e-9])
    np.testing.assert_allclose(phasors(FREQUENCY_HZ, delay_s), np.exp(-2j * np.pi * np.outer(FREQUENCY_HZ, delay_s)))


def test_mirror_images_are_those_of_reflecting_again_and_again():
    room = Room(mirrors=Mirrors(3, (0.9, 1.7)), distance_m=3.0)
    planes = [(axis, at[axis]) for at in room.walls_m for axis in (0, 1)] + [(2, -0.9), (2, 2.1)]
    counts = {tuple(np.round([*room.receiver_m, 0.8], 9)): 0}
    for count in (1, 2, 3):
        for image, (axis, at) in itertools.product(list(counts), planes):
            mirrored = [round(2 * at - value, 9) if i == axis else value for i, value in enumerate(image)]
            counts.setdefault(tuple(mirrored), count)
    paths = room.paths(FREQUENCY_HZ)
    assert {tuple(np.round(path.source_m, 6)): path.reflections for path in paths} == {
        tuple(np.round(image, 6)): count for image, count in counts.items()
    }
    assert (paths[0].range_m, paths[0].azimuth_deg) == pytest.approx((3.0, 90.0))


def test_the_true_paths_and_the_diffuse_share_add_up_to_the_channel():
    room = Room(mirrors=Mirrors(), diffuse_share=0.3, wall_reflection_db=-7)
    bare, paths = replace(room, diffuse_share=1e-12), room.paths(FREQUENCY_HZ)
    direct = replace(room, decay_s=None).channel((0.0, 0.0), FREQUENCY_HZ)
    relative = [(-1) ** path.reflections * 10 ** ((path.power_db - paths[0].power_db) / 20) for path in paths]
    rebuilt = direct * (phasors(FREQUENCY_HZ, np.array([p.delay_s - paths[0].delay_s for p in paths])) @ relative)
    np.testing.assert_allclose(bare.channel((0.0, 0.0), FREQUENCY_HZ), rebuilt, atol=1e-8)
    assert 10 * np.log10(np.mean(np.abs(direct) ** 2)) == pytest.approx(paths[0].power_db)
    places = [(x, 0.0) for x in np.arange(-0.3, 0.3, 0.03)]
    tail = np.mean([abs(room.channel(at, FREQUENCY_HZ) - bare.channel(at, FREQUENCY_HZ)) ** 2 for at in places])
    assert tail / (tail + sum(10 ** (path.power_db / 10) for path in paths)) == pytest.approx(0.3, abs=0.02)


def test_the_horn_has_its_beamwidth_sidelobes_and_a_gain_that_conserves_power():
    horn, angle_deg = Horn(20.0, 28e9), np.arange(0, 180.001, 0.02)
    gain_db = horn.gain_db(28e9, angle_deg)
    assert horn.gain_db(28e9, 10.0) - gain_db[0] == pytest.approx(-3.0103, abs=1e-4)
    assert -19 < gain_db[angle_deg > 25].max() - gain_db[0] < -17.6  # that of Airy's pattern, less the obliquity
    angle = np.radians(angle_deg)
    assert np.sum(10 ** (gain_db / 10) * np.sin(angle)) * angle[1] / 2 == pytest.approx(1, abs=0.1)
    assert horn.gain_db(56e9) - gain_db[0] == pytest.approx(6.02, abs=0.01)


def test_a_horn_off_the_axis_is_early_in_its_beam_and_late_through_its_back():
    horn = Horn(20.0, 5e9, offset_m=0.2)
    room = replace(FREE, horn=horn)
    for azimuth_deg, range_m, off_boresight_deg in [(90, 3.8, 0), (-90, 4.2, 180)]:
        ratio = room.channel((0, 0), FREQUENCY_HZ, None, (azimuth_deg, 0)) / FREE.channel((0, 0), FREQUENCY_HZ)
        gain = 10 ** (horn.gain_db(5e9, off_boresight_deg) / 20) * FREQUENCY_HZ / 5e9
        np.testing.assert_allclose(
            ratio, gain * 4 / range_m * np.exp(-2j * np.pi * FREQUENCY_HZ * (range_m - 4) / LIGHT)
        )


def test_the_horn_finds_each_true_path_where_it_points():
    room = Room(mirrors=Mirrors(1), diffuse_share=1e-9, decay_s=1e-9, ideal_antennas=True, horn=Horn(4.0, 5e9))
    at_hz = np.array([5e9])
    for path in room.paths(at_hz):
        s21 = room.channel((0, 0), FREQUENCY_HZ, pointing_deg=(path.azimuth_deg, path.elevation_deg))
        # The horn's gain rises with frequency as free space loses, so the path is flat over the band.
        gain = np.average(s21 * np.exp(2j * np.pi * FREQUENCY_HZ * path.delay_s), weights=np.hanning(len(s21)))
        assert 20 * np.log10(abs(gain)) - room.horn.gain_db(5e9) == pytest.approx(path.power_db, abs=0.05)


def test_the_listed_tail_is_the_channels_and_moves_with_height_as_with_x():
    room = Room(decay_s=4e-9, wall_reflection_db=-300, blockage_db=300, ray_spacing_s=1e-10, grid_heights_m=(0, 0.2))
    tail = room.tail(FREQUENCY_HZ)
    here, aside, above = (room.channel((x, 0), FREQUENCY_HZ, z) for x, z in [(0, 0.1), (0.01, 0.1), (0, 0.11)])
    assert 10 * np.log10(np.mean(abs(here) ** 2) / sum(10 ** (part.power_db / 10) for part in tail)) == pytest.approx(
        0, abs=1
    )
    assert np.mean([part.elevation_deg > 0 for part in tail]) == 0.5
    isotropic = np.average(np.sinc(2 * FREQUENCY_HZ * 0.01 / LIGHT), weights=abs(here) ** 2)
    for moved in (aside, above):
        assert np.vdot(here, moved) / np.vdot(here, here) == pytest.approx(isotropic, abs=0.12)


def test_blockage_walls_and_a_soft_floor_take_their_decibels_from_the_right_paths():
    plain = Room(mirrors=Mirrors(1))
    changed = replace(plain, mirrors=Mirrors(1, floor_reflection_db=-21), blockage_db=12, brick_wall=BrickWall(count=3))
    at_hz = np.array([5e9])
    walls_db = 3 * 20 * np.log10(abs(BrickWall().transmission(at_hz)[0]))
    for before, now in zip(plain.paths(at_hz), changed.paths(at_hz), strict=True):
        straight = before.azimuth_deg == 90 and before.source_m[1] < 5
        expected_db = walls_db - 12 * straight - 5 * (straight and before.reflections)
        assert now.power_db - before.power_db == pytest.approx(expected_db)


@pytest.mark.parametrize("speed", [-0.5, 0.5])
def test_an_echo_from_behind_the_receiver_has_the_doppler_shift_of_twice_its_speed(speed):
    room = replace(FREE, movers=(Mover((0.0, 6.0), (0.0, speed), echo_db=-30),))
    before, after = (
        room.channel((0, 0), FREQUENCY_HZ, time_s=t) / FREE.channel((0, 0), FREQUENCY_HZ) - 1 for t in (0, 1e-3)
    )
    np.testing.assert_allclose(before, 10**-1.5 * np.exp(-2j * np.pi * FREQUENCY_HZ * 4 / LIGHT), rtol=1e-9)
    np.testing.assert_allclose(np.angle(after / before) / (2e-3 * np.pi), -2 * speed * FREQUENCY_HZ / LIGHT, rtol=1e-6)


def test_a_person_shadows_the_direct_path_by_the_stated_depth_for_width_over_speed():
    def loss_db(y_m, time_s):
        room = replace(FREE, movers=(Mover((-2.0, y_m), (0.2, 0.0), width_m=0.4, blockage_db=18),))
        ratio = room.channel((0, 0), FREQUENCY_HZ, time_s=time_s) / FREE.channel((0, 0), FREQUENCY_HZ)
        return -20 * np.log10(np.abs(ratio).mean())

    assert [loss_db(2.0, t) for t in (8.7, 9, 9.3, 10, 11, 11.3)] == pytest.approx([0, 9, 18, 18, 9, 0], abs=1e-6)
    assert loss_db(5.0, 10) == pytest.approx(0, abs=1e-9)  # behind the receiver


def test_each_path_shortens_as_the_other_antenna_moves_along_its_departure():
    room = Room(mirrors=Mirrors(2, (1.2, 1.2)), diffuse_share=1e-14, ideal_antennas=True, wall_reflection_db=-7)
    offset, expected = np.array([2e-4, -3e-4]), 0
    for path in room.paths(FREQUENCY_HZ):
        azimuth, elevation = np.radians([path.other_azimuth_deg, path.elevation_deg])
        range_m = path.range_m - np.cos(elevation) * offset @ [np.cos(azimuth), np.sin(azimuth)]
        gain = (-(10 ** (-7 / 20))) ** path.reflections * LIGHT / (4 * np.pi * FREQUENCY_HZ * range_m)
        expected = expected + gain * np.exp(-2j * np.pi * FREQUENCY_HZ * range_m / LIGHT)
    moved, still = (room.channel((0, 0), FREQUENCY_HZ, other_offset_m=tuple(by)) for by in (offset, 0 * offset))
    assert np.linalg.norm(moved - expected) < 1e-3 * np.linalg.norm(moved - still)


@pytest.mark.parametrize(("pols", "tail_db"), [("VH", -3), ("HV", -3), ("HH", 0)])
def test_the_polarisations_have_the_stated_ratios(pols, tail_db):
    def ratio_db(room):
        power = [np.mean(np.abs(room.channel((0, 0), FREQUENCY_HZ, pols=p)) ** 2) for p in (pols, "VV")]
        return 10 * np.log10(power[0] / power[1])

    assert ratio_db(FREE) == pytest.approx(0 if pols == "HH" else -30)
    assert ratio_db(Room(diffuse_share=0.9999, ideal_antennas=True)) == pytest.approx(tail_db, abs=1)
    echoes = Room(diffuse_share=1e-12, blockage_db=200, ideal_antennas=True)
    stated_db = 0 if pols == "HH" else -echoes.paths(FREQUENCY_HZ)[1].cross_polar_ratio_db
    assert ratio_db(echoes) == pytest.approx(stated_db, abs=0.3)
    assert stated_db == pytest.approx(0 if pols == "HH" else -9.96, abs=0.01)
