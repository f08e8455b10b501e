"""Arguments and options that several commands share."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from eigenwatch.catalog.schema.record_options import RecordOptions
from eigenwatch.cli.help import READING

__all__ = ["Json", "Overwrite", "RecordOptions", "Sources", "with_record_options"]

Sources = Annotated[
    list[Path],
    typer.Argument(
        metavar="SOURCE",
        help="A store, a TOML manifest, or record files: one for each setup, in order.",
        show_default=False,
    ),
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace the output if it exists.")]


def _option(name: str, kind: Any, metavar: str | None, text: str) -> inspect.Parameter:
    option = typer.Option(
        f"--{name.replace('_', '-')}", metavar=metavar, help=text, rich_help_panel=READING
    )
    return inspect.Parameter(
        name,
        inspect.Parameter.KEYWORD_ONLY,
        default=None,
        annotation=Annotated[kind | None, option],
    )


_RECORD_OPTIONS = [
    _option("rate", float, "HZ", "Sampling rate, if the files do not state it."),
    _option(
        "references",
        str,
        "LIST",
        "Sensors that stay in place: names or column positions (from 0; negative from the end), "
        "comma-separated.",
    ),
    _option("channels", str, "LIST", "Use only these channels, and the references."),
    _option("drop", str, "LIST", "Leave these channels out."),
    _option("geometry", Path, "PATH", "A UFF file, or a table, workbook or folder of nodes."),
    _option("variable", str, "NAME", "The variable, sheet or group to read, if there are several."),
    _option(
        "channels_in",
        str,
        "LAYOUT",
        "Where the channels are: rows, columns, or wrapped (one channel, several values a line).",
    ),
    _option("sensor_column", str, "NAME", "The column that names each row's sensor, or 'none'."),
    _option("one_setup", bool, None, "The files are sensors that recorded together."),
    _option("time_column", str, "NAME", "The time column's name or position, or 'none'."),
    _option("ignore_times", bool, None, "Take rows as evenly spaced, whatever their time stamps."),
    _option("encoding", str, "NAME", "The code page of text files, such as cp1250."),
    _option("decimal", str, "MARK", "The decimal mark of text files: '.' or ','."),
    _option("date_format", str, "PATTERN", "How dates are spelt, such as '%d/%m/%Y %H:%M:%S.%f'."),
]


def with_record_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command every option for record files, gathered in its parameter `records`.

    @with_record_options
    def info(sources: Sources, records: RecordOptions, json: Json = False) -> None:
        campaign = open_campaign(sources, **records)
    """

    @functools.wraps(command)
    def gathering(**arguments: Any) -> None:
        given = {option.name: arguments.pop(option.name) for option in _RECORD_OPTIONS}
        command(records={k: v for k, v in given.items() if v is not None}, **arguments)

    own = inspect.signature(command, eval_str=True).parameters
    parameters = [each for each in own.values() if each.name != "records"] + _RECORD_OPTIONS
    gathering.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    gathering.__annotations__ = {each.name: each.annotation for each in parameters}
    return gathering
