"""What in a campaign cannot work, such as a grid beyond the travel, and what will work but is probably not meant."""

from collections.abc import Iterator, Sequence

from acquire.campaign.instrument_schema import StageSection
from acquire.campaign.layout import Layout
from acquire.campaign.schema import Spec
from acquire.campaign.splitting import step_s
from acquire.errors import CampaignError
from acquire.processing.calibration import LIGHT_M_PER_S
from drivers import Limits, Point, Reach
from drivers.protocols import LENGTH_TOLERANCE_M

Span = tuple[float, float]


def require_reachable(
    stage: StageSection,
    corners_m: list[Point],
    travel_m: Point,
    reach: tuple[Reach, Reach] | None = None,
    names: Sequence[str] = "xy",
    role: str = "stage",
) -> list[str]:
    """Raise if the positioner would refuse a position or trip on it. Returns a warning if one only comes close.

    `names` are the grid's keys for the two axes, and `role` is the positioner's.
    """
    on_positioner = [stage.to_positioner(corner) for corner in corners_m]
    spans = [(min(values), max(values)) for values in zip(*on_positioner, strict=True)]
    reaches = reach or [Reach((0.0, travel), (0.0, travel)) for travel in travel_m]
    remedy = _remedy(stage.origin, spans, list(reaches), names, role)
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


def _remedy(origin_m: Point, spans: list[Span], reaches: list[Reach], names: Sequence[str], role: str) -> str:
    """The nearest origin that keeps the advised distance from the switches."""
    moved_mm = []
    for name, origin, (first, last), axis in zip(names, origin_m, spans, reaches, strict=True):
        low, high = axis.advised_m
        if last - first > high - low + LENGTH_TOLERANCE_M:
            return f"make `grid.{name}` at most {(high - low) * 1e3:g} mm long"
        shift_m = max(low - first, 0.0) + min(high - last, 0.0)
        moved_mm.append(round((origin + shift_m) * 1e3, 6) + 0.0)
    return f"set `instruments.{role}.origin` to [{moved_mm[0]:.10g} mm, {moved_mm[1]:.10g} mm]"


TAIL_DECAYS = 8  # 35 dB down


def advice(layout: Layout, analyser: Limits, pass_s: float) -> list[str]:
    spec = layout.spec
    return [*_of_delay_range(spec), *_of_grid(layout), *_of_series(spec, pass_s), *_of_rig(spec, analyser)]


def _of_series(spec: Spec, pass_s: float) -> Iterator[str]:
    if spec.repeat and spec.repeat.interval and pass_s > spec.repeat.interval:
        yield (
            f"One pass takes about {pass_s:.3g} s, so the interval of {spec.repeat.interval:g} s will not be kept. "
            "Sweep fewer points, widen the IF bandwidth, or lengthen `repeat.interval`."
        )


def _of_delay_range(spec: Spec) -> Iterator[str]:
    decay_s = spec.expected_decay or spec.simulation.room.decay or 0.0
    furthest_m = max((site.distance for site in spec.sites), default=spec.distance or 0.0)
    needed_s = furthest_m / LIGHT_M_PER_S + TAIL_DECAYS * decay_s
    if needed_s > 1 / spec.band.step:
        yield (
            f"A step of {spec.band.step / 1e6:g} MHz holds delays up to {1e9 / spec.band.step:.0f} ns, but "
            f"a room that decays in {decay_s * 1e9:g} ns (`expected_decay`) rings for {needed_s * 1e9:.0f} "
            f"ns, and late echoes would alias to early delays. Use a step of {1e-6 / needed_s:.2g} MHz or less."
        )


def _of_grid(layout: Layout) -> Iterator[str]:
    spec = layout.spec
    for name, region in layout.regions.items():
        if not region.contains(layout.position_m).any():
            yield f"The region {name} holds no position of the grid."
    for name, axis in (("azimuth", spec.grid.azimuth), ("elevation", spec.grid.elevation)):
        if spec.beamwidth and axis and axis.count > 1 and axis.step > spec.beamwidth:
            yield (
                f"The {name} step of {axis.step:g} degrees is wider than the beam of {spec.beamwidth:g}, so a path "
                "between two pointings is underrated. Use half a beamwidth, or at most a whole one."
            )


def _of_rig(spec: Spec, analyser: Limits) -> Iterator[str]:
    if spec.calibration.reference.lower() == "measure" and not spec.calibration.attenuators:
        yield "No attenuator is listed for the reference sweep; an amplifier needs one."
    if "power" in spec.sweep.model_fields_set and not analyser.has_level:
        yield "This analyser has no level in dBm, so `sweep.power` sets nothing; the analyser's `power_step` does."
    if "if_bandwidth" in spec.sweep.model_fields_set and not analyser.has_if_bandwidth:
        yield "This analyser has no IF bandwidth, so `sweep.if_bandwidth` sets nothing; `sweep.averages` lowers noise."
    if spec.instruments.source and step_s(spec, analyser) is None:
        yield (
            f"The PC does not keep the source in step with the analyser ({spec.instruments.analyser.driver}). "
            "Unless a trigger cable or their drivers do, remove `instruments.source`."
        )
    elif spec.instruments.source and spec.instruments.analyser.sweep_wait == "poll":
        yield "`sweep_wait: poll` does not apply with a `source`: each point is waited for in a read."
