"""The table of subcommands."""

import functools
from typing import Annotated

import typer

from chunkworm import __version__
from chunkworm.cli.chemotaxis import chemotaxis
from chunkworm.cli.compare import compare
from chunkworm.cli.demo import demo
from chunkworm.cli.export import export
from chunkworm.cli.params import params
from chunkworm.cli.run import run
from chunkworm.cli.status import status
from chunkworm.cli.summarize import summarize
from chunkworm.cli.tierpsy_flags import CommandWithTierpsyFlags
from chunkworm.cli.view import view
from chunkworm.cli.wildcards import Command

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
_command = functools.partial(app.command, cls=Command)
_command(cls=CommandWithTierpsyFlags)(run)
_command(short_help="Estimate parameters, or explain them all.")(params)
_command(short_help="Show which recordings are done.")(status)
_command(short_help="Gather many recordings' features into one table.", no_args_is_help=True)(summarize)
_command(short_help="Test groups of plates against a control.", no_args_is_help=True)(compare)
_command(short_help="Write tables, assays, SLEAP, WCON or a video.", no_args_is_help=True)(export)
_command(short_help="Measure pirouettes and weathervaning from tracks.", no_args_is_help=True)(chemotaxis)
_command(short_help="Watch and correct tracks in the browser.", no_args_is_help=True)(view)
_command(short_help="Render a plate of worms, and analyse it.")(demo)


def _show_version(is_asked: bool) -> None:
    if is_asked:
        print(f"chunkworm {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    """Tracks, skeletons and behavioural features of C. elegans from video."""
