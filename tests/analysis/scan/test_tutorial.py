"""The tutorial runs as printed, and what it says is true."""

import re
import shlex
from pathlib import Path

import pytest

from tests.analysis.scan.horn import apart_deg
from tests.helpers import sounder

PAGE = (Path(__file__).parents[3] / "docs" / "scans.md").read_text()


@pytest.mark.slow
def test_the_tutorial(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for block in re.findall(r"```sh\n(.*?)```", PAGE, re.DOTALL):
        for line in block.splitlines():
            result = sounder(*shlex.split(line)[1:])
            assert result.status == 0, result.err
    assert "Angular spectrum" in (tmp_path / "scan.html").read_text()
    names = {}
    (block,) = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)
    exec(block, names)
    assert (tmp_path / "horn-scan.png").stat().st_size

    found, paths = names["found"], names["paths"].paths
    scan, spread_ns = found.scan, found.mean_profile["rms_delay_spread_ns"]
    printed = list(map(float, re.findall(r"^\|.*\| (-?[\d.]+) \|$", PAGE, re.MULTILINE)))
    assert [scan.omni_path_gain_db, scan.best_beam_gain_db, spread_ns, scan.azimuth_spread_deg] == pytest.approx(
        printed, abs=0.1
    )
    assert f"There are {len(paths)} paths" in PAGE and len(paths) == len(names["true"])
    for true in names["true"]:
        assert any(
            abs(p.delay_ns - true.delay_s * 1e9) < 0.05 and apart_deg(p.azimuth_deg, true.azimuth_deg) < 1
            for p in paths
        )
