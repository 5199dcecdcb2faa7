"""The tutorial on a room runs as printed, and what the page says of it is true."""

import contextlib
import re
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import analysis
from tests.helpers import sounder

DOCS = Path(__file__).parents[1] / "docs"
PAGE = (DOCS / "example.md").read_text()


@pytest.mark.slow
def test_the_worked_example(tmp_path):
    names = {}
    with contextlib.chdir(tmp_path):
        for block in re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL):
            exec(block, names)
    assert len(names["paths"].plan.walls) == 4
    assert (tmp_path / "plan.png").stat().st_size
    fitted = names["model"].parameters
    assert [fitted["decay_ns"], fitted["diffuse_share"]] == pytest.approx([12, 0.15], rel=0.1)

    rates = names["rates"]
    # Sixteen fingers make some 500 errors, which scatter by 5 %.
    assert rates["generated"] == pytest.approx(rates["measured"], rel=0.15)
    for name, found in rates.items():
        printed = re.search(rf"^\| {name} \|(.*)", PAGE, re.MULTILINE)[1]
        assert 100 * found == pytest.approx(list(map(float, re.findall(r"[\d.]+", printed))), rel=0.15)
    each = analysis.metrics(names["measured"]).positions
    captured = np.array([each[f"rake_strongest_{fingers}"] for fingers in (1, 4, 16)])
    without_interference = stats.norm.sf(np.sqrt(2 * 10**0.6 * captured)).mean(axis=1)
    assert rates["measured"] == pytest.approx(without_interference, rel=0.15)

    # The model's channels at given places keep the recording's delays, and their delay line must not.
    (tmp_path / "places.csv").write_text("x_cm,y_cm\n" + "".join(f"{x},5\n" for x in range(0, 80, 10)))
    flags = ("--positions", tmp_path / "places.csv", "--format", "tdl", "--out", tmp_path / "t.csv")
    assert sounder("generate", tmp_path / "office.json", *flags).status == 0
    line = np.loadtxt(tmp_path / "t.csv", delimiter=",", skiprows=1)
    assert line[line[:, 1].argmax(), 0] == 0

    # The page on paths goes on from the same recording.
    (block,) = re.findall(r"```python\n(.*?)```", (DOCS / "paths.md").read_text(), re.DOTALL)
    with contextlib.chdir(tmp_path):
        exec(block, names)
    assert names["found"].paths[0].azimuth_deg == pytest.approx(90, abs=1)


@pytest.mark.slow
def test_the_rooms_commands(tmp_path):
    (block,) = re.findall(r"```sh\n(.*?)```", PAGE, re.DOTALL)
    with contextlib.chdir(tmp_path):
        assert {sounder(*line.split()[1:]).status for line in block.splitlines()} == {0}
    assert np.load(tmp_path / "channels.npz")["h"].shape[0] == 100
    assert "Room model" in (tmp_path / "report.html").read_text()
