"""`study` on tables of links, from the command line."""

import json
import math
from pathlib import Path

import numpy as np
import pytest

from tests.acquire.importing.saved import save
from tests.helpers import sounder

HEADER = "site,condition,distance_m,frequency_ghz,path_loss_db,loss_limit_db,rms_delay_spread_ns"
ROWS = [
    ("hall", "NLOS", 2.5, 28, 75.5, 120, 11.5),
    ("=lab", "nlos", 6, 28, 92.25, 120, 19),
    ("Küche", "nlos", 14, 28, 96, 120, 16.25),
    ("stairs", "nlos", 30, 28, 113.5, 120, 40),
    ("cellar", "nlos", 42, 28, "", 120, ""),
]
TABLE = "\n".join([HEADER, *(",".join(map(str, row)) for row in ROWS)]) + "\n"


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(text, *flags):
    Path("t.csv").write_text(text, encoding="utf-8")
    return sounder("study", "t.csv", *flags)


def studied(text, *flags):
    result = run(text, "--json", *flags)
    assert result.status == 0, result.err
    return json.loads(result.out)


def test_the_nyu_links_give_their_published_fits(shared_data):
    text = (shared_data / "sites" / "nyu-6.75ghz.csv").read_text()
    without_the_lost = "\n".join(line for line in text.splitlines() if ",,142.7" not in line)
    whole, dropped = studied(text)["conditions"], studied(without_the_lost)["conditions"]
    published = (whole["los"], 7, 1.794, 2.57), (dropped["nlos"], 11, 2.563, 6.51), (whole["nlos"], 13, 2.807, 13.00)
    for found, sites, exponent, shadowing_db in published:
        fit = found["close_in"]["parameters"]
        assert (found["sites"], round(fit["exponent"], 3), round(fit["shadowing_db"], 2)) == (
            sites,
            exponent,
            shadowing_db,
        )


def test_the_written_table_reads_back_and_keeps_formulas_as_text():
    written = run(TABLE, "--csv").out
    assert "\n'=lab," in written
    first = studied(TABLE)
    assert [site["below_noise"] for site in first["sites"]] == [False] * 4 + [True]
    assert studied(written) == first


@pytest.mark.parametrize(
    ("header", "row"),
    [
        (
            "Site;LOS/NLOS;Distance (cm);Freq [MHz];PL (dB);Max. path loss;Delay spread (µs)",
            "{};{};{cm};28000;{};{};{us}",
        ),
        ("link\tcondition\td (m)\tfc\tpath gain\tlimit dB\tRMS DS / ns", "{}\t{}\t{m}\t28 GHz\t{gain}\t120 dB\t{ns}"),
    ],
)
def test_other_spellings_and_units_give_the_same(header, row):
    lines = [
        row.format(name, label, loss, limit, m=m, cm=m * 100, ns=ns, us=ns and ns / 1000, gain=loss and -loss).replace(
            ".", "," if ";" in row else "."
        )
        for name, label, m, _, loss, limit, ns in ROWS
    ]
    found, expected = studied("\n".join(["Our links", header, *lines])), studied(TABLE)
    for site, same in zip(found["sites"], expected["sites"], strict=True):
        assert (site.pop("warnings"), site.pop("diagnostics")) == (same.pop("warnings"), same.pop("diagnostics"))
        assert site == pytest.approx(same)


def test_a_table_takes_a_frequency_an_antenna_gain_and_a_selection():
    expected = studied(TABLE)["conditions"]["nlos"]
    bare = TABLE.replace("frequency_ghz,", "").replace(",28,", ",")
    assert studied(bare)["conditions"]["nlos"]["close_in"] is None
    assert studied(bare, "--frequency", "28GHz")["conditions"]["nlos"] == expected
    Path("horns.csv").write_text("Frequency (GHz);Gain (dBi)\n30;41,0\n26;39,0\n")
    for gain in ("40dBi", "horns.csv"):
        found = studied(TABLE, "--antenna-gain", gain)["conditions"]["nlos"]["parameters"]
        assert list(found.values()) == pytest.approx(np.add(list(expected["parameters"].values()), [40, 0, 0]))
    assert len(studied(TABLE, "--select", "distance_m=5:50")["sites"]) == 4
    assert "--delays has no effect on a table" in run(TABLE, "--delays", "0ns:9ns").err


def test_several_frequencies_give_an_exponent_and_a_model_needs_one_of_them():
    rows = [f"{d},{f},{32.4 + 30 * math.log10(d) + 24 * math.log10(f)}" for d in (2, 5, 9, 20) for f in (7, 28, 140)]
    text = "\n".join(["distance_m,frequency_ghz,path_loss_db", *rows])
    found = studied(text, "--frequency-exponent")["conditions"]["all"]
    assert list(found["abg"]["parameters"].values()) == pytest.approx([32.4, 3, 2.4, 0], abs=1e-4)
    assert [band["frequency_ghz"] for band in found["bands"]] == [7, 28, 140]
    assert found["sites"] == 4
    assert "choose with --band" in run(text, "--out", "m.json").err
    assert run(text, "--out", "m.json", "--band", "20GHz:30GHz").status == 0


def test_a_failed_link_is_left_out_and_named_but_beside_a_limit_it_is_censored():
    found, without = studied(TABLE.replace("92.25,120", "nan,")), studied(TABLE, "--exclude", "site==lab")
    assert (found["conditions"], without["diagnostics"][0]["severity"]) == (without["conditions"], "note")
    assert [found["diagnostics"][0][key] for key in ("code", "severity", "site")] == ["failed-row", "caution", "=lab"]
    assert studied(TABLE.replace("42,28,,", "42,28,NaN,"))["conditions"] == studied(TABLE)["conditions"]


def test_the_shared_table_with_a_failed_link_gives_its_exponent(shared_data):
    found = studied((shared_data / "cases-3" / "nan_loss.csv").read_text(), "--frequency", "60GHz")
    assert found["conditions"]["all"]["close_in"]["parameters"]["exponent"] == pytest.approx(2.18, abs=0.01)


def test_a_column_los_of_ones_and_zeros_is_the_condition():
    found = studied("distance_m,loss,LOS\n1,40,1\n5,55,0\n9,60,TRUE\n")
    assert [site["condition"] for site in found["sites"]] == ["los", "nlos", "los"]


def test_other_columns_are_named_and_numbers_carried_along():
    found = studied("distance_m,loss,xpr_db,who\n1,40,11,Ann\n5,55,9,Bo\n9,60,,Bo\n")
    assert [site["xpr_db"] for site in found["sites"]] == [11, 9, None]
    assert "no fit uses the columns xpr_db, who" in " ".join(found["warnings"])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("42,28,,120", "42,28,,", "line 6: the site cellar needs a finite path loss"),
        ("distance_m", "distance", "distance has no unit"),
        ("distance_m", "length", "no column distance_m"),
        ("frequency_ghz", "frequency", "name it as in frequency (GHz)"),
        ("loss_limit_db", "PL", "path_loss_db and PL both give"),
        ("loss_limit_db", "path_gain_db", "not the negative of the loss"),
        ("rms_delay_spread_ns", "K", "K has no unit"),
        (",11.5", ",-7.9", "line 2: rms_delay_spread_ns is negative"),
        ("92.25", "n.a.", "line 3"),
        ("nlos,6,", "nlos,0,", "line 3: the site =lab needs a distance above zero"),
        ("92.25", "999", "line 3: this loss cannot have been measured"),
        ("path_loss_db", "Antenna gain (dBi)", "no column path_loss_db or path_gain_db"),
        ("stairs", "Total", "line 5: Total seems to sum up"),
        (HEADER, "a,b", "no header"),
    ],
)
def test_a_faulty_table_is_refused_with_its_line(old, new, message):
    result = run(TABLE.replace(old, new))
    assert (result.status, message in result.err) == (1, True), result.err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--json --csv", "choose either"),
        ("--out t.csv", "already an input"),
        ("--out x --report x", "already an input or output"),
        ("--frequency 60GHz", "contradicts the 28 GHz"),
        ("--band 1GHz:2GHz", "no row of t.csv"),
        ("--sub-bands 1", "a count from 2"),
        ("--distance 3m", "t.csv is a table"),
        ("--antenna-gain 17", "such as 17dBi"),
        ("--antenna-gain t.csv", "such as frequency_ghz,gain_dbi"),
    ],
)
def test_mistakes_are_named(flags, message):
    result = run(TABLE, *flags.split())
    assert (result.status, message in result.err) == (1, True), result.err


def test_the_report_shows_the_standard_only_where_it_is_valid():
    losses = "\n".join(line.rpartition(",")[0] for line in TABLE.splitlines())
    for ghz, is_shown in ((28, True), (142, False)):
        assert run(losses.replace(",28,", f",{ghz},"), "--report", "r.html").status == 0
        page = Path("r.html").read_text(encoding="utf-8")
        assert ("<th>TR 38.901 nlos</th>" in page, "from 0.5 to 100 GHz" in page) == (is_shown, True)


def test_a_cell_may_hold_a_line_break_but_ditto_marks_join_no_rows():
    wrapped = TABLE.replace("path_loss_db", '"Path loss\n(dB)"').replace("hall", '"hall,\nby the ""door"""')
    assert studied(wrapped) == studied(TABLE.replace("hall", '"hall, by the ""door"""'))
    assert "line 7: 'far' is not a number" in run(wrapped.replace(",30,", ",far,")).err
    assert "t.csv, line 3:" in run(TABLE.replace(",nlos,", ',",')).err


def test_a_table_on_a_later_sheet_is_refused_by_that_cause():
    book = save(Path("t.xlsx"), {"Notes": "Measured in May", "Links": TABLE})
    assert "Only its first sheet, Notes, is read" in sounder("study", book).err


def test_a_workbooks_error_is_no_site_under_the_noise():
    rows = (
        "site,distance_m,frequency_ghz,path_loss_db,loss_limit_db",
        "a,2,5,52,120",
        "b,4,5,#REF!,120",
        "c,8,5,65,120",
    )
    result = sounder("study", save(Path("t.xlsx"), {"Links": "\n".join(rows)}))
    assert (result.status, "line 3" in result.err, "#REF!" in result.err) == (run("\n".join(rows)).status, True, True)
