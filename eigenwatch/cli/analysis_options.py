"""Options that the computing commands share, and the values that they take."""

import functools
import inspect
import math
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from eigenwatch.cluster.options import ClusterOptions
from eigenwatch.errors import InputError
from eigenwatch.text.durations import seconds as seconds
from eigenwatch.text.places import as_url

Cluster = Annotated[
    str | None,
    typer.Option(metavar="FILE|ADDRESS", help="A cluster file, or a Dask scheduler's address."),
]
ResultFolder = Annotated[
    Path | None,
    typer.Option(
        "-o", "--output", metavar="DIR", help="A folder or a URL for the results and the report."
    ),
]
MinFrequency = Annotated[float | None, typer.Option(metavar="HZ", help="The lowest mode wanted.")]
MaxFrequency = Annotated[float | None, typer.Option(metavar="HZ", help="The highest mode wanted.")]
FailOnAlarm = Annotated[bool, typer.Option("--fail-on-alarm", help="Exit with 3 on an alarm.")]
ALARM_STATUS = 3

_WITH_CLUSTER = {
    "performance_report": typer.Option(metavar="FILE.html", help="Save Dask's report of the run."),
    "keep_stages": typer.Option(
        "--keep-stages",
        "--checkpoints",
        metavar="DIR",
        help="Keep finished stages here, and resume them.",
    ),
}
_COMMANDS_WITH_STAGES = ("demo", "identify", "baseline", "detect", "validate")


def with_cluster_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Give a command that takes `cluster: Cluster` the options that travel in that parameter.

    Any command gets its URLs as paths that keep both slashes when they are printed.
    """
    own = inspect.signature(command, eval_str=True).parameters
    has_cluster = "cluster" in own and own["cluster"].annotation == Cluster
    names = list(_WITH_CLUSTER)[: has_cluster * (1 + (command.__name__ in _COMMANDS_WITH_STAGES))]

    @functools.wraps(command)
    def gathering(**arguments: Any) -> Any:
        arguments = {name: _keeping_urls(value) for name, value in arguments.items()}
        given = {name: arguments.pop(name) for name in names}
        if any(given.values()):
            arguments["cluster"] = ClusterOptions(arguments["cluster"], **given)
        if command.__name__ == "demo" or (command.__name__ == "identify" and arguments["output"]):
            from eigenwatch.workflows.common.early_drawing import drawing_processes

            with drawing_processes():
                _spare_xarray_an_import()
                return command(**arguments)
        return command(**arguments)

    if not has_cluster:
        return gathering
    keyword = inspect.Parameter.KEYWORD_ONLY
    parameters = [each.replace(kind=keyword) for each in own.values()]
    after = list(own).index("cluster") + 1
    parameters[after:after] = [
        inspect.Parameter(
            name, keyword, default=None, annotation=Annotated[Path | None, _WITH_CLUSTER[name]]
        )
        for name in names
    ]
    gathering.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    gathering.__annotations__ = {each.name: each.annotation for each in parameters}
    return gathering


def _spare_xarray_an_import() -> None:
    """Keep xarray from importing dask.array, which takes a twentieth of a small campaign's run.

    It looks for that module once, to unmask masked Dask arrays, and no file gives such an array.
    """
    if sys.modules.keys() & {"xarray", "dask.array"}:  # a Python program runs this command
        return
    import xarray as xr

    sys.modules["dask.array"] = None  # type: ignore[assignment]
    try:
        xr.Variable("row", [0])
    finally:
        del sys.modules["dask.array"]


class _UrlPath(type(Path())):  # type: ignore[misc]
    def __str__(self) -> str:
        return as_url(text := super().__str__()) or text


def _keeping_urls(value: Any) -> Any:
    if type(value) is list:
        return list(map(_keeping_urls, value))
    return _UrlPath(value) if isinstance(value, Path) and as_url(value) else value


def ratio(text: str, option: str) -> float:
    """A ratio written as 0.02 or as 2%."""
    number = text.strip().removesuffix("%")
    try:
        value = float(number) / (1 if number == text.strip() else 100)
    except ValueError:
        value = math.nan
    if not abs(value) < 1:
        raise InputError(f"{option} is {text!r}; write a ratio below 1, as 0.02 or as 2%")
    return value


def numbers(texts: list[str] | None, option: str) -> list[float]:
    """The numbers of an option that may be repeated or comma-separated."""
    items = [item for text in texts or () for item in text.split(",") if item.strip()]
    try:
        return [float(item) for item in items]
    except ValueError:
        raise InputError(f"{option} is {','.join(items)!r}; give numbers, as 2.5,3.1") from None
