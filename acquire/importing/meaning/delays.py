"""From impulse responses to sweeps, and how to tell the two apart.

Samples are taps: H(f) is the sum of h exp(-j 2 pi (f - carrier) delay). So a path of gain g that falls on a sample has
h = g there, as in the plain inverse FFT of a sweep.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from acquire.importing.meaning.items import Item
from acquire.importing.meaning.labels import LONGEST_DELAY_S
from acquire.importing.options import Account
from analysis.core.rows import Complex, Real
from analysis.core.units import unit_scale
from analysis.diagnostics.catalogue import importing as catalogue

EVEN_WITHIN = 0.25  # of a sample: room for rounded text, and none for a lost row
EMPTY_FRACTION = 1e-6  # of the power. Beyond the sweep, a padded response has nothing but rounding
EMPTY_BIN = 1e-10  # of the mean power: above the rounding of single precision, and far below any measured fade
EMPTY_BAND = 0.2  # of the frequencies. The guard bands of OFDM are mostly narrower
# A channel's power gathers in delay and spreads over frequency. One domain must be this much narrower to tell.
NARROWER_BY = 2.5


def looks_like(rows: NDArray[Any]) -> str | None:
    """The domain that complex rows (N, F) seem to be in, if it is plain."""
    rows = np.asarray(rows[:: len(rows) // 16 + 1], complex)
    rows = rows[np.isfinite(rows).all(axis=1) & rows.any(axis=1)]
    if not len(rows) or rows.shape[1] < 16:
        return None

    def width(values: Complex) -> float:
        """The number of equal samples that would gather the power as closely."""
        power = np.abs(values / np.abs(values).max(axis=1, keepdims=True)) ** 2
        return float(np.median(power.sum(axis=1) ** 2 / (power**2).sum(axis=1)))

    ratio = width(rows) / width(np.fft.ifft(rows))
    return "frequency" if ratio > NARROWER_BY else "delay" if ratio < 1 / NARROWER_BY else None


def spectra(
    h: NDArray[Any], axis: Item | None, delays: Real | None, own: dict[str, float], account: Account
) -> tuple[Real, Complex]:
    """Frequencies (F,) and sweeps (N, F) of responses (N, T). `own` has the constants of a generated file."""
    options = account.options
    account.used.add("domain")
    if h.shape[1] < 2:
        raise account.problem("holds responses of a single sample")
    if options.frequency_hz and options.carrier_hz:
        raise account.problem("takes either --frequency, for the inverse FFT of a sweep, or --carrier, for an envelope")
    interval_s, first_sample = _sampling(axis, delays, account)
    is_real = not np.iscomplexobj(h)
    carrier_hz = options.carrier_hz or own.get("carrier_hz", 0.0)
    if is_real:
        _require_a_waveform(h, bool(own), account)
    if options.frequency_hz:
        frequency_hz, s21 = _of_inverse_fft(h, options.frequency_hz, interval_s, first_sample, account)
    elif not is_real and not carrier_hz:
        raise account.problem(
            "holds complex impulse responses. Give --frequency START:STOP if they are the inverse FFT of such a "
            "sweep, or --carrier if they are an envelope about it"
        )
    elif interval_s is None:
        lacks = f"has delays up to {delays.max():g} without a unit" if delays is not None else "has no delay axis"
        raise account.problem(f"{lacks}; give the time between samples with --sample-interval")
    else:
        # A generated response ends with its tail. Analysis needs empty delays after it for the start and the floor.
        samples = h.shape[1] * (2 if own else 1)
        if is_real:
            offset_hz, s21 = np.fft.rfftfreq(samples, interval_s)[1:], np.fft.rfft(h, samples)[:, 1:]
        else:
            offset_hz, s21 = np.fft.fftfreq(samples, interval_s), np.fft.fft(h, samples)
            offset_hz, s21 = np.fft.fftshift(offset_hz), np.fft.fftshift(s21, axes=1)
        s21 = s21 * (own.get("tap_gain", 1.0) * np.exp(-2j * np.pi * offset_hz * first_sample * interval_s))
        frequency_hz = np.round(carrier_hz + offset_hz, 3)
        account.used.add("carrier_hz")
        kind = "real waveforms" if is_real else f"complex envelopes about {carrier_hz / 1e9:g} GHz"
        account.decide("frequency", f"the FFT of {kind}, sampled every {interval_s * 1e9:.6g} ns")
    return _in_band(frequency_hz, s21, account)


def _sampling(axis: Item | None, delays: Real | None, account: Account) -> tuple[float | None, float]:
    """The interval in seconds, if it is known, and the first sample's delay in intervals."""
    given_s = account.options.sample_interval_s
    account.used.add("sample_interval_s")
    if axis is None or delays is None:
        account.decide("delay", "counted from the first sample")
        return given_s, 0.0
    step = float(delays[-1] - delays[0]) / (len(delays) - 1)
    if not (step > 0 and np.abs(delays - np.linspace(delays[0], delays[-1], len(delays))).max() <= EVEN_WITHIN * step):
        raise account.problem(
            f"has delays in {axis.name} that do not rise evenly. If they were only rounded, `skip` them in --columns "
            "and give --sample-interval"
        )
    unit = (axis.label.unit or "s" * bool(np.abs(delays).max() < LONGEST_DELAY_S)).lower()
    own_s = step * float(unit_scale(unit, "time")) if unit else None
    if own_s and given_s and abs(own_s - given_s) * len(delays) > 2 * EVEN_WITHIN * given_s:
        raise account.problem(f"has a sample every {own_s * 1e9:.6g} ns, which contradicts --sample-interval")
    account.decide("delay", f"{axis.name}, in {unit}" if unit else f"{axis.name}, in samples")
    return given_s or own_s, float(delays[0]) / step


def _require_a_waveform(h: NDArray[Any], is_generated: bool, account: Account) -> None:
    options = account.options
    if (h > 0).all() or (h < 0).all():
        raise account.problem(
            "holds responses that never change sign, so they are magnitudes or powers. Without their phase they "
            "give no sweep"
        )
    if options.carrier_hz or options.frequency_hz or not (options.band_hz or is_generated):
        raise account.problem(
            "holds real waveforms, which have no carrier and are not the plain inverse FFT of a sweep; give only "
            "the band that they were measured in, as --band 3GHz:10GHz"
        )
    if not options.band_hz:
        account.notes.append(catalogue.WHOLE_SPECTRUM())
    elif not (h < 0).any():
        account.notes.append(
            catalogue.OTHER_DOMAIN(finding="are nowhere negative", case="they are magnitudes, the sweeps mean nothing")
        )


def _of_inverse_fft(
    h: Complex, span_hz: tuple[float, float], interval_s: float | None, first_sample: float, account: Account
) -> tuple[Real, Complex]:
    samples = points = h.shape[1]
    s21 = np.fft.fft(h) * np.exp(-2j * np.pi * np.arange(samples) * first_sample / samples)
    # F points that span B give samples (F - 1) / (F B) apart, which many scripts label as 1 / B.
    if interval_s and abs((steps := (span_hz[1] - span_hz[0]) * interval_s * samples) - (samples - 0.5)) > 0.75:
        points, power = round(steps) + 1, np.nansum(np.abs(s21) ** 2, axis=0)
        if not 2 <= points < samples or power[points:].sum() > EMPTY_FRACTION * power.sum():
            raise account.problem(
                f"has {samples} samples {interval_s * 1e9:.6g} ns apart, so it is not the inverse FFT of the sweep "
                "that --frequency describes, padded or not. For an envelope, give --carrier and perhaps --band"
            )
    if not interval_s:
        _require_unpadded(s21, span_hz[1] - span_hz[0], account)
    account.used.add("frequency_hz")
    account.decide(
        "frequency", "--frequency, by the FFT" + f" of {points} points padded to {samples}" * (points < samples)
    )
    return np.linspace(*span_hz, points), s21[:, :points]


def _require_unpadded(s21: Complex, span_hz: float, account: Account) -> None:
    """Zeros that were appended to a sweep before its inverse FFT come back as empty frequencies.

    They would stretch every delay. A window or guard bands empty both ends alike, and padding only the upper one.
    """
    power = np.nansum(np.abs(s21) ** 2, axis=0)
    if not len(filled := np.flatnonzero(power > EMPTY_BIN * power.mean())):
        return
    samples, points = len(power), int(filled[-1] + 1 + filled[0])
    if 2 <= points < samples - 1:
        padded_ps, plain_ps = (1e12 * (count - 1) / (abs(span_hz) * samples) for count in (points, samples))
        raise account.problem(
            f"seems to hold a sweep of {points} points that was padded with zeros to {samples} before its inverse FFT. "
            f"If so, give --sample-interval {padded_ps:.7g}ps. If the zeros lie within --frequency, give "
            f"--sample-interval {plain_ps:.7g}ps"
        )
    if len(filled) < (1 - EMPTY_BAND) * samples:
        account.notes.append(catalogue.EMPTY_FREQUENCIES(empty=samples - len(filled), count=samples))


def _in_band(frequency_hz: Real, s21: Complex, account: Account) -> tuple[Real, Complex]:
    reach = f"{frequency_hz[0] / 1e9:.6g} to {frequency_hz[-1] / 1e9:.6g} GHz"
    if not (band_hz := account.options.band_hz):
        if frequency_hz[0] < 0:
            raise account.problem(f"has a spectrum from {reach}; check --carrier, or keep a part with --band")
        return frequency_hz, s21
    account.used.add("band_hz")
    step_hz = float(frequency_hz[-1] - frequency_hz[0]) / max(len(frequency_hz) - 1, 1)
    # A rounded delay axis moves the frequencies a little, which must not cost the band its edges.
    kept = (frequency_hz >= band_hz[0] - 0.01 * step_hz) & (frequency_hz <= band_hz[1] + 0.01 * step_hz)
    if (
        kept.sum() < 2
        or band_hz[0] < frequency_hz[0] - 1.01 * step_hz
        or band_hz[1] > frequency_hz[-1] + 1.01 * step_hz
    ):
        raise account.problem(
            f"has samples that carry {reach} in steps of {step_hz / 1e6:.6g} MHz, and not that --band"
        )
    return frequency_hz[kept], s21[:, kept]
