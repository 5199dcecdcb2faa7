"""Where --until-precise 3% stops in 20 rooms of each kind, and how far it is from the full grid."""

from common import finish, scratch, verdict

# isort: split
import multiprocessing

import numpy as np

import acquire


def early_and_full(name, seed, kind):
    """The positions and hours of the early stop, and the parameters then and of the full grid."""
    with scratch() as folder:
        early = acquire.run(name, folder / "r.db", simulate=True, seed=seed, until_precise=0.03)
        count, hours = len(early.positions), (early.events[-1].time - early.events[0].time) / 3600
        few = acquire.fit(early, kind).parameters
        full = acquire.fit(acquire.run(name, folder / "r.db", simulate=True, resume=True), kind).parameters
    return count, hours, few, full


def trial(name, seed):
    count, hours, few, full = early_and_full(name, seed, "gamma")
    decay, a0 = (abs(few[key] / full[key] - 1) for key in ("decay_ns", "a0"))
    return count, hours, decay, abs(few["b0_db"] - full["b0_db"]), a0


def rough_trial(seed):
    """In the office the rule follows the room model."""
    count, hours, few, full = early_and_full("office", seed, "room")
    return count, hours, *(abs(few[key] / full[key] - 1) for key in ("decay_ns", "diffuse_share"))


def judged(name, count, hours, good, worst):
    text = (
        f"{name}: {count.min():.0f} to {count.max():.0f} positions (median {np.median(count):.0f}), at most "
        f"{hours.max():.1f} h; {good.sum()} of 20 agree; worst: {worst}"
    )
    return verdict(text, count.max() <= 131 and good.sum() >= 18)


if __name__ == "__main__":
    with multiprocessing.Pool() as pool:
        count, hours, decay, share = np.array(pool.map(rough_trial, range(20))).T
        worst = f"decay {decay.max():.1%}, diffuse share {share.max():.1%}"
        results = [judged("office", count, hours, (decay <= 0.03) & (share <= 0.1), worst)]
        for name in ("room-iii", "room-iv", "brick-wall"):
            count, hours, decay, b0_db, a0 = np.array(pool.starmap(trial, [(name, seed) for seed in range(20)])).T
            worst = f"decay {decay.max():.1%}, b0 {b0_db.max():.2f} dB, a0 {a0.max():.1%}"
            results.append(judged(name, count, hours, (decay <= 0.03) & (b0_db <= 1) & (a0 <= 0.1), worst))
    finish(*results)
