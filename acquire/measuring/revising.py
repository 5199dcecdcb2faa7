"""What a campaign changes in a replay: the description, the grid and the calibration, but never what was measured."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from acquire.campaign.loading import Campaign
from acquire.campaign.parts import calibration_of
from acquire.campaign.planning import Plan, plan
from acquire.errors import CampaignError
from acquire.measuring.reference import borrowed_reference, lists_parts, reference_source
from acquire.measuring.settings import described_by, differences, measurement_settings
from acquire.processing.calibration import Calibration
from acquire.processing.stitch import Calibrator
from acquire.recording.manifest import Manifest
from acquire.recording.pedigree import Caveat, Pedigree
from acquire.recording.reader import Recording

PLACE_DIGITS = 7  # a tenth of a micrometre: finer than any table, and coarser than rounding
DROPPED_REFERENCE = "A replay with `reference: none` dropped the reference sweep, so the sweeps are uncalibrated."


def recalibrated(campaign: Campaign, source: Recording, pedigree: Pedigree) -> Pedigree:
    """A campaign without a `calibration` section leaves the calibration as it is."""
    if not _calibrates(campaign):
        return pedigree
    named, listed = reference_source(campaign), calibration_of(campaign)
    if isinstance(named, Path) and not (lists_parts(campaign) and _has_reference_of(source, named)):
        borrowed = borrowed_reference(named, campaign, pedigree.conditions)
        if source.axes:
            Calibrator(source.axes, borrowed.sweeps, borrowed.calibration)  # refuses one that lacks a frequency
        kept = tuple(caveat for caveat in pedigree.caveats if caveat.message != DROPPED_REFERENCE)
        return replace(pedigree, caveats=kept).with_reference(borrowed, source.path)
    if not pedigree.reference:
        if listed != Calibration():
            raise CampaignError(f"{source.path} has no reference sweep for this calibration to apply to")
        return pedigree
    if named == "none":
        return replace(pedigree, reference=None, caveats=(*pedigree.caveats, Caveat(DROPPED_REFERENCE)))
    return replace(pedigree, reference=replace(pedigree.reference, calibration=listed))


def _has_reference_of(source: Recording, lender: Path) -> bool:
    """Then it borrowed this one when it was measured, and the campaign corrects the parts."""
    own, other = source.reference, Recording(lender).reference
    return bool(own and other and own.entry.meta["crc"] == other.entry.meta["crc"])


def _calibrates(campaign: Campaign) -> bool:
    return bool(campaign.spec.calibration.model_fields_set)


def under_campaign(campaign: Campaign, source: Recording, manifest: Manifest) -> tuple[Manifest, dict[int, int]]:
    """The manifest under another campaign, and each kept position's index on that campaign's grid."""
    planned, settings = plan(campaign), measurement_settings(campaign, simulated=False)
    _require_same_sweeps(campaign, manifest, settings)
    fields = described_by(campaign, planned)
    if all(np.isnan(visit.position_m).any() for visit in source.positions):
        if "grid" in campaign.spec.model_fields_set:
            raise CampaignError(f"{source.path} has no coordinates, so leave `grid` out of the campaign")
        fields |= {"planned_positions": manifest.planned_positions, "grid": None}
        return replace(manifest, **fields), {index: index for index in source.by_index}
    revised = ("grid.", "calibration") if _calibrates(campaign) else ("grid.",)
    changed = {name: settings[name] for name in manifest.settings if name.startswith(revised)}
    return replace(manifest, settings=manifest.settings | changed, **fields), _indices_on(planned, source)


def _require_same_sweeps(campaign: Campaign, manifest: Manifest, settings: dict[str, Any]) -> None:
    band, changed = campaign.spec.band, differences(manifest.settings, settings, "band.", "sweep.")
    ends_hz = (manifest.bands[0].start_hz, manifest.bands[-1].stop_hz)
    if not changed and not np.allclose(ends_hz, (band.start, band.stop), rtol=0, atol=band.step / 100):
        changed.append(f"the band was {ends_hz[0]:g} to {ends_hz[1]:g} Hz")
    if changed:
        raise CampaignError(f"a replay cannot change what was measured (SI units): {'; '.join(changed)}")


def _place(point: Sequence[float]) -> tuple[float, ...]:
    return tuple(round(value, PLACE_DIGITS) for value in point)


def _indices_on(planned: Plan, source: Recording) -> dict[int, int]:
    wanted = {_place(point): index for index, point in enumerate(planned.position_m.tolist())}
    places = {visit.index: _place(visit.position_m) for visit in source.positions}
    available = set(places.values())
    if grid := source.manifest.grid:  # an unfinished run may lack some
        available = {_place((x, y)) for x in grid["x"] for y in grid["y"]}
    if outside := sorted(wanted.keys() - available):
        x, y = outside[0]
        raise CampaignError(
            f"{source.path} has no position at x = {x * 100:g} cm, y = {y * 100:g} cm; choose a sub-grid"
        )
    kept = {index: wanted[place] for index, place in places.items() if place in wanted}
    if len(set(kept.values())) < len(kept):
        raise CampaignError(f"{source.path} holds several sweeps at one place, which a grid cannot hold")
    return kept
