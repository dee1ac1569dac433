"""Reading a cube: a tuner's S-parameters, one row for each code measured. See docs/reference/cube-format.md."""

import math
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import h5py
import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import TypeAdapter

from labctl.errors import InputError
from labctl.io import hdf5, hdf5_data
from labctl.io.cube.axes import (
    REPEAT,
    TERMINATION,
    TERMINATIONS,
    Column,
    Where,
    check_unmixed,
    chosen,
    grid_of,
    mixed_axes,
)
from labctl.rf.arrays import Complexes, Flags, Integers, Reals
from labctl.rf.error_terms import NAMES
from labctl.rf.twoport import Z0
from labctl.tuner.description import Tuner

if TYPE_CHECKING:
    import skrf
    import xarray

CUBE_VERSION = 2
MAX_ROWS = 1 << 24
MAX_POINTS = 1 << 20

# The datasets that a run changes, as they lie in the file.
ROW_TYPES: dict[str, np.dtype[Any]] = {"s": np.dtype("<c8"), "time": np.dtype("<f8"), "done": np.dtype("u1")}
# Only a cube that is measured in two passes has these.
PASS_TYPES: dict[str, np.dtype[Any]] = {
    "forward": np.dtype("<c8"),
    "forward_done": np.dtype("u1"),
    "turned": np.dtype("u1"),
}
# Only a cube with axes or logged values has this.
VALUE_TYPES: dict[str, np.dtype[Any]] = {"value": np.dtype("<f8")}

_BLOCK_BYTES = 1 << 22


@dataclass(frozen=True, eq=False)
class Cube:
    """The S-parameters of a tuner, one row for each code measured, as the file stood when `open_cube` read it.

    It keeps no file open between calls.

    Attributes:
        path: The file.
        tuner: The tuner that was measured.
        frequency: In Hz, rising.
        codes: The code of every row, finished or not.
        done: Whether each row is finished.
        time: When each row was measured, in seconds since 1970 UTC. NaN if that is not known.
        ports: 1 or 2.
        metadata: The instruments, the sweep and the calibration, as recorded by the run.
        created: When the file was made, as an ISO 8601 time.
        version: The version of the file format.
        labctl_version: The version of labctl that made the file.
        forward_done: For a cube measured in two passes, whether each row has had the first.
        turned: Whether the tuner may have been left turned round.
        values: By name, a number for each row: the set point of an axis, or else the logged reading (NaN until the
            row is finished).
        columns: The `name` and `unit` of each of those, and for an axis its `points`. Axes come first, outermost first.
    """

    path: Path
    tuner: Tuner
    frequency: Reals
    codes: Integers
    done: Flags
    time: Reals
    ports: int
    metadata: dict[str, Any]
    created: str | None
    version: int
    labctl_version: str | None
    forward_done: Flags | None = None
    turned: bool = False
    values: dict[str, Reals] = field(default_factory=dict)
    columns: tuple[Column, ...] = ()
    _file_rows: Integers | None = None
    _chosen: frozenset[str] = frozenset()

    def __repr__(self) -> str:
        rows, points = f"{self.done.sum()} of {len(self.done)} rows", len(self.frequency)
        return f"<cube {self.path.name} of {self.tuner.name}, {rows}, {points} frequencies>"

    @property
    def uncorrected(self) -> str | None:
        """Why the readings do not count as corrected. None if they do, or if they were imported."""
        record = self.metadata.get("calibration")
        if not isinstance(record, dict) or record.get("instrument") or record.get("file"):
            return None
        verb = "is" if record.get("instrument") is False else "may be"
        return f"the VNA's data {verb} uncorrected: {record.get('gap') or 'no calibration is known to have been on'}"

    @property
    def gaps(self) -> tuple[tuple[float, float], ...]:
        """The ranges between the segments of its sweep, in Hz."""
        with hdf5.reading(self.path):
            return tuple((float(low), float(high)) for low, high in self.metadata.get("gaps", ()))

    @property
    def conditions(self) -> dict[str, tuple[float, ...]]:
        """The distinct set points of each axis but `repeat` and `termination`."""
        axes = (column for column in self.columns if column.points and column.name not in (REPEAT, TERMINATION))
        return {axis.name: tuple(dict.fromkeys(axis.points)) for axis in axes}

    def where(self, where: Where | None) -> "Cube":
        """Choose rows by their set points.

        Args:
            where: By the name of an axis, a value or a list of values, such as `{"oven.temperature": 25}`. The value
                "all" keeps every row, and lets a fit or a diagnosis mix them.

        Returns:
            A cube of those rows alone, numbered from 0.

        Raises:
            InputError: If the cube has no such axis, or no rows at such a value.
        """
        if not (points := chosen(self.columns, where, self.path)):
            return self
        rows = np.flatnonzero(np.all([np.isin(self.values[name], kept) for name, kept in points.items()], axis=0))
        return replace(
            self,
            codes=self.codes[rows],
            done=self.done[rows],
            time=self.time[rows],
            forward_done=None if self.forward_done is None else self.forward_done[rows],
            values={name: values[rows] for name, values in self.values.items()},
            columns=tuple(replace(column, points=points.get(column.name, column.points)) for column in self.columns),
            _file_rows=rows if self._file_rows is None else self._file_rows[rows],
            _chosen=self._chosen.union(points),
        )

    @property
    def mixed_axes(self) -> list[Column]:
        """The axes of several values that `where` has not chosen from."""
        return mixed_axes(self.columns, dict.fromkeys(self._chosen))

    def unmixed(self, where: Where | None = None) -> "Cube":
        """As `where`, but raises InputError if an axis of several values has not been chosen from."""
        cube = self.where(where)
        check_unmixed(cube.columns, dict.fromkeys(cube._chosen), self.path)
        return cube

    def to_xarray(self) -> "xarray.Dataset":
        """Read the whole cube, finished or not, into an xarray dataset.

        Returns:
            The variables `s`, `done`, `time` and each logged value. The dimensions of `s` are the axes, then `code`,
            `frequency`, `port_out` and `port_in`. Rows that are not finished are NaN.

        Raises:
            LabctlError: If xarray is not installed.
        """
        from labctl.io.cube.dataset import to_dataset

        return to_dataset(self)

    def error_terms(self) -> Complexes | None:
        """Read the error terms that labctl removed from the readings, fixtures included.

        Returns:
            An array of shape (frequencies, 2, 6), or None if labctl applied no correction.

        Raises:
            InputError: If the file is damaged or missing.
        """
        with hdf5.open_hdf5(self.path, "cube", CUBE_VERSION) as file, hdf5.reading(self.path):
            if "error_terms" not in file:
                return None
            return hdf5_data.read_array(file, "error_terms", "c", (len(self.frequency), 2, 6))

    def loads(self, rows: Integers) -> Complexes:
        """The reflection that the tuner's port 2 had in readings without S22.

        Args:
            rows: Row numbers.

        Returns:
            An array of shape (rows, frequencies), which is NaN where the reflection is not known.
        """
        loads = np.full((len(rows), len(self.frequency)), np.nan, np.complex128)
        record = self.metadata.get("calibration")
        if (nominal := self.values.get(TERMINATION)) is not None:
            loads[:] = nominal[rows, None]
            with hdf5.reading(self.path):
                for name, (real, imaginary) in self.metadata.get("terminations", {}).items():
                    loads[nominal[rows] == TERMINATIONS[name]] = np.array(real) + 1j * np.array(imaginary)
        elif self.ports == 2 and isinstance(record, dict) and record.get("file"):
            loads[:] = np.nan if (terms := self.error_terms()) is None else terms[:, 0, NAMES.index("load match")]
        return loads

    def read(self, rows: ArrayLike | None = None, frequencies: slice = slice(None)) -> Complexes:
        """Read S-parameters, referred to 50 ohm.

        Args:
            rows: Row numbers, or one flag for each row. The default is every finished row.
            frequencies: A slice of the frequency axis.

        Returns:
            A complex array of shape (rows, frequencies, ports, ports).

        Raises:
            InputError: If a row does not exist or is not finished, or the file has been replaced.
        """
        wanted = self._done_rows(rows)
        wanted = wanted if self._file_rows is None else self._file_rows[wanted]
        points = np.arange(len(self.frequency))[frequencies]
        s = np.empty((len(wanted), len(points), self.ports, self.ports), np.complex128)
        if s.size == 0:
            return s
        span = range(points.min(), points.max() + 1)
        block = max(1, _BLOCK_BYTES // (len(span) * self.ports**2 * ROW_TYPES["s"].itemsize))
        order = np.argsort(wanted, kind="stable")
        with hdf5.open_hdf5(self.path, "cube", CUBE_VERSION) as file, hdf5.reading(self.path):
            if hdf5.read_attribute(file, "created") != self.created:
                raise InputError(f"{self.path} was replaced after it was opened; open it again")
            stored = hdf5_data.dataset(file, "s", "c", (None, len(self.frequency), self.ports, self.ports))
            for start in range(0, len(order), block):
                places = order[start : start + block]
                s[places] = _read_span(stored, wanted[places], span)[:, :: frequencies.step]
        return s

    def network(self, row: int) -> "skrf.Network":
        """Read one row as a scikit-rf network.

        Args:
            row: The number of the row, which is not the same as its code.

        Returns:
            The network, referred to 50 ohm.

        Raises:
            InputError: If the row does not exist or is not finished.
        """
        import skrf

        s = self.read([row])[0]
        return skrf.Network(f=self.frequency, f_unit="Hz", s=s, z0=Z0, name=f"code_{self.codes[row]}")

    def _done_rows(self, rows: ArrayLike | None) -> Integers:
        if rows is None:
            return np.flatnonzero(self.done)
        given = np.atleast_1d(rows)
        if given.dtype == bool and given.shape == self.done.shape:
            given = np.flatnonzero(given)
        if given.ndim != 1 or (given.size and given.dtype.kind not in "iu"):
            raise InputError(f"{self.path}: give rows as a list of whole numbers")
        if (outside := given[(given < 0) | (given >= len(self.codes))]).size:
            raise InputError(f"{self.path} has no row {outside[0]}; its rows run from 0 to {len(self.codes) - 1}")
        wanted = given.astype(np.int64)
        if (missing := wanted[~self.done[wanted]]).size:
            raise InputError(
                f"{self.path}: row {missing[0]} (code {self.codes[missing[0]]}) has not been measured; "
                "finish the run and open the cube again"
            )
        return wanted


def same_own_correction(first: dict[str, Any], other: dict[str, Any]) -> bool:
    """Of two `calibration` records. An older one has no `gap`, and says only whether the correction was on."""
    if "gap" in first and "gap" in other and first["gap"] != other["gap"]:
        return False
    mine, theirs = (True if record.get("gap") else record.get("instrument") for record in (first, other))
    return mine == theirs


def as_cube(cube: Cube | str | Path) -> Cube:
    """For functions that take a cube or its path."""
    return cube if isinstance(cube, Cube) else open_cube(cube)


def open_cube(path: str | Path) -> Cube:
    """Open a cube, finished or not. To see rows that a run adds later, open it again.

    Args:
        path: The cube's file.

    Returns:
        The cube. Its S-parameters stay on disk until they are read.

    Raises:
        InputError: If the file is missing, damaged, not a cube, or from a newer labctl.
    """
    with hdf5.open_hdf5(path, "cube", CUBE_VERSION) as file, hdf5.reading(path):
        tuner = hdf5_data.read_tuner(file)
        shape = hdf5_data.dataset(file, "s", "c", (None,) * 4).shape
        if problem := shape_problem(shape):
            raise hdf5.damaged(path, problem)
        codes = hdf5_data.read_array(file, "code", "iu", shape[:1]).astype(np.int64)
        frequency = hdf5_data.read_array(file, "frequency", "f", shape[1:2]).astype(np.float64)
        if problem := axes_problem(tuner, frequency, codes):
            raise hdf5.damaged(path, problem)
        # Markers first: whatever they vouch for was written before them.
        done = _read_column(hdf5_data.dataset(file, "done", "iub", codes.shape)) == 1
        time = np.where(done, _read_column(hdf5_data.dataset(file, "time", "f", codes.shape)), np.nan)
        forward_done, turned = None, False
        if "forward" in file:
            hdf5_data.dataset(file, "forward", "c", (*shape[:2], 2))
            forward_done = _read_column(hdf5_data.dataset(file, "forward_done", "iub", codes.shape)) == 1
            turned = bool(_read_column(hdf5_data.dataset(file, "turned", "iub", (1,)))[0])
        columns, values = _read_values(file, done)
        for array in (frequency, codes, done, time, *values.values()):
            array.flags.writeable = False
        return Cube(
            path=Path(path).absolute(),
            tuner=tuner,
            frequency=frequency,
            codes=codes,
            done=done,
            time=time,
            ports=shape[2],
            metadata=hdf5_data.read_json(file, "metadata"),
            created=hdf5.read_attribute(file, "created"),
            version=int(file.attrs["format_version"]),
            labctl_version=hdf5.read_attribute(file, "labctl_version"),
            forward_done=forward_done,
            turned=turned,
            values=values,
            columns=columns,
        )


def _read_values(file: h5py.File, done: Flags) -> tuple[tuple[Column, ...], dict[str, Reals]]:
    if "columns" not in file:
        return (), {}
    columns = TypeAdapter(tuple[Column, ...]).validate_python(hdf5_data.read_json(file, "columns")["columns"])
    stored = _read_column(hdf5_data.dataset(file, "value", "f", (len(done), len(columns)))).reshape(len(done), -1)
    axes, cycles = sum(bool(column.points) for column in columns), math.prod(len(c.points) or 1 for c in columns)
    if len(done) % cycles or not np.array_equal(stored[:, :axes], grid_of(columns, len(done) // cycles)[:, :axes]):
        raise hdf5.damaged(file.filename, "its set points are not those of its axes")
    stored[~done, axes:] = np.nan
    return columns, {column.name: stored[:, index] for index, column in enumerate(columns)}


def shape_problem(shape: tuple[int, ...]) -> str | None:
    """Why /s cannot have this shape; None if it can."""
    if len(shape) != 4:
        return "the codes and the frequencies must each be a flat list"
    if not 1 <= shape[0] <= MAX_ROWS:
        return f"a cube holds from 1 to {MAX_ROWS} rows, not {shape[0]}"
    if not 1 <= shape[1] <= MAX_POINTS:
        return f"a cube holds from 1 to {MAX_POINTS} frequencies, not {shape[1]}"
    if shape[2:] not in ((1, 1), (2, 2)):
        return "a cube holds one-ports or two-ports"
    return None


def axes_problem(tuner: Tuner, frequency: Reals, codes: NDArray[Any]) -> str | None:
    """Why these values cannot be a cube's axes; None if they can."""
    if not (np.isfinite(frequency).all() and frequency[0] >= 0 and (np.diff(frequency) > 0).all()):
        return "the frequencies must be finite, not negative, and rising"
    if codes.dtype.kind not in "iu":
        return "the codes must be whole numbers"
    try:
        tuner.check_range(int(codes.min()))
        tuner.check_range(int(codes.max()))
    except InputError as error:
        return str(error)
    return None


def plain_offset(stored: h5py.Dataset) -> int | None:
    """Where a row dataset starts in the file; None if another tool has chunked or converted it."""
    expected = (ROW_TYPES | PASS_TYPES | VALUE_TYPES).get(stored.name.lstrip("/"))
    offset: int | None = stored.id.get_offset()
    return offset if expected is not None and stored.dtype == expected else None


# Rows are read straight from the file where they can be. HDF5 shares its buffers among all of a process's
# handles on a file, so it could serve one reader what another had read ahead before the row was written.


def _read_column(stored: h5py.Dataset) -> NDArray[Any]:
    offset = plain_offset(stored)
    if offset is None:
        return np.asarray(stored[()])
    return _read_pieces(stored, [offset], stored.nbytes)


def _read_span(stored: h5py.Dataset, rows: Integers, span: range) -> NDArray[Any]:
    offset = plain_offset(stored)
    if offset is None:
        distinct, places = np.unique(rows, return_inverse=True)
        return np.asarray(stored[distinct, span.start : span.stop])[places]
    _, points, ports, _ = stored.shape
    point_bytes = ports**2 * stored.dtype.itemsize
    starts = offset + (rows * points + span.start) * point_bytes
    return _read_pieces(stored, starts.tolist(), len(span) * point_bytes).reshape(-1, len(span), ports, ports)


def _read_pieces(stored: h5py.Dataset, starts: list[int], size: int) -> NDArray[Any]:
    pieces = memoryview(bytearray(len(starts) * size))
    with Path(stored.file.filename).open("rb", buffering=0) as file:
        for index, start in enumerate(starts):
            file.seek(start)
            if file.readinto(pieces[index * size : (index + 1) * size]) != size:
                raise hdf5.damaged(stored.file.filename, "it is cut short")
    return np.frombuffer(pieces, stored.dtype)
