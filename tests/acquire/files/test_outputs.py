"""An output may replace an earlier output of its kind, and nothing else; a failed write costs nothing."""

import contextlib
import errno
import os
import signal

import numpy as np
import pytest
from matplotlib.figure import Figure

import acquire
from acquire import SounderError
from acquire.files import outputs
from tests.helpers import campaign, sounder


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    return acquire.run(campaign(), tmp_path_factory.mktemp("outputs") / "r.db", simulate=True)


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@contextlib.contextmanager
def file_size_limit(size):
    resource = pytest.importorskip("resource")
    before, handler = resource.getrlimit(resource.RLIMIT_FSIZE), signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
        signal.signal(signal.SIGXFSZ, handler)


def test_an_input_is_refused_under_any_of_its_names(tmp_path):
    model = tmp_path / "m.json"
    model.write_text('{"format": "uwb-sounder-model"}')
    os.link(model, tmp_path / "hard.json")
    (tmp_path / "soft.json").symlink_to(model)
    for name in ("m.json", "hard.json", "soft.json", f"../{tmp_path.name}/m.json"):
        assert outputs.claim(tmp_path / name, outputs.MODEL).path.exists()
        with pytest.raises(SounderError, match="already an input or output"):
            outputs.claim(tmp_path / name, outputs.MODEL, [None, model])
    with pytest.raises(SounderError, match="already an input or output"):
        outputs.claim(tmp_path / "new", outputs.MODEL, [tmp_path / "new"])


def test_a_file_that_appears_during_the_work_is_spared_and_an_empty_one_is_not(tmp_path):
    (tmp_path / "m.json").touch()
    output = outputs.claim(tmp_path / "m.json", outputs.MODEL)
    output.write_text("my notes")
    with pytest.raises(SounderError, match="is not a model file"):
        output.write_text("more")
    assert output.path.read_text() == "my notes"


@pytest.mark.parametrize("format", ["pdf", "svg", "png"])
def test_a_figure_is_told_from_other_files_of_its_format(tmp_path, format):
    path = tmp_path / f"a.{format}"
    Figure(figsize=(1, 1)).savefig(path)
    assert outputs.FIGURE.recognises(path)
    path.write_bytes(path.read_bytes().replace(b"Matplotlib", b"A scanner."))
    assert not outputs.FIGURE.recognises(path)


@pytest.mark.slow
@pytest.mark.parametrize("suffix", [".npz", ".mat", ".nc"])
def test_array_files_replace_only_their_own_kind(tmp_path, small, suffix):
    exported, generated, foreign = (tmp_path / f"{name}{suffix}" for name in ("e", "g", "f"))
    export, generate = ("export", small.path, "--out"), ("generate", "room-iv", "-n", 2, "--out")
    with foreign.open("wb") as file:
        np.savez(file, s21=np.ones(3), about="my own notes")
    for command in [(*export, exported), (*generate, generated), (*export, exported, "--data", "raw")] * 2:
        assert sounder(*command).status == 0
    before = contents(tmp_path)
    for command in [(*export, generated), (*export, foreign), (*generate, exported), (*generate, foreign)]:
        assert f"{command[-1]} exists and is not" in sounder(*command).err
    assert contents(tmp_path) == before


@pytest.mark.parametrize("size", [0, 3000, 100_000])
@pytest.mark.parametrize("name", ["a.npz", "a.mat", "a.nc", "folder"])
def test_a_failed_export_names_its_file_and_leaves_the_old_one(tmp_path, small, name, size):
    out, format = tmp_path / name, "csv" if name == "folder" else None
    if format:
        size //= 10  # its files are smaller
    else:
        acquire.export(small, out, processing=acquire.Processing(band_hz=(3e9, 4e9)))
    before = contents(tmp_path)
    with pytest.raises(OSError, match="cannot be written") as failure, file_size_limit(size):
        acquire.export(small, out, format=format)
    assert (failure.value.filename, failure.value.errno) == (str(out), errno.EFBIG)
    assert contents(tmp_path) == before


def test_the_demo_spares_other_files_in_its_folder(tmp_path):
    (tmp_path / "model.json").write_text("{}")
    assert "model.json exists and is not a model file" in sounder("demo", "--out", tmp_path).err
    assert contents(tmp_path) == {tmp_path / "model.json": b"{}"}


@pytest.mark.parametrize("first_release", [False, True])
def test_an_export_spares_the_file_that_its_recording_came_from(tmp_path, small, first_release):
    source, band = tmp_path / "a.npz", acquire.Processing(band_hz=(3e9, 4e9))
    acquire.export(small, source)
    recording = acquire.replay(acquire.import_sweeps(source, tmp_path / "i.db"), tmp_path / "r.db")
    if first_release:
        del recording.manifest.provenance["source_digests"]
    else:
        source = source.rename(tmp_path / "renamed.npz")
    before = source.read_bytes()
    with pytest.raises(SounderError, match="was imported from"):
        acquire.export(recording, source, processing=band)
    assert source.read_bytes() == before
    (tmp_path / "other").mkdir()
    for _ in range(2):
        acquire.export(recording, tmp_path / "other" / "a.npz", processing=band)


@pytest.mark.parametrize("size", [0, 20_000])
@pytest.mark.parametrize("command", ["import", "recover"])
def test_a_recording_that_cannot_be_written_is_named_and_leaves_nothing(tmp_path, small, command, size):
    acquire.export(small, tmp_path / "a.npz")
    before = contents(tmp_path)
    with file_size_limit(size):
        result = sounder(command, tmp_path / "a.npz" if command == "import" else small.path, "--out", tmp_path / "r.db")
    assert f"cannot write {tmp_path / 'r.db'}:" in result.err
    assert contents(tmp_path) == before
