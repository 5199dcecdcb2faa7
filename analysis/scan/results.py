"""What `metrics` gives for a scan, and how it is worded."""

import math
from dataclasses import dataclass
from typing import Any

from analysis.core.beam import Beam
from analysis.core.results import Summarised
from analysis.core.sweeps import Real
from analysis.core.table import Table

VALUES = {
    "omni_path_gain_db": ("Omnidirectional path gain, by the corrected sum", "{:.2f} dB"),
    "omni_maximum_gain_db": ("Omnidirectional path gain, by the maximum at each delay", "{:.2f} dB"),
    "best_beam_gain_db": ("Path gain of the best beam", "{:.2f} dB"),
    "best_azimuth_deg": ("Its azimuth", "{:g} degrees"),
    "best_elevation_deg": ("Its elevation", "{:g} degrees"),
    "best_other_azimuth_deg": ("Its azimuth at the second antenna", "{:g} degrees"),
    "best_other_elevation_deg": ("Its elevation at the second antenna", "{:g} degrees"),
    "azimuth_spread_deg": ("Azimuth spread, with the beam taken out", "{:.1f} degrees"),
    "other_azimuth_spread_deg": ("Azimuth spread at the second antenna, with its beam taken out", "{:.1f} degrees"),
    "strongest_path_share": ("Share of the power in the strongest path", "{:.0%}"),
    "half_power_width_deg": ("Half-power width of that dominant path", "{:.1f} degrees"),
}


@dataclass(frozen=True, eq=False, repr=False)
class Scan(Summarised):
    """The metrics of a scan with a turned antenna, as `Metrics.scan` holds them. What is unknown is NaN.

    With scans at several places, gains are means over the places. The directions, the width and the arrays are those
    of the place nearest the middle.

    Attributes
    ----------
    omni_path_gain_db : float
        The corrected sum over the pointings. It needs a beam, and includes the antennas' peak gains.
    omni_maximum_gain_db : float
        The sum over delay of the strongest pointing at each delay. It needs no beam, and reads low.
    best_beam_gain_db : float
        The path gain of the strongest pointing.
    best_azimuth_deg, best_elevation_deg, best_other_azimuth_deg, best_other_elevation_deg : float
        That pointing, from -180 to 180 degrees.
    azimuth_spread_deg, other_azimuth_spread_deg : float
        The circular spread of 3GPP TR 38.901 at each antenna, with the beam taken out. It needs a beam.
    strongest_path_share : float
        The share of the omnidirectional power that the strongest path holds.
    half_power_width_deg : float
        Of the angular spectrum, if one path dominates. The spectrum is then the antenna's pattern.
    angle : str
        The name of the coordinate in `angle_deg`: the first that changes.
    angle_deg, spectrum : (A,) arrays
        The angular spectrum: the linear path gain at each angle. Over any further angles, the highest is taken.
    delay_s, padp : (M,) and (A, M) arrays
        The power angular delay profile at those angles, as measured.
    pointings : int
        The number of distinct directions.
    places : tuple of dict
        For each place: `x_m`, `y_m`, and its own gains, azimuth spread, first arrival and delay spread.
    beam : Beam or None
    phase_centre_m : dict
        For each antenna that turns, how far its phase centre lies in front of the axis; None if that is not seen.
    noise_rule : str
        What was counted as signal.
    notes : tuple of str
        The time origin, and what the scan cannot see.

    Examples
    --------
    >>> import analysis, numpy as np
    >>> frequency_hz, azimuth_deg = np.linspace(27e9, 29e9, 201), np.arange(-180, 180, 10)
    >>> beam = analysis.Beam(20.0)
    >>> s21 = np.outer(beam.main_lobe(azimuth_deg - 40) ** 0.5, 1e-3 * np.exp(-2j * np.pi * frequency_hz * 20e-9))
    >>> scan = analysis.metrics(analysis.Sweeps(frequency_hz, s21, coords={"azimuth_deg": azimuth_deg}, beam=beam)).scan
    >>> round(scan.omni_path_gain_db, 1), scan.best_azimuth_deg, round(scan.half_power_width_deg)
    (-60.0, 40.0, 20)
    """

    omni_path_gain_db: float
    omni_maximum_gain_db: float
    best_beam_gain_db: float
    best_azimuth_deg: float
    best_elevation_deg: float
    best_other_azimuth_deg: float
    best_other_elevation_deg: float
    azimuth_spread_deg: float
    other_azimuth_spread_deg: float
    strongest_path_share: float
    half_power_width_deg: float
    angle: str
    angle_deg: Real
    spectrum: Real
    delay_s: Real
    padp: Real
    pointings: int
    places: tuple[dict[str, float], ...]
    beam: Beam | None
    phase_centre_m: dict[str, float | None]
    noise_rule: str
    notes: tuple[str, ...]

    def rows(self) -> list[tuple[str, str]]:
        """The label and the text of each known value."""
        known = (name for name in VALUES if math.isfinite(getattr(self, name)))
        return [(VALUES[name][0], VALUES[name][1].format(getattr(self, name))) for name in known]

    def lines(self) -> list[str]:
        """For the terminal."""
        return [
            self.summary().title,
            *(f"  {label}: {text}" for label, text in self.rows()),
            self.noise_rule,
            *self.notes,
        ]

    def summary(self) -> Table:
        places = f" at each of {len(self.places)} places" if len(self.places) > 1 else ""
        return Table(f"Scan: {self.pointings} directions{places}", self.rows())

    def as_dict(self) -> dict[str, Any]:
        """Plain data for JSON: what is unknown is None."""

        def plain(values: dict[str, float]) -> dict[str, float | None]:
            return {name: value if math.isfinite(value) else None for name, value in values.items()}

        gain_db = [10 * math.log10(gain) if gain > 0 else None for gain in self.spectrum.tolist()]
        return plain({name: getattr(self, name) for name in VALUES}) | {
            "pointings": self.pointings,
            "angular_spectrum": {self.angle: self.angle_deg.tolist(), "path_gain_db": gain_db},
            "places": [plain(place) for place in self.places],
            "beam": self.beam and self.beam.as_dict(),
            "phase_centre_m": self.phase_centre_m,
            "noise_rule": self.noise_rule,
            "notes": list(self.notes),
        }
