"""Everything between the analyser's two ports: amplifiers, cables, attenuators, the room, and noise."""

import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from drivers.clock import Clock
from drivers.protocols import Point
from drivers.simulated.room import LIGHT_M_PER_S, Complex, Real, Room

Response = Callable[[Real], Complex]
Elements = dict[str, float | str]  # of `port`, `pol`, `other_port` and `other_pol`
RECEIVER_SATURATION_DBM = 10.0


def flat(gain_db: float) -> Response:
    return lambda frequency_hz: np.full(len(frequency_hz), 10 ** (gain_db / 20), complex)


def coax(length_m: float, velocity_factor: float, loss_db_per_m: float, at_hz: float) -> Response:
    """A cable whose loss is all skin effect."""

    def response(frequency_hz: Real) -> Complex:
        nepers_per_m = loss_db_per_m * np.log(10) / 20 * np.sqrt(frequency_hz / at_hz)
        radians_per_m = 2 * np.pi * frequency_hz / (velocity_factor * LIGHT_M_PER_S)
        return np.asarray(np.exp(-(nepers_per_m + 1j * radians_per_m) * length_m))

    return response


def amplifier(gain_db: float, corner_hz: float, ripple_db: float) -> Response:
    """Flat but for a mismatch ripple up to the corner, then falling steeply."""

    def response(frequency_hz: Real) -> Complex:
        ripple = 1 + (10 ** (ripple_db / 20) - 1) * np.exp(-2j * np.pi * frequency_hz * 1.3e-9)
        roll_off = 1 / np.sqrt(1 + (frequency_hz / corner_hz) ** 16)
        return np.asarray(10 ** (gain_db / 20) * ripple * roll_off * np.exp(-2j * np.pi * frequency_hz * 2e-9))

    return response


def leakage(gain_db: float, delay_s: float) -> Response:
    """A signal that bypasses the room, as it shows in calibrated sweeps: its delay may be negative."""
    return lambda frequency_hz: np.asarray(10 ** (gain_db / 20) * np.exp(-2j * np.pi * frequency_hz * delay_s))


def crosstalk(gain_db: float, at_hz: float, delay_s: float) -> Response:
    """Capacitive coupling between an analyser's ports, which grows in proportion to the frequency."""
    return lambda frequency_hz: leakage(gain_db, delay_s)(frequency_hz) * frequency_hz / at_hz


def _digest(elements: Elements) -> int:
    return zlib.crc32(repr(sorted(elements.items())).encode())


def _own_cables(path: Elements) -> Response:
    """Each signal path loses up to 3 dB and delays by up to 2 ns, so that one with the wrong reference shows."""
    loss, delay = np.random.default_rng(_digest(path)).random(2)
    return leakage(-3 * loss, 2e-9 * delay)


@dataclass
class Slip:
    """A positioner that loses steps: after so many places, the antenna is `by_m` from where it should be."""

    after: int
    by_m: Point
    _places: set[Point] = field(default_factory=set)

    def moved(self, position_m: Point) -> Point:
        self._places.add(position_m)
        if len(self._places) <= self.after:
            return position_m
        return position_m[0] + self.by_m[0], position_m[1] + self.by_m[1]


@dataclass
class Bench:
    """`noise_dbm` is the receiver's noise in 1 kHz, or None. Drift counts from `drift_start`.

    `antenna_position` is where the positioner stands: (x, y), or (x, z) if it is `upright`. `antenna_pointing` is
    (azimuth, elevation) in degrees, or None if the antenna is not turned. Carrying the rig to a site replaces `room`.

    `crosstalk` adds to every raw sweep. While both ports are `terminated`, it is all that arrives.
    The room's movers set out at `series_start`. Each `pass_index` of a series has noise of its own.

    The antennas in use are those set `by_hand`, those `switched` (None while a switch is open), and the `ports_of` an
    S-parameter. The last two make a signal path, which has cables of its own. `port_offsets_m` places each port's
    antenna along x, and `other_offset` is the other antenna's (x, y) from the centre of its grid.
    """

    room: Room
    clock: Clock
    always_in_path: tuple[Response, ...] = ()
    reference_path: tuple[Response, ...] = ()
    noise_dbm: float | None = None
    drift_db_per_s: float = 0.0
    drift_delay_per_s: float = 0.0
    drift_start: float = 0.0
    antennas_connected: bool = True
    antenna_position: Callable[[], Point] = lambda: (0.0, 0.0)
    _chains: dict[tuple[bool, bytes], Complex] = field(default_factory=dict)
    leakage: Response | None = None
    slip: Slip | None = None
    upright: bool = False
    antenna_pointing: Callable[[], tuple[float, float] | None] = lambda: None
    crosstalk: Response | None = None
    terminated: bool = False
    series_start: float = 0.0
    pass_index: int = 0
    by_hand: Elements = field(default_factory=dict)
    switched: Callable[[], Elements | None] = dict
    ports_of: Mapping[str, Elements] = field(default_factory=dict)
    port_offsets_m: dict[tuple[str, float | str], float] = field(default_factory=dict)
    other_offset: Callable[[], Point] = lambda: (0.0, 0.0)

    def connect(self, what: str) -> None:
        """Recable: the "antennas", the "reference" path, or a load on each port for "isolation"."""
        self.antennas_connected, self.terminated = what == "antennas", what == "isolation"
        self.pass_index = 0

    def begin_pass(self, index: int, time_s: float) -> None:
        """A pass of a series begins now, `time_s` after the first."""
        self.pass_index, self.series_start = index, self.clock.now() - time_s

    def measure(
        self,
        frequency_hz: Real,
        power_dbm: float | None,
        bandwidth_hz: float,
        duration_s: float = 0.0,
        repetition: int = 0,
        parameter: str = "S21",
    ) -> Complex:
        """Raw S21 as the receiver sees it. `power_dbm` None means that no signal is sent.

        The sweep begins now and lasts `duration_s`. Each `repetition` within one mean has noise of its own.
        """
        position = self.antenna_position() if self.antennas_connected else (0.0, 0.0)
        pointing = self.antenna_pointing() if self.antennas_connected else None
        signal = np.zeros(len(frequency_hz), complex)
        switched = self.switched()
        path = (switched or {}) | self.ports_of.get(parameter, {})
        elements, other_m = (
            (self.by_hand | path, self.other_offset()) if self.antennas_connected else (path, (0.0, 0.0))
        )
        if power_dbm is not None:
            signal = signal if self.terminated or switched is None else self._chain(frequency_hz)
            if path:
                signal = signal * _own_cables(path)(frequency_hz)
            if self.antennas_connected:
                signal = signal * self._between_antennas(
                    position, pointing, frequency_hz, duration_s, elements, other_m
                )
            if self.drift_db_per_s or self.drift_delay_per_s:
                elapsed_s = self.clock.now() - self.drift_start
                turns = frequency_hz * self.drift_delay_per_s * elapsed_s
                signal = signal * 10 ** (self.drift_db_per_s * elapsed_s / 20) * np.exp(-2j * np.pi * turns)
            if self.crosstalk:
                signal = signal + self.crosstalk(frequency_hz)
            signal = signal / np.maximum(np.abs(signal) / self.saturation(power_dbm), 1.0)
        if self.noise_dbm is None:
            return signal
        # Seeded by what is measured, never by when: a resumed run then repeats an unbroken one.
        place = [round(value * 1e7) % 2**32 for value in (*position, *(pointing or ()))]
        band = [round(frequency_hz[0]), round(frequency_hz[-1]), len(frequency_hz)]
        cabling = 2 if self.terminated else self.antennas_connected
        again = [self.pass_index, repetition] if self.pass_index or repetition else []
        if elements or any(other_m):
            again = [self.pass_index, repetition, _digest(elements), *(round(at * 1e7) % 2**32 for at in other_m)]
        rng = np.random.default_rng([self.room.seed, 3, cabling, *place, *band, *again])
        variance = 10 ** ((self.noise_dbm - (power_dbm or 0.0)) / 10) * bandwidth_hz / 1e3
        return np.asarray(signal + np.sqrt(variance / 2) * rng.standard_normal(2 * len(signal)).view(complex))

    @staticmethod
    def saturation(power_dbm: float) -> float:
        """The largest raw magnitude that the receiver can show."""
        return float(10 ** ((RECEIVER_SATURATION_DBM - power_dbm) / 20))

    def _between_antennas(
        self,
        position: Point,
        pointing: tuple[float, float] | None,
        frequency_hz: Real,
        duration_s: float,
        elements: Elements,
        other_m: Point,
    ) -> Complex:
        x, second = self.slip.moved(position) if self.slip else position
        y, z = (0.0, second) if self.upright else (second, None)
        time_s: Real | float = 0.0
        if self.room.movers:  # rounded, since the clock's last digits depend on the date
            time_s = round(self.clock.now() - self.series_start, 5) + np.linspace(0, duration_s, len(frequency_hz))
        own_x, other_x = (self.port_offsets_m.get((end, elements.get(end, "")), 0.0) for end in ("port", "other_port"))
        pols = str(elements.get("pol", "V")) + str(elements.get("other_pol", "V"))
        polarised = "pol" in elements or "other_pol" in elements
        other_m = other_m[0] + other_x, other_m[1]
        channel = self.room.channel(
            (x + own_x, y), frequency_hz, z, pointing, time_s, other_m, pols if polarised else None
        )
        return channel + self.leakage(frequency_hz) if self.leakage else channel

    def _chain(self, frequency_hz: Real) -> Complex:
        key = (self.antennas_connected, frequency_hz.tobytes())
        if key not in self._chains:
            parts = (flat(0), *self.always_in_path, *(() if self.antennas_connected else self.reference_path))
            self._chains[key] = np.prod([part(frequency_hz) for part in parts], axis=0)
        return self._chains[key]
