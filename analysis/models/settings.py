"""The choices of a fit, and the delays that follow from them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Literal

import numpy as np

from analysis.channel.estimate import pdp_of
from analysis.core.errors import AnalysisError, require_types
from analysis.core.sweeps import Sweeps
from analysis.diagnostics.catalogue import models as entries
from analysis.models.aligned.fit_range import choose_range
from analysis.models.aligned.power import LATEST_FRACTION, AlignedPower, align, require_enough
from analysis.pdp.arrivals import DEFAULT_THRESHOLD_DB
from analysis.scan.pointings import refuse_scan

THESIS_RANGE_S = (1e-9, 50e-9)
SPAN_CELLS = 50  # a narrow band needs more than 50 ns to resolve a tail
DOUBLINGS = 3  # up to 400 ns, which times the decay of a large hall
WANTED_FALL_DB = 12.0  # over less, a real room's ripple of a few decibels tilts the line


@dataclass(frozen=True)
class FitSettings:
    """The choices of a fit. Each kind of model uses those that apply to it.

    Parameters
    ----------
    method : "default" or "thesis"
        For the Gamma model. "thesis" is the published procedure (Moorfeld 2002, sections 5.2 to 5.4): 1 to 50 ns
        with every echo and the noise in them, and a two-sample test.
    window : str
        Over the band: hann, hamming, blackman, kaiser or none.
    smoothing_s : float
        For the Gamma model: the length of the sliding mean over the squared response. 0 turns it off.
    range_s : (start, stop), optional
        The delays to fit, in seconds after the first arrival. By default the data choose them.
    threshold_db : float
        A first arrival is no further than this under its sweep's peak.
    seed : int
        Of the random sample in the thesis' test.
    room_size_m : (x, y, height), optional
        For the box model.
    antennas_at_m : two of (x, y, z), optional
        For the box model: the grid's middle and the other antenna, counted from a corner of the floor.

    Examples
    --------
    >>> FitSettings(window="blackman", range_s=(5e-9, 40e-9)).chosen()
    ['window', 'range_s']
    """

    method: Literal["default", "thesis"] = "default"
    window: str = "hann"
    smoothing_s: float = 0.5e-9
    range_s: tuple[float, float] | None = None
    threshold_db: float = DEFAULT_THRESHOLD_DB
    seed: int = 0
    room_size_m: Sequence[float] | None = None
    antennas_at_m: Sequence[Sequence[float]] | None = None

    def __post_init__(self) -> None:
        require_types(self, "window", "smoothing_s", "range_s", "threshold_db", "seed", "room_size_m", "antennas_at_m")
        if self.range_s is not None and len(self.range_s) not in (0, 2):
            raise AnalysisError("FitSettings takes two numbers as range_s: the first and the last delay, in seconds")
        if self.method not in ("default", "thesis"):
            raise AnalysisError(f"the method is default or thesis, not {self.method!r}")
        if not 0 < self.threshold_db <= 200:
            raise AnalysisError(f"the threshold must be between 0 and 200 dB under the peak, not {self.threshold_db:g}")
        if self.range_s and not 0 <= self.range_s[0] < self.range_s[1]:
            raise AnalysisError("the range must run from a delay of zero or more to a later one")

    def chosen(self) -> list[str]:
        """The names of the settings that differ from their defaults."""
        return [field.name for field in fields(self) if not _same(getattr(self, field.name), field.default)]

    def align(self, sweeps: Sweeps) -> AlignedPower:
        """The first 50 ns; by default more, if the tail is too slow or too late to be timed in them."""
        refuse_scan(sweeps, "this fit")
        sweeps = without_repeats(sweeps)
        require_enough(len(sweeps))
        up_to = partial(align, pdp_of(sweeps, self.window, self.threshold_db), self.smoothing_s)
        if self.range_s and self.range_s[1] > (longest_s := LATEST_FRACTION / sweeps.step_hz) * (1 + 1e-9):
            raise AnalysisError(f"at this frequency step the range must end by {longest_s * 1e9:.4g} ns")
        if self.range_s or self.method == "thesis":
            return up_to(span_s=(self.range_s or THESIS_RANGE_S)[1])
        span_s = max(THESIS_RANGE_S[1], SPAN_CELLS / max(float(np.ptp(sweeps.frequency_hz)), 1.0))
        for _ in range(DOUBLINGS):
            aligned = up_to(span_s=span_s)
            if span_s >= LATEST_FRACTION * aligned.record_s or _holds_enough_tail(aligned):
                return aligned
            span_s *= 2
        return up_to(span_s=span_s)


def without_repeats(sweeps: Sweeps) -> Sweeps:
    """Of a time series, the first sweep of each link. Later ones are no new places, and their mean is no channel."""
    if not sweeps.repeats:
        return sweeps
    first = sweeps.take(np.sort([rows[0] for rows in sweeps.repeats]))
    return replace(first, warnings=(*first.warnings, entries.REPEATS_LEFT_OUT(kept=len(first), total=len(sweeps))))


def _same(value: object, default: object) -> bool:
    """A quantity read from text may differ from its literal in the last digit."""
    if default is None:
        return value is None
    return math.isclose(value, default) if isinstance(value, float) and isinstance(default, float) else value == default


def _holds_enough_tail(aligned: AlignedPower) -> bool:
    """True if the tail falls far enough within these delays, or sinks into the noise before their end."""
    try:
        tail = choose_range(aligned)
    except AnalysisError:  # it may begin later
        return False
    fall_db = -tail.slope_db_per_ns * np.ptp(aligned.delay_s[tail.decaying]) * 1e9
    return bool(fall_db >= WANTED_FALL_DB or not tail.decaying[-len(tail.decaying) // 10 :].any())
