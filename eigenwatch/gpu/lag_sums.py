"""Lag sums of host arrays, computed on the GPU."""

from eigenwatch.gpu import devices
from eigenwatch.tasks.arrays import Real
from eigenwatch.tasks.signal.lag_sums import lag_sums


def lag_sums_on_gpu(block: Real, past: Real, n_lags: int) -> Real:
    cupy = devices.load_cupy()
    return cupy.asnumpy(lag_sums(cupy.asarray(block), cupy.asarray(past), n_lags))
