"""The spatial correlation, against a field whose correlation is known."""

import numpy as np
import pytest

from analysis.statistics.spatial import spatial_correlation
from tests.helpers import correlated_normals, grid


def test_sweeps_of_other_links_at_the_same_places_do_not_dilute_the_curve():
    rng = np.random.default_rng(0)
    power = 10 + np.vstack([correlated_normals(rng, 6, 6, 200) for _ in range(4)])
    found = spatial_correlation(power, np.tile(grid(6, 6), (4, 1)), link=np.repeat(np.arange(4), 36))
    assert (found.distance_m[0], found.power[0]) == (pytest.approx(0.01), pytest.approx(0.76, abs=0.03))
