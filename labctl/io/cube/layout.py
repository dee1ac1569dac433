"""Laying out a new cube, whole and with no row done."""

import math
import shutil
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import ArrayLike, NDArray

from labctl.errors import InputError, StorageError
from labctl.io import hdf5, hdf5_data
from labctl.io.atomic import publishing
from labctl.io.calibration_file import IN_CUBE, Calibration
from labctl.io.cube.axes import Column, grid_of
from labctl.io.cube.reader import CUBE_VERSION, PASS_TYPES, ROW_TYPES, VALUE_TYPES, axes_problem, shape_problem
from labctl.rf.arrays import Complexes, Reals
from labctl.rf.twoport import Z0
from labctl.rf.units import format_quantity
from labctl.tuner.description import Tuner

# HDF5's own structures, the tuner and the usual metadata fit in this.
_HEADER_BYTES = 1 << 16


def cube_bytes(rows: int, points: int, ports: int, two_passes: bool = False) -> int:
    """About how much disk a finished cube takes."""
    per_row = points * ports**2 * ROW_TYPES["s"].itemsize + 8 + 8 + 1  # S, code, time, marker
    per_row += two_passes * (points * 2 * PASS_TYPES["forward"].itemsize + 1)
    return _HEADER_BYTES + points * 8 + rows * per_row


def create_cube(
    path: str | Path,
    *,
    tuner: Tuner,
    frequency: ArrayLike,
    codes: ArrayLike,
    ports: int = 2,
    metadata: Mapping[str, Any] = {},
    two_passes: bool = False,
    calibration: Calibration | None = None,
    error_terms: Complexes | None = None,
    columns: Sequence[Column] = (),
) -> None:
    """Make a cube with a row for each of `codes` and none done. It never replaces a file."""
    with publishing_cube(path, tuner, frequency, codes, ports, metadata, two_passes, calibration, error_terms, columns):
        pass


@contextmanager
def publishing_cube(
    path: str | Path,
    tuner: Tuner,
    frequency: ArrayLike,
    codes: ArrayLike,
    ports: int,
    metadata: Mapping[str, Any],
    two_passes: bool = False,
    calibration: Calibration | None = None,
    error_terms: Complexes | None = None,
    columns: Sequence[Column] = (),
) -> Iterator[Path]:
    """Yield a new cube under a temporary name. It becomes `path` if the block succeeds."""
    frequency, codes = np.asarray(frequency, np.float64), np.asarray(codes)
    shape = (*codes.shape, *frequency.shape, ports, ports)
    if problem := shape_problem(shape) or axes_problem(tuner, frequency, codes):
        raise InputError(f"cannot make {path}: {problem}")
    with publishing(path) as temporary:
        # The file is sparse, so a lack of space would otherwise show only hours into the run.
        needed = cube_bytes(len(codes), len(frequency), ports, two_passes)
        free = shutil.disk_usage(temporary.parent).free
        if needed > free:
            raise StorageError(
                f"{path} needs {format_quantity(needed, 'B')} and its disk has {format_quantity(free, 'B')} "
                "free; free some space, or measure fewer codes or points"
            )
        is_plain = tuner.banks and not (columns or tuner.is_restricted or tuner.is_rated or metadata.get("gaps"))
        with hdf5.create_hdf5(temporary, "cube", 1 if is_plain else CUBE_VERSION) as file:
            file.attrs["created"] = datetime.now(UTC).isoformat()
            hdf5_data.write_tuner(file, tuner)
            hdf5_data.write_json(file, "metadata", dict(metadata))
            _lay_out(file, frequency, codes, ports, two_passes)
            if columns:
                _add_values(file, columns, len(codes))
            if calibration:
                calibration.write_into(file.create_group(IN_CUBE))
            if error_terms is not None:
                _add_error_terms(file, error_terms)
        yield temporary


def _add_values(file: h5py.File, columns: Sequence[Column], rows: int) -> None:
    hdf5_data.write_json(file, "columns", {"columns": list(map(asdict, columns))})
    cycles = math.prod(len(column.points) or 1 for column in columns)
    file.create_dataset("value", data=grid_of(columns, rows // cycles), dtype=VALUE_TYPES["value"])
    file.create_dataset("column", data=np.arange(len(columns), dtype="<u2")).make_scale("column")
    _attach_scales(file["value"], ("code", "column"))


def _add_error_terms(file: h5py.File, error_terms: Complexes) -> None:
    file["error_terms"] = error_terms
    for name, length in zip(("direction", "term"), error_terms.shape[1:], strict=True):
        file.create_dataset(name, data=np.arange(length, dtype="u1")).make_scale(name)
    _attach_scales(file["error_terms"], ("frequency", "direction", "term"))


def _attach_scales(stored: h5py.Dataset, axes: Iterable[str]) -> None:
    for dimension, axis in zip(stored.dims, axes, strict=False):
        dimension.attach_scale(stored.file[axis])


def _lay_out(file: h5py.File, frequency: Reals, codes: NDArray[Any], ports: int, two_passes: bool) -> None:
    numbers = np.arange(1, ports + 1, dtype="u1")
    axes = {"code": codes.astype("<u8"), "frequency": frequency, "port_out": numbers, "port_in": numbers}
    for name, values in axes.items():
        file.create_dataset(name, data=values).make_scale(name)
    file.create_dataset("done", data=np.zeros(len(codes), ROW_TYPES["done"]))
    file.create_dataset("time", data=np.full(len(codes), np.nan, ROW_TYPES["time"]))

    unwritten = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    unwritten.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    unwritten.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
    if two_passes:
        file.create_dataset("turned", data=np.zeros(1, PASS_TYPES["turned"]))
        file.create_dataset("forward_done", data=np.zeros(len(codes), PASS_TYPES["forward_done"]))
        file.create_dataset("forward", (len(codes), len(frequency), 2), PASS_TYPES["forward"], dcpl=unwritten)
        file["turned"].make_scale("turned")
    file.create_dataset("s", (len(codes), len(frequency), ports, ports), ROW_TYPES["s"], dcpl=unwritten)

    for name in [*("forward", "forward_done") * two_passes, *ROW_TYPES]:
        _attach_scales(file[name], axes)
    file["frequency"].attrs["units"] = "Hz"
    file["time"].attrs["units"] = "seconds since 1970-01-01 00:00:00"
    file["s"].attrs["reference_impedance"] = float(Z0)
