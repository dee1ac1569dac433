"""The `design` step, and the `compare` step that holds a measurement against a design."""

import itertools
from collections.abc import Callable, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, StrictBool, model_validator

from labctl.bench.retry import Recovery
from labctl.config.design_file import DesignFile, GivenDesign
from labctl.design.base import Design
from labctl.errors import LimitError
from labctl.experiment.session import Session
from labctl.experiment.setup import Setup
from labctl.experiment.steps.base import Forecast, Step
from labctl.io.atomic import write_text
from labctl.io.cube.axes import Column, check_unmixed, chosen
from labctl.io.networks.touchstone import touchstone_text
from labctl.io.yaml.paths import RelativePath
from labctl.report.design_output import PAGES, checked_output, output_name, write_design
from labctl.report.page import PAGE
from labctl.rf.arrays import Complexes, Reals
from labctl.rf.units import format_frequency
from labctl.workflows.design_comparison import ComparisonSettings, read_measurement


class DesignStep(Step):
    design: GivenDesign = Field(description="a design file, or its contents")
    outputs: tuple[Path, ...] = (Path("design.sNp"), Path("design.html"))

    @model_validator(mode="before")
    @classmethod
    def _from_bare_design(cls, value: Any) -> Any:
        """`- design: FILE`, or the design's own section beside `outputs`."""
        if not isinstance(value, dict):
            return {"design": value}
        inline = {key: each for key, each in value.items() if key in DesignFile.model_fields}
        if not inline or "design" in value:
            return value
        return {"design": inline} | {key: each for key, each in value.items() if key not in inline}

    @cached_property
    def _built(self) -> Design:
        return self.design.build()

    @property
    def uses(self) -> tuple[str, ...]:
        return ()

    def forecast(self, setup: Setup) -> Forecast:
        names = tuple(output_name(self._built, output) for output in self.outputs)
        return Forecast(f"{self._built.title}, into {', '.join(map(str, names))}", makes=names)

    def check_folder(self, setup: Setup, out: Path) -> None:
        for output in self.outputs:
            checked_output(self._built, out / output)

    def run(self, session: Session) -> dict[str, Any]:
        session.result.files += write_design(self._built, *(session.out / output for output in self.outputs))
        return {"summary": f"Designed: {self._built.title}.", **self._built.as_dict()}


class CompareStep(Step, ComparisonSettings):
    design: GivenDesign = Field(description="a design file, or its contents")
    path: str | None = Field(None, description="the RF path to measure now")
    cube: Path | None = Field(None, description="a cube in the run's folder")
    where: dict[str, float | str] = Field({}, description="the set points of the cube's rows to use")
    measurement: Path | None = Field(None, description="a Touchstone file in the run's folder")
    file: RelativePath | None = Field(None, description="a measurement made earlier")
    output: Path = Path("comparison.html")
    stop: StrictBool = Field(True, description="whether a failure ends the run")

    @model_validator(mode="after")
    def _has_one_measurement(self) -> Self:
        if sum(source is not None for source in (self.path, self.cube, self.measurement, self.file)) != 1:
            raise ValueError("give one of `path` (to measure now), `cube`, `measurement` and `file`")
        if self.output.suffix.lower() not in PAGES:
            raise ValueError("`output` is a page; end its name in .html")
        return self

    @cached_property
    def _built(self) -> Design:
        return self.design.build()

    @property
    def uses(self) -> tuple[str, ...]:
        return () if self.path is None else ("bench", "sweep", *["tuner"] * (self.code is not None))

    def check_columns(self, columns_of: Callable[[Path], Sequence[Column]]) -> None:
        if self.cube:
            chosen(columns_of(self.cube), self.where, self.cube)
            check_unmixed(columns_of(self.cube), self.where, self.cube)

    @property
    def _analyser_ports(self) -> Literal[1, 2]:
        return 1 if self.ports and len(self.ports) == 1 else 2

    def forecast(self, setup: Setup) -> Forecast:
        if self.path is not None:
            setup.check_path(self.path)
            if self.code is not None:
                setup.tuner.check_code(self.code)
            self.check(self._built, self._analyser_ports)
            self.rows_in_band(self._built, setup.sweep.frequency)
        elif self.file is not None:
            self.compare(self._built, *read_measurement(self.file, self.code, self.where))
        what = f"the path {self.path}" if self.path else self.cube or self.measurement or self.file
        return Forecast(
            f"{what} against: {self._built.title}",
            codes=int(self.path is not None and self.code is not None),
            needs=tuple(filter(None, (self.cube, self.measurement))),
            makes=(self.output,),
            reads={self.path: self._analyser_ports} if self.path else {},
        )

    def check_folder(self, setup: Setup, out: Path) -> None:
        PAGE.check(out / self.output)

    def _measure(self, session: Session, path: str) -> tuple[Reals, Complexes, Path]:
        """Each run's reading is kept, under a name of its own."""
        bench, sweep = session.bench, session.setup.sweep.for_vna(self._analyser_ports)
        recovery = Recovery(bench, session.stop)
        with bench.left_safe(park=self.code is not None):
            frequency = recovery.configure(sweep).frequency
            s = bench.vna.correct(recovery.read(path, self.code), path)
        page = session.out / self.output
        names = (page.with_name(f"{page.stem}-{number}.s{s.shape[1]}p") for number in itertools.count(1))
        kept = next(name for name in names if not name.exists())
        note = f"{'Simulated' if session.result.simulated else 'Measured'} on the path {path}, {session.started}"
        write_text(kept, touchstone_text(frequency, s, comments=[note]))
        session.result.files.append(kept)
        return frequency, s, kept

    def _stored(self, session: Session, source: Path) -> dict[str, Any] | None:
        return session.stored(source) if self.path is None else None

    def run(self, session: Session) -> dict[str, Any]:
        from labctl.report.design_drawings import write_comparison_page

        if self.path is not None:
            frequency, s, source = self._measure(session, self.path)
        else:
            source = self.file or session.out / str(self.cube or self.measurement)
            frequency, s = read_measurement(source, self.code, self.where)
        comparison, page = self.compare(self._built, frequency, s), session.out / self.output
        simulated = " (simulated)" * (session.result.simulated and self.file is None)
        stored = self._stored(session, source)
        note = stored["note"] if stored else ""
        write_comparison_page(comparison, page, source.name + simulated, note)
        session.result.files.append(page)
        for check in (check for check in comparison.checks if check["limit"]):
            name = f"difference in {check['entry']} from the design"
            unit = {"s": "", "db": "dB", "degrees": "deg"}[check["check"]]
            session.check(name, check["worst"], max=check["limit"], unit=unit, at=format_frequency(check["frequency"]))
        if self.stop and not comparison.passed:
            raise LimitError(f"{source} is not as designed. {comparison.summary}; see {page}\n{note}".rstrip())
        figures = {**comparison.as_dict(), "measurement": source, "report": page, "stored": stored}
        return figures | ({"summary": f"{comparison.summary}. {note}"} if note else {})


STEPS = {"design": DesignStep, "compare": CompareStep}
