"""The paths of a scan: found one by one, strongest first, subtracted (CLEAN), and refitted in turn (SAGE).

In the pointing k, a path of amplitude a from the direction u is::

    H_k(f) = a sqrt(G_k(u)) exp(j psi_k) A(f) exp(-j 2 pi f (tau - (r / c) cos(angle between k and u)))

G is the power pattern, A the power law in frequency that all paths have, and r the phase centre's offset. The phase
psi_k is free, as in DSS-o-SAGE (arXiv 2212.11756, known from its abstract). So directions come from magnitudes, and
the search is not that of an array, which takes them from the phase across its positions.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft, special

from analysis.array.path import Path
from analysis.array.results import Paths, Profiles
from analysis.array.search.cfar import Level, allowing_for, level_at, peak_threshold
from analysis.array.search.spectra import power_law
from analysis.array.search.waves import Track, Wave, superpose
from analysis.core.errors import AnalysisError
from analysis.core.rows import Complex, Index, Real
from analysis.core.sweeps import POINTING_ANGLES, Sweeps
from analysis.diagnostics import Diagnostic, carried, keys, ranked
from analysis.diagnostics.catalogue import paths as of_paths
from analysis.diagnostics.catalogue import scan as catalogue
from analysis.pdp.decay import frequency_exponent
from analysis.pdp.estimate import PdpEstimate
from analysis.pdp.estimating import estimate_pdp
from analysis.pdp.transform import LIGHT_M_PER_S, advanced, window_weights
from analysis.scan import checks
from analysis.scan.antenna import (
    BACK_LOBE,
    FAR_WIDTHS,
    LOBE_CONTRAST,
    MAIN_LOBE_WIDTHS,
    OFFSETS_M,
    STRONG_DB,
    Lobe,
    amplitude_bound,
    around,
    fit_lobe,
    joint_earlier_s,
    joint_gain,
)
from analysis.scan.padp import padp_of
from analysis.scan.pointings import PLACE, SITE, Direction, scanned_places
from analysis.scan.synthesis import Synthesis, synthesise

DEPTH_DB = 30.0  # anything weaker may be a strong path from above or below, seen through a sidelobe
MOST_PATHS = 200
MOST_SEARCHES = 4  # each finds what the last one's paths had hidden
BESIDE_WIDTHS = 3.0  # a lobe is held against the pointings up to this far from it
ERROR_CELLS = 1.5  # to half its amplitude. A real antenna's pulse differs from the model about so far
BEHIND = -0.7  # the cosine beyond which the back lobe lies: 45 degrees about the rear
DELAY_TRIALS = np.linspace(-0.5, 0.5, 21)  # in delay cells, about the last estimate
HIDDEN_BY_PEAKS = 3.0  # the detection threshold lies about so far over the highest peaks of diffuse power
POWER_LIMIT_DB = 1.0  # that of a caution

DB_PER_NEPER = 20 / math.log(10)
Z_95 = float(special.ndtri(0.975))
DELAY_SCATTER_CELLS = 0.49  # a delay's standard deviation under the Hann window, times the path's amplitude ratio
# A real main lobe is not Gaussian. These standard deviations are what an aperture's lobe does to the fit.
SHAPE_ERROR_WIDTHS, SHAPE_ERROR_DB = 0.02, 0.2
OFFSET_ERROR_CELLS = 0.08  # the standard deviation of the phase centre's offset, as a delay

# For each key of `paths`, those of `metrics` whose faults it shares. In a scan the beam gives directions and powers.
DEPENDS_ON = {
    **dict.fromkeys(of_paths.LISTED, ("paths", *catalogue.AZIMUTH_SPREAD)),
    **dict.fromkeys(POINTING_ANGLES, catalogue.BEST_ANGLES),
    "delay_ns": keys.ARRIVAL,
    "power_db": (*catalogue.BEST_GAIN, "strongest_path_share"),
}


def scan_paths(sweeps: Sweeps, chance: float, most_paths: int | None = None) -> Paths:
    """What `find_paths` gives for a scan. Of several places, it takes the one nearest the middle."""
    pdp = estimate_pdp(sweeps, directional=True)
    pdp.require_paths()
    places, warnings = scanned_places(pdp.sweeps, pdp.total_gains > 0)
    if not places or (scan := synthesise(padp_of(pdp, places[0]))) is None:
        raise AnalysisError("the scan nearest the middle has no path above its noise floor; choose one with --select")
    padp = scan.padp
    s21 = np.concatenate([block for _, block in padp.sweeps.chunks()])
    search = LobeSearch(scan, s21, _pulse(scan, pdp), pdp.decay_s, chance)
    measured = scan.weights @ search.power
    search.run()
    if len(search.found) >= MOST_PATHS:
        warnings.append(of_paths.SEARCH_STOPPED(most=MOST_PATHS))
    if search.found:
        warnings += search.diagnostics()
    else:
        samples = np.array(
            [scan.first_arrival(pdp.frame.threshold_db, pdp.axis, pdp.frame.window), scan.profile.argmax()]
        )
        first_ns, peak_ns = (padp.delay_s[0] + samples * padp.step_s + scan.to_axis_s) * 1e9
        warnings.append(of_paths.NO_PATH(first_ns=first_ns, peak_ns=peak_ns))
    search.keep_only_strongest(most_paths or MOST_PATHS)
    pairs = sorted(zip(search.found, search.whole_tracks(), strict=True), key=lambda pair: pair[0].delay_s)
    left, noise = scan.weights @ search.power, search.noise * scan.weights.sum()
    profiles = Profiles(padp.delay_s + scan.to_axis_s, measured, left, noise)

    if len(places) > 1:
        x_cm, y_cm = padp.sweeps.coordinates_m[0] * 100
        where = f", at x = {x_cm:g} cm, y = {y_cm:g} cm" if math.isfinite(x_cm) else ""
        warnings.append(catalogue.ONE_OF_SCANS(total=len(places), where=where))
    if sweeps.beam is None:
        warnings.append(catalogue.GUESSED_BEAM(hint=checks.beam_hint(scan)))
    of_sweeps = checks.for_scan(pdp.warnings(using=(*SITE, *PLACE)), pdp.sweeps)
    of_scan = (*of_sweeps, *checks.diagnostics(scan, pdp))
    depth = f"Paths more than {DEPTH_DB:g} dB under the strongest are not listed, as sidelobes can mimic them."
    return Paths(
        paths=tuple(_path(found, search) for found, _ in pairs),
        pulse=search.pulse,
        diffuse_share=_diffuse_fraction(profiles, scan.profile),
        profiles=profiles,
        shift_s=np.zeros(len(s21)),
        false_path_chance=chance,
        measured=padp.sweeps,
        aperture=None,
        tracks=tuple(track for _, track in pairs),
        warnings=ranked((*carried(of_scan, DEPENDS_ON), *warnings)),
        is_scan=True,
        reading=pdp,
        notes=(*checks.notes(scan), depth),
    )


@dataclass(frozen=True, eq=False)
class FittedPath:
    """A path, first `seen_in` one pointing. `track` was subtracted for it, and `level` is the diffuse power around it.

    `delay_s` is its delay at the axis, and `delay_in_s` (K,) that in each pointing, give or take `smear_s`.
    `error_bound` (K,) is the most amplitude that it may have left.
    """

    seen_in: int
    delay_s: float
    lobe: Lobe
    track: Track
    delay_in_s: Real
    smear_s: Real
    error_bound: Real
    level: Level


class LobeSearch:
    """Holds the `residual` sweeps (N, F), their PADP `power` (K, M), and the paths `found` so far."""

    def __init__(self, scan: Synthesis, s21: Complex, pulse: Complex, decay_s: float, chance: float) -> None:
        self.padp, self.antennas, self.pulse = scan.padp, scan.antennas, pulse
        self.frequency_hz = self.padp.sweeps.frequency_hz
        self.cell_s = self.padp.per_cell * self.padp.step_s
        window = window_weights("hann", len(pulse))
        self.filter = window * pulse.conj() / (window @ np.abs(pulse) ** 2)  # a path of gain g then peaks at g
        self.noise = self.padp.noise * float(np.sum(np.abs(self.filter) ** 2) / np.sum(window**2))
        self.residual, self.power = s21.copy(), np.empty_like(self.padp.power)
        self._transform(np.arange(len(self.power)))
        self.found: list[FittedPath] = []
        self.decay = decay_s / self.padp.step_s if math.isfinite(decay_s) else math.inf
        phase_span = 2 * math.pi * len(pulse) / math.sqrt(50)  # the squared Hann window is 1 / sqrt(50) wide, RMS
        self.threshold = peak_threshold(np.array([phase_span]), chance / len(self.power))
        self.lowest_listed = float(self.power.max()) * 10 ** (-DEPTH_DB / 10)

    def run(self) -> None:
        for _ in range(MOST_SEARCHES):
            before = len(self.found)
            self._search()
            if len(self.found) == before:
                return
            self._refit()

    def diagnostics(self) -> Iterator[Diagnostic]:
        """What the diffuse power does to the strong paths: it may hide one, and it adds to each by its phase."""
        strongest = max(self.found, key=lambda path: path.lobe.amplitude)
        # Outside the pointings that were fitted, the paths' sidelobes are still there.
        peaks = [
            (pointing, float(self.padp.delay_s[at]), self.power[pointing, at])
            for pointing, at in enumerate(self.power.argmax(axis=1))
        ]
        left, delay_s = max((power - self._error_bound(pointing, at_s), at_s) for pointing, at_s, power in peaks)
        if (left := left / strongest.lobe.amplitude**2) > 10 ** (-STRONG_DB / 10) / HIDDEN_BY_PEAKS:
            yield catalogue.DENSE_DIFFUSE(under_db=-10 * math.log10(left), delay_ns=delay_s * 1e9)
        error_db = Z_95 * DB_PER_NEPER * strongest.lobe.errors[0] * self.scatter(strongest) / strongest.lobe.amplitude
        if error_db > POWER_LIMIT_DB:
            yield catalogue.UNCERTAIN_POWER(error_db=error_db)

    def scatter(self, path: FittedPath) -> float:
        """What the diffuse power adds to each magnitude of its lobe. Pointings within one beam share it."""
        return math.sqrt(path.level.power * math.prod(antenna.overlap(path.lobe.rows) for antenna in self.antennas) / 2)

    def keep_only_strongest(self, count: int) -> None:
        self.found.sort(key=lambda path: -path.lobe.amplitude)
        for path in self.found[count:]:
            self._subtract(path.track, -1)
        del self.found[count:]

    def whole_tracks(self) -> list[Track]:
        """Subtract what each path has left in its sidelobes too, and give all that was subtracted for it."""
        tracks, every = [], np.arange(len(self.residual))
        for path in self.found:
            left = self._envelopes(every, path.track.delay_s) @ self.filter
            left *= np.minimum(1, path.error_bound[self.padp.pointing] / np.maximum(np.abs(left), 1e-300))
            self.residual -= self.pulse * superpose(path.track.delay_s[:, None], left[:, None], self.frequency_hz)
            tracks.append(Track(path.track.delay_s, path.track.gain + left))
        self._transform(np.arange(len(self.power)))
        return tracks

    def _search(self) -> None:
        """Try each peak of the residual, strongest first."""
        power, lowest = self.power, max(self.lowest_listed, self.threshold * self.noise)
        is_peak = (power > lowest) & (power >= np.roll(power, 1, axis=1)) & (power > np.roll(power, -1, axis=1))
        is_peak &= self.padp.power > 0  # within any gate
        for pointing, sample in np.argwhere(is_peak)[np.argsort(-power[is_peak])].tolist():
            if len(self.found) < MOST_PATHS and power[pointing, sample] > lowest:
                sources = [antenna.directions.of(pointing) for antenna in self.antennas]
                if level := self._detected(pointing, sample, sources):
                    delay_s = self.padp.delay_s[sample] + joint_earlier_s(self.antennas, sources)[pointing]
                    self._take(self._fitted(pointing, delay_s, sources, level))

    def _refit(self) -> None:
        """Put each path back, strongest first, and fit it without the others. It must then still be a path."""
        waiting, self.found = sorted(self.found, key=lambda path: -path.lobe.amplitude), []
        for path in waiting:
            self._subtract(path.track, -1)
            again = self._fitted(path.seen_in, path.delay_s, list(path.lobe.sources), path.level)
            best = int(self.padp.pointing[np.abs(again.track.gain).argmax()])
            if abs(again.track.gain).max() ** 2 > max(
                self._error_bound(best, again.delay_in_s[best]), self.lowest_listed
            ):
                self._take(again)

    def _take(self, path: FittedPath) -> None:
        self.found.append(path)
        self._subtract(path.track)

    def _detected(self, pointing: int, sample: int, sources: list[Direction]) -> Level | None:
        """The diffuse level D around a peak P that is a path, and otherwise None. A path has a lobe, and::

            P - E > f D

        E bounds the error that the paths found so far have left there, and f is the CFAR factor.
        """
        excess = self.power[pointing, sample] - self._error_bound(pointing, self.padp.delay_s[sample])
        if excess <= 0:
            return None
        level = self._diffuse_level(pointing, sample)
        exceeds = excess > level.power * allowing_for(level.looks, self.threshold)
        return level if exceeds and self._has_lobe(pointing, sample, sources) else None

    def _diffuse_level(self, pointing: int, sample: int) -> Level:
        """From the delays on both sides of a peak, without its own main lobe. It is at least the noise."""
        profile, own = self.power[pointing].copy(), math.ceil(2 * self.padp.per_cell)
        profile[max(sample - own, 0) : sample + own + 1] = np.nan
        level = level_at(profile, sample, self.padp.per_cell, self.decay, looks=1.0)
        widths = np.max([a.widths_from(a.directions.of(pointing)) for a in self.antennas], axis=0)
        if np.quantile(widths, 0.75) < FAR_WIDTHS:  # a wide beam hears the path itself nearly all round
            return Level(max(level.power, self.noise), level.looks)
        # Where a tail begins, both sides may lie under it. The other directions at this delay do not.
        around = float(np.quantile(self.power[:, sample], 0.25)) / math.log(4 / 3)
        around -= BACK_LOBE * self.padp.power[:, sample].max()  # so much may be sidelobes
        return Level(max(level.power, self.noise, around), level.looks)

    def _has_lobe(self, pointing: int, sample: int, sources: list[Direction]) -> bool:
        """Whether P >= 4 x the lower quartile of the power where each antenna is 1.25 to 3 beamwidths away."""
        padp, earlier_s = self.padp, joint_earlier_s(self.antennas, sources)
        samples = np.rint(sample + (earlier_s[pointing] - earlier_s) / padp.step_s).astype(np.intp) % len(padp.delay_s)
        for antenna, source in zip(self.antennas, sources, strict=True):
            rows, widths = padp.turning_alone(antenna.directions, pointing), antenna.widths_from(source)
            rows = rows[(widths[rows] > MAIN_LOBE_WIDTHS) & (widths[rows] <= BESIDE_WIDTHS)]
            beside = self.power[rows, samples[rows]]
            if len(rows) and self.power[pointing, sample] < LOBE_CONTRAST * np.quantile(beside, 0.25):
                return False
        return True

    def _error_bound(self, pointing: int, delay_s: float) -> float:
        """E = the sum over the paths of (e_k / (1 + (d / 1.5)^4))^2, at d delay cells from each.

        That is the most power that their subtraction may leave here. e_k is a path's `error_bound` in this pointing.
        """
        total, range_s = 0.0, len(self.padp.delay_s) * self.padp.step_s
        for path in self.found:
            later_s = (delay_s - path.delay_in_s[pointing] + range_s / 2) % range_s - range_s / 2
            cells = max(abs(later_s) - path.smear_s[pointing], 0.0) / self.cell_s
            total += (path.error_bound[pointing] / (1 + (cells / ERROR_CELLS) ** 4)) ** 2
            if 0 < later_s < 2 * OFFSETS_M[1] / LIGHT_M_PER_S:  # with an unknown offset, the back lobe's delay is too
                for antenna, source in zip(self.antennas, path.lobe.sources, strict=True):
                    if antenna.offset_m is None and antenna.directions.cosine(source)[pointing] < BEHIND:
                        total += BACK_LOBE * path.lobe.amplitude**2
        return total

    def _fitted(self, seen_in: int, delay_s: float, sources: list[Direction], level: Level) -> FittedPath:
        """First the delay at which the main lobe holds most power, then the lobe that fits the magnitudes there."""
        pointing, near = self.padp.pointing, np.union1d(around(self.antennas, sources), [seen_in])
        rows = np.flatnonzero(np.isin(pointing, near))
        delay_s, values = self._best_delay(rows, delay_s, sources)
        power = np.bincount(pointing[rows], np.abs(values) ** 2, len(self.power))[near] / self.padp.repeats[near]
        lobe = fit_lobe(self.antennas, sources, near, np.sqrt(power))
        gain = joint_gain(self.antennas, lobe.sources)
        delay_in_s = delay_s - joint_earlier_s(self.antennas, lobe.sources)

        # Each sweep gets the lobe's magnitude, and keeps its own phase.
        row_gain = np.zeros(len(pointing), complex)
        phase = np.angle(self._envelopes(rows, delay_in_s[pointing[rows]]) @ self.filter)
        row_gain[rows] = lobe.amplitude * np.sqrt(gain[pointing[rows]]) * np.exp(1j * phase)
        error_bound = amplitude_bound(self.antennas, lobe.sources)
        error_bound[near] -= np.sqrt(gain[near])
        smear_s = np.sum([a.smear_s(source) for a, source in zip(self.antennas, lobe.sources, strict=True)], axis=0)
        track = Track(delay_in_s[pointing], row_gain)
        return FittedPath(seen_in, delay_s, lobe, track, delay_in_s, smear_s, lobe.amplitude * error_bound, level)

    def _best_delay(self, rows: Index, near_s: float, sources: Sequence[Direction]) -> tuple[float, Complex]:
        """The delay at the axis that gives these sweeps most power in the lobe, and their complex gains there."""
        pointing = self.padp.pointing[rows]
        moved = self._envelopes(rows, near_s - joint_earlier_s(self.antennas, sources)[pointing]) * self.filter
        score = np.log(
            joint_gain(self.antennas, sources)[pointing] @ np.abs(moved @ self._later(DELAY_TRIALS)) ** 2 + 1e-300
        )
        top = int(score[1:-1].argmax()) + 1
        before, at, after = score[top - 1 : top + 2]
        vertex = np.clip(0.5 * (before - after) / min(before - 2 * at + after, -1e-12), -1, 1)  # of their parabola
        cells = DELAY_TRIALS[top] + vertex * (DELAY_TRIALS[1] - DELAY_TRIALS[0])
        return float(near_s + cells * self.cell_s), (moved @ self._later(np.array([cells])))[:, 0]

    def _envelopes(self, rows: Index, delay_s: Real) -> Complex:
        """These residual sweeps, each with its delay moved to zero."""
        return advanced(self.frequency_hz, self.residual[rows], delay_s)

    def _later(self, cells: Real) -> Complex:
        return np.exp(2j * np.pi * np.outer(self.frequency_hz, cells * self.cell_s))

    def _subtract(self, track: Track, sign: int = 1) -> None:
        if not len(rows := np.flatnonzero(track.gain)):
            return
        wave = superpose(track.delay_s[rows, None], track.gain[rows, None], self.frequency_hz)
        self.residual[rows] -= sign * self.pulse * wave
        self._transform(np.unique(self.padp.pointing[rows]))

    def _transform(self, pointings: Index) -> None:
        padp = self.padp
        rows = np.flatnonzero(np.isin(padp.pointing, pointings))
        from_start = self._envelopes(rows, np.full(len(rows), padp.delay_s[0])) * self.filter
        power = np.abs(fft.ifft(from_start, len(padp.delay_s), norm="forward")) ** 2
        self.power[pointings] = 0
        for pointing, profile in zip(padp.pointing[rows], power, strict=True):
            self.power[pointing] += profile / padp.repeats[pointing]


def _pulse(scan: Synthesis, pdp: PdpEstimate) -> Complex:
    """The power law in frequency that all paths have, with a mean square of 1."""
    frequency_hz = pdp.sweeps.frequency_hz
    exponent = frequency_exponent(frequency_hz, (scan.spectrum / scan.padp.evened)[None], pdp.frame.measured)[0]
    return power_law(frequency_hz, float(exponent))


def _diffuse_fraction(profiles: Profiles, signal: Real) -> float:
    """What the paths leave of the omnidirectional power, at the delays that pass the noise rule."""
    detected = signal != 0
    taken = np.sum((profiles.measured - profiles.residual)[detected])
    return float(np.clip(1 - taken / signal.sum(), 0, 1))


def _path(found: FittedPath, search: LobeSearch) -> Path:
    """The intervals are those of least squares, with the diffuse power as the noise, and allow for the lobe's shape."""
    lobe, antennas = found.lobe, search.antennas
    amplitude_error, *angle_errors_deg = lobe.errors * max(search.scatter(found), lobe.scatter)

    delay_cells = math.hypot(DELAY_SCATTER_CELLS * math.sqrt(found.level.power) / lobe.amplitude, OFFSET_ERROR_CELLS)
    values = {"delay_ns": (found.delay_s * 1e9, delay_cells * search.cell_s * 1e9)}
    for antenna, source in zip(antennas, lobe.sources, strict=True):
        end = antenna.directions
        for name, turns, angle_deg, width_deg in zip(
            ("azimuth", "elevation"), end.turns, source, antenna.beam.widths_deg, strict=True
        ):
            if turns:
                error_deg = math.hypot(angle_errors_deg.pop(0), SHAPE_ERROR_WIDTHS * width_deg)
                values[f"{end.prefix}{name}_deg"] = angle_deg, error_deg
    error_db = math.hypot(DB_PER_NEPER * amplitude_error / lobe.amplitude, SHAPE_ERROR_DB)
    values["power_db"] = 20 * math.log10(lobe.amplitude), error_db
    value = {name: float(middle) for name, (middle, _) in values.items()}
    return Path(
        delay_ns=value["delay_ns"],
        azimuth_deg=value.get("azimuth_deg"),
        elevation_deg=value.get("elevation_deg"),
        range_m=None,
        power_db=value["power_db"],
        intervals={name: (float(v - Z_95 * error), float(v + Z_95 * error)) for name, (v, error) in values.items()},
        wave=Wave(found.delay_s, complex(lobe.amplitude)),
        other_azimuth_deg=value.get("other_azimuth_deg"),
        other_elevation_deg=value.get("other_elevation_deg"),
    )
