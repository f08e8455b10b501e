"""The dashboard's link and a progress bar, on standard error."""

import sys
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

_REFRESH_SECONDS = 0.2


@dataclass(frozen=True)
class Progress:
    shown: bool

    def announce(self, client: Any) -> None:
        if self.shown and client.dashboard_link:
            print(f"Dask dashboard: {client.dashboard_link}", file=sys.stderr)

    def follow(self, client: Any, futures: list[Any], keys: list[Any], title: str) -> None:
        """Draw the share of `keys` that is done, until the futures are done or one has failed."""
        if not self.shown:
            return
        from distributed import wait
        from rich.console import Console
        from rich.progress import Progress as Bar

        with Bar(console=Console(stderr=True)) as bar:
            line = bar.add_task(title, total=len(keys))
            while not all(future.done() for future in futures):
                if any(future.status == "error" for future in futures):
                    return
                with suppress(TimeoutError):
                    wait(futures, timeout=_REFRESH_SECONDS)
                if bar.console.is_terminal:
                    states = client.sync(client.scheduler.get_task_status, keys=keys).values()
                    left = sum(state not in (None, "memory", "released") for state in states)
                    bar.update(line, completed=len(keys) - left)
            bar.update(line, completed=len(keys))
