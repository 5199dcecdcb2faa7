"""The reference path's known parts in H = (M - I) / (R - I) * A * C: the attenuators A and a removed cable C."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from acquire.errors import SounderError
from analysis.core.rows import Complex, Real
from analysis.diagnostics.catalogue import measuring as catalogue

LIGHT_M_PER_S = 299_792_458.0
LARGEST_PHASE_STEP = np.pi / 2  # well short of the half turn at which unwrapping fails
LARGEST_ADVANCE_S = 0.1e-9  # no passive part is early; this allows for a misplaced reference plane
LARGEST_ATTENUATION_DB = 300
WHOLE_PATH = "the exported reference path"  # recordings hold this name: attenuators and cable in one response
NOMINAL_DB = 1e-4  # a formula's values agree with it this well even as rounded text; no measured part does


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
    """A cable that was in the reference path and then removed, as its data sheet describes it.

    Parameters
    ----------
    length_m : float
        In metres.
    velocity_factor : float
        The wave's speed as a fraction of that of light: about 0.66 for solid polyethylene, 0.7 for PTFE.
    loss_db_per_m : float, optional
        The loss at `loss_at_hz`. It grows with the root of frequency, as the skin effect makes it.
    loss_at_hz : float, optional
        In hertz.

    Examples
    --------
    >>> cable = NominalCable(5.0, 0.7, loss_db_per_m=0.3)
    >>> 20 * np.log10(abs(cable.response(np.array([1e9, 4e9]))))
    array([-1.5, -3. ])
    """

    length_m: float
    velocity_factor: float
    loss_db_per_m: float = 0.0
    loss_at_hz: float = 1e9

    def response(self, frequency_hz: Real) -> Complex:
        """Its complex S21 (F,) at these frequencies (F,), in hertz."""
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

    @property
    def may_hold_cable(self) -> bool:
        """A whole path without a cable is real, unless its attenuators were measured."""
        return bool(self.cable) or any(part.name == WHOLE_PATH and any(part.imaginary) for part in self.attenuators)

    def with_attenuation(self, attenuation_db: float) -> Self:
        """The attenuators are replaced, and the cable stays."""
        if not 0 <= attenuation_db <= LARGEST_ATTENUATION_DB:
            raise SounderError(f"an attenuation is 0 to {LARGEST_ATTENUATION_DB} dB; write it without a minus")
        whole = [part for part in self.attenuators if part.name == WHOLE_PATH]
        cable = _cable_in(whole[0]) if whole else self.cable
        return replace(self, attenuation_db=attenuation_db, attenuators=(), cable=cable)

    def notes(self, frequency_hz: Real) -> list[str]:
        return [
            catalogue.INTERPOLATED_PART(name=part.name)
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


def _cable_in(path: Measured) -> Measured:
    """The cable's part of a whole reference path. Of nominal parts, only the cable's loss depends on frequency."""
    frequency_hz = np.array(path.frequency_hz)
    s21 = path.response(frequency_hz)
    loss_db = -20 * np.log10(np.abs(s21))
    terms = np.column_stack([np.ones(len(s21)), np.sqrt(frequency_hz / frequency_hz[-1])])
    flat_and_cable_db = np.linalg.lstsq(terms, loss_db)[0]
    misfit_db = np.abs(terms @ flat_and_cable_db - loss_db).max()
    if len(s21) <= len(flat_and_cable_db) or misfit_db > NOMINAL_DB or flat_and_cable_db.min() < -NOMINAL_DB:
        raise SounderError(
            "these sweeps come from an export that does not tell the attenuators from the cable, so --attenuation "
            "cannot replace them. Export the original recording again, or correct it there"
        )
    return Measured.of("of the exported reference path", frequency_hz, s21 * 10 ** (flat_and_cable_db[0] / 20))
