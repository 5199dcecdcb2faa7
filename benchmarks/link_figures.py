"""K and the decay from single sweeps of a known channel, and what the link metrics add to the time of `metrics`."""

from common import best_of, finish, verdict

# isort: split
import numpy as np

import analysis

FREQUENCY_HZ = np.linspace(2e9, 8e9, 1501)
SWEEPS, K_DB, DECAY_NS = 1000, 3.0, 20.0


def channels(rng, noise_db):
    """A direct path and a Gaussian tail through 1/f antennas, with white noise this far under the mean power."""
    excess_ns = np.arange(0.3, 10 * DECAY_NS, 0.11)
    rays = rng.standard_normal((SWEEPS, len(excess_ns), 2)).view(complex)[..., 0] * np.exp(-excess_ns / DECAY_NS / 2)
    rays /= np.linalg.norm(rays, axis=1, keepdims=True)
    gains, delays_s = np.c_[np.full(SWEEPS, 10 ** (K_DB / 20)), rays], (12 + np.append(0, excess_ns)) * 1e-9
    s21 = gains @ np.exp(-2j * np.pi * np.outer(delays_s, FREQUENCY_HZ)) * 4e9 / FREQUENCY_HZ
    deviation = np.sqrt(np.mean(np.abs(s21) ** 2) * 10 ** (-noise_db / 10) / 2)
    return analysis.Sweeps(FREQUENCY_HZ, s21 + deviation * rng.standard_normal((*s21.shape, 2)).view(complex)[..., 0])


if __name__ == "__main__":
    results = []
    for noise_db in (40, 20):
        sweeps = channels(np.random.default_rng(noise_db), noise_db)
        found = analysis.metrics(sweeps).positions
        k_db, decay = found["k_factor_db"] - K_DB, found["decay_ns"] / DECAY_NS - 1
        k_share, decay_share = np.mean(np.abs(k_db) < 1), np.mean(np.abs(decay) < 0.1)
        text = f"K {k_db.mean():+.2f} +- {k_db.std():.2f} dB, within 1 dB in {k_share:.1%}"
        results.append(verdict(f"noise at -{noise_db} dB: {text}", k_share > 0.9))
        text = f"decay {decay.mean():+.1%} +- {decay.std():.1%}, within 10 % in {decay_share:.1%}"
        results.append(verdict(f"noise at -{noise_db} dB: {text}", decay_share > 0.95))
    whole, short = best_of(lambda: analysis.metrics(sweeps), lambda: analysis.metrics(sweeps, link_figures=False))
    results.append(verdict(f"{whole:.2f} s with the link metrics, {short:.2f} s without", whole < 2 * short))
    finish(*results)
