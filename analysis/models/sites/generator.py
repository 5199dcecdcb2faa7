"""New sites from the model: each one's loss, decay, K and delay spread together, and then its small-scale channel.

That channel is the room model's: a first path with K / (K + 1) of the power, and an exponential diffuse tail
with the rest, s = 1 / (K + 1). Their RMS delay spread, without a threshold, is decay * sqrt(s (2 - s)); a model that
has no decay takes it from that. `echoes` gives a site the drawn spread at the study's threshold.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations

import numpy as np
from scipy import special

from analysis.core.errors import AnalysisError
from analysis.core.rows import Real
from analysis.diagnostics.catalogue import models as entries
from analysis.models.drawn import Request, Responses, stacked
from analysis.models.generating import Generator
from analysis.models.model_file import Estimate, Model
from analysis.models.room.generator import room_generator
from analysis.models.room.scene import Room, Scene, StoredPath
from analysis.models.room.tail import Tail
from analysis.models.sites.parameters import correlation_name, std_name
from analysis.pdp.arrivals import DEFAULT_THRESHOLD_DB
from analysis.sites.distributions import SHADOWING

DELAY_SPREAD, DECAY, K_FACTOR = "rms_delay_spread_ns", "decay_ns", "k_factor_db"
SPECTRUM_KNOTS = 17  # a power of the frequency is then right to 0.1 dB over two octaves
ROUNDING = 1e-6  # an eigenvalue this far under zero is no contradiction


@dataclass(frozen=True)
class DrawnSite:
    """`rest` is the fraction of the power beside the first path. What the model does not know is NaN."""

    condition: str
    distance_m: float
    path_loss_db: float
    rest: float
    decay_ns: float
    spread_ns: float


def sites_generator(model: Model, estimate: Estimate) -> Generator:
    """Of one condition, or for the whole model of all its conditions in their measured proportions."""
    parts = conditions_drawn(model, estimate)
    return Generator(
        "sites",
        "fitted model across sites",
        (model.band.start_hz, model.band.stop_hz),
        partial(_draw, model, parts),
        draws_sites=True,
        distance_doubts=partial(_outside, parts),
    )


def conditions_drawn(model: Model, estimate: Estimate) -> dict[str, Estimate]:
    if estimate is model:
        return model.regions or {"": model}
    return {name: part for name, part in model.regions.items() if part is estimate}


def _outside(parts: Mapping[str, Estimate], distance_m: float) -> Iterator[str]:
    for name, part in parts.items():
        nearest_m, farthest_m = part.parameters["nearest_m"], part.parameters["farthest_m"]
        if not nearest_m <= distance_m <= farthest_m:
            whose = f" of {name}" if name else ""
            yield entries.FAR_DISTANCE(distance_m=distance_m, whose=whose, nearest_m=nearest_m, farthest_m=farthest_m)


def drawn_quantities(parameters: Mapping[str, float]) -> list[str]:
    """Those that the model has. Without any delays, K has no meaning."""
    times = [name for name in (DELAY_SPREAD, DECAY) if name in parameters]
    return [SHADOWING, *times, *([K_FACTOR] if times and K_FACTOR in parameters else [])]


def correlation_root(parameters: Mapping[str, float]) -> tuple[Real, bool]:
    """A matrix that gives independent normal values the model's correlations, and whether those are possible at all.

    Pairs that were estimated from different sites may contradict each other. Negative eigenvalues are then set to 0.
    """
    names = drawn_quantities(parameters)
    matrix = np.eye(len(names))
    for (row, first), (column, second) in combinations(enumerate(names), 2):
        matrix[row, column] = matrix[column, row] = parameters.get(correlation_name(first, second), 0.0)
    values, vectors = np.linalg.eigh(matrix)
    root = vectors * np.sqrt(values.clip(0)) @ vectors.T
    return root / np.linalg.norm(root, axis=0), bool(values.min() > -ROUNDING)


def draw_sites(
    rng: np.random.Generator, condition: str, parameters: Mapping[str, float], count: int, distance_m: float | None
) -> list[DrawnSite]:
    """Without `distance_m`, the sites are spread evenly over the logarithm of the measured distances."""
    names = drawn_quantities(parameters)
    normal = dict(zip(names, (rng.normal(size=(count, len(names))) @ correlation_root(parameters)[0]).T, strict=True))
    nearest_m, farthest_m = (distance_m or parameters[end] for end in ("nearest_m", "farthest_m"))
    distances_m = nearest_m * (farthest_m / nearest_m) ** rng.uniform(size=count)
    mean_loss_db = parameters["loss_at_1m_db"] + 10 * parameters["exponent"] * np.log10(distances_m)
    loss_db = mean_loss_db - parameters[SHADOWING] * normal[SHADOWING]  # positive shadowing is more power
    scatter = {name: parameters.get(std_name(name), 0.0) * normal[name] for name in names[1:]}
    rest = np.full(count, 1.0 if scatter else 0.0)
    if K_FACTOR in scatter:
        rest = 1 / (1 + 10 ** ((parameters[K_FACTOR] + scatter[K_FACTOR]) / 10))
    spread_ns, decay_ns = (
        parameters.get(name, math.nan) * 10 ** scatter.get(name, np.zeros(count)) for name in (DELAY_SPREAD, DECAY)
    )
    if DELAY_SPREAD in scatter and DECAY not in scatter:
        decay_ns = spread_ns / np.sqrt(rest * (2 - rest))
    return [DrawnSite(condition, *row) for row in zip(distances_m, loss_db, rest, decay_ns, spread_ns, strict=True)]


def _draw(model: Model, parts: Mapping[str, Estimate], request: Request) -> Responses:
    """Each of the request's rooms is one site. Its responses are independent, like positions far apart on a grid."""
    if request.count > 1:  # one site's length shows a request that is too large, before all sites are drawn
        one_site = Request(np.random.default_rng(0), 1, 1, request.duration_s, distance_m=request.distance_m)
        request.require_room_for(_draw(model, parts, one_site).h.shape[1])
    sites: list[DrawnSite] = []
    for name, count in zip(parts, _shared_out(request.rooms, parts), strict=True):
        sites += draw_sites(request.rng, name, parts[name].parameters, count, request.distance_m)
    band_hz = model.band.start_hz, model.band.stop_hz
    scenes = {name: _scene(band_hz, part.parameters.get("frequency_exponent", 0.0)) for name, part in parts.items()}
    taps, cut_share, of_response = [], 0.0, request.room_of_response
    for site, count in zip(sites, np.bincount(of_response), strict=True):
        threshold_db = parts[site.condition].parameters.get("threshold_db", DEFAULT_THRESHOLD_DB)
        room = _room(request.rng, site, scenes[site.condition], band_hz, threshold_db)
        one = room_generator(room).draw(replace(request, count=int(count), rooms=1))
        one = one.until(request.duration_s) if request.duration_s else one  # at once, to bound the memory
        taps.append(one.h)
        cut_share += one.cut_share * count / request.count
        request.require_room_for(taps[-1].shape[1])
    h = stacked(taps)
    coords = {
        "site": [f"{site.condition or 'site'}-{number}" for number, site in enumerate(sites, 1)],
        "distance_m": [site.distance_m for site in sites],
        **({} if "" in parts else {"condition": [site.condition for site in sites]}),
    }
    return Responses(
        one.delay_s[0] + one.step_s * np.arange(h.shape[1]),
        h,
        one.carrier_hz,
        coords={name: np.array(values)[of_response] for name, values in coords.items()},
        cut_share=cut_share,
    )


def _shared_out(count: int, parts: Mapping[str, Estimate]) -> list[int]:
    """`count` sites, in proportion to the measured ones."""
    ends = np.cumsum([0, *(max(part.positions, 1) for part in parts.values())])
    return list(np.diff(np.rint(ends / ends[-1] * count).astype(int)).tolist())


def _scene(band_hz: tuple[float, float], frequency_exponent: float) -> Scene:
    """Without paths yet. Their power and the tail's fall as f^-exponent, and have a mean of 1 over the band."""
    if not frequency_exponent or not band_hz[0]:
        return Scene(paths=[])
    points = np.linspace(*band_hz, 2 * SPECTRUM_KNOTS - 1) / band_hz[0]
    power = points**-frequency_exponent / np.mean(np.linspace(1, points[-1], 1001) ** -frequency_exponent)
    pulse = [(math.sqrt(value), 0.0) for value in power[::2]]
    return Scene(paths=[], pulse=pulse, diffuse_spectrum_db=list(10 * np.log10(power[1::2])))


def _room(
    rng: np.random.Generator, site: DrawnSite, scene: Scene, band_hz: tuple[float, float], threshold_db: float
) -> Room:
    if not abs(site.path_loss_db) < 1000:
        raise AnalysisError(f"the model gives an absurd path loss at {site.distance_m:g} m")
    delay_ns: Real = np.zeros(0)
    fractions: Real = np.zeros(0)
    if site.spread_ns > 0:
        cell_ns = 1e9 / (band_hz[1] - band_hz[0])
        delay_ns, fractions = echoes(rng, site.rest, site.decay_ns, site.spread_ns, cell_ns, threshold_db)
    scene = scene.model_copy(update={"paths": [StoredPath(delay_ns=at_ns) for at_ns in (0.0, *delay_ns)]})
    room, gain = (
        Room.of_scene(scene, band_hz, Tail(site.decay_ns) if site.rest else None),
        10 ** (-site.path_loss_db / 10),
    )
    powers = gain * np.append(1 - site.rest, fractions)
    waves = tuple(replace(wave, gain=math.sqrt(power)) for wave, power in zip(room.waves, powers, strict=True))
    return replace(room, waves=waves, diffuse_gain=gain * (site.rest - fractions.sum()))


ECHO_POWERS = 1 / np.arange(1, 7)  # a room has six faces, and a later reflection is the weaker
ECHO_POWERS /= ECHO_POWERS.sum()
ECHO_FRACTIONS = np.linspace(0, 0.9, 10)  # of the tail's power. A tenth always stays, so that the site keeps its decay
STRETCHES = np.geomspace(1 / 3, 3, 67)  # of the echoes' delays, against the decay time; in steps of 3 %
CLOSE_ENOUGH = 0.05  # in the logarithm of the spread; a measured one is known no better
CLEAR_CELLS = 4  # two pulses' half widths: an earlier echo would merge with the first path, and change K
HANN_CELLS = 1.5  # the window's noise bandwidth: a tail's profile holds the power of so many delay cells


def echoes(
    rng: np.random.Generator, rest: float, decay_ns: float, spread_ns: float, cell_ns: float, threshold_db: float
) -> tuple[Real, Real]:
    """Delays in nanoseconds (K,), and powers (K,) as fractions of the site's, of which `rest` follows the first path.

    A delay spread counts only what is within a threshold of the peak. Under a strong first path in a wide band, a
    smooth tail sinks below that, whereas a real room's reflections stay above it. So some of the tail's power is
    gathered into echoes: as little as reaches the spread. Their delays are those of the tail's own exponential
    distribution, one from each equally likely part of it.
    """
    count = len(ECHO_POWERS)
    unit_ns = -decay_ns * np.log1p(-(np.arange(count) + rng.uniform(0.25, 0.75, count)) / count)
    delay_ns = CLEAR_CELLS * cell_ns + STRETCHES[:, None] * unit_ns
    power = rest * ECHO_FRACTIONS[:, None, None] * ECHO_POWERS
    found_ns = _spreads_ns(1 - rest, delay_ns, power, decay_ns, cell_ns, threshold_db)
    error = np.abs(np.log(found_ns / spread_ns))
    fraction = int(np.argmax(error.min(axis=1) <= error.min() + CLOSE_ENOUGH))
    return (delay_ns[error[fraction].argmin()], power[fraction, 0]) if fraction else (np.zeros(0), np.zeros(0))


def _spreads_ns(
    first: float, delay_ns: Real, power: Real, decay_ns: float, cell_ns: float, threshold_db: float
) -> Real:
    """The mean profile's RMS delay spread (Q, S), for the echoes' delays (S, K) and powers (Q, 1, K)."""
    tail = 1 - first - power.sum(axis=2)
    tail_top = tail * HANN_CELLS * cell_ns / decay_ns
    level = np.maximum(np.maximum(first, power.max(axis=2)), tail_top) * 10 ** (-threshold_db / 10)
    decays = np.log(np.maximum(tail_top / level, 1.0))  # the tail counts for so many decay times
    # Of a nearly Gaussian pulse whose peak is r times the level, the fraction erf(sqrt(ln r)) lies above that level.
    over_level = (power + tail_top[..., None] * np.exp(-delay_ns / decay_ns)) / level[..., None]
    above_threshold = power * special.erf(np.sqrt(np.log(np.maximum(over_level, 1.0))))
    total, mean, square = (
        first * (order == 0)
        + np.sum(above_threshold * delay_ns**order, axis=2)
        + tail * decay_ns**order * math.factorial(order) * special.gammainc(order + 1, decays)
        for order in range(3)
    )
    pulse_ns = cell_ns / math.sqrt(3)  # the spread of one path under the Hann window
    return np.asarray(np.sqrt(square / total - (mean / total) ** 2 + pulse_ns**2))
