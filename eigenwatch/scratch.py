"""The temporary folder that record files are streamed into, and where workers find its copy."""

import atexit
import os
import shutil
import tempfile
from pathlib import Path

_own: dict[int, Path] = {}
# In a worker: the driver's temporary folder, and its copy in a folder that both can see.
copies: dict[str, str] = {}


def scratch_folder() -> Path:
    """A temporary folder that this process removes when it ends, and no forked child."""
    owner = os.getpid()
    if owner not in _own:
        _own[owner] = Path(tempfile.mkdtemp(prefix="eigenwatch-")).resolve()
        atexit.register(_remove, owner)
    return _own[owner]


def _remove(owner: int) -> None:
    if os.getpid() == owner:
        shutil.rmtree(_own[owner], ignore_errors=True)


def copy_scratch(target: Path) -> None:
    """Copy to `target` the records that it lacks. Once written, a record never changes."""
    for record in scratch_folder().iterdir():
        if not (target / record.name).exists():
            shutil.copytree(record, target / record.name, copy_function=_link_or_copy)


def _link_or_copy(source: str, target: str) -> None:
    try:
        os.link(source, target)
    except OSError:
        shutil.copyfile(source, target)


def as_seen_here(folder: str) -> str:
    for original, copy in list(copies.items()):
        if folder.startswith(original + os.sep):
            return copy + folder.removeprefix(original)
    return folder
