"""Campaigns, recordings, import and export.

Names are imported on first use, so that `sounder --help` does not wait for NumPy.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from acquire.calibration import NominalCable
    from acquire.campaign.loading import Campaign, load_campaign, parse_campaign
    from acquire.campaign.planning import Plan, plan
    from acquire.channel import Processing, load_sweeps
    from acquire.errors import CampaignError, ImportProblem, RecordingError, RunStopped, SounderError
    from acquire.exporting import export
    from acquire.fitting import fit
    from acquire.importing.importer import import_sweeps
    from acquire.importing.options import ReadOptions
    from acquire.measuring.checking import check
    from acquire.measuring.replaying import replay
    from acquire.measuring.running import run
    from acquire.measuring.serving import serve
    from acquire.measuring.simulation import simulated_room
    from acquire.recording.reader import Recording
    from acquire.recording.writer import recover
    from acquire.regions import Region
    from acquire.reporting import report

_HOMES = {
    "calibration": "NominalCable",
    "campaign.loading": "Campaign load_campaign parse_campaign",
    "campaign.planning": "Plan plan",
    "channel": "Processing load_sweeps",
    "errors": "CampaignError ImportProblem RecordingError RunStopped SounderError",
    "exporting": "export",
    "fitting": "fit",
    "importing.importer": "import_sweeps",
    "importing.options": "ReadOptions",
    "measuring.checking": "check",
    "measuring.replaying": "replay",
    "measuring.serving": "serve",
    "measuring.running": "run",
    "measuring.simulation": "simulated_room",
    "recording.reader": "Recording",
    "recording.writer": "recover",
    "regions": "Region",
    "reporting": "report",
}
__all__ = [
    "Campaign",
    "CampaignError",
    "ImportProblem",
    "NominalCable",
    "Plan",
    "Processing",
    "ReadOptions",
    "Recording",
    "RecordingError",
    "Region",
    "RunStopped",
    "SounderError",
    "check",
    "export",
    "fit",
    "import_sweeps",
    "load_campaign",
    "load_sweeps",
    "parse_campaign",
    "plan",
    "recover",
    "replay",
    "report",
    "run",
    "serve",
    "simulated_room",
]


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names.split():
            return getattr(import_module(f"acquire.{module}"), name)
    raise AttributeError(f"module 'acquire' has no attribute {name!r}")
