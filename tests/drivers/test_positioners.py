"""Where the travel of GRBL, grblHAL and FluidNC lies, and where their switches are."""

from itertools import product

import numpy as np
import pytest

from drivers import Grbl, SettingRefused, VirtualClock
from drivers.simulated import Carriage, EmulatedTransport, GrblEmulator

TRAVEL_MM = (300.0, 200.0)
BUILDS = [
    ("grbl", None),
    ("grbl", (0, 0)),
    ("grblhal", None),
    ("grblhal", (0, 0)),
    *(("fluidnc", homed_mm) for homed_mm in [(0, 0), (150, 150), (-1, 5), (300, -200)]),
]


def positioner(firmware="grbl", homed_mm=None, settings=None):
    clock = VirtualClock()
    emulator = GrblEmulator(clock, Carriage(clock, TRAVEL_MM), firmware=firmware, homed_mm=homed_mm)
    emulator.settings |= settings or {}
    return Grbl(EmulatedTransport(emulator), clock), emulator


@pytest.mark.parametrize(("firmware", "homed_mm"), BUILDS, ids=str)
def test_a_target_is_reached_where_it_is_or_refused_without_a_move(firmware, homed_mm):
    """The emulator raises an alarm, which is no refusal, wherever its firmware would."""
    for direction, soft, hard in product((0, 1, 3), (0, 1), (0, 1)):
        stage, emulator = positioner(firmware, homed_mm, {23: direction, 20: soft, 21: hard, 27: 2})
        stage.connect()
        stage.home()
        for target_mm in [(50, 50), (2, 198), (298, 2), (0.5, 0.5), (299.5, 199.5), (0, 0), (300, 200)]:
            moves = emulator.carriage.moves
            try:
                stage.move_to(tuple(np.divide(target_mm, 1e3)))
            except SettingRefused:
                assert emulator.carriage.moves == moves
                assert would_alarm(emulator, firmware, homed_mm, target_mm), "it used to get there"
            else:
                assert emulator.carriage.position_mm == pytest.approx(target_mm, abs=1e-6)


def would_alarm(like, firmware, homed_mm, target_mm):
    emulator = positioner(firmware, homed_mm, like.settings)[1]
    emulator.receive(b"$H\n")
    emulator.clock.sleep(100)
    at_home_mm = homed_mm or np.subtract(emulator.carriage.position_mm, TRAVEL_MM)
    emulator.receive(b"G53 G0 X%f Y%f\n" % tuple(np.subtract(target_mm, emulator.carriage.position_mm) + at_home_mm))
    return any(b"ALARM" in reply for _, reply in emulator.replies)


def test_a_fluidnc_too_old_to_say_which_way_it_homes_is_refused():
    stage, emulator = positioner("fluidnc", (150, 150))
    del emulator.settings[23]
    with pytest.raises(SettingRefused, match=r"3\.7\.13"):
        stage.connect()


def test_a_homed_position_that_fits_no_range_is_refused():
    stage, _ = positioner("grbl", (150, 150))
    stage.connect()
    with pytest.raises(SettingRefused, match=r"x = 150 mm.*cannot be known"):
        stage.home()


def test_an_axis_that_homing_left_out_is_refused():
    stage, emulator = positioner("fluidnc")
    emulator.homing_axes = "XZ"
    stage.connect()
    with pytest.raises(SettingRefused, match="only XZ"):
        stage.home()


def test_a_recording_that_names_no_zero_keeps_its_places_but_not_beyond_the_travel():
    stage, emulator = positioner("fluidnc", (150, 150), {23: 0, 20: 0})  # machine x runs from -150 to 150
    stage.resume_from({"name": "GRBL 3.9"})
    details = stage.connect().details
    stage.home()
    stage.move_to((0.05, 0.05))
    assert emulator.carriage.position_mm == pytest.approx((200, 100))
    with pytest.raises(SettingRefused, match="limit"):
        stage.move_to((0.151, 0.05))
    stage.resume_from(details)
    stage.move_to((0.05, 0.05))
    assert emulator.carriage.position_mm == pytest.approx((50, 50))
