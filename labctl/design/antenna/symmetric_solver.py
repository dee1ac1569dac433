"""LAPACK's solver for complex symmetric matrices. SciPy's own wrappers of it keep other threads waiting."""

import ctypes
from collections.abc import Callable
from functools import cache

import numpy as np
from numba.extending import get_cython_function_address

from labctl.rf.arrays import Complexes

_BLOCK = 64


@cache
def _routine(name: str, arguments: int) -> Callable[..., None]:
    address = get_cython_function_address("scipy.linalg.cython_lapack", name)
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * arguments)(address)


def solve_symmetric(matrix: Complexes, driven: Complexes) -> Complexes:
    """In half the operations of a general solver. The matrix is overwritten. Raises LinAlgError if it is singular."""
    matrix, solved = np.ascontiguousarray(matrix, np.complex128), np.array(driven, np.complex128, order="F")
    pivots, work = np.empty(len(matrix), np.intc), np.empty(_BLOCK * len(matrix), np.complex128)
    size, columns, room, failed = (ctypes.c_int(number) for number in (*solved.shape, len(work), 0))
    n, a, p, info = ctypes.byref(size), matrix.ctypes.data, pivots.ctypes.data, ctypes.byref(failed)
    _routine("zsytrf", 8)(b"L", n, a, n, p, work.ctypes.data, ctypes.byref(room), info)
    if failed.value:
        raise np.linalg.LinAlgError
    _routine("zsytrs", 9)(b"L", n, ctypes.byref(columns), a, n, p, solved.ctypes.data, n, info)
    return solved
