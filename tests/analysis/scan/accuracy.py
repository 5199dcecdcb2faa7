"""How far the analysis of a scan is from the rays that made it. The benchmark uses this too."""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

import acquire
import analysis
from tests.analysis.scan.horn import SHAPES, Horn, Rays, apart_deg, circle
from tests.helpers import campaign


def some_horn(seed):
    """Widths of 10 to 30 degrees, four shapes, floors of -25 to -40 dB, and up to 20 cm off the axis."""
    rng = np.random.default_rng([seed, 3])
    width_deg, floor_db, back_db, offset_m = (
        float(rng.choice(values)) for values in ([10, 20, 30], [-25, -30, -40], [-22, -np.inf], [0, 0.05, 0.2])
    )
    return Horn(width_deg, SHAPES[seed % len(SHAPES)], floor_db, back_db, offset_m, narrows=bool(rng.integers(2)))


def metric_errors(sweeps, rays):
    """Of the gain in decibels, and of the delay spread and the azimuth spread as shares."""
    found = analysis.metrics(sweeps, link_figures=False)
    return (
        found.scan.omni_path_gain_db - rays.gain_db(),
        found.mean_profile["rms_delay_spread_ns"] / rays.delay_spread_ns(sweeps.frequency_hz) - 1,
        found.scan.azimuth_spread_deg / rays.azimuth_spread_deg() - 1,
    )


def matches(paths, rays, width_deg, frequency_hz):
    """For each resolvable ray within 20 dB, its number and the listed paths within 1.5 cells and half a beamwidth."""
    cell_ns = 1e9 / np.ptp(frequency_hz)
    return {
        k: [
            path
            for path in paths
            if abs(path.delay_ns - rays.delay_ns[k]) < 1.5 * cell_ns
            and apart_deg(path.azimuth_deg, rays.azimuth_deg[k]) < width_deg / 2
        ]
        for k in rays.resolvable(width_deg, frequency_hz)
    }


def ghosts(paths, rays, width_deg, frequency_hz):
    """The listed paths that are 6 dB stronger than all rays within 2 cells and a beamwidth of them."""
    cell_ns = 1e9 / np.ptp(frequency_hz)

    def true_power(path):
        near = np.abs(rays.delay_ns - path.delay_ns) < 2 * cell_ns
        return rays.power[near & (apart_deg(rays.azimuth_deg, path.azimuth_deg) < width_deg)].sum()

    return [path for path in paths if 10 ** (path.power_db / 10) > 4 * true_power(path)]


def simulated_scan(seed, step_widths):
    """The bundled campaign's room and horn, measured from a first azimuth that the seed picks; and its true rays."""
    step_deg = 360 / len(circle(20 * step_widths))
    start_deg = -180 + step_deg * np.random.default_rng(seed).random()
    azimuths = {"start": f"{start_deg} deg", "stop": f"{start_deg + 360 - step_deg} deg", "step": f"{step_deg} deg"}
    plan = campaign({"grid.azimuth": azimuths}, base="horn-scan", columns=0)
    room = acquire.simulated_room(plan, seed)
    with tempfile.TemporaryDirectory() as folder:
        recording = acquire.run(plan, Path(folder) / "scan.db", simulate=True, seed=seed)
        sweeps = acquire.load_sweeps(recording)
        # As a datasheet's table of gains would do it.
        gain = np.array([10 ** (room.horn.gain_db(hz) / 20) for hz in sweeps.frequency_hz])
        sweeps = replace(sweeps, s21=np.asarray(sweeps.s21) / gain, source={"offset_m": room.horn.offset_m})
    paths = room.paths(sweeps.frequency_hz)
    columns = [[getattr(path, name) for path in paths] for name in ("azimuth_deg", "power_db", "elevation_deg")]
    tail = sum(10 ** (part.power_db / 10) for part in room.tail(sweeps.frequency_hz))
    return sweeps, Rays([path.delay_s * 1e9 for path in paths], *columns, tail=tail)
