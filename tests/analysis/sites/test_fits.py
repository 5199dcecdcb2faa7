"""The fits across sites, against SciPy, closed forms and known truths."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

from analysis import AnalysisError, Diagnostic
from analysis.sites.path_loss import close_in, floating_intercept
from analysis.sites.site import Site
from analysis.sites.study import study_sites

AT_1M_DB = 20 * math.log10(4 * math.pi * 2.4e9 / 299792458)
TRUTH = {"loss_at_1m_db": AT_1M_DB, "exponent": 3.8, "shadowing_db": 8.0}


def drawn(seed, count=40, limit_db=91.0, condition=""):
    """At the default limit a quarter are lost. The delay spread falls, and K rises, with the received power."""
    rng = np.random.default_rng(seed)
    distance_m = 2 * 25 ** rng.uniform(size=count)
    power, spread, k = rng.multivariate_normal([0, 0, 0], [[1, -0.6, 0.5], [-0.6, 1, -0.3], [0.5, -0.3, 1]], count).T
    loss_db = AT_1M_DB + 38 * np.log10(distance_m) - 8 * power
    return [
        Site(
            f"{condition}{at}",
            distance_m[at],
            loss_db[at] if loss_db[at] < limit_db else math.nan,
            condition,
            limit_db,
            2.4e9,
            metrics={"rms_delay_spread_ns": 30 * 10 ** (0.2 * spread[at]), "k_factor_db": 3 + 4 * k[at]},
        )
        for at in range(count)
    ]


def in_bands(sites, rng):
    """Four bands with a frequency exponent of 2.5, which share most of each site's shadowing."""
    return [
        replace(site, frequency_hz=ghz * 1e9, path_loss_db=loss_db if loss_db < 95 else math.nan, loss_limit_db=95)
        for site in sites
        for ghz in (2, 3, 5, 8)
        for loss_db in [site.path_loss_db + 25 * math.log10(ghz / 2.4) + rng.normal()]
    ]


def held(intervals, truth):
    return [intervals[name][0] <= truth[name] <= intervals[name][1] for name in intervals]


def test_the_censored_fit_is_the_maximum_of_scipys_likelihood():
    sites = drawn(0)
    x, y, lost = np.array([(10 * math.log10(s.distance_m), s.loss_or_limit_db, s.below_noise) for s in sites]).T

    def cost(at):
        normal = stats.norm(at[0] + at[1] * x, at[2])
        return -np.where(lost, normal.logsf(y), normal.logpdf(y)).sum()

    assert lost.sum() > 5
    best = optimize.minimize(cost, [40, 3, 7], method="L-BFGS-B", tol=1e-14).x
    assert list(floating_intercept(sites).parameters.values()) == pytest.approx(best, rel=1e-4)


@pytest.mark.parametrize("studies", [100, pytest.param(2000, marks=pytest.mark.slow)])
def test_with_a_quarter_lost_the_exponent_is_unbiased_and_the_intervals_hold(studies):
    sets = [drawn(seed) for seed in range(studies)]
    assert np.mean([site.below_noise for sites in sets for site in sites]) == pytest.approx(0.25, abs=0.02)
    for fit in (floating_intercept, close_in):
        fits = [fit(sites) for sites in sets]
        assert np.mean([one.parameters["exponent"] for one in fits]) == pytest.approx(3.8, abs=0.1)
        coverage = np.mean([held(one.intervals, TRUTH) for one in fits], axis=0)
        assert coverage == pytest.approx(0.95, abs=3 * math.sqrt(0.95 * 0.05 / studies))
    dropped = [floating_intercept([site for site in sites if not site.below_noise]) for sites in sets[:100]]
    assert np.mean([one.parameters["exponent"] for one in dropped]) < 3.3


@pytest.mark.slow
def test_the_bands_of_a_site_do_not_count_as_further_sites():
    truth = {"loss_at_1m_db": AT_1M_DB - 25 * math.log10(2.4), "exponent": 3.8, "frequency_exponent": 2.5}
    rng = np.random.default_rng(0)
    fits = [floating_intercept(in_bands(drawn(seed, 30, math.inf), rng), 1e9) for seed in range(200)]
    coverage = np.mean([held(fit.intervals, truth | {"shadowing_db": math.hypot(8, 1)}) for fit in fits], axis=0)
    assert coverage == pytest.approx(0.95, abs=0.046)  # three standard errors


@pytest.mark.slow
def test_the_intervals_of_distributions_and_correlations_hold_and_the_test_seldom_rejects():
    hits, rejected = [], []
    for seed in range(600):
        found = study_sites(drawn(seed, 20, math.inf)).conditions["all"]
        spread, k = found.spreads["rms_delay_spread_ns"], found.spreads["k_factor_db"]
        pairs = dict(enumerate(pair.interval for pair in found.correlations.values()))
        hits.append(
            held(spread.intervals, {"median": 30, "lg_std": 0.2})
            + held(k.intervals, {"mean": 3, "std": 4})
            + held(pairs, [-0.6, 0.5, -0.3])
        )
        rejected += [spread.is_rejected, k.is_rejected]
    assert np.mean(hits, axis=0) == pytest.approx(0.95, abs=0.027)  # three standard errors
    assert np.mean(rejected) == pytest.approx(0.01, abs=0.009)


def test_distributions_and_correlations_equal_scipys_and_more_power_is_positive_shadowing():
    sites = drawn(1, 30, math.inf)
    found = study_sites(sites).as_dict()["conditions"]["all"]
    lg = np.log10([site.metrics["rms_delay_spread_ns"] for site in sites])
    spread = found["spreads"]["rms_delay_spread_ns"]
    assert [spread["median"], spread["lg_std"]] == pytest.approx([stats.gmean(10**lg), stats.tstd(lg)])
    assert np.log10(spread["intervals"]["median"]) == pytest.approx(stats.ttest_1samp(lg, 0).confidence_interval())
    x, gain_db = np.array([(math.log10(site.distance_m), -site.path_loss_db) for site in sites]).T
    expected = stats.pearsonr(gain_db - np.polyval(np.polyfit(x, gain_db, 1), x), lg)
    correlation = found["correlations"]["rms_delay_spread_ns"]["shadowing_db"]
    assert correlation["value"] == pytest.approx(expected.statistic)
    assert correlation["interval"] == pytest.approx(expected.confidence_interval())
    assert correlation["value"] < 0


def test_several_frequencies_are_fitted_separately_and_with_an_exponent():
    sites = drawn(2, 12, math.inf)
    found = study_sites(in_bands(sites, np.random.default_rng(0))).conditions["all"]
    assert [band.sites[0].frequency_hz for band in found.bands] == [2e9, 3e9, 5e9, 8e9]
    assert found.abg.parameters["frequency_exponent"] == pytest.approx(2.5, abs=0.2)
    assert found.abg.loss_db(7, 4e9) == pytest.approx(found.floating.loss_db(7, 4e9))
    assert (found.count, len(found.spreads["k_factor_db"].values)) == (12, 12)


@settings(max_examples=20)
@given(st.integers(0, 1000), st.floats(-30, 30), st.floats(0.1, 10))
def test_order_level_and_the_unit_of_length_leave_the_exponent(seed, gain_db, scale):
    sites = drawn(seed, 20)
    moved = [
        replace(s, distance_m=s.distance_m * scale, path_loss_db=s.path_loss_db - gain_db, loss_limit_db=91 - gain_db)
        for s in sites[::-1]
    ]
    first, second = floating_intercept(sites), floating_intercept(moved)
    for name in ("exponent", "shadowing_db"):
        assert second.parameters[name] == pytest.approx(first.parameters[name], abs=1e-4)
        assert second.intervals[name] == pytest.approx(first.intervals[name], abs=1e-4)


@pytest.mark.parametrize(("limit_db", "moves"), [(70, False), (80, False), (90, True)])
def test_a_limit_moves_an_exact_line_only_if_it_contradicts_it(limit_db, moves):
    exact = [Site(str(d), d, 40 + 20 * math.log10(d)) for d in (1, 3, 10)]
    found = floating_intercept([*exact, Site("far", 100, math.nan, loss_limit_db=limit_db)]).parameters
    assert (found["exponent"] > 2.2, found["shadowing_db"] > 0.01) == (moves, moves)


def warnings_of(sites):
    result = study_sites(sites)
    json.dumps(result.as_dict(), allow_nan=False)
    return " ".join([*result.general_warnings, *result.site_warnings])


def test_sound_sites_give_no_warning():
    assert not warnings_of(drawn(3, 15, math.inf, "los") + drawn(4, 15, math.inf, "nlos"))


def test_copies_count_once_and_repeats_do_not_narrow_the_intervals():
    sites = drawn(3, 15, math.inf)
    copies = [*sites, sites[0], replace(sites[1], name="other", file="other.db")]
    assert "Duplicate sites count only once: 0, other." in warnings_of(copies)
    alone = study_sites(sites).conditions["all"].floating
    assert study_sites(copies).conditions["all"].floating.intervals == alone.intervals
    repeats = [replace(site, path_loss_db=site.path_loss_db + step) for site in sites for step in (-0.1, 0, 0.1, 0.2)]
    assert "more than once" in warnings_of(repeats)
    width = np.ptp(study_sites(repeats).conditions["all"].floating.intervals["exponent"])
    assert width > 0.75 * np.ptp(alone.intervals["exponent"])  # as independent sites they would give under a half


def test_a_line_through_two_distinct_sites_has_no_interval():
    first, second = drawn(3, 2, math.inf)
    found = study_sites([first, first, second]).as_dict()["conditions"]["all"]
    assert (found["intervals"]["exponent"], found["parameters"]["shadowing_db"]) == ((None, None), None)


@pytest.mark.parametrize(
    ("change", "warning"),
    [
        (lambda at, site: {"distance_m": 10 + at}, "span only 10 to 24 m"),
        (lambda at, site: {"name": "hall"}, "each distance counts as a site: hall."),
        (
            lambda at, site: {"distance_m": 5, "path_loss_db": 70} if at < 2 else {},
            "1: It has the distance and the loss of another",
        ),
        (lambda at, site: {"distance_m": 10}, "span only 10 to 10 m"),
        (lambda at, site: {"metrics": site.metrics | {"threshold_db": 25 if at else 14.5}}, "with 11 dB less noise"),
        (lambda at, site: {"metrics": site.metrics if at else {"rms_delay_spread_ns": 0}}, "zero at 1 of the 15"),
        (lambda at, site: {"metrics": site.metrics if at else {"rms_delay_spread_ns": 0.01}}, "not log-normal"),
        (lambda at, site: {"path_loss_db": math.nan, "loss_limit_db": 20}, "15 of 15 sites are under the noise"),
        (lambda at, site: {"condition": "los" if at else ""}, "unlabelled: Too few sites"),
        (lambda at, site: {"frequency_hz": math.nan}, "--frequency"),
        (lambda at, site: {"path_loss_db": -site.path_loss_db}, "Are these gains"),
        (lambda at, site: {"frequency_hz": 2400e9}, "far less than that of free space"),
        (lambda at, site: {"frequency_hz": math.nan, "path_loss_db": 80.0 * bool(at)}, "0: The path loss is far less"),
        (lambda at, site: {"loss_limit_db": 60}, "at or above its limit"),
        (
            lambda at, site: {"warnings": (Diagnostic(f"It drifted by {at} dB.", "drift"),)},
            "0: It drifted by 0 dB. The same kind of warning holds for 1, 2, 3, 4, 5 and 9",
        ),
    ],
)
def test_doubts_are_voiced(change, warning):
    assert warning in warnings_of([replace(s, **change(at, s)) for at, s in enumerate(drawn(3, 15, math.inf))])


def test_what_cannot_be_studied_is_refused():
    with pytest.raises(AnalysisError, match="3 or more sites"):
        study_sites(drawn(0, 2))
    with pytest.raises(AnalysisError, match="loss_limit_db"):
        Site("cellar", 30, math.nan)
    with pytest.raises(AnalysisError, match="cellar have none"):
        study_sites([*drawn(0, 5), Site("cellar", 30, 90)])
