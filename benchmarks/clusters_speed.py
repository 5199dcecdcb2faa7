"""The Saleh-Valenzuela fit of 30 sites, against drawing 100,000 responses of 802.15.3a CM1."""

from common import SOUNDER, best_of, finish, scratch, verdict

# isort: split
import os
import subprocess
import sys

import numpy as np

import acquire
import analysis

frequency_hz, rng = np.linspace(2e9, 8e9, 1501), np.random.default_rng(0)
s21 = analysis.generator("802.15.3a-cm3").transfer_functions(frequency_hz, 30) * np.exp(-2e-8j * np.pi * frequency_hz)
s21 += 10 ** (-25 / 20) * (rng.normal(size=(*s21.shape, 2)) @ [1, 1j]) / 2**0.5
with scratch() as folder:
    np.savez(folder / "s.npz", frequency_hz=frequency_hz, s21=1e-3 * s21, site=np.arange(30))
    acquire.import_sweeps(folder / "s.npz", folder / "s.db")
    process = subprocess.Popen([*SOUNDER, "fit", folder / "s.db", "--kind", "saleh-valenzuela"])
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit("sounder fit failed")
fit_s, megabytes = usage.ru_utime + usage.ru_stime, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
drawing_s = 20 * best_of(lambda: analysis.generator("802.15.3a-cm1").impulse_responses(5000), repeats=2)[0]
finish(
    verdict(f"the fit takes {fit_s:.1f} s, {fit_s / drawing_s:.2f} times 100,000 responses", fit_s <= drawing_s),
    verdict(f"in {megabytes:.0f} MB", megabytes < 1000),
)
