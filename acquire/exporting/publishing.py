"""Gathers what a report shows from a recording, and writes its page and its files for a paper."""

import re
import shlex
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from acquire.errors import SounderError
from acquire.files import outputs
from acquire.processing.stitch import joined
from acquire.recording.calibrated import Processing, calibrator_of, load_sweeps, opened
from acquire.recording.manifest import software
from acquire.recording.reader import Recording, timestamp
from analysis import FitSettings, Model, Study, Sweeps
from analysis.core.errors import explains_types
from analysis.core.saving import head
from analysis.report.contents import Report
from analysis.report.findings import ANALYSES, Background
from analysis.report.html import Page, require_figure_format
from analysis.report.latex import LATEX_HEAD
from analysis.report.sections.opening import measurement
from analysis.report.study.page import study_report
from analysis.report.words import capitalised, frequency_text, listed

ROLES = {"analyser": "network analyser", "stage": "positioner", "other_stage": "second positioner"}
LATEX = outputs.starting_with("a table of ours", f"{LATEX_HEAD}|% Values with their 95 % intervals")


def _is_our_csv(path: Path) -> bool:
    """CSV has no comment by which to know it, so the LaTeX that was written with it vouches for it."""
    latex = path.with_suffix(".tex")
    return head(path).startswith(b"\xef\xbb\xbf") and latex.is_file() and LATEX.recognises(latex)


KINDS = {".tex": LATEX, ".csv": outputs.Kind("a table of ours", _is_our_csv)}


@explains_types(SounderError)
def report(
    recording: str | Path | Recording | Sweeps,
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
    recording : str, Path, Recording or analysis.Sweeps
        Sweeps give a page without the instruments, the reference and the events.
    out : str or Path
        The page. It may replace an earlier report, and nothing else.
    figures : str or Path, optional
        A folder that also gets each figure at a journal's column width, each table as CSV and LaTeX, and the methods.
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
    require_figure_format(figure_format)
    source = recording if isinstance(recording, Sweeps) else opened(recording)
    path = None if isinstance(source, Sweeps) else source.path
    page = outputs.claim(out, outputs.REPORT, [path, figures])
    if path and not command:
        command = shlex.join(["sounder", "report", path.name, "--out", page.path.name])
    background = _background(source, processing or Processing(), command or "")
    steps = [*ANALYSES, "figures"]

    def begin(step: str) -> None:
        if progress:
            progress(steps.index(step) + 1, len(steps), f": {step}")

    result = Report.of(load_sweeps(source, processing), background, settings or FitSettings(), begin)
    begin("figures")
    _write(result.page, page, figures, figure_format, [path])
    return result


def write_study(
    study: Study,
    page: outputs.Output | None,
    figures: Path | None,
    figure_format: str,
    inputs: Sequence[Path],
    processing: Processing,
    command: str = "",
    clusters: Model | None = None,
) -> None:
    """The `page` of a study of these `inputs`, its files in the folder `figures`, or both."""
    measurements = []
    for path in inputs:
        if head(path).startswith(outputs.SQLITE_MAGIC):
            recording = Recording(path)
            # Only the band and the grid are read of them. What was selected may leave nothing of this input.
            sweeps = load_sweeps(recording, replace(processing, select=(), exclude=()))
            measurements.append(measurement(sweeps, _background(recording, processing, "")))
    _write(study_report(study, command, measurements, clusters), page, figures, figure_format, inputs)


def _write(
    page: Page, out: outputs.Output | None, folder: str | Path | None, format: str, inputs: Iterable[Path | None]
) -> None:
    """Every name is claimed before any is written, so that a refusal leaves the folder as it was."""
    if folder:
        files, others = page.files(format), [*inputs, out.path if out else None]
        Path(folder).mkdir(parents=True, exist_ok=True)
        paths = [Path(folder) / name for name in files]
        claimed = [outputs.claim(path, KINDS.get(path.suffix, outputs.FIGURE), others) for path in paths]
        for output, content in zip(claimed, files.values(), strict=True):
            output.write_bytes(content)
    if out:
        out.write_text(page.html())


def _background(recording: Recording | Sweeps, processing: Processing, command: str) -> Background:
    if isinstance(recording, Sweeps):
        return _of_sweeps(recording, command)
    manifest, reference = recording.manifest, recording.sweeps(recording.reference)
    facts = {
        "Recording": f"{recording.path.name} ({manifest.origin}, {recording.status})",
        "Identity": f"{manifest.id}, sweeps {recording.identity()['sweeps_digest']}",
        "Created": f"{timestamp(manifest.created)} by {manifest.software}",
        **{capitalised(ROLES.get(role, role)): who["name"] for role, who in manifest.instruments.items()},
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
        instruments=_instruments(recording),
        calibration=_calibration(recording, processing),
        software=software(),
    )


def _of_sweeps(sweeps: Sweeps, command: str) -> Background:
    """They may have been edited since they were loaded, so the page does not say that they are the recording's."""
    source = sweeps.source
    facts = {"Sweeps": "given in memory" + f"; loaded from {source.get('file')}" * ("file" in source)}
    loaded = f", after they were loaded from {source['file']}" if "file" in source else ""
    return Background(
        title=source.get("title") or Background.title,
        simulated=bool(source.get("simulated")),
        command=command,
        facts=facts | {"Analysed by": software()},
        instruments=f"The {'simulated ' * bool(source.get('simulated'))}sweeps were given as arrays{loaded}.",
        software=software(),
    )


def _instruments(recording: Recording) -> str:
    manifest = recording.manifest
    if not manifest.instruments:
        return f"The {'simulated ' * manifest.simulated}sweeps were imported, without their instruments' names."
    is_moved = (
        manifest.grid and len(manifest.grid["x"]) * len(manifest.grid["y"]) * len(manifest.grid.get("z_m", [0])) > 1
    )
    names = [
        f"a {ROLES.get(role, role)} ({re.sub(', *', ', ', who['name'])})"
        for role, who in manifest.instruments.items()
        if is_moved or role != "stage"
    ]
    bands = manifest.bands
    settings = [
        f"an IF bandwidth of {listed(list(dict.fromkeys(frequency_text(band.if_bandwidth_hz) for band in bands)))}",
        f"a source power of {listed(list(dict.fromkeys(f'{band.power_dbm:g}' for band in bands)))} dBm",
        f"{listed(list(dict.fromkeys(str(band.averages) for band in bands)))} averages"
        * any(b.averages > 1 for b in bands),
        f"{len(bands)} stitched sub-bands" * (len(bands) > 1),
    ]
    how = "simulated with emulators of" if manifest.simulated else "measured with"
    return f"The sweeps were {how} {listed(names)}, using {listed([*filter(None, settings)])}."


def _calibration(recording: Recording, processing: Processing) -> str:
    if not recording.reference:
        return f"Calibration: {recording.describe_calibration()}."
    stated_db = processing.attenuation_db
    corrected = "" if stated_db is None else f"; its attenuation was corrected to {stated_db:g} dB"
    return f"Each was divided by a reference sweep ({recording.describe_calibration()}{corrected})."
