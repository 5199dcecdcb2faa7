"""A campaign's calibration section, with its Touchstone files read."""

import numpy as np

from acquire.campaign.loading import Campaign
from acquire.errors import CampaignError
from acquire.files.text import user_path
from acquire.importing.reading import read_touchstone
from acquire.processing.calibration import Calibration, Measured, NominalCable


def measured_part(campaign: Campaign, file: str) -> Measured:
    path = user_path(file, campaign.folder)
    traces = read_touchstone(path, "S21")
    if len(traces) != 1 or not np.isfinite(traces[0].s21).all() or not traces[0].s21.all():
        raise CampaignError(f"{path} must hold one sweep of the part, with a finite S21 that is nowhere zero")
    return Measured.of(path.name, traces[0].frequency_hz, traces[0].s21)


def calibration_of(campaign: Campaign) -> Calibration:
    section, band = campaign.spec.calibration, campaign.spec.band
    cable: NominalCable | Measured | None = None
    if section.cable and section.cable.removed:
        given = section.cable
        if given.file:
            cable = measured_part(campaign, given.file)
        elif given.length and given.velocity_factor:
            cable = NominalCable(given.length, given.velocity_factor, given.loss, given.loss_at)
    calibration = Calibration(
        sum((part for part in section.attenuators if isinstance(part, float)), 0.0),
        tuple(measured_part(campaign, part) for part in section.attenuators if isinstance(part, str)),
        cable,
    )
    calibration.reference_path(np.linspace(band.start, band.stop, band.points))  # refuse a short file now
    return calibration
