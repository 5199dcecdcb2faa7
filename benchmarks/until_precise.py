"""Where --until-precise 3% stops in 20 rooms of each kind, and how far it is from the full grid."""

from common import finish, scratch, verdict

# isort: split
import multiprocessing

import numpy as np

import acquire


def trial(name, seed):
    with scratch() as folder:
        early = acquire.run(name, folder / "r.db", simulate=True, seed=seed, until_precise=0.03)
        count, hours, few = (
            len(early.positions),
            (early.events[-1].time - early.events[0].time) / 3600,
            acquire.fit(early),
        )
        full = acquire.fit(acquire.run(name, folder / "r.db", simulate=True, resume=True)).parameters
    decay, a0 = (abs(few.parameters[key] / full[key] - 1) for key in ("decay_ns", "a0"))
    return count, hours, decay, abs(few.parameters["b0_db"] - full["b0_db"]), a0


if __name__ == "__main__":
    results = []
    with multiprocessing.Pool() as pool:
        for name in ("room-iii", "room-iv", "brick-wall", "office"):
            count, hours, decay, b0_db, a0 = np.array(pool.starmap(trial, [(name, seed) for seed in range(20)])).T
            good = ((decay <= 0.03) & (b0_db <= 1) & (a0 <= 0.1)).sum()
            text = (
                f"{name}: {count.min():.0f} to {count.max():.0f} positions (median {np.median(count):.0f}), at most "
                f"{hours.max():.1f} h; {good} of 20 agree; worst: decay {decay.max():.1%}, b0 {b0_db.max():.2f} dB, "
                f"a0 {a0.max():.1%}"
            )
            if name == "office":  # its echoes make the Gamma fit rough, so it has no target
                print(f"       {text}")
            else:
                results.append(verdict(text, count.max() <= 131 and good >= 18))
    finish(*results)
