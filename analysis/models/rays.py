"""Random arrivals for the cluster models, as flat arrays."""

from collections.abc import Callable

import numpy as np

from analysis.core.sweeps import Index, Real


def arrivals(limit: Real, mean_gap: float, gaps: Callable[[tuple[int, int]], Real]) -> tuple[Index, Real]:
    """For each limit, an arrival at 0 and then `gaps` until the limit. Returns (owner, time)."""
    block = int(np.median(limit).clip(0) / mean_gap * 0.6) + 4
    running, reached = np.arange(len(limit)), np.zeros(len(limit))
    owners, times = [running], [reached]
    while len(running):
        time = reached[:, None] + np.cumsum(gaps((len(running), block)), axis=1)
        inside = time < limit[running, None]
        owners.append(np.repeat(running, inside.sum(axis=1)))
        times.append(time[inside])
        running, reached = running[inside[:, -1]], time[inside[:, -1], -1]
    return np.concatenate(owners), np.concatenate(times)


def counted(counts: Index) -> tuple[Index, Index]:
    """For each count, 0 .. count - 1. Returns (owner, number)."""
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]


def binned(channel: Index, sample: Index, amplitude: Real, count: int, samples: int) -> Real:
    return np.asarray(np.bincount(channel * samples + sample, amplitude, count * samples), float).reshape(count, -1)
