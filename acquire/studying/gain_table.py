"""A data sheet's antenna gain: one number, or a table over frequency."""

import re
from pathlib import Path

import numpy as np

from acquire.errors import SounderError
from acquire.importing.containers.listing import read_listing
from acquire.studying.columns import quantity_named, require_distinct, values_of
from analysis.core.units import NUMERAL, quantity
from analysis.sites.antenna_gain import AntennaGain

COLUMNS = ("frequency_hz", "gain_db")


def read_antenna_gain(given: str | Path) -> AntennaGain:
    """What `--antenna-gain` takes: the peak gains of both antennas together.

    Parameters
    ----------
    given : str or Path
        A gain such as ``"17dBi"``, or a table (CSV or a workbook) with the columns `frequency_ghz` and `gain_dbi`.

    Returns
    -------
    analysis.AntennaGain
        For `Processing.antenna_gain`.

    Examples
    --------
    >>> _ = Path("horns.csv").write_text("Frequency (GHz),Gain (dBi)\\n26,38\\n30,40\\n")
    >>> read_antenna_gain("horns.csv").at([28e9]), read_antenna_gain("17dBi").gain_db
    (array([39.]), (17.0,))
    """
    if Path(given).is_file():
        return _from_table(Path(given))
    if not (number := re.fullmatch(rf"\s*({NUMERAL})\s*dBi?\s*", str(given).replace("\u2212", "-"), re.IGNORECASE)):
        raise SounderError(f"--antenna-gain: {given} is no file, and no gain with its unit, such as 17dBi")
    try:
        return AntennaGain((quantity(f"{number[1]} dB", "level"),))
    except ValueError as error:
        raise SounderError(f"--antenna-gain: {error}") from None


def _meanings(names: list[str]) -> list[str | None]:
    return [found.name if found else None for found in map(quantity_named, names)]


def _from_table(path: Path) -> AntennaGain:
    listing = read_listing(path, lambda names: set(COLUMNS) <= set(_meanings(names)), "frequency_ghz,gain_dbi")
    require_distinct(listing, _meanings(listing.names))
    columns = {found.name: (at, found) for at, found in enumerate(map(quantity_named, listing.names)) if found}
    frequency_hz, gain_db = (values_of(listing, *columns[name]) for name in COLUMNS)
    for row in range(len(gain_db)):
        if not frequency_hz[row] > 0 or np.isnan(gain_db[row]):
            raise listing.problem(row, "each row needs a frequency above zero, and a gain")
        if frequency_hz[row] in frequency_hz[:row]:
            raise listing.problem(row, "this frequency is listed twice; give one gain, for both antennas together")
    rising = np.argsort(frequency_hz)
    return AntennaGain(tuple(gain_db[rising].tolist()), tuple(frequency_hz[rising].tolist()))
