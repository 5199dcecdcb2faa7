"""What the commands print. Results go to standard output; progress and warnings to standard error."""

import inspect
import json
import math
import re
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import wraps
from typing import TYPE_CHECKING, Annotated, Any

import typer

from analysis.core.table import Table
from analysis.core.units import duration_text
from analysis.diagnostics import Diagnostic, ranked
from analysis.diagnostics.flags import with_flags

if TYPE_CHECKING:
    from acquire.measuring.runner import Listener, Progress
    from acquire.recording.reader import Event

NOT_STRICT = 3  # an exit status; 1 is an error, and 2 a wrong usage
LOG_EVERY_S = 10.0  # often enough to show life, and seldom enough for a log
_severe: list[Diagnostic] = []  # what this command has warned of


def _harmless(text: str, encoding: str | None) -> str:
    """Users' text must not steer the terminal, nor fail on one that cannot show it."""
    text = re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "?", text)
    return text.encode(encoding or "utf-8", "replace").decode(encoding or "utf-8")


def show(text: str = "") -> None:
    print(_harmless(text, sys.stdout.encoding), flush=True)


def say(text: str) -> None:
    print(_harmless(text, sys.stderr.encoding), file=sys.stderr, flush=True)


def warn(warnings: Iterable[str]) -> None:
    """The most severe first, and the notes in one line."""
    found = ranked(warnings)
    for each in found:
        if each.severity != "note":
            _severe.append(each)
            say(f"Warning: {with_flags(each)} [{each.reach()}]")
    if notes := [with_flags(each) for each in found if each.severity == "note"]:
        say(f"Note: {' '.join(notes)}")


def takes_strict(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command `--strict`: it does all its work, and then fails if it has warned of more than a note."""

    @wraps(command)
    def with_strict(*arguments: Any, strict: bool = False, **given: Any) -> None:
        _severe.clear()
        command(*arguments, **given)
        if strict and _severe:
            say(f"Error: --strict allows only notes; warnings: {len(_severe)}")
            raise typer.Exit(NOT_STRICT)

    flag = Annotated[
        bool, typer.Option("--strict", help=f"Exit with {NOT_STRICT} after any warning worse than a note.")
    ]
    strict = inspect.Parameter("strict", inspect.Parameter.KEYWORD_ONLY, default=False, annotation=flag)
    parameters = [*inspect.signature(command).parameters.values(), strict]
    with_strict.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    with_strict.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return with_strict


def show_json(content: Any) -> None:
    print(json.dumps(_flagged(content), indent=1, allow_nan=False))


def _flagged(content: Any) -> Any:
    """With flags for the arguments that its diagnostics name."""
    if isinstance(content, list | tuple):
        return [_flagged(item) for item in content]
    if not isinstance(content, dict):
        return with_flags(content) if isinstance(content, Diagnostic) else content
    sentences = ("message", "remedy") if "severity" in content else ()
    return {key: with_flags(value) if key in sentences else _flagged(value) for key, value in content.items()}


def csv_text(columns: Mapping[str, Iterable[Any]]) -> str:
    return Table.of_columns(columns).csv()


def show_table(rows: Table | Sequence[Sequence[str]], left: int = 1) -> None:
    """Of plain rows, the first `left` columns are aligned left, and the others right."""
    for line in (rows if isinstance(rows, Table) else Table("", rows, left=left)).lines():
        show(line)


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
        text = f"{done}{f' of {total}' if total else ''} {unit}{note}"
        if on_terminal:
            bar.update(task, completed=done, total=total or None, description=text)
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
            if isinstance(news, Progress) and math.isinf(news.remaining_s):
                update(news.done, 0, "; Ctrl-C ends the series")
            elif isinstance(news, Progress):
                update(news.done, news.total, f", {duration_text(news.remaining_s)} of rig time left")
            elif news.kind in ("fault", "warning"):
                say(f"{news.kind.capitalize()}: {news.message}")
            elif news.kind == "notice":
                say(news.message)
            elif news.kind == "waiting":  # the bar would redraw over what the operator types
                pause()

        yield listen
