"""The one way in which kernels are compiled. numba is slow to load, so import a kernel only when it is needed."""

import sys
import threading
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])

AVOID_NUMBA = ContextVar("avoid_numba", default=False)
"""True during a single small calculation, which would be over before numba had loaded."""

# Division by zero follows NumPy, not Python.
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}, "no_cfunc_wrapper": True}
_unregistered: list[Callable[..., Any]] = []
_registering = threading.Lock()


def _register_helpers() -> None:
    from numba.extending import register_jitable

    with _registering:
        while _unregistered:
            register_jitable(forceinline=True, **_OPTIONS)(_unregistered.pop())


def compiled(function: Function) -> Function:
    """Compile on first call and keep the result on disk, until the function's own file changes."""
    import numba

    _register_helpers()
    try:
        return cast(Function, numba.njit(cache=True, nogil=True, **_OPTIONS)(function))
    except RuntimeError:  # Nowhere to keep the cache: a read-only install and no home folder.
        return cast(Function, numba.njit(nogil=True, **_OPTIONS)(function))


def inner(function: Function) -> Function:
    """For a helper of compiled code. Having no Python wrapper, it compiles sooner."""
    _unregistered.append(function)
    if "numba" in sys.modules:
        _register_helpers()
    return function
