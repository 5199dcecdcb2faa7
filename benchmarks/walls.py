"""Walls and the source, and the room model's reach, in ray-traced rooms and in random lists of paths.

An argument names a folder of rooms from `traced_rooms.py`. Without one, it takes the shared ray-traced rooms, and the
path lists of 1000 random rooms, which come from the image method with errors and misses.
"""

from common import finish, verdict

# isort: split
import json
import os
import sys
from collections import Counter
from multiprocessing import Pool
from pathlib import Path

import numpy as np

import analysis

ROOT = Path(__file__).parents[1]
sys.path.append(str(ROOT))
from tests.analysis.array.floor_plans import tally  # noqa: E402
from tests.analysis.array.traced import load, matches  # noqa: E402

SHARED = Path(os.environ.get("SOUNDER_TEST_DATA", ROOT.parent / "shared" / "data")) / "traced"


def correlation(s21, true):
    return np.vdot(s21, true).real / np.linalg.norm(s21) / np.linalg.norm(true)


def reach(folder, name, found):
    """The correlation 1 m outside the grid of one draw from the model, and of the ideal one if there is any."""
    far = np.load(folder / f"{name}-away.npz")
    rows, model = far["gap_m"] == 1, analysis.fit_room(found.measured, paths=found)
    s21 = analysis.generator(model).quietly_at(far["position_m"][rows]).transfer_functions(far["frequency_hz"], 1)
    return correlation(s21, far["s21"][rows]), correlation(far["ideal"], far["s21"]) if "ideal" in far else None


def is_in_sight(scene, position_m):
    """Whether the source sees all these places past the upright faces, which are rectangles."""
    source_m = np.array(scene["source_m"])
    for face in scene["walls"]:
        corner, *others = np.array(face["corners_m"])
        for x, y in position_m:
            sides = np.c_[others[0] - corner, others[2] - corner, source_m - (x, y, 0)]
            fractions = np.linalg.lstsq(sides, source_m - corner)[0]
            if ((fractions > 0) & (fractions < 1)).all():
                return False
    return True


def is_on(wall, face, centre_m):
    """Within 20 cm and 5 degrees."""
    corners = (np.array(face["corners_m"])[:, :2] - centre_m) @ [1, 1j]
    along = corners[abs(corners - corners[0]).argmax()] - corners[0]
    foot = corners[0] - along * (corners[0] / along).real
    askew = np.angle(foot / np.exp(1j * np.radians(wall.azimuth_deg)), deg=True)
    return abs(askew) < 5 and abs(abs(foot) - wall.distance_m) < 0.2


def judged(scene_file):
    folder, name, scene = scene_file.parent, scene_file.stem, json.loads(scene_file.read_text())
    found = analysis.find_paths(load(folder / f"{name}.npz"))
    faces = [{f["name"] for f in scene["walls"] if is_on(wall, f, found.centre_m)} for wall in found.layout.walls]
    strongest_db = max(ray["power_db"] for ray in scene["paths"])
    within_25_db = {ray["via"] for ray in scene["paths"] if ray["power_db"] > strongest_db - 25}
    wanted = {
        face["name"]
        for face in scene["walls"]
        if face["name"].startswith("wall") and f"R:{face['name']}" in within_25_db
    }
    rays = [ray for ray in matches(folder, name, found=found) if ray.is_resolvable]
    count = {
        "walls": len(wanted),
        "walls found": len(wanted.intersection(set().union(*faces))),
        "false walls": faces.count(set()),
        "sources not placed": found.plan is None,
        "sources misplaced": bool(found.plan and np.hypot(*(found.plan.source_m - scene["source_m"][:2])) > 0.15),
        "rays": len(rays),
        "rays found": sum(bool(ray.holds) for ray in rays),
        **{key: sum(bool(ray.holds[key]) for ray in rays if ray.holds) for key in ("azimuth_deg", "power_db")},
    }
    if count["false walls"] or count["sources misplaced"]:
        print(f"       {name} has a false wall or a misplaced source", flush=True)
    in_sight = is_in_sight(scene, np.load(folder / f"{name}-away.npz")["position_m"])
    return count, (*reach(folder, name, found), in_sight)


def own_rooms(folder):
    with Pool() as pool:
        counts, reaches = zip(*pool.map(judged, sorted(folder.glob("*.json")), 1), strict=True)
    count, (ours, ideal, in_sight) = Counter(), np.transpose(reaches)
    for one in counts:
        count.update(one)
    print(f"       {len(counts)} rooms: {dict(count)}")
    for which, rooms in (("all", in_sight == 1), ("not all", in_sight == 0)):
        print(f"       {rooms.sum()} rooms where {which} places 1 m outside the grid see the source:")
        for whose, values in (("our", ours[rooms]), ("the ideal", ideal[rooms])) if rooms.any() else ():
            median, under = np.median(values), np.sum(values < 0.92)
            print(f"         {whose} model: median {median:.3f}, {under} under 0.92, at worst {values.min():.3f}")
    found, held = count["walls found"] / count["walls"], min(count["azimuth_deg"], count["power_db"])
    return (
        verdict(f"{found:.0%} of the walls whose first echo is within 25 dB are found", found >= 0.8),
        verdict(f"{count['false walls']} walls are false", not count["false walls"]),
        verdict(f"{count['sources misplaced']} sources are misplaced", not count["sources misplaced"]),
        verdict(f"{held / count['rays found']:.0%} of the intervals hold, or more", held >= 0.9 * count["rays found"]),
        verdict(f"1 m outside the grid, {np.sum(ours < 0.92)} rooms correlate under 0.92", ours.min() >= 0.92),
    )


def shared_room(name):
    ours, _ = reach(SHARED, name, analysis.find_paths(load(SHARED / f"{name}.npz")))
    text = f"{name}: 1 m outside the grid, one draw correlates at {ours:.3f}"
    if name in ("corridor", "corner"):
        print(f"       {text}")
        return True
    return verdict(text, ours >= 0.92)


if __name__ == "__main__":
    if len(sys.argv) > 1:
        finish(*own_rooms(Path(sys.argv[1])))
    print(f"       1000 lists of paths: {dict(tally(range(40_000, 41_000)))}")
    print(f"       200 without a line of sight: {dict(tally(range(20_000, 20_200), False))}")
    finish(*map(shared_room, ("office", "vertical", "lshape", "corridor", "corner") if SHARED.is_dir() else ()))
