"""The metrics of a scan: those of its omnidirectional profile, and those of its directions."""

import math
from dataclasses import dataclass

import numpy as np

from analysis.core.errors import AnalysisError
from analysis.core.sweeps import POINTING_ANGLES, Index, Mask, Real
from analysis.pdp.arrivals import Arrivals
from analysis.pdp.decay import FRONT_FRACTION, frequency_exponent
from analysis.pdp.estimate import PdpEstimate
from analysis.pdp.profile_metrics import MetricValues, level_metrics, profile_metrics
from analysis.scan import caveats
from analysis.scan.padp import padp_of
from analysis.scan.pointings import PLACE, scanned_places
from analysis.scan.results import Scan
from analysis.scan.strongest import apparent_widths_deg
from analysis.scan.synthesis import Synthesis, synthesise
from analysis.statistics.circular import circular_spread_deg

DOMINANT_SHARE = 0.75  # all other paths together are then 5 dB weaker


@dataclass(frozen=True, eq=False)
class _Place:
    """What is kept of one place's sums. `profile` (M,) is at the delays `excess_s` after its first arrival."""

    rows: Index
    first_s: float
    excess_s: Real
    profile: Real
    spectrum: Real
    maximum_gain: float
    best_gain: float
    weakest: float
    strongest_share: float
    resultants: dict[str, complex]


class Omnidirectional:
    """The scans in a reading. Places are aligned on their first arrivals, as the positions of a grid are."""

    def __init__(self, pdp: PdpEstimate) -> None:
        self.pdp, self.has_beam = pdp, pdp.sweeps.beam is not None
        each_rows, said = scanned_places(pdp.sweeps, pdp.total_gains > 0)
        self._places: list[_Place] = []
        for rows in each_rows:
            if (scan := synthesise(padp_of(pdp, rows))) is None:
                continue
            if not self._places:
                self._middle = scan
            self._places.append(self._kept(scan, rows))
            said += caveats.warnings(scan)
        if not self._places:
            raise AnalysisError("no scan has a path above its noise floor")
        if lost := len(each_rows) - len(self._places):
            said.append(f"The scans at {lost} of {len(each_rows)} places hold only noise, and are left out.")
        self._said = list(dict.fromkeys(said))

    def metrics(self, rows: Mask | None = None) -> MetricValues:
        """Of the mean omnidirectional profile of the places in these rows; empty if there is none."""
        places = [place for place in self._places if rows is None or rows[place.rows].any()]
        return self._metrics(places) if places else {}

    def replacing(self, found: MetricValues, rows: Mask) -> MetricValues:
        """`metrics` in place of those `found` by pooling the pointings. Of those, only the tail's decay holds."""
        return dict.fromkeys(found, math.nan) | {n: found[n] for n in ("decay_ns",) if n in found} | self.metrics(rows)

    def profile(self) -> tuple[Real, Real]:
        """The delays (M,) and the power (M,) of all places together. It is zero where the noise rule counts nothing."""
        return self._mean_profile(self._places)

    def warnings(self) -> tuple[str, ...]:
        said, found = [*self.pdp.warnings(using=PLACE[2:]), *self._said], self.metrics()
        if not self.has_beam:
            said.append(
                "Without a beamwidth, the omnidirectional path gain and the azimuth spread are unknown, the level of "
                "the omnidirectional profile is approximate, and steps that are too wide go unnoticed. "
                f"{caveats.no_beamwidth(self._middle)}"
            )
        elif any(abs(resultant) >= 1 for resultant in self._resultants(self._places).values()):
            said.append("The azimuth spread is unresolved: the angular spectrum is no wider than the beam itself.")
        if found["threshold_db"] < self.pdp.frame.threshold_db - 1:
            said.append(
                f"The noise cuts the omnidirectional profile {found['threshold_db']:.0f} dB under its peak, before "
                f"the {self.pdp.frame.threshold_db:g} dB threshold does, so its delay spread may be too small."
            )
        return tuple(said)

    def scan(self) -> Scan:
        middle, padp = self._middle, self._middle.padp
        best, end = int(middle.gains.argmax()), padp.ends[0]
        pointed = dict.fromkeys(POINTING_ANGLES, math.nan)
        for each in padp.ends:
            names = (f"{each.prefix}{angle}_deg" for angle in ("azimuth", "elevation"))
            pointed |= {n: v for n, v in zip(names, each.of(best), strict=True) if n in padp.sweeps.coords}
        axis = end.turns.index(True)
        angle_deg, which = np.unique((end.azimuth_deg, end.elevation_deg)[axis], return_inverse=True)
        spectrum, power = np.zeros(len(angle_deg)), np.zeros((len(angle_deg), len(padp.delay_s)))
        np.maximum.at(spectrum, which, middle.gains)
        np.maximum.at(power, which, padp.power)
        width_deg = apparent_widths_deg(padp, end, best, middle.gains)[axis]
        return Scan(
            **self._directional(self._places),
            **{f"best_{name}": value for name, value in pointed.items()},
            half_power_width_deg=width_deg if middle.strongest_share > DOMINANT_SHARE else math.nan,
            angle=f"{end.prefix}{('azimuth', 'elevation')[axis]}_deg",
            angle_deg=angle_deg,
            spectrum=spectrum,
            delay_s=padp.delay_s + middle.to_axis_s,
            padp=power,
            pointings=len(padp.power),
            places=tuple(map(self._of_place, sorted(self._places, key=lambda place: place.rows[0]))),
            beam=padp.sweeps.beam,
            phase_centre_m={f"{a.directions.prefix}antenna": a.offset_m for a in middle.antennas},
            noise_rule=caveats.noise_rule(middle, self.metrics()["threshold_db"]),
            notes=tuple(caveats.notes(middle)),
        )

    def _kept(self, scan: Synthesis, rows: Index) -> _Place:
        axis, frame = self.pdp.axis, self.pdp.frame
        level = np.array([self._level(scan.profile)])
        first = float(Arrivals.of(scan.profile[None], level, np.zeros(1, np.intp), axis, frame.window).first[0])
        lead = round(FRONT_FRACTION * axis.samples)
        return _Place(
            rows,
            scan.padp.delay_s[0] + first * axis.step_s + scan.to_axis_s,
            (np.arange(axis.samples) - min(lead, round(first)) + round(first) - first) * axis.step_s,
            np.roll(np.maximum(scan.profile, 0), min(lead, round(first)) - round(first)),
            scan.spectrum,
            scan.maximum_gain,
            float(scan.gains.max()),
            scan.weakest,
            scan.strongest_share,
            {
                a.directions.prefix: r
                for a, r in zip(scan.antennas, scan.resultants, strict=True)
                if a.directions.turns[0]
            },
        )

    def _level(self, profile: Real) -> float:
        return float(profile.max() * 10 ** (-self.pdp.frame.threshold_db / 10))

    def _mean_profile(self, places: list[_Place]) -> tuple[Real, Real]:
        excess_s, step_s = places[0].excess_s, self.pdp.axis.step_s
        moved = [np.roll(place.profile, round((place.excess_s[0] - excess_s[0]) / step_s)) for place in places]
        return np.mean([place.first_s for place in places]) + excess_s, np.mean(moved, axis=0)

    def _metrics(self, places: list[_Place]) -> MetricValues:
        (delay_s, profile), pdp = self._mean_profile(places), self.pdp
        level, spectrum = self._level(profile), np.mean([place.spectrum for place in places], axis=0)
        found = profile_metrics(delay_s, profile, float(np.mean([place.first_s for place in places])), level)
        exponent = frequency_exponent(pdp.sweeps.frequency_hz, spectrum[None], pdp.frame.measured)[0]
        gain, reached = spectrum.mean() if self.has_beam else math.nan, max(level, *(place.weakest for place in places))
        return found | level_metrics(float(gain), float(exponent), float(profile.max()), pdp.mean_floor, reached)

    def _resultants(self, places: list[_Place]) -> dict[str, complex]:
        """Of each antenna that turns in azimuth at all these places, with the places weighted by their gains."""
        gains = [place.spectrum.mean() for place in places]
        turned = [prefix for prefix in ("", "other_") if all(prefix in place.resultants for place in places)]
        return {end: complex(np.average([place.resultants[end] for place in places], weights=gains)) for end in turned}

    def _directional(self, places: list[_Place]) -> MetricValues:
        gains = [place.spectrum.mean() for place in places]
        found = {
            "omni_path_gain_db": _mean_db(gains) if self.has_beam else math.nan,
            "omni_maximum_gain_db": _mean_db([place.maximum_gain for place in places]),
            "best_beam_gain_db": _mean_db([place.best_gain for place in places]),
            "azimuth_spread_deg": math.nan,
            "other_azimuth_spread_deg": math.nan,
            "strongest_path_share": min(float(np.average([p.strongest_share for p in places], weights=gains)), 1.0),
        }
        for prefix, resultant in self._resultants(places).items():
            if self.has_beam and abs(resultant) < 1:
                found[f"{prefix}azimuth_spread_deg"] = circular_spread_deg(abs(resultant))
        return found

    def _of_place(self, place: _Place) -> MetricValues:
        (x_m, y_m), found = self.pdp.sweeps.coordinates_m[place.rows[0]].tolist(), self._metrics([place])
        delays = {name: found[name] for name in ("first_arrival_ns", "rms_delay_spread_ns")}
        return {"x_m": x_m, "y_m": y_m} | self._directional([place]) | delays


def _mean_db(gains: list[float]) -> float:
    return 10 * math.log10(mean) if (mean := float(np.mean(gains))) > 0 else math.nan
