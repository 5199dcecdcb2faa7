"""Campaign variants, synthetic channels and comparisons that several test files use."""

import contextlib
import functools
import io
import sys
import time
from dataclasses import dataclass

import numpy as np
import yaml
from scipy import special

import acquire
import campaigns
from acquire.cli import main

FREQUENCY_HZ = np.linspace(2e9, 8e9, 1501)
SOUNDER = [sys.executable, "-m", "acquire"]


def campaign_text(changes=None, *, columns=3, rows=2, base="demo"):
    """A small grid in a bundled campaign's room. Changes have dotted keys; None removes one."""
    document = yaml.safe_load(campaigns.text(base))
    if columns:
        document.pop("regions", None)
        document["grid"] = {"x": {"stop": f"{columns - 1} cm"}, "y": {"stop": f"{rows - 1} cm"}}
    for key, value in (changes or {}).items():
        *path, last = key.split(".")
        section = document
        for name in path:
            section = section.setdefault(name, {})
        section[last] = value
        if value is None:
            del section[last]
    return yaml.safe_dump(document)


def campaign(changes=None, **options):
    return acquire.parse_campaign(campaign_text(changes, **options))


def raw_bytes(recording):
    """Everything that was measured, by position."""
    visits = [visit for visit in (recording.reference, *recording.positions) if visit]
    return [
        (visit.index, repr(visit.position_m), [(s.frequency_hz.tobytes(), s.s21.tobytes()) for s in sweeps])
        for visit, sweeps in zip(visits, recording.read(visits), strict=True)
    ]


def s21_of(recording, **processing):
    return np.asarray(acquire.load_sweeps(recording, acquire.Processing(**processing)).s21)


def paths(gains, delays_ns, frequency_hz=FREQUENCY_HZ):
    return np.asarray(gains) @ np.exp(-2j * np.pi * np.outer(np.asarray(delays_ns) * 1e-9, frequency_hz))


def noise(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def diffuse(rng, count, decay_ns, gap_ns=0.0, direct=3.0, first_ns=12.0, frequency_hz=FREQUENCY_HZ):
    """Independent positions: a direct path and a Gaussian tail with a power of exp(-t / decay) each ns."""
    excess_ns = np.arange(gap_ns + 0.3, min(12 * decay_ns, 200), 0.11)
    rays = noise(rng, count, len(excess_ns)) * np.sqrt(0.11 * np.exp(-excess_ns / decay_ns))
    return paths(rays, first_ns + excess_ns, frequency_hz) + paths([direct], [first_ns], frequency_hz)


def grid(columns, rows):
    return np.array([(x / 100, y / 100) for y in range(rows) for x in range(columns)])


def correlated_normals(rng, columns, rows, delays):
    """(N, T), correlated by 0.76 at 1 cm, 0.33 at 2 cm and 0.08 at 3 cm."""
    x, y = (np.linalg.cholesky(np.exp(-0.28 * np.subtract.outer(*[np.arange(n)] * 2) ** 2)) for n in (columns, rows))
    return (y @ rng.standard_normal((delays, rows, columns)) @ x.T).reshape(delays, -1).T


@functools.cache
def _log_quantiles(shapes):
    knots = np.linspace(-6, 6, 121)
    return knots, np.log(special.gammaincinv(np.array(shapes)[:, None], special.ndtr(knots)))


def as_gamma(normals, shape):
    """Gamma variates of each column's shape, by way of a table of quantiles."""
    knots, table = _log_quantiles(tuple(shape))
    return np.exp([np.interp(column, knots, row) for column, row in zip(normals.T, table, strict=True)]).T


@dataclass
class Result:
    status: int
    out: str
    err: str


def sounder(*arguments):
    """The command line, in this process."""
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        try:
            main([str(argument) for argument in arguments])
        except SystemExit as end:
            return Result(end.code, out.getvalue(), err.getvalue())


def wait_for(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.005)


def positions_in(path):
    return len(acquire.Recording(path).by_index) if path.exists() else -1
