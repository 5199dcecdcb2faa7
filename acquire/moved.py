"""Module paths of earlier releases, and where their contents are now. `analysis.moved` keeps them importable."""

MOVED = {
    "array_writers": "exporting.array_writers",
    "calibration": "processing.calibration",
    "channel": "recording.calibrated",
    "cli.analyse": "cli.figures cli.models cli.pages",
    "drift": "processing.drift",
    "importing.array_files": "importing.containers.variables",
    "limits": "files.limits",
    "measuring.labs": "measuring.lab_choice",
    "measuring.running": "measuring.session",
    "outputs": "files.outputs",
    "quality": "processing.quality",
    "regions": "processing.regions",
    "reporting": "exporting.publishing",
    "stitch": "processing.stitch",
    "text": "files.text",
    "watching": "measuring.watching",
}
