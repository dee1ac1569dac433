"""What sets these two switch units apart from the others."""

import sys
from contextlib import closing
from types import ModuleType

import pytest

import labctl
from labctl_drivers.errors import InstrumentError, SettingError
from tests.support.experiments import real_bench_overrides, small_experiment
from tests.support.switches import Unit, on_simulator

RC = Unit("minicircuits-rc", {}, {})
ARDUINO = ("bench.switch={driver: firmata}", "bench.rig={driver: rigctld, ptt_cache: 0}", "service.hold_off=0")


def test_a_pin_that_starts_as_an_input_is_made_an_output():
    with on_simulator(Unit("firmata", {}, {}), ["54"]) as rig:
        for _ in range(2):
            rig.switch.write({"54": True})
            assert rig.world.closed == {"54"}
            rig.simulator.reset()
            assert rig.switch.read(["54"]) == [False]


def test_an_arduinos_port_is_never_opened_under_power(tmp_path, monkeypatch):
    from labctl_drivers.transport import Transport

    experiment, keyed, open_wire = small_experiment(tmp_path, "[sweep]", *ARDUINO), [], Transport._open_wire
    with labctl.simulate(experiment) as bench:

        def noted(link):
            keyed.extend([bench.radio.transmitting] * link.name.startswith("Arduino"))
            return open_wire(link)

        monkeypatch.setattr(Transport, "_open_wire", noted)
        assert (bench.reconnect(), keyed) == ({}, [])
        bench.switch.driver.close()
        bench.radio.transmitting = True
        with pytest.raises(labctl.TransmittingError):
            _ = bench.switch.code
        assert isinstance(bench.reconnect()["switch"], labctl.TransmittingError)
        bench.radio.transmitting = False
        assert (bench.reconnect(), keyed) == ({}, [False])

        real = labctl.load_experiment(experiment, real_bench_overrides(bench.resources))
    found = next(each for each in labctl.probe(real) if each["role"] == "switch")
    assert "resets" in found["problem"]


def test_the_rc_switch_moves_only_what_is_named():
    with on_simulator(RC, ["A", "r2", "H"]) as rig:
        rig.switch.write({"r1": True, "H": True})
        rig.switch.write({"B": True, "r8": False})
        assert (rig.world.closed, rig.switch.read(["A", "B", "H"])) == ({"A", "r2"}, [True, True, False])
        for channel in ("r9", "I", "AB", "", "A=1\n"):
            with pytest.raises(SettingError, match="not a channel"):
                rig.switch.write({channel: True})
        rig.world.stuck = {"A"}
        with pytest.raises(InstrumentError, match="still reads closed"):
            rig.switch.write({"A": False})


def test_qcodes_works_the_simulated_rc_switch(monkeypatch):
    monkeypatch.setitem(sys.modules, "clr", ModuleType("clr"))  # Only its USB driver needs .NET.
    from qcodes.instrument_drivers.Minicircuits import MiniCircuitsRCSPDT

    with on_simulator(RC, ["C"]) as rig:
        _, host, port, _ = rig.server.resource.split("::")
        with closing(MiniCircuitsRCSPDT("rc", host, int(port))) as client:
            client.channel_c.switch(2)
            assert (len(client.channels), rig.world.closed, client.channel_c.switch()) == (8, {"C"}, 2)
