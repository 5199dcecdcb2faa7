"""Importing 1312 two-port files, against a plain scikit-rf loop over them, in CPU time."""

from common import best_of, finish, scratch, verdict

# isort: split
import io
import itertools
from contextlib import redirect_stdout, suppress

import numpy as np
import skrf

from acquire.cli import main

with scratch() as folder:
    (folder / "in").mkdir()
    rng, frequency_hz, names = np.random.default_rng(0), np.linspace(2e9, 8e9, 1501), itertools.count()
    for x, y in itertools.product(range(82), range(16)):
        table = np.c_[frequency_hz, 1e-3 * rng.standard_normal((1501, 8))]
        np.savetxt(folder / f"in/x{x}_y{y}.s2p", table, "%.9e", header="! VNA\n# Hz S RI R 50", comments="")

    def ours():
        with suppress(SystemExit), redirect_stdout(io.StringIO()):
            out = folder / f"{next(names)}.db"
            main(["import", str(folder / "in"), "--pattern", "x{x}_y{y}.s2p", "--unit", "cm", "--out", str(out)])
        assert out.exists()

    def plain_loop():  # these files are our own, so Network may open them
        return np.array([skrf.Network(str(path)).s[:, 1, 0] for path in (folder / "in").iterdir()])

    mine, theirs = best_of(ours, plain_loop)
finish(verdict(f"import {mine:.1f} s, scikit-rf {theirs:.1f} s: {mine / theirs:.2f}", mine / theirs <= 0.6))
