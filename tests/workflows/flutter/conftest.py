import numpy as np
import pytest

from benchmarks import flutter_cases as cases


@pytest.fixture
def rng():
    return np.random.default_rng(1)


@pytest.fixture(scope="session")
def baselines():
    return [cases.minute_baseline(rng) for rng in np.random.default_rng(0).spawn(3)]
