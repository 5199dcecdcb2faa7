"""Gathers what the report shows from a recording."""

import shlex
from pathlib import Path

import numpy as np

from acquire.files.outputs import replacing, require_replaceable, write_text
from acquire.processing.stitch import joined
from acquire.recording.calibrated import Processing, calibrator_of, load_sweeps, opened
from acquire.recording.manifest import software
from acquire.recording.reader import Recording, timestamp
from analysis import FitSettings
from analysis.models.parameter_tables import latex_table
from analysis.report.contents import Background, Report, figure_files
from analysis.report.html import html


def report(
    recording: str | Path | Recording,
    out: str | Path,
    *,
    figures: str | Path | None = None,
    figure_format: str = "pdf",
    settings: FitSettings | None = None,
    processing: Processing | None = None,
    command: str | None = None,
) -> Report:
    """Write one self-contained page and, into the folder `figures`, each figure and the LaTeX table."""
    recording, out = opened(recording), Path(out)
    require_replaceable(out)
    manifest, reference = recording.manifest, recording.sweeps(recording.reference)
    facts = {
        "Recording": f"{recording.path.name} ({manifest.origin}, {recording.status})",
        "Identity": f"{manifest.id}, sweeps {recording.identity()['sweeps_digest']}",
        "Created": f"{timestamp(manifest.created)} by {manifest.software}",
        **{role.capitalize(): who["name"] for role, who in manifest.instruments.items()},
        **({} if manifest.seed is None else {"Simulation seed": str(manifest.seed)}),
        "Calibration": manifest.calibration.describe() if reference else "No reference sweep",
        "Analysed by": software(),
    }
    if processing and processing.attenuation_db is not None:
        facts["Calibration"] += f"; attenuation corrected to {processing.attenuation_db:g} dB"
    background = Background(
        title=manifest.title or recording.path.name,
        notes=manifest.notes,
        simulated=manifest.seed is not None,
        command=command or shlex.join(["sounder", "report", recording.path.name, "--out", out.name]),
        facts=facts,
        campaign_text=manifest.campaign_text or "",
        events=[(timestamp(event.time), event.kind, event.message) for event in recording.events],
        seams_hz=calibrator_of(recording).stitcher.seams_hz,
        reference=(np.concatenate([s.frequency_hz for s in reference]), joined(reference)) if reference else None,
        drift=np.array([(at - recording.visits[0].time, d.gain_db, d.phase_deg) for at, d in recording.drift]),
    )
    result = Report.of(load_sweeps(recording, processing), background, settings or FitSettings())
    files = figure_files(result, figure_format) if figures else {}
    write_text(out, html(result))
    if figures:
        Path(figures).mkdir(parents=True, exist_ok=True)
        if result.fit:
            files["parameters.tex"] = latex_table(result.fit.model).encode()
        for name, content in files.items():
            with replacing(Path(figures) / name) as partial:
                partial.write_bytes(content)
    return result
