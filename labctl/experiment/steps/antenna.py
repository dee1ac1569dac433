"""The steps for switches in the antenna: `sweep_antenna` measures their states, and `tune_antenna` picks one."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from pydantic import Field, StrictInt

from labctl.errors import InputError, counted
from labctl.experiment.model_checks import load_model_for, rewiring
from labctl.experiment.session import Session
from labctl.experiment.setup import Setup
from labctl.experiment.steps.base import Forecast, Step
from labctl.experiment.steps.sweep import SweepStep, frequencies_in
from labctl.experiment.steps.tune import TuneStep
from labctl.io.cube.lineage import wiring_of
from labctl.io.cube.reader import open_cube
from labctl.io.networks.loads import MeasuredLoad
from labctl.io.tune_log import TUNE_LOG, append_tune
from labctl.io.yaml.paths import RelativePath
from labctl.procedures.antenna_tune import Candidate, antenna_as_tuner, antenna_bench, tune_jointly
from labctl.procedures.tune import tune
from labctl.rf import twoport
from labctl.rf.arrays import Complexes, Integers
from labctl.rf.paths import ANTENNA

if TYPE_CHECKING:
    from labctl.design.antenna.structure import Antenna

ANTENNA_CUBE = Path("antenna.h5")


def _antenna_setup(setup: Setup) -> Setup:
    tuner, wiring = antenna_as_tuner(setup.bench)
    return setup.model_copy(update={"tuner": tuner, "bench": wiring})


class SweepAntennaStep(Step):
    states: tuple[StrictInt, ...] = Field((), description="every state if absent")
    cube: Path = ANTENNA_CUBE

    @property
    def uses(self) -> tuple[str, ...]:
        return ("bench", "sweep")

    @property
    def _sweep(self) -> SweepStep:
        return SweepStep(
            plan="list" if self.states else "all", codes=self.states, path=ANTENNA, ports=1, cube=self.cube
        )

    def forecast(self, setup: Setup) -> Forecast:
        forecast = self._sweep.forecast(_antenna_setup(setup))
        summary = f"{counted(forecast.codes, 'state')} of the antenna at {frequencies_in(setup)}, into {self.cube}"
        return replace(forecast, summary=summary)

    def check_folder(self, setup: Setup, out: Path) -> None:
        self._sweep.check_folder(_antenna_setup(setup), out)

    def run(self, session: Session) -> dict[str, Any]:
        return self._sweep.measure(session, {}, _antenna_setup(session.setup), antenna_bench, "antenna state")


def _measured_states(setup: Setup, path: Path, frequencies: list[float]) -> tuple[Integers, Complexes]:
    """The states in a cube, and their impedances, (frequencies, states)."""
    cube, expected = open_cube(path), antenna_as_tuner(setup.bench)[0]
    if cube.ports != 1 or cube.tuner.banks != expected.banks or not cube.done.any():
        raise InputError(
            f"{path} holds no states of this antenna's {expected.bits} switches; make it with sweep_antenna"
        )
    if cube.metadata.get("simulated") and setup.bench.simulate is None:
        raise InputError(f"{path} is simulated, and this bench is real; sweep the real antenna in another folder")
    if change := rewiring(wiring_of(cube) or (), setup.bench.antenna_bits):
        raise InputError(
            f"{path} was measured with other wiring in `antenna_bits`: {change}; "
            "restore the wiring, or sweep the antenna again in another folder"
        )
    states, rows = np.unique(cube.codes[cube.done], return_index=True)
    readings = cube.read(np.flatnonzero(cube.done)[rows])[:, :, 0, 0]
    gamma = [MeasuredLoad(path, cube.frequency, reading).reflection(frequencies) for reading in readings]
    return states, twoport.impedance(gamma).T


class TuneAntennaStep(TuneStep):
    cube: Path = ANTENNA_CUBE
    antenna: RelativePath | None = Field(None, description="an antenna file, for each state's efficiency")
    tries: StrictInt = Field(3, ge=1, le=20, description="states that one tune may try")

    def _wires(self, setup: Setup) -> "Antenna | None":
        from labctl.io.antenna_file import read_antenna

        wires, channels = read_antenna(self.antenna) if self.antenna else None, antenna_as_tuner(setup.bench)[0].bits
        if wires and len(wires.switches) != channels:
            raise InputError(
                f"{self.antenna} has {len(wires.switches)} switches, and `antenna_bits` has {channels} channels; "
                "give one channel for each switch"
            )
        return wires

    def _efficiencies(self, setup: Setup, frequencies: list[float], states: Integers) -> list[list[Any]]:
        from labctl.design.antenna.switch_reduction import Switched
        from labctl.design.antenna.system import System

        if (wires := self._wires(setup)) is None:
            return [[None] * len(states)] * len(frequencies)
        system = System(wires, frequencies)
        return system.sweep(frequencies, lambda ports: Switched(wires, ports).efficiency(states).tolist())

    def forecast(self, setup: Setup) -> Forecast:
        self._wires(setup)
        forecast = super().forecast(setup)
        return replace(forecast, needs=(*forecast.needs, self.cube))

    def run(self, session: Session) -> dict[str, Any]:
        setup = session.setup
        model = load_model_for(setup, session.out / self.model)
        frequencies = [model.check_frequency(frequency) for frequency in self._frequencies(setup)]
        states, loads = _measured_states(setup, session.out / self.cube, frequencies)
        efficiencies = self._efficiencies(setup, frequencies, states)
        progress, choices = session.stoppable("Tuning"), []
        for row, frequency in enumerate(frequencies):
            progress(row, len(frequencies))
            candidates = list(map(Candidate, states.tolist(), loads[row].tolist(), efficiencies[row]))
            live = partial(tune, session.bench, model, frequency, setup.tuning, setup.sweep.plain(), session.stop)
            joint = tune_jointly(
                session.bench, model, frequency, candidates, setup.tuning, live, self.tries, session.stop
            )
            session.result.tunes.append(joint.tune)
            session.check_tune(joint.tune)
            choices.append(joint.tune.as_dict() | joint.antenna_figures())
            append_tune(session.out / TUNE_LOG, session.stamp() | choices[-1])
        progress(len(frequencies), len(frequencies))
        matched = sum(choice["matched"] for choice in choices)
        figures = {"tuned": len(choices), "matched": matched, "choices": choices, "warnings": list(model.warnings)}
        return figures | {"summary": self._summary(choices)}

    def _summary(self, choices: list[dict[str, Any]]) -> str:
        lines = ["The antenna's states:" if self.antenna else "The antenna's states (its own loss is not known):"]
        for choice in choices:
            efficiency = f"efficiency {choice['antenna_efficiency']:4.0%}, " if self.antenna else ""
            lines.append(
                f"{choice['frequency'] / 1e6:8g} MHz  state {choice['antenna_state']:>3}: "
                f"{efficiency}total loss {choice['total_loss_db']:.2f} dB"
            )
        return "\n".join(lines)


STEPS = {"sweep_antenna": SweepAntennaStep, "tune_antenna": TuneAntennaStep}
