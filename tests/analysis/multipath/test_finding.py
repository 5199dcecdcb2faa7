import numpy as np
import pytest

from analysis.multipath.finding import find_paths
from tests.analysis.multipath.room import Box, degrees_apart, grid, matched

FREQUENCY_HZ = np.linspace(3e9, 7e9, 321)
ROOM = Box()
GRID_M = grid(16, 12, 0.025)


@pytest.fixture(scope="module")
def found():
    return find_paths(ROOM.sweeps(GRID_M, FREQUENCY_HZ))


def test_every_mirror_image_is_found_and_the_antennas_make_no_path(found):
    pairs, false = matched(ROOM.truths(FREQUENCY_HZ), found.paths)
    assert len(pairs) == 7 and not false
    for truth, path in pairs.items():
        assert path.delay_ns == pytest.approx(truth.delay_ns, abs=0.05)
        assert degrees_apart(path.azimuth_deg, truth.azimuth_deg) < 1
        assert path.power_db == pytest.approx(truth.power_db, abs=1.5)
    assert found.diffuse_share == pytest.approx(ROOM.diffuse_share, abs=0.015)
    assert not found.warnings
