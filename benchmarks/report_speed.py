"""The size of the office's report, and its CPU time against release 1.2.0's. Run it in a clone, which holds that."""

import compileall
import os
import subprocess
from functools import partial
from pathlib import Path

from common import SOUNDER, best_of, finish, scratch, verdict

import acquire

PROJECT, RELEASE = Path(__file__).parents[1], "c73c7a3"
PACKAGES = ("acquire", "analysis", "campaigns", "drivers")


def report(source, recording):
    line = [*SOUNDER, "report", recording, "--out", recording.with_suffix(".html")]
    subprocess.run(line, cwd=source, env=os.environ | {"PYTHONPATH": str(source)}, capture_output=True, check=True)


def cpu_of_children():
    return os.times().children_user + os.times().children_system


with scratch() as folder:
    archive = subprocess.run(["git", "archive", RELEASE, *PACKAGES], cwd=PROJECT, capture_output=True, check=True)
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    for package in PACKAGES:  # as an install does, for both
        for source in (folder, PROJECT):
            compileall.compile_dir(source / package, quiet=2)
    office = acquire.run("office", folder / "office.db", simulate=True).path
    then, now = best_of(
        partial(report, folder, office), partial(report, PROJECT, office), repeats=5, clock=cpu_of_children
    )
    size_mb = office.with_suffix(".html").stat().st_size / 1e6

finish(
    verdict(f"the office's report: {now:.1f} s of CPU against {then:.1f} s, {now / then:.2f}", now <= 1.2 * then),
    verdict(f"its size: {size_mb:.1f} MB", size_mb < 5),
)
