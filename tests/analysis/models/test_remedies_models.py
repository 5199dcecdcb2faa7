"""A model that misses its room. Each remedy is followed, and gives the values that the room was made with."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import acquire
import analysis
from analysis import FitSettings, Model, Sweeps
from tests.analysis.models.saleh_valenzuela import test_fit as clustered
from tests.analysis.models.saleh_valenzuela.test_fit import briefly  # noqa: F401
from tests.analysis.models.test_box import FREQUENCY_HZ, geometry_of
from tests.analysis.models.test_diagnostics import codes, generated
from tests.helpers import noise, paths, sounder

pytestmark = pytest.mark.slow
OFFICE = acquire.simulated_room("office")  # its walls reflect -7 dB, and its tail decays in 12 ns
STATED = geometry_of(OFFICE)


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def surveyed(room=OFFICE, side=6, frequency_hz=FREQUENCY_HZ):
    position_m = np.mean(room.grid_corners_m, axis=0) + 0.025 * (
        np.indices((side, side)).reshape(2, -1).T - (side - 1) / 2
    )
    s21 = np.array([room.channel(place, frequency_hz) for place in position_m])
    s21 += 0.014 * np.abs(s21).mean() * noise(np.random.default_rng(0), *s21.shape)
    return Sweeps(frequency_hz, s21, position_m)


@pytest.fixture(scope="module")
def office():
    return surveyed()


@pytest.fixture(scope="module")
def rightly_stated(office):
    """The fit after each remedy that corrects the measurement, or what was said of the room."""
    return acquire.fit(office, "box", STATED)


def farther(fraction):
    first_m, other_m = STATED.antennas_at_m
    return replace(STATED, antennas_at_m=[first_m, other_m + fraction * (other_m - first_m) * (1, 1, 0)])


def shadowed(sweeps):
    """The direct path, 30 dB weaker."""
    direct = replace(OFFICE, decay_s=None)
    return replace(
        sweeps, s21=sweeps.s21 - 0.97 * np.array([direct.channel(at, FREQUENCY_HZ) for at in sweeps.position_m])
    )


@pytest.mark.follows(
    "size-contradicts-walls",
    "places-contradict-arrival",
    "box-misfit",
    "uncertain-reflection",
    "box-without-direct-path",
)
@pytest.mark.parametrize(
    ("code", "measure", "stated"),
    [
        ("size-contradicts-walls", lambda sweeps: sweeps, replace(STATED, room_size_m=(7, 10.5, 3))),
        ("places-contradict-arrival", lambda sweeps: sweeps, farther(0.3)),
        ("box-misfit", lambda sweeps: sweeps, replace(STATED, room_size_m=(21, 27, 9))),
        ("uncertain-reflection", lambda _: surveyed(side=1), STATED),
        ("box-without-direct-path", shadowed, STATED),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_true_geometry_and_a_wide_grid_in_sight_give_the_walls_reflection(
    office, rightly_stated, code, measure, stated
):
    wrong = acquire.fit(measure(office), "box", stated)
    (found,) = {found.code: found for found in wrong.warnings if found.code == code}.values()
    assert "wall_reflection_db" in found.affects
    assert code == "box-misfit" or codes(wrong) - {"box-misfit"} == {code}  # and no advice for another cause
    assert (codes(rightly_stated), rightly_stated.parameters["wall_reflection_db"]) == (set(), pytest.approx(-7, abs=1))


def with_cabinets(sweeps):
    return replace(sweeps, s21=sweeps.s21 + np.abs(sweeps.s21).mean() * paths([0.5, 0.4], [75, 110], FREQUENCY_HZ))


@pytest.mark.follows("box-without-direct-path", "box-misfit", "gamma-misfit")
@pytest.mark.parametrize(
    ("code", "kind", "change"),
    [
        ("box-without-direct-path", "box", shadowed),
        ("box-misfit", "box", with_cabinets),
        ("gamma-misfit", "gamma", lambda sweeps: sweeps),
    ],
)
def test_the_room_model_describes_what_another_misses(office, code, kind, change):
    sweeps = change(office)
    assert code in codes(acquire.fit(sweeps, kind, STATED if kind == "box" else FitSettings()))
    model = acquire.fit(sweeps, "room")
    assert "room-misfit" not in codes(model)
    assert model.parameters["decay_ns"] == pytest.approx(12, rel=0.15)


@pytest.mark.follows("k-contradicts-paths")
@pytest.mark.parametrize(("diffuse_share", "echo_db"), [(0.2, -60), (0.1, -9.03)])
def test_a_k_factor_is_set_by_the_diffuse_fraction_or_the_paths(diffuse_share, echo_db):
    def written(diffuse_share, echo_db, **more):
        parameters = {"path_gain_db": 0, "diffuse_share": diffuse_share, "decay_ns": 10} | more
        listed = [{"delay_ns": 0, "power_db": 0}, {"delay_ns": 20, "power_db": echo_db}]
        Model(kind="room", parameters=parameters, paths=listed).save("m.json")
        return generated("m.json", "-n", 100, "--frequency", "3GHz:7GHz", "--step", "5MHz", "--out", "s.npz")

    assert "k_factor_db (6.0) contradicts" in written(0.1, -3, k_factor_db=6.0)
    assert not written(diffuse_share, echo_db)
    s21 = np.load("s.npz")["s21"]
    direct = np.mean(np.abs(s21.mean(axis=1)) ** 2)
    assert 10 * np.log10(direct / (np.mean(np.abs(s21) ** 2) - direct)) == pytest.approx(6, abs=0.5)


@pytest.mark.follows("assumed-band", "mixed-distances")
@pytest.mark.parametrize(("flags", "more"), [(["--frequency", "4GHz:5GHz"], {}), ([], {"bandwidth_mhz": 1000})])
def test_a_study_is_told_its_band_and_a_delay_line_its_distance(flags, more):
    def study(columns, *flags):
        rows = [
            {"distance_m": d, "path_loss_db": 45 + 30 * np.log10(d), "decay_ns": 10} | columns for d in (2, 5, 10, 20)
        ]
        Path("t.csv").write_text("\n".join(",".join(map(str, line)) for line in (rows[0], *map(dict.values, rows))))
        result = sounder("study", "t.csv", *flags, "--out", "m.json")
        assert not result.status, result.err
        return analysis.load_model("m.json")

    assert "assumed-band" in codes(study({"frequency_ghz": 4.5}))
    model = study({"frequency_ghz": 4.5} | more, *flags)
    assert ("assumed-band" in codes(model), model.band.start_hz, model.band.stop_hz) == (False, 4e9, 5e9)
    line = ("m.json", "-n", 40, "--format", "tdl", "--out", "line.csv")
    assert ["Give --distance" in generated(*line, *more) for more in ((), ("--distance", "10m"))] == [True, False]
    assert 10 * np.log10(np.sum(10 ** (np.loadtxt("line.csv", delimiter=",", skiprows=1)[:, 1] / 10))) == pytest.approx(
        -75, abs=1
    )


def clusters(sweeps, **processing):
    return acquire.fit(acquire.load_sweeps(sweeps, acquire.Processing(**processing)), "saleh-valenzuela")


def assert_holds_the_truth(model):
    assert not codes(model) & {"cluster-misfit", "clusters-doubtful", "cluster-parameter-open"}
    assert all(model.intervals[name][0] < true < model.intervals[name][1] for name, true in clustered.TRUTH.items())


@pytest.mark.follows("cluster-misfit")
@pytest.mark.usefixtures("briefly")
def test_like_sites_are_fitted_by_themselves_or_all_without_clusters():
    gains = 0.75 ** np.arange(20) * noise(np.random.default_rng(0), 30, 20)
    regular = clustered.measured(paths(gains, 6.0 * np.arange(20), clustered.FREQUENCY_HZ))
    s21, distance_m = np.vstack([clustered.campaign(0).s21, regular.s21]), np.tile(np.linspace(1, 3.3, 30), 2)
    coords = {"site": np.arange(60), "floor": np.repeat([1.0, 2.0], 30), "distance_m": distance_m}
    sweeps = Sweeps(clustered.FREQUENCY_HZ, s21 / distance_m[:, None], coords=coords)
    assert "cluster-misfit" in codes(clusters(sweeps))
    assert_holds_the_truth(clusters(sweeps, select="floor=1"))
    across = acquire.fit(sweeps, "sites").parameters
    assert (across["exponent"], across["loss_at_1m_db"]) == pytest.approx((2, 60), abs=0.1)


@pytest.mark.follows("clusters-doubtful", "cluster-parameter-open")
@pytest.mark.usefixtures("briefly")
def test_more_sites_and_less_noise_decide_on_clusters():
    sweeps = clustered.campaign(0)
    noisy = replace(sweeps, s21=sweeps.s21 + 1.3e-3 * noise(np.random.default_rng(0), *sweeps.s21.shape))
    assert {"clusters-doubtful", "cluster-parameter-open"} <= codes(clusters(noisy[:8]))
    assert_holds_the_truth(clusters(sweeps))
