"""The simulated scene's optional keys."""

import numpy as np
import pytest

import acquire
from acquire.measuring.simulation import simulate
from tests.helpers import FREQUENCY_HZ, campaign, s21_of


@pytest.mark.slow
def test_leakage_and_a_slipping_positioner_show_in_the_calibrated_sweeps(tmp_path):
    changes = {
        "simulation.noise": "off",
        "simulation.leakage": {"gain": "-80 dB", "delay": "-31 ns"},
        "simulation.slip": {"after": 2, "by": ["0 mm", "5 mm"]},
    }
    scene = campaign(changes, columns=4, rows=1, base="office")
    room = acquire.simulated_room(scene)
    places = [(0.0, 0.0), (0.01, 0.0), (0.02, 0.005), (0.03, 0.005)]
    leak = 1e-4 * np.exp(2j * np.pi * FREQUENCY_HZ * 31e-9)
    measured = s21_of(acquire.run(scene, tmp_path / "r.db", simulate=True))
    np.testing.assert_allclose(measured, [room.channel(at, FREQUENCY_HZ) + leak for at in places], atol=1e-8)


@pytest.mark.parametrize(
    ("key", "value", "message"), [("decay", "off", "anechoic"), ("size", ["6 m", "8 m", "1.2 m"], "ceiling")]
)
def test_an_impossible_room_is_refused(key, value, message):
    with pytest.raises(acquire.CampaignError, match=message):
        campaign({f"simulation.room.{key}": value}, base="office")


def test_crosstalk_adds_to_every_raw_sweep_and_is_all_that_terminated_ports_show():
    quiet = {"simulation.noise": "off"}
    leaky = simulate(campaign(quiet | {"simulation.crosstalk": {"gain": "-60 dB", "delay": "2 ns"}}))
    tight = simulate(campaign(quiet))
    leak = 1e-3 * FREQUENCY_HZ / 8e9 * np.exp(-2j * np.pi * FREQUENCY_HZ * 2e-9)
    for task in ("reference", "antennas", "isolation"):
        for rig in (leaky, tight):
            rig.lab.operator(task, "")
        with_leak, without = (rig.bench.measure(FREQUENCY_HZ, -30.0, 1e3) for rig in (leaky, tight))
        np.testing.assert_allclose(with_leak - without, leak, atol=1e-12)
        assert without.any() == (task != "isolation")


def test_the_bundled_walk_gives_its_blockage_unmarked(tmp_path):
    found = acquire.metrics(acquire.run("walk", tmp_path / "r.db", simulate=True)).as_dict()
    (blockage,) = found["time"]["blockages"]
    assert [blockage[key] for key in ("start_s", "duration_s")] == pytest.approx([9, 2], abs=0.2)
    assert blockage["depth_db"] == pytest.approx(18, abs=1)
    marked = {key for diagnostic in found["diagnostics"] for key in diagnostic["affects"]}
    assert marked.isdisjoint(found["time"])  # one place does hold too few fades for K and the delay spread
