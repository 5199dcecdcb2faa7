"""What the benchmarks share."""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as the command does; idle threads would count as CPU time

import acquire
import campaigns

SOUNDER = [sys.executable, "-m", "acquire"]


@contextmanager
def scratch():
    with tempfile.TemporaryDirectory() as folder:
        yield Path(folder)


def best_of(*tasks, repeats=3, clock=time.process_time):
    """The shortest time of each task. They take turns, so that a busy machine slows all alike."""
    times = [[] for _ in tasks]
    for _ in range(repeats):
        for task, taken in zip(tasks, times, strict=True):
            started = clock()
            task()
            taken.append(clock() - started)
    return [min(taken) for taken in times]


def command(*arguments):
    """Wall time in seconds and peak memory in MB of one `sounder` command."""
    started = time.perf_counter()
    process = subprocess.Popen([*SOUNDER, *map(str, arguments)], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"sounder {arguments[0]} failed")
    return time.perf_counter() - started, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def room_iii(old="", new=""):
    text = campaigns.text("room-iii")
    if old not in text:
        raise SystemExit(f"room-iii has no {old!r}")
    return acquire.parse_campaign(text.replace(old, new) if old else text)


def raw(recording):
    visits = [visit for visit in (recording.reference, *recording.positions) if visit]
    sweeps = zip(visits, recording.read(visits), strict=True)
    return {
        v.index: (repr(v.position_m), *(s.frequency_hz.tobytes() + s.s21.tobytes() for s in ss)) for v, ss in sweeps
    }


def verdict(text, met):
    """Print a figure. A missed target makes the exit status 1."""
    print(f"{'met   ' if met else 'MISSED'} {text}", flush=True)
    return met


def finish(*results):
    sys.exit(not all(results))
