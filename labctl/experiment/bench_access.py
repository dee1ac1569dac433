"""Opens an experiment's bench, and first its simulator if it has one."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import NamedTuple, cast

from labctl.bench.bench import Bench
from labctl.bench.cable_requests import Operator, Recabling
from labctl.bench.swr_meter import Keying
from labctl.config.bench_file import BenchFile
from labctl.config.calibration_settings import CalibrationSettings
from labctl.experiment.setup import Setup
from labctl.rf.bands import spots_within
from labctl.sim.bench import SimulatedBench
from labctl.sim.servers.rigctld import SimulatedRadio
from labctl.sim.world import World
from labctl.tuner.description import Tuner


class Simulated(NamedTuple):
    instruments: SimulatedBench
    resources: dict[str, str]
    radio: SimulatedRadio | None


def _time_ptt(bench: Bench, setup: Setup) -> None:
    if bench.ptt:
        bench.ptt.hold_off = setup.service.hold_off
        # The service's polls must count as one run of readings, however slow they are.
        bench.ptt.longest_gap = max(bench.ptt.longest_gap, 2 * setup.service.poll)


class _SimulatedOperator(Keying):
    is_simulated = True

    def __init__(self, world: World, radio: SimulatedRadio | None) -> None:
        self._world, self._radio = world, radio

    def turn_dial(self, hertz: float) -> None:
        if self._radio:
            self._radio.frequency = hertz

    def key(self, hertz: float) -> None:
        if self._radio:
            self._radio.transmitting = True

    def unkey(self) -> None:
        if self._radio:
            self._radio.transmitting = False

    def typed_vswr(self, hertz: float) -> float:
        bridge, carrier = self._world.bridge, self._world.bridge.carrier
        bridge.carrier = lambda: (hertz, 5.0)
        shown, bridge.carrier = round(bridge.vswr(), 1), carrier
        return shown


class BenchOnSimulator(Bench):
    """A `Bench` whose real drivers talk to simulated instruments. The simulator moves its own cables.

    Attributes:
        world: The state of the relays, the tuner and the antenna, which a test may read and change.
        faults: Injects faults into the connections.
        radio: The simulated radio, whose `frequency` (Hz) and `transmitting` may be set; None without one.
        resources: The instruments' VISA resource names, by role.
    """

    def __init__(
        self,
        setup: Setup,
        simulated: Simulated,
        folder: Path | None = None,
        operator: Operator | None = None,
        *,
        to_release: bool = False,
    ) -> None:
        def recable(request: Recabling) -> None:
            if operator:
                operator(request)
            self.world.cables.recable(request.connection, request.port)

        simulator, self.resources, self.radio = simulated
        super().__init__(
            setup.tuner, setup.bench, self.resources, folder=folder, operator=recable, to_release=to_release
        )
        _time_ptt(self, setup)
        self.world = simulator.world
        self.faults = simulator.faults
        if self.radio or not setup.bench.rig:  # A real radio has a real operator.
            self.keying = _SimulatedOperator(self.world, self.radio)


@contextmanager
def simulated_instruments(tuner: Tuner, wiring: BenchFile, dial: float = 7.1e6) -> Iterator[Simulated]:
    with SimulatedBench(tuner, wiring, with_shared=True) as simulator:
        if radio := cast(SimulatedRadio | None, simulator.instruments.get("rig")):
            radio.frequency = dial
        yield Simulated(simulator, simulator.resources | wiring.real_resources, radio)


@contextmanager
def opened_on_simulator(
    setup: Setup, folder: Path | None = None, operator: Operator | None = None, *, to_release: bool = False
) -> Iterator[BenchOnSimulator]:
    setup.require("this", "bench")
    if setup.bench.simulate is None:  # A real bench's calibration and fixtures say nothing of its stand-ins.
        setup = setup.model_copy(
            update={"bench": setup.bench.model_copy(update={"calibration": CalibrationSettings()})}
        )
    spots = spots_within(setup.sweep.start, setup.sweep.stop, setup.sweep.gaps) or [setup.sweep.start or 7.1e6]
    with (
        simulated_instruments(setup.tuner, setup.bench, spots[len(spots) // 2]) as simulated,
        BenchOnSimulator(setup, simulated, folder, operator, to_release=to_release) as bench,
    ):
        yield bench


def opened(
    setup: Setup, folder: Path | None = None, operator: Operator | None = None, *, to_release: bool = False
) -> AbstractContextManager[Bench]:
    """The experiment's bench, connected; on a simulator if its file says so.

    With `to_release` it is for `release_antenna` alone, and opens even if the VNA or the radio cannot be reached.
    """
    setup.require("this", "bench")
    if setup.bench.simulate:
        return opened_on_simulator(setup, folder, operator, to_release=to_release)
    bench = Bench(setup.tuner, setup.bench, folder=folder, operator=operator, to_release=to_release)
    _time_ptt(bench, setup)
    return bench
