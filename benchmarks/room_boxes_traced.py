"""Trace box-shaped rooms of like materials, for `room_boxes.py`. It needs what `traced_rooms.py` needs.

    python benchmarks/room_boxes_traced.py FOLDER FIRST_SEED COUNT

Two walls are of concrete and two of brick, over a concrete floor and under a plasterboard ceiling. One to three
cabinets stand along the walls. Every fourth seed is a corridor. Each room gives a 4 x 4 grid of 6 cm, or 10 x 10 of
3 cm if its seed ends in 1, and its size with the two antennas' places from a corner.
"""

import json
import sys
from pathlib import Path

import numpy as np
import traced_rooms as tracer
from traced_rooms import CONCRETE, MIDDLE, PLASTERBOARD, Body, lid, sides

BRICK = ("brick", 0.24)
tracer.DEPTH = 7  # a corridor's echoes need more than a room's


def drawn_room(seed, rng):
    """Its size, the grid's middle and the source."""
    plan_m = (rng.uniform(12, 30), rng.uniform(1.8, 2.6)) if seed % 4 == 0 else rng.uniform((4, 3), (14, 10))
    size_m = np.array([*plan_m, rng.uniform(2.5, 3.8)])
    while True:
        places_m = rng.uniform((0.8, 0.8, 1.0), (*size_m[:2] - 0.8, 1.8), (2, 3))
        if 2 < np.linalg.norm(places_m[0] - places_m[1]) < 12:
            return size_m, places_m


def bodies_of(size_m, places_m, rng):
    """In the tracer's coordinates, where the grid's middle is `MIDDLE` at the height 0."""
    corner = MIDDLE - complex(*places_m[0, :2])
    ring = corner + np.array([0, size_m[0], complex(*size_m[:2]), 1j * size_m[1]])
    floor_m, ceiling_m = -places_m[0, 2], size_m[2] - places_m[0, 2]
    walls = zip(rng.permutation(4), sides(ring, floor_m, ceiling_m), strict=True)
    bodies = [Body(f"wall{k}", (CONCRETE, BRICK)[k % 2], face[None]) for k, face in walls]
    bodies += [Body("floor", CONCRETE, lid(ring, floor_m)), Body("ceiling", PLASTERBOARD, lid(ring, ceiling_m))]
    for k in range(rng.integers(1, 4)):
        side, width_m = rng.integers(4), rng.uniform(0.5, 1.2)
        along = ring[(side + 1) % 4] - ring[side]
        start_m = rng.uniform(0.05, abs(along) - width_m - 0.05)
        foot = ring[side] + along / abs(along) * (start_m + 0.03j + np.array([0, width_m, width_m + 0.4j, 0.4j]))
        top_m = floor_m + rng.choice([0.75, 1.9])
        material = (tracer.METAL, tracer.WOOD, tracer.WOOD)[rng.integers(3)]
        bodies.append(Body(f"box{k}", material, np.r_[sides(foot, floor_m, top_m), lid(foot, top_m)]))
    return bodies


def write_room(folder, seed):
    rng = np.random.default_rng(seed)
    size_m, places_m = drawn_room(seed, rng)
    count, step_m = (10, 0.03) if seed % 10 == 1 else (4, 0.06)
    axis_m = (np.arange(count) - (count - 1) / 2) * step_m
    grid = MIDDLE + (axis_m + 1j * axis_m[:, None]).ravel()
    tracer.PLACES = np.r_[grid, MIDDLE]
    source_m = places_m[1] - places_m[0] + (MIDDLE.real, MIDDLE.imag, 0)
    s21, rays, _ = tracer.traced(bodies_of(size_m, places_m, rng), source_m.tolist(), "hw_dipole")
    power, first_s = np.mean(abs(s21) ** 2), min(ray["delay_ns"] for ray in rays) * 1e-9
    s21 += tracer.diffuse(first_s, rng) * np.sqrt(0.02 * power)
    s21 += rng.normal(size=(*s21.shape, 2)) @ [1, 1j] * np.sqrt(power / 2000)  # 30 dB under the signal
    arrays = {"s21": s21[:-1].astype(np.complex64), "position_m": np.c_[grid.real, grid.imag]}
    np.savez(folder / f"{seed}.npz", frequency_hz=tracer.FREQUENCY_HZ, **arrays)
    scene = {"room_size_m": size_m.tolist(), "antennas_at_m": places_m.tolist(), "paths": rays}
    (folder / f"{seed}.json").write_text(json.dumps(scene))
    print(seed, size_m.round(1), len(rays), "rays", flush=True)


if __name__ == "__main__":
    if len(sys.argv) != 4:
        sys.exit(__doc__)
    Path(sys.argv[1]).mkdir(parents=True, exist_ok=True)
    for offset in range(int(sys.argv[3])):
        write_room(Path(sys.argv[1]), int(sys.argv[2]) + offset)
