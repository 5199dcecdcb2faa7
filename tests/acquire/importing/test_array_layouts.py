"""One scan in the arrays that MATLAB, NumPy and xarray save, and S-matrices."""

import numpy as np
import pytest
import scipy.io
import xarray

from acquire import SounderError
from tests.acquire.importing.saved import AXIS_HZ, PLACES_MM, H, assert_is_the_scan, decibels, degrees, imported
from tests.helpers import noise

X_MM, Y_MM, GRID = np.array([-20, 0, 20]), np.array([0, 15]), H.reshape(2, 3, -1)
SPAN = {"frequency_hz": (3e9, 4e9)}
PAIRS = np.stack([H.real, H.imag], axis=-1)
LAYOUTS = {
    "dB and degrees": ({"freq": AXIS_HZ, "s21_db": decibels(H), "s21_deg": degrees(H), "s11_db": decibels(H) / 9}, {}),
    "mag and phase": ({"f": AXIS_HZ, "mag": abs(H).T, "phase": np.angle(H).T}, {}),
    "glued": ({"fGHz": AXIS_HZ / 1e9, "Hmag": abs(H), "Hphase": degrees(H)}, {}),
    "ang in radians": ({"f": AXIS_HZ, "amp": abs(H), "ang": np.angle(H)}, {}),
    "in a struct": (
        {
            "f": AXIS_HZ,
            "S21": {"magdB": decibels(H), "phaseRad": np.angle(H)},
            "S11": {"magdB": -abs(H), "phaseRad": abs(H)},
        },
        {},
    ),
    "loss": ({"f": AXIS_HZ, "pathLoss_dB": -decibels(H), "phase_deg": degrees(H), "attenuation_db": 40}, {}),
    "unwrapped": ({"f": AXIS_HZ, "mag": abs(H), "phase": np.unwrap(np.angle(H))}, {"phase_unit": "rad"}),
    "Hre and Him": ({"f": AXIS_HZ, "Hre": H.real, "Him": H.imag, "other": H * 2}, {"variable": "H"}),
    "renamed": ({"w": AXIS_HZ / 1e9, "A": abs(H), "p": np.angle(H)}, {"columns": ("w=GHz", "A=mag", "p=rad")}),
    "axis in both": ({"db": np.c_[AXIS_HZ, decibels(H).T], "deg": np.c_[AXIS_HZ, degrees(H).T]}, {}),
    "I and Q": ({"f": AXIS_HZ, "I": H.real, "Q": H.imag}, {}),
    "last axis": ({"f": AXIS_HZ, "s": PAIRS}, {}),
    "last axis of S21": ({"S11": PAIRS * 9, "S21": PAIRS}, SPAN),
    "last axis by name": ({"f": AXIS_HZ, "a": PAIRS, "b": PAIRS * 2}, {"variable": "a"}),
    "first axis": ({"f": AXIS_HZ, "H": np.stack([decibels(H), degrees(H)])}, {"columns": ("dB", "deg")}),
    "stack of tables": ({"d": np.dstack([H.real * 0 + AXIS_HZ / 1e6, PAIRS])}, {"columns": ("MHz", "re", "im")}),
    "wide matrix": (
        {"d": np.c_[AXIS_HZ, np.ascontiguousarray(H.T).view(float)]},
        {"columns": ("Hz", "re", "im", "...")},
    ),
    "one for each": ({"f": AXIS_HZ, "ref": H[0]} | {f"pos{n}": row for n, row in enumerate(H)}, {"variable": "pos*"}),
    "responses beside": ({"f": AXIS_HZ, "t": np.arange(41) * 1e-9, "ctf": H, "cir": np.fft.ifft(H)}, {}),
    "axis in two units": ({"freq": AXIS_HZ / 1e6, "f_GHz": AXIS_HZ / 1e9, "H": H}, {}),
    "axis for each": ({"f": np.tile(AXIS_HZ, (6, 1)).T, "H": H.T}, {}),
    "baseband": ({"f": AXIS_HZ - 3.5e9, "H": H}, {"carrier_hz": 3.5e9}),
    "baseband of an FFT": ({"f_MHz": np.fft.fftfreq(41, 1 / 1025), "H": np.fft.ifftshift(H, 1)}, {"carrier_hz": 3.5e9}),
    "baseband by flags": ({"H": H}, {"frequency_hz": (-0.5e9, 0.5e9), "carrier_hz": 3.5e9}),
}
PLACED = {
    "named axes": ({"H": GRID, "da": X_MM, "db_": Y_MM}, {"x_variable": "da", "y_variable": "db_", "unit": "mm"}),
    "named lists": (
        {"H": H.T, "s": {"u_mm": PLACES_MM[:, 0], "v_cm": PLACES_MM[:, 1] / 10}},
        {"x_variable": "s.u_mm", "y_variable": "v"},
    ),
    "upright plane": ({"H": GRID, "x_mm": X_MM, "y_mm": 700, "z_mm": Y_MM}, {"y_variable": "z_mm"}),
    "triples": ({"H": H, "rx_pos_m": np.c_[PLACES_MM / 1e3, np.ones(6)]}, {}),
    "long vectors": (
        {
            "H": H.ravel(),
            "f": np.tile(AXIS_HZ, 6),
            "x_mm": np.repeat(PLACES_MM[:, 0], 41),
            "y_mm": np.repeat(PLACES_MM[:, 1], 41),
        },
        {},
    ),
    "long matrix": (
        {"d": np.c_[np.repeat(PLACES_MM, 41, axis=0), np.tile(AXIS_HZ, 6), PAIRS.reshape(-1, 2)]},
        {"columns": ("x", "y", "Hz", "re", "im"), "unit": "mm"},
    ),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_layouts(tmp_path, name):
    result = imported(tmp_path, "a.mat", LAYOUTS[name][0], **LAYOUTS[name][1])
    assert_is_the_scan(result)
    assert "no effect" not in result.notes


@pytest.mark.parametrize("name", PLACED)
def test_layouts_with_positions(tmp_path, name):
    result = imported(tmp_path, "a.mat", {"f": AXIS_HZ} | PLACED[name][0], **PLACED[name][1])
    assert_is_the_scan(result, position_mm=PLACES_MM)
    assert "--" not in result.notes


def test_a_rail_with_repeats_is_pointed_out_and_can_be_named(tmp_path):
    arrays = {"f": AXIS_HZ, "H": GRID, "rail": X_MM}
    assert "differ in rail" in imported(tmp_path, "a.npz", arrays).notes
    result = imported(tmp_path, "a.npz", arrays, x_variable="rail", unit="mm")
    assert_is_the_scan(result, position_mm=PLACES_MM * [1, 0])
    with pytest.raises(SounderError, match=r"rail \(3\) that do not match its 6 sweeps"):
        imported(tmp_path, "a.npz", arrays | {"H": H}, x_variable="rail", unit="mm")


@pytest.mark.parametrize("engine", ["scipy", "h5netcdf"])
def test_units_in_netcdf_attributes(tmp_path, engine):
    axes = {"y": ("y", Y_MM / 10, {"units": "cm"}), "x": ("x", X_MM, {"units": "mm"})}
    values = {"gain": (("y", "x", "f"), decibels(GRID), {"units": "dB"})}
    values["phase"] = (("y", "x", "f"), np.unwrap(np.angle(GRID)), {"units": "rad"})
    xarray.Dataset(values, axes | {"f": ("f", AXIS_HZ / 1e9, {"units": "GHz"})}).to_netcdf(
        tmp_path / "a.nc", engine=engine
    )
    assert_is_the_scan(imported(tmp_path, "a.nc", None), position_mm=PLACES_MM)


def test_a_record_array_and_a_file_under_a_foreign_suffix(tmp_path):
    records = np.rec.fromarrays([AXIS_HZ, H[0].real, H[0].imag], names="freq,re,im")
    assert_is_the_scan(imported(tmp_path, "a.npy", records), count=1)
    scipy.io.savemat(tmp_path / "a.dat", {"f": AXIS_HZ, "H": H}, appendmat=False)
    assert_is_the_scan(imported(tmp_path, "a.dat", None))


def s_matrices(ports):
    """(6, P, P, F), with the scan in the last row's first column."""
    matrices = noise(np.random.default_rng(0), 6, ports, ports, 41) * (0.01 + 0.3 * np.eye(ports)[..., None])
    matrices[:, -1, 0] = H
    return matrices


@pytest.mark.parametrize(
    ("ports", "order"), [(2, (0, 1, 2, 3)), (3, (0, 3, 1, 2)), (6, (1, 2, 3, 0)), (6, (0, 1, 2, 3))]
)
def test_the_parameter_picks_from_s_matrices_in_any_order(tmp_path, ports, order):
    arrays = {"f": AXIS_HZ, "data": s_matrices(ports).transpose(order)}
    assert_is_the_scan(imported(tmp_path, "a.npz", arrays, parameter=f"S{ports}1"))
    whole = imported(tmp_path, "a.npz", arrays)
    assert (len(whole.s21), "--parameter" in whole.notes) == (6 * ports**2, True)
    with pytest.raises(SounderError, match="holds no S71, but S11, S12"):
        imported(tmp_path, "a.npz", arrays, parameter="S71")


def test_a_square_grid_with_coordinates_is_no_s_matrix(tmp_path):
    arrays = {"f": AXIS_HZ, "S": H[:4].reshape(2, 2, -1), "x_mm": [0, 1], "y_mm": [0, 1]}
    assert "S-matrix" not in imported(tmp_path, "a.npz", arrays).notes
    result = imported(tmp_path, "a.npz", arrays, parameter="S21")
    assert (len(result.s21), "--parameter had no effect" in result.notes) == (4, True)


@pytest.mark.parametrize(
    ("arrays", "options", "message"),
    [
        ({"d": np.c_[AXIS_HZ, PAIRS[0]]}, {}, r"--columns.*d \(41 x 3\)"),
        ({"f": AXIS_HZ, "d": np.dstack([abs(H), np.angle(H)])}, {}, "--columns"),
        ({"d": np.c_[AXIS_HZ, PAIRS[0]]}, {"columns": ("Hz", "skip", "re", "im")}, "no matrix of 4 columns"),
        ({"f": AXIS_HZ, "s21_db": decibels(H)}, {}, "has no phase"),
        ({"f": AXIS_HZ, "s11_db": decibels(H), "s11_deg": degrees(H)}, {}, "no S21, but S11"),
        ({"f": AXIS_HZ, "s21_db": decibels(H), "s11_deg": degrees(H)}, {}, "has no phase"),
        ({"f": AXIS_HZ - 3.5e9, "H": H}, {}, "--carrier"),
        ({"f": AXIS_HZ, "H": H}, {"frequency_axis": 0}, "dimension 0 cannot be frequency"),
    ],
)
def test_a_refusal_says_what_was_found(tmp_path, arrays, options, message):
    with pytest.raises(SounderError, match=message):
        imported(tmp_path, "a.npz", arrays, **options)
