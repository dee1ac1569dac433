"""A fitted model on disk."""

from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np
from pydantic import TypeAdapter

from labctl.io import hdf5, hdf5_data
from labctl.io.cube.lineage import trace_sources
from labctl.io.overwrite_policy import OutputKind
from labctl.rf.arrays import Reals
from labctl.tuner.description import BitField, Tuner
from labctl.tuner.models.base import Model
from labctl.tuner.models.basis import Star
from labctl.tuner.models.cascade.model import CascadeModel, Chain
from labctl.tuner.models.coupled.model import CoupledModel
from labctl.tuner.models.coupled.network import Network
from labctl.tuner.models.fit_record import FitRecord
from labctl.tuner.models.table import TableModel

MODEL_VERSION = 1


def _write_cascade(file: h5py.File, model: CascadeModel) -> None:
    for mode, chain in enumerate(model.chains):
        group = file.create_group(f"modes/{mode}")
        group["base"] = np.uint64(chain.star.base)
        group["stages"] = np.array(chain.star.stages, dtype=np.uint8)
        group["code"] = chain.star.codes.astype(np.uint64)
        group["s"] = chain.s


def _read_cascade(file: h5py.File, tuner: Tuner, frequency: Reals, record: FitRecord) -> Model:
    chains = []
    for mode in range(tuner.mode_field.size):
        group = file[f"modes/{mode}"]
        stages = tuple(BitField(*stage) for stage in hdf5_data.read_array(group, "stages", "iu", (None, 2)).tolist())
        star = Star(int(hdf5_data.read_array(group, "base", "iu", ())), stages)
        banks = sum(bank.mask for bank in tuner.stages(star.base))
        if star.base >> tuner.mode_field.shift != mode or sum(stage.mask for stage in stages) != banks:
            raise hdf5.damaged(file.filename, f"the stages of mode {mode} are not those of its tuner")
        slots = sum(stage.size for stage in stages)
        s = hdf5_data.read_array(group, "s", "c", (len(frequency), slots, 2, 2))
        chains.append(Chain(star, s.astype(np.complex128, copy=False)))
    return CascadeModel(tuner, frequency, chains, record)


def _write_coupled(file: h5py.File, model: CoupledModel) -> None:
    for mode, network in enumerate(model.networks):
        group = file.create_group(f"modes/{mode}")
        group["base"] = np.uint64(network.base)
        group["bits"] = network.bits.astype(np.uint8)
        group["matrix"] = network.matrix


def _read_coupled(file: h5py.File, tuner: Tuner, frequency: Reals, record: FitRecord) -> Model:
    if frequency[0] <= 0:
        raise hdf5.damaged(file.filename, "its frequencies are not above 0")
    networks = []
    for mode in range(tuner.mode_field.size):
        group = file[f"modes/{mode}"]
        base = int(hdf5_data.read_array(group, "base", "iu", ()))
        bits = hdf5_data.read_array(group, "bits", "iu", (None,)).astype(np.int64)
        switched = set(range(sum(bank.width for bank in tuner.stages(base))))
        if base >> tuner.mode_field.shift != mode or set(bits.tolist()) != switched or (np.diff(bits) < 0).any():
            raise hdf5.damaged(file.filename, f"the contacts of mode {mode} are not those of its tuner")
        matrix = hdf5_data.read_array(group, "matrix", "c", (len(frequency), len(bits) + 2, len(bits) + 2))
        if not np.isfinite(matrix).all():
            raise hdf5.damaged(file.filename, f"the matrix of mode {mode} holds values that are not numbers")
        networks.append(Network(base, bits, matrix.astype(np.complex128, copy=False)))
    return CoupledModel(tuner, frequency, networks, record)


def _write_table(file: h5py.File, model: TableModel) -> None:
    file["code"] = model.codes.astype(np.uint64)
    file["s"] = model.table


def _read_table(file: h5py.File, tuner: Tuner, frequency: Reals, record: FitRecord) -> Model:
    codes = hdf5_data.read_array(file, "code", "iu", (None,)).astype(np.int64)
    if not len(codes) or (np.diff(codes) <= 0).any():
        raise hdf5.damaged(file.filename, "its codes do not rise")
    table = hdf5_data.read_array(file, "s", "c", (len(frequency), len(codes), 2, 2))
    return TableModel(tuner, frequency, codes, table.astype(np.complex64, copy=False), record)


class _Layout(NamedTuple):
    write: Callable[[h5py.File, Any], None]
    read: Callable[[h5py.File, Tuner, Reals, FitRecord], Model]


_LAYOUTS = {
    "cascade": _Layout(_write_cascade, _read_cascade),
    "coupled": _Layout(_write_coupled, _read_coupled),
    "table": _Layout(_write_table, _read_table),
}

MODEL_FILE = OutputKind(lambda path: hdf5.kind_of(path) == "model", "is not an earlier model")


def save_model(model: Model, path: str | Path) -> None:
    """Write a model. It replaces an earlier model, and no other file."""
    with (
        MODEL_FILE.publishing(Path(path)) as temporary,
        hdf5.create_hdf5(temporary, "model", MODEL_VERSION) as file,
    ):
        file.attrs["model"] = model.kind
        hdf5_data.write_tuner(file, model.tuner)
        hdf5_data.write_json(file, "fit", asdict(model.record))
        file["frequency"] = model.frequency
        _LAYOUTS[model.kind].write(file, model)


def load_model(path: str | Path) -> Model:
    """Read a model that `labctl fit` or an experiment wrote."""
    with hdf5.open_hdf5(path, "model", MODEL_VERSION) as file, hdf5.reading(path):
        kind = hdf5.read_attribute(file, "model")
        if kind not in _LAYOUTS:
            raise hdf5.damaged(path, f"its kind of model, {kind!r}, is unknown to this labctl")
        frequency = hdf5_data.read_frequency(file)
        record = TypeAdapter(FitRecord).validate_python(hdf5_data.read_json(file, "fit"))
        model = _LAYOUTS[kind].read(file, hdf5_data.read_tuner(file), frequency, record)
    model.sources, model.replaced_cube = trace_sources(Path(path), record)
    return model


def model_info(model: Model) -> dict[str, Any]:
    """The keys that `labctl fit --json` prints."""
    record = model.record
    return {
        "model": model.kind,
        "tuner": model.tuner.name,
        "bits": model.tuner.bits,
        "start": model.span[0],
        "stop": model.span[1],
        "points": len(model.frequency),
        "readings": record.readings,
        "left_out": len(record.left_out),
        "error": record.error,
        "noise": record.noise,
        "estimated_noise": record.estimated_noise,
        "reason": record.reason,
        "doubts": list(record.doubts),
        "warnings": list(model.warnings),
        "simulated": record.simulated,
        "measure_next": list(record.measure_next),
    }
