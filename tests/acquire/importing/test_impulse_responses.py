"""Impulse responses become the sweeps that their paths have in closed form."""

import numpy as np
import pytest

import analysis
from acquire import SounderError
from tests.acquire.importing.saved import AXIS_HZ, H, assert_is_the_scan, imported, parts, save, table
from tests.helpers import paths, s21_of, sounder

SPAN = {"domain": "delay", "frequency_hz": (3e9, 4e9)}
CIR, DELAY_NS = np.fft.ifft(H), np.arange(41) / 1.025
GAINS, DELAYS_NS = np.array([[0.01, -0.004], [0.008, 0.003]]), np.array([7.3, 18.85])


def pulses(delay_ns, width_ns, carrier_ghz=0.0):
    """Each path as a Gaussian of unit area in taps, whose spectrum is known."""
    lag = delay_ns - DELAYS_NS[:, None]
    shapes = np.exp(-((lag / width_ns) ** 2) / 2) * (delay_ns[1] - delay_ns[0]) / (width_ns * np.sqrt(2 * np.pi))
    return (GAINS * np.exp(-2j * np.pi * carrier_ghz * DELAYS_NS) if carrier_ghz else GAINS) @ shapes


def assert_is_the_channel(result, width_ns, carrier_hz=0.0):
    spectrum = np.exp(-((2 * np.pi * (result.frequency_hz - carrier_hz) * width_ns * 1e-9) ** 2) / 2)
    np.testing.assert_allclose(result.s21, paths(GAINS, DELAYS_NS, result.frequency_hz) * spectrum, atol=1e-8)


INVERSE_FFTS = {
    "no axis.npy": CIR,
    "axis.mat": {"tau": DELAY_NS * 1e-9, "h": CIR.T},
    "labelled as one over the span.mat": {"t_ns": np.arange(41.0), "h": CIR},
    "shifted.npz": {"delay_ns": DELAY_NS - DELAY_NS[20], "h": np.fft.fftshift(CIR, 1)},
    "padded.npz": {"delay_ns": np.arange(256) * 40 / 256, "h": np.fft.ifft(H, 256)},
    "beside sweeps.npz": {"ctf": H * 2, "cir": CIR},
    "last axis.npy": np.stack([CIR.real, CIR.imag], axis=-1),
    "wide.csv": table(",".join(["Time (ns)", *(f"re{n},im{n}" for n in range(6))]), DELAY_NS.round(2), *parts(CIR)),
    "long.csv": table(
        "run,delay [s],mag,phase (rad)",
        np.arange(246) // 41,
        np.tile(DELAY_NS, 6) / 1e9,
        *parts(CIR.ravel(), abs, np.angle),
    ),
    "matrix.txt": table("", *CIR.T),
}


@pytest.mark.parametrize("name", INVERSE_FFTS)
def test_the_inverse_fft_of_a_sweep(tmp_path, name):
    assert_is_the_scan(imported(tmp_path, name, INVERSE_FFTS[name], **SPAN))


@pytest.mark.parametrize("name", [name for name in INVERSE_FFTS if name != "beside sweeps.npz"])
def test_responses_never_pass_for_sweeps_in_silence(tmp_path, name):
    try:
        said = imported(tmp_path, name, INVERSE_FFTS[name], frequency_hz=(3e9, 4e9)).notes
    except SounderError as error:
        said = str(error)
    assert "--domain delay" in said


def test_sweeps_never_pass_for_responses_in_silence(tmp_path):
    assert "leave out --domain" in imported(tmp_path, "a.npy", H, **SPAN).notes
    with pytest.raises(SounderError, match="leave out --domain"):
        imported(tmp_path, "a.npz", {"f": AXIS_HZ, "H": H}, **SPAN)
    assert "--" not in imported(tmp_path, "a.npz", {"cir": CIR}, **SPAN | {"domain": "frequency"}).notes


def test_a_reference_keeps_its_own_axis(tmp_path):
    reference = save(tmp_path / "thru.s2p", table("# GHz S RI", AXIS_HZ / 1e9, *[0.5, 0] * 4, separator=" "))
    flags = ("--domain", "delay", "--frequency", "3GHz:4GHz", "--reference", reference, "--attenuation", "0dB")
    assert sounder("import", save(tmp_path / "a.npy", CIR), *flags, "--out", tmp_path / "r.db").status == 0
    np.testing.assert_allclose(s21_of(tmp_path / "r.db"), 2 * H)


@pytest.mark.parametrize(("start_ns", "samples"), [(0, 80), (-3.2, 81), (1.1, 64)])
def test_a_complex_envelope(tmp_path, start_ns, samples):
    delay_ns, options = start_ns + np.arange(samples) * 0.5, {"domain": "delay", "carrier_hz": 6.4896e9}
    h = pulses(delay_ns, 1.0, 6.4896)
    result = imported(tmp_path, "a.npz", {"time": delay_ns * 1e-9, "cir": h}, **options)
    assert_is_the_channel(result, 1.0, 6.4896e9)
    assert np.ptp(result.frequency_hz) == pytest.approx(2e9 * (1 - 1 / samples))
    in_samples = {"t": delay_ns / 0.5, "cir": h} if start_ns else {"cir": h}
    result = imported(tmp_path, "a.npz", in_samples, **options, sample_interval_s=0.5e-9, band_hz=(6.24e9, 6.74e9))
    assert_is_the_channel(result, 1.0, 6.4896e9)
    assert result.frequency_hz[[0, -1]] == pytest.approx([6.24e9, 6.74e9], abs=32e6)


TIME_NS = np.arange(-100, 900) * 0.025
WAVEFORMS = pulses(TIME_NS, 0.06)
REAL = {
    "arrays.mat": ({"t": TIME_NS * 1e-9, "y": WAVEFORMS.T, "fs": 40e9}, {}),
    "scope.csv": (table("Model,X\nTime (s),CH1 (V),CH2 (V)", TIME_NS * 1e-9, *WAVEFORMS), {}),
    "amplitudes.csv": (table("t [ps],Ampl 1,Ampl 2", TIME_NS * 1e3, *WAVEFORMS), {}),
    "bare.txt": (table("", TIME_NS * 1e-9, *WAVEFORMS, separator=" "), {}),
    "named.txt": (table("", TIME_NS, *WAVEFORMS), {"columns": ("ns", "h", "h")}),
    "rows.npy": (pulses(TIME_NS + 2.5, 0.06), {"sample_interval_s": 25e-12}),
}


@pytest.mark.parametrize("name", REAL)
def test_a_real_waveform(tmp_path, name):
    result = imported(tmp_path, name, REAL[name][0], domain="delay", band_hz=(3e9, 9e9), **REAL[name][1])
    assert_is_the_channel(result, 0.06)
    np.testing.assert_allclose(result.frequency_hz, np.linspace(3e9, 9e9, 151))


@pytest.mark.parametrize(("model", "suffix"), [("802.15.4a-cm3", ".nc"), ("802.15.3a-cm1", ".mat")])
def test_generated_responses_give_the_generators_transfer_functions(tmp_path, model, suffix):
    assert sounder("generate", model, "-n", 2, "--seed", 1, "--out", tmp_path / f"g{suffix}").status == 0
    assert "--domain delay" in sounder("import", tmp_path / f"g{suffix}", "--dry-run").err
    result = imported(tmp_path, f"g{suffix}", None, domain="delay")
    truth = analysis.generator(model).impulse_responses(2, 1).transfer_functions(result.frequency_hz)
    np.testing.assert_allclose(result.s21, truth, atol=1e-5 * abs(truth).max())


@pytest.mark.parametrize(
    ("arrays", "options", "message"),
    [
        ({"h": CIR}, {}, "--frequency START:STOP.*--carrier"),
        ({"h": CIR}, {"carrier_hz": 4e9}, "--sample-interval"),
        ({"h": CIR, "t": DELAY_NS}, {"carrier_hz": 4e9}, "without a unit.*--sample-interval"),
        ({"h": CIR}, SPAN | {"carrier_hz": 4e9}, "either --frequency"),
        ({"h": CIR, "t_ns": DELAY_NS * 2}, SPAN, "not the inverse FFT"),
        ({"h": CIR, "t_ns": DELAY_NS / 2}, SPAN, "not the inverse FFT"),
        ({"h": CIR, "t_ns": DELAY_NS}, {"carrier_hz": 4e9, "sample_interval_s": 2e-9}, "contradicts"),
        ({"h": CIR, "t_ns": DELAY_NS**1.1}, {"carrier_hz": 4e9}, "do not rise evenly"),
        ({"h": CIR, "t_ns": DELAY_NS}, {"carrier_hz": 4e9, "band_hz": (3e9, 5e9)}, "not that --band"),
        ({"h": abs(CIR), "t_ns": DELAY_NS}, {"band_hz": (1e8, 4e8)}, "magnitudes or powers"),
        ({"h": WAVEFORMS, "t_ns": TIME_NS}, {}, "--band"),
        ({"h": WAVEFORMS, "t_ns": TIME_NS}, SPAN, "--band"),
        ({"h": CIR, "s21": H, "frequency_hz": AXIS_HZ}, SPAN, "leave out --domain"),
        ({"H": H, "f": AXIS_HZ}, {"domain": None, "band_hz": (3e9, 4e9)}, "goes with --domain delay"),
    ],
)
def test_a_refusal_names_the_flag_that_settles_it(tmp_path, arrays, options, message):
    with pytest.raises(SounderError, match=message):
        imported(tmp_path, "a.npz", arrays, **{"domain": "delay"} | options)
