"""From the sweeps of many sites to a Saleh-Valenzuela model for each condition."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from analysis.channel.estimate import pdp_of
from analysis.core.coordinates import known
from analysis.core.errors import AnalysisError
from analysis.core.rows import Complex, Index, Real, rows_at
from analysis.core.sweeps import Sweeps
from analysis.diagnostics import Diagnostic, Entry, carried, keys
from analysis.diagnostics.catalogue import clusters as entries
from analysis.diagnostics.catalogue import sweeps as of_sweeps
from analysis.diagnostics.catalogue.models import REGION_NOT_FITTED
from analysis.models.model_file import Band, Estimate, Model, Progress, of_region
from analysis.models.saleh_valenzuela import simulation as prior
from analysis.models.saleh_valenzuela.regression import K_OFFSET, STEPS, Posterior, Reference, simulate_reference
from analysis.models.saleh_valenzuela.simulation import LEAD_CELLS, Measurement, noise_amplitude, profiles
from analysis.models.settings import FitSettings
from analysis.pdp.estimate import PdpEstimate
from analysis.pdp.noise import cfar_factor, noise_floor
from analysis.pdp.transform import FRONT_CELLS, advanced
from analysis.scan.pointings import refuse_scan
from analysis.sites.influence import DOUBTFUL_FRACTION

KIND = "saleh-valenzuela"
FEWEST_SITES = 8  # with 10 the cluster rate is typically a quarter off, and with 3 by almost half
MOST_SITES = 30  # in a simulated campaign. More are all used, but get the intervals of this many
MOST_SWEEPS = 8  # of one site. They share its clusters, so more add little
UNIT_STEP = 1.6  # between the time scales of two simulations, whose priors overlap widely
SAME_FLOOR_DB = 4.0  # the estimates of one floor scatter so far about their median
FEWEST_CELLS, FEWEST_UNITS = 3.0, 5.0  # in the mean excess delay; and of that in the delay range
COMPARED_UNITS = 24  # an exponential has then fallen by 100 dB, and rare late clusters are still in
MOST_POINTS = 2048  # the time of a fit grows with them
SPECTRUM_DEGREE = 4  # follows an antenna's gain over the band, and not the fading
MISFIT_LEVEL = 0.02
SINGLE_REFUSED, SINGLE_DOUBTED = 1 / 3, 0.15  # probabilities; from a prior of 0.1, the first is a Bayes factor of 4.5
WIDEST_INTERVALS = (40.0, 40.0, 8.0, 8.0)  # high over low, for the rates and the decays: most of what the prior allows
SCREENING = {entry.code for entry in vars(of_sweeps).values() if isinstance(entry, Entry)}
EDGE = 1.15  # an estimate within this factor of the prior's end is taken to be at it
HIDING_RATIO = 0.7  # gamma / Gamma: a cluster that starts at Gamma is then under 2 dB above the tail of the first
KEPT_REFERENCES = 16  # of 2 MB each
_references: dict[tuple[Measurement, int], Reference] = {}


def fit_clusters(sweeps: Sweeps, settings: FitSettings, progress: Progress | None = None) -> Model:
    """A condition that cannot be fitted is left out with a diagnostic. If none can, that is an error."""
    refuse_scan(sweeps, "this fit")
    if sweeps.delays_s:
        raise AnalysisError(
            "the cluster fit needs the noise around the channel, which a gate removes; leave --delays out"
        )
    conditions, warnings = _sites_by_condition(sweeps)
    fitted, refusals = {}, {}
    for number, (name, sites) in enumerate(conditions.items()):
        shown = _once_each(progress, number * STEPS, len(conditions) * STEPS, name and f", {name}")
        try:
            fitted[name] = _fit_condition(sweeps, sites, settings, shown)
        except AnalysisError as error:
            refusals[name] = error
    if not fitted:
        raise AnalysisError("; ".join(f"{name and f'{name}: '}{error}" for name, error in refusals.items()))
    largest = max(fitted, key=lambda name: fitted[name][0].positions)
    warnings += [REGION_NOT_FITTED(name=n, reason=error, affects=[f"regions.{n}"]) for n, error in refusals.items()]
    for name, (_, own) in fitted.items():
        for plain, found in zip(own, of_region(name, own) if len(conditions) > 1 else own, strict=True):
            warnings.append(found.changed(affects=[*plain.affects * (name == largest), *found.affects]))
    warnings += [entries.LARGEST_CONDITION(name=largest)] * (len(conditions) > 1)
    own_fields: dict[str, Any] = dict(fitted[largest][0])
    own_fields["positions"] = sum(estimate.positions for estimate, _ in fitted.values())
    return Model(
        kind=KIND,
        band=Band(start_hz=sweeps.band_hz[0], stop_hz=sweeps.band_hz[1]),
        **own_fields,
        regions={name: estimate for name, (estimate, _) in fitted.items() if name},
        settings={"window": settings.window, "threshold_db": settings.threshold_db, "seed": settings.seed},
        source=dict(sweeps.source),
        warnings=[*carried(sweeps.warnings, dict.fromkeys(entries.EVERY, keys.DECAY)), *warnings],
    )


def _once_each(progress: Progress | None, before: int, total: int, note: str) -> Callable[[int], None]:
    done = {0}

    def show(steps: int) -> None:
        if progress and steps not in done:
            done.add(steps)
            progress(before + steps, total, note)

    return show


def _sites_by_condition(sweeps: Sweeps) -> tuple[dict[str, list[Index]], list[Diagnostic]]:
    """The rows of each site. Without names, distances tell sites apart; and positions alone are one site."""
    label = next(
        (sweeps.coords[n] for n in ("site", "distance_m") if known(sweeps.coords.get(n, np.empty(0))).any()), None
    )
    are_unplaced = label is None and not np.isfinite(sweeps.coordinates_m).any()
    condition = np.char.lower(np.asarray(sweeps.coords.get("condition", "")).astype(str))
    labels = {"condition": condition, "site": np.arange(len(sweeps)) * are_unplaced if label is None else label}
    conditions: dict[str, list[Index]] = {}
    for (name, _), rows in sweeps.assign(**labels).groups(*labels):
        conditions.setdefault(name or "unlabelled" * bool(known(condition).any()), []).append(rows)
    return dict(sorted(conditions.items())), [entries.SWEEPS_AS_SITES()] * are_unplaced


def _fit_condition(
    sweeps: Sweeps, sites: Sequence[Index], settings: FitSettings, progress: Callable[[int], None]
) -> tuple[Estimate, list[Diagnostic]]:
    _require_sites(len(sites))
    pdps = [_pdp_of_site(sweeps, rows, settings) for rows in sites]
    aligned = [found for found in map(_aligned, pdps) if len(found)]
    _require_sites(len(aligned))
    slices = max(map(len, aligned))
    spectra = np.array([site[np.arange(slices) % len(site)] for site in aligned]).swapaxes(0, 1)
    warnings = [entries.SITES_LEFT_OUT(count=lost, total=len(sites))] if (lost := len(sites) - len(aligned)) else []
    campaign = Campaign.of(spectra, settings)
    if campaign.compared_points > MOST_POINTS:
        kept = spectra.shape[2] * MOST_POINTS // campaign.compared_points
        campaign = Campaign.of(spectra[..., (spectra.shape[2] - kept) // 2 :][..., :kept], settings)
        warnings.append(entries.PART_OF_BAND(width_ghz=kept * sweeps.step_hz / 1e9))
    posterior = _reference(campaign.measurement, settings.seed, progress).posterior(campaign.features())
    progress(STEPS)
    cell_ns = 1e9 / (sweeps.step_hz * campaign.spectra.shape[2])
    if posterior.single_probability >= SINGLE_REFUSED:
        raise AnalysisError(
            f"these sites show no clusters: a single exponential of about "
            f"{math.exp(posterior.estimate['ray_decay']) * cell_ns:.2g} ns explains them (Bayes factor "
            f"{_bayes_factor(posterior.single_probability):.0f}). --kind sites fits that"
        )
    estimate = _estimate(posterior, cell_ns, len(aligned), _frequency_decay_exponent(sweeps.frequency_hz, spectra))
    return estimate, [*warnings, *_common_faults(pdps), *_checks(posterior, estimate)]


def _bayes_factor(probability: float) -> float:
    """The posterior odds of a single cluster over its prior odds. The neighbours are too few to show more than 100."""
    return min(probability / max(1 - probability, 1e-3) * (1 / prior.SINGLE_FRACTION - 1), 100)


def _require_sites(count: int) -> None:
    if count < FEWEST_SITES:
        raise AnalysisError(
            f"too few sites: cluster rates need {FEWEST_SITES} or more with a path above the noise, and there "
            f"{'is' if count == 1 else 'are'} {count}. A grid is one site, as its positions share their clusters"
        )


def _pdp_of_site(sweeps: Sweeps, rows: Index, settings: FitSettings) -> PdpEstimate:
    chosen = np.unique(rows[np.linspace(0, len(rows) - 1, MOST_SWEEPS).round().astype(np.intp)])
    return pdp_of(replace(sweeps.take(chosen), warnings=()), settings.window, settings.threshold_db)


def _common_faults(pdps: Sequence[PdpEstimate]) -> Iterator[Diagnostic]:
    """Faults of the sweeps at many sites. Noise, resolution and aliasing are simulated, and so are no faults here."""
    alike = defaultdict(list)
    for pdp in pdps:
        for found in carried(pdp.warnings(), dict.fromkeys(entries.EVERY, keys.DECAY)):
            alike[found.code].append(found)
    for code, (first, *others) in alike.items():
        if code in SCREENING - {"pooled"} and len(others) + 1 > DOUBTFUL_FRACTION * len(pdps):
            yield first.changed(message=f"At {len(others) + 1} of {len(pdps)} sites: {first.message}", rows=())


def _aligned(pdp: PdpEstimate) -> Complex:
    """A site's sweeps (R, F) that have a path, each of unit power and with its first arrival at `LEAD_CELLS`."""
    found = np.flatnonzero(np.isfinite(pdp.first_s) & (pdp.gains > 0))
    if not len(found):
        return np.empty((0, pdp.axis.points), complex)
    lead_s = LEAD_CELLS * pdp.axis.range_s / pdp.axis.points
    s21 = rows_at(pdp.sweeps.s21, found) / np.sqrt(pdp.gains[found, None])
    return advanced(pdp.sweeps.frequency_hz, s21, pdp.first_s[found] - lead_s)


@dataclass(frozen=True, eq=False)
class Campaign:
    """Measured `spectra` (R, S, F) as the simulation makes them: flat over the band, and no quieter than it can be."""

    spectra: Complex
    floor: Real
    unit: float
    settings: FitSettings

    @staticmethod
    def of(spectra: Complex, settings: FitSettings) -> "Campaign":
        shape, points, window = spectra.shape, spectra.shape[2], settings.window
        at, mean = np.linspace(-1, 1, points), np.mean(np.abs(spectra) ** 2, axis=(0, 1))
        smooth = np.exp(np.polyval(np.polyfit(at[mean > 0], np.log(mean[mean > 0]), SPECTRUM_DEGREE), at))
        flat = spectra.reshape(-1, points) * np.sqrt(smooth.mean() / smooth)
        power = profiles(flat, window, 2 * points).astype(float)
        floor = noise_floor(power, points)
        added = np.maximum(10 ** (prior.LOWEST_FLOOR_DB / 10) - floor, 0)
        noise = np.random.default_rng(settings.seed).normal(size=(*flat.shape, 2)) @ [1, 1j] / math.sqrt(2)
        flat = flat + noise * noise_amplitude(added, window, points)
        return Campaign(
            flat.reshape(shape), (floor + added).reshape(shape[:2]), _unit(power, floor, shape[1]), settings
        )

    @property
    def compared_points(self) -> int:
        return min(self.spectra.shape[2], round(COMPARED_UNITS * self.unit))

    @property
    def measurement(self) -> Measurement:
        """The sites' floors are evenly spaced quantiles of the measured ones, unless those are all the same."""
        floor_db, sites = 10 * np.log10(self.floor).mean(axis=0), min(self.floor.shape[1], MOST_SITES)
        offsets_db = np.quantile(floor_db - np.median(floor_db), (np.arange(sites) + 0.5) / sites)
        rounded_db = prior.NOISE_STEP_DB * np.round(np.median(floor_db) / prior.NOISE_STEP_DB)
        floors_db = tuple((rounded_db + np.round(offsets_db) * (np.abs(offsets_db).max() > SAME_FLOOR_DB)).tolist())
        points, settings = self.compared_points, self.settings
        wraps = points == self.spectra.shape[2]
        return Measurement(points, wraps, settings.window, settings.threshold_db, self.unit, floors_db)

    def features(self) -> Real:
        about = self.measurement
        samples = round(self.spectra.shape[2] * about.cell)
        pairs = zip(self.spectra, self.floor.astype(np.float32), strict=True)
        return np.array([about.features(profiles(each, about.window, samples), floor) for each, floor in pairs])


def _unit(power: Real, floor: Real, sites: int) -> float:
    """The mean excess delay of the profiles' mean, in cells and without the first pulse, as a power of `UNIT_STEP`."""
    points, mean = power.shape[1] // 2, power.mean(axis=0)
    excess = np.arange(len(mean)) / 2 - LEAD_CELLS
    is_detected = mean > floor.mean() * cfar_factor(len(mean), min(sites, floor.sum() / floor.max()))
    signal = (mean - floor.mean()) * (is_detected & (excess > FRONT_CELLS) & (excess < 0.9 * points))
    cells = float(signal @ excess / signal.sum()) - FRONT_CELLS if signal.any() else 0.0
    if cells < FEWEST_CELLS:
        raise AnalysisError("these sites show no clusters: the band resolves no echoes above the noise")
    if points < max(FEWEST_UNITS * cells, 4 * LEAD_CELLS):
        raise AnalysisError(
            "the echoes fill the delay range, which hides any clusters; measure with a finer frequency step"
        )
    return float(UNIT_STEP ** round(math.log(cells, UNIT_STEP)))


def _reference(measurement: Measurement, seed: int, progress: Callable[[int], None]) -> Reference:
    """A like campaign in the same process reuses the simulation, with the same result as from a new one."""
    if (measurement, seed) not in _references:
        if len(_references) >= KEPT_REFERENCES:
            del _references[next(iter(_references))]
        _references[measurement, seed] = simulate_reference(measurement, seed, progress)
    return _references[measurement, seed]


def _frequency_decay_exponent(frequency_hz: Real, spectra: Complex) -> float:
    """kappa, for an amplitude that falls as f^-kappa."""
    mean = np.mean(np.abs(spectra) ** 2, axis=(0, 1))
    if frequency_hz[0] <= 0:
        return 0.0
    return float(-np.polyfit(np.log(frequency_hz[mean > 0] / frequency_hz[0]), np.log(mean[mean > 0]), 1)[0] / 2)


def _estimate(posterior: Posterior, cell_ns: float, sites: int, kappa: float) -> Estimate:
    def in_units(targets: dict[str, float]) -> dict[str, Any]:
        k = math.exp(targets["k_factor"]) - K_OFFSET
        return {
            "cluster_rate_per_ns": math.exp(targets["cluster_rate"]) / cell_ns,
            "ray_rate_per_ns": math.exp(targets["ray_rate"]) / cell_ns,
            "cluster_decay_ns": math.exp(targets["cluster_decay"]) * cell_ns,
            "ray_decay_ns": math.exp(targets["ray_decay"]) * cell_ns,
            "k_factor_db": 10 * math.log10(k) if k > 10 ** (prior.K_FACTOR_DB[0] / 10) else None,
        }

    found = posterior.estimate
    parameters, low, high = map(in_units, (found, posterior.low, posterior.high))
    nuisance = {
        "cluster_shadowing_db": max(found["cluster_shadowing"], 0.0),
        "nakagami_m": max(math.exp(found["nakagami_m"]), 0.5),
        "long_gap_fraction": min(max(found["long_gaps"], 0.0), 0.9),
        "soft_onset": min(max(found["soft_onset"], 0.0), 0.99),
        "k_factor_std_db": max(found["k_factor_std"], 0.0),
    }
    if found["few_clusters"] > 1 / (1 + prior.MEAN_CLUSTERS[1]):
        nuisance["mean_clusters"] = max(1 / found["few_clusters"] - 1, 1.0)
    return Estimate(
        parameters=parameters,
        intervals={name: (low[name], high[name]) for name, value in parameters.items() if value is not None},
        goodness_of_fit={
            "distance": posterior.distance,
            "p_value": posterior.p_value,
            "single_exponential_probability": posterior.single_probability,
        },
        positions=sites,
        details={"nuisance": nuisance, "frequency_decay_exponent": kappa},
    )


def _checks(posterior: Posterior, estimate: Estimate) -> Iterator[Diagnostic]:
    if posterior.p_value < MISFIT_LEVEL:
        yield entries.MISFIT(distance=posterior.distance, p_value=posterior.p_value)
        return
    if posterior.single_probability >= SINGLE_DOUBTED:
        yield entries.WEAK_EVIDENCE(probability=posterior.single_probability)
    names = entries.EVERY[:4]
    for name, widest in zip(names, WIDEST_INTERVALS, strict=True):
        low, high = (end or math.nan for end in estimate.intervals[name])
        if high > widest * low:
            yield entries.POORLY_KNOWN(name=name, factor=high / low, affects=[name])
    cluster_rate, ray_rate, cluster_decay, ray_decay, k_db = (estimate.parameters[name] for name in entries.EVERY)
    if cluster_rate * cluster_decay < 1 and ray_decay > HIDING_RATIO * cluster_decay:
        yield entries.HIDDEN_CLUSTERS()
    edges = [
        ("The number of clusters in a decay time", cluster_rate * cluster_decay, prior.CLUSTERS_PER_DECAY, names[0]),
        ("The number of rays in a decay time", ray_rate * ray_decay, prior.RAYS_PER_DECAY, names[1]),
        (
            "The number of rays in all clusters of a decay time",
            cluster_rate * cluster_decay * ray_rate * ray_decay,
            (0, prior.MOST_RAYS),
            names[1],
        ),
        ("The ratio of the decay times", ray_decay / cluster_decay, prior.DECAY_RATIO, names[2]),
        ("The linear K", 10 ** ((k_db or 0) / 10), (0, round(10 ** (prior.K_FACTOR_DB[1] / 10))), "k_factor_db"),
    ]
    for what, value, (low, high), name in edges:
        if not low * EDGE < value < high / EDGE:
            yield entries.AT_PRIORS_EDGE(what=what, low=low, high=high, affects=[name])
