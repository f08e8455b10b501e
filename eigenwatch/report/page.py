"""The frame of every report: sections of blocks, rendered as one HTML file that works offline.

All text is given as plain text and escaped here. The page's policy lets only its own script run,
and lets nothing be fetched.
"""

import json
from base64 import b64encode
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import Literal

from jinja2 import Environment, StrictUndefined, Template
from markupsafe import Markup

from eigenwatch.report.heatmap import Heatmap
from eigenwatch.report.payload import Drawn, payload
from eigenwatch.version import __version__

_ASSETS = Path(__file__).parent / "assets"
_SCRIPTS = (
    *("common", "scales", "layers", "backdrop", "chart"),
    *("geometry", "channels", "shapes", "complexity", "picker", "start"),
)


@dataclass(frozen=True)
class Notices:
    """Messages that must not be missed. Of a long list, the rest is folded."""

    messages: Sequence[str]
    level: Literal["alarm", "warning", "note", "good"] = "warning"


@dataclass(frozen=True)
class Table:
    """Cells are text, aligned as numbers except in the columns whose headings are in `words`.

    `picks` has, for each row, the candidate of the section's `Picker` that a click on it means.
    """

    headings: Sequence[str]
    rows: Sequence[Sequence[object]]
    words: Sequence[str] = ()
    picks: Sequence[int] = ()


@dataclass(frozen=True)
class Facts:
    """Names and their values, such as settings."""

    values: Mapping[str, object]


@dataclass(frozen=True)
class Row:
    """Blocks side by side, where there is room."""

    blocks: Sequence["Block"]


@dataclass(frozen=True)
class Folded:
    """Blocks that open on a click, and in print if `printed`."""

    title: str
    blocks: Sequence["Block"]
    _: KW_ONLY
    printed: bool = True


@dataclass(frozen=True)
class Section:
    """Text among the blocks is a paragraph. A section without blocks is left out."""

    title: str
    blocks: Sequence["Block"]


Block = str | Notices | Table | Facts | Row | Folded | Heatmap | Drawn


def render_page(
    title: str,
    sections: Sequence[Section],
    *,
    kind: str = "",
    summary: Mapping[str, object] | None = None,
    notices: Sequence[Notices] = (),
) -> str:
    """`kind` stands above the title, `summary` as key figures under it, and then the notices."""
    script = _script()
    page = _template().render(
        title=title,
        kind=kind,
        summary=summary or {},
        notices=notices,
        sections=[section for section in sections if section.blocks],
        version=__version__,
        style=Markup(_asset("page.css")),
        script=Markup(script),
        script_hash=Markup(b64encode(sha256(script.encode()).digest()).decode()),
    )
    # A file's name may hold bytes that are no text in any encoding.
    return page.lstrip().encode(errors="replace").decode()


def _asset(name: str) -> str:
    return (_ASSETS / name).read_text(encoding="utf-8")


def _script() -> str:
    return '"use strict";\n' + "".join(_asset(f"{name}.js") for name in _SCRIPTS)


@cache
def _template() -> Template:
    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"kind": lambda block: type(block).__name__, "embedded": _embedded}
    return environment.from_string(_asset("page.html"))


def _embedded(block: Drawn) -> Markup:
    """JSON in which no text can close the script element around it."""
    text = json.dumps(payload(block), allow_nan=False, separators=(",", ":"))
    return Markup(text.replace("<", "\\u003c"))
