"""A fitted room's path gain, diffuse share and K-factor, with their intervals."""

import math

import numpy as np

from analysis.core.sweeps import Real
from analysis.models.room.scene import Room, StoredPath
from analysis.models.room.tail import Tail
from analysis.statistics.intervals import Interval, interval

DB_PER_NEPER = 10 / math.log(10)
GREATEST_HALF = 50.0  # in nepers: it says as much as any greater one, and cannot overflow


def levels_of(room: Room, gain: float, half_tail: float, looks: float) -> tuple[dict[str, float], dict[str, Interval]]:
    """The fitted room says how the paths and the tail share the `gain` that was measured in `looks` independent sweeps.

    Their own sum is too high where the echoes' spectra differ from the pulse's, because each path is matched under a
    window that favours the middle of the band. A "half" is half the 95 % interval of a power's logarithm. Those of the
    paths and the tail count as independent, so a sum of powers P has sqrt(sum((P half)^2)) / sum(P).
    """
    share = room.diffuse_gain / (room.paths_gain + room.diffuse_gain)
    gain_db, k_factor_db = 10 * math.log10(gain), room.k_factor_db
    powers = np.append(room.path_gains, room.diffuse_gain)
    halves = np.array([*map(_half, room.scene.paths), half_tail])
    odds = math.exp(min(math.hypot(half_tail, _half_of_sum(powers[:-1], halves[:-1])), GREATEST_HALF))
    half_gain = _half_of_gain(room, room.tail, half_tail, looks) / gain if room.tail else _half_of_sum(powers, halves)
    intervals = {
        "diffuse_share": interval(*(share * by / (share * by + 1 - share) for by in (1 / odds, odds))),
        "k_factor_db": _k_factor_interval(room, powers, halves),
        "path_gain_db": _about(gain_db, half_gain),
    }
    return {"diffuse_share": share, "k_factor_db": k_factor_db, "path_gain_db": gain_db}, intervals


def _half_of_gain(room: Room, tail: Tail, half_tail: float, looks: float) -> float:
    """In power. A measured gain varies with the tail's energy, and as each path adds to the tail at its delay.

    A path of power P over a tail of power p in its delay cell adds the variance 2 P p / looks.
    """
    cell_ns = 1e9 / (room.band_hz[1] - room.band_hz[0])
    delay_ns = np.array([wave.delay_s - room.first_arrival_s for wave in room.waves]) * 1e9
    in_cell = tail.power(delay_ns, np.zeros(1), cell_ns)[0] * room.diffuse_gain * cell_ns / room.tail_energy_ns
    return math.hypot(room.diffuse_gain * half_tail, 1.96 * math.sqrt(2 * room.path_gains @ in_cell / looks))


def _k_factor_interval(room: Room, powers: Real, halves: Real) -> Interval:
    """The last power is the tail's."""
    if room.path_gains.max(initial=0.0) < room.tail_peak:
        return None, _about(room.k_factor_db, halves[-1])[1]
    strongest = int(powers[:-1].argmax())
    rest = np.arange(len(powers)) != strongest
    if not powers[rest].any():
        return None, None
    return _about(room.k_factor_db, math.hypot(halves[strongest], _half_of_sum(powers[rest], halves[rest])))


def _half(path: StoredPath) -> float:
    """From the interval's upper end, as the lower end of a weak path's may be open."""
    _, high_db = path.intervals["power_db"] or (None, None)
    return 0.0 if high_db is None else (high_db - path.power_db) / DB_PER_NEPER


def _half_of_sum(powers: Real, halves: Real) -> float:
    return float(np.linalg.norm(powers * halves) / max(powers.sum(), 1e-300))


def _about(value_db: float, half: float) -> Interval:
    return interval(value_db - DB_PER_NEPER * half, value_db + DB_PER_NEPER * half)
