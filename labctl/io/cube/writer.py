"""Filling a cube's rows, so that a kill at any moment loses no finished row.

HDF5 lays the whole file out once. After that only the bytes of rows change, and they are written straight
at their offsets, so the file's structure is never half updated.
"""

import logging
import math
import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from io import FileIO
from pathlib import Path
from time import monotonic
from time import time as now
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from labctl.errors import InputError, StorageError, warn
from labctl.io import hdf5
from labctl.io.atomic import remove_stale, side_lock, storage_error, try_lock
from labctl.io.cube.reader import CUBE_VERSION, PASS_TYPES, ROW_TYPES, VALUE_TYPES, open_cube, plain_offset
from labctl.rf.arrays import Complexes, Integers

SYNC_SECONDS = 5.0

_log = logging.getLogger(__name__)


class CubeWriter:
    """The one writer of a cube, from its construction until `close` or the end of its `with` block."""

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path)
        open_cube(self.path)  # A wrong file is refused before it is opened for writing.
        with ExitStack() as held:
            try:
                self._file = _open_locked(self.path, held)
            except OSError as error:
                raise storage_error(self.path, error) from error
            cube = open_cube(self.path)  # Only under the lock are the markers final.
            self._offsets = _row_offsets(self.path)
            remove_stale(self.path)
            self._held = held.pop_all()
        self._done = cube.done.copy()
        self.has_two_passes = cube.forward_done is not None
        self.is_turned = cube.turned
        self._forward_done = np.ones_like(cube.done) if cube.forward_done is None else cube.forward_done.copy()
        self._shape = (len(cube.frequency), cube.ports, cube.ports)
        self._value_bytes = len(cube.columns) * VALUE_TYPES["value"].itemsize
        self._synced = monotonic()
        _log.info("Opened %s for writing: %d of %d rows are done", self.path, self._done.sum(), len(self._done))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    @property
    def pending(self) -> Integers:
        """The rows not yet done, in order."""
        return np.flatnonzero(~self._done)

    @property
    def pending_forward(self) -> Integers:
        """The rows that still need the first of two passes."""
        return np.flatnonzero(~self._forward_done)

    def write(self, row: int, s: ArrayLike, *, time: float | None = None, logged: Sequence[float] = ()) -> None:
        """Store a row's S, of shape (frequencies, ports, ports), as measured at `time` (by default now)."""
        data = self._checked(row, s, self._done, self._shape).tobytes()
        row = int(row)
        with self._writing():
            self._put("s", row, data)
            self._put("time", row, np.array(now() if time is None else time, ROW_TYPES["time"]).tobytes())
            if logged:  # They are the last columns.
                self._put("value", row, np.array(logged, VALUE_TYPES["value"]).tobytes(), self._value_bytes)
            self._put("done", row, b"\x01")
            self._done[row] = True

    def write_forward(self, row: int, raw: ArrayLike) -> None:
        """Store the uncorrected S11 and S21 of a row's first pass, of shape (frequencies, 2)."""
        data = self._checked(row, raw, self._forward_done, self._shape[:2]).tobytes()
        with self._writing():
            self._put("forward", int(row), data)
            self._put("forward_done", int(row), b"\x01")
            self._forward_done[row] = True

    def mark_turned(self, turned: bool) -> None:
        with self._writing():
            self._put("turned", 0, bytes([turned]))
            self.is_turned = turned

    def read(self, row: int) -> Complexes:
        """A row that is done."""
        return self._get("s", row, self._shape)

    def read_forward(self, row: int) -> Complexes:
        return self._get("forward", row, self._shape[:2])

    def _get(self, name: str, row: int, shape: tuple[int, ...]) -> Complexes:
        size = math.prod(shape) * ROW_TYPES["s"].itemsize
        self._file.seek(self._offsets[name] + row * size)
        return np.frombuffer(self._file.read(size), ROW_TYPES["s"]).reshape(shape).astype(np.complex128)

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
            if monotonic() - self._synced >= SYNC_SECONDS:
                os.fsync(self._file.fileno())
                self._synced = monotonic()
        except OSError as error:
            raise StorageError(f"{storage_error(self.path, error)}. The finished rows are kept") from error

    def close(self) -> None:
        if self._file.closed:
            return
        try:
            with self._held:
                os.fsync(self._file.fileno())
        except OSError as error:
            raise storage_error(self.path, error) from error

    def _checked(self, row: int, s: ArrayLike, done: NDArray[np.bool_], shape: tuple[int, ...]) -> NDArray[Any]:
        if self._file.closed:
            raise StorageError(f"the writer of {self.path} is closed; open another")
        if not isinstance(row, int | np.integer) or not 0 <= row < len(self._done):
            raise InputError(f"{self.path} has no row {row}; its rows run from 0 to {len(self._done) - 1}")
        if done[row]:
            raise InputError(f"{self.path}: row {row} is already measured, and a measurement is never overwritten")
        with np.errstate(over="ignore"):
            values = np.asarray(s, ROW_TYPES["s"])
        if values.shape != shape:
            raise InputError(f"{self.path}: row {row} must have shape {shape}, not {values.shape}")
        if not np.isfinite(values).all():
            raise InputError(f"{self.path}: row {row} holds values that are not finite; measure it again")
        return values

    def _put(self, name: str, row: int, data: bytes, row_bytes: int = 0) -> None:
        """At the end of a row. Unbuffered, so the system has the bytes before the next are written."""
        self._file.seek(self._offsets[name] + (row + 1) * (row_bytes or len(data)) - len(data))
        while data:
            data = data[self._file.write(data) :]


def _open_locked(path: Path, held: ExitStack) -> FileIO:
    """Open the cube as its only writer, until `held` closes.

    A lock on the cube itself also keeps other HDF5 programs from writing. On an SMB share it would stop all reading
    too, so there a side file holds the lock. That is taken first, because trying the cube's lock would disturb a run.
    """
    in_use = StorageError(
        f"{path} is in use: another run is writing it, or a viewer has it open; stop that program, or give another name"
    )
    beside, is_ours = held.enter_context(ExitStack()), None
    with suppress(OSError):  # The folder may be read-only.
        is_ours = beside.enter_context(side_lock(path))
    if is_ours is False:
        raise in_use
    file = held.enter_context(FileIO(path, "r+"))
    try:
        if not try_lock(file.fileno()):
            raise in_use
    except OSError as error:
        _log.info("Cannot lock %s: %s", path, error)
        is_ours = None
    else:
        with suppress(PermissionError):
            hdf5.is_hdf5(path)  # Reads through a second descriptor.
            beside.close()
            return file
        file.close()
        file = held.enter_context(FileIO(path, "r+"))
    if not is_ours:
        warn(f"{path} is on a filesystem without locks; take care that only one run writes to it")
    return file


def _row_offsets(path: Path) -> dict[str, int]:
    offsets = {}
    with hdf5.open_hdf5(path, "cube", CUBE_VERSION) as file, hdf5.reading(path):
        for name in ROW_TYPES | (PASS_TYPES if "forward" in file else {}) | (VALUE_TYPES if "value" in file else {}):
            offset = plain_offset(file[name])
            if offset is None:
                raise InputError(
                    f"{path} was repacked by another tool, so it can be read but not added to; "
                    "resume the original, or give another name"
                )
            offsets[name] = offset
    return offsets
