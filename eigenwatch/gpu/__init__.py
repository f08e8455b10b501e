"""CUDA kernels and their CuPy drivers, behind the same interfaces as `eigenwatch.tasks`."""
