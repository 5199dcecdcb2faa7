"""How far the analysis of a scan is from the rays that made it. The benchmark uses this too."""

import numpy as np

import analysis
from tests.analysis.scans.horn import SHAPES, Horn, apart_deg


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
