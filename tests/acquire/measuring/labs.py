"""Small campaigns of sites and scans, and a simulated lab whose operator can be scripted."""

from copy import deepcopy
from dataclasses import replace

import pytest

import acquire
from acquire.measuring.simulation import simulate
from tests.helpers import campaign

NARROW = {"band": {"start": "3 GHz", "stop": "4 GHz", "step": "4 MHz"}, "expected_decay": "7 ns"}
SITES = [
    {"name": "a", "distance": "2 m", "condition": "los", "simulation": {"room": "office"}},
    {
        "name": "b",
        "distance": "3 m",
        "condition": "NLOS",
        "simulation": {"room": "office"},
        "notes": "Behind the rack.",
    },
    {"name": "c", "distance": "4 m", "simulation": {"room": "office", "walls": 1}},
]
FURTHER = {"name": "d", "distance": "2.5 m", "condition": "los", "simulation": {"room": "office"}}


def sites(changes=None, listed=SITES, columns=3):
    return campaign(deepcopy(NARROW | {"sites": listed} | (changes or {})), base="building", columns=columns, rows=1)


def scan(changes=None, azimuth=("-90 deg", "90 deg", "60 deg")):
    small = {
        "band": {"start": "27 GHz", "stop": "28 GHz", "step": "8 MHz"},
        "simulation.room.decay": "2 ns",
        "simulation.noise": "-125 dBm",
        "beamwidth": "60 deg",
        "grid.azimuth": dict(zip(("start", "stop", "step"), azimuth, strict=True)),
    }
    return campaign(deepcopy(small | (changes or {})), base="horn-scan", columns=0)


class Operated:
    """`answers` maps a task to what is typed each time it is asked; a callable is called instead."""

    def __init__(self, spec, **answers):
        self.spec, self.simulation, self.asked = spec, simulate(spec), []
        self._answers = {task: iter(given) for task, given in answers.items()}
        self.lab = replace(self.simulation.lab, operator=self._operator)

    def _operator(self, task, message):
        assert not self.simulation.emulators["analyser"].rf_on, message
        self.asked.append((task, message))
        self.simulation.lab.operator(task, message)
        answer = next(self._answers.get(task, iter(())), None)
        return answer() if callable(answer) else answer

    @property
    def tasks(self):
        return [task for task, _ in self.asked]

    def run(self, path, **options):
        return acquire.run(self.spec, path, simulate=True, resume=True, lab=self.lab, **options)


def after(positions, action):
    """A listener that acts once so many positions are stored."""
    return lambda news: getattr(news, "done", None) == positions and action()


def interrupt():
    raise KeyboardInterrupt


def cut_short(spec, path, positions):
    with pytest.raises(KeyboardInterrupt):
        acquire.run(spec, path, simulate=True, listeners=[after(positions, interrupt)])
    return acquire.Recording(path)


def contents(recording):
    """Every position's coordinates and raw bytes, whatever its index."""
    return {
        repr((visit.position_m, sorted(visit.coords.items()))): [sweep.s21.tobytes() for sweep in sweeps]
        for visit, sweeps in zip(recording.positions, recording.read(recording.positions), strict=True)
    }
