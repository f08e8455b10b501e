"""Operational modal analysis of long multi-setup vibration campaigns, on Dask.

`__init__.pyi` lists everything public. A name is imported on first use, so that the command
starts fast.
"""

from types import FunctionType
from typing import Any

import lazy_loader

from eigenwatch.python_calls import for_python
from eigenwatch.version import __version__

_import, _, _names = lazy_loader.attach_stub(__name__, __file__)
__all__ = ["__version__", *(name for name in _names if name != "__version__")]


def __getattr__(name: str) -> Any:
    found = _import(name)
    if isinstance(found, FunctionType):
        found = for_python(found)
        # Under this name the wrapper is found again when it is pickled.
        found.__module__, found.__name__, found.__qualname__ = __name__, name, name
    globals()[name] = found
    return found


def __dir__() -> list[str]:
    return sorted(__all__)
