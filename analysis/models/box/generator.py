"""Channels of a box: about the antennas' places, at given places, or at random places a given distance apart."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
from pydantic import Field

from analysis.core.errors import AnalysisError
from analysis.core.rows import Index, Real
from analysis.core.vocabulary import POLARISATIONS
from analysis.diagnostics.catalogue import models as entries
from analysis.models.box.images import LATTICE, Box, Materials
from analysis.models.drawn import Clusters, Request, Responses, Taps, angles_deg, stacked, with_tail
from analysis.models.generating import Generator
from analysis.models.model_file import Estimate, Model
from analysis.models.room.generator import RINGING_TAPS, Rays, at_links, from_first_arrivals
from analysis.models.room.scene import Room, Scene, StoredPath
from analysis.models.room.tail import Tail
from analysis.pdp.transform import LIGHT_M_PER_S

CLEAR_FRACTION = 0.05  # of each side: random places keep this far from the faces
HEIGHTS = (0.3, 0.6)  # of the room's, for random places: from a desk to a person's head
CORRIDOR_RATIO = 5.0  # length over width; see docs/box-model.md for the errors in such rooms
TRIALS = 20_000  # of random places, to find those that the room can hold


class BoxScene(Scene):
    """A box model's own keys in the model file. Its parameters hold in this room, at these places."""

    paths: list[StoredPath] = Field(default=[], max_length=0)
    room_size_m: list[float] | None = None
    antennas_at_m: list[list[float]] | None = None
    area_radius_m: float = Field(default=0.15, ge=0)  # of the places about the first; the default is a small grid's


@dataclass(frozen=True, eq=False)
class Setting:
    """A model's materials in one box, with the antennas at `antennas_m` (2, 3). The last two may still be unknown."""

    values: Mapping[str, float]
    scene: BoxScene
    band_hz: tuple[float, float]
    known_box: Box | None
    antennas_m: Real | None

    @classmethod
    def of_model(cls, model: Model, estimate: Estimate) -> Self:
        scene = BoxScene.model_validate(estimate.model_extra)
        unplaced = cls(estimate.parameters, scene, (model.band.start_hz, model.band.stop_hz), None, None)
        setting = unplaced.resized(scene.room_size_m, scene.antennas_at_m)
        if scene.antennas_at_m is not None:
            setting.box.antennas(scene.antennas_at_m)
        return setting

    def resized(self, room_size_m: Any, antennas_at_m: Any) -> Self:
        moved = self if room_size_m is None else replace(self, known_box=Box.of_size(room_size_m))
        return moved if antennas_at_m is None else replace(moved, antennas_m=moved.box.antennas(antennas_at_m))

    @property
    def box(self) -> Box:
        if self.known_box is None:
            raise AnalysisError("this box model has no size; give `room_size_m`")
        return self.known_box

    @property
    def ends_m(self) -> Real:
        if self.antennas_m is None:
            raise AnalysisError("this box model has no places for its antennas; give `antennas_at_m` or `distance_m`")
        return self.box.antennas(self.antennas_m)

    @cached_property
    def materials(self) -> Materials:
        wall_db = self.values["wall_reflection_db"]
        return Materials(
            wall_db, self.values.get("floor_reflection_db", wall_db), self.values.get("incidence_exponent", 0)
        )

    @cached_property
    def cells(self) -> Index:
        return self.box.clusters(self.materials)

    @property
    def gain_at_1m(self) -> float:
        """By default that of free space between isotropic antennas, in the middle of the band."""
        free_space_db = 20 * math.log10(LIGHT_M_PER_S / (2 * np.pi * sum(self.band_hz)))
        return float(10 ** (self.values.get("gain_at_1m_db", free_space_db) / 10))

    @cached_property
    def stated(self) -> Self:
        """Where `decay_ns` and `diffuse_share` hold: in the model file's room and places, as far as it has them."""
        if self.scene.room_size_m is None:
            return self
        size_m, places_m = self.scene.room_size_m, self.scene.antennas_at_m
        return self.resized(size_m, places_m) if places_m else self

    @property
    def decay_ns(self) -> float:
        """T is proportional to V / S."""
        if "decay_ns" not in self.values:
            return self.box.eyring_decay_ns(self.materials)
        stated = Box.of_size(self.scene.room_size_m) if self.scene.room_size_m else self.box
        return self.values["decay_ns"] * self.box.mean_free_time_ns / stated.mean_free_time_ns

    @property
    def direct_s(self) -> float:
        return math.dist(*self.ends_m) / LIGHT_M_PER_S

    def power(self, cells: Index) -> float:
        """Of these images together, for a gain of 1 at 1 m."""
        return float(self.materials.power(cells, self.box.images(self.ends_m[1], cells) - self.ends_m[0]).sum())

    @property
    def reverberant_power(self) -> float:
        """Images arrive at the rate 4 pi c^3 t^2 / V with the power exp(-t / T) / (c t)^2. From the direct path on,
        that sums to 4 pi c T exp(-t_0 / T) / V."""
        decay_s = self.decay_ns * 1e-9
        return 4 * np.pi * LIGHT_M_PER_S * decay_s * math.exp(-self.direct_s / decay_s) / self.box.volume_m3

    @property
    def tail_power(self) -> float:
        """For a gain of 1 at 1 m. Without a `diffuse_share`, the tail is the images that are no clusters."""
        if (fraction := self.values.get("diffuse_share")) is None:
            in_clusters = self.power(self.cells)
            return max(
                self.power(LATTICE) - in_clusters, self.reverberant_power + self.power(LATTICE[:1]) - in_clusters, 0
            )
        as_stated = fraction / (1 - fraction) * self.stated.power(self.stated.cells)
        return as_stated * self.reverberant_power / max(self.stated.reverberant_power, 1e-300)

    @cached_property
    def room(self) -> Room:
        """The pulse and the tail. That rises over the mean time between reflections, as none has happened before."""
        scene = self.scene.model_copy(update={"first_arrival": StoredPath(delay_ns=self.direct_s * 1e9)})
        tail = Tail(self.decay_ns, rise_ns=self.box.mean_free_time_ns) if (power := self.tail_power) else None
        return Room(scene, self.band_hz, (), tail, self.gain_at_1m * power)

    def rays(self, place_m: Real, other_m: Real) -> tuple[Rays, dict[str, Real]]:
        """Of links (N, 3); and each image's delay, power and angles. A reflection reverses the field."""
        self.box.require_links(place_m, other_m)
        towards_m = self.box.images(other_m, self.cells) - place_m[:, None]
        delay_s = np.linalg.norm(towards_m, axis=-1) / LIGHT_M_PER_S
        power, order = self.gain_at_1m * self.materials.power(self.cells, towards_m), np.abs(self.cells).sum(axis=1)
        leaving_m = np.where(self.cells % 2, towards_m, -towards_m)
        paths = {"delay_ns": delay_s * 1e9, "power_db": 10 * np.log10(np.maximum(power, 1e-300))}
        paths["reflections"] = np.broadcast_to(order, power.shape)
        paths |= zip(("azimuth_deg", "elevation_deg"), angles_deg(towards_m), strict=True)
        paths |= zip(("other_azimuth_deg", "other_elevation_deg"), angles_deg(leaving_m), strict=True)
        gain = np.sqrt(power) * (-1.0 + 0j) ** order
        return Rays(delay_s, gain, delay_s[:, 0], np.hstack([place_m, other_m])), paths


def box_generator(setting: Setting) -> Generator:
    return Generator(
        "box",
        f"box of {setting.known_box or 'no size yet'}",
        setting.band_hz,
        partial(_draw, setting),
        placed=partial(_placed, setting),
        first_arrival_s=0.0 if setting.antennas_m is None else math.dist(*setting.antennas_m) / LIGHT_M_PER_S,
        takes_distance=True,
        resized=lambda size_m, places_m: _resized(setting.resized(size_m, places_m)),
        clusters=partial(_clusters, setting),
    )


def _resized(setting: Setting) -> Generator:
    """Materials that were fitted in another room say little of a corridor's grazing echoes."""
    size_m, fitted_m = setting.box.size_m, setting.scene.room_size_m
    is_new_corridor = fitted_m and list(size_m) != fitted_m and max(size_m[:2]) > CORRIDOR_RATIO * min(size_m[:2])
    return replace(box_generator(setting), warnings=(entries.CORRIDOR(),) if is_new_corridor else ())


def _placed(setting: Setting, position_m: Real, **coords: Taps) -> Generator:
    if coords.keys() & set(POLARISATIONS):
        raise AnalysisError("a box model has no polarisation; a room model that was measured with both has")
    place_m, other_m = (np.tile(end_m, (len(position_m), 1)) for end_m in setting.ends_m)
    place_m[:, :2], place_m[:, 2] = position_m, coords.get("z_m", place_m[:, 2])
    for axis, name in enumerate(("other_x_m", "other_y_m", "other_z_m")):
        other_m[:, axis] = coords.get(name, other_m[:, axis])
    setting.box.require_links(place_m, other_m)

    def draw(request: Request) -> Responses:
        replace(request, count=request.count * len(place_m)).require_room_for(3 * len(setting.cells))
        rays, paths = setting.rays(place_m, other_m)
        drawn = at_links(setting.room, rays, position_m, coords, request)
        return replace(drawn, paths={name: np.tile(values, (request.count, 1)) for name, values in paths.items()})

    return Generator("box", f"box of {setting.box} at {len(place_m)} places", setting.band_hz, draw, has_rooms=False)


def _draw(setting: Setting, request: Request) -> Responses:
    """Delays count from each response's direct path. With a distance, each of the rooms is a new pair of places."""
    request.require_room_for(max(2 * RINGING_TAPS, 3 * len(setting.cells)))
    if request.distance_m is None:
        return _about_first_place(setting, request, setting.scene.area_radius_m)
    parts = []
    for count in np.bincount(request.room_of_response).tolist():
        moved = replace(setting, antennas_m=_random_places(request.rng, setting.box, request.distance_m))
        radius_m = setting.scene.area_radius_m if count > 1 else 0.0
        parts.append(_about_first_place(moved, replace(request, count=count, rooms=1), radius_m))
        request.require_room_for(len(parts[-1].delay_s))
    return Responses(
        max((part.delay_s for part in parts), key=len),
        stacked(part.h for part in parts),
        parts[0].carrier_hz,
        position_m=np.vstack([np.asarray(part.position_m) for part in parts]),
        coords={name: np.concatenate([part.coords[name] for part in parts]) for name in parts[0].coords},
        paths={name: np.vstack([part.paths[name] for part in parts]) for name in parts[0].paths},
    )


def _about_first_place(setting: Setting, request: Request, radius_m: float) -> Responses:
    """Evenly over a level disc, which stays in the room and clear of the other antenna."""
    middle_m, other_m = setting.ends_m
    radius_m = min(radius_m, *middle_m[:2], *(setting.box.size_m - middle_m)[:2], math.dist(middle_m, other_m) / 2)
    area, turn = request.rng.uniform(size=(2, request.count))
    offset_m = radius_m * np.sqrt(area) * np.exp(2j * np.pi * turn)
    place_m = middle_m + np.c_[offset_m.real, offset_m.imag, np.zeros(request.count)]
    rays, paths = setting.rays(place_m, np.tile(other_m, (request.count, 1)))
    coords = {f"other_{axis}_m": np.full(request.count, at_m) for axis, at_m in zip("xyz", other_m, strict=True)}
    coords |= {"z_m": place_m[:, 2]}
    paths["delay_ns"] = paths["delay_ns"] - paths["delay_ns"][:, :1]
    drawn = from_first_arrivals(setting.room, rays, request, is_shared=request.rooms < request.count > 1)
    return replace(drawn, position_m=place_m[:, :2], coords=coords, paths=paths)


def _random_places(rng: np.random.Generator, box: Box, distance_m: float) -> Real:
    """Each pair of places that lie so far apart is equally likely, so a corridor's lie along it."""
    free_m = box.size_m[:2] * (1 - 2 * CLEAR_FRACTION)
    for trials in (16, TRIALS):
        heights_m = rng.uniform(*HEIGHTS, (trials, 2)) * box.size_m[2]
        heights_m = np.where(np.ptp(heights_m, axis=1, keepdims=True) < distance_m, heights_m, heights_m[:, :1])
        apart_m = np.sqrt(distance_m**2 - np.ptp(heights_m, axis=1) ** 2) * np.exp(
            2j * np.pi * rng.uniform(size=trials)
        )
        step_m = np.c_[apart_m.real, apart_m.imag]
        spare_m = np.maximum(free_m - np.abs(step_m), 0.0)
        if (room_m2 := spare_m.prod(axis=1)).any():
            at = rng.choice(trials, p=room_m2 / room_m2.sum())
            first_m = CLEAR_FRACTION * box.size_m[:2] + np.maximum(-step_m[at], 0) + rng.uniform(size=2) * spare_m[at]
            return np.column_stack([[first_m, first_m + step_m[at]], heights_m[at]])
    raise AnalysisError(f"in a room of {box}, random places are at most {math.hypot(*free_m):.3g} m apart")


def _clusters(setting: Setting) -> Clusters:
    paths = {name: values[0] for name, values in setting.rays(*setting.ends_m[:, None])[1].items()}
    names = ("azimuth_deg", "elevation_deg", "other_azimuth_deg", "other_elevation_deg")
    distinct = Clusters(
        paths["delay_ns"] - paths["delay_ns"][0], 10 ** (paths["power_db"] / 10), {n: paths[n] for n in names}
    )
    room = setting.room
    found = with_tail(distinct, *room.tail.profile(), room.diffuse_gain) if room.tail else distinct
    return replace(found, is_predicted=True)
