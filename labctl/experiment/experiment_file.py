"""An experiment file, checked whole before any instrument is touched."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, ValidationInfo, create_model, model_validator

from labctl.config.python_instruments import parameters_of
from labctl.errors import InputError
from labctl.experiment.setup import Setup
from labctl.experiment.steps.base import Step
from labctl.experiment.steps.registry import checked_step, step_types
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
        (name, step), setup = entry.named_step, Setup.model_construct(**info.data)
        setup.require(f"the step {name}", *step.uses)
        step.forecast(setup)
    return entry


@lru_cache(maxsize=16)
def file_model(common_steps_only: bool = False, own: tuple[tuple[str, type[Step]], ...] = ()) -> Any:
    """The model of a whole experiment file: a `Setup` with `steps`, which may be a script's `own`."""
    kinds = step_types(common_steps_only)
    for name, kind in own:
        try:
            kinds[name] = checked_step(name, kind, taken=name in kinds)
        except (ValueError, TypeError) as error:
            raise InputError(f"the step {name} cannot be added: {error}") from None
    fields: dict[str, Any] = {name: (kind | None, None) for name, kind in kinds.items()}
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
    origin: tuple[str | Path | Mapping[str, Any], dict[str, type[Step]], dict[str, object]] = ("", {}, {})
    """What it was loaded from, with the steps and the instruments of the script."""
    is_recorded: bool = True
    """False for a single tune, which is no run of the experiment."""

    def __repr__(self) -> str:
        tuner = f" on {self.setup.tuner.name}" * bool(self.setup.tuner.banks)
        return f"<Experiment {self.name}: {', '.join(name for name, _ in self.steps)}{tuner}>"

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


def _named_steps(keys: Mapping[str, Any], kinds: dict[str, type[Step]]) -> dict[str, Any]:
    """With each `Step` among the steps written as a file would have it, and its class added to `kinds`."""
    if not isinstance(steps := keys.get("steps"), list | tuple):
        return dict(keys)
    listed = []
    for step in steps:
        if isinstance(step, Step):
            usual = re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "_", type(step).__name__).lower().removesuffix("_step").strip("_")
            name = next((name for name, kind in (step_types() | kinds).items() if kind is type(step)), usual)
            kinds |= {} if step_types().get(name) is type(step) else {name: type(step)}
            step = {name: step}
        listed.append(step)
    return {**keys, "steps": listed}


def _bindings(instruments: Mapping[str, object]) -> dict[tuple[str, ...], Any]:
    """What instruments from Python put in the bench file. The file's own limits stay."""
    values: dict[tuple[str, ...], Any] = {}
    for role, source in instruments.items():
        section = ("bench", "instruments", role)
        values[*section, "resource"] = None
        for name, keys in parameters_of(role, source).items():
            given = {key: value for key, value in keys.items() if value != ""}
            values |= {(*section, "parameters", name, key): value for key, value in given.items()}
    return values


def load_experiment(
    source: Experiment | str | Path | Mapping[str, Any],
    overrides: Sequence[str] = (),
    *,
    steps: Mapping[str, type[Step]] | None = None,
    instruments: Mapping[str, object] | None = None,
) -> Experiment:
    """Read and validate an experiment, without touching an instrument.

    Args:
        source: A file; its keys as a dict, whose `steps` may hold `Step` objects; or an experiment already loaded.
        overrides: Changes to its keys, as for `--set`, such as "sweep.points=101".
        steps: Subclasses of `Step` that the experiment may use, by name.
        instruments: By name, a QCoDeS or PyMeasure instrument, or a dict with a pair of functions (set, get) for each
            parameter. Each takes the place of the commands of that instrument in the bench file, or is added to it.

    Returns:
        The experiment.

    Raises:
        InputError: The file is missing or invalid. The message lists each problem with its line.
    """
    kinds, objects = dict(steps or {}), dict(instruments or {})
    if isinstance(source, Experiment):
        if not (overrides or kinds or objects):
            return source
        overrides, (source, earlier, bound) = [*source.given["overrides"], *overrides], source.origin
        kinds, objects = earlier | kinds, bound | objects
    keys = _named_steps(source, kinds) if isinstance(source, Mapping) else None
    path = Path("experiment" if isinstance(source, Mapping) else source)
    read = partial(
        load_config_with_sources,
        path,
        includes=("tuner", "bench"),
        overrides=overrides,
        check_keys=partial(_refuse_other_kinds, path),
        keys=keys,
        values=_bindings(objects),
    )
    own = tuple(kinds.items())
    try:  # The other steps are slow to import. Errors always come from the full model, which can suggest every key.
        file, texts = read(file_model(not own, own))
    except InputError:
        file, texts = read(file_model(False, own))
    given = {key or "experiment": text for key, text in texts.items()} | {"overrides": list(overrides)}
    return Experiment(path, file, tuple(entry.named_step for entry in file.steps), given, (source, kinds, objects))
