"""The public commands, flags and keys."""

import csv
import json
import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import acquire
import analysis
import drivers
from tests.helpers import campaign_text, sounder

METRIC_KEYS = {
    "first_arrival_ns",
    "mean_excess_delay_ns",
    "rms_delay_spread_ns",
    "path_gain_db",
    "coherence_bandwidth_hz",
}
GAMMA_KEYS = {"a0", "a_slope_per_ns", "b0_db", "b_slope_db_per_ns", "epsilon_db", "r_db", "decay_ns"}


def as_json(*arguments):
    result = sounder(*arguments, "--json")
    assert result.status == 0, result.err
    return json.loads(result.out)


@pytest.mark.slow
def test_the_demo_ends_by_naming_its_report_and_never_overwrites(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "sounder-demo").mkdir()
    report = Path(sounder("demo").out.split()[-1])
    assert (report, report.is_file()) == (Path("sounder-demo-2/report.html"), True)
    assert analysis.load_model("sounder-demo-2/model.json").parameters["decay_ns"] == pytest.approx(10, rel=0.05)
    assert "exists" in sounder("demo", "--out", "sounder-demo-2").err


def test_init_writes_a_campaign_that_plans(tmp_path):
    assert sounder("init", tmp_path / "c.yaml", "--from", "room-iii").status == 0
    summary = as_json("plan", tmp_path / "c.yaml")
    assert (summary["positions"], summary["sweeps"], round(summary["duration_s"] / 3600)) == (1312, 3936, 29)
    assert "saving 9" in sounder("plan", "room-iii").out
    assert "exists" in sounder("init", tmp_path / "c.yaml").err


@pytest.mark.slow
def test_info_and_metrics(demo):
    info = as_json("info", demo.path)
    assert (info["status"], info["positions"], info["planned_positions"]) == ("complete", 240, 240)
    assert "Wiltron 360B" in sounder("info", demo.path).out
    figures = as_json("metrics", demo.path)
    assert figures["mean_profile"].keys() >= METRIC_KEYS
    assert figures["positions"][0].keys() >= METRIC_KEYS | {"x_m", "y_m"}
    shallow = as_json("metrics", demo.path, "--threshold", "10dB")["mean_profile"]
    assert shallow["rms_delay_spread_ns"] < figures["mean_profile"]["rms_delay_spread_ns"]
    rows = list(csv.DictReader(sounder("metrics", demo.path, "--csv").out.splitlines()))
    assert {name: float(value) for name, value in rows[7].items()} == figures["positions"][7]
    assert "rms_delay_spread_ns" in sounder("metrics", demo.path).out


def test_fit_records_every_choice(tmp_path, demo):
    flags = "--band 3GHz:7GHz --window blackman --smoothing 1ns --range 5ns:40ns --region left:x=0cm:20cm,y=0cm:6cm"
    result = sounder("fit", demo.path, "--out", tmp_path / "m.json", "--per-delay", tmp_path / "d.csv", *flags.split())
    assert "per sample of 62.5 ps" in result.out
    model = json.loads((tmp_path / "m.json").read_text())
    assert (model["format"], model["version"], model["kind"]) == ("uwb-sounder-model", 1, "gamma")
    assert model["parameters"].keys() == model["intervals"].keys() == GAMMA_KEYS
    assert model["band"] == {"start_hz": 3e9, "stop_hz": 7e9}
    assert (model["settings"]["window"], model["settings"]["smoothing_ns"]) == ("blackman", 1)
    assert model["range_ns"] == pytest.approx([5, 40], abs=0.1)
    assert (model["regions"]["left"]["positions"], model["source"]["id"]) == (44, demo.manifest.id)
    assert len(list(csv.DictReader((tmp_path / "d.csv").read_text().splitlines()))) == 560


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["gamma", "ar", "cassioli"])
def test_every_kind_of_model_fits_generates_and_compares(tmp_path, demo, kind):
    model = tmp_path / "m.json"
    assert sounder("fit", demo.path, "--kind", kind, "--band", "4GHz:6GHz", "--out", model).status == 0
    assert sounder("generate", model, "-n", 5, "--region", "los", "--out", tmp_path / "g.npz").status == 0
    arrays = np.load(tmp_path / "g.npz")
    assert arrays["h"].shape == (5, len(arrays["delay_ns"]))
    ranking = as_json("compare", demo.path, "802.15.4a-cm6", model, "--band", "4.5GHz:5GHz", "-n", 30)["models"]
    assert [match["model"] for match in ranking] == [str(model), "802.15.4a-cm6"]


def test_generated_responses_refit_without_a_second_smoothing(tmp_path):
    sounder("generate", "room-iv", "--out", tmp_path / "g.npz")
    model = as_json("fit", tmp_path / "g.npz")
    assert model["parameters"]["a0"] == pytest.approx(3.46, rel=0.05)
    assert "without a second smoothing" in model["warnings"][0]


def test_free_space_has_a_path_loss_exponent_of_two(tmp_path):
    for distance in (1, 2, 5):
        (tmp_path / "c.yaml").write_text(campaign_text({"distance": f"{distance} m"}, base="anechoic", columns=0))
        sounder("run", tmp_path / "c.yaml", "--simulate", "--yes", "--out", tmp_path / f"{distance}.db")
    recordings = sorted(tmp_path.glob("*.db"))
    assert as_json("pathloss", *recordings)["parameters"]["exponent"] == pytest.approx(2, abs=0.01)
    squared = sounder("pathloss", *recordings, "--distance", "1m", "--distance", "4m", "--distance", "25m")
    assert re.search(r"exponent +(1\.00|0\.99)", squared.out)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("plan room-3", "Did you mean"),
        ("info nothing.db", "no such file"),
        ("run demo --simulate --out no/where.db", "does not exist"),
        ("run demo --simulate --until-precise 3 --out r.db", "no unit"),
        ("run demo --seed 1 --out r.db", "--simulate"),
        ("metrics REC --threshold 25", "--threshold: 25 has no unit"),
        ("metrics REC --band 1GHz:3GHz", "within the measured"),
        ("fit REC --range 1ns:500ns", "must end by 200 ns"),
        ("fit REC --window han", "hann"),
        ("fit REC --region los", "not a region"),
        ("fit REC --out REC", "never overwritten"),
        ("report REC --out REC", "never overwritten"),
        ("replay REC --out REC", "exists"),
        ("export REC --out x.xlsx", ".npz"),
        ("import REC --out r.db", "not a text file"),
        ("import . --out r.db", "no sweep file"),
        ("generate REC --out g.npz", "not a model file"),
        ("generate room-iii --out g.txt", ".npz"),
        ("compare REC room-v", "no preset"),
    ],
)
def test_a_mistake_gives_one_message_and_no_file(tmp_path, monkeypatch, demo, command, message):
    monkeypatch.chdir(tmp_path)
    result = sounder(*(demo.path if word == "REC" else word for word in shlex.split(command)))
    assert (result.status, result.out, result.err.count("\n")) == (1, "", 1)
    assert message in result.err
    assert not list(tmp_path.iterdir())


def test_the_help_loads_no_heavy_library():
    code = "import sys, acquire.cli; print({'numpy', 'pydantic', 'rich', 'yaml'} & sys.modules.keys())"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "set()\n"


@pytest.mark.parametrize("package", [acquire, analysis, drivers])
def test_every_public_name_exists(package):
    assert all(getattr(package, name) for name in package.__all__)


@pytest.mark.slow
def test_the_python_examples_in_the_docs_run(tmp_path, monkeypatch):
    page = (Path(__file__).parents[3] / "docs" / "python.md").read_text()
    monkeypatch.chdir(tmp_path)
    names = {}
    for block in re.findall(r"```python\n(.*?)```", page, re.DOTALL):
        exec(block, names)
    assert names["model"].parameters["decay_ns"] == pytest.approx(10, rel=0.05)
