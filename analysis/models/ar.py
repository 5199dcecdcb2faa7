"""The second-order autoregressive model of Turin et al. (after Moorfeld 2002, section 3.2): fit, generator, presets.

    H[i] = n[i] - a2 H[i-1] - a3 H[i-2]

along frequency, with white Gaussian innovations n. The presets are a reconstruction: see docs/models.md.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import fft

from analysis.channel.estimate import pdp_of
from analysis.channel.metrics import metrics
from analysis.core.errors import AnalysisError, explains_types
from analysis.core.rows import Complex, Index, Real
from analysis.core.sweeps import Sweeps
from analysis.diagnostics import keys
from analysis.diagnostics.catalogue import models as entries
from analysis.models.aligned.power import region_rows
from analysis.models.drawn import Request, Responses
from analysis.models.generating import Generator, log_distance
from analysis.models.model_file import ArPosition, Band, Estimate, Family, Model, Parameter, carried_to
from analysis.models.settings import without_repeats
from analysis.pdp.origin import NEGATIVE_FRACTION
from analysis.scan.pointings import refuse_scan
from analysis.statistics import jackknife
from analysis.statistics.intervals import interval
from analysis.statistics.jackknife import FEWEST_SWEEPS

_SUMMARY = ("pole1_radius", "pole2_radius", "pole1_delay_ns", "pole2_delay_ns", "sigma_db")


def poles_and_delays(a2: Complex, a3: Complex, step_hz: float) -> tuple[Complex, Real]:
    """The roots (N, 2) of z^2 + a2 z + a3 and their delays in seconds, the earlier first."""
    root = np.sqrt(a2**2 - 4 * a3)
    poles = np.c_[-a2 + root, -a2 - root] / 2
    turns = (-np.angle(poles) / (2 * np.pi) + NEGATIVE_FRACTION) % 1 - NEGATIVE_FRACTION
    order = np.argsort(turns, axis=1)
    return np.take_along_axis(poles, order, 1), np.take_along_axis(turns, order, 1) / step_hz


@explains_types()
def fit_autoregressive(sweeps: Sweeps) -> Model:
    """Fit H[i] = n[i] - a2 H[i-1] - a3 H[i-2] along frequency, by least squares for each position.

    This is the model of Turin et al., as Moorfeld (2002, section 3.2) describes it. Each of its two poles stands
    for a cluster of echoes: its angle gives the delay, and its radius how sharp the cluster is.

    Parameters
    ----------
    sweeps : Sweeps
        One or more, on an even frequency axis.

    Returns
    -------
    Model
        `per_position` holds each sweep's coefficients. The parameters are means over the positions: each pole's
        radius and delay, and the innovation's deviation `sigma_db`.

    Examples
    --------
    >>> frequency_hz = np.linspace(3e9, 5e9, 501)
    >>> s21 = [1.0, 0.5] @ np.exp(-2j * np.pi * np.outer([10e-9, 40e-9], frequency_hz))
    >>> s21 += 1e-4 * np.random.default_rng(0).standard_normal(501)
    >>> parameters = fit_autoregressive(Sweeps(frequency_hz, s21[None])).parameters
    >>> round(parameters["pole1_delay_ns"], 1), round(parameters["pole2_delay_ns"], 1)
    (10.0, 40.0)
    """
    refuse_scan(sweeps, "an autoregressive fit")
    sweeps = without_repeats(sweeps)
    step_hz = sweeps.step_hz
    coefficients, sigma, explained = np.empty((len(sweeps), 2), complex), *np.empty((2, len(sweeps)))
    for rows, s21 in sweeps.chunks():
        past = np.stack([s21[:, 1:-1], s21[:, :-2]], axis=2)
        coefficients[rows] = -(np.linalg.pinv(past) @ s21[:, 2:, None])[..., 0]
        innovation = s21[:, 2:] + (past @ coefficients[rows, :, None])[..., 0]
        sigma[rows] = np.sqrt(np.mean(np.abs(innovation) ** 2, axis=1))
        if not sigma[rows].all():
            raise AnalysisError("a sweep is constant, so it has no autoregressive model")
        explained[rows] = 1 - sigma[rows] ** 2 / np.mean(np.abs(s21[:, 2:]) ** 2, axis=1)
    poles, delay_s = poles_and_delays(coefficients[:, 0], coefficients[:, 1], step_hz)
    table = np.c_[np.abs(poles), delay_s * 1e9, 20 * np.log10(sigma)]
    stable = np.abs(poles).max(axis=1) < 1
    positions = [
        ArPosition(
            x_m=x if np.isfinite(x) else None,
            y_m=y if np.isfinite(y) else None,
            a2=(a2.real, a2.imag),
            a3=(a3.real, a3.imag),
            sigma=deviation,
            poles=[(pole.real, pole.imag) for pole in pair],
            delays_ns=(delays * 1e9).tolist(),
        )
        for (x, y), (a2, a3), deviation, pair, delays in zip(
            sweeps.coordinates_m, coefficients, sigma, poles, delay_s, strict=True
        )
    ]
    independent_fraction = 1.0
    with suppress(AnalysisError):  # weak poles give no path to align on
        independent_fraction = metrics(sweeps, link_figures=False).correlation.effective_positions / len(sweeps)

    def estimate(rows: Index) -> Estimate:
        mean, intervals = table[rows].mean(axis=0), {}
        if len(rows) >= FEWEST_SWEEPS:
            groups = jackknife.patches(sweeps.coordinates_m[rows], independent_fraction * len(rows))
            sums = np.array([table[rows[group]].sum(axis=0) for group in groups])
            half = jackknife.half_width(jackknife.replicate_means(sums, groups))
            intervals = dict(zip(_SUMMARY, map(interval, mean - half, mean + half), strict=True))
        return Estimate(
            parameters=dict(zip(_SUMMARY, mean.tolist(), strict=True)),
            intervals=intervals,
            sampling_intervals=intervals,
            goodness_of_fit={"explained_power": explained[rows].mean(), "stable_share": stable[rows].mean()},
            positions=len(rows),
            effective_positions=max(independent_fraction * len(rows), 1.0),
            per_position=[positions[row] for row in rows],
        )

    whole = estimate(np.arange(len(sweeps)))
    unstable = [] if stable.all() else [entries.UNSTABLE_POLES(count=(~stable).sum(), rows=np.flatnonzero(~stable))]
    return Model(
        **dict(whole),
        kind="ar",
        band=Band(start_hz=sweeps.band_hz[0], stop_hz=sweeps.band_hz[1]),
        sample_interval_ns=1e9 / (step_hz * len(sweeps.frequency_hz)),
        frequency_step_hz=step_hz,
        regions={name: estimate(rows) for name, rows in region_rows(sweeps) if len(rows)},
        source=dict(sweeps.source),
        warnings=[*carried_to(FAMILY.parameters, whole, pdp_of(sweeps).warnings()), *unstable],
    )


BAND_HZ = (4.375e9, 5.625e9)  # the authors' sweep, of 401 points
STEP_HZ = 3.125e6
DELAYS_S = (3e-9, 74e-9)  # of the poles; the phase of a2 is unpublished, so it is drawn evenly over these


@dataclass(frozen=True)
class TurinSet:
    """abs(a2) and abs(a3) are (offset, weight of W, weight of N); the phase of a3 is a line in that of a2."""

    a2: tuple[float, float, float]
    a3: tuple[float, float, float]
    weibull_scale: float
    weibull_shape: float
    normal_sigma: float
    phase_line: tuple[float, float]


LOS = TurinSet((1.7869, -0.9235, -0.3836), (0.9003, -0.3836, 0.9235), 0.12572, 1.312, 0.0202, (-6.4422, 2.0505))
NLOS = TurinSet((1.5369, -0.863, -0.506), (0.7367, -0.506, 0.863), 0.23433, 1.442, 0.0234, (-6.5595, 2.1022))


def draw_coefficients(values: TurinSet, rng: np.random.Generator, count: int) -> Complex:
    """(a2, a3) for `count` channels, redrawn until both poles are stable and within the delay range."""
    accepted = np.zeros((0, 2), complex)
    while len(accepted) < count:
        size = 4 * count + 16
        w = values.weibull_scale * rng.weibull(values.weibull_shape, size)
        axes = np.c_[np.ones(size), w, rng.normal(0, values.normal_sigma, size)]
        phase = np.pi - 2 * np.pi * STEP_HZ * rng.uniform(*DELAYS_S, size)
        a2 = axes @ values.a2 * np.exp(1j * phase)
        a3 = axes @ values.a3 * np.exp(1j * (values.phase_line[0] + values.phase_line[1] * phase))
        poles, delay_s = poles_and_delays(a2, a3, STEP_HZ)
        good = ((np.abs(poles) < 1) & (delay_s >= DELAYS_S[0]) & (delay_s <= DELAYS_S[1])).all(axis=1)
        good &= (axes @ values.a2 > 0) & (axes @ values.a3 > 0)
        accepted = np.concatenate([accepted, np.c_[a2, a3][good]])
    return accepted[:count]


def draw_published(values: TurinSet, request: Request) -> Responses:
    coefficients = draw_coefficients(values, request.rng, request.rooms)[request.room_of_response]
    s21 = _run(coefficients, round((BAND_HZ[1] - BAND_HZ[0]) / STEP_HZ) + 1, request)
    return _as_taps(s21 / np.sqrt(np.mean(np.abs(s21) ** 2, axis=1, keepdims=True)), BAND_HZ[0], STEP_HZ)


def draw_fitted(model: Model, estimate: Estimate, request: Request) -> Responses:
    """Each channel takes the coefficients of one measured position."""
    step_hz = model.frequency_step_hz or STEP_HZ
    table = np.array([(complex(*p.a2), complex(*p.a3), p.sigma) for p in estimate.per_position])
    table = table[(np.abs(poles_and_delays(table[:, 0], table[:, 1], step_hz)[0]) < 1).all(axis=1)]
    if not len(table):
        raise AnalysisError("no position of this model has stable poles, so it cannot generate")
    chosen = table[request.rng.integers(len(table), size=request.rooms)[request.room_of_response]]
    points = round((model.band.stop_hz - model.band.start_hz) / step_hz) + 1
    return _as_taps(_run(chosen[:, :2], points, request) * chosen[:, 2:].real, model.band.start_hz, step_hz)


def _run(coefficients: Complex, points: int, request: Request) -> Complex:
    """The recursion with unit innovations, started in its steady state."""
    request.require_room_for(points)
    a2, a3 = coefficients.T
    s21 = request.rng.standard_normal((points, 2 * request.count)).view(complex) * np.sqrt(0.5)
    # Yule-Walker: the first reflection coefficient, and the variances with one and with no sample known.
    lag_one = (a3 * a2.conj() - a2) / (1 - np.abs(a3) ** 2)
    given_one: Real = 1 / (1 - np.abs(a3) ** 2)
    s21[0] *= np.sqrt(given_one / (1 - np.abs(lag_one) ** 2))
    s21[1] = lag_one * s21[0] + np.sqrt(given_one) * s21[1]
    for index in range(2, points):
        s21[index] -= a2 * s21[index - 1] + a3 * s21[index - 2]
    return np.asarray(s21.T)


def _as_taps(s21: Complex, start_hz: float, step_hz: float) -> Responses:
    points = s21.shape[1]
    lead = points // 8  # the model's skirts reach before zero delay
    h = np.roll(fft.ifft(fft.ifftshift(s21, axes=1)), lead, axis=1)
    return Responses((np.arange(points) - lead) / (points * step_hz), h, start_hz + points // 2 * step_hz)


def _generator(model: Model, estimate: Estimate) -> Generator:
    band_hz = (model.band.start_hz, model.band.stop_hz)
    return Generator("ar", "fitted ar model", band_hz, partial(draw_fitted, model, estimate))


def _presets() -> Iterator[Generator]:
    for name, values, path_loss in (
        ("turin-los", LOS, log_distance(47.0, 1.7, 1.6)),
        ("turin-nlos", NLOS, log_distance(51.0, 3.5, 2.7)),
    ):
        yield Generator(
            name, "Turin et al., reconstructed", BAND_HZ, partial(draw_published, values), path_loss=path_loss
        )


def _check(model: Model, estimate: Estimate) -> None:
    if not (estimate.per_position and model.frequency_step_hz):
        raise ValueError("an ar model needs per_position and frequency_step_hz")


_DELAYS = (*keys.ARRIVAL, *keys.MOMENTS)
FAMILY = Family(
    fit=lambda sweeps, settings: fit_autoregressive(sweeps),
    generator=_generator,
    parameters={  # means for the reader; the generator uses `per_position`
        "pole1_radius": Parameter("First pole's radius", "", "$|p_1|$", required=False, rests_on=keys.MOMENTS),
        "pole2_radius": Parameter("Second pole's radius", "", "$|p_2|$", required=False, rests_on=keys.MOMENTS),
        "pole1_delay_ns": Parameter("First pole's delay", "ns", r"$\tau_1$", required=False, rests_on=_DELAYS),
        "pole2_delay_ns": Parameter("Second pole's delay", "ns", r"$\tau_2$", required=False, rests_on=_DELAYS),
        "sigma_db": Parameter("Innovation", "dB", r"$\sigma$", required=False, rests_on=keys.GAIN),
    },
    presets=_presets,
    check=_check,
)
