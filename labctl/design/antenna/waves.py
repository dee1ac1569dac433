"""Constants and helpers that the whole solver shares."""

import math
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import TypeVar

import numpy as np

from labctl.rf.arrays import Reals
from labctl.rf.nodal import SPEED_OF_LIGHT

MU_0 = 4e-7 * math.pi
FREE_SPACE_IMPEDANCE = MU_0 * SPEED_OF_LIGHT
MIRROR = np.array([1.0, 1.0, -1.0])
MOST_THREADS = 8

Item = TypeVar("Item")
Result = TypeVar("Result")


def wavenumber(frequency: float) -> float:
    return 2 * math.pi * frequency / SPEED_OF_LIGHT


@cache
def gauss_rule(order: int) -> Reals:
    """Points from 0 to 1 in the first row, and their weights in the second."""
    points, weights = np.polynomial.legendre.leggauss(order)
    return np.array([(points + 1) / 2, weights / 2])


def on_all_cores(function: Callable[[Item], Result], items: Sequence[Item], most: int = MOST_THREADS) -> list[Result]:
    threads = min(len(items), os.cpu_count() or 1, most)
    if threads < 2:
        return [function(item) for item in items]
    pool = ThreadPoolExecutor(threads)
    try:
        return list(pool.map(function, items))
    finally:
        pool.shutdown(cancel_futures=True)
