"""Options that the computing commands share, and the values that they take."""

import math
from pathlib import Path
from typing import Annotated

import typer

from eigenwatch.errors import InputError

Cluster = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help="A Dask scheduler, instead of the embedded cluster."),
]
ResultFolder = Annotated[
    Path | None,
    typer.Option("-o", "--output", metavar="DIR", help="Write the results and the report here."),
]
MinFrequency = Annotated[float | None, typer.Option(metavar="HZ", help="The lowest mode wanted.")]
MaxFrequency = Annotated[float | None, typer.Option(metavar="HZ", help="The highest mode wanted.")]
FailOnAlarm = Annotated[bool, typer.Option("--fail-on-alarm", help="Exit with 3 on an alarm.")]
ALARM_STATUS = 3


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
