"""Every result draws its first figure."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import acquire
import analysis
from analysis import plots
from analysis.core.results import Result
from tests.helpers import diffuse, grid, noise

BAND_HZ = np.linspace(3e9, 5e9, 201)
CLUSTERS = {
    "cluster_rate_per_ns": 0.02,
    "ray_rate_per_ns": 0.5,
    "cluster_decay_ns": 7,
    "ray_decay_ns": 4,
    "k_factor_db": None,
}
BOX = {"room_size_m": (6, 5, 3), "antennas_at_m": ((1, 1, 1), (4, 3, 1.5))}
PORTS = {"port": [3, 3, 4, 4], "other_port": [1, 2, 1, 2]}


def pulse(delay_ns):
    return np.exp(-2j * np.pi * BAND_HZ * delay_ns * 1e-9)


def room(count=12, **details):
    s21 = diffuse(np.random.default_rng(0), count, 6, frequency_hz=BAND_HZ)
    return analysis.Sweeps(BAND_HZ, s21 / 100, **details)


def series(count=80, doppler_hz=2.0, time_s=None):
    """A direct path that is blocked by 20 dB from 3 to 4 s, and an echo that moves."""
    time_s = np.arange(count) / 10 if time_s is None else time_s
    direct = np.outer(np.where((time_s > 2.95) & (time_s < 3.95), 0.1, 1.0), pulse(20))
    echo = np.outer(0.5 * np.exp(2j * np.pi * doppler_hz * time_s), pulse(30))
    s21 = direct + echo + noise(np.random.default_rng(0), *echo.shape) / 100
    return analysis.Sweeps(BAND_HZ, s21, time_s=time_s)


def scan():
    azimuth_deg, beam = np.arange(-180, 180, 20), analysis.Beam(30.0)
    s21 = np.outer(beam.main_lobe(azimuth_deg - 40) ** 0.5, 1e-3 * pulse(20))
    return analysis.Sweeps(BAND_HZ, s21, coords={"azimuth_deg": azimuth_deg}, beam=beam)


def study():
    losses_db = {1.0: 40, 2.0: 47, 4.0: 51, 8.0: 59, 16.0: 64}
    return analysis.study_sites(analysis.Site(f"at {at_m}", at_m, loss_db) for at_m, loss_db in losses_db.items())


def polarised():
    return analysis.Sweeps(BAND_HZ, np.outer([1, 0.1], pulse(20)), coords={"pol": ["V", "H"], "other_pol": ["V", "V"]})


def fitted(kind):

    return acquire.fit(room(position_m=grid(4, 3) * 5), kind)


RESULTS = {
    "metrics": (lambda: analysis.metrics(room()), "Power"),
    "metrics of a scan": (lambda: analysis.metrics(scan()), "Azimuth"),
    "metrics of a series": (lambda: analysis.metrics(series()), "Time"),
    "metrics of a matrix": (lambda: analysis.metrics(room(4, coords=PORTS)), "Capacity"),
    "metrics of two polarisations": (lambda: analysis.metrics(polarised()), "Power"),
    "cross-polar ratio": (lambda: analysis.metrics(polarised()).mimo, "Polarisation"),
    "paths": (lambda: analysis.find_paths(room(2)), "Delay"),
    "paths of a scan": (lambda: analysis.find_paths(scan()), "Delay"),
    "taps": (lambda: analysis.channel_taps(room()), "Delay"),
    "responses": (lambda: analysis.generator("802.15.3a-cm1").impulse_responses(5), "Delay"),
    "gamma fit": (lambda: analysis.fit_gamma(room()), "Mean power"),
    "thesis model": (lambda: analysis.thesis_model("room-iii"), "Delay"),
    "cluster model": (lambda: analysis.Model(kind="saleh-valenzuela", parameters=CLUSTERS), "Delay"),
    "box model": (lambda: analysis.Model(kind="box", parameters={"wall_reflection_db": -6}, **BOX), "Delay"),
    "comparison": (
        lambda: analysis.compare(room(), {name: name for name in ("room-iii", "room-iv")}, count=20),
        "Score",
    ),
    "study": (study, "Path loss"),
    "sites model": (lambda: analysis.sites_model(study()), "Path loss"),
    "path loss": (lambda: analysis.fit_path_loss([1, 10, 100], [-40, -61, -80]), "Path loss"),
    "path loss alone": (lambda: analysis.PathLoss({"loss_at_1m_db": 40, "exponent": 2, "shadowing_db": 3}, {}), "loss"),
} | {f"{kind} model": (lambda kind=kind: fitted(kind), "Delay") for kind in ("gamma", "room", "cassioli", "ar")}


def drawn(draw, *arguments):
    ax = Figure().add_subplot()
    draw(ax, *arguments)
    return ax


def shows_data(ax):
    (left, right), (low, high) = sorted(ax.get_xlim()), sorted(ax.get_ylim())
    inside = [(left <= x) & (x <= right) & (low < y) & (y < high) for x, y in (a.get_xydata().T for a in ax.lines)]
    return bool(ax.patches or ax.collections) or any(each.sum() > 1 for each in inside)


@pytest.mark.parametrize("name", RESULTS)
def test_a_result_draws_on_the_axis_that_it_is_given(name):
    make, label = RESULTS[name]
    ax = Figure().add_subplot()
    assert make().plot(ax) is ax
    assert shows_data(ax)
    assert label in ax.get_xlabel() + ax.get_ylabel()


def test_no_result_is_without_a_figure():
    from analysis.drawing import main_figure

    ours = {kind for kind in Result.__subclasses__() if kind.__module__.startswith("analysis")}
    assert ours <= {thing for thing in vars(main_figure).values() if isinstance(thing, type)}


def test_plot_makes_its_own_axis_and_refuses_a_figure():
    from matplotlib import pyplot

    result = analysis.fit_path_loss([1, 10, 100], [-40, -61, -80])
    pyplot.close((ax := result.plot()).figure)
    assert shows_data(ax)
    with pytest.raises(analysis.AnalysisError, match="add_subplot"):
        result.plot(Figure())


def test_a_series_shows_its_blockage_and_its_shift_where_they_are():
    found = analysis.metrics(series()).time
    shaded = drawn(plots.plot_first_path_gain, found).collections[0].get_paths()[0].vertices[:, 0]
    assert (shaded.min(), shaded.max()) == pytest.approx((2.95, 3.95), abs=0.02)
    doppler_hz, level_db = drawn(plots.plot_doppler_spectrum, found).lines[0].get_data()
    assert doppler_hz[np.argmax(np.where(abs(doppler_hz) > 1, level_db, -99))] == pytest.approx(2, abs=0.1)
    mesh = drawn(plots.plot_delay_and_time, found).collections[0]
    corners, level_db = (
        mesh.get_coordinates(),
        mesh.get_array().reshape(np.subtract(mesh.get_coordinates().shape[:2], 1)),
    )
    strongest_ns = np.asarray(corners)[level_db.argmax(axis=0), 0, 1]
    assert strongest_ns[[10, 35, 60]] == pytest.approx([20, 30, 20], abs=0.5)


def test_a_long_series_keeps_its_dip_in_few_points_and_its_pause_blank():
    time_s = np.r_[np.arange(1500), 1700 + np.arange(1500)] / 10
    _, gain_db = drawn(plots.plot_first_path_gain, analysis.metrics(series(time_s=time_s)).time).lines[0].get_data()
    assert (len(gain_db) < 1300, np.isnan(gain_db).sum()) == (True, 1)
    assert np.nanmin(gain_db) == pytest.approx(-20, abs=0.5)


def test_two_separate_links_have_equal_eigenvalues_and_twice_one_links_capacity():
    found = analysis.mimo_metrics(analysis.Sweeps(BAND_HZ, np.outer([1, 0, 0, 1], pulse(20)), coords=PORTS))
    equal, _, one_path = (line.get_xdata() for line in drawn(plots.plot_capacity, found).lines)
    assert (equal[100], one_path[0]) == pytest.approx((2 * np.log2(11), np.log2(21)))
    assert [line.get_xdata()[100] for line in drawn(plots.plot_eigenvalues, found).lines] == pytest.approx(
        [3.01] * 2, 0.01
    )
