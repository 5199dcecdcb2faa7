"""The `sounder` command. Each command imports what it needs, so that the help is quick."""

import atexit
import gc
import os
import sys
from typing import Annotated

import typer

from acquire.cli import exporting, figures, files, importing, measure, models, pages, paths, rig, sites
from acquire.cli.display import say, takes_strict
from analysis.diagnostics.flags import with_flags

app = typer.Typer(
    help="Measure radio channels with a network analyser, and turn the sweeps into a channel model.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    measure.demo,
    measure.init,
    measure.plan,
    rig.check,
    measure.run,
    rig.simulate,
    measure.replay,
    takes_strict(files.info),
    takes_strict(importing.import_),
    takes_strict(exporting.export),
    files.recover,
    takes_strict(figures.metrics),
    takes_strict(paths.paths),
    takes_strict(models.fit),
    takes_strict(sites.study),
    takes_strict(sites.pathloss),
    takes_strict(models.generate),
    takes_strict(models.compare),
    takes_strict(pages.report),
    pages.watch,
    measure.schema,
):
    app.command(command.__name__.rstrip("_"))(command)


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
