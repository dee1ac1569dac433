"""An experiment file, checked whole before any instrument is touched."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Self

from pydantic import AfterValidator, Field, ValidationInfo, create_model, model_validator

from labctl.errors import InputError
from labctl.experiment.setup import Setup
from labctl.experiment.steps.base import Step
from labctl.experiment.steps.registry import step_types
from labctl.io.yaml.loader import load_config_with_sources
from labctl.schema import Section


class _Entry(Section):
    """An item of `steps`: a step's bare name, or its name and its keys."""

    @model_validator(mode="before")
    @classmethod
    def _with_defaults(cls, value: Any) -> Any:
        if isinstance(value, str):
            return {value: {}}
        if isinstance(value, dict):
            return {name: {} if keys is None else keys for name, keys in value.items()}
        return value

    @model_validator(mode="after")
    def _is_one_step(self) -> Self:
        if len(self.model_fields_set) != 1:
            raise ValueError("each item of `steps` is one step; start each with `- ` and indent its keys under it")
        return self

    @property
    def named_step(self) -> tuple[str, Step]:
        (name,) = self.model_fields_set
        return name, getattr(self, name)


if TYPE_CHECKING:
    StepEntry = _Entry
else:
    StepEntry = create_model(
        "StepEntry", __base__=_Entry, **{name: (kind | None, None) for name, kind in step_types().items()}
    )


def _can_run(entry: _Entry, info: ValidationInfo) -> _Entry:
    if all(key in info.data for key in Setup.model_fields):
        entry.named_step[1].forecast(Setup.model_construct(**info.data))
    return entry


class ExperimentFile(Setup):
    steps: tuple[Annotated[StepEntry, AfterValidator(_can_run)], ...] = Field(min_length=1)


@dataclass(frozen=True)
class Experiment:
    """A checked experiment file."""

    path: Path
    setup: Setup
    steps: tuple[tuple[str, Step], ...]
    given: dict[str, Any]
    """The texts of its files and the overrides, which cubes keep."""

    @property
    def name(self) -> str:
        return self.setup.name or self.path.stem

    def folder(self, out: str | Path | None) -> Path:
        """Where its results go: `out`, or else runs/<name>."""
        return Path("runs", re.sub(r"[^\w-]+", "_", self.name)) if out is None else Path(out)


_KINDS_BY_KEY = {
    "banks": "a tuner file; name it under `tuner` in an experiment, or check it with `labctl plan --tuner`",
    "vna": "a bench file; name it under `bench` in an experiment, or try it with `labctl probe`",
    "wires": "an antenna file; give it to `labctl antenna solve`",
    "tuners": "a study; give it to `labctl coverage --study`",
    **{kind: f"a design; give it to `labctl design {kind}`" for kind in ("match", "transformer", "divider")},
}


def _refuse_other_kinds(path: Path, keys: set[str]) -> None:
    other = next((kind for key, kind in _KINDS_BY_KEY.items() if key in keys), None)
    if other and keys.isdisjoint(("tuner", "bench", "sweep", "steps")):
        raise InputError(f"{path} is not an experiment but {other}")


def load_experiment(source: Experiment | str | Path, overrides: Sequence[str] = ()) -> Experiment:
    """Read and check an experiment file. `overrides` are as for `--set`, such as "sweep.points=101"."""
    if isinstance(source, Experiment):
        return load_experiment(source.path, [*source.given["overrides"], *overrides]) if overrides else source
    path = Path(source)
    file, texts = load_config_with_sources(
        path,
        ExperimentFile,
        includes=("tuner", "bench"),
        overrides=overrides,
        check_keys=partial(_refuse_other_kinds, path),
    )
    given = {key or "experiment": text for key, text in texts.items()} | {"overrides": list(overrides)}
    return Experiment(path, file, tuple(entry.named_step for entry in file.steps), given)
