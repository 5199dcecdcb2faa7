"""What further coordinates add to a report: a scan's angles, a matrix's elements, and a series' times."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from analysis import plots
from analysis.array.results import Paths
from analysis.core.rows import Index, Real
from analysis.core.sweeps import ELEMENT, OTHER_ELEMENT, Sweeps
from analysis.core.table import Table
from analysis.diagnostics import marks
from analysis.drawing.scan import angle_label, plot_angle_and_delay, plot_angular_spectrum
from analysis.drawing.series import MOST_LINKS
from analysis.mimo.matrices import matrices
from analysis.mimo.metrics import Mimo
from analysis.report.html import Item, Remark
from analysis.report.panel import TALL_INCHES, Panel
from analysis.report.tables import Estimate, Listing, estimate, number, table_of_values
from analysis.report.words import heading, stated
from analysis.scan.omni import VALUES, Scan
from analysis.series.metrics import Series

SCAN, MATRIX, SERIES = "The scan", "Both ends", "Over time"
MOST_LISTED = 16  # eigenvalues, and elements in a table of correlations


def scan(result: Scan, found: Paths | None) -> Iterator[Item]:
    panel, angle = partial(Panel, SCAN), angle_label(result)
    scope = " Over the other angles, the highest is shown." if result.pointings > len(result.angle_deg) else ""
    scope += " This is the scan nearest the middle." if len(result.places) > 1 else ""
    rings = ", with a ring round each path" if found and found.paths else ""
    caption = f"Power over {angle} and delay{rings}. A strong path's sidelobes show at all angles.{scope}"
    yield panel("angle-delay", caption, partial(plot_angle_and_delay, scan=result, found=found), TALL_INCHES)

    caption = f"Angular spectrum: the path gain at each {angle}.{scope}"
    if math.isfinite(result.half_power_width_deg):
        caption += (
            " One path dominates, so apart from its echoes this is the antenna's pattern. Its half-power width is "
            f"{result.half_power_width_deg:.0f} degrees."
        )
    yield panel("angular-spectrum", caption, partial(_polar, scan=result), TALL_INCHES)
    values, labels = {key: getattr(result, key) for key in VALUES}, {key: about[0] for key, about in VALUES.items()}
    table = table_of_values("Metrics of the scan", values, result.warnings, labels=labels)
    yield Listing(SCAN, "scan", table, " ".join([result.noise_rule, *result.notes]))
    yield Remark(
        SCAN, "No channel model is fitted to a scan: the models describe an antenna that is moved, not turned."
    )


def _polar(ax: Axes, scan: Scan) -> None:
    """A panel is handed a Cartesian axis."""
    figure = ax.figure
    ax.remove()
    plot_angular_spectrum(figure.add_subplot(projection="polar"), scan)


def matrix(result: Mimo, sweeps: Sweeps, warnings: Sequence[str]) -> Iterator[Item]:
    """`warnings` are those of all metrics: what spoils the sweeps spoils their matrix too."""
    marked, values, labels = marks(warnings), result.values(), {"snr_db": "SNR at which the capacity is given"}
    if not (result.shape and len(result.eigenvalues)):
        del values["snr_db"]
        yield Remark(MATRIX, "The sweeps hold no whole matrix, and so no capacity.")
        if (table := table_of_values("Polarisation", values, warnings)).rows:
            yield Listing(MATRIX, "mimo", table)
        return
    over = "the frequencies" + f" of {len(result.eigenvalues)} matrices" * (len(result.eigenvalues) > 1)
    caption = (
        f"The capacity's distribution over {over}. The dotted line is that of a single path of the same mean gain."
    )
    yield Panel(MATRIX, "capacity", caption, partial(plots.plot_capacity, mimo=result))
    caption = f"The distribution of the largest eigenvalues of H Hᴴ over {over}."
    yield Panel(MATRIX, "eigenvalues", caption, partial(plots.plot_eigenvalues, mimo=result))
    table = table_of_values("Metrics of the {} by {} matrix".format(*result.shape), values, warnings, labels=labels)
    modes = [
        (f"Mean of eigenvalue {mode}", estimate("eigenvalues_db", level, mark=marked.get("eigenvalues_db", "")), "dB")
        for mode, level in enumerate(result.eigenvalues_db[:MOST_LISTED], 1)
    ]
    caption = "Each matrix is normalised so that its mean squared magnitude, over elements and frequencies, is 1."
    yield Listing(MATRIX, "mimo", replace(table, rows=[*table.rows, *modes]), caption)
    whole = next(each for each in matrices(sweeps) if each.is_complete and each.rows.shape == result.shape)
    ends = (("correlation", "first", ELEMENT), ("other_correlation", "second", OTHER_ELEMENT))
    for (key, end, names), rows in zip(ends, whole.elements, strict=True):
        if (between := getattr(result, key)) is not None and len(between) > 1:
            table = _correlations(between, _elements(sweeps, rows, names), marked.get(key, ""))
            some = f", of the first {MOST_LISTED} of {len(between)} elements" * (len(between) > MOST_LISTED)
            titled = replace(table, title=f"Correlation at the {end} end")
            yield Listing(MATRIX, f"correlation-{end}-end", titled, f"Magnitudes{some}.")


def _elements(sweeps: Sweeps, rows: Index, names: Sequence[str]) -> list[str]:
    """The coordinates in which the elements of one end differ, in words. Each of `rows` is a sweep of one of them."""
    columns = {name.removeprefix("other_"): sweeps.table[name][rows] for name in names if name in sweeps.table}
    differing = {name: values.tolist() for name, values in columns.items() if len(np.unique(values)) > 1}
    return [", ".join(stated(name, values[at]) for name, values in differing.items()) for at in range(len(rows))]


def _correlations(between: Real, elements: Sequence[str], mark: str) -> Table:
    rows = [
        (f"{at}: {element}", *(Estimate.of(number(value, ".2f"), mark=mark) for value in row[:MOST_LISTED]))
        for at, (element, row) in enumerate(zip(elements, between[:MOST_LISTED], strict=False), 1)
    ]
    return Table("", rows, ("Element", *map(str, range(1, len(rows) + 1))), left=1)


def resolutions(result: Series) -> dict[str, float]:
    """Of the Doppler metrics, whose digits far under the spectrum's resolution are noise."""
    keys = ("mean_doppler_hz", "doppler_spread_hz")
    return dict.fromkeys(keys, result.spectrum.resolution_hz) if result.spectrum else {}


def series(result: Series, warnings: Sequence[str]) -> Iterator[Item]:
    panel, links = partial(Panel, SERIES), len(result.links)
    caption = f"Power over delay and time{f', of the first of {links} links' * (links > 1)}."
    yield panel("delay-time", caption, partial(plots.plot_delay_and_time, series=result))
    caption = "The gain at the delay of the unblocked first path"
    caption += f", for the first {MOST_LINKS} of {links} links." if links > MOST_LINKS else "."
    yield panel("first-path-gain", caption, partial(plots.plot_first_path_gain, series=result))
    if result.spectrum:
        caption = "The Doppler spectrum. A path that gets shorter has a positive shift."
        yield panel("doppler", caption, partial(plots.plot_doppler_spectrum, series=result))
    table = table_of_values("Metrics of the series", result.values(), warnings, resolutions=resolutions(result))
    yield Listing(SERIES, "time", table)
    if (table := result.blockage_table()).rows:
        mark, names = marks(warnings).get("blockages", ""), table.header[:3]
        rows = [(*(Estimate.of(cell, mark=mark) for cell in cells), number(row, ".0f")) for *cells, row in table.rows]
        table = replace(table, rows=rows, header=(*map(heading, names), "First sweep"))
        yield Listing(SERIES, "blockages", table, "The duration is that between the times of half the depth in dB.")
    yield Remark(SERIES, "The paths, the models and the maps below are of the first pass of the series.")
