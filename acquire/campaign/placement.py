"""Whether a grid lies where its positioner can go, and which origin would put it there."""

from acquire.campaign.instrument_schema import StageSection
from acquire.errors import CampaignError
from drivers import Point, Reach
from drivers.protocols import LENGTH_TOLERANCE_M

Span = tuple[float, float]


def require_reachable(
    stage: StageSection,
    corners_m: list[Point],
    travel_m: Point,
    reach: tuple[Reach, Reach] | None = None,
    names: str = "xy",
) -> list[str]:
    """Raise if the positioner would refuse a position or trip on it. Returns a warning if one only comes close.

    `names` are the grid's keys for the two axes.
    """
    on_table = [stage.to_table(corner) for corner in corners_m]
    spans = [(min(values), max(values)) for values in zip(*on_table, strict=True)]
    reaches = reach or [Reach((0.0, travel), (0.0, travel)) for travel in travel_m]
    remedy = _remedy(stage.origin, spans, list(reaches), names)
    for name, span, travel, axis in zip(names, spans, travel_m, reaches, strict=True):
        for at_m in (end for end in span if not axis.allows(end)):
            if not _within((at_m, at_m), (0.0, travel)):
                problem = f"is beyond the positioner's travel of 0 to {travel * 1e3:g} mm"
            else:
                problem = "is so near the end of the travel that a limit switch or a soft limit would trip"
            raise CampaignError(f"the grid does not fit: {name} = {at_m * 1e3:g} mm {problem}; {remedy}")
    if all(_within(span, axis.advised_m) for span, axis in zip(spans, reaches, strict=True)):
        return []
    return [f"The grid comes closer to a limit switch than the positioner's pull-off. For a new recording, {remedy}."]


def _within(span: Span, bounds: Span) -> bool:
    return bounds[0] - LENGTH_TOLERANCE_M <= span[0] and span[1] <= bounds[1] + LENGTH_TOLERANCE_M


def _remedy(origin_m: Point, spans: list[Span], reaches: list[Reach], names: str) -> str:
    """The nearest origin that keeps the advised distance from the switches."""
    moved_mm = []
    for name, origin, (first, last), axis in zip(names, origin_m, spans, reaches, strict=True):
        low, high = axis.advised_m
        if last - first > high - low + LENGTH_TOLERANCE_M:
            return f"make `grid.{name}` at most {(high - low) * 1e3:g} mm long"
        shift_m = max(low - first, 0.0) + min(high - last, 0.0)
        moved_mm.append(round((origin + shift_m) * 1e3, 6) + 0.0)
    return f"set `instruments.stage.origin` to [{moved_mm[0]:.10g} mm, {moved_mm[1]:.10g} mm]"
