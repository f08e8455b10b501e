"""The filters' numba kernels. Each file has a CUDA twin of the same name in `eigenwatch.gpu`.

`lanes`, `elementary`, `compiling` and `atomics` stand in for what CUDA itself provides.
"""
