"""Positions that are not level: the angles must be the room's."""

import json

import numpy as np
import pytest

from analysis import AnalysisError, Sweeps, find_paths
from tests.analysis.array.room import C, grid

FREQUENCY_HZ = np.linspace(3e9, 7e9, 161)
ALONG_M, UP_M = grid(7, 7, 0.03).T
SOURCES_M = np.array([(2.0, 2.5, 0.6), (3.0, 1.5, -2.8)])  # from the middle of the positions
NONE = np.full(49, np.nan)


def sweeps_at(x, y, z, sources_m=SOURCES_M):
    given_m = np.c_[x, y, z]
    offset_m = np.nan_to_num(given_m - (given_m.min(axis=0) + given_m.max(axis=0)) / 2)
    distance_m = np.linalg.norm(sources_m[:, None] - offset_m, axis=2)[..., None]
    s21 = np.sum(np.exp(-2j * np.pi * distance_m * FREQUENCY_HZ / C) / distance_m, axis=0)
    s21 += np.random.default_rng(0).normal(0, 0.003, s21.shape)
    return Sweeps(FREQUENCY_HZ, s21, given_m[:, :2], coords={"z_m": given_m[:, 2]})


def angles_deg(x, y, z):
    return np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])


@pytest.mark.parametrize(
    ("x", "y"),
    [(ALONG_M, np.full(49, 0.4)), (ALONG_M, NONE), (NONE, -ALONG_M), (0.8 * ALONG_M, -0.6 * ALONG_M)],
    ids=["x and z", "y unknown", "y and z", "turned"],
)
def test_an_upright_plane_gives_the_rooms_azimuth_and_a_signed_elevation(x, y):
    found = find_paths(sweeps_at(x, y, 1 + UP_M))
    for path, source_m in zip(found.paths, SOURCES_M, strict=True):
        assert (path.azimuth_deg, path.elevation_deg) == pytest.approx(angles_deg(*source_m), abs=0.3)
        assert path.intervals["elevation_deg"][0] < path.elevation_deg < path.intervals["elevation_deg"][1]
    result = json.loads(json.dumps(found.as_dict(), allow_nan=False))
    assert (result["geometry"], result["orientation"], result["azimuth_spread_deg"]) == ("plane", "upright", None)
    assert result["centre_z_m"] == pytest.approx(1.09) and "two sides" in found.notes[0]
    assert np.allclose(found.s21(found.aperture.offset_m + found.aperture.centre_m), found.s21())


def test_a_path_from_behind_an_upright_plane_is_given_as_its_mirror_image():
    found = find_paths(sweeps_at(ALONG_M, NONE, UP_M, SOURCES_M * (1, -1, 1)))
    assert found.paths[0].azimuth_deg == pytest.approx(angles_deg(*SOURCES_M[0])[0], abs=0.3)
    picture = found.power_map()
    assert abs(picture.azimuth_deg[picture.power.max(axis=1).argmax()]) == pytest.approx(51.3, abs=3)


def test_a_tilted_plane_gives_the_paths_above_it():
    found = find_paths(sweeps_at(ALONG_M, 0.8 * UP_M, -0.6 * UP_M, SOURCES_M[:1]))
    (path,) = found.paths
    assert (path.azimuth_deg, path.elevation_deg) == pytest.approx(angles_deg(*SOURCES_M[0]), abs=0.3)
    assert found.aperture.orientation == "tilted" and found.plan is None


def test_a_vertical_line_gives_the_elevation():
    found = find_paths(sweeps_at(NONE, NONE, np.arange(49) * 0.01))
    assert found.as_dict()["line_direction"] == pytest.approx([0, 0, 1])
    assert [p.elevation_deg for p in found.paths] == pytest.approx([angles_deg(*s)[1] for s in SOURCES_M], abs=0.3)


@pytest.mark.slow
@pytest.mark.parametrize("z", [np.full(49, 1.2), NONE, np.where(UP_M > 0, 1.2, np.nan)])
def test_one_height_changes_nothing(z):
    sweeps = sweeps_at(ALONG_M, UP_M, z)
    assert find_paths(sweeps).as_dict() == find_paths(Sweeps(FREQUENCY_HZ, sweeps.s21, sweeps.position_m)).as_dict()


def test_positions_that_fill_a_volume_are_refused():
    with pytest.raises(AnalysisError, match=r"fill a volume of 18 x 18 x 5 cm.*--select z_m"):
        find_paths(sweeps_at(ALONG_M, UP_M, 0.05 * (np.arange(49) % 2)))


@pytest.mark.parametrize("orientation", ["level", "upright"])
def test_a_rough_plane_is_still_a_plane(orientation):
    rough_m = np.random.default_rng(1).normal(0, 0.002, 49)
    found = find_paths(sweeps_at(*((ALONG_M, UP_M, rough_m) if orientation == "level" else (rough_m, ALONG_M, UP_M))))
    assert found.aperture.orientation == orientation and "mm RMS off a plane" in found.warnings[0]
    assert found.paths[0].azimuth_deg == pytest.approx(angles_deg(*SOURCES_M[0])[0], abs=1)
