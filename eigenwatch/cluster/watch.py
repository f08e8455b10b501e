"""Watch a scheduler that the user started, so that losing it or its workers ends in one line."""

import time
from asyncio import CancelledError
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from eigenwatch.errors import InputError

# A nanny restarts a worker in a few seconds, and a scheduler answers even under a large graph.
PATIENCE_SECONDS = 30.0
_ASKING_SECONDS = 1.0


class SchedulerWatch:
    """Whoever waits for the cluster calls `tend` meanwhile. It may have no worker for `timeout`."""

    def __init__(self, client: Any, timeout: float | None = None) -> None:
        self._client, self._timeout = client, timeout or PATIENCE_SECONDS
        self._address = client.scheduler.address
        self._next_asking = 0.0
        self._empty_since: float | None = None
        self._has_had_workers = False
        self.is_lost = False

    def tend(self) -> None:
        if time.monotonic() < self._next_asking:
            return
        workers = self._workers()
        now = time.monotonic()
        self._next_asking = now + _ASKING_SECONDS
        self._has_had_workers |= bool(workers)
        self._empty_since = None if workers else self._empty_since or now
        if self._empty_since and now - self._empty_since > self._timeout:
            state = "all its workers are gone" if self._has_had_workers else "it has no worker"
            raise InputError(
                f"{self._address}: {state}, and none has come in {self._timeout:g} s; start "
                "some, or wait longer with start_timeout in a cluster file"
            )

    @contextmanager
    def losses_in_one_line(self) -> Iterator[None]:
        """Dask reports a lost scheduler in many ways, so after any error it is asked once more."""
        try:
            yield
        except InputError:
            raise
        except (Exception, CancelledError):
            self._workers()
            raise

    def _workers(self) -> dict[str, int]:
        client = self._client
        try:
            if client.status == "running":
                patience = max(self._timeout, PATIENCE_SECONDS)
                return dict(client.sync(client.scheduler.ncores, callback_timeout=patience))
        except (Exception, CancelledError):
            pass
        self.is_lost = True
        raise InputError(
            f"{self._address}: the scheduler has stopped answering; start it again and repeat "
            "the command, which resumes if it keeps its stages"
        ) from None
