"""Named coordinates from patterns, columns, arrays and tables of positions."""

import sqlite3
from contextlib import closing
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray

import acquire
from acquire import ReadOptions, SounderError
from analysis.core.vocabulary import coordinate_named
from tests.acquire.importing.saved import AXIS_HZ, PLACES_MM, H, decibels, degrees, save, table

AZIMUTH_DEG = np.array([0.0, 60, 120, 180, 240, 360])
SITES = ["lab", "lab", "1.10", "1.10", "1.1", "Hall B"]
ARRAYS = {"frequency_hz": AXIS_HZ, "s21": H}


class Result:
    def __init__(self, folder, path, unit=None, columns=None, x_variable=None, y_variable=None, **more):
        options = ReadOptions(unit=unit, columns=columns, x_variable=x_variable, y_variable=y_variable)
        self.recording = acquire.import_sweeps(path, folder / "r.db", options=options, **more)
        self.sweeps = acquire.load_sweeps(self.recording)
        self.coords = {name: values.tolist() for name, values in self.sweeps.coords.items()}
        self.notes = " ".join(self.recording.warnings())
        with closing(sqlite3.connect(folder / "r.db")) as file:
            self.format = file.execute("PRAGMA user_version").fetchone()[0]


def of_file(folder, name, content, **options):
    return Result(folder, save(folder / name, content), **options)


def of_names(folder, names, **options):
    for name, s21 in zip(names, H, strict=False):
        (folder / "in" / name).parent.mkdir(parents=True, exist_ok=True)
        save(folder / "in" / name, table("freq_hz,re,im", AXIS_HZ, s21.real, s21.imag))
    return Result(folder, folder / "in", **options)


def long_table(header, *columns, parts=(np.real, np.imag)):
    repeated = (np.repeat(column, len(AXIS_HZ)) for column in columns)
    return table(header, *repeated, np.tile(AXIS_HZ, len(H)), *(part(H.ravel()) for part in parts))


@pytest.mark.parametrize(
    ("spelling", "name", "scale"),
    [
        ("angle_deg", "azimuth_deg", 1),
        ("Azimuth (°)", "azimuth_deg", 1),
        ("EL [rad]", "elevation_deg", 180 / np.pi),
        ("dist_cm", "distance_m", 0.01),
        ("d (m)", "distance_m", 1),
        ("Height in ft", "z_m", 0.3048),
        ("posZ/µm", "z_m", 1e-6),
        ("other_x_mm", "other_x_m", 1e-3),
        ("LOS/NLOS", "condition", None),
    ],
)
def test_the_usual_spellings(spelling, name, scale):
    assert (coordinate_named(spelling).full_name, coordinate_named(spelling).scale()) == (name, scale)


@pytest.mark.parametrize("spelling", ["Zin", "|Z|", "Y21", "d", "range", "azimuth_spread_deg", "height_deg", "phi"])
def test_other_names_are_no_standard_coordinate(spelling):
    assert coordinate_named(spelling) is None


@pytest.mark.parametrize(
    ("pattern", "names", "unit", "coords", "note"),
    [
        ("az{angle}.csv", ["az000.csv", "az22p5.csv", "azm20.csv"], None, {"azimuth_deg": [0, 22.5, -20]}, ""),
        ("z{z}_e{elevation}", ["z5_e-3.csv", "z10_e4.csv"], "cm", {"z_m": [0.05, 0.1], "elevation_deg": [-3, 4]}, ""),
        ("x{x}_{distance}m.csv", ["x0_3m.csv", "x1_4.5m.csv"], "cm", {"distance_m": [3, 4.5]}, ""),
        ("d{distance}.csv", ["d2m.csv", "d50cm.csv"], None, {"distance_m": [2, 0.5]}, ""),
        ("h{other_z_mm}", ["h10.csv", "h20.csv"], None, {"other_z_m": [0.01, 0.02]}, ""),
        (
            "{site}_{condition}_d{distance}",
            ["lab_door_NLOS_d7.csv", "07_LOS_d3.csv"],
            "m",
            {"site": ["07", "lab_door"], "condition": ["los", "nlos"], "distance_m": [3, 7]},
            "",
        ),
        ("{pol}/r{repeat}", ["H/r01.csv", "m1/r02.csv"], None, {"pol": ["H", "m1"], "repeat": [1, 2]}, ""),
        ("z{z}.csv", ["z1.csv", "z2.csv"], None, {}, "{z} has no unit"),
        ("{angle}.csv", ["left.csv", "right.csv"], None, {"angle": ["left", "right"]}, "a label and no angle"),
        ("az{angle}.csv", ["az5.csv", "azref.csv"], None, {"azimuth_deg": [5, np.nan]}, "'ref'"),
    ],
)
def test_every_field_of_a_pattern_is_a_coordinate(tmp_path, pattern, names, unit, coords, note):
    result = of_names(tmp_path, names, pattern=pattern, unit=unit)
    np.testing.assert_equal(result.coords, coords)
    assert (note in result.notes, bool(result.notes), result.format) == (True, bool(note), 2 if coords else 1)


def test_a_pattern_adds_to_what_the_files_hold_and_outranks_it(tmp_path):
    for site, gain in (("a", 1), ("b", 2)):
        arrays = {"s21": gain * H, "position_m": PLACES_MM / 1e3, "site": "old", "angle": AZIMUTH_DEG}
        save(tmp_path / f"{site}.npz", ARRAYS | arrays)
    result = Result(tmp_path, sorted(tmp_path.iterdir()), pattern="{site}.npz")
    assert result.coords == {"site": ["a"] * 6 + ["b"] * 6, "azimuth_deg": [*AZIMUTH_DEG] * 2}
    assert (result.sweeps.position_m[6:] * 1e3 == PLACES_MM).all()
    assert result.notes == ""  # one x and y at another site is another place


@pytest.mark.parametrize("angle", ["azimuth_deg", "Angle (deg)", "az"])
@pytest.mark.parametrize("values", ["re,im", "S21 (dB),Phase (deg)"])
def test_columns_of_a_long_table(tmp_path, angle, values):
    text = long_table(
        f"Site,Condition,Pol,State,{angle},z_cm,sweep,comment,freq_hz,{values}",
        *(
            SITES,
            ["LOS", "NLOS"] * 3,
            [*"HVHVHV"],
            ["on"] * 6,
            [0, 0, 60, 120, 180, 360],
            range(6),
            range(6),
            [*"abcdef"],
        ),
        parts=(np.real, np.imag) if values == "re,im" else (decibels, degrees),
    )
    result = of_file(tmp_path, "a.csv", text)
    np.testing.assert_allclose(result.sweeps.s21[:], H, rtol=1e-7)
    assert result.coords == {
        "site": SITES,
        "condition": ["los", "nlos"] * 3,
        "pol": [*"HVHVHV"],
        "state": ["on"] * 6,
        "azimuth_deg": [0, 0, 60, 120, 180, 360],
        "z_m": [0, 0.01, 0.02, 0.03, 0.04, 0.05],
    }
    assert (result.notes, result.recording.manifest.coordinates) == (
        "",
        ("site", "condition", "pol", "azimuth_deg", "z_m"),
    )


def test_an_angle_beside_a_magnitude_stays_its_phase(tmp_path):
    result = of_file(tmp_path, "a.csv", long_table("az,freq_hz,dB,Angle (deg)", AZIMUTH_DEG, parts=(decibels, degrees)))
    np.testing.assert_allclose(result.sweeps.s21[:], H, rtol=1e-7)
    assert result.coords == {"azimuth_deg": [*AZIMUTH_DEG]}


@pytest.mark.parametrize(
    ("moving", "flags", "first"),
    [("tx", {}, "tx"), ("rx", {}, "rx"), ("tx rx", {}, "rx"), ("tx rx", {"x_variable": "tx_x"}, "tx")],
)
def test_x_and_y_are_never_taken_from_different_antennas(tmp_path, moving, flags, first):
    ends = {end: PLACES_MM * (end in moving) + offset for end, offset in (("tx", 1000), ("rx", 3000))}
    text = long_table("tx_x_mm,tx_y_mm,rx_x_mm,rx_y_mm,freq_hz,re,im", *ends["tx"].T, *ends["rx"].T)
    result = of_file(tmp_path, "a.csv", text, **flags)
    np.testing.assert_allclose(result.sweeps.position_m * 1e3, ends.pop(first))
    np.testing.assert_allclose(np.c_[result.coords["other_x_m"], result.coords["other_y_m"]] * 1e3, *ends.values())
    assert (f"{first}_x_mm, {first}_y_mm place the sweeps" in result.notes) == (not flags)


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_arrays_of_numbers_and_of_text(tmp_path, suffix):
    more = {"azimuth_rad": np.radians(AZIMUTH_DEG), "site": SITES, "condition": "LOS", "state": [1, 2] * 3, "c": 3e8}
    points = {"pos_mm": np.c_[PLACES_MM, range(6)], "tx_pos_m": [4, 5, 1.5]}
    result = of_file(tmp_path, f"a{suffix}", ARRAYS | more | points)
    assert result.coords == {
        "azimuth_deg": [*AZIMUTH_DEG],
        "site": SITES,
        "condition": ["los"] * 6,
        "state": [1, 2] * 3,
        "z_m": [0, 0.001, 0.002, 0.003, 0.004, 0.005],
        **{f"other_{axis}_m": [value] * 6 for axis, value in zip("xyz", points["tx_pos_m"], strict=True)},
    }
    np.testing.assert_allclose(result.sweeps.position_m * 1e3, PLACES_MM)


def test_text_as_matlab_7_3_stores_it(tmp_path):
    with h5py.File(tmp_path / "a.mat", "w") as file:
        file.update({"frequency_hz": AXIS_HZ, "s21": H})
        for name, text in {"condition": "LOS", **{f"#refs#/{at}": site for at, site in enumerate(SITES)}}.items():
            file[name] = np.array([[ord(letter)] for letter in text], np.uint16)
            file[name].attrs["MATLAB_class"] = np.bytes_("char")
        file["site"] = np.array([[file[f"#refs#/{at}"].ref for at in range(6)]], h5py.ref_dtype)
        file["site"].attrs["MATLAB_class"] = np.bytes_("cell")
    assert Result(tmp_path, tmp_path / "a.mat").coords == {"condition": ["los"] * 6, "site": SITES}


def test_each_dimension_of_a_grid_has_its_axis(tmp_path):
    result = of_file(tmp_path, "a.npz", ARRAYS | {"s21": H.reshape(2, 3, -1), "az": [0, 10, 20], "el": [-5, 5]})
    assert (result.coords, result.notes) == ({"azimuth_deg": [0, 10, 20] * 2, "elevation_deg": [-5] * 3 + [5] * 3}, "")


@pytest.mark.parametrize(
    ("more", "note"),
    [
        ({"azimuth": np.radians(AZIMUTH_DEG)}, "name it azimuth_rad"),
        ({"azimuth": AZIMUTH_DEG[:5]}, "azimuth (5) do not match 6 sweeps"),
        ({"distance_m": -3}, "distance_m is negative"),
        ({"height": range(6)}, "height has no unit"),
        ({"site": np.array(SITES, object)}, "site holds Python objects"),
        ({"z_mm": range(6), "height_m": range(6)}, "height_m varies, and was left out"),
    ],
)
def test_no_coordinate_is_lost_or_doubted_in_silence(tmp_path, more, note):
    assert note in of_file(tmp_path, "a.npz", ARRAYS | more).notes


def test_the_text_above_each_table_gives_angles_and_settings(tmp_path):
    blocks = (
        f"# Stop distance: 9 m\n# Azimuth = {at // 2 * 30} deg, gain step = {at % 2}\n"
        + table("freq_hz,re,im", AXIS_HZ, s21.real, s21.imag)
        for at, s21 in enumerate(H)
    )
    result = of_file(tmp_path, "a.csv", "".join(blocks))
    assert result.coords == {"azimuth_deg": [0, 0, 30, 30, 60, 60], "gain_step": [0, 1] * 3}


@pytest.mark.parametrize(
    ("text", "x_m", "coords"),
    [
        ("x_cm\n1\n2\n", [0.01, 0.02], {}),
        ("file,x_cm,y_cm,z_cm\nb,1,0,5\na,2,0,\n", [0.01, 0.02], {"z_m": [0.05, np.nan]}),
        (
            "Site;lab\n\nfile;Site;Angle;Dist\n;;°;m\na;007;22,5;3\nb;007;45;3\n",
            np.nan,
            {"site": ["007"] * 2, "azimuth_deg": [22.5, 45], "distance_m": [3, 3]},
        ),
        ("file,pol,id,comment\na,H,1,good\nb,V,2,door open\n", np.nan, {"pol": ["H", "V"]}),
    ],
)
def test_a_table_of_positions_may_hold_any_coordinates(tmp_path, text, x_m, coords):
    result = of_names(tmp_path, ["a.csv", "b.csv"], positions=save(tmp_path / "t.csv", text))
    np.testing.assert_allclose(result.sweeps.position_m[:, 0], x_m)
    np.testing.assert_equal(result.coords, coords)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("file,azimuth\na,0\nb,#DIV/0!\n", "line 3: '#DIV/0!' is not a number"),
        ("file,azimuth\na,0\nb,3 cm\n", "line 3: azimuth is no angle in cm"),
        ("file,z_cm\na,inf\nb,1\n", "line 2: z_cm is not finite"),
        ("file,x_cm,y_cm\na,0,0\nb,,\n", "line 3: a cell is empty"),
        ("file,x_cm,y_px\na,0,0\nb,1,1\n", "y_px has no known unit"),
    ],
)
def test_a_spoilt_table_of_positions_is_refused_by_its_line(tmp_path, text, message):
    with pytest.raises(SounderError, match=message):
        of_names(tmp_path, ["a.csv", "b.csv"], positions=save(tmp_path / "t.csv", text))


def test_sub_bands_are_matched_by_their_coordinates_in_any_order(tmp_path):
    rows = {"h0": (0, 0, "H"), "v0": (1, 0, "V"), "v1": (1, 1, "V"), "h1": (0, 1, "H")}
    for name, (row, band, _) in rows.items():
        part = slice(20 * band, 21 + 20 * band)
        save(tmp_path / f"{name}.csv", table("freq_hz,re,im", AXIS_HZ[part], H[row, part].real, H[row, part].imag))
    listed = "".join(f"{name},0,0,{pol},{band}\n" for name, (_, band, pol) in rows.items())
    save(tmp_path / "positions.csv", "file,x_m,y_m,pol,band\n" + listed)
    result = Result(tmp_path, tmp_path)
    np.testing.assert_allclose(result.sweeps.s21[:], H[:2], rtol=1e-7)
    assert result.coords == {"pol": ["H", "V"]}


@pytest.mark.parametrize(
    ("distances_m", "flag_m", "distance_m", "format", "note"),
    [(3, None, 3, 1, ""), ([3, 4] * 3, None, None, 2, ""), (3, 3, 3, 1, ""), ([3, 4] * 3, 5, 5, 1, "of 3 to 4 m")],
)
def test_a_shared_distance_is_the_recordings_and_the_flag_outranks_it(
    tmp_path, distances_m, flag_m, distance_m, format, note
):
    result = of_file(tmp_path, "a.npz", ARRAYS | {"distance_m": distances_m}, distance_m=flag_m)
    assert (result.recording.manifest.distance_m, result.sweeps.distance_m, result.format) == (
        distance_m,
        distance_m,
        format,
    )
    assert (note in result.notes, bool(result.notes), "distance_m" in result.coords) == (True, bool(note), not flag_m)


def edited(text, line, old, new):
    return "\n".join(row.replace(old, new, 1) if at == line else row for at, row in enumerate(text.split("\n")))


def test_a_label_may_be_spelt_loosely_or_only_once_but_may_not_change_within_a_sweep(tmp_path):
    text = long_table("condition,el,freq_hz,re,im", ["LOS", "NLOS"] * 3, ["5"] * 5 + [""])
    result = of_file(tmp_path, "a.csv", edited(edited(text, 2, "LOS", "los "), 3, "LOS", ""))
    np.testing.assert_equal(result.coords, {"condition": ["los", "nlos"] * 3, "elevation_deg": [5] * 5 + [np.nan]})
    assert "1 of 6 sweeps have no elevation_deg" in result.notes
    (tmp_path / "r.db").unlink()
    with pytest.raises(SounderError, match="condition, that changes within a sweep, from 'los' to 'lost'"):
        of_file(tmp_path, "a.csv", edited(text, 2, "LOS", "LOST"))
    assert "pol changes" in of_file(tmp_path, "a.csv", edited(edited(text, 0, "condition", "pol"), 2, "L", "")).notes


def test_labels_may_outnumber_the_numbers_and_a_site_is_no_parameter(tmp_path):
    sites = ["S11", "S12", "S21", "S22", "S31", "S32"]
    result = of_file(tmp_path, "a.csv", long_table("site,a,b,c,freq_hz,re,im", sites, *[["on"] * 6] * 3))
    assert result.coords["site"] == sites


@pytest.mark.parametrize(("variable", "rows"), [("p*", [0, 1, 2]), ("p1.h", [1])])
def test_each_struct_has_its_own_coordinates(tmp_path, variable, rows):
    structs = {f"p{at}": {"h": H[at], "x_cm": at, "angle": AZIMUTH_DEG[at]} for at in range(3)}
    path = save(tmp_path / "a.mat", structs | {"freq": AXIS_HZ, "site": "lab"})
    sweeps = acquire.load_sweeps(acquire.import_sweeps(path, tmp_path / "r.db", options=ReadOptions(variable=variable)))
    assert (sweeps.position_m[:, 0] * 100).tolist() == rows
    np.testing.assert_equal(dict(sweeps.coords), {"azimuth_deg": AZIMUTH_DEG[rows], "site": ["lab"] * len(rows)})


@pytest.mark.parametrize("engine", ["h5netcdf", "scipy"])
def test_netcdf_names_the_dimensions_of_a_square_grid(tmp_path, engine):
    grid = H[:4].reshape(2, 2, -1)
    parts = {"s21_re": (("el", "az", "freq"), grid.real), "s21_im": (("el", "az", "freq"), grid.imag)}
    axes = {"el": [-5, 5], "az": [0, 90], "freq": AXIS_HZ, "site": ("el", ["low", "high"])}
    xarray.Dataset(parts, axes).to_netcdf(tmp_path / "a.nc", engine=engine)
    result = Result(tmp_path, tmp_path / "a.nc")
    expected = {"elevation_deg": [-5, -5, 5, 5], "azimuth_deg": [0, 90] * 2, "site": ["low", "low", "high", "high"]}
    assert (result.coords, result.notes) == (expected, "")


def test_a_recording_of_format_2_still_opens():
    """Release 1.2.0 imported it from Touchstone files of one path each. It must never be regenerated."""
    recording = acquire.Recording(Path(__file__).parents[1] / "format_2" / "recording.db")
    recording.verify()
    assert recording.manifest.coordinates == ("site", "condition", "distance_m", "azimuth_deg", "pol")
    sweeps = acquire.load_sweeps(recording, acquire.Processing(select="site=Küche 2"))
    assert {name: values.tolist() for name, values in sweeps.coords.items()} == {
        "site": ["Küche 2"] * 3,
        "condition": ["nlos"] * 3,
        "distance_m": [6] * 3,
        "z_m": [1.5] * 3,
        "azimuth_deg": [0, 120, 240],
        "pol": [*"HVH"],
    }
    assert (sweeps.position_m.tolist(), sweeps.distance_m) == ([[0, 0], [0.1, 0], [0.2, 0]], 6)
    path = np.exp(-2j * np.pi * np.linspace(3e9, 4e9, 51) * 6 / 299_792_458) / 6
    np.testing.assert_allclose(sweeps.s21[:], np.outer([1e-2, 10**-2.5, 1e-3], path))


def test_a_rounded_phase_beside_a_second_form_of_the_link_is_no_azimuth(tmp_path):
    forms = (np.real, np.imag, decibels, lambda values: np.round(degrees(values), -1))
    result = of_file(tmp_path, "a.csv", long_table("z_cm,freq_hz,re,im,dB,Angle", range(6), parts=forms))
    assert (list(result.coords), result.notes) == (["z_m"], "")


def test_an_x_that_is_dropped_with_its_y_is_named(tmp_path):
    rows = np.repeat([0, 10], len(AXIS_HZ))
    s21 = H[:2].ravel()
    content = table("x_mm,y,freq_hz,re,im", rows, 2 * rows, np.tile(AXIS_HZ, 2), s21.real, s21.imag)
    result = of_file(tmp_path, "a.csv", content)
    assert np.isnan(result.sweeps.coordinates_m).all()
    assert "x_mm was left out too" in result.notes


@pytest.mark.parametrize(("name", "hinted"), [("az{}.csv", True), ("horn_angle_{}.csv", True), ("panel{}.csv", False)])
def test_angles_in_file_names_without_a_pattern_get_a_hint(tmp_path, name, hinted):
    result = of_names(tmp_path, [name.format(angle) for angle in (0, 30, 60)])
    assert ("--pattern" in result.notes) == hinted


def test_a_square_array_says_which_dimension_was_taken_for_frequency(tmp_path):
    s21 = np.resize(H, (len(AXIS_HZ), len(AXIS_HZ)))
    assert "--frequency-axis 0" in of_file(tmp_path, "a.npz", {"frequency_hz": AXIS_HZ, "s21": s21}).notes
