import pytest

import eigenwatch as ew
from benchmarks.site_cases import Logger


@pytest.fixture(scope="package")
def stored_baseline(tmp_path_factory):
    import dask

    logger = Logger(tmp_path_factory.mktemp("baseline"), samples=4_096)
    with dask.config.set(scheduler="synchronous"):
        learned = ew.baseline([logger.record(100 + k) for k in range(12)], rate=50)
    ew.save(learned, logger.folder / "B")
    return logger.folder / "B"


@pytest.fixture
def watched(tmp_path, stored_baseline, no_cluster):
    """A site with a baseline. `configure` adds to it."""
    return Logger(tmp_path, samples=4_096, always=f'baseline = "{stored_baseline}"\n')
