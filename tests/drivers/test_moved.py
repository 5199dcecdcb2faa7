"""The module paths of earlier releases."""

import subprocess
import sys

PROGRAM = """\
from drivers.scpi_link import refuse_averaging
import drivers, drivers.simulated, drivers.prologix, drivers.links.prologix
from drivers.simulated import hislip
from drivers.stream import *
assert refuse_averaging is drivers.analysers.scpi_link.refuse_averaging and SocketTransport and hislip.CHANNELS
assert drivers.wiltron360.LIMITS.fixed_points and drivers.grbl.Grbl is drivers.Grbl and drivers.grbl.BOOT_S
drivers.prologix.MARGIN_S = 1.5
assert drivers.links.prologix.MARGIN_S == 1.5
assert not hasattr(drivers, "nothing_such") and not hasattr(drivers.prologix, "nothing_such")
"""


def test_an_old_path_warns_at_the_users_line_and_reaches_the_same_objects():
    result = subprocess.run([sys.executable, "-c", PROGRAM], capture_output=True, text=True, timeout=60)
    assert result.returncode == 0, result.stderr
    assert "<string>:1: DeprecationWarning: drivers.scpi_link has moved to drivers.analysers.scpi_link" in result.stderr
