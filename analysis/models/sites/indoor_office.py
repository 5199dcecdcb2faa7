"""3GPP TR 38.901's indoor office (InH), to set beside a study's own results.

The values are second hand: they are those of the simulators Sionna 2.2.0 and QuaDRiGa, which agree on them.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from analysis.core.rows import Real

NAME = "TR 38.901"
FREQUENCIES_HZ = (0.5e9, 100e9)
DISTANCES_M = (1.0, 150.0)
LOWEST_FOR_SPREADS_GHZ = 6.0  # below it, the spreads keep their values at 6 GHz
VALIDITY = "indoor offices, from 0.5 to 100 GHz and from 1 to 150 m"


@dataclass(frozen=True)
class IndoorOffice:
    """One condition at one frequency, under the names that a study uses.

    `spreads` holds the mean and the standard deviation on each metric's normal scale: lg of its unit, or dB for K.
    The azimuth spread is that of arrival. A pair that `correlations` lacks is not in the standard.
    """

    frequency_hz: float
    has_line_of_sight: bool
    exponent: float
    shadowing_db: float
    spreads: dict[str, tuple[float, float]]
    correlations: dict[tuple[str, str], float]

    def loss_db(self, distance_m: ArrayLike) -> Real:
        lg_d, lg_f = np.log10(distance_m), math.log10(self.frequency_hz / 1e9)
        los_db = 32.4 + 17.3 * lg_d + 20 * lg_f
        return np.asarray(los_db if self.has_line_of_sight else np.maximum(los_db, 17.3 + 38.3 * lg_d + 24.9 * lg_f))


def indoor_office(condition: str, frequency_hz: float) -> IndoorOffice | None:
    """None for a condition other than "los" and "nlos", and outside the standard's frequencies."""
    if condition not in ("los", "nlos") or not FREQUENCIES_HZ[0] <= frequency_hz <= FREQUENCIES_HZ[1]:
        return None
    f = math.log10(1 + max(frequency_hz / 1e9, LOWEST_FOR_SPREADS_GHZ))
    sf, ds, asa, k = "shadowing_db", "rms_delay_spread_ns", "azimuth_spread_deg", "k_factor_db"
    if condition == "los":  # the standard gives lg of seconds, and 9 makes it lg of nanoseconds
        spreads = {ds: (9 - 7.692 - 0.01 * f, 0.18), asa: (1.781 - 0.19 * f, 0.119 + 0.12 * f), k: (7.0, 4.0)}
        pairs = {(sf, ds): -0.8, (sf, asa): -0.5, (sf, k): 0.5, (ds, asa): 0.8, (ds, k): -0.5, (asa, k): 0.0}
        return IndoorOffice(frequency_hz, True, 1.73, 3.0, spreads, pairs)
    spreads = {ds: (9 - 7.173 - 0.28 * f, 0.055 + 0.1 * f), asa: (1.863 - 0.11 * f, 0.059 + 0.12 * f)}
    return IndoorOffice(frequency_hz, False, 3.83, 8.03, spreads, {(sf, ds): -0.5, (sf, asa): -0.4, (ds, asa): 0.0})
