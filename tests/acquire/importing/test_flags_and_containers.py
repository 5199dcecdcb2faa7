"""Archives, workbooks, patterns, the dry run, and flags that have no effect."""

import dataclasses

import numpy as np
import pytest

from acquire import ReadOptions, SounderError
from acquire.files import limits
from acquire.importing.options import FLAGS
from tests.acquire.importing.saved import (
    AXIS_HZ,
    PLACES_MM,
    H,
    assert_is_the_scan,
    decibels,
    degrees,
    imported,
    parts,
    save,
    table,
)
from tests.helpers import sounder

TABLES = [table("freq (Hz),re,im", AXIS_HZ, *parts(row)) for row in H]
S2P = table("# Hz S RI R 50", AXIS_HZ, 0, 0, *parts(H[0]), 0, 0, 0, 0, separator=" ")
MEMBERS = {f"scan/y{y}/x{x}.csv": text for (x, y), text in zip(PLACES_MM, TABLES, strict=True)}
PLACING = {"pattern": "y{y}/x{x}.csv", "unit": "mm"}


def test_an_archive_is_a_folder(tmp_path):
    litter = {"__MACOSX/scan/._x0.csv": "\0", "scan/photo.jpg": "", "scan/": ""}
    result = imported(tmp_path, "a.zip", MEMBERS | litter, **PLACING)
    assert_is_the_scan(result, position_mm=PLACES_MM)
    assert result.notes == "1 files are of no known kind and were left out: photo.jpg"
    listed = table("file,x_mm,y_mm", list(MEMBERS), *PLACES_MM.T)
    assert_is_the_scan(imported(tmp_path, "a.zip", MEMBERS | {"positions.csv": listed}), position_mm=PLACES_MM)


def test_an_archive_writes_nothing_outside_and_leaves_nothing_behind(tmp_path, monkeypatch):
    (scratch := tmp_path / "a" / "b" / "scratch").mkdir(parents=True)
    monkeypatch.setattr("tempfile.tempdir", str(scratch))
    names = ["../../../up.csv", f"{tmp_path}/absolute.csv", "..\\..\\..\\back.csv", "C:/drive.csv"]
    assert len(imported(tmp_path, "a.zip", dict(zip(names, TABLES, strict=False))).s21) == 4
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["a", "a.zip", "b", "r.db", "scratch"]


def test_an_archives_faults_are_named_by_the_archive(tmp_path, monkeypatch):
    with pytest.raises(SounderError, match=f"^{tmp_path}/a.zip/scan/y0/x0.csv, line 2"):
        imported(tmp_path, "a.zip", MEMBERS | {"scan/y0/x0.csv": TABLES[0].replace("3000000000", "#N/A")})
    with pytest.raises(SounderError, match=r"b\.zip is damaged"):
        imported(tmp_path, "b.zip", (tmp_path / "a.zip").read_bytes()[:-30])
    monkeypatch.setattr(limits, "ARRAY_BYTES", 100_000)
    with pytest.raises(SounderError, match="unpacks to more than the limit"):
        imported(tmp_path, "a.zip", {"a.csv": "0" * 200_000})


def test_a_backup_or_lab_book_beside_the_sweeps_is_left_out_and_said(tmp_path):
    (folder := tmp_path / "in").mkdir()
    save(folder / "backup.zip", MEMBERS)
    assert_is_the_scan(imported(tmp_path, "in", None, **PLACING), position_mm=PLACES_MM)
    save(folder / "a.csv", TABLES[0])
    save(folder / "log.xlsx", {"Monday": "went well"})
    result = imported(tmp_path, "in", None)
    assert (len(result.s21), "backup.zip" in result.notes, "log.xlsx" in result.notes) == (1, True, True)


def test_workbooks(tmp_path):
    sheets = {f"x{x}mm y{y}mm": "Room 3\n\n" + text for (x, y), text in zip(PLACES_MM, TABLES, strict=True)}
    result = imported(tmp_path, "a.xlsx", {"About": "Points,41\nOperator,A"} | sheets)
    assert_is_the_scan(result, position_mm=PLACES_MM)
    header = "Freq,p1,p2,p3,p4,p5,p6"
    halves = {
        "Magnitude (dB)": table(header, AXIS_HZ, *decibels(H)),
        "Phase (deg)": table(header, AXIS_HZ, *degrees(H)),
    }
    assert_is_the_scan(imported(tmp_path, "a.xlsx", halves))
    assert_is_the_scan(imported(tmp_path, "a.xlsx", {"S11": TABLES[1], "S21": TABLES[0]}), count=1)
    assert "raw, gated were all taken" in imported(tmp_path, "a.xlsx", {"raw": TABLES[1], "gated": TABLES[0]}).notes
    assert_is_the_scan(imported(tmp_path, "a.xlsx", None, variable="gated"), count=1)
    for spoilt, line in [(TABLES[0].replace("3000000000", "#DIV/0!"), 2), (TABLES[0].replace("3500000000", ""), 22)]:
        with pytest.raises(SounderError, match=f"a.xlsx, sheet One, line {line}"):
            imported(tmp_path, "a.xlsx", {"One": spoilt})


@pytest.mark.parametrize("pattern", ["Loc_{x:2}{y:2}", "Loc_{x:02d}{y}", "Loc_{x}{y:2}"])
def test_widths_part_fields_that_touch(tmp_path, pattern):
    members = {"Loc_1002.csv": TABLES[1], "Loc_0310.csv": TABLES[0]}
    result = imported(tmp_path, "a.zip", members, pattern=pattern, unit="mm")
    assert_is_the_scan(result, count=2, position_mm=[(3, 10), (10, 2)])


@pytest.mark.parametrize("pattern", ["Loc_{x}{y}", "Loc_{x}{n:1}{y}", "Loc_{x}0{y}", "Loc_{x}{n}", "Loc_{x:two}"])
def test_fields_that_touch_need_widths(tmp_path, pattern):
    with pytest.raises(SounderError, match=r"\{x:2\}"):
        imported(tmp_path, "Loc_1002.csv", TABLES[0], pattern=pattern, unit="mm")


NEEDLESS = {
    "parameter": "S43",
    "unit": "cm",
    "variable": "other",
    "frequency_hz": (1e9, 2e9),
    "frequency_axis": 1,
    "frequency_unit": "MHz",
    "columns": ("skip", "Hz", "re", "im"),
    "domain": "delay",
    "carrier_hz": 3.5e9,
    "sample_interval_s": 1e-9,
    "band_hz": (3e9, 3.5e9),
    "x_variable": "rail",
    "y_variable": "rail",
    "phase_unit": "rad",
    "dimensions": ("port",),
}


@pytest.mark.parametrize(
    ("name", "content"), [("a.csv", TABLES[0]), ("a.s2p", S2P), ("a.npz", {"f_hz": AXIS_HZ, "H": H[0]})], ids="tsa"
)
def test_no_flag_is_ignored_in_silence(tmp_path, name, content):
    assert {*NEEDLESS, "notes"} == {field.name for field in dataclasses.fields(ReadOptions)}
    for option, value in NEEDLESS.items():
        try:
            said = imported(tmp_path, name, content, **{option: value}).notes
        except SounderError as error:
            said = str(error)
        assert FLAGS[option] in said, option


def test_a_flag_that_suits_only_some_files_names_the_others(tmp_path):
    members = {"a.txt": TABLES[1].partition("\n")[2], "b.s2p": S2P}
    notes = imported(tmp_path, "a.zip", members, columns=("Hz", "re", "im")).notes
    assert notes == "b.s2p: --columns had no effect, since this Touchstone file has no use for it."


def test_a_dry_run_says_what_it_took_for_what_and_writes_nothing(tmp_path):
    columns = (np.repeat([0, 2], 41), np.tile(AXIS_HZ, 2) / 1e6, -decibels(H[:2]).ravel(), degrees(H[:2]).ravel())
    path = save(tmp_path / "a.csv", table("x_cm,f (MHz),Loss (dB),Phase (deg)", *columns))
    result = sounder("import", path, "--dry-run", "--out", tmp_path / "r.db")
    said = dict(line.strip().split(None, 1) for line in result.out.splitlines()[1:])
    assert [said[topic] for topic in ("frequency", "link", "values", "position")] == [
        "f (MHz), in MHz",
        "Loss (dB) and Phase (deg)",
        "a loss in dB and degrees",
        "x from x_cm in cm, y = 0",
    ]
    assert "2 positions, 3 to 4 GHz, 41 points, x from 0 to 0.02 m" in said["Nothing"]
    assert list(tmp_path.iterdir()) == [path]
    assert "--out" in sounder("import", path).err
