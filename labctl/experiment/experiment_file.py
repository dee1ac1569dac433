"""An experiment file, checked whole before any instrument is touched."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, ValidationInfo, create_model, model_validator

from labctl.errors import InputError
from labctl.experiment.setup import Setup
from labctl.experiment.steps.base import Step
from labctl.experiment.steps.registry import step_types
from labctl.io.yaml.loader import load_config_with_sources
from labctl.schema import Section


class StepEntry(Section):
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


def _can_run(entry: StepEntry, info: ValidationInfo) -> StepEntry:
    if all(key in info.data for key in Setup.model_fields):
        entry.named_step[1].forecast(Setup.model_construct(**info.data))
    return entry


@cache
def file_model(common_steps_only: bool = False) -> Any:
    """The model of a whole experiment file: a `Setup` with `steps`."""
    fields: dict[str, Any] = {name: (kind | None, None) for name, kind in step_types(common_steps_only).items()}
    entry: Any = create_model("StepEntry", __base__=StepEntry, **fields)
    steps = tuple[Annotated[entry, AfterValidator(_can_run)], ...]
    return create_model("ExperimentFile", __base__=Setup, steps=(steps, Field(min_length=1)))


@dataclass(frozen=True)
class Experiment:
    """A validated experiment file, from `load_experiment`.

    Attributes:
        path: The file.
        setup: Its tuner, bench and settings.
        steps: Each step with its name, in order.
        given: The texts of its files and the overrides, which are stored in its cubes.
    """

    path: Path
    setup: Setup
    steps: tuple[tuple[str, Step], ...]
    given: dict[str, Any]

    def __repr__(self) -> str:
        return f"<Experiment {self.name}: {', '.join(name for name, _ in self.steps)} on {self.setup.tuner.name}>"

    @property
    def name(self) -> str:
        """The file's `name` key, or else the file's own name."""
        return self.setup.name or self.path.stem

    def folder(self, out: str | Path | None) -> Path:
        """The folder for its results: `out` if that is given, or else runs/<name>."""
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
    """Read and validate an experiment file, without touching an instrument.

    Args:
        source: The file, or an experiment that is already loaded.
        overrides: Changes to its keys, as for `--set`, such as "sweep.points=101".

    Returns:
        The experiment.

    Raises:
        InputError: The file is missing or invalid. The message lists each problem with its line.
    """
    if isinstance(source, Experiment):
        return load_experiment(source.path, [*source.given["overrides"], *overrides]) if overrides else source
    path = Path(source)
    read = partial(
        load_config_with_sources,
        includes=("tuner", "bench"),
        overrides=overrides,
        check_keys=partial(_refuse_other_kinds, path),
    )
    try:  # The other steps are slow to import. Errors always come from the full model, which can suggest every key.
        file, texts = read(path, file_model(common_steps_only=True))
    except InputError:
        file, texts = read(path, file_model())
    given = {key or "experiment": text for key, text in texts.items()} | {"overrides": list(overrides)}
    return Experiment(path, file, tuple(entry.named_step for entry in file.steps), given)
