"""The processing flags, from the command line."""

import json

import numpy as np
import pytest

import acquire
from tests import released
from tests.helpers import FREQUENCY_HZ, campaign, paths, sounder


@pytest.mark.slow
@pytest.mark.parametrize("flag", ["--delays", "--exclude", "--conjugate", "--select", "--antenna-gain", "--beamwidth"])
def test_it_is_wherever_band_is(flag):
    commands = [name for name, flags in released.flags().items() if "--band" in flags and name != "import"]
    assert len(commands) >= 6
    assert all(flag in released.flags()[name] for name in commands)


@pytest.mark.slow
def test_leakage_too_strong_to_be_told_from_a_path_is_gated_out(tmp_path):
    def mean_profile(name, changes, *flags):
        recording = acquire.run(campaign(changes | {"simulation.room.sheet": None}), tmp_path / name, simulate=True)
        result = sounder("metrics", recording.path, "--json", *flags)
        return json.loads(result.out)["mean_profile"], result.err

    leaking = {"simulation.leakage": {"gain": "-55 dB", "delay": "-31 ns"}}
    clean, (_, warning) = mean_profile("a.db", {})[0], mean_profile("b.db", leaking)
    assert "--delays" in warning
    found, warning = mean_profile("c.db", leaking, "--delays", "-5ns:200ns")
    assert "With it, the RMS delay spread is" in warning  # the gate's effect, and no word of leakage
    assert "leakage" not in warning
    for name in ("first_arrival_ns", "mean_excess_delay_ns", "rms_delay_spread_ns", "path_gain_db"):
        assert found[name] == pytest.approx(clean[name], abs=0.05)


@pytest.mark.slow
def test_pathloss_excludes_positions_of_one_site(tmp_path):
    sites = [tmp_path / f"{metres}.db" for metres in (2, 3, 4)]
    for site in sites:
        acquire.run(campaign({"distance": f"{site.stem} m", "band.stop": "4 GHz"}, rows=1), site, simulate=True)
    whole, less = (
        json.loads(sounder("pathloss", *sites, "--json", *flags).out) for flags in ([], ["--exclude", "3.db:1"])
    )
    assert [a == b for a, b in zip(whole["sites"], less["sites"], strict=True)] == [True, False, True]


def test_conjugate_reverses_the_phase_of_the_sweep_and_of_its_reference(tmp_path):
    channel, rig = paths([1e-3, 5e-4], [20, 31]), paths([0.5], [7])
    np.savez(tmp_path / "a.npz", frequency_hz=FREQUENCY_HZ, s21=(channel * rig).conj())
    np.savez(tmp_path / "thru.npz", frequency_hz=FREQUENCY_HZ, s21=(rig / 100).conj())
    flags = ("--reference", tmp_path / "thru.npz", "--attenuation", "40dB", "--out", tmp_path / "a.db")
    assert sounder("import", tmp_path / "a.npz", *flags).status == 0
    assert sounder("export", tmp_path / "a.db", "--conjugate", "--out", tmp_path / "b.npz").status == 0
    np.testing.assert_allclose(np.load(tmp_path / "b.npz")["s21"][0], channel, rtol=1e-9)
