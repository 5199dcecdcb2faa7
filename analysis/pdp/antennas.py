"""Taking the antennas out of sweeps, by way of their response in an anechoic chamber (Moorfeld, section 4.1.5)."""

from dataclasses import dataclass, replace

import numpy as np

from analysis.core.errors import AnalysisError, explains_types
from analysis.core.rows import Complex, ComputedRows, Index, Real, rows_at
from analysis.core.sweeps import FEWEST_POINTS, Sweeps
from analysis.diagnostics import as_diagnostic
from analysis.diagnostics.catalogue import recording as catalogue
from analysis.pdp.estimating import estimate_pdp
from analysis.pdp.transform import LIGHT_M_PER_S

LEAST_RESPONSE = 0.01  # each antenna is then 10 dB under its best, and dividing would lift the noise by over 20 dB
LEAST_CHAMBER_SNR = 30.0  # 15 dB; nearer its noise, the chamber's sweep is wrong by over 1 dB
CHAMBER_ECHOES_FROM_S = 10e-9  # even a log-periodic antenna has faded by then, so what comes later is the chamber
ECHO_FRACTION = 0.03  # such echoes ripple the response by 1 dB RMS
PLAUSIBLE_DELAYS_S = (-1e-9, 5e-9)  # from a slip of the tape measure to two long horns
REPEATS_AGREE = 0.9  # the fraction of their power that is left in the mean of repeated sweeps
SAME_FREQUENCY = 1e-3  # of a step
TAKEN_OUT = "The antennas are taken out"  # the only sign of it in the files of earlier releases


def free_space(frequency_hz: Real, distance_m: float) -> Complex:
    """S21 (F,) between two isotropic antennas, by Friis' formula."""
    wavelengths = distance_m * frequency_hz / LIGHT_M_PER_S
    return np.asarray(np.exp(-2j * np.pi * wavelengths) / (4 * np.pi * wavelengths))


@dataclass(frozen=True, eq=False)
class _Antennas:
    """The pair's `response` (F,) against isotropic antennas, less its `delay_s`. It is too weak under `level`."""

    frequency_hz: Real
    response: Complex
    level: Real
    delay_s: float
    warnings: list[str]

    def at(self, frequency_hz: Real) -> tuple[Complex, Real]:
        """The response, delay included, and the level. Without its delay it is smooth, and can be interpolated."""
        response = np.interp(frequency_hz, self.frequency_hz, self.response)
        delay = np.exp(-2j * np.pi * frequency_hz * self.delay_s)
        return response * delay, np.interp(frequency_hz, self.frequency_hz, self.level)


@explains_types()
def without_antennas(sweeps: Sweeps, anechoic: Sweeps, distance_m: float | None = None) -> Sweeps:
    """The sweeps as isotropic antennas would have measured them.

    The antennas' response A is the anechoic sweep over its free-space path, c / (4 pi f d) exp(-j 2 pi f d / c).
    Each sweep is multiplied by ``conj(A) / max(|A|^2, level)``, which is 1 / A above the level. That level is 20 dB
    under their best in the band, or 15 dB over the chamber's noise. Ends of the band under it are cut off.

    This holds only for paths that leave and arrive in the direction measured in the chamber.

    Parameters
    ----------
    sweeps : Sweeps
    anechoic : Sweeps
        The same antennas with the direct path alone, on an even axis. Repeats of one place are averaged, and of a
        grid the middle is taken.
    distance_m : float, optional
        Between the antennas in the chamber, in metres. Default: `anechoic.distance_m`.

    Returns
    -------
    Sweeps
        On the band that is left. `source["antennas"]` and a warning say what was done.

    Examples
    --------
    >>> frequency_hz = np.linspace(3e9, 5e9, 501)
    >>> gain = 2 + 0.5 * np.exp(-2j * np.pi * frequency_hz * 1e-9)
    >>> near, far = (Sweeps(frequency_hz, gain * free_space(frequency_hz, d)[None]) for d in (2, 5))
    >>> np.allclose(without_antennas(far, near, distance_m=2).s21[0], free_space(frequency_hz, 5))
    True
    """
    distance_m = anechoic.distance_m if distance_m is None else distance_m
    if distance_m is None or not 0 < distance_m < np.inf:
        raise AnalysisError(
            "the distance between the antennas in the anechoic chamber must be known, and above zero; "
            "give --antennas-distance"
        )
    if antennas_are_out(sweeps) or antennas_are_out(anechoic):
        raise AnalysisError("the antennas have already been taken out of these sweeps")
    if sweeps.delays_s:
        raise AnalysisError("take the antennas out first, and gate the result: they move every delay")
    antennas = _measured(anechoic, distance_m, sweeps.band_hz)
    columns = _usable(sweeps.frequency_hz, antennas)
    frequency_hz = sweeps.frequency_hz[columns]
    response, level = antennas.at(frequency_hz)
    inverse = response.conj() / np.maximum(np.abs(response) ** 2, level)
    weak_hz = frequency_hz[np.abs(response) ** 2 < level]

    def compute(numbers: Index) -> Complex:
        return np.asarray(rows_at(sweeps.s21, numbers)[:, columns] * inverse)

    done = {
        "anechoic": dict(anechoic.source),
        "distance_m": distance_m,
        "band_hz": [float(frequency_hz[0]), float(frequency_hz[-1])],
        "regularised_points": len(weak_hz),
        "holds_for": "the measured direction only",
    }
    return replace(
        sweeps,
        frequency_hz=frequency_hz,
        s21=ComputedRows((len(sweeps), len(frequency_hz)), compute),
        antennas_removed=True,
        source={**sweeps.source, "antennas": done},
        warnings=(*sweeps.warnings, *_what_was_done(sweeps, frequency_hz, weak_hz, antennas), *antennas.warnings),
    )


def antennas_are_out(sweeps: Sweeps) -> bool:
    """Exports of earlier releases say so only in a warning."""
    return sweeps.antennas_removed or any(TAKEN_OUT in warning for warning in sweeps.warnings)


def _measured(anechoic: Sweeps, distance_m: float, band_hz: tuple[float, float]) -> _Antennas:
    frequency_hz, points = anechoic.frequency_hz, len(anechoic.frequency_hz)
    sweep, remarks = _one_sweep(anechoic)
    pdp = estimate_pdp(Sweeps(frequency_hz, sweep[None]))
    sweep, range_s, profile = pdp.sweeps.s21[:1][0], pdp.axis.range_s, pdp.mean_power
    delay_s = np.arange(len(profile)) * pdp.axis.step_s
    half_s = range_s / 2
    own_delay_s = float((delay_s[profile.argmax()] - distance_m / LIGHT_M_PER_S + half_s) % range_s - half_s)
    late = (
        np.abs((delay_s - delay_s[profile.argmax()] + half_s) % range_s - half_s)
        > CHAMBER_ECHOES_FROM_S + 2 * range_s / points
    )
    if (echoes := np.sum(profile[late] - pdp.mean_floor) / max(profile.sum(), 1e-300)) > ECHO_FRACTION:
        remarks.append(catalogue.CHAMBER_ECHOES(fraction=echoes, delay_ns=CHAMBER_ECHOES_FROM_S * 1e9))
    if not PLAUSIBLE_DELAYS_S[0] < own_delay_s < PLAUSIBLE_DELAYS_S[1]:
        remarks.append(catalogue.CHAMBER_DISTANCE(excess_m=own_delay_s * LIGHT_M_PER_S, distance_m=distance_m))
    radio = frequency_hz > 0
    path = free_space(frequency_hz[radio], distance_m)
    response = sweep[radio] / path * np.exp(2j * np.pi * frequency_hz[radio] * own_delay_s)
    noise = pdp.point_noise[0] / np.abs(path) ** 2
    wanted = (frequency_hz[radio] >= band_hz[0]) & (frequency_hz[radio] <= band_hz[1])
    level = np.maximum(LEAST_RESPONSE * np.max(np.abs(response[wanted]) ** 2, initial=0.0), LEAST_CHAMBER_SNR * noise)
    of_chamber = map(as_diagnostic, (*anechoic.warnings, *pdp.frame.diagnostics))
    warnings = [
        each.changed(message=f"In the anechoic recording: {each.message}", rows=(), site=None) for each in of_chamber
    ]
    return _Antennas(frequency_hz[radio], response, level, own_delay_s, [*warnings, *remarks])


def _one_sweep(anechoic: Sweeps) -> tuple[Complex, list[str]]:
    places = anechoic.coordinates_m
    if np.isfinite(places).all() and np.ptp(places, axis=0).any():
        middle = np.linalg.norm(places - anechoic.middle_m, axis=1).argmin(keepdims=True)
        x, y = places[middle[0]] * 100
        sweep = anechoic.checked(rows_at(anechoic.s21, middle), middle)[0]
        return sweep, [catalogue.CHAMBER_MIDDLE(count=len(places), x_cm=x, y_cm=y)]
    s21 = np.concatenate([block for _, block in anechoic.chunks()])
    mean = s21.mean(axis=0)
    if np.mean(np.abs(mean) ** 2) < REPEATS_AGREE * np.mean(np.abs(s21) ** 2):
        raise AnalysisError(
            f"the {len(s21)} anechoic sweeps differ, so they are no repeats of one place and direction; "
            "import only the one with the antennas facing as in the room"
        )
    return mean, []


def _usable(frequency_hz: Real, antennas: _Antennas) -> slice:
    """From the first to the last of these frequencies at which the antennas were measured, and are above the level."""
    known_hz = antennas.frequency_hz
    slack_hz = SAME_FREQUENCY * (known_hz[1] - known_hz[0])
    response, level = antennas.at(frequency_hz)
    covered = (frequency_hz > known_hz[0] - slack_hz) & (frequency_hz < known_hz[-1] + slack_hz)
    usable = np.flatnonzero(covered & (np.abs(response) ** 2 > level))
    if len(usable) < FEWEST_POINTS:
        raise AnalysisError(
            f"the antennas were measured from {_band(known_hz)}, and are well above the noise at only {len(usable)} "
            f"of the frequencies from {_band(frequency_hz)}; measure them over this band"
        )
    return slice(usable[0], usable[-1] + 1)


def _what_was_done(sweeps: Sweeps, left_hz: Real, weak_hz: Real, antennas: _Antennas) -> list[str]:
    cut = "" if len(left_hz) == len(sweeps.frequency_hz) else "; beyond it they are too weak, or were not measured"
    found: list[str] = [catalogue.ANTENNAS_OUT(band=_band(left_hz), cut=cut)]
    if len(weak_hz):
        found.append(catalogue.ANTENNA_NOTCH(count=len(weak_hz), band=_band(weak_hz)))
    steps = np.interp(left_hz, antennas.frequency_hz, np.arange(len(antennas.frequency_hz)))
    if np.abs(steps - steps.round()).max() > SAME_FREQUENCY:
        found.append(catalogue.ANTENNAS_INTERPOLATED())
    return found


def _band(frequency_hz: Real) -> str:
    return f"{frequency_hz[0] / 1e9:.6g} to {frequency_hz[-1] / 1e9:.6g} GHz"
