"""The diagnostics that a recording gives to every result."""

import re
from dataclasses import replace

import numpy as np
import pytest

import acquire
from acquire import Processing
from acquire.measuring.simulation import simulate
from acquire.recording.caveats import coded
from tests.helpers import campaign


@pytest.mark.follows("drift-step")
def test_a_cable_that_came_off_is_no_drift(tmp_path):
    quick = {"instruments.analyser.driver": "keysight-pna", "simulation.room.decay": "3 ns"}
    spec = campaign(quick | {"quality.check_interval": "5 s"}, columns=4, rows=3)
    simulation, room = simulate(spec), acquire.simulated_room(spec)

    def loosen(news):
        if getattr(news, "done", None) == 8:  # a fall of 15 dB that then stays
            bench = simulation.bench
            bench.drift_start, bench.drift_db_per_s = bench.clock.now() - 1e6, -15e-6

    recording = acquire.run(spec, tmp_path / "r.db", simulate=True, lab=simulation.lab, listeners=[loosen])
    for processing in (Processing(), Processing(correct_drift=True)):
        sweeps = acquire.load_sweeps(recording, processing)
        (found,) = (each for each in sweeps.warnings if "drift" in each.code and each.severity != "note")
        assert (found.code, found.severity, "correct_drift" in found) == ("drift-step", "invalid", False)
        assert 4 <= len(found.rows) < 12
        rest = acquire.load_sweeps(recording, replace(processing, exclude=re.search("exclude='(.*)'", found)[1]))
        true = np.array([room.channel(tuple(at), rest.frequency_hz) for at in rest.position_m])
        assert np.mean(np.abs(rest.s21) ** 2, axis=1) == pytest.approx(np.mean(np.abs(true) ** 2, axis=1), rel=0.02)
        assert "drift-step" not in {each.code for each in rest.warnings}


@pytest.mark.parametrize(
    ("sentence", "code"),
    [
        (
            "The reference sweep overloads the receiver, so all levels may be wrong; add attenuation.",
            "overloaded-reference",
        ),
        ("h0.npz: 2 positions are excluded on request: 2-3.", "excluded"),
        ("The run was resumed on a changed rig: the gain differs by 3.0 dB.", "changed-rig"),
        (
            "The rig drifted by up to 0.80 dB and 12 degrees; --correct-drift takes that out, unless it slipped.",
            "drift",
        ),
        ("A remark of the operator's.", "unlisted"),
    ],
)
def test_a_sentence_of_an_earlier_release_keeps_its_words_and_gets_a_code(sentence, code):
    assert (coded(sentence), coded(sentence).code) == (sentence, code)
