"""The check of the positioner, against known errors of position."""

from dataclasses import replace

import numpy as np
import pytest

from analysis import find_paths
from tests.analysis.array.room import Box, grid

FREQUENCY_HZ = np.linspace(3e9, 7e9, 241)
ROOM = Box(decay_s=7e-9, directions=60)
SMALL_M = grid(10, 6, 0.025)
TOWARDS = ROOM.images()[0][0][:2] / np.linalg.norm(ROOM.source_m)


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
