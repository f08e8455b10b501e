"""What a call from Python gets that the command does not: keywords in messages, and warnings.

Messages are written once, with the command's flags. `for_python` turns those into keywords.
"""

import functools
import re
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping
from contextvars import ContextVar
from typing import Any, ParamSpec, TypeVar

from eigenwatch.errors import EigenwatchWarning, InputError

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

# Quoted text is a user's own, or a command to type. A flag that touches other text is part of a
# file's name.
_QUOTED_OR_FLAG = re.compile(
    r"""`[^`]*`|"[^"]*"|(?<!\w)'[^']*'|(?<![^\s(])--(?P<flag>[a-z]+(?:-[a-z]+)*)"""
    r"(?![\w/-]|\.\w|=)(?P<verb>(?= (?:is|are|does|must|needs|names|has)\b))?"
    r"(?: (?P<number>\d+(?:\.\d+)?\b)| (?P<word>none|auto|rows|columns|wrapped)\b)?"
)
_OTHER_SPELLINGS = {"from": "start", "to": "end", "no_shrink": "shrink"}
# The command uses the public classes too, and its messages keep their flags.
on_command_line = ContextVar("on_command_line", default=False)


def in_keywords(message: str, given: Collection[str] = ()) -> str:
    """`message` with each flag spelt as its keyword, or as the synonym among those `given`."""

    def keyword(match: re.Match[str]) -> str:
        if not match["flag"]:
            return match[0]
        name = match["flag"].replace("-", "_")
        name = _OTHER_SPELLINGS.get(name, name)
        if name == "rate" and "rate_hz" in given:
            name = "rate_hz"
        value = repr(match["word"]) if match["word"] else match["number"] or ""
        return name if match["verb"] is not None else f"{name}={value}"

    return _QUOTED_OR_FLAG.sub(keyword, message)


def for_python(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Let a public function's errors name keywords, and raise the warnings of its result.

    Every public function gets this when it is imported. Put it on a public class's methods.
    """
    # A stored result raised its warnings when it was computed.
    computes = not function.__name__.startswith("load")

    @functools.wraps(function)
    def call(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        if on_command_line.get():
            return function(*arguments, **keywords)
        try:
            result = function(*arguments, **keywords)
        except InputError as error:
            error.args = (in_keywords(str(error), keywords),)
            raise
        for text in dict.fromkeys(_warnings_of(result)) if computes else ():
            warnings.warn(in_keywords(text, keywords), EigenwatchWarning, stacklevel=2)
        return result

    return call


def one_rate(rate: float | None, rate_hz: float | None) -> float | None:
    """The sampling rate under whichever of its two keywords it was given."""
    if rate is not None and rate_hz is not None and rate != rate_hz:
        raise InputError(f"rate is {rate!r} and rate_hz is {rate_hz!r}; give one of them")
    return rate if rate_hz is None else rate_hz


def _warnings_of(result: Any) -> Iterator[str]:
    """Of a dataset, a list of datasets, or a summary."""
    for each in result if isinstance(result, list) else [result]:
        described = getattr(each, "attrs", each)
        if isinstance(described, Mapping):
            yield from described.get("warnings", ())
