"""Fit the second-order autoregressive model of Turin et al. to each sweep (Moorfeld, section 3.2)."""

from contextlib import suppress

import numpy as np

from analysis.channel.metrics import metrics
from analysis.core.errors import AnalysisError, explains_types
from analysis.core.sweeps import Complex, Index, Real, Sweeps
from analysis.models.model_file import ArPosition, Band, Estimate, Model
from analysis.pdp.estimating import estimate_pdp
from analysis.pdp.origin import NEGATIVE_SHARE
from analysis.scan.pointings import refuse_scan
from analysis.statistics import jackknife
from analysis.statistics.intervals import interval
from analysis.statistics.jackknife import FEWEST_SWEEPS

_SUMMARY = ("pole1_radius", "pole2_radius", "pole1_delay_ns", "pole2_delay_ns", "sigma_db")


def poles_and_delays(a2: Complex, a3: Complex, step_hz: float) -> tuple[Complex, Real]:
    """The roots (N, 2) of z^2 + a2 z + a3 and their delays in seconds, the earlier first."""
    root = np.sqrt(a2**2 - 4 * a3)
    poles = np.c_[-a2 + root, -a2 - root] / 2
    turns = (-np.angle(poles) / (2 * np.pi) + NEGATIVE_SHARE) % 1 - NEGATIVE_SHARE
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
    independent_share = 1.0
    with suppress(AnalysisError):  # weak poles give no path to align on
        independent_share = metrics(sweeps, link_figures=False).correlation.effective_positions / len(sweeps)

    def estimate(rows: Index) -> Estimate:
        mean, intervals = table[rows].mean(axis=0), {}
        if len(rows) >= FEWEST_SWEEPS:
            groups = jackknife.patches(sweeps.coordinates_m[rows], independent_share * len(rows))
            sums = np.array([table[rows[group]].sum(axis=0) for group in groups])
            half = jackknife.half_width(jackknife.replicate_means(sums, groups))
            intervals = dict(zip(_SUMMARY, map(interval, mean - half, mean + half), strict=True))
        return Estimate(
            parameters=dict(zip(_SUMMARY, mean.tolist(), strict=True)),
            intervals=intervals,
            sampling_intervals=intervals,
            goodness_of_fit={"explained_power": explained[rows].mean(), "stable_share": stable[rows].mean()},
            positions=len(rows),
            effective_positions=max(independent_share * len(rows), 1.0),
            per_position=[positions[row] for row in rows],
        )

    unstable = f"{(~stable).sum()} positions have a pole outside the unit circle; generating skips them."
    return Model(
        **dict(estimate(np.arange(len(sweeps)))),
        kind="ar",
        band=Band(start_hz=sweeps.band_hz[0], stop_hz=sweeps.band_hz[1]),
        sample_interval_ns=1e9 / (step_hz * len(sweeps.frequency_hz)),
        frequency_step_hz=step_hz,
        regions={name: estimate(np.flatnonzero(mask)) for name, mask in sweeps.regions.items() if mask.any()},
        source=dict(sweeps.source),
        warnings=[*estimate_pdp(sweeps).warnings(), *([] if stable.all() else [unstable])],
    )
