"""A fitted model on disk."""

import logging
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter

from labctl.errors import InputError
from labctl.io import hdf5, hdf5_data
from labctl.io.cube.lineage import trace_sources
from labctl.io.overwrite_policy import OutputKind
from labctl.tuner.description import Tuner
from labctl.tuner.models.base import Model
from labctl.tuner.models.fit_record import FitRecord
from labctl.tuner.models.kinds import KINDS, model_kind

MODEL_VERSION = 2

_log = logging.getLogger(__name__)


MODEL_FILE = OutputKind(lambda path: hdf5.kind_of(path) == "model", "is not an earlier model")


def save_model(model: Model, path: str | Path) -> None:
    """Write a model. It replaces an earlier model, and no other file."""
    # A reader of version 1 would bridge the gaps, or command a forbidden or overloaded code.
    is_newer = model.record.gaps or model.tuner.is_restricted or model.tuner.is_rated or model.kind == "circuit"
    version = MODEL_VERSION if is_newer else 1
    with (
        MODEL_FILE.publishing(Path(path)) as temporary,
        hdf5.create_hdf5(temporary, "model", version) as file,
    ):
        file.attrs["model"] = model.kind
        hdf5_data.write_tuner(file, model.tuner)
        hdf5_data.write_json(file, "fit", asdict(model.record))
        file["frequency"] = model.frequency
        file.update(model_kind(model.kind).store(model))
    _log.info("Wrote %r to %s", model, path)


def load_model(path: str | Path, *, ratings: Tuner | str | Path | None = None) -> Model:
    """Read a model that `labctl fit` or an experiment wrote.

    Args:
        path: The model's file.
        ratings: The same tuner, or its file, whose ratings replace those that the model was stored with.

    Returns:
        The model. Check its `warnings` before relying on it.

    Raises:
        InputError: If the file is missing, damaged, not a model, or from a newer labctl.
    """
    with hdf5.open_hdf5(path, "model", MODEL_VERSION) as file, hdf5.reading(path):
        kind = hdf5.read_attribute(file, "model")
        if kind is None or kind not in KINDS:
            raise hdf5.damaged(path, f"its kind of model, {kind!r}, is unknown to this labctl")
        frequency = hdf5_data.read_frequency(file)
        record = TypeAdapter(FitRecord).validate_python(hdf5_data.read_json(file, "fit"))
        read = partial(hdf5_data.read_array, file)
        model: Model = model_kind(kind).load(read, hdf5_data.read_tuner(file), frequency, record)
    model.sources, model.replaced_cube = trace_sources(Path(path), record)
    if ratings is not None:
        from labctl.io.tuner_file import load_tuner

        rated = ratings if isinstance(ratings, Tuner) else load_tuner(ratings)
        if not model.tuner.has_parts_of(rated):
            raise InputError(
                f"{path} is a model of {model.tuner.name}, and {rated.name} has other parts; give its own file"
            )
        model.tuner = model.tuner.rated_as(rated)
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
        "gaps": record.gaps,
        "conditions": dict(record.conditions),
    }
