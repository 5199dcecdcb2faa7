"""Faults of the sweeps, and limits of the rig. Each remedy gives the value that the channel was drawn with."""

import json

import numpy as np
import pytest

import acquire
from acquire import Processing
from analysis import Sweeps, metrics
from analysis.pdp.antennas import free_space
from tests.helpers import grid, noise, paths, sounder

SPREAD, GAIN, K, ARRIVAL, DECAY = "rms_delay_spread_ns", "path_gain_db", "k_factor_db", "first_arrival_ns", "decay_ns"
AXIS_HZ = np.linspace(3e9, 5e9, 401)
WITHIN = {SPREAD: {"rel": 0.12}, GAIN: {"abs": 0.5}, K: {"abs": 1}, ARRIVAL: {"abs": 0.2}, DECAY: {"rel": 0.15}}


def room(count=8, k_db=3, decay_ns=10, axis_hz=AXIS_HZ, floor=1e-5, first_ns=12, echo=0.0):
    """A direct path over an exponential tail, with a path gain of -60 dB; and an `echo` of that gain 6 ns later."""
    rng, k = np.random.default_rng(0), 10 ** (k_db / 10)
    excess_ns = np.linspace(1, 1 + 8 * decay_ns, 600)
    power = np.exp(-excess_ns / decay_ns)
    rays = np.c_[np.full(count, np.sqrt(k)), noise(rng, count, 600) * np.sqrt(power / power.sum())] / np.sqrt(1 + k)
    s21 = 1e-3 * paths(rays, first_ns + np.r_[0, excess_ns], axis_hz) + paths([echo], [first_ns + 6], axis_hz)
    return s21 + floor * noise(rng, count, len(axis_hz))


def said(result):
    return {found.code: found for found in result.warnings}


def measured(s21, axis_hz=AXIS_HZ, **processing):
    return metrics(acquire.load_sweeps(Sweeps(axis_hz, s21), Processing(**processing)))


def assert_mends(code, before, after, key, true):
    assert key in said(before)[code].affects
    assert code not in said(after)
    assert after.mean_profile[key] == pytest.approx(true, **WITHIN[key])


FINE_HZ = np.linspace(3e9, 5e9, 8001)


@pytest.mark.follows("noise-in-gain", "noise-in-k", "shallow-tail")
@pytest.mark.parametrize(
    ("code", "cause", "remedy", "key", "true"),
    [
        ("noise-in-gain", {"floor": 1e-3}, {"floor": 1e-4}, GAIN, -60),
        ("noise-in-gain", {"decay_ns": 600, "k_db": -3}, {"axis_hz": FINE_HZ}, GAIN, -60),
        ("noise-in-k", {"floor": 1e-3, "k_db": 15}, {"floor": 3e-5}, K, 15),
        ("noise-in-k", {"decay_ns": 600}, {"axis_hz": FINE_HZ}, K, 3),
        ("shallow-tail", {"floor": 2e-4, "k_db": 15, "echo": 2e-4}, {"floor": 1e-5}, DECAY, 10),
    ],
)
def test_more_power_or_a_finer_step(code, cause, remedy, key, true):
    before, after = (measured(room(**how), how.get("axis_hz", AXIS_HZ)) for how in (cause, cause | remedy))
    assert_mends(code, before, after, key, true)


def changed(columns, factor=1, noise_rms=0.0, **how):
    s21 = room(**how)
    s21[:, columns] = factor * s21[:, columns] + noise_rms * noise(np.random.default_rng(1), *s21[:, columns].shape)
    return s21


PASS_BAND = 1 / (1 + ((AXIS_HZ - 4e9) / 0.6e9) ** 8)
ECHO = 1e-3 * paths([[1, 0.15]], [12, 170], AXIS_HZ) + 1e-6 * noise(np.random.default_rng(0), 1, 401)
TWO_GROUPS = 1e-3 * paths(np.c_[[1, 0.6] * 4, [0.6, 1] * 4], [70, 170], AXIS_HZ)
LOW, MIDDLE = {"band_hz": (3e9, 4.7e9)}, {"band_hz": (3.6e9, 4.4e9)}


@pytest.mark.follows(
    "exact-zeros", "noisy-band-end", "pass-band", "negative-delay", "ambiguous-origin", "leakage", "spike"
)
@pytest.mark.parametrize(
    ("code", "s21", "remedy", "key", "true"),
    [
        ("exact-zeros", changed(slice(345, None), 0), LOW, DECAY, 10),
        ("noisy-band-end", changed(slice(375, None), noise_rms=4e-3), LOW, GAIN, -60),
        ("spike", changed(370, noise_rms=0.05), LOW, GAIN, -60),
        ("pass-band", room(k_db=10) * PASS_BAND, MIDDLE, K, 10),
        ("negative-delay", 1e-3 * paths([[1]], [8], AXIS_HZ).conj(), {"conjugate": True}, ARRIVAL, 8),
        ("negative-delay", room() + paths([6e-4], [-9], AXIS_HZ), {"delays_s": (0, 150e-9)}, ARRIVAL, 12),
        ("negative-delay", room(first_ns=190), {"delays_s": (150e-9, 330e-9)}, ARRIVAL, 190),
        ("ambiguous-origin", TWO_GROUPS, {"delays_s": (150e-9, 300e-9)}, ARRIVAL, 170),
        ("leakage", ECHO, {"delays_s": (0, 190e-9)}, SPREAD, 158 * 0.15 / (1 + 0.15**2)),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_band_a_gate_or_the_other_sign(code, s21, remedy, key, true):
    before = measured(s21)
    assert all(name in said(before)[code].remedy for name in remedy)
    assert_mends(code, before, measured(s21, **remedy), key, true)


def weak_first(*gains):
    """Twelve neighbours, with a first path 20 dB under the second. Some have another gain."""
    first = np.r_[np.full(6, 0.1), gains, np.full(6 - len(gains), 0.1)]
    return 1e-3 * paths(np.exp(1j * np.arange(12))[:, None] * np.c_[first, np.ones(12)], [20, 45], AXIS_HZ)


def with_row(s21, row, more, factor=1):
    s21[row] = factor * s21[row] + more
    return s21


def command(path, *flags):
    result = sounder("metrics", path, "--json", *flags)
    content = json.loads(result.out)
    return content, {found["code"]: found for found in content["diagnostics"]}


def saved(folder, s21, *flags, name="r", **arrays):
    np.savez(folder / f"{name}.npz", frequency_hz=AXIS_HZ, s21=s21, **arrays)
    result = sounder("import", folder / f"{name}.npz", "--out", folder / f"{name}.db", *flags)
    assert not result.status, result.err
    return folder / f"{name}.db"


FALSE_FIRST = with_row(weak_first(), 6, paths([3e-4], [8], AXIS_HZ))
HISS = noise(np.random.default_rng(1), 401)
SIX = ["--exclude", "6"]


@pytest.mark.slow
@pytest.mark.follows(
    "arrival-jumps",
    "other-first-path",
    "wide-sweep",
    "exact-zeros",
    "spike",
    "dead-sweeps",
    "noisy-sweeps",
    "odd-level",
)
@pytest.mark.parametrize(
    ("code", "s21", "flags", "key", "true"),
    [
        ("arrival-jumps", weak_first(0.03), ["--threshold", "33dB"], ARRIVAL, 20),
        ("arrival-jumps", FALSE_FIRST, ["--delays", "15ns:150ns"], ARRIVAL, 20),
        ("arrival-jumps", FALSE_FIRST, SIX, ARRIVAL, 20),
        ("other-first-path", weak_first(0.03), ["--threshold", "33dB"], ARRIVAL, 20),
        ("wide-sweep", with_row(room(12, -10, 5), 6, paths([6e-4], [90], AXIS_HZ)), SIX, SPREAD, 5),
        ("exact-zeros", with_row(room(12), 6, 0, np.arange(401) < 200), SIX, DECAY, 10),
        ("spike", with_row(room(12), 6, 0.05 * (np.arange(401) == 200)), SIX, GAIN, -60),
        ("dead-sweeps", with_row(room(12), 6, 1e-5 * HISS, 0), SIX, GAIN, -60),
        ("noisy-sweeps", with_row(room(12), 6, 3e-3 * HISS), SIX, GAIN, -60),
        ("odd-level", with_row(room(12), slice(6, None), 0, 0.1), ["--exclude", "6-11"], GAIN, -60),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_flag_mends_or_leaves_out_the_sweep_that_is_named(tmp_path, code, s21, flags, key, true):
    path = saved(tmp_path, s21, position_m=grid(4, 3))
    assert command(path)[1][code]["rows"][0] == 6
    content, found = command(path, *flags)
    assert code not in found
    judged = content["positions"] if key == ARRIVAL else [content["mean_profile"]]
    assert [each[key] for each in judged] == pytest.approx([true] * len(judged), **WITHIN[key])


def test_a_sweep_is_named_by_the_number_that_exclude_takes_also_once_others_are_left_out(tmp_path):
    path = saved(tmp_path, with_row(with_row(room(12), 2, 0, 0), 6, 3e-3 * HISS))
    for flags in ([], ["--exclude", "0"]):
        assert "sweep 6 " in command(path, *flags)[1]["noisy-sweeps"]["message"]
    assert "noisy-sweeps" not in command(path, "--exclude", "0,6")[1]


@pytest.mark.slow
@pytest.mark.follows("uncalibrated")
def test_the_reference_sweep_gives_the_level_and_the_delay(tmp_path):
    chain = paths([3000], [25], AXIS_HZ)
    np.savez(tmp_path / "thru.npz", frequency_hz=AXIS_HZ, s21=chain / 1e4)
    assert "uncalibrated" in command(saved(tmp_path, room() * chain))[1]
    flags = ("--reference", tmp_path / "thru.npz", "--attenuation", "80dB")
    content, found = command(saved(tmp_path, room() * chain, *flags, name="again"))
    assert "uncalibrated" not in found
    assert [content["mean_profile"][key] for key in (GAIN, ARRIVAL)] == pytest.approx([-60, 12], abs=0.3)


@pytest.mark.slow
@pytest.mark.follows("negative-delay", "before-distance")
@pytest.mark.parametrize(
    ("code", "stated"), [("negative-delay", []), ("before-distance", ["--distance", "3.6m", "--cable-length", "3m"])]
)
def test_the_true_length_of_the_reference_cable_gives_the_arrival(tmp_path, code, stated):
    np.savez(tmp_path / "thru.npz", frequency_hz=AXIS_HZ, s21=paths([0.01], [5 / 0.7 / 0.29979], AXIS_HZ))
    flags = ["--reference", tmp_path / "thru.npz", "--attenuation", "40dB"]
    velocity = ["--velocity-factor", 0.7]
    assert code in command(saved(tmp_path, room(), *flags, *stated, *velocity * bool(stated)))[1]
    content, found = command(saved(tmp_path, room(), *flags, *stated[:2], *velocity, "--cable-length", "5m", name="b"))
    assert (code in found, content["mean_profile"][ARRIVAL]) == (False, pytest.approx(12, abs=0.1))


@pytest.mark.follows("pooled")
def test_one_set_up_or_each_by_itself_has_its_own_gain():
    sweeps = Sweeps(AXIS_HZ, np.vstack([room(), room() / 10]), coords={"door": ["open"] * 8 + ["shut"] * 8})
    assert "`select=door=VALUE`" in said(metrics(sweeps))["pooled"]
    assert_mends(
        "pooled", metrics(sweeps), metrics(acquire.load_sweeps(sweeps, Processing(select="door=shut"))), GAIN, -80
    )
    groups = metrics(sweeps, by="door").as_dict()["groups"]
    assert [groups[label][GAIN] for label in ("open", "shut")] == pytest.approx([-60, -80], abs=0.3)


@pytest.mark.follows("repeated-channel")
def test_a_positioner_that_moves_gives_independent_positions():
    moved = room(12, -10)
    stuck = moved[np.minimum(np.arange(12), 2)] + 1e-5 * noise(np.random.default_rng(1), 12, 401)
    before, after = (metrics(Sweeps(AXIS_HZ, s21, 10 * grid(4, 3))) for s21 in (stuck, moved))
    assert (said(before)["repeated-channel"].rows, "repeated-channel" in said(after)) == (tuple(range(3, 12)), False)
    assert after.correlation.as_dict()["effective_positions"] == pytest.approx(12, rel=0.2)


def chamber(folder, antennas, stated="2m"):
    return saved(folder, antennas * free_space(AXIS_HZ, 2.0), "--distance", stated, name="chamber")


@pytest.mark.slow
@pytest.mark.follows("pass-band", "antenna-notch", "chamber-distance")
@pytest.mark.parametrize(
    ("code", "antennas", "stated", "remedy", "key", "true"),
    [
        ("pass-band", np.sqrt(PASS_BAND), "2m", None, K, 10),
        ("antenna-notch", 1 - np.exp(-(((AXIS_HZ - 4.4e9) / 0.3e9) ** 4)), "2m", {"band_hz": (3e9, 4.1e9)}, GAIN, -60),
        ("chamber-distance", 1.0, "3.5m", {"antennas_distance_m": 2.0}, GAIN, -60),
        ("chamber-distance", 1.0, "3.5m", {"antennas_distance_m": 2.0}, ARRIVAL, 12),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_antennas_are_taken_out(tmp_path, code, antennas, stated, remedy, key, true):
    s21, path = room(k_db=10, floor=1e-6) * antennas, chamber(tmp_path, antennas, stated)
    before = measured(s21, antennas=path) if remedy else measured(s21)
    assert_mends(code, before, measured(s21, antennas=path, **remedy or {}), key, true)
