"""A study file: candidate tuners, and the frequencies and limits at which to compare their coverage."""

from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from labctl.io.tuner_file import load_tuner
from labctl.io.yaml.loader import load_config
from labctl.io.yaml.paths import resolve_path
from labctl.rf.quantities import Frequency, Impedance
from labctl.schema import Section, Version, one_or_many
from labctl.tuner.coverage.region import Coverage, compare_coverage
from labctl.tuner.coverage.request import Question
from labctl.tuner.description import Tuner
from labctl.tuner.readings import Progress
from labctl.tuner.search.match import LARGEST_VSWR_LIMIT

MAX_FREQUENCIES = 1000


def _listed(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("give a number, not true or false")
    return one_or_many(value)


Frequencies = Annotated[tuple[Frequency, ...], Field(max_length=MAX_FREQUENCIES), BeforeValidator(_listed)]
VswrLimits = Annotated[
    tuple[Annotated[float, Field(ge=1, lt=LARGEST_VSWR_LIMIT)], ...],
    Field(min_length=1, max_length=20),
    BeforeValidator(_listed),
]
LoadVswr = Annotated[float, Field(gt=1)]


class Candidate(Tuner):
    frequencies: Frequencies = Field((), description="for this tuner, instead of the study's")


def _read_if_path(value: Any) -> Any:
    return load_tuner(resolve_path(value)).model_dump() if isinstance(value, str) else value


class Study(Section):
    version: Version = 1
    frequencies: Frequencies = ()
    vswr: VswrLimits = (1.5,)
    load_vswr: LoadVswr = 10.0
    generator: Impedance = 50 + 0j
    tuners: tuple[Annotated[Candidate, BeforeValidator(_read_if_path)], ...] = Field(
        min_length=1, max_length=100, description="tuner files, or their contents"
    )

    @property
    def cases(self) -> list[tuple[Tuner, float, float]]:
        return [
            (tuner, frequency, limit)
            for tuner in self.tuners
            for frequency in tuner.frequencies or self.frequencies
            for limit in self.vswr
        ]

    @model_validator(mode="after")
    def _can_be_worked_out(self) -> Self:
        for tuner in self.tuners:
            if not (tuner.frequencies or self.frequencies):
                raise ValueError(f"there is no frequency for {tuner.name}; add `frequencies: [7.1MHz]`")
            for frequency in tuner.frequencies or self.frequencies:
                Question.checked(tuner, frequency, self.vswr[0], self.generator)
        return self


def run_study(path: str | Path, *, progress: Progress | None = None) -> list[Coverage]:
    """Compare the coverage of the tuners in a study file.

    Args:
        path: The study file (YAML).
        progress: Called with the number of codes done and the total.

    Returns:
        One result for each tuner, frequency and VSWR limit, in that order.

    Raises:
        InputError: If the file is missing or invalid, or the study is too large.
    """
    study = load_config(Path(path), Study)
    return compare_coverage(study.cases, study.load_vswr, generator=study.generator, progress=progress)
