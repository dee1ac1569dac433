"""The steps for switches in the antenna: `sweep_antenna` measures their states, and `tune_antenna` picks one."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from pydantic import Field, StrictInt

from labctl.errors import InputError, counted
from labctl.experiment.antenna_store import load_memories
from labctl.experiment.model_checks import rewiring
from labctl.experiment.session import Session
from labctl.experiment.setup import Setup
from labctl.experiment.steps.base import Forecast, Step
from labctl.experiment.steps.sweep import SweepStep, frequencies_in
from labctl.experiment.steps.tune import TuneStep, Tuning, warnings_of
from labctl.io.antenna_memory_file import Memories, Selection
from labctl.io.cube.lineage import wiring_of
from labctl.io.cube.reader import open_cube
from labctl.io.networks.loads import MeasuredLoad
from labctl.io.yaml.paths import RelativePath
from labctl.procedures.antenna_tune import Candidate, antenna_as_tuner, antenna_bench, by_promise, tune_jointly
from labctl.procedures.swr_tune import checked_frequency
from labctl.procedures.tune import Tune
from labctl.rf import twoport
from labctl.rf.paths import ANTENNA
from labctl.tuner.description import Tuner
from labctl.tuner.models.base import Model
from labctl.tuner.models.nominal import nominal_model
from labctl.tuner.search.match import Match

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


def _measured_states(setup: Setup, path: Path) -> dict[int, MeasuredLoad]:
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
    return {
        state: MeasuredLoad(path, cube.frequency, each) for state, each in zip(states.tolist(), readings, strict=True)
    }


@dataclass(frozen=True)
class AntennaStates:
    """What is known of each state before a tune. Without a measurement, the wires also give the impedances."""

    measured: dict[int, MeasuredLoad]
    wires: "Antenna | None"
    tries: int

    def _solved(self, hertz: float) -> list[Candidate]:
        from labctl.design.antenna.switch_reduction import Switched
        from labctl.design.antenna.system import System

        assert self.wires
        (solved,) = System(self.wires, [hertz]).sweep([hertz], partial(Switched, self.wires))
        states = list(self.measured or range(1 << len(self.wires.switches)))
        return list(map(Candidate, states, solved.impedance(states).tolist(), solved.efficiency(states).tolist()))

    def promises(
        self, source: Model | Tuner, hertz: float, setup: Setup, memories: Memories
    ) -> list[tuple[Candidate, Match]]:
        """The states that a tune may try, the best first. With a meter, the memory is newer than the rest."""
        candidates = []
        for each in self._solved(hertz) if self.wires else [Candidate(state, 0j, None) for state in self.measured]:
            if self.measured:
                each = each._replace(load=complex(twoport.impedance(self.measured[each.state].reflection(hertz))))
            memory = memories.antennas[Selection(str(setup.bench.switched_antenna), each.state)]
            if setup.bench.meter and (spot := memory.recall(hertz)):
                each = each._replace(load=complex(twoport.impedance(spot.reflection)))
            candidates.append(each)
        model = source if isinstance(source, Model) else nominal_model(source, hertz)
        return by_promise(model, hertz, candidates, setup.tuning)[: self.tries]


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

    def needs_cube(self, setup: Setup) -> bool:
        return not (setup.bench.meter and self.antenna)

    def states(self, setup: Setup, out: Path) -> AntennaStates:
        is_measured = self.needs_cube(setup) or (out / self.cube).exists()
        measured = _measured_states(setup, out / self.cube) if is_measured else {}
        return AntennaStates(measured, self._wires(setup), self.tries)

    def forecast(self, setup: Setup) -> Forecast:
        self._wires(setup)
        forecast = super().forecast(setup)
        return replace(forecast, needs=(*forecast.needs, self.cube)) if self.needs_cube(setup) else forecast

    def check_folder(self, setup: Setup, out: Path) -> None:
        load_memories(setup, out)

    def run(self, session: Session) -> dict[str, Any]:
        source = self.source(setup := session.setup, session.out)
        frequencies = [checked_frequency(source, frequency) for frequency in self._frequencies(setup)]
        states, tuning, name = (
            self.states(setup, session.out),
            Tuning(session, source),
            str(setup.bench.switched_antenna),
        )
        promised = [states.promises(source, hertz, setup, tuning.memories) for hertz in frequencies]
        progress, choices = session.stoppable("Tuning"), []

        def tune_state(hertz: float, candidate: Candidate) -> Tune:
            antenna = Selection(name, candidate.state)
            return tuning.tune(hertz, antenna, candidate.recalled(tuning.memories.antennas[antenna], hertz))

        for done, (hertz, promises) in enumerate(zip(frequencies, promised, strict=True)):
            if not setup.bench.meter:
                progress(done, len(frequencies))
            joint = tune_jointly(promises, partial(tune_state, hertz))
            choices.append(tuning.record(joint.tune, Selection(name, joint.candidate.state), **joint.antenna_figures()))
        progress(len(frequencies), len(frequencies))
        matched = sum(choice["matched"] for choice in choices)
        figures = {"tuned": len(choices), "matched": matched, "choices": choices, "warnings": warnings_of(source)}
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
