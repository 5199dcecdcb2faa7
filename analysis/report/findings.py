"""What a report knows of its sweeps, before anything is drawn."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from analysis.array.results import Paths
from analysis.channel.metrics import Metrics
from analysis.core.sweeps import Complex, Real, Sweeps
from analysis.drawing.axes import decibels
from analysis.models.gamma.fit import USE_ROOM_MODEL, GammaFit
from analysis.models.model_file import Model

SHOWN_FALL_DB = 45.0  # well beyond the usual thresholds
FEWEST_SHOWN_CELLS = 40  # so that a lone pulse has surroundings
LONGEST_SHOWN_SHARE = 0.8  # of the delay range; with the lead before the first arrival, still less than one turn


@dataclass(frozen=True, eq=False)
class Background:
    """What the sweeps alone do not tell. `drift` has the columns time in s, gain in dB, phase in degrees."""

    title: str = "Radio channel"
    notes: str = ""
    simulated: bool = False
    command: str = ""
    facts: dict[str, str] = field(default_factory=dict)
    campaign_text: str = ""
    events: list[tuple[str, str, str]] = field(default_factory=list)
    seams_hz: Real = field(default_factory=lambda: np.zeros(0))
    reference: tuple[Real, Complex] | None = None
    drift: Real = field(default_factory=lambda: np.zeros((0, 3)))


@dataclass(frozen=True, eq=False, repr=False)
class Findings:
    """The Gamma `fit`, the `paths` and the `room` model are None where the sweeps allow none; the texts say why."""

    sweeps: Sweeps
    background: Background
    figures: Metrics
    fit: GammaFit | None
    no_model: str = ""
    paths: Paths | None = None
    no_paths: str = ""
    room: Model | None = None
    no_room: str = ""

    @property
    def models(self) -> list[Model]:
        """Those that could be fitted. The one whose channels come closest to the measured mean profile is first."""
        fitted = [model for model in (self.room, self.fit.model if self.fit else None) if model]
        return sorted(fitted, key=lambda model: model.goodness_of_fit.get("profile_distance_db") or math.inf)

    @property
    def data_warnings(self) -> list[str]:
        """The doubts about the sweeps and their coordinates, which bear on every result."""
        checks = (self.figures, self.paths.table, self.paths.layout) if self.paths else (self.figures,)
        every = dict.fromkeys(warning for check in checks if check for warning in check.warnings)
        return _without(list(every), [self.figures.alignment_warning])

    @property
    def path_warnings(self) -> list[str]:
        return _without(self.paths.warnings if self.paths else (), [*self.figures.warnings, *self.data_warnings])

    def model_warnings(self, model: Model) -> list[str]:
        """The caveats of this model alone, without the advice to fit a model that is already on the page."""
        needless = [USE_ROOM_MODEL] if self.room else []
        return _without(model.warnings, [*self.figures.warnings, *self.data_warnings, *self.path_warnings, *needless])

    @property
    def window(self) -> str:
        return str(self.figures.settings["window"])

    @property
    def plane(self) -> tuple[str, Real]:
        """The names of the two axes that the grid spans, and each position (N, 2) along them. NaN where unknown."""
        place_m = self.sweeps.coordinates_m
        moves = np.ptp(place_m, axis=0) > 0
        if "z_m" not in self.sweeps.varying or moves.all():
            return "xy", place_m
        across = int(moves[1])
        return "xy"[across] + "z", np.column_stack([np.nan_to_num(place_m[:, across]), self.sweeps.coords["z_m"]])

    @property
    def one_sweep(self) -> str:
        """The title of the section on the example."""
        return "The strongest pointing" if self.figures.scan else "One position"

    @cached_property
    def example(self) -> int:
        """The first position that has a path, or the strongest pointing of a scan."""
        if self.figures.scan:
            return int(np.nanargmax(self.figures.positions["path_gain_db"]))
        return int(np.isfinite(self.figures.positions["first_arrival_ns"]).argmax())

    @property
    def example_s21(self) -> Complex:
        return np.asarray(self.sweeps.s21[self.example : self.example + 1][0])

    @property
    def example_first_s(self) -> float:
        return float(self.figures.positions["first_arrival_ns"][self.example]) * 1e-9

    @cached_property
    def span_s(self) -> tuple[float, float]:
        """From a little before the first arrivals until the mean profile is far down, or in the noise."""
        profile_db = decibels(self.figures.profile)
        loud = profile_db > max(profile_db.max() - SHOWN_FALL_DB, self.figures.noise_limit_db)
        last_s = self.figures.delay_s[np.flatnonzero(loud).max(initial=0)]
        first_s = float(np.nanmin(self.figures.positions["first_arrival_ns"])) * 1e-9
        shortest_s = FEWEST_SHOWN_CELLS / float(np.ptp(self.sweeps.frequency_hz))
        length_s = min(max(last_s - first_s, shortest_s), LONGEST_SHOWN_SHARE / self.sweeps.step_hz)
        return first_s - length_s / 8, first_s + length_s


def _without(warnings: Sequence[str], said_elsewhere: Sequence[str]) -> list[str]:
    return [warning for warning in warnings if warning not in said_elsewhere]
