"""The one way in which kernels are compiled. Import this only from a kernel, and kernels only when needed."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

# Division by zero follows NumPy, not Python.
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}, "no_cfunc_wrapper": True}


def compiled(function: Function) -> Function:
    """Compile on first call and keep the result on disk, until the function's own file changes."""
    try:
        return cast(Function, numba.njit(cache=True, nogil=True, **_OPTIONS)(function))
    except RuntimeError:  # Nowhere to keep the cache: a read-only install and no home folder.
        return cast(Function, numba.njit(nogil=True, **_OPTIONS)(function))


def inner(function: Function) -> Function:
    """For a function that only compiled code calls. Having no Python wrapper, it compiles sooner."""
    return cast(Function, register_jitable(forceinline=True, **_OPTIONS)(function))
