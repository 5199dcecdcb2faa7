"""What the processing flags mean for a table of links, which has numbers in place of sweeps."""

import math
from dataclasses import replace
from itertools import compress
from pathlib import Path

import numpy as np

from acquire.errors import SounderError
from acquire.recording.calibrated import Processing
from acquire.recording.selecting import as_texts, selected_rows
from analysis.sites.antenna_gain import AntennaGain, as_antenna_gain
from analysis.sites.site import Site

Frequency = float | tuple[float, float]
USED_BY_TABLES = ("band_hz", "antenna_gain", "select")


def processed(sites: list[Site], path: Path, processing: Processing, frequency_hz: Frequency | None) -> list[Site]:
    """The rows that `--select` and `--band` choose, with `--frequency` filled in and `--antenna-gain` added."""
    sites = [_at_frequency(site, frequency_hz) for site in sites]
    if processing.select:
        rows = [site.row() for site in sites]
        arrays = {name: np.array([row[name] for row in rows]) for name in ("site", "condition", "distance_m")}
        arrays |= {name: np.array([site.metrics[name] for site in sites]) for name in sites[0].metrics}
        sites = list(compress(sites, selected_rows(arrays, as_texts(processing.select), path)))
    if processing.band_hz:
        sites = [row for site in sites for row in _inside(site, processing.band_hz)]
        if not sites:
            raise SounderError(f"no row of {path} has its frequency, and its whole band, within --band")
    if processing.antenna_gain is not None:
        sites = [_without_gain(site, as_antenna_gain(processing.antenna_gain)) for site in sites]
    return sites


def _at_frequency(site: Site, given_hz: Frequency | None) -> Site:
    """What the row itself states stays, and must agree."""
    if given_hz is None:
        return site
    start_hz, stop_hz = given_hz if isinstance(given_hz, tuple) else (given_hz, given_hz)
    if math.isnan(site.frequency_hz):
        site = replace(site, frequency_hz=math.sqrt(start_hz * stop_hz))
    elif not start_hz * (1 - 1e-9) <= site.frequency_hz <= stop_hz * (1 + 1e-9):
        raise SounderError(f"--frequency contradicts the {site.frequency_hz / 1e9:g} GHz of {site.name} in {site.file}")
    return replace(site, band_hz=(start_hz, stop_hz)) if start_hz < stop_hz and not site.band_hz else site


def _inside(site: Site, band_hz: tuple[float, float]) -> list[Site]:
    """The site if its band lies within `band_hz`, or else those of its sub-bands that do."""
    start_hz, stop_hz = site.band_hz or (site.frequency_hz, site.frequency_hz)
    if band_hz[0] * (1 - 1e-9) <= start_hz and stop_hz <= band_hz[1] * (1 + 1e-9):
        return [site]
    return [row for part in site.sub_bands for row in _inside(part, band_hz)]


def _without_gain(site: Site, gain: AntennaGain) -> Site:
    if gain.frequency_hz and math.isnan(site.frequency_hz):
        raise SounderError(f"a table of antenna gains needs the frequency of {site.file}; give --frequency")
    gain_db = float(gain.at(site.frequency_hz))
    return replace(
        site,
        path_loss_db=site.path_loss_db + gain_db,
        loss_limit_db=site.loss_limit_db + gain_db,
        sub_bands=tuple(_without_gain(part, gain) for part in site.sub_bands),
    )
