"""One row of a study: a placement of both antennas, and what was measured there."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from statistics import median
from typing import Any

from analysis.channel.local_mean import Reception
from analysis.core.errors import AnalysisError
from analysis.diagnostics import as_diagnostic, for_json

# An exponential profile keeps 60 % of its delay spread at this depth. Less deep, the spread is mostly the pulse's.
LEAST_RANGE_DB = 10.0
NAMED_SITES = 5  # a sentence lists no more


@dataclass(frozen=True)
class Site:
    """One placement of both antennas. A grid of positions, or a horn scan, is one site. What is unknown is NaN.

    Parameters
    ----------
    name : str
        Rows with the same name and distance are one site, measured again or in another band.
    distance_m : float
        Between the antennas.
    path_loss_db : float
        NaN for a site under the noise.
    condition : str, optional
        Such as "los" or "nlos". Each condition is fitted separately.
    loss_limit_db : float, optional
        The greatest loss that could have been measured there. A site under the noise needs it.
    frequency_hz : float, optional
        The close-in fit needs it. For a band, it is the frequency that has the band's mean free-space gain.
    band_hz : (start, stop), optional
    metrics : mapping of name to float, optional
        `rms_delay_spread_ns`, `decay_ns`, `azimuth_spread_deg` and `k_factor_db` get distributions. `threshold_db` is
        the dynamic range at which the delay spread was taken. Any others are carried along.
    sub_bands : tuple of Site, optional
        The same site in parts of its band.
    file : str, optional
        Where the row comes from.
    warnings : tuple of str, optional
    peak_share_db : float, optional
        Set by `measure_sites`: the peak of the power delay profile over the path gain. Under the noise it is NaN, and
        the limit is that of a single path, until `study_sites` gives the site the value of its neighbours.
    reception : optional
        Set by `measure_sites`: the floor, the first arrival and the calibration, which `study_sites` compares.

    Examples
    --------
    >>> Site("cellar", 31.0, math.nan, "nlos", loss_limit_db=110.0).below_noise
    True
    """

    name: str
    distance_m: float
    path_loss_db: float
    condition: str = ""
    loss_limit_db: float = math.nan
    frequency_hz: float = math.nan
    band_hz: tuple[float, float] | None = None
    metrics: Mapping[str, float] = field(default_factory=dict)
    sub_bands: tuple["Site", ...] = ()
    file: str = ""
    warnings: tuple[str, ...] = ()
    peak_share_db: float | None = None
    reception: Reception | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "condition", self.condition.strip().lower())
        if not 0 < self.distance_m < math.inf:
            raise AnalysisError(f"the site {self.name} needs a distance above zero")
        if math.isinf(self.path_loss_db) or not math.isfinite(self.loss_or_limit_db):
            raise AnalysisError(
                f"the site {self.name} needs a finite path loss. If it was under the noise, leave the loss empty "
                "and give the greatest loss that could have been measured, as loss_limit_db"
            )
        if self.frequency_hz <= 0 or math.isinf(self.frequency_hz):
            raise AnalysisError(f"the site {self.name} needs a frequency above zero")

    @property
    def below_noise(self) -> bool:
        return math.isnan(self.path_loss_db)

    @property
    def loss_or_limit_db(self) -> float:
        return self.loss_limit_db if self.below_noise else self.path_loss_db

    @property
    def place(self) -> tuple[str, float, str]:
        """What rows of one site share. They are not independent of each other."""
        return self.name, self.distance_m, self.condition

    def with_warnings(self, warnings: Iterable[str]) -> "Site":
        """A copy with these `warnings`, as diagnostics of this site."""
        return replace(self, warnings=tuple(as_diagnostic(text).changed(site=self.name) for text in warnings))

    def warned(self, *warnings: str) -> "Site":
        """The same with these `warnings` added."""
        return self.with_warnings((*self.warnings, *warnings)) if warnings else self

    def row(self) -> dict[str, Any]:
        """The columns of a table of links. What is unknown is None."""
        start_hz, stop_hz = self.band_hz or (math.nan, math.nan)
        numbers = {
            "distance_m": self.distance_m,
            "frequency_ghz": self.frequency_hz / 1e9,
            "band_start_ghz": start_hz / 1e9,
            "band_stop_ghz": stop_hz / 1e9,
            "path_loss_db": self.path_loss_db,
            "loss_limit_db": self.loss_limit_db,
        }
        return {"site": self.name, "condition": self.condition} | known({**numbers, **self.metrics})

    def as_dict(self) -> dict[str, Any]:
        """Plain data for JSON."""
        more = {"below_noise": self.below_noise, **known({"path_gain_db": -self.path_loss_db}), "file": self.file}
        parts = {"sub_bands": [part.as_dict() for part in self.sub_bands]} if self.sub_bands else {}
        return self.row() | more | parts | for_json(self.warnings)


def with_typical_limits(sites: Sequence[Site]) -> list[Site]:
    """Give each measured site under the noise the limit of a channel like the others of its condition and band.

        limit = limit of a single path + median over the detected sites of (peak - gain), in dB

    A channel is detected by the peak of its profile. One whose power is spread over many delays has a low peak, and
    vanishes at a smaller loss than a single path would.
    """
    fractions_db = defaultdict(list)
    for row in (row for site in sites for row in (site, *site.sub_bands)):
        if row.peak_share_db is not None and not row.below_noise:
            fractions_db[row.condition, row.band_hz].append(row.peak_share_db)

    def typical(row: Site) -> Site:
        if row.below_noise and row.peak_share_db is not None and math.isnan(row.peak_share_db):
            fraction_db = median(fractions_db[row.condition, row.band_hz] or [0.0])
            return replace(row, loss_limit_db=row.loss_limit_db + fraction_db, peak_share_db=fraction_db)
        return row

    return [replace(typical(site), sub_bands=tuple(map(typical, site.sub_bands))) for site in sites]


def site_columns(sites: Sequence[Site]) -> dict[str, list[Any]]:
    """A row for each site, with None for what is unknown."""
    rows = [site.row() | {"below_noise": site.below_noise} for site in sites]
    return {name: [row.get(name) for row in rows] for name in dict.fromkeys(name for row in rows for name in row)}


def listed(names: Iterable[str]) -> str:
    names = list(dict.fromkeys(names))
    more = f" and {len(names) - NAMED_SITES} more" if len(names) > NAMED_SITES else ""
    return ", ".join(names[:NAMED_SITES]) + more


def known(numbers: Mapping[str, float]) -> dict[str, float | None]:
    """With None for NaN, as JSON needs."""
    return {name: float(value) if math.isfinite(value) else None for name, value in numbers.items()}
