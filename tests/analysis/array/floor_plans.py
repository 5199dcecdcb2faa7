"""Random furnished rooms, and the lists of paths that a search would find in them.

The paths come from the image method with finite, opaque faces, so no sweeps are needed. They share no code with the
analysis. Points are complex numbers, and the array's middle is 0.
"""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from analysis.array.geometry.walls import layout_of
from analysis.array.path import Path
from analysis.array.search.aperture import Aperture
from analysis.array.search.waves import Wave

C = 299_792_458.0
SHAPES = ("box", "oblique", "lshape", "corridor")


@dataclass
class Scene:
    """Faces run from `start` to `stop` with the room on their left. `loss_db` is that of one bounce."""

    start: np.ndarray
    stop: np.ndarray
    loss_db: np.ndarray
    edges: np.ndarray
    source: complex

    def __post_init__(self):
        self.faces = list(zip(self.start.tolist(), (self.stop - self.start).tolist(), strict=True))

    def crossing(self, face, a, b):
        """The point at which the line from a to b goes through a face, or None."""
        start, side = self.faces[face]
        a, b = (a - start) / side, (b - start) / side
        if a.imag * b.imag > -1e-12:
            return None
        at = a.real + (b - a).real * a.imag / (a - b).imag
        return start + at * side if 0 < at < 1 else None

    def is_clear(self, a, b):
        return all(self.crossing(face, a, b) is None for face in range(len(self.faces)))

    def traced(self, source, bounces, target=0j):
        """Each image of a point that the target sees, with its faces."""
        chains = newest = [([complex(source)], [])]
        for _ in range(bounces):
            newest = [
                ([*images, start + side * local.conjugate()], [*faces, face])
                for images, faces in newest
                for face, (start, side) in enumerate(self.faces)
                if (local := (images[-1] - start) / side).imag > 1e-9
            ]
            chains = chains + newest
        return [(images[-1], faces) for images, faces in chains if self._is_seen(images, faces, complex(target))]

    def _is_seen(self, images, faces, target):
        points = [target]
        for image, face in zip(images[:0:-1], faces[::-1], strict=True):
            points.append(self.crossing(face, points[-1], image))
            if points[-1] is None:
                return False
        return all(self.is_clear(a, b) for a, b in zip(points, [*points[1:], images[0]], strict=True))

    def has_face(self, wall, within_m=0.2, within_deg=5.0):
        normal = -1j * (self.stop - self.start) / abs(self.stop - self.start)
        askew_deg = np.degrees(abs(np.angle(normal / np.exp(1j * np.radians(wall.azimuth_deg)))))
        return (askew_deg < within_deg) & (abs((self.start / normal).real - wall.distance_m) < within_m)


def outline(shape, rng):
    x, y = (rng.uniform(12, 30), rng.uniform(1.8, 3)) if shape == "corridor" else rng.uniform(4, 11, 2)
    corners = [0, x, x + 1j * y, 1j * y]
    if shape == "oblique":
        corners[2] += rng.choice([-1, 1]) * rng.uniform(0.6, 2) + 1j * rng.choice([0, 1]) * rng.uniform(0.6, 2)
    if shape == "lshape":
        inner = complex(*rng.uniform(0.4, 0.65, 2) * (x, y))
        corners[2:3] = [x + 1j * inner.imag, inner, inner.real + 1j * y]
    return np.array(corners, complex)


def random_scene(shape, rng, line_of_sight=True):
    """Up to four cabinets and pillars, most of them against a wall, and half of them of metal."""
    corners = outline(shape, rng)
    rings, losses_db = [corners], [rng.uniform(5, 13, len(corners))]
    for _ in range(rng.integers(0 if line_of_sight else 2, 5)):
        k = rng.integers(len(corners))
        side = np.roll(corners, -1)[k] - corners[k]
        unit, width, depth = side / abs(side), rng.uniform(0.3, 1.6), rng.uniform(0.3, 0.6)
        foot = corners[k] + unit * (rng.uniform() * (abs(side) - width) + 0.02j)
        if rng.uniform() < 0.3 and shape != "corridor":
            foot, unit = (
                foot + 1j * unit * rng.uniform(0.5, 2),
                unit * np.exp(1j * rng.choice([0, rng.uniform(0, 1.5)])),
            )
        rings.append(foot + unit * np.array([0, 1j * depth, width + 1j * depth, width]))
        losses_db.append(np.full(4, rng.choice([0.3, rng.uniform(7, 14)])))
    start, stop = np.concatenate(rings), np.concatenate([np.roll(ring, -1) for ring in rings])

    def free_point():
        while True:
            point = complex(*rng.uniform(0, 1, 2) * (corners.real.max(), corners.imag.max()))
            nearest = start + (stop - start) * np.clip(((point - start) / (stop - start)).real, 0, 1)
            if abs(nearest - point).min() > 0.5 and np.angle((stop - point) / (start - point)).sum() > 3:
                return point

    points = np.concatenate([*rings[1:], [free_point() for _ in range(rng.integers(2, 8))], corners[3:-2]])
    for _ in range(30):
        middle, source, turn = free_point(), free_point(), np.exp(2j * np.pi * rng.uniform())
        first, last, edges, source = ((part - middle) * turn for part in (start, stop, points, source))
        scene = Scene(first, last, np.concatenate(losses_db), edges, source)
        if 1.5 < abs(source) < 12 and scene.is_clear(0, source) == line_of_sight:
            return scene
    return random_scene(shape, rng, line_of_sight)


def true_paths(scene, rng):
    """Rows of (heading, length along the floor, height, radius along the floor or None, loss, its kind and faces)."""
    height_m, rows = rng.uniform(0, 0.5), []
    overhead = [(2 * rng.uniform(1, 1.5) + height_m, rng.uniform(6, 20)), (2 * rng.uniform(1.2, 2), rng.uniform(6, 20))]
    behind_m = np.where(rng.uniform(size=len(scene.start)) < 0.3, rng.uniform(0.08, 0.9, len(scene.start)), 0.0)
    for image, faces in scene.traced(scene.source, 3):
        loss_db = sum(scene.loss_db[face] * rng.uniform(0.6, 1.1) for face in faces)  # it depends on the angle
        rows.append((np.angle(image), abs(image), height_m, None, loss_db, ("mirrored", *faces)))
        rows += [(np.angle(image), abs(image), z_m, None, loss_db + db, ("overhead", *faces)) for z_m, db in overhead]
        for face in (face for face in faces if behind_m[face] and scene.loss_db[face] > 1):
            rows.append(
                (
                    np.angle(image),
                    abs(image) + behind_m[face],
                    height_m,
                    None,
                    loss_db + rng.uniform(1, 12),
                    ("layered", *faces),
                )
            )
    for edge in scene.edges:
        area_m2 = 10 ** rng.uniform(-2, 0)
        for feed, before in scene.traced(scene.source, 1, edge):
            for image, after in scene.traced(edge, 0 if before else 1):
                d1, d2 = abs(feed - edge), abs(image)
                loss_db = max(10 * np.log10(4 * np.pi * (d1 * d2 / (d1 + d2)) ** 2 / area_m2), 6)
                rows.append(
                    (
                        np.angle(image),
                        d1 + d2,
                        height_m,
                        d2,
                        loss_db + scene.loss_db[before + after].sum(),
                        ("scattered", *before, *after),
                    )
                )
    return rows


def found_paths(scene, rng, offset_m=0.0):
    """The paths with their errors, the array, and how each path came about.

    One path in twenty is missed, and one in seven has errors three times as large as its intervals say.
    """
    radius_m, depth_db, tail_db = rng.uniform(0.15, 0.45), rng.uniform(25, 40), rng.uniform(-42, -28)
    rows = true_paths(scene, rng)
    power_db = np.array([-loss_db - 20 * np.log10(np.hypot(along_m, z_m)) for _, along_m, z_m, _, loss_db, _ in rows])
    power_db -= power_db.max(initial=-np.inf)
    paths = []
    for (azimuth, along_m, z_m, radius, _, via), db in zip(rows, power_db, strict=True):
        if db < max(-depth_db, tail_db + 3) or (db < 0 and rng.uniform() < 0.05):
            continue
        length_m = np.hypot(along_m, z_m)
        turn = np.hypot(10 ** ((tail_db - db) / 20) / 2, 0.01) / (105 * radius_m / 2)  # at 5 GHz
        deviation = turn * np.array([1, 1, 4 / radius_m])
        error = rng.normal(0, deviation) * (3 if db < 0 and rng.uniform() < 0.15 else 1)
        direction = np.array([np.cos(azimuth), np.sin(azimuth)]) * along_m / length_m + error[:2]
        wave = Wave(
            (length_m + offset_m + rng.normal(0, 0.005)) / C,
            10 ** (db / 20),
            tuple(direction),
            max(1 / (radius or length_m) + error[2], 0.0),
        )
        paths.append(
            (Path(wave.delay_s * 1e9, None, None, None, db, {}, wave, 1, None, np.diag(2 * deviation) ** 2), via)
        )
    offsets_m = radius_m * np.array([(1, 0), (0, 1), (-1, 0), (0, -1)], float)
    paths.sort(key=lambda pair: pair[0].delay_ns)
    return [path for path, _ in paths], Aperture(np.zeros(2), offsets_m, np.eye(2), 0.06), [via for _, via in paths]


def tally(seeds, line_of_sight=True):
    """How the analysis does in one random room for each seed. A wall counts if its first echo is within 25 dB."""
    count = Counter()
    for seed in seeds:
        rng = np.random.default_rng(seed)
        scene = random_scene(SHAPES[seed % len(SHAPES)], rng, line_of_sight)
        paths, array, origins = found_paths(scene, rng)
        found = layout_of(paths, array)
        loud = (via for via, path in zip(origins, paths, strict=True) if path.power_db > -25)
        wanted = [faces[0] for kind, *faces in loud if kind == "mirrored" and len(faces) == 1]
        matches = np.array([scene.has_face(wall) for wall in found.walls], bool).reshape(-1, len(scene.faces))
        count.update(
            {
                "walls": len(wanted),
                "walls found": int(matches.any(axis=0)[wanted].sum()),
                "false walls": int((~matches.any(axis=1)).sum()),
                "rooms with a false wall": not matches.any(axis=1).all(),
                "sources not placed": found.plan is None,
                "sources misplaced": bool(found.plan and abs(complex(*found.plan.source_m) - scene.source) > 0.15),
            }
        )
    return count
