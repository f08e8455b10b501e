"""The dashboard's link and a progress bar, on standard error."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass, field
from math import inf
from typing import Any

from eigenwatch.cluster.dashboard import dashboard_notes

_REFRESH_SECONDS = 0.2
_QUIET_SECONDS = 10.0
_KEYS_ASKED = 500  # an even sample of a large graph, so that asking costs the scheduler nothing


@dataclass
class Progress:
    """`remote` says that the user is probably logged in from another machine."""

    shown: bool
    remote: bool = False
    announced: bool = False
    _notes: list[str] = field(default_factory=list)

    def note(self, text: str) -> None:
        """A line to print with the next bar."""
        self._notes.append(text)

    def flush(self) -> None:
        while self.shown and self._notes:
            print(self._notes.pop(0), file=sys.stderr)

    def follow(
        self,
        client: Any,
        futures: list[Any],
        keys: list[Any],
        title: str,
        *,
        checking: bool,
        tend: Callable[[], None],
    ) -> None:
        """Draw the share of `keys` that is done, until the futures are done or one has failed.

        A graph that is still `checking` the input writes nothing to a log unless it takes long, so
        that a refusal stays one line. `tend` is called all the while.
        """
        quiet = _QUIET_SECONDS * (checking and not sys.stderr.isatty()) if self.shown else inf
        start = time.monotonic()
        while time.monotonic() - start < quiet:
            tend()
            if _settled(client, futures):
                return
        if not self.announced:
            self._notes[:0] = dashboard_notes(client, remote=self.remote)
        self.announced = True
        self.flush()
        with _bar(client, keys, title) if sys.stderr.isatty() else nullcontext() as draw:
            while not _settled(client, futures):
                tend()
                self.flush()
                if draw:
                    draw(False)
            finished = all(future.status == "finished" for future in futures)
            if finished and draw:
                draw(True)
            elif finished:  # a log gets one line, and is spared the import of rich
                print(f"{title}: 100% in {time.monotonic() - start:.1f} s", file=sys.stderr)


@contextmanager
def _bar(client: Any, keys: list[Any], title: str) -> Iterator[Callable[[bool], None]]:
    from rich.console import Console
    from rich.progress import Progress as Bar

    keys = keys[:: len(keys) // _KEYS_ASKED + 1]

    def draw(finished: bool) -> None:
        with suppress(OSError):  # `tend` finds out whether the scheduler is lost
            bar.update(line, completed=len(keys) if finished else _count_done(client, keys))

    with Bar(console=Console(stderr=True)) as bar:
        line = bar.add_task(title, total=len(keys))
        yield draw


def _count_done(client: Any, keys: list[Any]) -> int:
    ask = client.scheduler.get_task_status
    states = client.sync(ask, keys=keys, callback_timeout=_QUIET_SECONDS).values()
    return sum(state in (None, "memory", "released") for state in states)


def _settled(client: Any, futures: list[Any]) -> bool:
    """Wait a moment for all the futures to be done, or for one to fail."""
    from distributed import wait

    with suppress(TimeoutError), client.as_current():
        wait(futures, timeout=_REFRESH_SECONDS)
    return all(f.status in ("finished", "cancelled") for f in futures) or any(
        f.status == "error" for f in futures
    )
