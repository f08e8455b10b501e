"""Lets dask-cuda start without a GPU: NVML reports two. Nothing else is replaced."""

from types import SimpleNamespace

import pynvml

pynvml.nvmlInit = lambda: None
pynvml.nvmlDeviceGetCount = lambda: 2
pynvml.nvmlDeviceGetHandleByIndex = lambda index: index
pynvml.nvmlDeviceGetMemoryInfo = lambda handle: SimpleNamespace(total=16 << 30)
pynvml.nvmlDeviceGetCpuAffinity = lambda handle, n_words: [2**64 - 1] * n_words
