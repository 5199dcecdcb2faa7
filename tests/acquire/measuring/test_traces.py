"""Traces of runs that were cut short, and resumed."""

import signal

import pytest

import acquire
from acquire.errors import SounderError
from drivers import SettingRefused
from tests.acquire.measuring.test_rig import small, stop_after
from tests.helpers import raw_bytes, sounder

SPEC = small(columns=4)


def interrupt(how, folder):
    """A run that ends after two of its four positions."""
    options = {"simulate": True, "trace": folder / "bus"}
    if how == "Ctrl-C":

        def listener(news):
            if getattr(news, "done", 0) == 2:
                signal.raise_signal(signal.SIGINT)

        acquire.run(SPEC, folder / "r.db", listeners=[listener], **options)
        return
    with pytest.raises(KeyboardInterrupt):
        acquire.run(SPEC, folder / "r.db", listeners=[stop_after(2)], **options)
    if how == "killed":  # no shutdown, and half a line
        text = (folder / "bus").read_text()
        (folder / "bus").write_text(text[: text.index('"shutdown"')])


@pytest.mark.slow
@pytest.mark.parametrize("how", ["Ctrl-C", "Ctrl-C twice", "killed"])
def test_an_interrupted_trace_plays_back_calmly_and_a_resume_adds_to_it(tmp_path, how):
    interrupt(how, tmp_path)
    before = (tmp_path / "bus").read_bytes()
    alone = acquire.run(SPEC, tmp_path / "alone.db", playback=tmp_path / "bus")
    assert [event.kind for event in alone.events] == ["started", "stopped"]
    assert raw_bytes(alone) == raw_bytes(acquire.Recording(tmp_path / "r.db"))

    whole = acquire.run(SPEC, tmp_path / "r.db", simulate=True, resume=True, trace=tmp_path / "bus")
    assert (tmp_path / "bus").read_bytes().startswith(before)
    for positions in (2, 4):
        played = acquire.run(SPEC, tmp_path / "played.db", resume=True, playback=tmp_path / "bus")
        assert len(played.positions) == positions
    assert raw_bytes(played) == raw_bytes(whole)
    assert "fault" not in [event.kind for event in played.events]


def test_the_command_says_that_the_trace_ends_and_nothing_alarming(tmp_path):
    interrupt("killed", tmp_path)
    (tmp_path / "c.yaml").write_text(SPEC.text)
    result = sounder("run", tmp_path / "c.yaml", "--out", tmp_path / "p.db", "--playback", tmp_path / "bus")
    assert "2 of 4 positions" in result.out
    assert "got no further" in result.out
    assert not any(word in result.err for word in ("RF MAY", "Error", "ault"))


def test_only_a_trace_is_added_to_and_only_on_resuming(tmp_path):
    (tmp_path / "notes").write_text("mine")
    (tmp_path / "bus").write_text('{"time_s": 0')
    for name, resume in [("notes", True), ("bus", False)]:
        with pytest.raises(SounderError, match="another name"):
            acquire.run(SPEC, tmp_path / "r.db", simulate=True, resume=resume, trace=tmp_path / name)
    assert (tmp_path / "notes").read_text() == "mine"


def test_a_trace_that_differs_in_mid_run_is_not_retried_and_a_damaged_one_is_named(tmp_path):
    acquire.run(SPEC, tmp_path / "r.db", simulate=True, trace=tmp_path / "bus")
    text = (tmp_path / "bus").read_text()
    (tmp_path / "other").write_text(text.replace("X-930.000", "X-931.000"), "utf-8-sig", newline="\r")
    with pytest.raises(SettingRefused, match=r"line \d+, holds write"):
        acquire.run(SPEC, tmp_path / "p.db", playback=tmp_path / "other")
    assert [event.kind for event in acquire.Recording(tmp_path / "p.db").events] == ["started", "stopped"]
    lines = text.splitlines()
    (tmp_path / "damaged").write_text("\n".join([*lines[:9], lines[9][:20], *lines[10:]]))
    with pytest.raises(SettingRefused, match="line 10, is not a line"):
        acquire.run(SPEC, tmp_path / "q.db", playback=tmp_path / "damaged")
