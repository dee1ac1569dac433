"""The simulator of each VNA driver. Each has a `reset()`, which loses its settings as a power cycle would."""

from collections.abc import Callable, Mapping

from labctl.config.bench_file import BenchFile
from labctl.sim.servers.instrument import simulator_for
from labctl.sim.servers.keysight_ena import SimulatedEna, SimulatedS2vna
from labctl.sim.servers.keysight_fieldfox import SimulatedFieldFox
from labctl.sim.servers.keysight_pna import SimulatedPna
from labctl.sim.servers.librevna import SimulatedLibreVna
from labctl.sim.servers.nanovna_h import SimulatedNanoVnaH
from labctl.sim.servers.nanovna_v2 import SimulatedNanoVnaV2
from labctl.sim.servers.rigexpert import SimulatedRigExpert
from labctl.sim.servers.rs_znb import SimulatedZnb
from labctl.sim.servers.scpi_vna import AnalyserInstrument
from labctl.sim.servers.serial_vna import SerialVna
from labctl.sim.world import World

VNAS: Mapping[str, Callable[[World], AnalyserInstrument | SerialVna]] = {
    "copper-mountain": SimulatedS2vna,
    "keysight-ena": SimulatedEna,
    "keysight-fieldfox": SimulatedFieldFox,
    "keysight-pna": SimulatedPna,
    "librevna": SimulatedLibreVna,
    "nanovna-h": SimulatedNanoVnaH,
    "nanovna-v2": SimulatedNanoVnaV2,
    "rigexpert": SimulatedRigExpert,
    "rs-znb": SimulatedZnb,
}


def simulated_vna(world: World, bench: BenchFile, role: str) -> AnalyserInstrument | SerialVna:
    return simulator_for(role, bench.by_role[role].driver, VNAS)(world)
