"""Stopping early."""

import pytest

import acquire
from tests.helpers import campaign


@pytest.mark.slow
def test_a_run_waits_for_a_small_region_to_be_known_to_twice_the_target(tmp_path):
    def measured(name, regions):
        changes = {"regions": regions, "band.stop": "4 GHz", "grid.x.step": "3 cm", "grid.x.stop": "87 cm"}
        scene = campaign(changes | {"simulation.room.sheet": None}, columns=30, rows=8)
        return acquire.run(scene, tmp_path / name, simulate=True, until_precise=0.08)

    whole, with_corner = measured("a.db", {}), measured("b.db", {"corner": {"x": ["0 cm", "6 cm"]}})
    assert len(whole.by_index) < len(with_corner.by_index) < 240
    reached = with_corner.last_event("finished").message.rpartition("in region corner, the decay to ± ")[2]
    assert float(reached.rstrip("%.")) <= 16


@pytest.mark.slow
def test_in_a_rough_room_the_promise_is_of_the_room_model_and_holds(tmp_path):
    office = campaign({"instruments.analyser.driver": "keysight-pna"}, columns=0, base="office")
    recording = acquire.run(office, tmp_path / "r.db", simulate=True, until_precise=0.03)
    reason = recording.last_event("finished").message
    assert len(recording.by_index) < 131
    assert "--kind room" in reason
    assert float(reason.split("decay is ")[1].split()[0]) == pytest.approx(12, rel=0.03)
