"""The commands on room-iii and on ten times as many positions; and the demo, the report and the help."""

from common import SOUNDER, best_of, command, finish, room_iii, scratch, verdict

# isort: split
import subprocess
import sys
import time

results = []
with scratch() as folder:
    large = room_iii("stop: 15 cm, step: 1 cm", "stop: 15.9 cm, step: 1 mm")
    (folder / "large.yaml").write_text(large.text)
    campaign = {"small": "room-iii", "large": folder / "large.yaml"}
    steps = {
        "run": lambda size: ("run", campaign[size], "--simulate", "--yes", "--out", folder / f"{size}.db"),
        "fit": lambda size: ("fit", folder / f"{size}.db", "--out", folder / "model.json"),
    }
    for suffix in ("npz", "mat", "nc"):
        steps[f"export .{suffix}"] = lambda size, s=suffix: (
            "export",
            folder / f"{size}.db",
            "--out",
            folder / f"x.{s}",
        )
    for name, arguments in steps.items():
        (small_s, _), (large_s, megabytes) = command(*arguments("small")), command(*arguments("large"))
        text = f"{name}: {small_s:.1f} s; at 13,120 positions {large_s / small_s:.1f} times that, in {megabytes:.0f} MB"
        results.append(verdict(text, large_s / small_s <= 12 and megabytes < 600))
    report_s = command("report", folder / "small.db", "--out", folder / "r.html")[0]
    megabytes = (folder / "r.html").stat().st_size / 1e6
    results.append(verdict(f"report: {report_s:.1f} s, {megabytes:.1f} MB", megabytes < 5))
    print(f"       demo: {command('demo', '--out', folder / 'demo')[0]:.1f} s")
help_s, numpy_s = best_of(
    lambda: subprocess.run([*SOUNDER, "--help"], check=True, capture_output=True),
    lambda: subprocess.run([sys.executable, "-c", "import numpy"], check=True),
    repeats=10,
    clock=time.perf_counter,
)
finish(*results, verdict(f"--help takes {help_s / numpy_s:.2f} of `import numpy`", help_s <= 2 * numpy_s))
