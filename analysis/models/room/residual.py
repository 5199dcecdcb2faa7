"""What the model's paths leave of the sweeps: its profile over delay, and its spectrum."""

import math

import numpy as np
from scipy import fft

from analysis.array.results import Paths
from analysis.array.search.extraction import DEPTH
from analysis.array.search.polarisation import links_of
from analysis.channel.estimate import pdp_of
from analysis.core.rows import Complex, Index, Real, rows_at
from analysis.models.room.scene import Room, diffuse_spectrum_db
from analysis.models.room.tail_estimate import Profile, TailFit
from analysis.pdp.decay import FRONT_FRACTION
from analysis.pdp.estimate import PdpEstimate
from analysis.pdp.transform import FRONT_CELLS, advanced, envelope_power

SPECTRUM_SWEEPS = 48  # enough for the most parts that a spectrum has
ALIKE_SWEEPS = 4  # so many are counted as one independent sweep, to be safe
SPECTRUM_FALL_DB = 15.0  # the tail holds 97 % of its energy before it has fallen this far
HOLE_CELLS = 1.5  # to each side of a path that takes its own gain from each sweep, the tail has gone with it
DECONVOLUTION_ROUNDS = 50  # paths half a cell apart settle in fewer
FAINTEST = 1e-9  # of the strongest path: keeps a path that the tail explains finite in decibels
FRONTS = 9  # first arrivals that stand for those of all places


def pdp_behind(found: Paths) -> PdpEstimate:
    return found.reading or pdp_of(found.measured)


def profile(found: Paths, room: Room) -> Profile:
    """From the earliest first arrival once round the delay range."""
    pdp, delay_s, power = pdp_behind(found), found.profiles.delay_s, found.profiles.residual
    axis = pdp.axis
    front_ns = room.front_ns(found.aperture.pairs_m if found.aperture else np.zeros((1, 2)))
    holes_s = [] if found.aperture else [track.delay_s.mean() for track in found.tracks]
    is_measured = (np.abs(delay_s[:, None] - holes_s) > HOLE_CELLS * axis.cell * axis.step_s).all(axis=1)
    power = np.interp(delay_s, delay_s[is_measured], power[is_measured]) if is_measured.any() else power
    since_s = (delay_s - room.first_arrival_s - front_ns.min() * 1e-9) % axis.range_s
    order = np.argsort(since_s)
    end_s = (1 - FRONT_FRACTION) * axis.range_s + front_ns.min() * 1e-9
    if gate_s := found.measured.delays_s:
        end_s = min(end_s, gate_s[1] - found.shift_s.max() - room.first_arrival_s)
    return Profile(
        delay_ns=since_s[order] * 1e9 + front_ns.min(),
        power=power[order],
        is_measured=is_measured[order],
        end_ns=end_s * 1e9,
        floor=pdp.mean_floor,
        weakest_path=DEPTH * float(room.path_gains.max(initial=0.0)),
        front_ns=np.quantile(front_ns, (np.arange(FRONTS) + 0.5) / FRONTS),
        axis=axis,
        sweeps=len(found.measured),
    )


def spectrum_db(found: Paths, room: Room, fitted: TailFit) -> list[float]:
    s21, gate = _strong_tail(found, room, fitted, np.arange(len(found.measured)))
    return diffuse_spectrum_db(s21, gate, gate.sum() / 2 * max(len(s21) / ALIKE_SWEEPS, 1))


def link_levels_db(found: Paths, room: Room, fitted: TailFit) -> list[float]:
    """The tail's power in each pair of polarisations, over its mean. Empty if there is only one pair."""
    link, links = links_of(found.measured)
    parts = [_strong_tail(found, room, fitted, np.flatnonzero(link == number)) for number in range(len(links))]
    power = np.array([np.mean(np.abs(fft.ifft(s21)[:, gate > 0]) ** 2) for s21, gate in parts])
    power = np.maximum(power - pdp_behind(found).tap_noise.mean(), FAINTEST * power.max(initial=0.0))
    return [round(10 * math.log10(each / power.mean()), 2) for each in power]


def _strong_tail(found: Paths, room: Room, fitted: TailFit, among: Index) -> tuple[Complex, Real]:
    """The residual of some of these rows from the tail's start on, and a gate (F,) over the taps of its strong part.

    There, neither the noise nor what the first path leaves counts for much.
    """
    rows = among[np.unique(np.linspace(0, len(among) - 1, SPECTRUM_SWEEPS).round().astype(np.intp))]
    points = len(found.frequency_hz)
    start_ns, stop_ns = fitted.range_ns
    strong_ns = min(stop_ns - start_ns, fitted.tail.delay_at_ns(SPECTRUM_FALL_DB) - fitted.tail.onset_ns)
    gate = np.arange(points) * 1e9 / (points * found.measured.step_hz) <= strong_ns
    start_s = found.shift_s[rows] + room.first_arrival_s + start_ns * 1e-9
    s21 = advanced(found.frequency_hz, rows_at(found.residual.s21, rows), start_s)
    return s21, gate.astype(float)


def echoes_without_phases(found: Paths, room: Room, fitted: TailFit | None) -> tuple[Real, Real]:
    """Each path's power and the deviation of its delay (K,). One that moves between sweeps was subtracted in parts."""
    delay_s = np.array([track.delay_s.mean() for track in found.tracks])
    powers = _deconvolved_powers(found, room, fitted, delay_s)
    apart_s = delay_s - np.array([[wave.delay_s] for wave in room.waves])
    parts = np.where(np.abs(apart_s) == np.abs(apart_s).min(axis=0), powers, 0.0)
    total = np.maximum(parts.sum(axis=1), FAINTEST * powers.max())
    return total, np.sqrt((parts * apart_s**2).sum(axis=1) / total)


def _deconvolved_powers(found: Paths, room: Room, fitted: TailFit | None, delay_s: Real) -> Real:
    """The powers at these delays that give the measured mean profile, when they add to the tail with random phases.

    Each path's own power holds some of the tail, and neighbours may have cancelled each other. Richardson and Lucy's
    iteration, with the pulse's shape s_k(t) at each delay and the measured profile P(t), gives the energy out anew:

        p_k <- p_k sum_t(s_k P / (sum_j p_j s_j + tail + noise)) / sum_t(s_k)
    """
    profiles, frequency_hz = found.profiles, found.frequency_hz
    near = np.abs(profiles.delay_s[:, None] - delay_s).min(axis=1) <= FRONT_CELLS / np.ptp(frequency_hz)
    pulses = (advanced(frequency_hz, found.pulse[None], np.array([profiles.delay_s[0] - at_s])) for at_s in delay_s)
    shapes = np.array([envelope_power(frequency_hz, pulse)[0, near] for pulse in pulses])
    background = np.full(near.sum(), profiles.noise)
    if fitted:
        excess_ns = (profiles.delay_s[near] - room.first_arrival_s) * 1e9
        background += fitted.level * fitted.tail.power(excess_ns, np.zeros(1))[0]
    powers = np.array([track.power for track in found.tracks])
    for _ in range(DECONVOLUTION_ROUNDS):
        powers = powers * (shapes @ (profiles.measured[near] / (powers @ shapes + background))) / shapes.sum(axis=1)
    return np.asarray(powers)
