"""The files that a site's pattern matches.

`glob` takes a folder that cannot be read for an empty one. A failing share would then pass for a
silent logger, so the folders are listed here.
"""

import fnmatch
import os
import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from eigenwatch.catalog.archive.site_file import Site

OnError = Callable[[OSError], object] | None


def matching_files(site: Site, pattern: str, on_error: OnError = None) -> list[str]:
    """Sorted absolute paths. A folder's error is raised, or else given to `on_error`."""
    written = Path(pattern.strip().replace("\\", "/")).expanduser()
    top, parts = str(site.origin.parent), written.parts
    if written.is_absolute():
        top, parts = written.anchor.rstrip("/\\"), parts[1:]
    return sorted(set(_matches(top, parts, on_error)))


def _matches(path: str, parts: Sequence[str], on_error: OnError) -> Iterator[str]:
    if not parts:
        yield path
        return
    part, rest = parts[0], parts[1:]
    try:
        if not re.search(r"[*?[]", part):
            os.lstat(f"{path}/{part}")
            yield from _matches(f"{path}/{part}", rest, on_error)
            return
        with os.scandir(path or "/") as entries:
            shown = (each for each in entries if part[0] == "." or each.name[0] != ".")
            is_folder = {each.name: each.is_dir() for each in shown}
    except (FileNotFoundError, NotADirectoryError):
        return
    except OSError as error:
        if isinstance(error, PermissionError) and path.endswith("/lost+found"):
            return
        if on_error is None:
            raise
        on_error(error)
        return
    if part == "**":
        yield from _matches(path, rest or ("*",), on_error)
    for name in fnmatch.filter(is_folder, part):
        if is_folder[name] and part == "**":
            yield from _matches(f"{path}/{name}", parts, on_error)
        elif part != "**" and (is_folder[name] or not rest):
            yield from _matches(f"{path}/{name}", rest, on_error)
