"""The room model of traced rooms with an array at each end, against the capacity of another array at the same places.

    python benchmarks/room_both_ends.py FOLDER [CDL_FOLDER]

FOLDER is from `traced_rooms.py ... both-ends`. CDL_FOLDER gets each room's clustered delay line, with the figures that
`room_sionna.py` holds Sionna against.
"""

from common import finish, scratch, verdict

# isort: split
import json
import sys
from pathlib import Path

import numpy as np

import analysis
from acquire.exporting.simulators import hand_over
from analysis.mimo.capacity import capacity, covariance

DRAWS = 4
BAND_HZ = np.linspace(4.75e9, 5.25e9, 126)  # a CDL has one carrier
LINE_M = np.c_[np.zeros(4), (np.arange(4) - 1.5) * 0.03]  # half a wavelength apart, along y as Sionna's arrays lie


def load(path):
    arrays = np.load(path)
    coords = {name: arrays[name] for name in ("other_x_m", "other_y_m", "pol", "other_pol")}
    return analysis.Sweeps(arrays["frequency_hz"], arrays["s21"], arrays["position_m"], coords=coords)


def write_cdl(path, source, model):
    """With the model's own delay spread and correlations, from its channels. All polarisations count."""
    lines_m = [LINE_M + area["centre_m"] for area in (model.area, model.other_area)]
    pairs = model.polarisations
    h = np.concatenate([source.matrices(BAND_HZ, *lines_m, DRAWS, pol=a, other_pol=b) for a, b in pairs])
    h = np.concatenate(list(h), axis=-1)
    drawn = source.at(
        [model.area["centre_m"]] * len(pairs), **dict(zip(("pol", "other_pol"), np.transpose(pairs), strict=True))
    )
    responses = drawn.impulse_responses(DRAWS)
    power, delay_s = np.sum(np.abs(responses.h) ** 2, axis=0), responses.delay_s
    spread_s = np.sqrt(np.cov(delay_s, aweights=power, ddof=0))
    ends = [covariance(h), covariance(h.swapaxes(0, 1))]
    truth = {"delay_spread_s": float(spread_s), "covariances": [[c.real.tolist(), c.imag.tolist()] for c in ends]}
    hand_over("cdl", path, []).write_clusters(source.clusters(), (), {"of_the_model": truth})


def capacity_error(path, cdl_folder):
    model = analysis.fit_room(load(path.with_suffix(".npz")))
    source, other = analysis.generator(model), load(path.with_name(f"{path.stem}-other.npz"))
    h = source.matrices(
        other.frequency_hz, other.position_m[::4], other.other_place_m[:4, :2], DRAWS, pol="V", other_pol="V"
    )
    true, drawn = capacity(other.s21.reshape(4, 4, -1)), np.mean([capacity(each) for each in h])
    rays = json.loads(path.read_text())["paths"]
    (vv, vh), (hv, hh) = np.sum([ray["powers"] for ray in rays], axis=0)
    ratios = (
        f"{model.details['cross_polar_ratio_db']:.1f} dB, the rays' alone {10 * np.log10((vv + hh) / (vh + hv)):.1f}"
    )
    print(
        f"{path.stem:14} {drawn:5.2f} for {true:5.2f} bit/s/Hz, {drawn / true - 1:+.1%}; cross-polar ratio {ratios}",
        flush=True,
    )
    write_cdl(cdl_folder / f"{path.stem}.json", source, model)
    return abs(drawn / true - 1)


if len(sys.argv) < 2:
    sys.exit(__doc__)
with scratch() as unkept:
    FOLDER = Path(sys.argv[2]) if sys.argv[2:] else unkept
    FOLDER.mkdir(exist_ok=True)
    ERRORS = np.array([capacity_error(path, FOLDER) for path in sorted(Path(sys.argv[1]).glob("*.json"))])
HELD = np.sum(ERRORS <= 0.1)
finish(
    verdict(
        f"within 10 % in {HELD} of {len(ERRORS)} rooms; median {np.median(ERRORS):.1%}, worst {ERRORS.max():.1%}",
        0.8 * len(ERRORS) <= HELD,
    )
)
