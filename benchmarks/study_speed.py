"""`study` of 200 sites of 4 sweeps against `metrics` on the same sweeps, and of ten times as many sites."""

from common import SOUNDER, finish, scratch, verdict

# isort: split
import os
import subprocess
import sys

from analysis import Model

PARAMETERS = {"loss_at_1m_db": 45, "exponent": 2.8, "shadowing_db": 5, "nearest_m": 2, "farthest_m": 30}
PARAMETERS |= {"decay_ns": 12, "decay_lg_std": 0.1, "k_factor_db": 0, "k_factor_std_db": 3, "frequency_exponent": 2}
MAKE = """
import sys, numpy as np, analysis
model, sites, out = sys.argv[1], int(sys.argv[2]), sys.argv[3]
frequency_hz = np.linspace(3e9, 6e9, 751)
responses = analysis.generator(model).responses_for(frequency_hz, 4 * sites, rooms=sites)
s21 = responses.transfer_functions(frequency_hz)
s21 += 1e-5 * np.random.default_rng(0).normal(size=(*s21.shape, 2)) @ [1, 1j]
np.savez(out, frequency_hz=frequency_hz, s21=s21, **responses.coords)
"""


def cpu(*arguments):
    """CPU seconds and peak memory in MB of one `sounder` command."""
    process = subprocess.Popen([*SOUNDER, *map(str, arguments)], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"sounder {arguments[0]} failed")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


with scratch() as folder:
    Model(kind="sites", band={"start_hz": 3e9, "stop_hz": 6e9}, parameters=PARAMETERS).save(folder / "model.json")
    for sites in (200, 2000):  # in a process of its own, as a child starts with its parent's peak memory
        subprocess.run([sys.executable, "-c", MAKE, folder / "model.json", str(sites), folder / "s.npz"], check=True)
        cpu("import", folder / "s.npz", "--out", folder / f"{sites}.db")
    turns = [[cpu(name, folder / "200.db", "--json")[0] for name in ("metrics", "study")] for _ in range(2)]
    metrics_s, study_s = map(min, zip(*turns, strict=True))
    large_s, megabytes = cpu("study", folder / "2000.db", "--json")
finish(
    verdict(f"200 sites: {study_s:.1f} s, {study_s / metrics_s:.2f} times `metrics`", study_s <= 3 * metrics_s),
    verdict(
        f"2000 sites: {large_s / study_s:.1f} times as long, in {megabytes:.0f} MB",
        large_s <= 12 * study_s and megabytes < 600,
    ),
)
