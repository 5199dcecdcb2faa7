"""A new model is one file and one line; and generators voice their doubts."""

import json
import warnings
from pathlib import Path

import numpy as np
import pytest

import acquire
import analysis
from analysis import FitSettings, Sweeps
from analysis.models import kinds
from tests.helpers import diffuse, sounder

FREQUENCY_HZ = np.linspace(3e9, 4e9, 401)
ONE_FILE = """
import numpy as np
from analysis import Generator, Model, Responses
from analysis.models.model_file import Family, Parameter

def fit(sweeps, settings):
    return Model(kind="flat", parameters={"gain_db": 10 * np.log10(np.mean(np.abs(sweeps.s21[:]) ** 2))})

def flat(gain_db, name="flat"):
    def draw(request):
        taps = request.rng.standard_normal((request.count, 100)) * 10 ** (gain_db / 20) / 10
        return Responses(np.arange(100) / 16e9, taps)
    return Generator(name, "equal taps", (2e9, 8e9), draw)

FAMILY = Family(
    fit=fit,
    generator=lambda model, estimate: flat(estimate.parameters["gain_db"]),
    parameters={"gain_db": Parameter("Gain", "dB", "$G_f$")},
    presets=lambda: [flat(0.0, "flat-unit")],
)
"""


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    folder = tmp_path_factory.mktemp("small")
    s21 = 1e-3 * diffuse(np.random.default_rng(0), 24, 10, frequency_hz=FREQUENCY_HZ)
    np.savez(folder / "sweeps.npz", frequency_hz=FREQUENCY_HZ, s21=s21)
    assert sounder("import", folder / "sweeps.npz", "--out", folder / "small.db").status == 0
    return folder / "small.db"


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def edited(model, **parameters):
    content = json.loads(model.to_json())
    content["parameters"] |= parameters
    Path("edited.json").write_text(json.dumps(content))
    return "edited.json"


def test_one_file_and_one_line_put_a_model_in_every_command(recording, monkeypatch, tmp_path):
    Path("flat_model.py").write_text(ONE_FILE)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setitem(kinds.FITTED, "flat", "flat_model")
    assert "gain_db" in sounder("fit", recording, "--kind", "flat", "--out", "m.json").out
    assert "or flat, not 'flatt'" in sounder("fit", recording, "--kind", "flatt").err
    assert "flat-unit" in sounder("generate", "--list").out
    assert sounder("generate", "m.json", "-n", 3, "--out", "h.npz").status == 0
    assert np.load("h.npz")["h"].shape == (3, 100)
    ranking = json.loads(sounder("compare", recording, "m.json", "flat-unit", "-n", 5, "--json").out)["models"]
    assert sorted(match["rank"] for match in ranking) == [1, 2]
    assert "$G_f$ & dB" in analysis.load_model("m.json").paper_table().latex()


def test_the_help_names_every_kind():
    assert kinds.kinds_in_words() in " ".join(sounder("fit", "--help").out.split())


@pytest.mark.parametrize("method", ["default", "thesis"])
def test_a_fitted_model_does_not_contradict_itself_even_where_the_tail_bends(method):
    rng = np.random.default_rng(0)
    s21 = sum(gain * diffuse(rng, 12, ns, frequency_hz=FREQUENCY_HZ) for gain, ns in ((1, 3), (0.1, 16)))
    model = analysis.fit_gamma(Sweeps(FREQUENCY_HZ, s21), FitSettings(method=method)).model
    with warnings.catch_warnings(action="error"):
        assert analysis.generator(model).warnings == tuple(model.warnings)
        analysis.generator(Path(__file__).parents[2] / "acquire" / "format_1" / "model.json")


@pytest.mark.parametrize("fitted", [True, False], ids=["fitted", "thesis"])
@pytest.mark.follows("decay-contradicts-slopes")
def test_an_edited_decay_is_warned_of_with_the_slope_that_gives_it(recording, fitted):
    model = acquire.fit(recording) if fitted else analysis.thesis_model("room-iii")
    message = sounder("generate", edited(model, decay_ns=20), "--out", "h.npz").err
    assert "decay_ns (20) contradicts the slopes" in message
    slope = float(message.split("b_slope_db_per_ns to ")[1].split()[0].rstrip("."))
    mended = edited(model, decay_ns=20, b_slope_db_per_ns=slope)
    assert "contradicts" not in sounder("generate", mended, "--rooms", 100, "--out", "h.npz").err
    assert acquire.fit("h.npz").parameters["decay_ns"] == pytest.approx(20, rel=0.05)


@pytest.mark.slow
def test_a_model_that_lies_mostly_beyond_its_range_says_so_everywhere(recording):
    slow = Sweeps(FREQUENCY_HZ, diffuse(np.random.default_rng(0), 24, 150, frequency_hz=FREQUENCY_HZ))
    model = analysis.fit_gamma(slow, FitSettings(method="thesis")).model
    model.save("slow.json")
    with pytest.warns(UserWarning, match="energy lies beyond the 50 ns"):
        analysis.generator("slow.json")
    assert "beyond the 50 ns" in sounder("generate", "slow.json", "--out", "h.npz").err
    assert "slow.json: By its decay" in sounder("compare", recording, "slow.json", "-n", 5).err


def test_generate_repeats_the_warnings_of_the_fit(recording):
    assert "24 sweeps are few" in sounder("fit", recording, "--out", "m.json").err
    assert "24 sweeps are few" in sounder("generate", "m.json", "--out", "h.npz").err


@pytest.mark.parametrize(
    "command",
    [
        "fit REC --kind ar --window blackman",
        "fit REC --kind cassioli --smoothing 1ns",
        "fit REC --seed 1",
        "generate room-iii --out h.npz --step 1MHz",
        "generate 802.15.3a-cm1 --out h.npz -n 2 --rooms 2",
        "generate cassioli --out h.npz --band-limited",
        "generate turin-los --out h.npz --duration 900ns",
    ],
)
def test_no_flag_is_ignored_in_silence(recording, command):
    words = [recording if word == "REC" else word for word in command.split()]
    flag = [word for word in command.split() if word.startswith("--")][-1]
    result = sounder(*words)
    assert (result.status, result.err.count("has no effect")) == (0, 1)
    assert f"{flag} has no effect" in result.err
    assert "has no effect" not in sounder(*words[: words.index(flag)]).err


def test_outputs_replace_only_their_own_kind(recording):
    Path("lab.yaml").write_text("title: lab")
    for _ in range(2):
        assert sounder("fit", recording, "--out", "m.json", "--per-delay", "d.csv").status == 0
        assert sounder("generate", "m.json", "--out", "h.npz").status == 0
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert sounder("fit", recording, "--out", "lab.yaml").status == 1
    assert sounder("fit", recording, "--per-delay", "m.json").status == 1
    assert sounder("fit", "h.npz", "--out", "h.npz").status == 1
    assert sounder("generate", "m.json", "--out", recording.with_name("sweeps.npz")).status == 1
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@pytest.mark.slow
def test_compare_shows_progress_and_results_show_themselves_briefly(recording):
    assert "2 of 2 models (room-iv)" in sounder("compare", recording, "room-iii", "room-iv", "-n", 5).err
    model = acquire.fit(recording, "ar")
    ranking = analysis.compare(acquire.load_sweeps(recording), {"<b>": model}, count=5)
    assert all(len(show(result)) < 700 for result in (model, ranking) for show in (repr, str))
    assert "<td>&lt;b&gt;</td>" in ranking._repr_html_()
    assert "<td>pole1_radius</td>" in model._repr_html_()
