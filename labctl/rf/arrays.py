"""Names for the array types used throughout, and a way through long arrays."""

from collections.abc import Iterator
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Reals: TypeAlias = NDArray[np.float64]
Complexes: TypeAlias = NDArray[np.complex128]
Integers: TypeAlias = NDArray[np.int64]
Flags: TypeAlias = NDArray[np.bool_]

# Complex numbers in one working array: small enough to stay in the processor's cache.
_CHUNK = 1 << 16


def chunks(count: int, numbers_each: int) -> Iterator[slice]:
    """Slices over `count` items, each short enough to bound the working memory."""
    step = max(1, _CHUNK // max(1, numbers_each))
    return (slice(start, start + step) for start in range(0, count, step))
