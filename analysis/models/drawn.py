"""What a model is asked to draw, and what it gives back: responses, or its mean channel as clusters."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import fft

from analysis.core.errors import AnalysisError
from analysis.core.results import Result
from analysis.core.rows import Complex, Index, Mask, Real
from analysis.core.sweeps import frequency_step
from analysis.core.table import Table

MOST_VALUES = 1 << 28  # 2 GB of real samples
ONSET_FRACTION = 0.01  # of the energy: what comes earlier is the ringing before the first path
WHOLE_TURN = 1e-9  # of a cycle at the last tap: a period that errs by less is a whole number of taps
LONGEST_FFT = 4  # times the taps and points together; beyond that, the chirp z-transform is quicker
ANGLES = ("azimuth_deg", "elevation_deg", "other_azimuth_deg", "other_elevation_deg")
TAIL_CLUSTERS = 48  # their correlation between two antennas is then within about 0.1 of an isotropic field's
Taps = NDArray[Any]


@dataclass(frozen=True, eq=False, repr=False)
class Responses(Result):
    """Generated impulse responses, as taps.

    The transfer function is `tap_gain` times the sum of h exp(-j 2 pi (f - carrier) delay).

    Attributes
    ----------
    delay_s : (T,) array
        Evenly spaced, in seconds.
    h : (N, T) array
        Real, or the complex envelope about `carrier_hz`.
    carrier_hz : float
        0 for real responses.
    tap_gain : float
        Turns the samples into taps with the model's path gain.
    position_m : (N, 2) array, optional
        Where each response belongs, for a model that knows places.
    coords : mapping of name to (N,) array, optional
        Further coordinates of each response: its site, or the second antenna's place and the polarisations.
    cut_share : float
        The fraction of the drawn energy that lay beyond the duration asked for, and is missing.
    paths : mapping of name to (N, K) array, optional
        For a box model: each mirror image's `delay_ns`, `power_db`, `reflections`, and its `azimuth_deg` and
        `elevation_deg` at both ends.

    Examples
    --------
    >>> echo = Responses(np.array([0.0, 1e-9]), np.array([[1.0, 0.5]]))
    >>> echo
    Responses: 1 x 2 real taps, 0 to 1 ns in steps of 1 ns
    >>> abs(echo.transfer_functions([1e9, 1.5e9])).round(6)
    array([[1.5, 0.5]])
    """

    delay_s: Real
    h: Taps
    carrier_hz: float = 0.0
    tap_gain: float = 1.0
    position_m: Real | None = None
    coords: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    cut_share: float = 0.0
    paths: Mapping[str, Real] = field(default_factory=dict)

    def summary(self) -> Table:
        taps = f"complex taps about {self.carrier_hz / 1e9:g} GHz" if np.iscomplexobj(self.h) else "real taps"
        first_ns, last_ns = self.delay_s[[0, -1]] * 1e9
        return Table(
            f"Responses: {len(self.h)} x {len(self.delay_s)} {taps}, {first_ns:.4g} to {last_ns:.4g} ns in steps of "
            f"{self.step_s * 1e9:.3g} ns"
        )

    def columns(self) -> dict[str, list[Any]]:
        """A row for each response: its place and `coords`, and the energy, mean delay and RMS spread of its taps.

        These take every tap, with no window or threshold, and so differ from the `metrics` of its transfer function.
        """
        power, delay_ns = np.abs(self.h) ** 2, self.delay_s * 1e9
        energy = np.maximum(power.sum(axis=1), 1e-300)
        mean_ns = power @ delay_ns / energy
        spread_ns = np.sqrt(np.maximum(power @ delay_ns**2 / energy - mean_ns**2, 0.0))
        place = {} if self.position_m is None else dict(zip(("x_m", "y_m"), self.position_m.T, strict=True))
        of_taps = {"tap_energy_db": 10 * np.log10(energy * self.tap_gain**2), "tap_mean_delay_ns": mean_ns}
        columns = {**place, **self.coords, **of_taps, "tap_delay_spread_ns": spread_ns}
        return {name: values.tolist() for name, values in columns.items()}

    @property
    def step_s(self) -> float:
        """From one tap to the next."""
        return float(self.delay_s[1] - self.delay_s[0])

    def transfer_functions(self, frequency_hz: ArrayLike) -> Complex:
        """S21 (N, F) at these evenly spaced frequencies (F,), in hertz."""
        offset_hz = np.asarray(frequency_hz, float) - self.carrier_hz
        first, step = offset_hz[0] * self.step_s, frequency_step(offset_hz) * self.step_s
        transform = _transform(len(self.delay_s), len(offset_hz), first, step)
        parts = np.array_split(self.h, min(max(self.h.size >> 20, 1), len(self.h)))
        start = self.tap_gain * np.exp(-2j * np.pi * offset_hz * self.delay_s[0])
        return np.concatenate([transform(part) * start for part in parts])

    def until(self, duration_s: float) -> Self:
        """Without the taps from this delay on. `cut_share` says how much of the energy they held."""
        kept = int(np.searchsorted(self.delay_s, duration_s - self.step_s / 2))
        if kept < 2:
            raise AnalysisError(f"the duration ends before the responses start, at {self.delay_s[0] * 1e9:.0f} ns")
        cut_share = self.cut_share + (1 - self.cut_share) * float(self._energy_fractions()[kept:].sum())
        return replace(self, delay_s=self.delay_s[:kept], h=self.h[:, :kept].copy(), cut_share=cut_share)

    def wrapped_share(self, step_hz: float) -> float:
        """The fraction of the energy that is aliased in a transfer function of this frequency step."""
        fractions = self._energy_fractions()
        onset_s = self.delay_s[np.argmax(np.cumsum(fractions) >= ONSET_FRACTION)]
        return float(fractions[self.delay_s >= onset_s + 1 / step_hz].sum())

    def _energy_fractions(self) -> Real:
        """Of each tap (T,), as a mean in which a weak response counts as much as a strong one."""
        total = np.zeros(len(self.delay_s))
        for part in np.array_split(self.h, max(self.h.size >> 20, 1)):
            power = np.abs(part) ** 2
            total += np.sum(power / np.maximum(power.sum(axis=1, keepdims=True), 1e-300), axis=0)
        return total / len(self.h)


def _transform(taps: int, points: int, first: float, step: float) -> Callable[[Taps], Complex]:
    """From taps h[t] (N, T) to their sums of h[t] exp(-j 2 pi (first + k step) t), for k under `points`."""
    period = round(1 / step)
    if abs(period * step - 1) * taps > WHOLE_TURN or period > LONGEST_FFT * (taps + points):
        from scipy.signal import CZT  # its import takes half a second

        chirp_z: Callable[[Taps], Complex] = CZT(taps, points, np.exp(-2j * np.pi * step), np.exp(2j * np.pi * first))
        return chirp_z
    shift = np.exp(-2j * np.pi * first * np.arange(taps))

    def by_fft(h: Taps) -> Complex:
        folded = np.pad(h * shift, ((0, 0), (0, -taps % period))).reshape(len(h), -1, period).sum(axis=1)
        return np.asarray(fft.fft(folded)[:, np.arange(points) % period])

    return by_fft


@dataclass(frozen=True)
class Request:
    """`highest_hz` asks for samples fine enough to carry that frequency. Only a model of sites uses `distance_m`."""

    rng: np.random.Generator
    count: int
    rooms: int
    duration_s: float | None = None
    highest_hz: float = 0.0
    distance_m: float | None = None

    @property
    def room_of_response(self) -> Index:
        return np.arange(self.count) * self.rooms // self.count

    def require_room_for(self, samples: int) -> None:
        if self.count * samples > MOST_VALUES:
            raise AnalysisError(
                f"{self.count} responses of {samples} samples are over the limit of {MOST_VALUES} values; "
                "generate them in several parts, with different seeds"
            )

    def in_parts(self, draw: Callable[[int], Taps], size: int = 128) -> Taps:
        """Join parts of unequal length."""
        parts = []
        for start in range(0, self.count, size):
            parts.append(draw(min(size, self.count - start)))
            self.require_room_for(parts[-1].shape[1])
        return stacked(parts)


def stacked(parts: Iterable[Taps]) -> Taps:
    parts = list(parts)
    joined = np.zeros((sum(map(len, parts)), max(part.shape[1] for part in parts)), parts[0].dtype)
    row = 0
    for part in parts:
        joined[row : row + len(part), : part.shape[1]] = part
        row += len(part)
    return joined


@dataclass(frozen=True, eq=False)
class Clusters:
    """A mean channel with directions. `delay_ns` (K,) counts from the first arrival; `power` sums to the gain.

    `angles` has a column (K,) for each of `ANGLES`, with NaN for what is unknown, as in the tail. `folded` names those
    that the array cannot tell from their mirror images. A model that `is_predicted` has measured none of them.
    """

    delay_ns: Real
    power: Real
    angles: Mapping[str, Real]
    cross_polar_ratio_db: float | None = None
    folded: tuple[str, ...] = ()
    is_predicted: bool = False
    tail_count: int = 0

    @property
    def is_tail(self) -> Mask:
        return np.arange(len(self.power)) >= len(self.power) - self.tail_count

    @property
    def rms_delay_spread_ns(self) -> float:
        weight = self.power / self.power.sum()
        return float(np.sqrt(weight @ (self.delay_ns - weight @ self.delay_ns) ** 2))


NO_CLUSTERS = Clusters(np.zeros(0), np.zeros(0), dict.fromkeys(ANGLES, np.zeros(0)))


def with_tail(distinct: Clusters, delay_ns: Real, profile: Real, gain: float) -> Clusters:
    """A tail of this `profile` over rising delays, cut into parts of equal energy, each at its own mean delay."""
    weight = profile / profile.sum()
    part = np.minimum((np.cumsum(weight) - weight / 2) * TAIL_CLUSTERS, TAIL_CLUSTERS - 1).astype(np.intp)
    energy, moment = np.bincount(part, weight), np.bincount(part, weight * delay_ns)
    energy, moment = energy[energy > 0], moment[energy > 0]
    return replace(
        distinct,
        delay_ns=np.r_[distinct.delay_ns, moment / energy],
        power=np.r_[distinct.power, gain * energy],
        angles={name: np.r_[values, np.full(len(energy), np.nan)] for name, values in distinct.angles.items()},
        tail_count=len(energy),
    )


def angles_deg(towards: Real) -> tuple[Real, Real]:
    """The azimuth, from +x towards +y, and the elevation of vectors (..., 3)."""
    x, y, z = np.moveaxis(towards + 0.0, -1, 0)  # adding zero turns -0 into 0, and so -180 into 180
    return np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, np.hypot(x, y)))
