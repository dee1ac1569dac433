"""The `coverage` step: which loads the fitted tuner matches."""

from pathlib import Path
from typing import Any

from pydantic import Field

from labctl.errors import InputError
from labctl.experiment.model_checks import load_model_of_tuner
from labctl.experiment.session import Session
from labctl.experiment.setup import Setup
from labctl.experiment.steps.base import MODEL, Forecast, Step
from labctl.report.coverage_output import View, check_plot, plot_coverage
from labctl.rf.bands import check_gaps
from labctl.rf.quantities import Impedance
from labctl.rf.units import format_frequency
from labctl.tuner.coverage.region import compare_coverage
from labctl.tuner.coverage.request import usual_frequencies
from labctl.workflows.coverage_study import Frequencies, LoadVswr, VswrLimits

_SECONDS_PER_CODE = 1e-6
_USUAL_BYTES = 500_000


class CoverageStep(Step):
    model: Path = MODEL
    frequencies: Frequencies = Field((), description="by default, one in each amateur band of the sweep")
    vswr: VswrLimits | None = Field(None, description="one limit or several; by default, `tuning.vswr`")
    load_vswr: LoadVswr = 10.0
    generator: Impedance | None = Field(None, description="by default, `tuning.generator`")
    output: Path = Path("coverage.png")
    show: View = "loads"

    def _cases(self, setup: Setup) -> list[tuple[float, float]]:
        frequencies = self.frequencies or usual_frequencies(setup.sweep.start, setup.sweep.stop, setup.sweep.gaps)
        return [(frequency, limit) for frequency in frequencies for limit in self.vswr or (setup.tuning.vswr,)]

    def forecast(self, setup: Setup) -> Forecast:
        if self.model == MODEL:
            check_gaps(setup.sweep.gaps, self.frequencies, "the sweep", "add a segment there, or remove it")
            for frequency in self.frequencies:
                if not setup.sweep.start <= frequency <= setup.sweep.stop:
                    raise InputError(
                        f"{format_frequency(frequency)} is outside the sweep; widen the sweep or remove it"
                    )
        if self.show == "power" and not setup.tuner.is_rated:
            raise InputError("`show: power` needs ratings; add `max_volts` or `max_amps` to the tuner file")
        count = len(self._cases(setup))
        return Forecast(
            f"of the loads within VSWR {self.load_vswr:g}, into {self.output}",
            seconds=count * _SECONDS_PER_CODE * (1 << setup.tuner.bits),
            disk_bytes=_USUAL_BYTES,
            needs=(self.model,),
            makes=(self.output,),
        )

    def check_folder(self, setup: Setup, out: Path) -> None:
        check_plot(out / self.output, self.show, len(self._cases(setup)))

    def run(self, session: Session) -> dict[str, Any]:
        model = load_model_of_tuner(session.setup, session.out / self.model)
        cases = [(model, *case) for case in self._cases(session.setup)]
        generator = self.generator or session.setup.tuning.generator
        results = compare_coverage(cases, self.load_vswr, generator=generator, progress=session.stoppable("Coverage"))
        path = plot_coverage(results, session.out / self.output, self.show)
        session.result.files.append(path)
        worst = min(results, key=lambda result: result.covered)
        return {
            "summary": f"Coverage of the loads within VSWR {self.load_vswr:g}: at least {worst.covered:.1%}, "
            f"lowest at {format_frequency(worst.frequency)}.",
            "covered": worst.covered,
            "results": [result.as_dict() for result in results],
            "plot": path,
            "warnings": list(model.warnings),
        }


STEPS = {"coverage": CoverageStep}
