"""The CPU time of `metrics` against that of an earlier release, whose Python is the one argument.

python benchmarks/metrics_speed.py PATH/TO/python
"""

from common import best_of, finish, scratch, verdict

# isort: split
import os
import subprocess
import sys

import acquire

MOST = 1.3


def children_cpu_s():
    return os.times().children_user + os.times().children_system


if __name__ == "__main__":
    results = []
    with scratch() as folder:
        for name in ("anechoic", "demo", "brick-wall"):
            recording = acquire.run(name, folder / f"{name}.db", simulate=True).path

            def task(python, recording=recording):
                command = [python, "-m", "acquire", "metrics", recording, "--json"]
                return lambda: subprocess.run(command, cwd=folder, capture_output=True, check=True)

            now_s, earlier_s = best_of(task(sys.executable), task(sys.argv[1]), clock=children_cpu_s)
            text = f"{name}: {now_s:.2f} s against {earlier_s:.2f} s, {now_s / earlier_s:.2f} times"
            results.append(verdict(text, now_s <= MOST * earlier_s))
    finish(*results)
