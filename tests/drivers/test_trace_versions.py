"""A trace is a diagnostic, and says which version wrote it."""

import re
from importlib.metadata import version

import pytest

from drivers import SettingRefused, TracePlayback, TracingTransport, VirtualClock
from drivers.links.trace import mark_start
from drivers.simulated import EmulatedTransport, Wiltron68BEmulator

RUNNING = version("uwb-sounder")


@pytest.mark.parametrize(
    ("stamp", "message"),
    [
        (f', "version": "{RUNNING}"', "holds open"),
        (', "version": "9.1.0"', f"uwb-sounder 9.1.0, and this is {RUNNING}"),
        ("", f"uwb-sounder 1.1.0 or earlier, and this is {RUNNING}"),
    ],
)
def test_a_difference_is_put_down_to_another_version_if_there_is_one(tmp_path, stamp, message):
    clock, path = VirtualClock(), tmp_path / "bus"
    with path.open("w") as log:
        mark_start(log, 0)
        TracingTransport(EmulatedTransport(Wiltron68BEmulator(clock)), "source", log, clock).open()
    path.write_text(path.read_text().replace(f', "version": "{RUNNING}"', stamp))
    TracePlayback(path, "source", clock).open()  # as far as the commands agree, any version's trace plays
    with pytest.raises(SettingRefused, match=re.escape(message)):
        TracePlayback(path, "source", clock).write(b"OI\n")
