"""Paths in ray-traced rooms and on real arrays."""

import json
from dataclasses import replace

import numpy as np
import pytest

from analysis import Sweeps, find_paths
from tests.analysis.array.room import degrees_apart
from tests.analysis.array.traced import ROOMS, load, matches

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(("name", "delay_ns"), [("echo_train", 6.0), ("fixed_path", 1.5)])
def test_the_first_arrival_is_listed(shared_data, name, delay_ns):
    found = find_paths(load(shared_data / "field-2" / f"{name}.npz"))
    assert found.paths[0].delay_ns == pytest.approx(delay_ns, abs=0.05)


@pytest.mark.parametrize(("source", "azimuth_deg"), [(1, 16.0), (3, -18.1), (4, -154.8), (5, -51.3)])
def test_a_real_circle_gives_its_sources(shared_data, source, azimuth_deg):
    found = find_paths(load(shared_data / "circle" / f"source-{source}.npz"))
    assert degrees_apart(found.paths[0].azimuth_deg, azimuth_deg) < 2


def test_a_real_scan_before_a_horn_keeps_its_direction(shared_data):
    lines = (shared_data / "near-field" / "x-band-plane.txt").read_text().splitlines()
    values = np.array([line.split(",")[1:] for line in lines if line.startswith("Point ")], float)
    s21 = values[:, 3::2] + 1j * values[:, 4::2]
    (path,) = find_paths(Sweeps(np.linspace(8.2e9, 12.4e9, 31), s21, values[:, :2] / 1e3)).paths
    assert path.elevation_deg > 87 and path.range_m == pytest.approx(0.22, abs=0.1)  # a horn gives no exact sphere


def test_a_corridor_in_a_narrower_band_keeps_its_directions(shared_data):
    sweeps = load(shared_data / "traced" / "corridor.npz")
    band = (sweeps.frequency_hz >= 3e9) & (sweeps.frequency_hz <= 5e9)
    found = find_paths(Sweeps(sweeps.frequency_hz[band], sweeps.s21[:, band], sweeps.position_m))
    direct = next(path for path in found.paths if path.delay_ns > 28)
    assert (direct.delay_ns, direct.azimuth_deg) == pytest.approx((28.42, 3.03), abs=0.2)


def test_an_upright_positioner_sees_the_floor_below_and_the_ceiling_above(shared_data):
    sweeps = load(shared_data / "traced" / "vertical.npz")
    x, z = sweeps.position_m.T
    found = find_paths(replace(sweeps, position_m=np.c_[x, 0 * x], coords={"z_m": z}))
    rays = {ray["via"]: ray for ray in json.loads((shared_data / "traced" / "vertical.json").read_text())["paths"]}
    for ray in (rays["direct"], rays["R:floor"], rays["R:ceiling"]):
        azimuth, elevation = np.radians([ray["azimuth_deg"], ray["elevation_deg"]])  # with the height as y
        x, z, y = np.cos(azimuth) * np.cos(elevation), np.sin(azimuth) * np.cos(elevation), abs(np.sin(elevation))
        path = min(found.paths, key=lambda path: abs(path.delay_ns - ray["delay_ns"]))
        true_deg = np.degrees([np.arctan2(y, x), np.arcsin(z)])
        assert (path.azimuth_deg, path.elevation_deg) == pytest.approx(true_deg, abs=0.5)


def test_nine_in_ten_resolvable_rays_are_found_and_held_by_their_intervals(shared_data):
    rays = [match for room in ROOMS for match in matches(shared_data / "traced", room) if match.is_resolvable]
    holds = [match.holds for match in rays if match.holds]
    assert len(holds) >= 0.9 * len(rays)
    assert {key: np.mean([one[key] for one in holds]) >= 0.9 for key in holds[0]} == dict.fromkeys(holds[0], True)
