"""A new kind of instrument is one module and one registration. This module is such a kind: a heater."""

import logging
from typing import Annotated

import numpy as np
import pytest

import labctl
from labctl.bench.bench import Bench
from labctl.bench.device import Device
from labctl.bench.identification import probe_bench
from labctl.bench.locks import instrument_lock
from labctl.config.bench_file import BenchFile, Instrument, Kind
from labctl.procedures.points import Points, Subject
from labctl.procedures.sweep import sweep_into
from labctl.sim.bench import SimulatedBench
from labctl_drivers.interfaces import Driver
from labctl_drivers.trace import record_trace
from labctl_drivers.transport import Transport
from tests.support.experiments import small_experiment


class HeaterDriver(Driver):
    def __init__(self, resource, timeout):
        super().__init__(resource, timeout=timeout)
        self.link = Transport("the heater", resource, timeout)

    def open(self):
        self.link.reconnect()
        return self.link.query("*IDN?")

    def close(self):
        self.link.close()


class Heater(Device):
    interface = HeaterDriver

    @classmethod
    def create_driver(cls, settings, resource):
        return HeaterDriver(resource, settings.timeout)

    def set(self, watts):
        self.driver.link.query(f"WATTS {watts}")

    def safe_actions(self):
        return {"switch the heater off": lambda: self.set(0)}


class SimulatedHeater:
    def __init__(self, world, bench, role):
        self.settings = []

    def respond(self, line):
        if line.startswith(b"WATTS"):
            self.settings.append(float(line.split()[1]))
        return b"Toy,Heater\n"

    def interrupt(self):
        pass


class HeatedBenchFile(BenchFile):
    heater: Annotated[Instrument | None, Kind(f"{__name__}:Heater", f"{__name__}:SimulatedHeater")] = None


@pytest.fixture
def heated(tmp_path):
    """A simulator, and a bench that takes its instruments for real ones."""
    setup = small_experiment(tmp_path, "[sweep]").setup
    keys = dict(setup.bench) | {"heater": Instrument(driver="toy", timeout=0.5)}
    with SimulatedBench(setup.tuner, HeatedBenchFile(**keys)) as simulator:
        real = {role: keys[role].model_copy(update={"resource": name}) for role, name in simulator.resources.items()}
        yield simulator, Bench(setup.tuner, HeatedBenchFile(**keys | real | {"simulate": None})), setup.sweep.for_vna()


def test_it_is_probed_locked_traced_reconnected_made_safe_and_closed(heated, tmp_path):
    simulator, bench, _ = heated
    lock = instrument_lock(simulator.resources["heater"])
    assert [each["identity"] for each in probe_bench(bench.wiring, {}) if each["role"] == "heater"] == ["Toy,Heater"]
    with record_trace(tmp_path / "wire.trace"), bench:
        assert bench.find(Heater) is bench.devices["heater"]
        assert (bench.identities["heater"], lock.exists()) == ("Toy,Heater", True)
        assert "is held by" in probe_bench(bench.wiring, {})[-1]["problem"]
        simulator.faults.inject("heater", "drop")
        assert list(bench.reconnect()) == ["heater"]
        assert bench.reconnect() == {}
        bench.find(Heater).set(5)
    assert simulator.instruments["heater"].settings == [5, 0]
    assert "WATTS 5" in (tmp_path / "wire.trace").read_text()
    assert not lock.exists()
    assert bench.find(Heater).driver.link._connection is None


def test_its_failure_to_become_safe_is_an_error_and_the_vna_still_leaves_the_line(heated):
    simulator, bench, _ = heated
    bench.__enter__().switch.set_path("antenna")
    simulator.servers["heater"].stop()
    with pytest.warns(labctl.LabctlWarning), pytest.raises(labctl.BenchError, match="could not switch the heater off"):
        bench.__exit__()
    assert simulator.world.path == "transmit"


def test_a_sweep_logs_what_the_bench_does(heated, tmp_path, caplog):
    simulator, bench, sweep = heated

    def progress(done, total):
        if done == 1:
            simulator.faults.inject("switch", "drop")

    with caplog.at_level(logging.DEBUG), bench:
        points = Points(Subject(bench.tuner, bench.switch), np.array([3, 4]))
        sweep_into(bench, tmp_path / "cube.h5", sweep, points, {}, progress=progress)
    logged = {(record.levelname, record.getMessage().partition(":")[0]) for record in caplog.records}
    told = (
        "RF path tuner",
        "fault in code 4 (tries left",
        "safe state",
        "heater at TCPIP",
        "connecting to the heater at TCPIP",
    )
    assert logged >= {("DEBUG", "code 4"), *(("INFO", text) for text in told)}
