"""The metrics of one set of sweeps: all that `metrics` was given, or one group of them."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from analysis.channel.estimate import pdp_of
from analysis.core.rows import Index, Mask, Real
from analysis.core.sweeps import OTHER_ELEMENT, REGION, Sweeps
from analysis.core.vocabulary import ELEMENTS
from analysis.diagnostics import Diagnostic, ranked
from analysis.diagnostics.catalogue.profile import EMPTY_REGION
from analysis.diagnostics.catalogue.sweeps import POOLED
from analysis.pdp import ranging
from analysis.pdp.decay import FRONT_FRACTION, frequency_exponent
from analysis.pdp.estimating import part_of
from analysis.pdp.link_metrics import LinkMetrics
from analysis.pdp.precision import with_precision
from analysis.pdp.profile_metrics import JUST_UNDER, MetricValues, level_metrics, mean_metrics, profile_metrics
from analysis.pdp.transform import LIGHT_M_PER_S
from analysis.pdp.uncertainty import Uncertainty
from analysis.scan.omni import Omnidirectional
from analysis.scan.pointings import PLACE, is_scan, no_scan_warnings
from analysis.statistics.intervals import Interval
from analysis.statistics.spatial import Correlation, spatial_correlation

CORRELATION_SPAN_S, FEWEST_CELLS = 50e-9, 50  # the delays that the thesis fits, or more in a narrow band
KEPT_DELAYS, KEPT_SWEEPS = 800, 8192  # as many delays as the thesis has in that span; together they bound the memory


@dataclass(frozen=True)
class Options:
    """The arguments of `metrics`. `by` names columns of the sweeps' table."""

    threshold_db: float
    window: str
    antenna_m: ArrayLike | None
    link_figures: bool
    by: tuple[str, ...]


class Link:
    """All but `pdp` needs a sweep that has a path, and is computed when it is first asked for."""

    def __init__(self, sweeps: Sweeps, options: Options) -> None:
        self.sweeps, self.options = sweeps, options
        self.pdp = pdp_of(sweeps, options.window, options.threshold_db)
        axis, with_path = self.pdp.axis, np.flatnonzero(np.isfinite(self.pdp.first_s))
        span = min(math.ceil(max(CORRELATION_SPAN_S, FEWEST_CELLS * axis.cell_s) / axis.step_s), axis.samples // 2)
        self._kept_delays = np.arange(0, span, math.ceil(span / KEPT_DELAYS))
        self._kept_rows = with_path[:: math.ceil(len(with_path) / KEPT_SWEEPS) or 1]
        self.excess_delay_s = self._kept_delays * axis.step_s

    @cached_property
    def omni(self) -> Omnidirectional | None:
        return Omnidirectional(self.pdp) if is_scan(self.sweeps) else None

    @cached_property
    def mean_profile(self) -> MetricValues:
        return self._of_rows(np.ones(len(self.sweeps), bool))

    @cached_property
    def positions(self) -> dict[str, Real]:
        place = {"x_m": self.sweeps.coordinates_m[:, 0], "y_m": self.sweeps.coordinates_m[:, 1]}
        found = place | self._each_sweep[0] | (self._link.of_positions() if self._link else {})
        if self._truth:
            found |= {
                "distance_m": self._truth[0],
                "ranging_error_m": LIGHT_M_PER_S * self.pdp.first_s - self._truth[0],
            }
        return found

    @property
    def true_distance(self) -> str:
        """How the distance for the ranging error is known; empty if it is not."""
        return self._truth[1] if self._truth else ""

    @property
    def aligned_power(self) -> Real:
        return self._each_sweep[1]

    @cached_property
    def correlation(self) -> Correlation:
        """The first path does not fade, so it would make all positions look alike. Nor are repeats other positions."""
        pdp, rows = self.pdp, np.union1d([0], np.flatnonzero(~self.pdp.repeated[self._kept_rows]))
        first_path_s = min(max(pdp.axis.ringing_s, 2 * pdp.axis.cell_s), self.excess_delay_s[-1] / 2)
        if links := self.sweeps.repeats:
            link = _group_numbers(links, len(self.sweeps))
            rows = np.sort(np.unique(link[self._kept_rows], return_index=True)[1])
        power = self.aligned_power[rows][:, self.excess_delay_s >= first_path_s]
        kept = self._kept_rows[rows]
        kind = _group_numbers(self.sweeps.groups_by_any((*ELEMENTS, *OTHER_ELEMENT)), len(self.sweeps))
        return spatial_correlation(power, self.sweeps.plane_m[kept], 2 * pdp.aligned.floor, kind[kept])

    @cached_property
    def intervals(self) -> dict[str, Interval]:
        """Of the values of `mean_profile` that are known and meant to be quoted. A scan has none."""
        if self.omni:
            return {}
        found = {
            "path_gain_db": self._uncertainty.path_gain_db(),
            "rms_delay_spread_ns": self._uncertainty.spread_ns(),
        } | (self._link.intervals(self._uncertainty.looks) if self._link else {})
        if math.isfinite(given_hz := self.mean_profile["coherence_bandwidth_hz"]):
            found["coherence_bandwidth_hz"] = self._uncertainty.coherence_bandwidth_hz(given_hz)
        return {name: ends for name, ends in found.items() if math.isfinite(self.mean_profile[name])}

    @cached_property
    def _uncertainty(self) -> Uncertainty:
        return Uncertainty(self.pdp, max(self.correlation.effective_positions, 1.0))

    def regions(self) -> dict[str, MetricValues]:
        """On the time origin of all the sweeps."""
        regions = {}
        for name, rows in self.sweeps.groups(REGION) if self.sweeps.regions else ():
            found = dict.fromkeys(self.mean_profile, math.nan)
            if np.isfinite(self.pdp.first_s[rows]).any():
                found = self._of_rows(np.isin(np.arange(len(self.sweeps)), rows))
            regions[name] = {"positions": len(rows), **found}
        return regions

    def profile(self) -> tuple[Real, Real]:
        """The delays (M,) and the power (M,) of the mean profile."""
        if self.omni:
            return self.omni.profile()
        axis = self.pdp.axis
        lead = round(FRONT_FRACTION * axis.samples)  # enough to show the floor and the pulse's front
        delay_s = self.mean_profile["first_arrival_ns"] * 1e-9 + (np.arange(axis.samples) - lead) * axis.step_s
        return delay_s, np.roll(self.pdp.aligned.from_zero, lead)

    def warnings(self) -> tuple[Diagnostic, ...]:
        pdp, by = self.pdp, self.options.by
        empty = [EMPTY_REGION(name=name) for name, rows in self.sweeps.regions.items() if not rows.any()]
        if self.omni:
            others = (found for found in ranked(self.omni.warnings()) if found.code != POOLED.code)
            return ranked([*others, *pdp.pooling((*PLACE, *by)), *empty])
        found = [*pdp.warnings(using=by), *no_scan_warnings(self.sweeps), *empty]
        found += self._link.diagnostics() if self._link else ()
        return ranked(with_precision(found, self.mean_profile, self.intervals, self._uncertainty))

    def _of_rows(self, rows: Mask) -> MetricValues:
        part, positions = self.pdp if rows.all() else part_of(self.pdp, rows), self.positions
        found = mean_metrics(part)
        if link := self._link:
            in_hann = part if link.pdp is self.pdp else part_of(link.pdp, rows)
            found |= link.of_group(rows, in_hann.decay_s)
        if self.omni:
            return self.omni.replacing(found, rows)
        return found | (ranging.error_metrics(positions["ranging_error_m"][rows]) if self._truth else {})

    @cached_property
    def _truth(self) -> tuple[Real, str] | None:
        """Off the beam a first arrival is no range, and nor is it once the background is subtracted."""
        is_wanted = self.options.link_figures or self.options.antenna_m is not None
        if self.omni or "background" in self.sweeps.source or not is_wanted:
            return None
        return ranging.true_distances(self.sweeps, self.pdp.first_s, self.options.antenna_m)

    @property
    def _link(self) -> LinkMetrics | None:
        return self._each_sweep[2]

    @cached_property
    def _each_sweep(self) -> tuple[dict[str, Real], Real, LinkMetrics | None]:
        """One pass gives each sweep's metrics (N,), the kept starts (K, T) of the profiles, and the link metrics."""
        pdp, sweeps, link = self.pdp, self.sweeps, None
        if self.options.link_figures:
            link = LinkMetrics(pdp if pdp.frame.window == "hann" else pdp_of(sweeps, "hann", pdp.frame.threshold_db))
        columns: dict[str, Real] = {}

        def keep(row: int, found: MetricValues) -> None:
            for name, value in found.items():
                if name not in columns:
                    columns[name] = np.full(len(sweeps), np.nan)
                columns[name][row] = value

        starts, exponent = [], np.full(len(sweeps), np.nan)
        for rows, s21, power in pdp.aligned_chunks(pdp.first_s):
            starts.append(power[np.isin(rows, self._kept_rows)][:, self._kept_delays])
            exponent[rows] = frequency_exponent(pdp.sweeps.frequency_hz, np.abs(s21) ** 2, pdp.frame.measured)
            for row, profile in zip(rows.tolist(), power, strict=True):
                keep(row, self._delay_metrics(row, profile))
            if link and link.pdp is pdp:
                link.add(rows, s21, power)
        if link and link.pdp is not pdp:
            for chunk in link.pdp.aligned_chunks(link.pdp.first_s):
                link.add(*chunk)
        for row, levels in enumerate(
            zip(pdp.gains, exponent, pdp.arrivals.peak, pdp.floor, pdp.arrivals.level, strict=True)
        ):
            keep(row, level_metrics(*levels))
        return columns, np.concatenate(starts), link

    def _delay_metrics(self, row: int, profile: Real) -> MetricValues:
        """Of one sweep's profile (M,), which starts at its first arrival."""
        axis, arrivals = self.pdp.axis, self.pdp.arrivals
        first = arrivals.first[row]
        at = np.arange(math.floor(arrivals.onset[row] - first) - 1, math.ceil(arrivals.last[row] - first) + 2)
        samples = profile.take(at[: axis.samples], mode="wrap")
        level = min(arrivals.level[row], JUST_UNDER * samples.max())
        return profile_metrics((first + at[: axis.samples]) * axis.step_s, samples, first * axis.step_s, level)


def _group_numbers(groups: list[Index], count: int) -> Index:
    """For each of `count` rows, the number of the group that holds it."""
    numbers = np.empty(count, np.intp)
    for number, rows in enumerate(groups):
        numbers[rows] = number
    return numbers
