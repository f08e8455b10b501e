"""Names as people type them: matching, suggesting and quoting."""

import difflib
import re
import unicodedata
from collections.abc import Iterable, Sequence
from functools import lru_cache


@lru_cache(maxsize=4096)
def name_key(name: str) -> str:
    """What is left of a name without its case, spacing and underscores."""
    folded = unicodedata.normalize("NFKC", name).casefold()
    return "".join(folded.replace("_", " ").split())


def quoted(text: object, limit: int = 60) -> str:
    """Text from a user's file, made short and printable enough for a one-line message."""
    text = str(text)
    return repr(text if len(text) <= limit else text[: limit - 1] + "…")


def listed(names: Iterable[object], limit: int = 8) -> str:
    """The first few names, quoted and comma-separated."""
    names = list(names)
    more = f" and {len(names) - limit} more" if len(names) > limit else ""
    return ", ".join(quoted(name) for name in names[:limit]) + more


def counted(count: int, thing: str) -> str:
    """A number with its noun, such as "1 row" or "1,200 rows"."""
    return f"{count:,} {thing}{'' if count == 1 else 's'}"


def suggestion(name: str, known: Sequence[str]) -> str:
    """The cure for an unknown name: the nearest known one, or else the choice."""
    by_key = {name_key(candidate): candidate for candidate in known}
    nearest = difflib.get_close_matches(name_key(name), by_key, n=1)
    if nearest:
        return f"did you mean {quoted(by_key[nearest[0]])}?"
    return f"choose from {listed(known, 16)}"


def unique_names(names: Iterable[str]) -> list[str]:
    """The names, with ` (2)`, ` (3)`, … added to those that repeat."""
    seen: set[str] = set()
    result = []
    for name in names:
        candidate, count = name, 1
        while name_key(candidate) in seen:
            count += 1
            candidate = f"{name} ({count})"
        seen.add(name_key(candidate))
        result.append(candidate)
    return result


def natural_order(text: str) -> list[str | int]:
    """A sort key that compares runs of digits as numbers."""
    return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"(\d+)", text))]
