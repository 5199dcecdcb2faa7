"""Stopping early."""

import acquire
from tests.helpers import campaign


def test_a_run_waits_for_a_small_region_to_be_known_to_twice_the_target(tmp_path):
    def measured(name, regions):
        changes = {"regions": regions, "band.stop": "4 GHz", "grid.x.step": "3 cm", "grid.x.stop": "87 cm"}
        scene = campaign(changes | {"simulation.room.sheet": None}, columns=30, rows=8)
        return acquire.run(scene, tmp_path / name, simulate=True, until_precise=0.08)

    whole, with_corner = measured("a.db", {}), measured("b.db", {"corner": {"x": ["0 cm", "6 cm"]}})
    assert len(whole.by_index) < len(with_corner.by_index) < 240
    reached = with_corner.last_event("finished").message.rpartition("in region corner, the decay to ± ")[2]
    assert float(reached.rstrip("%.")) <= 16
