"""Read a TOML file into a pydantic model, with one-line errors."""

import os
import re
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ConfigDict, ValidationError

from eigenwatch.errors import InputError
from eigenwatch.text.decoding import MAX_TYPED_BYTES, read_small_text
from eigenwatch.text.names import quoted, suggestion


class TomlTable(BaseModel):
    """The base of every table in a TOML file: an unknown key is an error."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


Table = TypeVar("Table", bound=TomlTable)

# A quoted path as Windows shows it. TOML would read the \t of "data\test.csv" as a tab.
_WINDOWS_PATH = re.compile(r'"((?:[A-Za-z]:)?[^"\\\n]*(?:\\[^"\\\n]+)+\.[A-Za-z]\w{0,7})"')
_DEEP_KEY = re.compile(
    r"(?m)(?:^|[{,])[ \t\[]*+"
    r"""(?:(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+\.[ \t]*+){64}"""
)


def load_toml(path: str | os.PathLike[str], model: type[Table]) -> Table:
    """The content of a TOML file, in any encoding and with any line ends, checked by `model`."""
    text = read_small_text(Path(path), MAX_TYPED_BYTES)
    # Python's parser takes time and memory that grow with the square of a key's depth.
    if deep := _DEEP_KEY.search(text):
        line = text.count("\n", 0, deep.start()) + 1
        raise InputError(f"{path}, line {line:,}: has a key of over 64 parts; correct that line")
    try:
        content = tomllib.loads(_WINDOWS_PATH.sub(_with_slashes, text))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        cure = "correct that line"
        if re.search(r"[“”„‘’]", text):
            cure = "use straight quotes, not typographic ones"
        elif "\xa0" in text:
            cure = "use plain spaces, not no-break ones"
        elif "\\" in text:
            cure = "write paths with / or in 'single quotes'"
        raise InputError(f"{path}: is not valid TOML: {error}; {cure}") from error
    return check_table(content, model, origin=path)


def check_table(content: dict[str, Any], model: type[Table], *, origin: object) -> Table:
    try:
        return model.model_validate(content)
    except ValidationError as error:
        raise InputError(f"{origin}: {_explain(error, model)}") from error


def resolve_path(written: str, toml_path: str | os.PathLike[str]) -> Path:
    """A path written in a TOML file: relative to that file, with either kind of slash."""
    return Path(toml_path).parent / Path(written.strip().replace("\\", "/")).expanduser()


def _with_slashes(match: re.Match[str]) -> str:
    if re.search(r"\\(u[0-9a-fA-F]{4}|U[0-9a-fA-F]{8})", match[0]):
        return match[0]
    return match[0].replace("\\", "/")


def _explain(error: ValidationError, model: type[BaseModel]) -> str:
    # A misspelt key is also a missing one; the spelling is the better clue.
    problem = min(error.errors(), key=lambda each: each["type"] != "extra_forbidden")
    place, known = "", list(model.model_fields)
    models = [model]
    location = problem["loc"][:-1] if problem["type"] == "extra_forbidden" else problem["loc"]
    for step in location:
        fields = [each.model_fields[step] for each in models if step in each.model_fields]
        if isinstance(step, int):
            place += f"[{step + 1}]"
        elif fields:  # other steps name the branches of a union
            place += f".{step}" if place else step
            models = [inner for each in fields for inner in _models_in(each.annotation)]
            known = [name for each in models for name in each.model_fields]
    if problem["type"] == "extra_forbidden":
        key = str(problem["loc"][-1])
        return (
            f"unknown key {quoted(key)}{f' in {place}' if place else ''}; {suggestion(key, known)}"
        )
    if problem["type"] == "missing":
        return f"the key {place} is missing; add it"
    reason = problem["msg"].removeprefix("Value error, ")
    if isinstance(problem["input"], dict):
        return f"{place}: {reason}" if place else reason
    return f"{place} is {quoted(problem['input'])}; {reason[0].lower()}{reason[1:]}"


def _models_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from _models_in(argument)
