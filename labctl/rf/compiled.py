"""The one way in which kernels are compiled. Import this only from a kernel, and kernels only when needed."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """Compile on first call and keep the result on disk. Division by zero follows NumPy, not Python."""
    options = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # Nowhere to keep the cache: a read-only install and no home folder.
        return cast(Function, numba.njit(**options)(function))
