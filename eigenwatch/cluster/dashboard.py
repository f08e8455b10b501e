"""What Dask shows of a run: spans, the way to the dashboard, and the performance report."""

import getpass
import os
import socket
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from operator import itemgetter
from pathlib import Path
from typing import Any
from uuid import uuid4

import dask
from toolz import compose

from eigenwatch.errors import InputError
from eigenwatch.text.places import as_url

_REPORT_SECONDS = 600
_LOGIN_NODE = ("SLURM_SUBMIT_HOST", "PBS_O_HOST", "SGE_O_HOST", "LSB_SUB_HOST")


def spans(title: str, setup_of_group: dict[str, str]) -> Callable[[Any], Any]:
    """The annotation that puts each task in the span title / stage / setup."""
    outer = dask.get_annotations().get("span", {"name": (), "ids": ()})
    ids: dict[tuple[str, ...], str] = {}
    of_group = {}
    for group, setup in setup_of_group.items():
        path = (title, group.rpartition("-")[0], *[setup] * bool(setup))
        own = (ids.setdefault(path[: n + 1], uuid4().hex) for n in range(len(path)))
        of_group[group] = {"name": (*outer["name"], *path), "ids": (*outer["ids"], *own)}
    return compose(of_group.get, itemgetter(0))


def dashboard_notes(client: Any, *, remote: bool) -> list[str]:
    """The link and, if the user's browser is likely to be elsewhere, the tunnel to it."""
    server = getattr(getattr(client.cluster, "scheduler", None), "http_server", None)
    if server is None:  # someone else's scheduler
        return [f"Dask dashboard: {client.dashboard_link}"] if client.dashboard_link else []
    here = socket.gethostname()
    if server.address != "127.0.0.1":
        host = here if server.address in ("0.0.0.0", "", None) else server.address
        return [f"Dask dashboard: http://{host}:{server.port}/status"]
    notes = [f"Dask dashboard: http://127.0.0.1:{server.port}/status"]
    if remote or "SSH_CONNECTION" in os.environ:
        user, login = getpass.getuser(), next(filter(None, map(os.getenv, _LOGIN_NODE)), here)
        jump = f" -J {user}@{login}" if login != here else ""
        forward = f"{server.port}:127.0.0.1:{server.port}"
        notes.append(f"From your own machine, first: ssh -N -L {forward}{jump} {user}@{here}")
    return notes


def check_report_path(path: Path) -> None:
    """Before the run; and by its ending, so that a slip cannot overwrite a record."""
    if url := as_url(path):
        raise InputError(f"{url}: the performance report cannot go to a URL; name a local file")
    if path.suffix.lower() not in (".html", ".htm") or path.is_dir():
        raise InputError(f"{path}: the performance report is a page; give a name ending in .html")
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise InputError(f"{path}: cannot be written; choose another place")


@contextmanager
def performance_report(client: Any, path: Path) -> Iterator[None]:
    """As Dask's function of this name, which works with the default client only."""
    from distributed.metrics import time

    start, count = time(), None
    with _only_a_warning(path):
        count = client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.monitor.count)
        client.get_task_stream(start=0, stop=0)  # the scheduler records tasks from now on
    yield
    if count is not None:
        with _only_a_warning(path):
            settings = {"start": start, "last_count": count, "code": "", "mode": "inline"}
            ask = client.scheduler.performance_report
            page = client.sync(ask, callback_timeout=_REPORT_SECONDS, **settings)
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(page, encoding="utf-8")


@contextmanager
def _only_a_warning(path: Path) -> Iterator[None]:
    """An error would cost the result. Some versions of distributed and Bokeh do not go together."""
    try:
        yield
    except Exception as error:
        cause = getattr(error, "strerror", None) or f"{type(error).__name__}: {error}"
        print(f"warning: {path}: cannot be written ({' '.join(cause.split())})", file=sys.stderr)
