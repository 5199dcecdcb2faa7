"""Gathers what the report shows from a recording, and writes it."""

import shlex
from collections.abc import Callable
from pathlib import Path

import numpy as np

from acquire.files import outputs
from acquire.processing.stitch import joined
from acquire.recording.calibrated import Processing, calibrator_of, load_sweeps, opened
from acquire.recording.manifest import software
from acquire.recording.reader import Recording, timestamp
from analysis import FitSettings
from analysis.models.parameter_tables import latex_table
from analysis.report.contents import ANALYSES, Report, figure_files
from analysis.report.findings import Background
from analysis.report.html import html

ROLES = {"stage": "Positioner"}  # where the name in a campaign file is not the usual word


def report(
    recording: str | Path | Recording,
    out: str | Path,
    *,
    figures: str | Path | None = None,
    figure_format: str = "pdf",
    settings: FitSettings | None = None,
    processing: Processing | None = None,
    command: str | None = None,
    progress: Callable[[int, int, str], None] | None = None,
) -> Report:
    """Write one self-contained page about a recording: its metrics, its paths and its models.

    Parameters
    ----------
    recording : str, Path or Recording
    out : str or Path
        The page. It may replace an earlier report, and nothing else.
    figures : str or Path, optional
        A folder that also gets each figure as a file, and the parameters as a LaTeX table.
    figure_format : str
        pdf, svg or png.
    settings : analysis.FitSettings, optional
    processing : Processing, optional
    command : str, optional
        The command line that the page gives for making it again.
    progress : callable, optional
        Called as each step starts, with its number from 1, the number of steps, and a note that names it.

    Returns
    -------
    Report
        With the metrics (`figures`), Gamma `fit`, `paths`, `room` model and `warnings` that the page shows.

    Examples
    --------
    >>> import acquire
    >>> report(acquire.run("anechoic", "a.db", simulate=True), "a.html").fit is None
    True
    """
    recording, out = opened(recording), Path(out)
    page = outputs.claim(out, outputs.REPORT, [recording.path, figures])
    command = command or shlex.join(["sounder", "report", recording.path.name, "--out", out.name])
    background = _background(recording, processing or Processing(), command)
    steps = [*ANALYSES, "figures"]

    def begin(step: str) -> None:
        if progress:
            progress(steps.index(step) + 1, len(steps), f": {step}")

    result = Report.of(load_sweeps(recording, processing), background, settings or FitSettings(), begin)
    begin("figures")
    if figures:
        _write_figures(result, Path(figures), figure_format, [recording.path, out])
    page.write_text(html(result))
    return result


def _background(recording: Recording, processing: Processing, command: str) -> Background:
    manifest, reference = recording.manifest, recording.sweeps(recording.reference)
    facts = {
        "Recording": f"{recording.path.name} ({manifest.origin}, {recording.status})",
        "Identity": f"{manifest.id}, sweeps {recording.identity()['sweeps_digest']}",
        "Created": f"{timestamp(manifest.created)} by {manifest.software}",
        **{ROLES.get(role, role.capitalize()): who["name"] for role, who in manifest.instruments.items()},
        **({} if manifest.seed is None else {"Simulation seed": str(manifest.seed)}),
        "Calibration": recording.describe_calibration(),
        "Analysed by": software(),
    }
    if processing.attenuation_db is not None:
        facts["Calibration"] += f"; attenuation corrected to {processing.attenuation_db:g} dB"
    if processing.delays_s is not None:
        facts["Gate"] = f"{processing.delays_s[0] * 1e9:g} to {processing.delays_s[1] * 1e9:g} ns"
    return Background(
        title=manifest.title or recording.path.name,
        notes=manifest.notes,
        simulated=manifest.simulated,
        command=command,
        facts=facts,
        campaign_text=manifest.campaign_text or "",
        events=[(timestamp(event.time), event.kind, event.message) for event in recording.events],
        seams_hz=calibrator_of(recording).stitcher.seams_hz,
        reference=(np.concatenate([s.frequency_hz for s in reference]), joined(reference)) if reference else None,
        drift=np.array([(at - recording.visits[0].time, d.gain_db, d.phase_deg) for at, d in recording.drift]),
    )


def _write_figures(result: Report, folder: Path, format: str, others: list[Path]) -> None:
    """Every name is claimed before any is written, so that a refusal leaves the folder as it was."""
    files = {name: (outputs.FIGURE, content) for name, content in figure_files(result, format).items()}
    if result.fit:
        files["parameters.tex"] = (outputs.LATEX_TABLE, latex_table(result.fit.model).encode())
    if result.room:
        files["room-parameters.tex"] = (outputs.LATEX_TABLE, latex_table(result.room).encode())
    folder.mkdir(parents=True, exist_ok=True)
    claimed = [(outputs.claim(folder / name, kind, others), content) for name, (kind, content) in files.items()]
    for output, content in claimed:
        output.write_bytes(content)
