"""Experiments that take a simulator for a real bench, so that a test can meddle with it and knows its truth."""

import itertools
from contextlib import contextmanager

import numpy as np

import labctl
from tests.support.experiments import real_bench_overrides, small_experiment

NOISE = 0.001
RAW_V2 = ("bench.vna.driver=nanovna-v2", "bench.simulate.error_boxes=true")
UNROUTED = "bench.paths={}"


class Hands:
    """An operator who does as asked, and remembers it. `instead` changes what is connected."""

    def __init__(self, world, instead=lambda request: request.connection):
        self.world, self.instead, self.asked = world, instead, []

    def __call__(self, request):
        self.asked.append(request.connection)
        if connection := self.instead(request):
            self.world.cables.recable(connection, request.port)


@contextmanager
def as_if_real(folder, steps, *overrides):
    """Yields the running simulator, and the experiment that reaches it by its addresses."""
    simulated = small_experiment(folder, steps, *overrides)
    with labctl.simulator(simulated, path=None) as simulator:
        yield simulator, labctl.load_experiment(simulated, real_bench_overrides(simulator.resources))


def garble_ptt(radio, after=0):
    """Lets `after` readings of PTT pass and spoils the next. The list returned is empty until that has happened."""
    respond, readings, spoiled = radio.respond, itertools.count(), []

    def garbling(line):
        if b"get_ptt" not in line or next(readings) != after:
            return respond(line)
        spoiled.append(line)
        return b"get_p\x07\n"

    radio.respond = garbling
    return spoiled


def errors(path, world):
    """|S - truth| of a cube's finished rows."""
    cube = labctl.open_cube(path)
    return np.abs(cube.read() - world.circuit.s(cube.codes[cube.done], cube.frequency))


def rms(values):
    return float(np.sqrt(np.mean(np.abs(values) ** 2)))


def driver_lines(vna="keysight-pna", switch="keysight-34980a", timeout="10s"):
    options = "{baud_rate: 115200}" if switch == "modbus" else "{}"
    return (
        f"bench.vna={{driver: {vna}, timeout: {timeout}}}",
        f"bench.switch={{driver: {switch}, timeout: {timeout}, options: {options}}}",
    )


def tune_through(folder, **drivers):
    """Characterises a tuner that is small enough for every switch unit, and tunes."""
    wiring = ("bench.bits=[r1:r11]", "bench.paths={transmit: [], through: [r12], tuner: [r12, r13], antenna: [r14]}")
    steps = "[sweep, fit, tune: {frequencies: [7.1MHz]}]"
    return labctl.run_experiment(small_experiment(folder, steps, *wiring, *driver_lines(**drivers)), folder).tunes[0]
