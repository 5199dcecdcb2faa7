"""H = M / R * A * C: the reference path's known parts, the attenuators A and a removed cable C."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from acquire.errors import SounderError
from analysis.sweeps import Complex, Real

LIGHT_M_PER_S = 299_792_458.0
LARGEST_PHASE_STEP = np.pi / 2
LARGEST_ADVANCE_S = 0.1e-9


@dataclass(frozen=True)
class Measured:
    """A part's S21 from a file. It is copied into the recording, which then needs no other file."""

    name: str
    frequency_hz: list[float]
    real: list[float]
    imaginary: list[float]

    @classmethod
    def of(cls, name: str, frequency_hz: Real, s21: Complex) -> Self:
        return cls(name, frequency_hz.tolist(), s21.real.tolist(), s21.imag.tolist())

    def listed_at(self, frequency_hz: Real) -> bool:
        return bool(np.isin(np.round(frequency_hz), np.round(self.frequency_hz)).all())

    def response(self, frequency_hz: Real) -> Complex:
        """Magnitude and unwrapped phase are interpolated; nothing is extrapolated."""
        axis, s21 = np.array(self.frequency_hz), np.array(self.real) + 1j * np.array(self.imaginary)
        if frequency_hz.min() < axis[0] - 1 or frequency_hz.max() > axis[-1] + 1:
            raise SounderError(
                f"{self.name} covers {axis[0] / 1e9:g} to {axis[-1] / 1e9:g} GHz, and the band is "
                f"{frequency_hz.min() / 1e9:g} to {frequency_hz.max() / 1e9:g} GHz; measure the part again"
            )
        if self.listed_at(frequency_hz):
            return np.asarray(s21[np.searchsorted(np.round(axis), np.round(frequency_hz))])
        phase = np.unwrap(np.angle(s21))
        # A phase that turns too fast between points aliases, and may even seem to run backwards.
        backwards = phase[-1] - phase[0] > 2 * np.pi * LARGEST_ADVANCE_S * (axis[-1] - axis[0])
        if backwards or np.abs(np.diff(phase)).max() > LARGEST_PHASE_STEP:
            raise SounderError(
                f"the phase in {self.name} turns too far between points to be interpolated; "
                "measure the part at the campaign's frequencies"
            )
        magnitude = np.interp(frequency_hz, axis, np.abs(s21))
        return np.asarray(magnitude * np.exp(1j * np.interp(frequency_hz, axis, phase)))


@dataclass(frozen=True)
class NominalCable:
    """The loss grows with the root of frequency."""

    length_m: float
    velocity_factor: float
    loss_db_per_m: float = 0.0
    loss_at_hz: float = 1e9

    def response(self, frequency_hz: Real) -> Complex:
        loss_db = self.loss_db_per_m * self.length_m * np.sqrt(frequency_hz / self.loss_at_hz)
        delay_s = self.length_m / (self.velocity_factor * LIGHT_M_PER_S)
        return np.asarray(10 ** (-loss_db / 20) * np.exp(-2j * np.pi * frequency_hz * delay_s))


@dataclass(frozen=True)
class Calibration:
    """`cable` is None unless one was removed after the reference sweep."""

    attenuation_db: float = 0.0
    attenuators: tuple[Measured, ...] = ()
    cable: NominalCable | Measured | None = None

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> Self:
        cable = stored["cable"]
        return cls(
            stored["attenuation_db"],
            tuple(Measured(**part) for part in stored["attenuators"]),
            cable and (Measured if "name" in cable else NominalCable)(**cable),
        )

    def reference_path(self, frequency_hz: Real) -> Complex:
        response = np.full(len(frequency_hz), 10 ** (-self.attenuation_db / 20), complex)
        for part in (*self.attenuators, *([self.cable] if self.cable else [])):
            response *= part.response(frequency_hz)
        return response

    def notes(self, frequency_hz: Real) -> list[str]:
        return [
            f"{part.name} is interpolated to the sweep's frequencies."
            for part in (*self.attenuators, self.cable)
            if isinstance(part, Measured) and not part.listed_at(frequency_hz)
        ]

    def describe(self) -> str:
        parts = [f"{self.attenuation_db:g} dB of attenuation", *(part.name for part in self.attenuators)]
        if isinstance(self.cable, NominalCable):
            parts.append(f"a removed cable of {self.cable.length_m:g} m")
        elif self.cable:
            parts.append(f"the removed cable {self.cable.name}")
        return ", ".join(parts)
