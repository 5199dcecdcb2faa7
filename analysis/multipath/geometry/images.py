"""Each path's apparent source, seen from above: its direction from the array, and its distance from its delay."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from analysis.multipath.search.waves import LIGHT_M_PER_S, Wave
from analysis.statistics.intervals import Interval
from analysis.sweeps import Real

SLACK = 2.0  # times a 95 % half-width: a true match is hardly ever refused
BUILT_WITHIN = 0.01  # of the range: real walls are not quite flat, upright or thin
ANTENNA_DELAY_M = 0.1  # a calibrated link is this much longer than the air between its antennas, at most
STATED_WITHIN_M = 0.5  # a delay this near to the stated distance is calibrated, and the better of the two
WIDEST_HEADING = math.radians(5)  # half-width; a vaguer direction places nothing
WIDEST_RANGE = 0.25  # half-width, as a share; a vaguer distance to the source places nothing


class FoundPath(Protocol):
    """What the geometry needs of a `Path`."""

    @property
    def wave(self) -> Wave: ...
    @property
    def power_db(self) -> float: ...
    @property
    def azimuth_deg(self) -> float | None: ...
    @property
    def elevation_deg(self) -> float | None: ...
    @property
    def intervals(self) -> Mapping[str, Interval]: ...


@dataclass(frozen=True, eq=False)
class Image:
    """The source of path `number`, from the grid's middle. `cosine` is its elevation's; errors are 95 % half-widths."""

    number: int
    power_db: float
    range_m: float
    heading: Real
    heading_error: float
    cosine: float
    cosine_error: float
    curvature_per_m: float
    curvature_error: float

    def place_m(self, height_m: float) -> Real:
        """Where it is on the plan, if it has this height."""
        return self.heading * math.sqrt(max(self.range_m**2 - height_m**2, 0.0))

    def may_have(self, height_m: float) -> bool:
        return self._may_be_as_far(float(np.linalg.norm(self.place_m(height_m))), 0.0)

    def lies_over(self, place_m: Real, error_m: float = 0.0) -> bool:
        """Whether it may be at this place of the plan, at whatever height its range calls for."""
        ahead_m = float(place_m @ self.heading)
        aside_m = float(np.linalg.norm(place_m - ahead_m * self.heading))
        return aside_m < self.aside_m + SLACK * error_m and self._may_be_as_far(ahead_m, error_m)

    @property
    def aside_m(self) -> float:
        """How far to the side of its heading it may be."""
        return (BUILT_WITHIN + SLACK * self.heading_error) * self.range_m

    def _may_be_as_far(self, along_floor_m: float, error_m: float) -> bool:
        reach_m = (BUILT_WITHIN + SLACK * self.cosine_error) * self.range_m + SLACK * error_m
        return abs(along_floor_m - self.cosine * self.range_m) < reach_m


def images_of(paths: Sequence[FoundPath], distance_m: float | None) -> list[Image]:
    """Of a plane's paths, earliest first. There are none if the first one's source cannot be placed."""
    if not paths:
        return []
    first = _image(0, paths[0], 0.0)
    source_m = _distance_to_source_m(first, distance_m) if first.heading_error < WIDEST_HEADING else None
    return [_image(number, path, first.range_m - source_m) for number, path in enumerate(paths)] if source_m else []


def _distance_to_source_m(first: Image, stated_m: float | None) -> float | None:
    """Cables and antennas add to a delay, but not to a wavefront's radius. Where the two agree, both have a say."""
    expected_m = stated_m if stated_m and abs(first.range_m - stated_m) > STATED_WITHIN_M else first.range_m
    curvature, error = first.curvature_per_m, first.curvature_error
    agrees = expected_m > 0 and abs(1 / expected_m - curvature) <= SLACK * error + ANTENNA_DELAY_M / expected_m**2
    if error >= WIDEST_RANGE * curvature:
        return expected_m if agrees else None
    error_m = error / curvature**2
    expected_say = error_m**2 / (error_m**2 + ANTENNA_DELAY_M**2) if agrees else 0.0
    return expected_say * expected_m + (1 - expected_say) / curvature


def _image(number: int, path: FoundPath, cable_m: float) -> Image:
    azimuth, elevation = np.radians(np.array([path.azimuth_deg, path.elevation_deg], float))
    azimuths, elevations = (np.radians(np.array(path.intervals[k], float)) for k in ("azimuth_deg", "elevation_deg"))
    return Image(
        number,
        path.power_db,
        range_m=path.wave.delay_s * LIGHT_M_PER_S - cable_m,
        heading=np.array([math.cos(azimuth), math.sin(azimuth)]),
        heading_error=float(np.ptp(azimuths)) / 2,
        cosine=math.cos(elevation),
        cosine_error=math.cos(elevation) - math.cos(elevations[1]),
        curvature_per_m=path.wave.curvature_per_m,
        curvature_error=1 / (path.intervals["range_m"][0] or math.inf) - path.wave.curvature_per_m,
    )
