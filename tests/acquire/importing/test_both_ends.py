"""Several links in one file: S-parameters, named dimensions, polarisations and the second antenna's places."""

import itertools

import numpy as np
import pytest
import scipy.io
import skrf
import xarray

import acquire
from acquire import ImportProblem
from tests.acquire.exporting.test_coordinates_round_trip import FORMATS
from tests.acquire.importing.saved import AXIS_HZ, imported, parts, save, table
from tests.helpers import noise, sounder

S = noise(np.random.default_rng(2), 4, 4, len(AXIS_HZ))
LINKS = [(3, 1), (4, 1), (3, 2), (4, 2)]
NAMES = [f"S{row}{column}" for row, column in LINKS]
VALUES = np.array([S[row - 1, column - 1] for row, column in LINKS])


def loaded(folder):
    return acquire.load_sweeps(folder / "r.db")


def columns(sweeps, *names):
    return list(zip(*(sweeps.coords[name].tolist() for name in names), strict=True))


def four_port(path, s=S):
    skrf.Network(f=AXIS_HZ, f_unit="Hz", s=np.moveaxis(s, -1, 0)).write_touchstone(str(path))
    return path


def saved_as(folder, name):
    if name == "a.s4p":
        return four_port(folder / name)
    pairs = ["".join(f"{value.real!r},{value.imag!r}\n" for value in row.tolist()) for row in VALUES]
    contents = {
        "wide.csv": table("Hz," + ",".join(f"{name}_re,{name}_im" for name in NAMES), AXIS_HZ, *parts(VALUES)),
        "long.csv": table("param,Hz,re,im", np.repeat(NAMES, 41), np.tile(AXIS_HZ, 4), *parts(VALUES.ravel())),
        "a.cti": "CITIFILE A.01.00\nVAR FREQ MAG 41\n"
        + "".join(f"DATA S[{row},{column}] RI\n" for row, column in LINKS)
        + "SEG_LIST_BEGIN\nSEG 3e9 4e9 41\nSEG_LIST_END\n"
        + "".join(f"BEGIN\n{rows}END\n" for rows in pairs),
        "named.mat": {"freq": AXIS_HZ} | dict(zip(NAMES, VALUES, strict=True)),
        "matrix.npz": {"freq": AXIS_HZ, "S": np.moveaxis(S, -1, 0)},
    }
    return save(folder / name, contents[name])


@pytest.mark.parametrize("name", ["a.s4p", "wide.csv", "long.csv", "a.cti", "named.mat", "matrix.npz"])
def test_every_link_that_is_asked_for_is_kept(tmp_path, name):
    flags = ("--parameter", "S31,s41", "--parameter", "S32", "--parameter", "S4,2")
    result = sounder("import", saved_as(tmp_path, name), *flags, "--out", tmp_path / "r.db")
    assert result.status == 0, result.err
    np.testing.assert_allclose(loaded(tmp_path).s21[:], VALUES, rtol=1e-9)
    assert columns(loaded(tmp_path), "port", "other_port") == LINKS
    assert not loaded(tmp_path).warnings
    assert "S51" in sounder("import", tmp_path / name, "--parameter", "S31,S51", "--dry-run").err


def test_the_link_that_was_taken_unasked_is_named(tmp_path):
    four_port(tmp_path / "a.s4p")
    wide = table("Hz,S21_re,S21_im,S31_re,S31_im", AXIS_HZ, *parts(VALUES[:2]))
    for name, content in (("a.s4p", None), ("a.csv", wide)):
        assert not imported(tmp_path, name, content, parameter="S21").notes
        imported(tmp_path, name, content)
        (found,) = loaded(tmp_path).warnings
        assert (found.code, found.severity) == ("link-taken", "caution")
        assert "S21 was taken" in found
    four_port(tmp_path / "a.s2p", S[:2, :2])
    assert not imported(tmp_path, "a.s2p", None).notes
    np.testing.assert_allclose(imported(tmp_path, "a.s2p", None, parameter="S21,S12").s21, [S[1, 0], S[0, 1]])


@pytest.mark.parametrize(
    ("header", "options", "cause"),
    [
        ("Hz,re,im", {"parameter": "S31,S41"}, "does not say which of its values are S31"),
        ("S31\nHz,re,im", {"parameter": "S31,S41"}, "does not say which of its values are S41"),
        ("Hz,re,im", {"parameter": "S31 41,S2"}, "not an S-parameter"),
        ("Hz,re,im", {"parameter": "S31/S41"}, "not an S-parameter"),
        ("Hz,re,im", {"parameter": ["S31", "S41"]}, "takes text"),
        ("Hz,re,im", {"dimensions": "port,other_port"}, "takes a list of text"),
        ("Hz,re,im", {"frequency_hz": "3GHz:4GHz"}, "takes two numbers"),
    ],
)
def test_what_would_lose_or_invent_a_link_is_refused(tmp_path, header, options, cause):
    with pytest.raises(ImportProblem, match=cause):
        imported(tmp_path, "a.csv", table(header, AXIS_HZ, *parts(S[0, 0])), **options)


def test_a_pattern_or_a_table_places_all_links_of_a_file(tmp_path):
    files = [four_port(tmp_path / f"x{at}_t{2 * at}_v.s4p", S * (at + 1)) for at in (0, 1)]
    places = save(tmp_path / "places.txt", "x_cm,other_x_cm,pol\n0,0,vertical\n1,2,V")
    for number, how in enumerate([{"pattern": "x{x}_t{other_x}_{pol}.s4p"}, {"positions": places}]):
        options = acquire.ReadOptions(parameter="S31,S41", unit="cm")
        sweeps = acquire.load_sweeps(acquire.import_sweeps(files, tmp_path / f"{number}.db", options=options, **how))
        np.testing.assert_allclose(sweeps.s21[:], [*VALUES[:2], *2 * VALUES[:2]])
        assert sweeps.position_m[:, 0].tolist() == [0, 0, 0.01, 0.01]
        assert columns(sweeps, "port", "other_x_m", "pol") == [(p, x, "V") for x in (0, 0.02) for p in (3, 4)]
        assert not [found for found in sweeps.warnings if "repeat" in found]


@pytest.mark.parametrize("frequency_at", range(4))
def test_named_dimensions_are_numbered_from_one(tmp_path, frequency_at):
    h = noise(np.random.default_rng(3), 2, 3, 3, 41)
    arrays = {"freq": AXIS_HZ, "h": np.moveaxis(h, -1, frequency_at), "gains": h[0, 0, :, 0]}
    result = imported(tmp_path, "a.npz", arrays, dimensions=("packet", "rx", "tx"))
    np.testing.assert_array_equal(result.s21, h.reshape(-1, 41))
    assert columns(loaded(tmp_path), "packet", "port", "other_port") == [*itertools.product((1, 2), *[(1, 2, 3)] * 2)]
    assert not result.notes


def test_the_names_settle_which_dimension_is_frequency_or_are_refused(tmp_path):
    span, h = {"frequency_hz": (3e9, 4e9)}, S[..., :8]
    assert imported(tmp_path, "a.npy", h, dimensions=("port", "other_port"), **span).s21.shape == (16, 8)
    flipped = imported(tmp_path, "a.npy", h.T, dimensions=("frequency", "other_port", "port"), **span)
    np.testing.assert_array_equal(flipped.s21[1], h[1, 0])
    with pytest.raises(ImportProblem, match="not clear which dimension is frequency"):
        imported(tmp_path, "a.npy", S.T, dimensions=("port", "other_port"), **span)
    with pytest.raises(ImportProblem, match="2 dimensions for the 3 names"):
        imported(tmp_path, "a.npz", {"freq": AXIS_HZ, "h": S}, dimensions=("a", "b", "c"))
    assert "time_index" in imported(tmp_path, "a.npy", S, dimensions=("time", "port"), **span).notes
    assert np.isnan(loaded(tmp_path).time_s).all()


ENDS = {"pol": ["V", "H"], "other_pol": ["h", "v"], "other_x_cm": [5.0, 7.0], "x_cm": [0.0, 1.0]}


@pytest.mark.parametrize("name", ["a.npz", "a.nc"])
def test_dimensions_take_the_values_of_their_arrays(tmp_path, name):
    h = S.reshape(2, 2, 2, 2, 41)
    if name == "a.nc":
        variables = {f"s21_{n}": ((*ENDS, "freq"), part(h)) for n, part in (("re", np.real), ("im", np.imag))}
        xarray.Dataset(variables, ENDS | {"freq": AXIS_HZ}).to_netcdf(tmp_path / name, engine="h5netcdf")
        result = imported(tmp_path, name, None)
    else:
        result = imported(
            tmp_path, name, ENDS | {"freq": AXIS_HZ, "h": h}, dimensions=("pol", "other_pol", "other_x", "x")
        )
    assert not result.notes
    expected = [*itertools.product("VH", "HV", (0.05, 0.05, 0.07, 0.07))]
    assert columns(loaded(tmp_path), "pol", "other_pol", "other_x_m") == expected
    assert result.position_mm[:, 0].tolist() == [0, 10] * 8


def test_netcdf_dimensions_and_columns_name_the_two_ends(tmp_path):
    variables = {f"h_{n}": (("tx", "rx", "freq"), part(S)) for n, part in (("re", np.real), ("im", np.imag))}
    xarray.Dataset(variables, {"freq": AXIS_HZ}).to_netcdf(tmp_path / "a.nc", engine="h5netcdf")
    imported(tmp_path, "a.nc", None)
    assert columns(loaded(tmp_path), "other_port", "port") == [*itertools.product((1, 2, 3, 4), repeat=2)]
    ends = [np.repeat(values, 41) for values in ([1, 1, 2, 2], [3, 4, 3, 4], list("VVHH"))]
    text = table("tx_port,rx_port,Tx polarization,Hz,re,im", *ends, np.tile(AXIS_HZ, 4), *parts(VALUES.ravel()))
    imported(tmp_path, "a.csv", text)
    assert columns(loaded(tmp_path), "port", "other_port", "other_pol") == [
        (3, 1, "V"), (4, 1, "V"), (3, 2, "H"), (4, 2, "H")
    ]  # fmt: skip


@pytest.mark.parametrize("format", FORMATS)
def test_they_come_back_from_an_export(tmp_path, format):
    arrays = ENDS | {"freq": AXIS_HZ, "h": S.reshape(2, 2, 2, 2, 41), "other_pol": "H", "x_cm": 0.0}
    imported(tmp_path, "in.npz", arrays, dimensions=("port", "other_port", "pol", "other_x"))
    sweeps = acquire.export(tmp_path / "r.db", tmp_path / FORMATS[format], format=format)
    back = acquire.load_sweeps(acquire.import_sweeps(tmp_path / FORMATS[format], tmp_path / "again.db"))
    names = ("port", "other_port", "pol", "other_pol", "other_x_m")
    assert columns(back, *names) == columns(sweeps, *names)
    assert len(set(columns(back, *names))) == 16


@pytest.mark.parametrize(
    ("file", "flags", "capacity"),
    [
        ("brno-60ghz/CTF.mat", ("--frequency", "55GHz:65GHz", "--dimensions", "port,other_port"), 9.696),
        ("brno-60ghz/CTF2.mat", ("--frequency", "55GHz:65GHz", "--dimensions", "port,other_port"), 8.984),
        ("mimo/ubilocate-4x4.npz", ("--dimensions", "repeat,port,other_port"), 8.231),
    ],
)
def test_the_real_matrices_give_their_known_capacity(shared_data, tmp_path, file, flags, capacity):
    assert sounder("import", shared_data / file, *flags, "--out", tmp_path / "r.db").status == 0
    sweeps = loaded(tmp_path)[:16]
    h = np.zeros((len(sweeps.frequency_hz), 4, 4), complex)
    h[:, sweeps.coords["port"].astype(int) - 1, sweeps.coords["other_port"].astype(int) - 1] = sweeps.s21[:].T
    truth = scipy.io.loadmat(shared_data / file)["CTF_mat"] if "brno" in file else np.load(shared_data / file)["h"][0]
    np.testing.assert_array_equal(np.moveaxis(h, 0, -1), truth)
    gram = h @ h.conj().transpose(0, 2, 1) / np.mean(np.abs(h) ** 2)
    assert np.log2(np.linalg.det(np.eye(4) + 10 / 4 * gram).real).mean() == pytest.approx(capacity, abs=1e-3)
