"""The dashboard's link and a progress bar, on standard error."""

import sys
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

_REFRESH_SECONDS = 0.2
_QUIET_SECONDS = 10.0


@dataclass
class Progress:
    shown: bool
    announced: bool = False

    def follow(
        self, client: Any, futures: list[Any], keys: list[Any], title: str, *, checking: bool
    ) -> None:
        """Draw the share of `keys` that is done, until the futures are done or one has failed.

        A graph that is still `checking` the input writes nothing to a log unless it takes long, so
        that a refusal stays one line.
        """
        if not self.shown:
            return
        if checking and not sys.stderr.isatty() and _settled(client, futures, _QUIET_SECONDS):
            return
        from rich.console import Console
        from rich.progress import Progress as Bar

        if not self.announced and client.dashboard_link:
            print(f"Dask dashboard: {client.dashboard_link}", file=sys.stderr)
        self.announced = True
        with Bar(console=Console(stderr=True)) as bar:
            line = bar.add_task(title, total=len(keys))
            while not _settled(client, futures, _REFRESH_SECONDS):
                if bar.console.is_terminal:
                    states = client.sync(client.scheduler.get_task_status, keys=keys).values()
                    left = sum(state not in (None, "memory", "released") for state in states)
                    bar.update(line, completed=len(keys) - left)
            if all(future.status == "finished" for future in futures):
                bar.update(line, completed=len(keys))


def _settled(client: Any, futures: list[Any], seconds: float) -> bool:
    """Wait so long for all the futures to be done, or for one to fail."""
    from distributed import wait

    with suppress(TimeoutError), client.as_current():
        wait(futures, timeout=seconds)
    return all(f.done() for f in futures) or any(f.status == "error" for f in futures)
