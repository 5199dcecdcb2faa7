"""`metrics`, `pathloss` and `--antennas` from the command line."""

import csv
import json
import re

import numpy as np
import pytest

import acquire
import analysis
from tests.helpers import FREQUENCY_HZ, campaign, paths, sounder


def as_json(*arguments):
    result = sounder(*arguments, "--json")
    assert result.status == 0, result.err
    return json.loads(result.out)


@pytest.fixture(scope="module")
def chamber(tmp_path_factory):
    """Recordings of the anechoic campaign, by distance in metres."""
    folder = tmp_path_factory.mktemp("chamber")
    plans = {d: campaign({"distance": f"{d} m"}, base="anechoic", columns=0) for d in (1.5, 3, 5, 8)}
    return {
        d: acquire.run(plan, folder / f"{d}.db", simulate=True, seed=round(2 * d)).path for d, plan in plans.items()
    }


@pytest.fixture(scope="module")
def office(tmp_path_factory):
    plan = campaign(base="office", columns=4, rows=3)
    return acquire.run(plan, tmp_path_factory.mktemp("office") / "o.db", simulate=True).path


def test_a_second_distance_gives_free_space_and_no_ringing(chamber):
    with_them, without = (
        acquire.load_sweeps(chamber[5], acquire.Processing(antennas=antennas)) for antennas in (None, chamber[3])
    )
    friis = paths([1], [5 / 0.299792458]) * 299792458 / (4 * np.pi * FREQUENCY_HZ * 5)
    assert analysis.mean_path_gain_db(without) == pytest.approx(10 * np.log10(np.mean(np.abs(friis) ** 2)), abs=0.02)

    def stray_db(sweeps):
        """The highest part of the response that a lone free-space path does not have."""
        envelope = analysis.complex_envelope(FREQUENCY_HZ, [sweeps.s21[0] - friis, friis])[1]
        return 20 * np.log10(np.abs(envelope[0]).max() / np.abs(envelope[1]).max())

    assert stray_db(without) < -50 < -20 < stray_db(with_them)


def test_what_was_done_to_the_antennas_travels_with_results_and_exports(tmp_path, chamber):
    flags = ("--antennas", chamber[3], "--band", "3GHz:7GHz", "--delays", "0ns:100ns")
    figures = as_json("metrics", chamber[5], *flags)
    assert sounder("export", chamber[5], *flags, "--out", tmp_path / "e.npz").status == 0
    for about in (figures, json.loads(str(np.load(tmp_path / "e.npz")["about"]))):
        assert about["source"]["antennas"]["anechoic"]["id"] == acquire.Recording(chamber[3]).manifest.id
        assert about["source"]["processing"]["antennas"] == "3.db"
        assert any("3 to 7 GHz. This holds only for the direction measured" in each for each in about["warnings"])
    sounder("import", tmp_path / "e.npz", "--out", tmp_path / "again.db")
    assert "already been taken out" in sounder("metrics", tmp_path / "again.db", "--antennas", chamber[3]).err


def test_the_close_in_exponent_of_free_space_is_two(tmp_path, chamber):
    sites = [chamber[distance] for distance in (1.5, 5, 8)]
    found = as_json("pathloss", *sites, "--antennas", chamber[3], "--plot", tmp_path / "loss.svg")
    assert found["close_in"]["parameters"]["exponent"] == pytest.approx(2, abs=0.002)
    assert found["parameters"]["loss_at_1m_db"] == pytest.approx(20 * np.log10(4 * np.pi * 4e9 / 299792458), abs=0.02)
    assert len(found["warnings"]) == 1
    assert "Close-in, n = 2.00" in (tmp_path / "loss.svg").read_text()
    assert "--antennas takes them out" in sounder("pathloss", *sites).err


def test_regions_get_their_own_figures(office):
    flags = ("--region", "left:x=0cm:0cm", "--region", "=far:x=1m:2m")
    found = as_json("metrics", office, *flags)
    alone = as_json("metrics", office, "--exclude", "x=1cm:3cm")["mean_profile"]
    assert found["regions"]["left"]["positions"] == 3
    for name in ("path_gain_db", "rms_delay_spread_ns", "decay_ns", "rake_strongest_4"):
        assert found["regions"]["left"][name] == pytest.approx(alone[name])
    shown = sounder("metrics", office, *flags)
    assert "left (3)" in shown.out
    assert "=far holds no position" in shown.err
    rows = list(csv.DictReader(sounder("metrics", office, *flags, "--csv").out.splitlines()))
    assert [row["in_left"] == "1" for row in rows] == [float(row["x_m"]) == 0 for row in rows]


def test_the_terminal_shows_the_main_figures_in_readable_units(office):
    short, whole = (sounder("metrics", office, *flags).out for flags in ((), ("--all",)))
    assert len(short.splitlines()) <= 24
    assert " MHz" in short
    assert "e+0" not in whole
    rows = {line.split()[0] for line in whole.splitlines() if line}
    second_names = set(re.findall(r"\w+ is (\w+),", whole))  # a value with two keys has one row
    assert rows | second_names > as_json("metrics", office)["mean_profile"].keys()


def test_ranging_from_the_distance_or_the_antennas_place(office):
    x, y = acquire.simulated_room(campaign(base="office", columns=4, rows=3)).receiver_m
    for flags, bias_m in [((), 0), (("--other-antenna", f"{x}m,{y}m,40cm"), 0), (("--distance", "3,9m"), 0.1)]:
        assert as_json("metrics", office, *flags)["mean_profile"]["ranging_error_m"] == pytest.approx(bias_m, abs=1e-3)


def test_the_csv_names_imported_files_so_that_no_spreadsheet_runs_them(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    delays_ns = {"=1+1.csv": 10, "a, b.csv": 20, "gone.csv": 30, "z.csv": 40}
    for name, delay_ns in delays_ns.items():
        s21 = paths([1e-3], [delay_ns], FREQUENCY_HZ[:101])
        table = np.c_[FREQUENCY_HZ[:101], s21.real, s21.imag]
        np.savetxt(name, table, delimiter=",", header="frequency_hz,s21_re,s21_im", comments="")
    assert sounder("import", *delays_ns, "--out", "r.db").status == 0
    rows = list(csv.DictReader(sounder("metrics", "r.db", "--csv", "--exclude", "gone.csv").out.splitlines()))
    found = {row["file"].rpartition("/")[2]: round(float(row["first_arrival_ns"])) for row in rows}
    assert {name.lstrip("'"): at for name, at in found.items()} == {"=1+1.csv": 10, "a, b.csv": 20, "z.csv": 40}
    assert not any(row["file"].startswith("=") for row in rows)
    assert list(rows[0])[:3] == ["x_m", "y_m", "first_arrival_ns"]


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("metrics A --antennas-distance 3m", "belongs to --antennas"),
        ("metrics A --antennas missing.db", "missing.db"),
        ("metrics A --distance 1m --other-antenna 1m,1m", "choose either"),
        ("metrics A --other-antenna 1m", "(x, y) or (x, y, z)"),
        ("metrics A --distance 0m", "above zero"),
        ("metrics A --all --csv", "choose either"),
        ("pathloss A A A --plot x.jpg", "suffix .pdf"),
    ],
)
def test_mistakes_are_named(chamber, command, message):
    result = sounder(*(chamber[3] if word == "A" else word for word in command.split()))
    assert result.status
    assert message in result.err
