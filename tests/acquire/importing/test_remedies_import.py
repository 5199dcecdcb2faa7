"""Each guess of the importer, where it is wrong: the diagnostic's remedy then gives the sweeps that were saved."""

import numpy as np
import pytest

import acquire
from tests.acquire.importing.saved import AXIS_HZ, PLACES_MM, H, decibels, degrees, parts, save, table
from tests.helpers import noise, paths, sounder

OTHER = H[::-1] * 0.5j  # what the importer takes for the link
SQUARE = paths(noise(np.random.default_rng(2), 41, 3), [8.3, 12.9, 21.4], AXIS_HZ) / 100
ZEROS = [0, 0]


def imported(folder, files, *flags):
    """The sweeps and their diagnostics by code, as the command gives them. `files` maps names to contents."""
    out = folder / f"{len(list(folder.iterdir()))}"
    out.mkdir()
    saved = [save(out / name, content) for name, content in files.items()]
    result = sounder("import", *saved, *flags, "--out", out / "r.db")
    assert not result.status, result.err
    sweeps = acquire.load_sweeps(out / "r.db")
    return sweeps, {found.code: found for found in sweeps.warnings}


def touchstone(s21, s12=None, above=""):
    links = parts([s21, s21 if s12 is None else s12])
    return table(f"{above}# Hz S RI R 50", AXIS_HZ, *ZEROS, *links, *ZEROS, separator=" ")


def csv(header, *columns):
    return {"a.csv": table(f"freq_hz,{header}", AXIS_HZ, *columns)}


def npz(**arrays):
    return {"a.npz": {"frequency_hz": AXIS_HZ, **arrays}}


def wrapped_badly():
    """Radians with whole turns added here and there, as when blocks were unwrapped apart."""
    return csv("mag,phase", np.abs(H[0]), np.angle(H[0]) + 4 * np.pi * (np.arange(41) > 20))


def ports():
    matrix = np.full((41, 2, 2), 0.3 + 0j)
    matrix[:, 1, 0] = matrix[:, 0, 1] = H[0]
    return matrix


def envelope():
    """The sweep, padded about its middle to 64 points, as an envelope about 3.5 GHz."""
    return {"a.npz": {"h": np.fft.ifft(np.fft.ifftshift(np.pad(H, [(0, 0), (12, 11)]), axes=1))}}


THREE_LINKS = csv("S21_re,S21_im,S31_re,S31_im,S41_re,S41_im", *parts([OTHER[0], H[0], H[1]]))
BOOK = {name: table("freq_hz,re,im", AXIS_HZ, *parts(s21)) for name, s21 in (("thru", OTHER[0]), ("room", H[0]))}
AS_DELAYS = ["--domain", "delay"]
BAND = ["--frequency", "3GHz:4GHz"]
PEAKED = np.fft.ifft(paths([[1, 0.3]], [9.76, 19.5], AXIS_HZ))

# The code, the files, the first flags, the flags that follow the remedy, and the true sweeps.
OF_VALUES = [
    ("phase-unit", wrapped_badly(), [], ["--phase-unit", "rad"], H[:1]),
    ("phase-unit", wrapped_badly(), [], ["--columns", "Hz,mag,rad"], H[:1]),
    ("parts-last", npz(h=np.stack([H.imag, H.real], -1)), [], ["--columns", "im,re"], H),
    ("link-taken", THREE_LINKS, [], ["--parameter", "S31"], H[:1]),
    ("link-taken", THREE_LINKS, [], ["--parameter", "S31,S41"], H[:2]),
    (
        "parameter-order",
        {"a.s2p": touchstone(OTHER[0], H[0], "! S11 S12 S21 S22\n")},
        [],
        ["--parameter", "S12"],
        H[:1],
    ),
    ("s-matrix", npz(s=ports()), [], ["--parameter", "S21"], H[:1]),
    ("s-matrix", npz(s=H[:4].reshape(2, 2, 41)), [], ["--dimensions", "port,other_port"], H[:4]),
    (
        "several-traces",
        csv("data_re,data_im,mem_re,mem_im", *parts([H[0], OTHER[0]])),
        [],
        ["--variable", "data"],
        H[:1],
    ),
    ("several-traces", {"a.xlsx": BOOK}, [], ["--variable", "room"], H[:1]),
    (
        "trace-left-out",
        csv("thru_re,thru_im,room_db,room_deg", *parts(OTHER[0]), *parts(H[0], decibels, degrees)),
        [],
        ["--variable", "room"],
        H[:1],
    ),
    ("axis-taken", npz(s21=SQUARE.T), [], ["--frequency-axis", "0"], SQUARE),
    (
        "axis-taken",
        {"a.npy": np.tile(H, (17, 1))[:101].T},
        BAND,
        [*BAND, "--frequency-axis", "0"],
        np.tile(H, (17, 1))[:101],
    ),
    ("other-domain", {"a.npy": PEAKED}, BAND, [*BAND, *AS_DELAYS], np.fft.fft(PEAKED)),
    ("other-domain", {"a.npy": np.fft.fft(PEAKED)}, [*BAND, *AS_DELAYS], BAND, np.fft.fft(PEAKED)),
    (
        "empty-frequencies",
        envelope(),
        [*BAND, *AS_DELAYS],
        [*AS_DELAYS, "--carrier", "3.5GHz", "--sample-interval", "0.625ns", "--band", "3GHz:4GHz"],
        H,
    ),
]


@pytest.mark.follows(*(code for code, *_ in OF_VALUES))
@pytest.mark.parametrize(("code", "files", "flags", "better", "true"), OF_VALUES, ids=[case[0] for case in OF_VALUES])
def test_a_flag_gives_the_sweeps_that_were_saved(tmp_path, code, files, flags, better, true):
    remedy = imported(tmp_path, files, *flags)[1][code].remedy
    assert all(flag in remedy for flag in {*flags} ^ {*better} if flag.startswith("--"))
    sweeps, found = imported(tmp_path, files, *better)
    np.testing.assert_allclose(sweeps.frequency_hz, AXIS_HZ)
    np.testing.assert_allclose(sweeps.s21, true, rtol=1e-6)
    assert code not in found or (code, found[code].severity) == ("parameter-order", "note")


def long_table(**columns):
    """A row for each sweep and frequency."""
    listed = (np.repeat(values, 41) for values in columns.values())
    return {"a.csv": table(",".join([*columns, "freq_hz,re,im"]), *listed, np.tile(AXIS_HZ, 6), *parts(H.ravel()))}


X_MM, STEPS = np.arange(6) * 15.0, np.arange(6.0)
CLOCK = ["23:59:58", "23:59:59", "00:00:00", "00:00:01", "00:00:02", "00:00:03"]
DATES = ["2024-03-01"] * 2 + ["2024-03-02"] * 4
NAMED = {f"az{angle}.s2p": touchstone(s21) for angle, s21 in zip(range(0, 60, 10), H, strict=True)}

# The code, the files, the files or flags that follow the remedy, and a coordinate with its true values.
OF_COORDINATES = [
    ("no-positions", long_table(rail=X_MM), ["--x-variable", "rail", "--unit", "mm"], "x_m", X_MM / 1e3),
    ("no-positions", long_table(rail=X_MM), ["--y-variable", "rail", "--unit", "mm"], "y_m", X_MM / 1e3),
    ("no-positions", long_table(motor=X_MM), ["--columns", "motor=azimuth"], "azimuth_deg", X_MM),
    (
        "no-length-unit",
        long_table(x=PLACES_MM[:, 0], y=PLACES_MM[:, 1]),
        ["--unit", "mm"],
        "x_m",
        PLACES_MM[:, 0] / 1e3,
    ),
    (
        "two-antennas",
        long_table(tx_x_mm=X_MM, rx_x_mm=X_MM[::-1]),
        long_table(tx_x_mm=X_MM, other_rx_x_mm=X_MM[::-1]),
        "x_m",
        X_MM / 1e3,
    ),
    (
        "unit-assumed",
        long_table(azimuth=STEPS / 3),
        long_table(azimuth_rad=STEPS / 3),
        "azimuth_deg",
        np.degrees(STEPS / 3),
    ),
    ("unit-assumed", long_table(time=STEPS), long_table(time_ms=STEPS), "time_s", STEPS / 1e3),
    ("unit-assumed", long_table(time=STEPS), long_table(time_days=STEPS), "time_s", STEPS * 86400),
    (
        "unit-assumed",
        long_table(time=140509 + STEPS),
        long_table(time=[f"14:05:{9 + s:02}" for s in range(6)]),
        "time_s",
        STEPS,
    ),
    ("midnight", long_table(time=CLOCK), long_table(date=DATES, time=CLOCK), "time_s", STEPS),
    ("angles-in-names", NAMED, ["--pattern", "az{azimuth}.s2p"], "azimuth_deg", STEPS * 10),
]


@pytest.mark.follows(*(code for code, *_ in OF_COORDINATES))
@pytest.mark.parametrize(
    ("code", "files", "better", "name", "true"), OF_COORDINATES, ids=[case[0] for case in OF_COORDINATES]
)
def test_a_flag_or_a_name_gives_the_coordinates(tmp_path, code, files, better, name, true):
    assert code in imported(tmp_path, files)[1]
    sweeps, found = imported(tmp_path, better) if isinstance(better, dict) else imported(tmp_path, files, *better)
    np.testing.assert_allclose(sweeps.s21, H, rtol=1e-6)
    np.testing.assert_allclose(sweeps.time_s if name == "time_s" else sweeps.table[name], true, atol=1e-6)
    assert code not in found


@pytest.mark.follows("restored-axis")
def test_a_restored_axis_can_be_replaced(tmp_path):
    true_hz = np.linspace(3.0002e9, 4.0102e9, 41)
    files = {"a.csv": table("freq_ghz,re,im", [f"{f / 1e9:.3f}" for f in true_hz], *parts(H[0]))}
    assert "restored-axis" in imported(tmp_path, files)[1]
    sweeps, found = imported(tmp_path, files, "--frequency", "3.0002GHz:4.0102GHz")
    np.testing.assert_allclose(sweeps.frequency_hz, true_hz, rtol=1e-12)
    assert "restored-axis" not in found


@pytest.mark.follows("whole-spectrum")
def test_generated_waveforms_are_cut_to_their_models_band(tmp_path):
    assert not sounder("generate", "room-iv", "-n", 3, "--out", tmp_path / "h.npz").status
    drawn = dict(np.load(tmp_path / "h.npz"))
    assert "whole-spectrum" in imported(tmp_path, {"h.npz": drawn}, *AS_DELAYS)[1]
    sweeps, found = imported(tmp_path, {"h.npz": drawn}, *AS_DELAYS, "--band", "2GHz:8GHz")
    np.testing.assert_allclose(
        sweeps.s21, paths(drawn["tap_gain"] * drawn["h"], drawn["delay_ns"], sweeps.frequency_hz)
    )
    assert (sweeps.band_hz, "whole-spectrum" in found) == (pytest.approx((2e9, 8e9), abs=1e7), False)
