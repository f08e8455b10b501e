"""What the tests of clusters look at."""

from collections import Counter
from contextlib import contextmanager

import numpy as np
import psutil
from dask.utils import key_split

from benchmarks.cases import identify


def assert_same_modes(modes, source, **settings):
    expected = identify(source, **settings)
    assert modes.sizes["mode"] == 5
    for name in ("frequency", "damping", "shape", "frequency_std"):
        np.testing.assert_allclose(modes[name], expected[name], rtol=1e-6, atol=1e-9)


def listening(pid=None):
    sockets = psutil.Process(pid).net_connections("inet")
    return {each.laddr for each in sockets if each.status == psutil.CONN_LISTEN}


@contextmanager
def tasks_run(client):
    """Afterwards, how many tasks ran by (stage, worker)."""
    counts = Counter()
    client.get_task_stream(start=0, stop=0)
    before = len(client.get_task_stream())
    yield counts
    counts.update((key_split(t["key"]), t["worker"]) for t in client.get_task_stream()[before:])
