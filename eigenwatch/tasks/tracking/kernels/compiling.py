"""How kernels are compiled, and kept on disk between runs."""

from collections.abc import Callable
from hashlib import sha256
from pathlib import Path
from typing import Any

from numba import extending, njit

# Kernels allocate nothing, so they need no reference counts; 1/0 is infinite, as on a GPU.
_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
_ONLY_FOR_KERNELS: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True}

device_function: Any = njit(**_ONLY_FOR_KERNELS)
# numba's own annotation keeps the typing context among the arguments that a caller must pass.
intrinsic: Any = extending.intrinsic


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls. It releases the GIL, and is cached if that can be."""
    # numba would notice a change in the function's own file only, not in those that it calls.
    here = Path(__file__).parent
    sources = b"".join(path.read_bytes() for path in sorted(here.glob("*.py")))
    function.__qualname__ += f"_{sha256(sources).hexdigest()[:12]}"
    try:
        return njit(cache=True, nogil=True, **_OPTIONS)(function)
    except RuntimeError:  # neither the installation nor the user's cache folder can be written
        return njit(nogil=True, **_OPTIONS)(function)
