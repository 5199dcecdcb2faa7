"""What a campaign changes in a replay: the description, the grid and the calibration, but never what was measured."""

import itertools
from collections.abc import Iterable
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
from acquire.recording.reader import Recording, Visit, coordinate_arrays

PLACE_DIGITS = 7  # a tenth of a micrometre: finer than any positioner, and coarser than rounding
_LAYOUT = ("planned_positions", "grid", "coordinates", "sites")
DROPPED_REFERENCE = "A replay with `reference: none` dropped the reference sweep, so the sweeps are uncalibrated."
Key = tuple[float | str | None, ...]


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
    fields, spec = described_by(campaign, planned), campaign.spec
    has_grid = "grid" in spec.model_fields_set
    unplaced = all(np.isnan(visit.position_m).any() for visit in source.positions)
    if unplaced and has_grid and not (spec.grid.turns and spec.grid.places == 1):
        raise CampaignError(f"{source.path} has no coordinates x and y, so leave `grid` out of the campaign")
    if (unplaced or manifest.coordinates) and not (has_grid or spec.sites):  # then it chooses no positions
        described = {name: value for name, value in fields.items() if name not in _LAYOUT}
        return replace(manifest, **described), {index: index for index in source.by_index}
    fields["coordinates"] = tuple(dict.fromkeys((*manifest.coordinates, *planned.coords)))
    revised = ("grid.", "calibration") if _calibrates(campaign) else ("grid.",)
    kept = {name: value for name, value in manifest.settings.items() if not name.startswith(revised)}
    changed = {name: value for name, value in settings.items() if manifest.settings and name.startswith(revised)}
    return replace(manifest, settings=kept | changed, **fields), _indices_on(planned, source)


def _require_same_sweeps(campaign: Campaign, manifest: Manifest, settings: dict[str, Any]) -> None:
    band, changed = campaign.spec.band, differences(manifest.settings, settings, "band.", "sweep.")
    ends_hz = (manifest.bands[0].start_hz, manifest.bands[-1].stop_hz)
    if not changed and not np.allclose(ends_hz, (band.start, band.stop), rtol=0, atol=band.step / 100):
        changed.append(f"the band was {ends_hz[0]:g} to {ends_hz[1]:g} Hz")
    if changed:
        raise CampaignError(f"a replay cannot change what was measured (SI units): {'; '.join(changed)}")


def _key(values: Iterable[float | str | None]) -> Key:
    return tuple(round(value, PLACE_DIGITS) if isinstance(value, float) else value for value in values)


def _key_of(visit: Visit, names: list[str]) -> Key:
    """An antenna that was only turned or carried may have no x and y. It is then at the grid's origin."""
    x, y = np.nan_to_num(visit.position_m).tolist() if len(names) > 2 else visit.position_m
    return _key(({"x": x, "y": y} | visit.coords).get(name) for name in names)


def _described(key: Key, names: list[str]) -> str:
    def one(name: str, value: float | str | None) -> str:
        if not isinstance(value, float):
            return f"{name} = {value}"
        return f"{name[:-4]} = {value:g} degrees" if name.endswith("_deg") else f"{name[0]} = {value * 100:g} cm"

    return ", ".join(map(one, names, key))


def _indices_on(planned: Plan, source: Recording) -> dict[int, int]:
    """A position is known by its site's name and its coordinates on the grid."""
    columns = dict(zip("xy", planned.position_m.T, strict=True)) | planned.coords
    names = [name for name in columns if name not in ("distance_m", "condition")]
    wanted = {_key(row): i for i, row in enumerate(zip(*(columns[name].tolist() for name in names), strict=True))}
    keys = {visit.index: _key_of(visit, names) for visit in source.positions}
    available = set(keys.values())
    if grid := source.manifest.grid:  # an unfinished run may lack some
        axes: dict[str, Any] = {**grid, "site": [site.name for site in source.manifest.sites]}
        available |= set(map(_key, itertools.product(*(axes.get(name, ()) for name in names))))
    if outside := next((key for key in wanted if key not in available), None):
        raise CampaignError(f"{source.path} has no position at {_described(outside, names)}; choose a sub-grid")
    kept = {index: wanted[key] for index, key in keys.items() if key in wanted}
    if len(set(kept.values())) < len(kept):
        arrays = coordinate_arrays([source.by_index[index] for index in kept])
        others = [name for name, values in arrays.items() if name not in names and len(np.unique(values)) > 1]
        cause = f"; they differ in {', '.join(others)}, which the campaign does not list" if others else ""
        raise CampaignError(f"{source.path} holds several sweeps at one place, which a grid cannot hold{cause}")
    return kept
