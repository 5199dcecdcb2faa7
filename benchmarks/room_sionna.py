"""Sionna's CDL channel from our files, against what the files state and against the room model behind them.

    python benchmarks/room_sionna.py CDL_FOLDER

It needs `pip install sionna==2.2.0`, and none of this project. CDL_FOLDER is from `room_both_ends.py`. Sionna has no
supported way to read a custom file, so its look-up of parameter files is replaced.
"""

import json
import sys
from pathlib import Path

import numpy as np
import torch
from sionna.phy import config
from sionna.phy.channel.tr38901 import CDL, AntennaArray, models

CARRIER_HZ, ELEMENTS, BATCHES = 5e9, 4, 8
config.seed = 1


def of_sionna(path, stated):
    """The RMS delay spread, and the correlations (4, 4) at the receiver and at the transmitter."""
    models.parameter_file = lambda *_: path
    array = AntennaArray(1, ELEMENTS, "single", "V", "omni", CARRIER_HZ)  # along y, half a wavelength apart
    level = torch.zeros(3)
    cdl = CDL("A", stated["delay_spread_s"], CARRIER_HZ, array, array, "downlink", level, level)
    gains, delays_s = zip(*(cdl(50, 1, 1.0) for _ in range(BATCHES)), strict=True)
    a = torch.cat(gains).numpy()[:, 0, :, 0, :, :, 0]  # sample, rx antenna, tx antenna, path
    spread_s = np.sqrt(np.cov(delays_s[0][0, 0, 0].numpy(), aweights=np.mean(np.abs(a) ** 2, axis=(0, 1, 2)), ddof=0))
    return spread_s, [
        normalised(np.einsum(f"{one},{other}->ij", a, a.conj())) for one, other in (("sitp", "sjtp"), ("srip", "srjp"))
    ]


def of_clusters(stated):
    """sum of P exp(j pi (i - j) sin(zenith) sin(azimuth)), for a line along y."""
    power, found = 10 ** (np.array(stated["powers"]) / 10), []
    for azimuth, zenith in (("aoa", "zoa"), ("aod", "zod")):
        steering = np.exp(
            1j * np.pi * np.outer(range(ELEMENTS), np.sin(np.radians([stated[azimuth], stated[zenith]])).prod(axis=0))
        )
        found.append(normalised(steering * power @ steering.conj().T))
    return found


def normalised(covariance):
    deviation = np.sqrt(covariance.diagonal().real)
    return covariance / deviation / deviation[:, None]


def errors(path):
    stated = json.loads(path.read_text())
    spread_s, correlations = of_sionna(path, stated)
    model = stated["of_the_model"]
    of_model = [normalised(np.array(real) + 1j * np.array(imaginary)) for real, imaginary in model["covariances"]]
    found = [abs(spread_s / each["delay_spread_s"] - 1) for each in (stated, model)]
    found += [np.abs(np.subtract(correlations, each)).max() for each in (of_clusters(stated), of_model)]
    print(f"{path.stem:14}", *(f"{value:.3f}" for value in found), flush=True)
    return found


if len(sys.argv) != 2:
    sys.exit(__doc__)
ERRORS = np.array([errors(path) for path in sorted(Path(sys.argv[1]).glob("*.json"))])
NAMES = [
    f"{what} against {whose}"
    for what in ("delay spread", "complex correlations")
    for whose in ("the file", "the model")
]
for name, column, limit in zip(NAMES, ERRORS.T, (0.1, 0.1, 0.05, 0.05), strict=True):
    held = f"within {limit} in {np.sum(column <= limit)} of {len(column)}"
    print(f"{name}: {held}; median {np.median(column):.3f}, worst {column.max():.3f}")
sys.exit(not (ERRORS[:, [0, 2]] <= (0.1, 0.05)).all())
