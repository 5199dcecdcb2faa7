"""A change that physics says is harmless leaves the metrics as they are, or a warning names the cause."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.io import loadmat

import acquire
from analysis import AnalysisError, Sweeps, gated, metrics
from tests.analysis.pdp.channels import drawn, faults
from tests.analysis.pdp.harmless import CHANGES, moved_without_warning
from tests.helpers import noise

slow = pytest.mark.slow
SHARED = (
    *("line-scan/balder.npz", "brno-60ghz/CTF.mat", "brno-60ghz/CTF2.mat", "circle/source-1.npz"),
    *(f"traced/{room}.npz" for room in ("office", "corridor", "corner", "lshape", "vertical")),
)


def seeds(quick, count):
    return pytest.mark.parametrize("seed", [pytest.param(n, marks=[slow] * (n >= quick)) for n in range(count)])


def assert_invariant(sweeps, seed):
    before, moved = metrics(sweeps), {}
    for change in CHANGES:
        try:
            moved[change.__name__] = moved_without_warning(sweeps, change, seed, before)
        except AnalysisError as error:  # a spike may drown the only sweep
            moved[change.__name__] = {} if "spike" in str(error) else {"refused": str(error)}
    assert not {name: found for name, found in moved.items() if found}


def some_of(sweeps, count):
    rows = np.linspace(0, len(sweeps) - 1, min(count, len(sweeps))).round().astype(int)
    return Sweeps(sweeps.frequency_hz, np.asarray(sweeps.s21[rows]), sweeps.coordinates_m[rows])


@seeds(5, 80)
def test_drawn_channels(seed):
    assert_invariant(drawn(seed).sweeps, seed)


@pytest.mark.parametrize("count", [1, pytest.param(10, marks=slow)])
def test_a_simulated_recording(demo, count):
    assert_invariant(some_of(acquire.load_sweeps(demo), count), count)


@slow
@pytest.mark.parametrize("count", [1, 10])
@pytest.mark.parametrize("name", SHARED)
def test_traced_and_real_recordings(shared_data, name, count):
    if name.endswith(".mat"):
        sweeps = Sweeps(np.linspace(55e9, 65e9, 1001), loadmat(shared_data / name)["CTF_mat"].reshape(16, -1))
    else:
        with np.load(shared_data / name) as arrays:
            sweeps = Sweeps(arrays["frequency_hz"], arrays["s21"], arrays["position_m"])
    assert_invariant(some_of(sweeps, count), SHARED.index(name))


@seeds(10, 200)
def test_drawn_channels_have_their_true_metrics_and_no_false_warning(seed):
    channel = drawn(seed)
    result = metrics(channel.sweeps)
    found, cell_ns = result.mean_profile, 1e9 / np.ptp(channel.sweeps.frequency_hz)
    assert found["first_arrival_ns"] == pytest.approx(channel.first_ns, abs=2.5 * cell_ns)
    assert found["rms_delay_spread_ns"] == pytest.approx(channel.spread_ns, rel=0.2)  # the truth is not aligned
    assert found["path_gain_db"] == pytest.approx(channel.gain_db, abs=0.1)
    assert {code for code, each in faults(result).items() if each.severity != "note"} <= {
        "aligned",
        "delay-aliasing",
        "noise-in-k",
        "noise-in-gain",
        "shallow-tail",
        "pass-band",
    }


@seeds(5, 60)
def test_a_spread_never_exceeds_half_its_gate(seed):
    channel, rng = drawn(seed), np.random.default_rng(seed)
    cell_s = 1 / np.ptp(channel.sweeps.frequency_hz)
    start_s, width_s = channel.first_ns * 1e-9 + rng.uniform(-4, 3) * cell_s, rng.uniform(8, 40) * cell_s
    result = metrics(gated(channel.sweeps, (start_s, start_s + width_s)))
    assert (
        np.nanmax([result.mean_profile["rms_delay_spread_ns"], *result.positions["rms_delay_spread_ns"]])
        <= width_s / 2e-9
    )
    assert start_s - cell_s / 2 < result.mean_profile["first_arrival_ns"] * 1e-9 < start_s + width_s


@seeds(5, 40)
@pytest.mark.parametrize("factor", [1 / 32, 16])
def test_physics_has_no_preferred_scale(seed, factor):
    """Frequencies times k and lengths over k divide the delays by k, and change nothing else."""
    sweeps = drawn(seed).sweeps
    if seed % 2:  # so that the noise limits the profile
        rms = np.sqrt(np.mean(np.abs(sweeps.s21) ** 2))
        sweeps = replace(sweeps, s21=sweeps.s21 + 0.4 * rms * noise(np.random.default_rng(seed), *sweeps.s21.shape))
    scaled = replace(sweeps, frequency_hz=sweeps.frequency_hz * factor, position_m=sweeps.position_m / factor)
    before, after = metrics(sweeps).mean_profile, metrics(scaled).mean_profile
    powers = {name: 1 if name.endswith("_hz") else -1 if name.endswith("_ns") else 0 for name in before}
    assert after == pytest.approx({n: v * factor ** powers[n] for n, v in before.items()}, rel=1e-4, nan_ok=True)
