"""The first command that a newcomer tries."""

import itertools
from pathlib import Path
from typing import Annotated

from typer import Option

import acquire
from acquire.cli.display import run_listener, show, warn

SHOWN = ("path_gain_db", "rms_delay_spread_ns", "decay_ns")


def demo(
    out: Annotated[Path | None, Option(metavar="DIR", help="Default: a new folder, sounder-demo.")] = None,
) -> None:
    """Simulate a small campaign, fit it and write a report."""
    from acquire.files import outputs
    from acquire.fitting import stamped
    from analysis.report.sections.opening import DEFINED
    from analysis.report.tables import table_of_values

    names = (Path("sounder-demo" if n == 1 else f"sounder-demo-{n}") for n in itertools.count(1))
    folder = out or next(name for name in names if not name.exists())
    folder.mkdir(parents=True, exist_ok=True)
    page = outputs.claim(folder / "report.html", outputs.REPORT)
    model_file = outputs.claim(folder / "model.json", outputs.MODEL)
    with run_listener() as listener:
        recording = acquire.run("demo", folder / "demo.db", simulate=True, listeners=[listener])
    report = acquire.report(recording, page.path)
    if report.fit:
        model_file.write_text(stamped(report.fit.model).to_json() + "\n")
    found = report.figures
    warn(each for each in report.data_warnings if each.severity != "note")  # the page has the rest

    values = {key: found.mean_profile[key] for key in SHOWN}
    table = table_of_values("", values, found.warnings, found.intervals, DEFINED)
    show("Measured a simulated room at " + report.page.summary.replace("; ", ",\nfrom "))
    for label, value, unit in table.rows:
        show(f"  {label + ':':<27}{value.shown}{value.mark} {unit} {value.beside}".rstrip())
    decay_ns = (acquire.simulated_room("demo").decay_s or 0) * 1e9
    show(f"In brackets are 95 % intervals. The room's true decay is {decay_ns:g} ns.")
    show(f"Open the report: {page.path}")
