"""`study`, `pathloss` and `generate` on recordings, and the tutorial as it is printed."""

import contextlib
import json
import pickle
import re
import shlex
from pathlib import Path

import numpy as np
import pytest

import acquire
import analysis
from analysis.report.study.tables import study_tables
from tests.helpers import diffuse, noise, paths, sounder

DOCS = Path(__file__).parents[3] / "docs"
FREQUENCY_HZ = np.linspace(3e9, 4e9, 201)
SITES = {"a": (1, "los"), "b": (3, "los"), "c": (9, "los"), "<i>$_d": (2, "n$x^"), "e": (5, "n$x^"), "f": (14, "n$x^")}
SITES["lost"] = (200, "n$x^")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """all.db holds every site. a.db, b.db and c.db hold one each, and no coordinates."""
    folder, rng, rows = tmp_path_factory.mktemp("sites"), np.random.default_rng(0), {}
    for name, (distance_m, condition) in SITES.items():
        amplitude = 1e-3 * distance_m ** (-1 if condition == "los" else -2)
        rows[name] = amplitude * diffuse(rng, 3, rng.uniform(8, 12), frequency_hz=FREQUENCY_HZ) + 1e-6 * noise(
            rng, 3, 201
        )
    distance_m, condition = (np.repeat(column, 3) for column in zip(*SITES.values(), strict=True))
    arrays = {"site": np.repeat(list(SITES), 3), "distance_m": distance_m, "condition": condition}
    np.savez(folder / "all.npz", frequency_hz=FREQUENCY_HZ, s21=np.concatenate(list(rows.values())), **arrays)
    acquire.import_sweeps([folder / "all.npz"], folder / "all.db")
    for name in "abc":
        np.savez(folder / f"{name}.npz", frequency_hz=FREQUENCY_HZ, s21=rows[name])
        sounder("import", folder / f"{name}.npz", "--distance", f"{SITES[name][0]}m", "--out", folder / f"{name}.db")
    return folder


@pytest.fixture(autouse=True)
def beside_the_recordings(folder, monkeypatch):
    monkeypatch.chdir(folder)


def as_json(command):
    result = sounder(*command.split(), "--json")
    assert result.status == 0, result.err
    return json.loads(result.out)


def test_one_recording_several_and_pathloss_agree():
    together = as_json("study all.db")
    assert [site["site"] for site in together["sites"] if site["below_noise"]] == ["lost"]
    assert together["sites"][-1]["rms_delay_spread_ns"] is None
    assert any("--antenna-gain" in text for text in together["warnings"])
    apart = as_json("study a.db b.db c.db --condition LOS --condition los --condition los")["conditions"]["los"]
    assert apart == together["conditions"]["los"]
    for command in ("pathloss a.db b.db c.db", "pathloss all.db --select condition=los"):
        line = as_json(command)
        assert (line["intervals"], line["close_in"]["intervals"]) == (
            apart["intervals"],
            apart["close_in"]["intervals"],
        )
        assert line["parameters"]["shadowing_db"] == pytest.approx(apart["parameters"]["shadowing_db"] * 3**0.5)
    assert line["sites"][0].keys() >= {"file", "distance_m", "path_gain_db", "band_hz", "source", "warnings"}
    assert re.search(r"lost +200 m +under -1\d\d", (mixed := sounder("pathloss", "all.db")).out)
    assert "sites of 2 conditions" in mixed.err


def test_sweeps_are_studied_like_their_recording_alone_or_among_paths():
    expected, sweeps = acquire.study("all.db").conditions["los"].as_dict(), acquire.load_sweeps("all.db")
    parts = [part for _, part in sweeps.sel(condition="los").groupby("site")]
    bare = [analysis.Sweeps(FREQUENCY_HZ, part.s21[:], distance_m=part.distance_m) for part in parts]
    for inputs in (sweeps.sel(condition="los"), parts, ["a.db", *bare[1:]]):
        (found,) = acquire.study(inputs).conditions.values()
        assert found.as_dict() == expected
    assert [site.name for site in found.sites] == ["a.db", "sweeps (2)", "sweeps (3)"]


@pytest.mark.parametrize("inputs", [3, np.ones((3, 8)), [analysis.Site("a", 1, 40)]])
def test_a_wrong_type_is_told_the_right_call(inputs):
    with pytest.raises(acquire.SounderError, match="study takes paths, recordings or Sweeps"):
        acquire.study(inputs)
    with pytest.raises(analysis.AnalysisError, match=r"acquire\.study"):
        analysis.study_sites("all.db")


def test_results_pickle_and_give_a_row_for_each_site_and_tables_give_unrounded_values():
    result = pickle.loads(pickle.dumps(acquire.study("all.db")))
    assert result.to_dataframe().set_index("site").below_noise.to_dict() == {name: name == "lost" for name in SITES}
    fit = result.conditions["los"].floating
    frame = fit.to_dataframe()
    assert np.std(frame.path_loss_db - frame.fitted_loss_db) == pytest.approx(fit.parameters["shadowing_db"], rel=1e-3)
    table = study_tables(result)["path-loss"]
    row = table.to_dataframe().set_index("Path loss").loc["Floating intercept: exponent"]
    assert list(row[["los", "los low", "los high"]]) == [fit.parameters["exponent"], *fit.intervals["exponent"]]
    assert r"n\$x\textasciicircum{} low" in table.latex()


def test_a_recording_given_twice_gives_no_interval_of_zero_width():
    found = as_json("pathloss a.db a.db b.db")
    assert found["intervals"]["exponent"] == [None, None]
    assert "Duplicate sites count only once: a.db." in found["warnings"]


def test_the_table_of_sites_reads_back_with_its_sub_bands(tmp_path):
    (tmp_path / "t.csv").write_text(sounder("study", "all.db", "--sub-bands", "2", "--csv").out)
    first, again = as_json("study all.db --sub-bands 2")["conditions"], as_json(f"study {tmp_path}/t.csv")["conditions"]
    assert len(first["los"]["bands"]) == 2
    numbers = [list(map(float, re.findall(r"(?<=[ \[])-?\d[\d.e-]*", json.dumps(each)))) for each in (first, again)]
    assert numbers[1] == pytest.approx(numbers[0])


def test_the_model_generates_and_goes_to_simulators(tmp_path):
    model = tmp_path / "m.json"
    assert sounder("study", "all.db", "--out", model).status == 0
    assert acquire.fit("all.db", "sites").parameters == analysis.load_model(model).parameters
    flags = ("generate", model, "--region", "LOS", "-n", 6, "--rooms", 2)
    assert sounder(*flags, "--distance", "20m", "--out", tmp_path / "h.npz").err.count("outside the measured") == 1
    assert np.load(tmp_path / "h.npz")["site"].tolist() == ["los-1"] * 3 + ["los-2"] * 3
    short, coarse = ("--duration", "5ns"), ("--frequency", "3GHz:4GHz", "--step", "50MHz")
    for more, warned in (((), []), (short, ["cuts off"]), (coarse, ["wraps round"])):
        said = sounder(*flags, *more, "--out", tmp_path / "h.npz").err
        assert [words for words in ("cuts off", "wraps round") if words in said] == warned
    for format, name in (("tdl", "t.csv"), ("sionna", "s.npz")):
        result = sounder(*flags, "--distance", "4m", "--format", format, "--out", tmp_path / name)
        assert (result.status, "outside the measured" in result.err) == (0, False)


@pytest.mark.slow
def test_the_model_is_closer_to_its_sites_than_a_preset(tmp_path):
    model = tmp_path / "m.json"
    assert sounder("study", "all.db", "--out", model).status == 0
    ranked = as_json(f"compare all.db 802.15.4a-cm8 {model} -n 12")["models"]
    assert ranked[0]["model"] == str(model)


@pytest.mark.slow
def test_the_report_keeps_users_text_as_text(tmp_path):
    assert sounder("study", Path.cwd() / "all.db", "--report", tmp_path / "r.html").status == 0
    page = (tmp_path / "r.html").read_text()
    assert "<td>&lt;i&gt;$_d</td>" in page
    assert "<th>TR 38.901 los</th>" in page
    assert re.search(r"<td>lost</td>.*<td></td><td>1\d\d\.\d</td>", page)
    assert "sounder study all.db --report r.html" in page


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("study a.db b.db", "3 or more sites"),
        ("study all.db --distance 3m", "holds several"),
        ("study a.db b.db c.db --condition los", "--condition 3 times"),
        ("study all.npz", "sounder import"),
        ("study missing.db", "missing.db"),
        ("study all.db --window han", "hann"),
    ],
)
def test_mistakes_are_named(command, message):
    result = sounder(*command.split())
    assert (result.status, message in result.err) == (1, True), result.err


def test_a_horn_scan_is_one_site_with_its_omnidirectional_loss(tmp_path):
    azimuth_deg, sites_m = np.arange(0, 360, 15), [2, 5, 12]
    beams = np.exp(-2 * np.log(2) * (((azimuth_deg[:, None] - [40, 130] + 180) % 360 - 180) / 30) ** 2)
    s21 = np.concatenate([paths(beams * [1, 0.5] * 0.1 / at_m, [20, 45], FREQUENCY_HZ) for at_m in sites_m])
    s21 += 1e-6 * noise(np.random.default_rng(0), *s21.shape)
    coords = {"azimuth_deg": np.tile(azimuth_deg, 3), "distance_m": np.repeat(sites_m, 24)}
    np.savez(tmp_path / "s.npz", frequency_hz=FREQUENCY_HZ, s21=s21, **coords)
    acquire.import_sweeps([tmp_path / "s.npz"], tmp_path / "s.db")
    assert "--beamwidth" in sounder("study", tmp_path / "s.db").err
    sites = as_json(f"study {tmp_path}/s.db --beamwidth 30deg --antenna-gain 20dBi")["sites"]
    assert [site["path_loss_db"] for site in sites] == pytest.approx(
        40 + 10 * np.log10(np.square(sites_m) / 1.25), abs=0.2
    )
    spread_deg = np.degrees(np.sqrt(-2 * np.log(abs(0.8 + 0.2j))))
    assert [site["azimuth_spread_deg"] for site in sites] == pytest.approx([spread_deg] * 3, rel=0.05)
    assert sites[0]["rms_delay_spread_ns"] == pytest.approx(10, rel=0.05)


@pytest.mark.slow
def test_the_tutorial_runs_and_finds_the_simulated_building(tmp_path):
    page, names = (DOCS / "sites.md").read_text(), {}
    with contextlib.chdir(tmp_path):
        for line in "".join(re.findall(r"```sh\n(.*?)```", page, re.DOTALL)).splitlines():
            result = sounder(*shlex.split(line)[1:])
            assert result.status == 0, result.err
        for block in re.findall(r"```python\n(.*?)```", page, re.DOTALL):
            exec(block, names)
    assert (tmp_path / "building.png").stat().st_size
    measured, drawn = names["measured"], names["drawn"]
    printed = [re.findall(r"[\d.]+", row) for row in re.findall(r"^\| [CM][^|]*(.*)", page, re.MULTILINE)]
    for column, (name, part) in enumerate(measured.conditions.items()):
        fit, medians = part.close_in.parameters, [one.parameters.get("median") for one in part.spreads.values()]
        found = [fit["exponent"], fit["shadowing_db"], *medians[:2]]
        assert found == pytest.approx([float(row[column]) for row in printed], rel=0.04)
        low, high = drawn.conditions[name].floating.intervals["exponent"]
        assert (
            abs(drawn.conditions[name].floating.parameters["exponent"] - part.floating.parameters["exponent"])
            < high - low
        )
        again = drawn.conditions[name].spreads["rms_delay_spread_ns"]
        assert again.mean == pytest.approx(np.log10(medians[0]), abs=3 * again.std / len(again.values) ** 0.5)

    assert sum(site.below_noise for site in measured.sites) == 2
    frequency_hz = np.linspace(3e9, 6e9, 31)
    for site in measured.sites:
        room = acquire.simulated_room("building", site=site.name)
        parts = [*room.paths(frequency_hz), *room.tail(frequency_hz)]
        true_db = -10 * np.log10(sum(10 ** (part.power_db / 10) for part in parts))
        assert (
            true_db > site.loss_limit_db if site.below_noise else site.path_loss_db == pytest.approx(true_db, abs=1.5)
        )
