"""What a link's designer asks of a channel: how it fades and decays, and how many taps hold its energy.

These metrics use all the energy above the noise. No threshold cuts them, and they take no window but their own.
"""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from analysis.core.rows import Complex, Index, Mask, Real
from analysis.diagnostics import Diagnostic, keys
from analysis.diagnostics.catalogue import profile as catalogue
from analysis.pdp.checks.reach import NOTICED_DB
from analysis.pdp.decay import FRONT_FRACTION, frequency_exponent, tail_decay_with_error
from analysis.pdp.estimate import PdpEstimate
from analysis.pdp.k_factor import SLOW_COSINES, fading, fading_errors, k_factor_db, pass_band
from analysis.pdp.transform import as_taps, noise_bandwidth
from analysis.pdp.uncertainty import SIGMAS
from analysis.statistics.intervals import Interval, interval
from analysis.statistics.jackknife import student

FINGERS = (1, 4, 16)
HELD_FRACTION = 0.85
CLEAR_OF_NOISE = 15.0  # sorting favours the taps that noise lifts; at this margin a count is a tenth too low
TAPS_IN_A_PATH = 3  # between two dips of a Hann-windowed profile, on average
# Taking out the band's shape lowers the variance by some factor. Where few fades fit into the band, chance alone
# often gives the first of these, and seldom the second.
PASS_BAND_NOTICED, PASS_BAND_TAKEN = 1.5, 4.0
DECAY_BIAS = 0.015  # leaving out echoes also leaves out the highest fades
MOSTLY_NOISE = 3.0  # times v without the noise; an error of a tenth in the noise then moves K by 1 dB
SAMPLED_SWEEPS = 64  # for the error of K; more hardly change it
COUNTS = ("paths_85_percent", "taps_85_percent")
CAPTURES = tuple(f"rake_{which}_{fingers}" for which in ("strongest", "first") for fingers in FINGERS)


class LinkMetrics:
    """Gathers the metrics of each sweep of a PDP estimate with the Hann window, from its `aligned_chunks`."""

    def __init__(self, pdp: PdpEstimate) -> None:
        self.pdp, self._pass_band = pdp, pass_band(pdp)
        names = ("fading", "fading_in_pass_band", "fading_with_noise", "decay_ns", *COUNTS, *CAPTURES)
        self._each = {name: np.full(len(pdp.sweeps), np.nan) for name in names}
        with_path = np.flatnonzero(np.isfinite(pdp.first_s))
        with_path = with_path[
            ~pdp.repeated[with_path] | (with_path == with_path[:1])
        ]  # another window may have found the only path
        self._sampled_rows = with_path[:: math.ceil(len(with_path) / SAMPLED_SWEEPS) or 1]
        self._sampled: list[tuple[Real, Real, Real]] = []  # their spectra, power laws and noise

    def add(self, rows: Index, s21: Complex, power: Real) -> None:
        pdp, tap_noise = self.pdp, self.pdp.tap_noise[rows]
        frequency_hz, used, spectra = pdp.sweeps.frequency_hz, self._pass_band > 0, s21.real**2 + s21.imag**2
        exponent = frequency_exponent(frequency_hz, spectra, pdp.frame.measured)
        power_law = np.exp(-2 * np.outer(exponent, np.log(frequency_hz[used] / frequency_hz[-1])))
        spectra, noise = spectra[:, used], pdp.point_noise[rows]
        sampled = np.isin(rows, self._sampled_rows)
        flat = spectra[sampled] / power_law[sampled]
        self._sampled.append((spectra[sampled], power_law[sampled], noise[sampled]))
        self._each["fading_with_noise"][rows[sampled]] = flat.var(axis=1) / flat.mean(axis=1) ** 2
        found = {
            "fading": fading(spectra, power_law, noise),
            "fading_in_pass_band": fading(spectra, power_law * self._pass_band[used], noise),
            "decay_ns": 1e9 * pdp.decays_s(power, pdp.floor[rows])[0],
            "paths_85_percent": _fewest_paths(pdp, power, tap_noise),
        }
        for name, values in (found | _of_taps(as_taps(s21), tap_noise, pdp.open_fraction)).items():
            self._each[name][rows] = values

    def of_positions(self) -> dict[str, Real]:
        return self._named(self._each)

    def of_group(self, rows: Mask, decay_s: float) -> dict[str, float]:
        """K is from the group's mean variance, and the decay is that of its mean profile. The rest are means."""
        means = self._named({name: self._mean(name, rows) for name in self._each})
        return {name: float(value) for name, value in means.items()} | dict.fromkeys(keys.DECAY, decay_s * 1e9)

    def intervals(self, looks: float) -> dict[str, Interval]:
        """Of the decay and K of all the sweeps, which are worth `looks` independent ones."""
        if not self._sampled:
            return {}
        scatter, bias = self._errors
        # The scatter is itself estimated, and neighbouring cosines of a squared series are not quite independent.
        half = student(SLOW_COSINES * min(looks, len(self._sampled_rows)) / 2) * scatter / math.sqrt(looks)
        more, less = np.hypot(half, self._fading_against_noise())
        of_k = interval(*k_factor_db(self._fading * np.exp([more + math.log1p(2 * bias), -less])))
        return dict.fromkeys(keys.DECAY, self._decay_interval(looks)) | dict.fromkeys(keys.K_FACTOR, of_k)

    def _decay_interval(self, looks: float) -> Interval:
        """The errors are fractions of the rate. Under an aliased tail, that of the noise adds to the fit's."""
        pdp, mean, noise = self.pdp, self.pdp.aligned, self.pdp.noise_in_tail
        (decay_s,), (error,) = pdp.decays_s(mean.from_zero[None], np.array([mean.floor]), looks)
        of_noise = np.zeros(2)
        if noise.most:
            ends = np.array([noise.least, noise.most])
            others_s, _ = tail_decay_with_error(np.array([mean.from_zero] * 2), ends, pdp.axis, looks, is_noise=True)
            of_noise[:] = np.nan_to_num(decay_s / others_s - 1, nan=np.inf)
        slower, faster = np.hypot(SIGMAS * math.hypot(error, DECAY_BIAS), of_noise)
        return interval(decay_s * 1e9 / (1 + faster), decay_s * 1e9 / (1 - slower) if slower < 1 else math.inf)

    def diagnostics(self) -> Iterator[Diagnostic]:
        """What more positions would not mend."""
        (plain, in_pass_band), given = self._mean_fadings(), self._fading
        if not given < 1:
            return
        if plain > PASS_BAND_NOTICED * in_pass_band:
            which = "second" if given == plain else "first"
            yield catalogue.PASS_BAND(shaped=_k_text(in_pass_band), plain=_k_text(plain), given=which)
        elif _differ(given, given * (1 + self._errors[1])):
            yield catalogue.SLOW_FADING()
        sampled = (self._each[name][self._sampled_rows].mean() for name in ("fading_with_noise", "fading"))
        with_noise = given + next(sampled) - next(sampled)
        is_noise = self.pdp.floor_is_known_noise and with_noise < MOSTLY_NOISE * given
        if _differ(given, with_noise) and not is_noise:
            yield catalogue.NOISE_IN_K(given=_k_text(given), other=_k_text(with_noise))

    @property
    def _fading(self) -> float:
        """The v that K is given for."""
        plain, in_pass_band = self._mean_fadings()
        return float(in_pass_band if plain > PASS_BAND_TAKEN * in_pass_band else plain)

    @cached_property
    def _errors(self) -> tuple[float, float]:
        """The standard error and the bias of one sweep's v, as fractions of v."""
        power, shape, noise = map(np.concatenate, zip(*self._sampled, strict=True))
        plain = max(float(self._mean_fadings()[0]), 1e-30)
        scatter, bias = fading_errors(power / shape, noise * np.mean(1 / shape, axis=1), plain)
        return min(scatter / plain, 10.0), min(bias / plain, 10.0)

    def _fading_against_noise(self) -> Real:
        """The change of ln v (2,) with the least and the most noise that an aliased tail may hide."""
        if not (noise := self.pdp.noise_in_tail).most:
            return np.zeros(2)
        power, shape, _ = map(np.concatenate, zip(*self._sampled, strict=True))
        to_point = self.pdp.axis.points / noise_bandwidth("hann", self.pdp.axis.points)
        given, *others = (fading(power, shape, np.full(len(power), each * to_point)).mean() for each in noise)
        return np.asarray(np.log(np.divide(others, given)))

    def _mean_fadings(self) -> tuple[Real, Real]:
        every = np.ones(len(self.pdp.sweeps), bool)
        return self._mean("fading", every), self._mean("fading_in_pass_band", every)

    def _named(self, found: dict[str, Real]) -> dict[str, Real]:
        plain, in_pass_band = self._mean_fadings()
        k_db = k_factor_db(found["fading_in_pass_band" if plain > PASS_BAND_TAKEN * in_pass_band else "fading"])
        named = {"k_factor_db": k_db} | {name: found[name] for name in ("decay_ns", *COUNTS, *CAPTURES)}
        return named | {"tail_decay_ns": found["decay_ns"], "moment_k_factor_db": k_db}

    def _mean(self, name: str, rows: Mask) -> Real:
        """NaN unless most values are known, as the rest would then be a biased few."""
        values = self._each[name][rows & np.isfinite(self.pdp.first_s)]
        known = values[np.isfinite(values)]
        return np.asarray(known.mean() if 2 * len(known) > len(values) else np.nan)


def _differ(fading: float, other: float) -> bool:
    """Whether two values of v give noticeably different K-factors."""
    return not abs(np.diff(k_factor_db([fading, other]))[0]) < NOTICED_DB


def _k_text(fading: float | Real) -> str:
    return f"{k_db:.1f} dB" if np.isfinite(k_db := float(k_factor_db(fading))) else "none"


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
