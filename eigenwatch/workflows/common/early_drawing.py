"""Draw a command's pictures in two further processes, which get ready while the first one starts.

Importing matplotlib takes as long as drawing, and a core idles while a command imports its own
libraries. Without these processes the pictures are drawn as usual.
"""

import os
import pickle
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import IO, TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from eigenwatch.report.drawing import Drawable

Pictures = dict[str, bytes]
Contents = dict[str, "Drawable"]


class _Child(NamedTuple):
    requests: IO[bytes]
    answers: IO[bytes]


_waiting: list[_Child] = []  # until it has been given its pictures


@contextmanager
def drawing_processes() -> Iterator[None]:
    """Forking is safe and pays only in a fresh process of one thread, on Linux, on two cores."""
    is_fresh = threading.active_count() == 1 and "xarray" not in sys.modules
    if sys.platform != "linux" or not is_fresh or len(os.sched_getaffinity(0)) < 2:
        yield
        return
    with _child(_get_ready_and_share):
        yield


def start_pictures(contents: Contents) -> Callable[[], Pictures]:
    """Begin these pictures as PNG. The function that is returned waits for them."""
    if not _waiting:
        return partial(_draw, contents)
    child = _waiting.pop()
    with suppress(Exception), child.requests:
        pickle.dump(contents, child.requests)

    def finish() -> Pictures:
        with suppress(Exception):  # drawing them here then shows what is wrong
            return dict(pickle.load(child.answers))
        return _draw(contents)

    return finish


@contextmanager
def _child(serve: Callable[[IO[bytes]], Pictures]) -> Iterator[None]:
    """Let a child wait for `start_pictures`. It also ends by itself when this process is killed."""
    (requests, ask), (answers, answer), pid = os.pipe(), os.pipe(), None
    with suppress(OSError), warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # about the idle threads of BLAS
        pid = os.fork()
    if pid == 0:
        try:
            os.close(ask)
            os.close(answers)
            silence = os.open(os.devnull, os.O_RDWR)
            for stream in range(3):
                os.dup2(silence, stream)
            with os.fdopen(requests, "rb") as asked, os.fdopen(answer, "wb") as answering:
                pickle.dump(serve(asked), answering)
        finally:
            os._exit(0)
    os.close(requests)
    os.close(answer)
    with os.fdopen(ask, "wb") as asking, os.fdopen(answers, "rb") as answering:
        _waiting.extend([_Child(asking, answering)] if pid else [])
        try:
            yield
        finally:
            _waiting.clear()
            if pid:
                os.kill(pid, signal.SIGKILL)
                os.waitpid(pid, 0)


def _get_ready_and_share(asked: IO[bytes]) -> Pictures:
    """The first child imports for both, and passes half of the pictures on to a second."""
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # or idle threads spin while the parent imports
    from eigenwatch.report.charts import Axis, Chart, Line

    line = Line([0, 1], [0, 1], label="0")
    _draw({"": Chart("0", Axis("0"), Axis("0"), [line])})  # loads the fonts, and what axes need
    contents = list(pickle.load(asked).items())
    half = len(contents) // 2
    with _child(lambda asked: _draw(pickle.load(asked))):
        theirs = start_pictures(dict(contents[:half]))
        return _draw(dict(contents[half:])) | theirs()


def _draw(contents: Contents) -> Pictures:
    from eigenwatch.report.drawing import figure_of
    from eigenwatch.report.figures import png

    return {name: png(figure_of(content)) for name, content in contents.items()}
