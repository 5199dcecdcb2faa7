"""A fitted room's path gain, diffuse share and K-factor, with their intervals."""

import math

import numpy as np

from analysis.models.room.scene import Room, StoredPath
from analysis.statistics.intervals import Interval, interval
from analysis.sweeps import Real

DB_PER_NEPER = 10 / math.log(10)
GREATEST_DOUBT = 50.0  # in nepers: it says as much as any greater one, and cannot overflow


def levels_of(room: Room, tail_doubt: float) -> tuple[dict[str, float], dict[str, Interval]]:
    """A doubt is half the 95 % interval of a power's log. Those of the paths and the tail count as independent."""
    gain = room.paths_gain + room.diffuse_gain
    share, gain_db, k_factor_db = room.diffuse_gain / gain, 10 * math.log10(gain), room.k_factor_db
    powers = np.append(room.path_gains, room.diffuse_gain)
    doubts = np.array([*map(_doubt, room.scene.paths), tail_doubt])
    odds = math.exp(min(math.hypot(tail_doubt, _doubt_of_sum(powers[:-1], doubts[:-1])), GREATEST_DOUBT))
    intervals = {
        "diffuse_share": interval(*(share * by / (share * by + 1 - share) for by in (1 / odds, odds))),
        "k_factor_db": _k_factor_interval(room, powers, doubts),
        "path_gain_db": _about(gain_db, _doubt_of_sum(powers, doubts)),
    }
    return {"diffuse_share": share, "k_factor_db": k_factor_db, "path_gain_db": gain_db}, intervals


def _k_factor_interval(room: Room, powers: Real, doubts: Real) -> Interval:
    """The last power is the tail's."""
    if room.path_gains.max(initial=0.0) < room.tail_peak:
        return None, _about(room.k_factor_db, doubts[-1])[1]
    strongest = int(powers[:-1].argmax())
    rest = np.arange(len(powers)) != strongest
    if not powers[rest].any():
        return None, None
    return _about(room.k_factor_db, math.hypot(doubts[strongest], _doubt_of_sum(powers[rest], doubts[rest])))


def _doubt(path: StoredPath) -> float:
    """From the interval's upper end, as the lower end of a weak path's may be open."""
    _, high_db = path.intervals["power_db"] or (None, None)
    return 0.0 if high_db is None else (high_db - path.power_db) / DB_PER_NEPER


def _doubt_of_sum(powers: Real, doubts: Real) -> float:
    return float(np.linalg.norm(powers * doubts) / max(powers.sum(), 1e-300))


def _about(value_db: float, doubt: float) -> Interval:
    return interval(value_db - DB_PER_NEPER * doubt, value_db + DB_PER_NEPER * doubt)
