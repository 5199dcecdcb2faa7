"""The walls and the check of the table, in a room of known shape and on tables of known faults."""

from dataclasses import replace

import numpy as np
import pytest

from analysis import find_paths
from tests.analysis.multipath.room import Box, degrees_apart, grid, middle

FREQUENCY_HZ = np.linspace(3e9, 7e9, 241)
ROOM = Box(decay_s=7e-9, directions=60)
WIDE_M, SMALL_M = grid(24, 6, 0.03), grid(10, 6, 0.025)
SCATTERERS_M = ((0.9, 0.6, 0.2), (-1.2, 1.5, 0.1), (1.6, 2.2, 0.3), (-0.4, -0.8, 0.0))
TOWARDS = ROOM.images()[0][0][:2] / np.linalg.norm(ROOM.source_m)


def test_walls_are_found_among_scatterers_and_second_echoes_behind_a_cable():
    room = replace(ROOM, bounces=2, scatterers_m=SCATTERERS_M, cable_s=3e-9)
    plan = find_paths(room.sweeps(WIDE_M, FREQUENCY_HZ)).plan
    assert plan.source_m == pytest.approx(middle(WIDE_M) + room.images()[0][0][:2], abs=0.03)
    walls = sorted(plan.walls, key=lambda wall: wall.azimuth_deg % 360)
    for wall, (distance_m, azimuth_deg) in zip(walls, room.walls(), strict=True):
        assert wall.distance_m == pytest.approx(distance_m, abs=0.05)
        assert degrees_apart(wall.azimuth_deg, azimuth_deg) < 1 and wall.second_echoes
    assert [np.linalg.norm(np.diff(wall.ends_m, axis=0)) for wall in walls] == pytest.approx([6, 5.3] * 2, abs=0.1)


def test_scatterers_alone_make_no_wall():
    found = find_paths(replace(ROOM, bounces=0, scatterers_m=SCATTERERS_M).sweeps(WIDE_M, FREQUENCY_HZ))
    assert len(found.paths) == 5 and not found.plan.walls


def table_of(towards_mm, room=ROOM, **details):
    error_m = np.outer(towards_mm, TOWARDS) / 1e3
    return find_paths(room.sweeps(SMALL_M, FREQUENCY_HZ, error_m=error_m, **details)).table


@pytest.mark.parametrize(("by_mm", "after"), [(5, 27), (-60, 45)])
def test_a_slip_is_reported_from_its_first_position_in_the_order_of_measuring(by_mm, after):
    order = np.arange(60) if by_mm > 0 else np.random.default_rng(0).permutation(60)
    table = table_of(by_mm * (np.argsort(order) >= after), measured_order=order)
    (slip,), (warning,) = table.slips, table.warnings
    assert (slip.row, slip.after) == (order[after], after) and slip.by_m * 1e3 == pytest.approx(by_mm, rel=0.08)
    assert slip.position_m == pytest.approx(SMALL_M[slip.row]) and f"after {after} positions" in warning


def test_single_positions_are_named():
    table = table_of(8 * (np.arange(60) == 12) - 12 * (np.arange(60) == 40))
    assert table.off == (12, 40) and not table.slips and "(5, 2.5) cm by +" in table.warnings[0]


def test_a_sound_table_is_not_blamed_for_its_play_or_for_a_fading_path():
    table = table_of(np.random.default_rng(0).normal(0, 0.5, 60))
    assert not table.warnings and table.scatter_m == pytest.approx(0.5e-3, rel=0.3)
    assert table_of(np.zeros(60), replace(ROOM, bounces=0, noise=1.0)) is None
