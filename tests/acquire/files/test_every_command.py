"""Each command that writes, aimed at each kind of file that is not its own."""

import shutil

import pytest
import typer.main

import acquire
import analysis
from acquire.cli import app
from tests.helpers import campaign, campaign_text, sounder

# OUT is the file at risk. Each line ends in the suffixes that the command takes, if it is choosy.
COMMANDS = {
    "init OUT": "",
    "run demo --simulate --out OUT": "",
    "run demo --simulate --resume --out OUT": "",
    "run demo --simulate --out new.db --trace OUT": "",
    "run demo --simulate --resume --out new.db --trace OUT": "",
    "check demo --simulate --yes --trace OUT": "",
    "replay r.db --out OUT": "",
    "recover r.db --out OUT": "",
    "import export.npz --out OUT": "",
    "export r.db --out OUT": ".npz",
    "export r.db --format csv --out OUT": "",
    "export r.db --format sionna --out OUT": ".npz",
    "export r.db --format tdl --out OUT": ".csv",
    "fit r.db --out OUT": "",
    "fit r.db --per-delay OUT": "",
    "generate room-iv --out OUT": ".npz",
    "generate room-iv --format tdl --out OUT": ".csv",
    "pathloss r.db r.db r.db --plot OUT": ".pdf",
    "study r.db r.db r.db --out OUT": "",
    "study r.db r.db r.db --report OUT": "",
    "study r.db r.db r.db --plot OUT": ".pdf",
    "report r.db --out OUT": "",
}
OWN = {
    "study r.db r.db r.db --out OUT": "model.json",
    "export r.db --out OUT": "export.npz",
    "fit r.db --out OUT": "model.json",
    "generate room-iv --out OUT": "h.npz",
}


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("files")
    recording = acquire.run(campaign({"band.stop": "4 GHz"}), folder / "r.db", simulate=True)
    acquire.export(recording, folder / "export.npz")
    acquire.fit(recording, "ar").save(folder / "model.json")
    sounder("generate", "room-iv", "-n", 2, "--out", folder / "h.npz")
    (folder / "lab.yaml").write_text(campaign_text())
    (folder / "headless.db").write_bytes(bytes(100) + recording.path.read_bytes()[100:])
    return folder


@pytest.mark.slow
@pytest.mark.parametrize("command", COMMANDS)
def test_no_command_replaces_a_file_of_another_kind(tmp_path, monkeypatch, files, command):
    monkeypatch.chdir(shutil.copytree(files, tmp_path / "work"))
    for victim in files.iterdir():
        if victim.name not in ("r.db", OWN.get(command)):  # without its header, a recording is harder to know
            out = shutil.copy(victim, f"victim{COMMANDS[command]}")
            result = sounder(*command.replace("OUT", out).split())
            assert (result.status, out in result.err) == (1, True), (victim.name, result.err)
            assert (tmp_path / "work" / out).read_bytes() == victim.read_bytes()


def test_every_flag_that_writes_is_tried_above():
    tried = {(words[0], words[-2]) for words in map(str.split, COMMANDS)} | {("demo", "--out")}
    for name, command in typer.main.get_command(app).commands.items():
        for flag in {option.opts[0] for option in command.params} & {"--out", "--plot", "--trace"}:
            assert (name, flag) in tried


def test_no_command_replaces_its_input(tmp_path, monkeypatch, files):
    monkeypatch.chdir(shutil.copytree(files, tmp_path / "work"))
    for command in ["fit h.npz --out h.npz", "fit h.npz --per-delay ./h.npz", "fit r.db --out a --per-delay a"]:
        assert "already an input or output" in sounder(*command.split()).err
    assert (tmp_path / "work" / "h.npz").read_bytes() == (files / "h.npz").read_bytes()


def test_a_model_saves_itself_over_a_model_and_nothing_else(tmp_path, files):
    model = analysis.load_model(files / "model.json")
    model.save(shutil.copy(files / "model.json", tmp_path))
    with pytest.raises(analysis.AnalysisError, match="is not a model file"):
        model.save(shutil.copy(files / "lab.yaml", tmp_path))
    assert (tmp_path / "lab.yaml").read_text() == campaign_text()
