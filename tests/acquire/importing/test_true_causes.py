"""Mishaps in tables and arrays: each is read rightly, or refused by its true cause."""

import json

import numpy as np
import pytest

import acquire
from acquire import SounderError
from acquire.importing.containers.listing import read_listing
from tests.acquire.importing.saved import AXIS_HZ, H, assert_is_the_scan, cell, imported, parts, save, table

SPAN = {"frequency_hz": (3e9, 4e9)}
SITES = [["site", "distance_m", "frequency_ghz", "path_loss_db"]] + [
    [f"s{n}", str(2 * n), "28", str(70 + n)] for n in range(1, 6)
]


def listed(folder, lines):
    return read_listing(save(folder / "a.txt", "\n".join(lines)), lambda names: "distance_m" in names, "").rows


@pytest.mark.parametrize("separator", [",", ";", "\t", " "])
@pytest.mark.parametrize(("row", "column"), [(1, 2), (3, 0), (5, 3)])
def test_a_listed_row_that_lacks_a_cell_is_refused(tmp_path, separator, row, column):
    rows = [list(cells) for cells in SITES]
    del rows[row][column]
    with pytest.raises(SounderError, match=f"line {row + 1}: 3 cells under 4"):
        listed(tmp_path, map(separator.join, rows))


def test_a_listed_row_may_have_an_empty_cell_and_lack_a_remark(tmp_path):
    lines = ["distance_m,path_loss_db,limit_db,note", "2,70", "4,75", "6,,90,wet", "8,81", "9,"]
    assert listed(tmp_path, lines)[2::2] == [["6", "", "90", "wet"], ["9", "", "", ""]]
    assert listed(tmp_path, ["distance_m,note", "2,wet", "3,dry", "4"])[2] == ["4", ""]


@pytest.mark.parametrize("separators", ["\t \t  \t", " \t \t\t ", ["\t", "    ", "\t\t", " \t", "\t", " "]])
def test_listed_rows_may_mix_tabs_and_blanks(tmp_path, separators):
    assert listed(tmp_path, [gap.join(row) for gap, row in zip(separators, SITES, strict=True)]) == SITES[1:]


def test_a_blank_in_a_name_does_not_make_up_for_a_lost_cell(tmp_path):
    lines = ["site\tdistance_m\tpath_loss_db", "room 1\t4\t70", "room 2    5    71", "room 3\t72"]
    assert [row[0] for row in listed(tmp_path, lines[:3])] == ["room 1", "room 2"]
    with pytest.raises(SounderError, match="line 4: 2 cells under 3"):
        listed(tmp_path, lines)


@pytest.mark.parametrize("separator", [",", "\t", " "])
@pytest.mark.parametrize("row", [1, 20, 41])
def test_a_lost_cell_does_not_shift_another_parameter_into_the_link(tmp_path, separator, row):
    text = table("Freq(Hz),S21_re,S21_im,S22_re,S22_im", AXIS_HZ, *parts(H[:2]))
    rows = [line.split(",") for line in text.splitlines()]
    del rows[row][1]
    with pytest.raises(SounderError, match=f"line {row + 1}: .*(4 cells under 5|not a whole row)"):
        imported(tmp_path, "a.txt", "\n".join(map(separator.join, rows)))


@pytest.mark.parametrize("header", ["Freq (Hz)\tS21 re\tS21 im", "Freq(Hz) re im", ""])
@pytest.mark.parametrize("gaps", ["\t ", " \t", ["  "] * 30 + ["\t"] * 11])
def test_rows_of_a_sweep_may_mix_tabs_and_blanks(tmp_path, header, gaps):
    rows = table("", AXIS_HZ, *parts(H[0])).splitlines()
    lines = [header, *(row.replace(",", gaps[at % len(gaps)]) for at, row in enumerate(rows))]
    columns = None if header else ("Hz", "re", "im")
    assert_is_the_scan(imported(tmp_path, "a.txt", "\n".join(lines), columns=columns), 1)


@pytest.mark.parametrize(
    ("before", "after"), [("lab,2100,20,{n},", ""), ("{n}.5,lab,", ""), ("", ",21.5"), ("7,0,", ",3")]
)
def test_real_columns_beside_complex_cells_are_no_frequencies(tmp_path, before, after):
    lines = [before.format(n=n + 5) + ",".join(map(cell, row.tolist())) + after for n, row in enumerate(H)]
    result = imported(tmp_path, "a.csv", "\n".join(lines), frequency_axis=1, **SPAN)
    assert_is_the_scan(result)
    assert "no imaginary part" in result.notes


def test_a_spoilt_cell_is_no_label_and_a_spoilt_row_no_comment(tmp_path):
    logged = table("", "lab", *H.T).replace(cell(H[0, 0].item()), "n/a")
    with pytest.raises(SounderError, match="line 1: 'n/a' is not a number"):
        imported(tmp_path, "a.csv", logged, frequency_axis=1, **SPAN)
    rows = table("Hz,pol,re,im", AXIS_HZ, "V", *parts(H[0])).replace("4000000000", "#DIV/0!")
    with pytest.raises(SounderError, match="line 42"):
        imported(tmp_path, "a.csv", rows)


def test_real_columns_beside_the_axis_are_no_sweeps_and_null_carriers_stay(tmp_path):
    assert_is_the_scan(imported(tmp_path, "a.csv", table("", 20.0, AXIS_HZ, *H, -10.0)))
    guarded = imported(tmp_path, "a.csv", table("", 0.0, *H.T, 0.0), frequency_axis=1, **SPAN)
    np.testing.assert_allclose(guarded.s21, np.pad(H, ((0, 0), (1, 1))))


@pytest.mark.parametrize("parts_at", range(4))
@pytest.mark.parametrize("from_the_end", [False, True])
def test_the_frequency_axis_counts_the_dimension_of_the_parts_too(tmp_path, parts_at, from_the_end):
    sweeps = H.reshape(3, 2, 41)[:, :1].repeat(4, axis=1).transpose(0, 2, 1)
    array, axis = np.stack([sweeps.real, sweeps.imag], parts_at), 1 + (parts_at <= 1) - 4 * from_the_end
    result = imported(tmp_path, "a.npy", array, columns=("re", "im"), frequency_axis=axis, **SPAN)
    np.testing.assert_allclose(result.s21, H[::2].repeat(4, axis=0))


@pytest.mark.parametrize(
    ("name", "text", "kind"),
    [
        ("a.txt", json.dumps({"rows": [[3e9, 0.1, 0.2]] * 9}, indent=2), "a JSON file"),
        ("a.json", json.dumps([3e9, 0.1, 0.2] * 9, indent=2), "a JSON file"),
        ("a.dat", '<?xml version="1.0"?>\n<rows>\n3e9 0.1 0.2\n4e9 0.1 0.2\n</rows>', "an XML"),
    ],
)
def test_nested_text_is_refused_as_what_it_is(tmp_path, name, text, kind):
    with pytest.raises(SounderError, match=kind):
        imported(tmp_path, name, text)


@pytest.mark.parametrize("placeholder", ["-1", "-999", "nan", "9.9e37"])
@pytest.mark.parametrize("line", [2, 30])
def test_a_placeholder_for_a_frequency_is_refused_by_its_line(tmp_path, placeholder, line):
    lines = table("Freq (Hz),re,im", AXIS_HZ, *parts(H[0])).splitlines()
    lines.insert(line - 1, ",".join([placeholder] * 3))
    with pytest.raises(SounderError, match=f"line {line}\\b"):
        imported(tmp_path, "a.csv", "\n".join(lines))


@pytest.mark.parametrize("distance_m", [0.0, -4.0, float("nan")])
def test_a_distance_must_be_above_zero(tmp_path, distance_m):
    file = save(tmp_path / "a.npz", {"frequency_hz": AXIS_HZ, "s21": H})
    with pytest.raises(SounderError, match="--distance must be above zero"):
        acquire.import_sweeps(file, tmp_path / "r.db", distance_m=distance_m)
