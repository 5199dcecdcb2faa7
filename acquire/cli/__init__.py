"""The `sounder` command. Each command imports what it needs, so that the help is quick."""

import atexit
import gc
import os
import sys
from collections.abc import Callable
from itertools import chain
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from acquire.cli import demo, exporting, figures, files, importing, measure, models, pages, paths, rig, sites
from acquire.cli.display import say, takes_strict
from analysis.diagnostics.flags import with_flags


def _strict(*commands: Callable[..., None]) -> tuple[Callable[..., None], ...]:
    return tuple(map(takes_strict, commands))


TASKS: dict[str, tuple[Callable[..., None], ...]] = {
    "Try it": (demo.demo, rig.simulate),
    "Measure": (measure.init, measure.plan, rig.check, measure.run, pages.watch, measure.replay, measure.schema),
    "Files": (*_strict(files.info, importing.import_, exporting.export), files.recover),
    "Analyse": _strict(figures.metrics, paths.paths, sites.study, sites.pathloss, pages.report),
    "Model": _strict(models.fit, models.generate, models.compare),
}


def _name(command: Callable[..., None]) -> str:
    return command.__name__.rstrip("_")


class _ByTask(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        width = max(map(len, self.commands))
        for task, commands in TASKS.items():
            with formatter.section(task):
                names = map(_name, commands)
                formatter.write_dl([(n.ljust(width), self.commands[n].get_short_help_str(limit=200)) for n in names])


app = typer.Typer(
    cls=_ByTask,
    help="Measure radio channels with a network analyser, and turn the sweeps into a channel model.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in chain.from_iterable(TASKS.values()):
    app.command(_name(command))(command)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"uwb-sounder {version('uwb-sounder')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """Only here to give the program its options."""


def main(arguments: list[str] | None = None) -> None:
    """A user's mistake gives one message and the exit status 1; an interrupted run gives 130."""
    # The matrices here are small: more threads only spin, and slow a run beside them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Loading SciPy and matplotlib makes very many lasting objects, which the collector would search again and again.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)  # nor need it search them once more at the end
    try:
        app(arguments, prog_name="sounder")
    except Exception as error:
        from acquire.errors import SounderError
        from analysis import AnalysisError
        from drivers import InstrumentError

        if not isinstance(error, SounderError | AnalysisError | InstrumentError | OSError | MemoryError):
            raise
        message = str(error) or "there is not enough memory"
        if isinstance(error, OSError) and error.strerror:
            message = f"{error.filename}: {error.strerror}" if error.filename else error.strerror
        say(f"Error: {with_flags(message)}")
        sys.exit(1)
