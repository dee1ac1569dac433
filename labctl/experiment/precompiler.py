"""Compiles the search on another core while a run is still sweeping and fitting.

numba compiles one function at a time in a process, but keeps the results on disk for the others.
"""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def compiling_search() -> Iterator[None]:
    quiet = subprocess.DEVNULL
    try:
        # -P keeps the current folder off the child's import path.
        child = subprocess.Popen([sys.executable, "-P", "-m", __name__], stdin=quiet, stdout=quiet, stderr=quiet)
    except OSError:
        child = None  # The search then compiles when it is first used.
    try:
        yield
    finally:
        if child:
            child.kill()
            child.wait()


def _search_once() -> None:
    import numpy as np

    from labctl.rf.twoport import THROUGH
    from labctl.tuner.description import Bank, Tuner
    from labctl.tuner.models.basis import natural_stars
    from labctl.tuner.models.cascade.model import CascadeModel, Chain
    from labctl.tuner.models.fit_record import FitRecord

    tuner = Tuner(name="warm-up", banks=tuple(Bank(name=name, kind="opaque", bits=1) for name in "ab"))
    (star,) = natural_stars(tuner)
    chain = Chain(star, np.tile(THROUGH, (2, len(star.codes), 1, 1)))
    CascadeModel(tuner, np.array([1e7, 1.1e7]), [chain], FitRecord()).match(1.05e7, 50.0)


if __name__ == "__main__":
    _search_once()
