"""The `eigenwatch` command. Command modules import what is heavy inside their functions."""

import gc
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Annotated, Any

import typer

from eigenwatch.cli import (
    damage,
    demo,
    doctor,
    example,
    export,
    flutter,
    identify,
    ingest,
    inspection,
    monitor,
    review,
    schedule,
    submit,
    synthesize,
    track,
)
from eigenwatch.cli.analysis_options import with_cluster_options
from eigenwatch.cli.help import Command, Commands
from eigenwatch.cli.output import print_error
from eigenwatch.errors import InputError
from eigenwatch.python_calls import on_command_line
from eigenwatch.version import __version__

BAD_INPUT = 2
_OBJECTS_BETWEEN_COLLECTIONS = 100_000

app = typer.Typer(
    cls=Commands,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

for module in (
    demo,
    ingest,
    inspection,
    example,
    export,
    identify,
    review,
    damage,
    flutter,
    monitor,
    schedule,
    track,
    synthesize,
    submit,
    doctor,
):
    for command in module.COMMANDS:
        app.command(cls=Command)(with_cluster_options(command))


@app.callback(invoke_without_command=True)
def _start(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
) -> None:
    """Operational modal analysis of long multi-setup vibration campaigns.

    Example:
        eigenwatch identify setup_*.csv --references top_x,top_y -o modes
        eigenwatch identify --help
    """
    if version or context.invoked_subcommand is None:
        print(f"eigenwatch {__version__}" if version else context.get_help())
        raise typer.Exit


@cache
def _command_line() -> Any:
    return typer.main.get_command(app)


def run(arguments: Sequence[str]) -> int:
    """Run one command line and return its exit status."""
    command = _command_line()
    try:
        with _tidy_termination(), _messages_with_flags():
            status = command.main(list(arguments), "eigenwatch", standalone_mode=False)
    except InputError as error:
        print_error(str(error))
        return BAD_INPUT
    except typer.Abort:
        return 128 + signal.SIGINT
    except Exception as error:
        # typer exports no base class of its usage errors.
        if not hasattr(error, "format_message"):
            raise
        context = getattr(error, "ctx", None)
        where = context.command_path if context else "eigenwatch"
        print_error(f"{error.format_message().rstrip('.')}; see {where} --help")
        return BAD_INPUT
    return status if isinstance(status, int) else 0


@contextmanager
def _tidy_termination() -> Iterator[None]:
    """Let `kill` and a batch system's time limit unwind, so that temporary files are removed."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)


@contextmanager
def _messages_with_flags() -> Iterator[None]:
    before = on_command_line.set(True)
    try:
        yield
    finally:
        on_command_line.reset(before)


def main() -> None:
    """The entry point of the installed command."""
    for stream in (sys.stdout, sys.stderr):
        # A channel's name must not fail on a terminal that lacks its letters.
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    # The libraries' million objects live to the end; searching them for cycles costs a second.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    status = run(sys.argv[1:])
    gc.freeze()
    sys.exit(status)
