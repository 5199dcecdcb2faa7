"""What a campaign puts in a recording's manifest, and what must not change under a recording."""

import json
import zlib
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

from acquire.campaign.loading import Campaign
from acquire.campaign.parts import calibration_of
from acquire.campaign.planning import Plan
from acquire.processing.quality import QualityLimits
from acquire.recording.manifest import PASS, Repeat

_SIMULATED = {
    *("room", "hpa", "lna", "noise", "attenuation", "analyser", "drift", "leakage", "slip", "horn", "crosstalk"),
    *("movers", "element_spacing", "cross_polar"),
}
_OF_A_STAGE = {"driver", "origin", "direction", "steps_per_mm"}
# Left out where unused, so that a release that does not know them can go on with the recording.
_ADDED_LATER = {
    *(f"grid.{name}" for name in ("z", "azimuth", "elevation", "other_x", "other_y")),
    *(f"grid.{name}" for name in ("pol", "other_pol", "port", "other_port")),
    *(f"instruments.{name}" for name in ("rotator", "switch", "analyser.power_step")),
    *(f"simulation.{name}" for name in ("crosstalk", "movers", "element_spacing", "cross_polar")),
    "sweep.parameters",
}


def _flattened(value: Any, key: str = "") -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict):
        for name, item in value.items():
            yield from _flattened(item, f"{key}.{name}" if key else name)
    else:
        yield key, value


def measurement_settings(campaign: Campaign, simulated: bool) -> dict[str, Any]:
    """Everything that shapes a sweep, by dotted key. Addresses, timeouts and titles are not among them."""
    wanted: dict[str, Any] = {
        "band": True,
        "sweep": {"power", "if_bandwidth", "averages", "parameters"},
        "grid": True,
        "instruments": {
            "analyser": {"driver", "power_step"},
            "source": {"driver"},
            "stage": _OF_A_STAGE,
            "switch": {"pol", "other_pol", "antenna", "other_antenna"},
            "rotator": {"azimuth": {"home", "direction"}, "elevation": {"home", "direction"}},
        },
    }
    if campaign.spec.grid.other_axes:
        wanted["instruments"]["other_stage"] = _OF_A_STAGE
    if simulated:
        wanted |= {"distance": True, "simulation": _SIMULATED}
    given = _flattened(campaign.spec.model_dump(mode="json", include=wanted))
    settings = {key: value for key, value in given if value not in (None, []) or key not in _ADDED_LATER}
    calibration = calibration_of(campaign)
    digest = zlib.crc32(json.dumps(asdict(calibration)).encode())
    return settings | {
        "--simulate": simulated,
        "calibration": f"{calibration.describe()} ({digest:08x})",
        "calibration.reference is none": campaign.spec.calibration.reference.lower() == "none",
    }


def differences(recorded: dict[str, Any], given: dict[str, Any], *prefixes: str) -> list[str]:
    """Only recorded keys count, so that a key added later does not lock a recording out."""
    return [
        f"{key} was {value} and is now {given.get(key, 'different')}"
        for key, value in recorded.items()
        if key.startswith(prefixes or "") and given.get(key, "different") != value
    ]


def coordinates_of(plan: Plan) -> tuple[str, ...]:
    return (*plan.coords, PASS) if plan.spec.repeat else tuple(plan.coords)


def described_by(campaign: Campaign, plan: Plan) -> dict[str, Any]:
    """The fields of a manifest that come from the campaign."""
    spec, quality = campaign.spec, campaign.spec.quality
    return {
        "title": spec.title or "",
        "notes": spec.notes or "",
        "campaign_text": campaign.text,
        "planned_positions": len(plan.position_m) * plan.passes,
        "repeat": spec.repeat and Repeat(spec.repeat.count, spec.repeat.interval),
        "grid": {name: axis.values for name, axis in spec.grid.axes.items()},
        "coordinates": coordinates_of(plan),
        "sites": plan.sites,
        "beamwidth_deg": spec.beamwidth,
        "regions": plan.regions,
        "calibration": calibration_of(campaign),
        "distance_m": spec.distance,
        "position_s": plan.position_s,
        "quality": QualityLimits(
            quality.min_dynamic_range,
            quality.max_seam_step,
            10 ** ((quality.overload - spec.sweep.power) / 20),
            quality.max_drift,
            quality.max_phase_drift,
        ),
    }
