"""What the commands print. Results go to standard output; progress and warnings to standard error."""

import csv
import io
import json
import re
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any

from acquire.units import duration_text

if TYPE_CHECKING:
    from acquire.measuring.runner import Listener, Progress
    from acquire.recording.reader import Event
    from analysis import Model
    from analysis.models.model_file import Estimate

AMBIGUOUS = ("decay_ns", "k_factor_db")  # other commands and models define these otherwise
LOG_EVERY_S = 10.0  # often enough to show life, and seldom enough for a log


def _harmless(text: str, encoding: str | None) -> str:
    """Users' text must not steer the terminal, nor fail on one that cannot show it."""
    text = re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "?", text)
    return text.encode(encoding or "utf-8", "replace").decode(encoding or "utf-8")


def show(text: str = "") -> None:
    print(_harmless(text, sys.stdout.encoding), flush=True)


def say(text: str) -> None:
    print(_harmless(text, sys.stderr.encoding), file=sys.stderr, flush=True)


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        say(f"Warning: {warning}")


def show_json(content: Any) -> None:
    print(json.dumps(content, indent=1, allow_nan=False))


def csv_text(columns: Mapping[str, Iterable[Any]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([columns, *zip(*columns.values(), strict=True)])
    return text.getvalue()


def show_table(rows: Sequence[Sequence[str]], left: int = 1) -> None:
    """The first `left` columns are aligned left, and the others right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = (c.ljust(w) if i < left else c.rjust(w) for i, (c, w) in enumerate(zip(row, widths, strict=True)))
        show("  ".join(cells).rstrip())


def _basis(estimate: "Estimate") -> str:
    text = f"{estimate.positions} position{'s' * (estimate.positions != 1)}"
    if estimate.effective_positions is not None:
        text += f" (worth {estimate.effective_positions:.0f} independent ones in the fitted tail)"
    if (paths := estimate.details.get("paths_kept")) is not None:
        text += f", {paths} path{'s' * (paths != 1)}"
    if estimate.range_ns:
        text += f", fitted from {estimate.range_ns[0]:.1f} to {estimate.range_ns[1]:.1f} ns"
    return text


def show_model(model: "Model") -> None:
    from analysis.models.misfit import misfit_text
    from analysis.models.parameter_tables import parameter_rows

    for name, estimate in [("all positions", model), *((f"region {n}", part) for n, part in model.regions.items())]:
        show(f"\n{model.kind} model, {name}: {_basis(estimate)}")
        rows = [(r.name, r.value, r.unit, r.interval, r.per_sample) for r in parameter_rows(estimate, kind=model.kind)]
        table = [("parameter", "value", "unit", "95 % interval", "per sample of 62.5 ps"), *rows]
        show_table(table if model.kind == "gamma" else [(row[0], row[1], row[3]) for row in table])
    for row in parameter_rows(model):
        if row.name in AMBIGUOUS:
            show(f"{row.name}: {row.label}")
    test = model.goodness_of_fit
    if "accepted" in test:
        tested = f"{test['delays']} delays, and the {test['positions']} positions that lie far enough apart to test"
        show(f"\nKolmogorov-Smirnov ({test['test']}): {tested}")
        shares = [(law, *(f"{s:.0%}" for s in levels.values())) for law, levels in test["accepted"].items()]
        show_table([("distribution", "accepted at 5 %", "at 1 %"), *shares])
        show(f"The closest distribution is {test['best']}.")
    if "generated_delay_spread_ns" in test:
        show(misfit_text(test))
    if sign := model.details.get("sign"):
        show(f"Signs: {sign['positive_share']:.1%} positive; {sign['changes_per_sample']:.2f} changes a sample.")


@contextmanager
def progress_bar(unit: str) -> Iterator[Callable[[int, int, str], None]]:
    """A bar on a terminal, and a line now and then in a log. It starts with the first update."""
    with _pausing_bar(unit) as (update, _):
        yield update


@contextmanager
def _pausing_bar(unit: str) -> Iterator[tuple[Callable[[int, int, str], None], Callable[[], None]]]:
    """The same with a function that takes the bar away until the next update."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn

    bar = Progress(BarColumn(), TextColumn("{task.description}", markup=False), console=Console(stderr=True))
    task, logged, on_terminal = bar.add_task(""), time.monotonic(), sys.stderr.isatty()

    def update(done: int, total: int, note: str) -> None:
        nonlocal logged
        text = f"{done} of {total} {unit}{note}"
        if on_terminal:
            bar.update(task, completed=done, total=total, description=text)
            bar.start()
        elif done in (1, total) or time.monotonic() - logged > LOG_EVERY_S:
            logged = time.monotonic()
            say(text)

    def pause() -> None:
        if bar.live.is_started:
            with suppress(OSError):
                bar.stop()

    try:
        yield update, pause
    finally:
        pause()


@contextmanager
def run_listener() -> Iterator["Listener"]:
    from acquire.measuring.runner import Progress

    with _pausing_bar("positions") as (update, pause):

        def listen(news: "Event | Progress") -> None:
            if isinstance(news, Progress):
                update(news.done, news.total, f", {duration_text(news.remaining_s)} of rig time left")
            elif news.kind in ("fault", "warning"):
                say(f"{news.kind.capitalize()}: {news.message}")
            elif news.kind == "notice":
                say(news.message)
            elif news.kind == "waiting":  # the bar would redraw over what the operator types
                pause()

        yield listen
