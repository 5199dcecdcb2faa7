"""Trace random rooms with sionna-rt, for other benchmarks. It needs `pip install sionna-rt==2.2.0`, and LLVM.

    python benchmarks/traced_rooms.py FOLDER FIRST_SEED COUNT [both-ends]

LLVM 19 works, and 14 and 15 crash the tracer. DRJIT_LIBLLVM_PATH names the library to use.

Each room gives the three files that the shared ray-traced rooms have: a 14 x 14 grid of 3 cm at 2-8 GHz, places 1 m
outside it, and the scene with its rays. The rays are traced at 5 GHz. Over the band, each reflection then follows its
slab's coefficient (ITU-R P.2040), and diffraction falls as 1 / sqrt(f). Diffuse power and noise are added.

The far places also get an `ideal` draw: that of a model which knows every mirrored ray at the grid's middle exactly.

`both-ends` rooms are the same rooms with 4 x 4 places of 3 cm at each end, each pair traced by itself in both
polarisations. `NAME-other.npz` has another array at the same two spots: four places in a line, 5 cm apart, vertical.

Points of the floor plan are complex numbers.
"""

import json
import sys
import tempfile
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import drjit
import numpy as np
import sionna.rt as rt
from sionna.rt.radio_materials.itu import itu_material

drjit.set_thread_count(1)  # threads race for the tracer's hash table, and each run would lose other rays

C = 299_792_458.0
FREQUENCY_HZ, TRACED_HZ = np.linspace(2e9, 8e9, 1501), 5e9
MIDDLE = 0.195 + 0.195j
GRID = np.array([complex(x, y) for y in range(14) for x in range(14)]) * 0.03
AWAY = MIDDLE + 1.195 * np.exp(1j * (np.arange(12) * np.pi / 6 + 0.1))
PLACES = np.r_[GRID, AWAY, MIDDLE]
# At both ends, about each one's middle: the 4 x 4 array, the other array, and the middle itself.
SQUARE = np.array([complex(x - 1.5, y - 1.5) for y in range(4) for x in range(4)]) * 0.03
ELEMENTS = np.r_[SQUARE, (np.arange(4) - 1.5) * 0.05 * np.exp(0.6j), 0]
CONCRETE, PLASTERBOARD, METAL, WOOD = ("concrete", 0.2), ("plasterboard", 0.025), ("metal", 0.002), ("wood", 0.03)
WALLS = (CONCRETE, CONCRETE, ("brick", 0.24), PLASTERBOARD, ("glass", 0.006), ("wood", 0.04))
SHAPES = ("box", "oblique", "lshape", "box", "chamfered")
REFLECTED, TRANSMITTED, DIFFRACTED = 1, 4, 8
DEPTH = 4  # interactions
COSINES = np.linspace(0.002, 1, 500)


@dataclass
class Body:
    """A wall, the floor, the ceiling or a piece of furniture. `faces` is (N, 4, 3)."""

    name: str
    material: tuple[str, float]
    faces: np.ndarray


def is_inside(point, ring):
    return abs(np.angle((np.roll(ring, -1) - point) / (ring - point)).sum()) > 3


def distance_m(points, ring):
    """The least between any of the points and the ring's sides."""
    side, points = np.roll(ring, -1) - ring, np.reshape(points, (-1, 1))
    return abs(ring + side * np.clip(((points - ring) / side).real, 0, 1) - points).min()


def outline(shape, rng):
    x, y = rng.uniform(4.5, 11, 2)
    corners = [0, x, x + 1j * y, 1j * y]
    if shape == "oblique":
        corners[2] += rng.choice([-1, 1]) * rng.uniform(0.6, 2) + 1j * rng.choice([0, 1]) * rng.uniform(0.6, 2)
    if shape == "lshape":
        inner = complex(*rng.uniform(0.4, 0.65, 2) * (x, y))
        corners[2:3] = [x + 1j * inner.imag, inner, inner.real + 1j * y]
    if shape == "chamfered":
        corners[2:3] = [x + 1j * y * rng.uniform(0.5, 0.75), x * rng.uniform(0.5, 0.75) + 1j * y]
    return np.array(corners, complex)


def footprint(corners, rng):
    """Of a cabinet or a pillar. Most stand against a wall."""
    k = rng.integers(len(corners))
    side = np.roll(corners, -1)[k] - corners[k]
    unit, width, depth = side / abs(side), rng.uniform(0.35, 1.5), rng.uniform(0.3, 0.6)
    foot = corners[k] + unit * (rng.uniform() * (abs(side) - width) + 0.03j)
    if rng.uniform() < 0.3:
        foot += 1j * unit * rng.uniform(0.5, 2)
        unit *= np.exp(1j * rng.choice([0, rng.uniform(0, 1.5)]))
    return foot + unit * np.array([0, width, width + 1j * depth, 1j * depth])


def floor_plan(shape, rng):
    """The rings of the room and of its furniture, and a source in sight. All of `PLACES` are free."""
    corners = outline(shape, rng)
    rings = [corners, *(footprint(corners, rng) for _ in range(rng.integers(1, 5)))]
    size = corners.real.max(), corners.imag.max()
    for _ in range(2000):
        middle, source = (complex(*rng.uniform(0, 1, 2) * size) for _ in range(2))
        if not (2.2 < abs(source - middle) < 9 and is_inside(middle, corners) and is_inside(source, corners)):
            continue
        sight = np.linspace(middle, source, 100)
        if all(
            distance_m(middle, r) > 1.35 and distance_m(source, r) > 0.5 and distance_m(sight, r) > 0.1 for r in rings
        ):
            turn = rng.choice([1, np.exp(2j * np.pi * rng.uniform())])
            return [(ring - middle) * turn + MIDDLE for ring in rings], (source - middle) * turn + MIDDLE
    return floor_plan(shape, rng)


def sides(ring, bottom_m, top_m):
    ends = np.c_[ring, np.roll(ring, -1), np.roll(ring, -1), ring]
    return np.stack([ends.real, ends.imag, np.broadcast_to([bottom_m, bottom_m, top_m, top_m], ends.shape)], axis=-1)


def lid(ring, height_m):
    return np.c_[ring.real, ring.imag, np.full(4, height_m)][None]


def bodies_of(rings, rng):
    floor_m = -rng.uniform(1.1, 1.6)
    ceiling_m = floor_m + rng.uniform(2.6, 3.6)
    walls = sides(rings[0], floor_m, ceiling_m)
    bodies = [Body(f"wall{k}", WALLS[rng.integers(len(WALLS))], face[None]) for k, face in enumerate(walls)]
    slab = MIDDLE + 15 * np.array([-1 - 1j, 1 - 1j, 1 + 1j, -1 + 1j])
    bodies.append(Body("floor", CONCRETE, lid(slab, floor_m)))
    bodies.append(Body("ceiling", (CONCRETE, PLASTERBOARD)[rng.integers(2)], lid(slab, ceiling_m)))
    for k, ring in enumerate(rings[1:]):
        top_m = rng.choice([floor_m + 0.75, floor_m + 1.9, floor_m + 1.9, ceiling_m - 0.01])
        faces = np.r_[sides(ring, floor_m, top_m), lid(ring, top_m)]
        bodies.append(Body(f"box{k}", (METAL, WOOD, CONCRETE)[rng.integers(3)], faces))
    return bodies


def scene_of(bodies, folder):
    """Faces share their corners, or the tracer finds no edges between them."""
    xml = ""
    for body in bodies:
        corners, index = np.unique(body.faces.reshape(-1, 3).round(6), axis=0, return_inverse=True)
        triangles = index.reshape(-1, 4)[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3) + 1
        mesh, (kind, thickness_m) = folder / f"{body.name}.obj", body.material
        mesh.write_text(
            "".join([*(f"v {x} {y} {z}\n" for x, y, z in corners), *(f"f {a} {b} {c}\n" for a, b, c in triangles)])
        )
        xml += (
            f'<bsdf type="itu-radio-material" id="of-{body.name}"><string name="type" value="{kind}"/>'
            f'<float name="thickness" value="{thickness_m}"/></bsdf>'
            f'<shape type="obj" id="{body.name}"><string name="filename" value="{mesh}"/>'
            f'<boolean name="face_normals" value="true"/><ref id="of-{body.name}" name="bsdf"/></shape>'
        )
    return rt.load_scene_from_string(f'<scene version="2.1.0">{xml}</scene>')


@cache
def colours(material, is_level):
    """A slab's reflection over that at `TRACED_HZ`, (COSINES, F). A vertical field is TE at walls, and TM at floors."""
    (kind, thickness_m), frequency_hz, cosine = material, np.append(FREQUENCY_HZ, TRACED_HZ), COSINES[:, None]
    real, siemens_per_m = np.array([[np.ravel(x)[0] for x in itu_material(kind, float(f))] for f in frequency_hz]).T
    permittivity = real - 1j * siemens_per_m / (2 * np.pi * frequency_hz * 8.8541878e-12)
    root, outside = np.sqrt(permittivity - 1 + cosine**2), cosine * (permittivity if is_level else 1)
    face, inside = (outside - root) / (outside + root), np.exp(-4j * np.pi * thickness_m * frequency_hz / C * root)
    slab = face * (1 - inside) / (1 - face**2 * inside)
    return (slab[:, :-1] / slab[:, -1:]).astype(np.complex64)


def delayed(delay_s):
    """exp(-2j pi f delay) over the band, as the product of a coarse and a fine ramp, which is several times faster."""
    coarse, fine = FREQUENCY_HZ[::40], FREQUENCY_HZ[:40] - FREQUENCY_HZ[0]
    turn = -2j * np.pi * delay_s
    return np.outer(np.exp(turn * coarse), np.exp(turn * fine)).ravel()[: len(FREQUENCY_HZ)]


def traced(bodies, source_m, pattern):
    """S21 at `PLACES`, the rays at the middle, and the S21 at `AWAY` that those rays alone would give."""
    with tempfile.TemporaryDirectory() as folder:
        scene = scene_of(bodies, Path(folder))
    scene.frequency = TRACED_HZ
    scene.tx_array = scene.rx_array = rt.PlanarArray(num_rows=1, num_cols=1, pattern=pattern, polarization="V")
    scene.add(rt.Transmitter("source", source_m))
    for number, place in enumerate(PLACES.tolist()):
        scene.add(rt.Receiver(f"place{number}", [place.real, place.imag, 0.0]))
    solver, limits = rt.PathSolver(), {"samples_per_src": 20_000, "max_num_paths_per_src": 4_000_000}
    rays = solver(scene, DEPTH, refraction=True, diffraction=True, edge_diffraction=False, seed=1, **limits)
    real, imaginary, delay_s, valid, azimuth, zenith = (
        part.numpy().reshape(len(PLACES), -1) for part in (*rays.a, rays.tau, rays.valid, rays.phi_r, rays.theta_r)
    )
    kinds, objects = (part.numpy().reshape(DEPTH, len(PLACES), -1) for part in (rays.interactions, rays.objects))
    vertices = rays.vertices.numpy().reshape(DEPTH, len(PLACES), -1, 3)
    body_of = {scene.objects[body.name].object_id: body for body in bodies}
    gain = (real + 1j * imaginary) * valid
    s21, listed = np.zeros((len(PLACES), len(FREQUENCY_HZ)), complex), []
    continued = np.zeros((len(AWAY), len(FREQUENCY_HZ)), complex)
    rows, strong = np.nonzero(abs(gain) > 1e-3 * abs(gain).max())
    ends_m = np.c_[PLACES.real, PLACES.imag, np.zeros(len(PLACES))][rows]
    corners_m = np.where(kinds[:, rows, strong, None], vertices[:, rows, strong], ends_m)
    legs = np.diff([np.broadcast_to(source_m, ends_m.shape), *corners_m, ends_m], axis=0)
    turns = np.diff(legs / np.linalg.norm(legs, axis=-1, keepdims=True).clip(1e-9), axis=0)
    angles = np.searchsorted((COSINES[1:] + COSINES[:-1]) / 2, np.linalg.norm(turns, axis=-1) / 2).T.tolist()
    are_level = (abs(turns[..., 2]) > np.hypot(turns[..., 0], turns[..., 1])).T.tolist()
    spreading = TRACED_HZ / FREQUENCY_HZ
    for row, ray, its_angles, its_levels in zip(rows, strong, angles, are_level, strict=True):
        steps = [(kind, body_of[n]) for kind, n in zip(kinds[:, row, ray], objects[:, row, ray], strict=True) if kind]
        spectrum = gain[row, ray] * spreading
        for (kind, body), angle, is_level in zip(steps, its_angles, its_levels, strict=False):
            if kind == REFLECTED:
                spectrum *= colours(body.material, is_level)[angle]
            elif kind == DIFFRACTED:
                spectrum *= np.sqrt(spreading)
        s21[row] += spectrum * delayed(float(delay_s[row, ray]))
        if row == len(PLACES) - 1:
            if all(kind != DIFFRACTED for kind, _ in steps):
                continued += spectrum * from_image(*(float(part[row, ray]) for part in (delay_s, azimuth, zenith)))
            letters = {REFLECTED: "R", TRANSMITTED: "T", DIFFRACTED: "D"}
            listed.append(
                {
                    "delay_ns": float(delay_s[row, ray]) * 1e9,
                    "azimuth_deg": float(np.degrees(azimuth[row, ray])),
                    "elevation_deg": 90 - float(np.degrees(zenith[row, ray])),
                    "power_db": float(10 * np.log10(np.mean(abs(spectrum) ** 2))),
                    "via": " ".join(f"{letters[kind]}:{body.name}" for kind, body in steps) or "direct",
                }
            )
    return s21, listed, continued


def from_image(delay_s, azimuth, zenith):
    """The S21 at `AWAY` of a mirrored ray that has the gain 1 at the middle, and that nothing hides."""
    range_m = C * delay_s
    image = MIDDLE + range_m * np.sin(zenith) * np.exp(1j * azimuth)
    length_m = np.hypot(abs(AWAY - image), range_m * np.cos(zenith))[:, None]
    return range_m / length_m * np.exp(-2j * np.pi * FREQUENCY_HZ * length_m / C)


def diffuse(first_s, rng, count=1200):
    """Plane waves from all around, which decay in 10 to 20 ns. The mean power is 1."""
    delay_s = first_s + 2e-9 + rng.exponential(rng.uniform(10e-9, 20e-9), count)
    direction = np.exp(2j * np.pi * rng.uniform(size=count)) * np.sqrt(1 - rng.uniform(0, 0.8, count) ** 2)
    turns = -2j * np.pi * (delay_s - np.outer(PLACES - MIDDLE, direction.conj()).real / C)
    waves = rng.normal(size=(count, 2)) @ [1, 1j] * np.exp(turns * FREQUENCY_HZ[0])
    step, s21 = np.exp(turns * (FREQUENCY_HZ[1] - FREQUENCY_HZ[0])), np.empty((len(PLACES), len(FREQUENCY_HZ)), complex)
    for column, frequency_hz in enumerate(FREQUENCY_HZ):
        s21[:, column] = waves.sum(axis=1) / frequency_hz
        waves *= step
    return s21 / np.sqrt(np.mean(abs(s21) ** 2))


def drawn_room(seed, rng):
    """Its name, its bodies and the source."""
    shape = SHAPES[seed % len(SHAPES)]
    rings, source = floor_plan(shape, rng)
    bodies, source_m = bodies_of(rings, rng), [source.real, source.imag, rng.choice([0, rng.uniform(-0.3, 0.6)])]
    return f"{seed}-{shape}", bodies, [float(metres) for metres in source_m]


def scene_as_dict(bodies, source_m, rays):
    upright = [(body, face) for body in bodies for face in body.faces if np.ptp(face[:, 2])]
    walls = [{"name": body.name, "material": body.material[0], "corners_m": face.tolist()} for body, face in upright]
    return {"source_m": source_m, "walls": walls, "paths": rays}


def write_room(folder, seed):
    rng = np.random.default_rng(seed)
    name, bodies, source_m = drawn_room(seed, rng)
    s21, rays, continued = traced(bodies, source_m, "hw_dipole" if seed % 3 else "iso")
    power = np.mean(abs(s21[: len(GRID)]) ** 2)
    first_s = min(ray["delay_ns"] for ray in rays) * 1e-9
    s21 += diffuse(first_s, rng) * (tail := np.sqrt(rng.uniform(0.01, 0.03) * power))
    s21 += rng.normal(size=(*s21.shape, 2)) @ [1, 1j] * np.sqrt(power / 2000)  # 30 dB under the signal
    s21, position_m = s21.astype(np.complex64), np.c_[PLACES.real, PLACES.imag]
    near, far = slice(len(GRID)), slice(len(GRID), -1)
    extras = {"gap_m": np.ones(len(AWAY)), "ideal": continued + tail * diffuse(first_s, rng)[far]}
    np.savez(folder / f"{name}.npz", frequency_hz=FREQUENCY_HZ, s21=s21[near], position_m=position_m[near])
    np.savez(folder / f"{name}-away.npz", frequency_hz=FREQUENCY_HZ, s21=s21[far], position_m=position_m[far], **extras)
    (folder / f"{name}.json").write_text(json.dumps(scene_as_dict(bodies, source_m, rays)))
    print(name, flush=True)


def traced_both_ends(bodies, source_m):
    """S21 (`ELEMENTS`, other `ELEMENTS`, pol, other pol, F) with V before H, and the rays between the middles.

    A ray's colour over the band is that of the polarisation with which it was sent.
    """
    with tempfile.TemporaryDirectory() as folder:
        scene = scene_of(bodies, Path(folder))
    scene.frequency, count, frequency_hz = TRACED_HZ, len(ELEMENTS), FREQUENCY_HZ[::2]
    scene.tx_array = scene.rx_array = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="VH")
    places_m = np.c_[ELEMENTS.real, ELEMENTS.imag, np.zeros(count)]
    places_m, others_m = places_m + np.array([MIDDLE.real, MIDDLE.imag, 0]), places_m + source_m
    for number in range(count):
        scene.add(rt.Transmitter(f"source{number}", others_m[number].tolist()))
        scene.add(rt.Receiver(f"place{number}", places_m[number].tolist()))
    solver, limits = rt.PathSolver(), {"samples_per_src": 20_000, "max_num_paths_per_src": 200_000}
    rays = solver(scene, DEPTH, refraction=True, diffraction=True, edge_diffraction=False, seed=1, **limits)
    valid, delay_s, azimuth, zenith, other_azimuth, other_zenith = (
        part.numpy().reshape(count, count, -1)
        for part in (rays.valid, rays.tau, rays.phi_r, rays.theta_r, rays.phi_t, rays.theta_t)
    )
    gain = (rays.a[0].numpy() + 1j * rays.a[1].numpy()).reshape(count, 2, count, 2, -1).transpose(0, 2, 4, 1, 3)
    size = abs(gain).max(axis=(3, 4)) * valid
    kinds, objects = (part.numpy().reshape(DEPTH, count, count, -1) for part in (rays.interactions, rays.objects))
    vertices = rays.vertices.numpy().reshape(DEPTH, count, count, -1, 3)
    body_of = {scene.objects[body.name].object_id: body for body in bodies}
    s21, listed = np.zeros((count, count, 2, 2, len(frequency_hz)), complex), []
    end_of = np.repeat([0, 1, 2], [16, 4, 1])
    for at in zip(*np.nonzero((size > 3e-3 * size.max()) & (end_of[:, None] == end_of)[..., None]), strict=True):
        steps = [(kind, body_of[n]) for kind, n in zip(kinds[:, *at], objects[:, *at], strict=True) if kind]
        legs = np.diff([others_m[at[1]], *vertices[: len(steps), *at], places_m[at[0]]], axis=0)
        turns = np.diff(legs / np.linalg.norm(legs, axis=1, keepdims=True).clip(1e-9), axis=0)
        colour = np.ones((2, 1)) * TRACED_HZ / frequency_hz
        for (kind, body), turn in zip(steps, turns, strict=True):
            if kind == REFLECTED:
                angle, is_level = abs(COSINES - np.linalg.norm(turn) / 2).argmin(), abs(turn[2]) > np.hypot(*turn[:2])
                colour = colour * [colours(body.material, bool(is_tm))[angle, ::2] for is_tm in (is_level, ~is_level)]
            elif kind == DIFFRACTED:
                colour = colour * np.sqrt(TRACED_HZ / frequency_hz)
        spectrum = gain[at][..., None] * colour
        s21[at[:2]] += spectrum * np.exp(-2j * np.pi * frequency_hz * float(delay_s[at]))
        if end_of[at[0]] == 2:
            letters, powers = {REFLECTED: "R", TRANSMITTED: "T", DIFFRACTED: "D"}, np.mean(abs(spectrum) ** 2, axis=-1)
            listed.append(
                {
                    "delay_ns": float(delay_s[at]) * 1e9,
                    "azimuth_deg": float(np.degrees(azimuth[at])),
                    "elevation_deg": 90 - float(np.degrees(zenith[at])),
                    "other_azimuth_deg": float(np.degrees(other_azimuth[at])),
                    "other_elevation_deg": 90 - float(np.degrees(other_zenith[at])),
                    "power_db": float(10 * np.log10(powers.mean())),
                    "powers": powers.tolist(),
                    "via": " ".join(f"{letters[kind]}:{body.name}" for kind, body in steps) or "direct",
                }
            )
    return s21, listed, places_m, others_m


def diffuse_at_both_ends(first_s, rng, count=1200):
    """As `diffuse`, for the axes of `traced_both_ends`. The cross-polar power is a quarter of the co-polar one."""
    delay_s = first_s + 2e-9 + rng.exponential(rng.uniform(10e-9, 20e-9), count)
    towards = np.exp(2j * np.pi * rng.uniform(size=(2, count))) * np.sqrt(1 - rng.uniform(0, 0.8, (2, count)) ** 2)
    lead_s = (ELEMENTS[:, None] * towards[:, None].conj()).real / C
    gain = rng.normal(size=(2, 2, 1, count, 2)) @ [1, 1j] * np.array([[1, 0.5], [0.5, 1]])[..., None, None]
    s21 = []
    for frequency_hz in FREQUENCY_HZ[::2]:
        first, second = np.exp(2j * np.pi * frequency_hz * lead_s)
        s21.append(gain * np.exp(-2j * np.pi * frequency_hz * delay_s) * first @ second.T / frequency_hz)
    return np.transpose(s21, (3, 4, 1, 2, 0)) / np.sqrt(np.mean(np.abs(s21) ** 2))


def write_both_ends(folder, seed):
    rng = np.random.default_rng(seed)
    name, bodies, source_m = drawn_room(seed, rng)
    s21, rays, places_m, others_m = traced_both_ends(bodies, source_m)
    power, first_s = np.mean(abs(s21[:16, :16]) ** 2), min(ray["delay_ns"] for ray in rays) * 1e-9
    s21 += diffuse_at_both_ends(first_s, rng) * np.sqrt(rng.uniform(0.01, 0.03) * power)
    s21 += rng.normal(size=(*s21.shape, 2)) @ [1, 1j] * np.sqrt(power / 2000)  # 30 dB under the signal
    for suffix, elements, pols in (("", range(16), [0, 1]), ("-other", range(16, 20), [0])):
        row, other, pol, other_pol = np.reshape(np.meshgrid(elements, elements, pols, pols, indexing="ij"), (4, -1))
        arrays = {"s21": s21[row, other, pol, other_pol].astype(np.complex64), "position_m": places_m[row, :2]}
        arrays |= {"other_x_m": others_m[other, 0], "other_y_m": others_m[other, 1]}
        arrays |= {"pol": np.array(["V", "H"])[pol], "other_pol": np.array(["V", "H"])[other_pol]}
        np.savez(folder / f"{name}{suffix}.npz", frequency_hz=FREQUENCY_HZ[::2], **arrays)
    (folder / f"{name}.json").write_text(json.dumps(scene_as_dict(bodies, source_m, rays)))
    print(name, flush=True)


if __name__ == "__main__":
    if len(sys.argv) < 4 or sys.argv[4:] not in ([], ["both-ends"]):
        sys.exit(__doc__)
    Path(sys.argv[1]).mkdir(parents=True, exist_ok=True)
    for offset in range(int(sys.argv[3])):
        (write_both_ends if sys.argv[4:] else write_room)(Path(sys.argv[1]), int(sys.argv[2]) + offset)
