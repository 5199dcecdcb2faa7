"""What a link's designer asks of a channel: how it fades and decays, and how many taps hold its energy.

These metrics use all the energy above the noise. No threshold cuts them, and they take no window but their own.
"""

import numpy as np

from analysis.core.sweeps import Complex, Index, Mask, Real
from analysis.pdp.decay import FRONT_FRACTION, frequency_exponent, tail_decay_s
from analysis.pdp.estimate import PdpEstimate
from analysis.pdp.k_factor import fading, k_factor_db, pass_band
from analysis.pdp.transform import as_taps, noise_bandwidth

FINGERS = (1, 4, 16)
HELD_FRACTION = 0.85
CLEAR_OF_NOISE = 15.0  # sorting favours the taps that noise lifts; at this margin a count is a tenth too low
TAPS_IN_A_PATH = 3  # between two dips of a Hann-windowed profile, on average
# Taking out the band's shape lowers the variance by some factor. Where few fades fit into the band, chance alone
# often gives the first of these, and seldom the second.
PASS_BAND_NOTICED, PASS_BAND_TAKEN = 1.5, 4.0
FEWEST_FADES = 5.0  # bandwidth times delay spread; with less, Rayleigh fading often reads as a K above 0 dB
STEADY_DB = 6.0  # above this K, the band is nearly flat; no data can tell one path from unresolved ones
COUNTS = ("paths_85_percent", "taps_85_percent")
CAPTURES = tuple(f"rake_{which}_{fingers}" for which in ("strongest", "first") for fingers in FINGERS)


class LinkMetrics:
    """Gathers the metrics of each sweep of a PDP estimate with the Hann window, from its `aligned_chunks`."""

    def __init__(self, pdp: PdpEstimate) -> None:
        self.pdp, self._pass_band = pdp, pass_band(pdp)
        names = ("fading", "fading_in_pass_band", "decay_ns", *COUNTS, *CAPTURES)
        self._each = {name: np.full(len(pdp.sweeps), np.nan) for name in names}

    def add(self, rows: Index, s21: Complex, power: Real) -> None:
        pdp, tap_noise = self.pdp, self.pdp.tap_noise[rows]
        frequency_hz, used, spectra = pdp.sweeps.frequency_hz, self._pass_band > 0, s21.real**2 + s21.imag**2
        exponent = frequency_exponent(frequency_hz, spectra, pdp.frame.measured)
        power_law = np.exp(-2 * np.outer(exponent, np.log(frequency_hz[used] / frequency_hz[-1])))
        spectra, noise = spectra[:, used], pdp.point_noise[rows]
        found = {
            "fading": fading(spectra, power_law, noise),
            "fading_in_pass_band": fading(spectra, power_law * self._pass_band[used], noise),
            "decay_ns": 1e9 * tail_decay_s(power, pdp.floor[rows], pdp.axis),
            "paths_85_percent": _fewest_paths(pdp, power, tap_noise),
        }
        for name, values in (found | _of_taps(as_taps(s21), tap_noise, pdp.open_fraction)).items():
            self._each[name][rows] = values

    def of_positions(self) -> dict[str, Real]:
        return self._named(self._each)

    def of_group(self, rows: Mask, decay_s: float) -> dict[str, float]:
        """K is from the group's mean variance, and the decay is that of its mean profile. The rest are means."""
        means = self._named({name: self._mean(name, rows) for name in self._each})
        return {name: float(value) for name, value in means.items()} | {"decay_ns": decay_s * 1e9}

    def warnings(self) -> list[str]:
        return self._of_few_fades() + self._of_pass_band()

    def _of_few_fades(self) -> list[str]:
        """K and the decay are statistics of the fades in the band. A channel with a steady path has none to count."""
        pdp, (plain, in_pass_band) = self.pdp, self._mean_fadings()
        fades = pdp.aligned.spread_s * float(np.ptp(pdp.sweeps.frequency_hz))
        if fades >= FEWEST_FADES or not k_factor_db([min(plain, in_pass_band)])[0] < STEADY_DB:
            return []
        return [
            f"The bandwidth times the RMS delay spread is only {fades:.1f}, so the band holds few fades. The K-factor "
            "may be several decibels too high, and the decay of a single sweep is uncertain."
        ]

    def _of_pass_band(self) -> list[str]:
        plain, in_pass_band = self._mean_fadings()
        if not plain > PASS_BAND_NOTICED * in_pass_band:
            return []
        plain_db, shaped_db = (
            f"{k:.1f} dB" if np.isfinite(k) else "unknown" for k in k_factor_db([plain, in_pass_band])
        )
        given = "first" if plain > PASS_BAND_TAKEN * in_pass_band else "second"
        return [
            "The power changes slowly across the band. If that is the pass band of the antennas, the K-factor is "
            f"{shaped_db}; if it is an echo too close to resolve, it is {plain_db}. The {given} is given. "
            "--antennas or a narrower --band settles it."
        ]

    def _mean_fadings(self) -> tuple[Real, Real]:
        every = np.ones(len(self.pdp.sweeps), bool)
        return self._mean("fading", every), self._mean("fading_in_pass_band", every)

    def _named(self, found: dict[str, Real]) -> dict[str, Real]:
        plain, in_pass_band = self._mean_fadings()
        k_db = k_factor_db(found["fading_in_pass_band" if plain > PASS_BAND_TAKEN * in_pass_band else "fading"])
        return {"k_factor_db": k_db} | {name: found[name] for name in ("decay_ns", *COUNTS, *CAPTURES)}

    def _mean(self, name: str, rows: Mask) -> Real:
        """NaN unless most values are known, as the rest would then be a biased few."""
        values = self._each[name][rows & np.isfinite(self.pdp.first_s)]
        known = values[np.isfinite(values)]
        return np.asarray(known.mean() if 2 * len(known) > len(values) else np.nan)


def _of_taps(gains: Complex, tap_noise: Real, open_fraction: float) -> dict[str, Real]:
    power, noise = np.abs(gains) ** 2, tap_noise[:, None]
    total = _without_noise(power, noise * power.shape[1] * open_fraction)
    strongest, first = np.sort(power, axis=1)[:, ::-1] - noise, power[:, : max(FINGERS)] - noise
    found = {"taps_85_percent": _fewest(strongest, total, noise)}
    for which, taps in (("strongest", strongest), ("first", first)):
        for fingers in FINGERS:  # the noise is subtracted on average only, so a lone path could come to 101 %
            found[f"rake_{which}_{fingers}"] = np.clip(taps[:, :fingers].sum(axis=1) / total[:, 0], 0.0, 1.0)
    return found


def _fewest_paths(pdp: PdpEstimate, power: Real, tap_noise: Real) -> Real:
    """A path is a peak of the profile, and its energy that between the dips on either side."""
    samples, points = pdp.axis.samples, pdp.axis.points
    power, noise = np.roll(power, round(FRONT_FRACTION * samples), axis=1), tap_noise * noise_bandwidth("hann", points)
    total = _without_noise(power, noise[:, None] * samples * pdp.open_fraction)
    dips = np.ones(power.shape, bool)
    dips[:, 1:] = False
    dips[:, 1:-1] = (power[:, 1:-1] < power[:, :-2]) & (power[:, 1:-1] <= power[:, 2:])
    counts = dips.sum(axis=1, keepdims=True)
    energies = np.zeros((len(power), counts.max()))
    energies[np.arange(counts.max()) < counts] = np.add.reduceat((power - noise[:, None]).ravel(), np.flatnonzero(dips))
    path_noise = noise[:, None] * TAPS_IN_A_PATH * samples / points
    return _fewest(np.sort(energies, axis=1)[:, ::-1], total, path_noise)


def _without_noise(power: Real, noise_energy: Real) -> Real:
    """Each row's energy (K, 1); NaN where most of it is noise, whose own scatter would then spoil every fraction."""
    energy = power.sum(axis=1, keepdims=True) - noise_energy
    return np.where(energy > noise_energy, energy, np.nan)


def _fewest(falling: Real, total: Real, noise: Real) -> Real:
    """How many of each row's falling energies hold 85 % of its total; NaN if the last of them is lost in noise."""
    enough = np.cumsum(falling, axis=1) >= HELD_FRACTION * total
    last = enough.argmax(axis=1, keepdims=True)
    clear = enough.any(axis=1, keepdims=True) & (np.take_along_axis(falling, last, axis=1) > CLEAR_OF_NOISE * noise)
    return np.where(clear, last + 1.0, np.nan)[:, 0]
