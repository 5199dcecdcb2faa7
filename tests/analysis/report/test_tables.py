"""A report's tables and words, without a browser."""

import csv
import io

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure

from analysis import Diagnostic, Sweeps
from analysis.drawing.grid import plot_map
from analysis.report import panel
from analysis.report.latex import latex_file
from analysis.report.sections.opening import arrangement
from analysis.report.tables import Listing, estimate, table_of_values
from analysis.report.templating import with_code
from tests.helpers import grid


def test_a_warning_keeps_its_text_and_sets_its_options_as_code():
    shown = with_code("Try `sounder <b>` or `delays_s=(5e-9, 2e-7)` or --band on <i>a--b</i>.")
    flags = "<code>--delays 5ns:200ns</code> or <code>--band</code>"
    assert shown == "Try <code>sounder &lt;b&gt;</code> or " + flags + " on &lt;i&gt;a--b&lt;/i&gt;."


@pytest.mark.parametrize(
    ("key", "value", "ends", "text"),
    [
        ("decay_ns", 11.5617, (11.193, 11.957), "11.56 (11.19 to 11.96)"),
        ("decay_ns", 11.5617, (6.1, 19.2), "12 (6 to 19)"),
        ("coherence_bandwidth_hz", 5.198e8, (5.198e8, None), "520 (520 or more)"),
        ("k_factor_db", -9.04, (None, -3.0), "-9.0 (up to -3.0)"),
        ("rake_strongest_4", 0.6413, None, "64.1"),
        ("path_gain_db", float("nan"), (0, 1), "-"),
    ],
)
def test_a_value_has_the_digits_that_its_interval_supports(key, value, ends, text):
    assert estimate(key, value, ends) == text


def test_a_spreadsheet_gets_one_number_a_cell_and_latex_the_mark():
    doubt = Diagnostic("Loose.", "cable", "invalid", ["path_gain_db"])
    values, intervals = {"path_gain_db": -54.8776, "coherence_bandwidth_hz": 1.25e8}, {"path_gain_db": (-55.1, None)}
    listing = Listing("", "", table_of_values("Some", values, [doubt], intervals))
    assert list(csv.reader(io.StringIO(listing.csv().decode("utf-8-sig")))) == [
        ["Quantity", "Value", "Value low", "Value high", "Value mark", "Unit"],
        ["Path gain", "-54.8776", "-55.1", "", "!", "dB"],
        ["Coherence bandwidth", "125.0", "", "", "", "MHz"],
    ]
    assert r"Path gain & $-54.9$$^{!}$ $[-55.1, \infty]$ & dB \\" in listing.latex().decode()


def test_latex_spells_what_is_not_ascii():
    assert latex_file("a\nb", "Bu\u0308ro ß 90° λ").decode().split("\n") == [
        "% From uwb-sounder: a b",
        r"B\"{u}ro {\ss} 90\ensuremath{^\circ} \ensuremath{\lambda}",
    ]


@pytest.mark.parametrize(
    ("details", "text"),
    [
        ({"position_m": grid(3, 2)}, "6 positions on a grid of 3 by 2 in x and y, 1 cm apart"),
        ({"position_m": np.c_[[0, 1, 3, 7, 8, 20], [0, 2, 1, 5, 3, 4]] / 100}, "6 positions over 20 cm by 5 cm"),
        ({"coords": {"azimuth_deg": np.arange(6) * 30.0}}, "6 azimuths from 0° to 150° in steps of 30°"),
        (
            {"coords": {"port": [1, 2, 3] * 2, "other_pol": [*"VVVHHH"]}},
            "3 ports at the first end and 2 polarisations at the second end",
        ),
        ({"time_s": np.arange(6) / 2}, "1 position, swept 6 times in 2.5 s"),
        ({"coords": {"site": [*"aabbbb"]}}, "2 sites, the largest with 4 positions without coordinates"),
        ({}, "6 positions without coordinates"),
    ],
)
def test_the_arrangement_in_words(details, text):
    assert arrangement(Sweeps(np.linspace(3e9, 5e9, 11), np.ones((6, 11), complex), **details)) == text


@pytest.mark.parametrize("span_db", [0.03, 0.3, 60])
def test_a_colour_bars_label_stays_inside_its_figure(span_db):
    with matplotlib.rc_context(panel.PAGE_STYLE):
        figure = Figure(panel.FIGURE_INCHES)
        plot_map(figure.add_subplot(), grid(2, 2), -59.5 - np.linspace(0, span_db, 4), "Path gain (dB)")
        panel._set_margins(figure, panel.FIGURE_INCHES)
        assert figure.get_tightbbox().x1 < panel.COLUMN_INCHES
