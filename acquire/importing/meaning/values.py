"""From the parts of a link to complex values: decibels, losses, degrees and radians."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from acquire.importing.meaning.account import Account
from acquire.importing.meaning.links import Link
from analysis.core.sweeps import Real

INSTRUMENT_NAN = 9.9e37  # SCPI's code for infinity, just under its code for no number
TURN = 2 * np.pi + 0.01  # with room for rounding
WRAPS = 3  # so many leaps from one end of a range of 2 pi to the other are no accident
_WORDS = {"db": "dB", "loss": "a loss in dB", "mag": "a linear magnitude", "deg": "degrees", "rad": "radians"}


def complex_values(link: Link, packed: list[NDArray[Any]], account: Account) -> list[NDArray[Any]]:
    """`packed` holds the link's parts as `Link.packed` gives them, in arrays (N, F) with a sweep in each row."""
    if len(link.parts) == 1:
        account.decide("values", "complex" if np.iscomplexobj(packed[0]) else "real")
        return packed
    with np.errstate(all="ignore"):  # a non-finite value stays one, and is flagged later
        if link.parts[0].role == "re":
            account.decide("values", "real and imaginary parts")
            values = packed
        else:
            scale = _magnitude_scale(link, np.concatenate([rows.real.ravel() for rows in packed]), account)
            unit = _phase_unit(link, [rows.imag for rows in packed], account)
            account.decide("values", f"{_WORDS[scale]} and {_WORDS[unit]}")
            values = [
                _linear(rows.real, scale) * np.exp(1j * (rows.imag if unit == "rad" else np.radians(rows.imag)))
                for rows in packed
            ]
    missing = [(rows.real >= INSTRUMENT_NAN) | (rows.imag >= INSTRUMENT_NAN) for rows in packed]
    return [np.where(absent, np.nan, v) if absent.any() else v for absent, v in zip(missing, values, strict=True)]


def _linear(magnitude: Real, scale: str) -> Real:
    return magnitude if scale == "mag" else 10 ** ((magnitude if scale == "db" else -magnitude) / 20)


def _magnitude_scale(link: Link, magnitude: Real, account: Account) -> str:
    part = link.parts[0]
    if part.role == "mag" and (magnitude < 0).any():
        account.notes.append("A magnitude without a unit has negative values, and was read as dB.")
        return "db"
    if part.role == "loss" and (magnitude < 0).mean() > 0.5:
        account.notes.append(f"{part.name} is negative, and was read as a gain in dB, not as a loss.")
        return "db"
    return part.role


def _phase_unit(link: Link, phases: list[Real], account: Account) -> str:
    part, given = link.parts[1], account.options.phase_unit
    if part.role in ("deg", "rad"):
        if given not in (None, part.role):
            raise account.problem(f"has {part.name} in {_WORDS[part.role]}, which contradicts --phase-unit")
        account.used.add("phase_unit")
        return part.role
    if given:
        account.used.add("phase_unit")
        return given
    unit = _evident_unit([np.where(np.abs(rows) < INSTRUMENT_NAN, rows, np.nan) for rows in phases])
    if part.role == "angle" and unit != "rad":
        return "deg"
    if unit is None:
        raise account.problem(
            f"has a phase, {part.name}, that could be in degrees or radians; say which with --phase-unit, or with "
            "--columns"
        )
    reason = "steps by more than 2 pi" if unit == "deg" else "wraps at every 2 pi"
    account.notes.append(
        f"A phase without a unit {reason}, and was read as {_WORDS[unit]}; --phase-unit or --columns says otherwise."
    )
    return unit


def _evident_unit(phases: list[Real]) -> str | None:
    """Radians, wrapped or not, never step by more than 2 pi. Their size alone tells nothing once they are unwrapped."""
    steps = np.concatenate([np.abs(np.diff(rows)).ravel() for rows in phases])
    steps, largest = steps[np.isfinite(steps)], max(np.nanmax(np.abs(rows), initial=0.0) for rows in phases)
    if not len(steps):
        return "deg" if TURN < largest <= 360 else None
    # Beyond 360, one leap may be the seam of two sub-bands that were unwrapped apart.
    if (steps.max() if largest <= 360 else np.median(steps)) > TURN:
        return "deg"
    return "rad" if largest <= TURN and (steps > 1.25 * np.pi).sum() >= WRAPS else None
