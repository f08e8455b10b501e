"""Draw a command's pictures in a second process, which gets ready while the first one starts.

Importing matplotlib takes as long as drawing, and a core idles while a command imports its own
libraries. Without that process the pictures are drawn as usual.
"""

import os
import pickle
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from typing import IO, TYPE_CHECKING

if TYPE_CHECKING:
    import xarray as xr

Pictures = dict[str, bytes]
# The pipes to and from the second process, until it has been given its modes.
_waiting: list[tuple[IO[bytes], IO[bytes]]] = []


@contextmanager
def second_process() -> Iterator[None]:
    """Forking is safe and pays only in a fresh process of one thread, on Linux, on two cores."""
    is_fresh = threading.active_count() == 1 and "xarray" not in sys.modules
    if sys.platform != "linux" or not is_fresh or len(os.sched_getaffinity(0)) < 2:
        yield
        return
    import_module("xarray")  # both need it
    (requests, ask), (answers, answer) = os.pipe(), os.pipe()
    child = None
    with suppress(OSError), warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # about the idle threads of BLAS
        child = os.fork()
    if child == 0:
        try:
            os.close(ask)
            _serve(requests, answer)
        finally:
            os._exit(0)
    os.close(requests)
    os.close(answer)
    with os.fdopen(ask, "wb", buffering=0) as asking, os.fdopen(answers, "rb") as answering:
        _waiting.append((asking, answering))
        try:
            yield
        finally:
            _waiting.clear()
            if child:
                os.kill(child, signal.SIGKILL)
                os.waitpid(child, 0)


def start_pictures(modes: "xr.Dataset") -> Callable[[], Pictures]:
    """Begin the pictures of these modes. The function that is returned waits for them."""
    pipes = _waiting.pop() if _waiting else None
    if pipes:
        with suppress(Exception), open(pipes[0].fileno(), "wb", closefd=False) as asking:
            pickle.dump(modes, asking)
        pipes[0].close()

    def finish() -> Pictures:
        if pipes:
            with suppress(Exception):  # drawing them here then shows what is wrong
                return dict(pickle.load(pipes[1]))
        return _draw(modes)

    return finish


def _draw(modes: "xr.Dataset") -> Pictures:
    from eigenwatch.report.pages.modes.figures import mode_pictures

    return mode_pictures(modes)


def _serve(requests: int, answer: int) -> None:
    silence = os.open(os.devnull, os.O_RDWR)
    for stream in range(3):
        os.dup2(silence, stream)
    from eigenwatch.report.figures import message_figure, png

    import_module("eigenwatch.report.pages.modes.figures")
    import_module("xarray").DataArray([0]).sel()  # loads what xarray loads at its first use
    png(message_figure("0", None))  # loads the fonts
    with os.fdopen(requests, "rb") as asked, os.fdopen(answer, "wb") as answering:
        pickle.dump(_draw(pickle.load(asked)), answering)
