"""The `calibrate` step: make the bench's calibration, unless it is there."""

from pathlib import Path
from typing import Any, Literal

from labctl.config.calibration_kit import REFLECTS
from labctl.experiment.session import Session
from labctl.experiment.setup import Setup
from labctl.experiment.steps.base import Forecast, Step
from labctl.io.calibration_file import load_calibration
from labctl.procedures.calibration import calibrate_bench, planes_of

_PLANES_NAMED = 4


class CalibrateStep(Step):
    ports: Literal[1, 2] = 2

    @property
    def uses(self) -> tuple[str, ...]:
        return ("bench", "sweep")

    def forecast(self, setup: Setup) -> Forecast:
        most = min(self.ports, setup.most_ports)
        settings, planes = setup.bench.calibration, planes_of(setup.bench, most)
        for name in (*REFLECTS, "thru")[: 2 + most]:
            settings.kit.s(name, setup.sweep.frequency)
        sweeps = sum(2 + ports for ports in planes.values()) * settings.averages
        methods = ", ".join(f"{'SOLT' if ports == 2 else 'SOL'} on the path {path}" for path, ports in planes.items())
        methods = methods if len(planes) <= _PLANES_NAMED else f"{len(planes)} paths"
        return Forecast(
            f"{methods}, into {settings.file_for(Path())} unless that is there",
            seconds=sweeps * setup.seconds_per_reading(setup.sweep.points, most),
            calibrates=most,
        )

    def run(self, session: Session) -> dict[str, Any]:
        path = session.setup.bench.calibration.file_for(session.out)
        if path.exists():
            calibration = load_calibration(path)
            summary = f"Kept the calibration of {calibration.conditions.created[:10]} in {path}."
        else:
            sweep = session.setup.sweep.for_vna(min(self.ports, session.setup.most_ports))
            calibration = calibrate_bench(session.bench, path, sweep, stop=session.stop)
            summary = f"Calibrated into {path}."
        session.result.files.append(path)
        return calibration.as_dict() | {"summary": summary}


STEPS = {"calibrate": CalibrateStep}
