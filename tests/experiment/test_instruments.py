"""Instruments that are described in the bench file, or given from Python."""

from contextlib import closing

import numpy as np
import pytest

import labctl
from labctl.sim.servers.listener import serve
from labctl_drivers.trace import record_trace
from tests.support.experiments import cli, cli_json
from tests.support.lab import SWEEP, as_real, check_conditions, lab

VOLTS = "bench.instruments.psu.parameters.volts"


class Scripted:
    """Not the product's simulator: it gives fixed replies, and keeps what it is sent."""

    def __init__(self, replies):
        self.replies, self.lines = {"*IDN?": "Maker,Box,1,1"} | replies, []

    def respond(self, line):
        self.lines.append(line)
        reply = self.replies.get(line.decode().strip())
        return b"" if reply is None else reply.encode() + b"\n"

    def interrupt(self):
        pass


def with_box(folder, server, keys):
    return lab(folder, "sweep", f"bench.instruments.box={{resource: '{server.resource}', timeout: 0.3s, {keys}}}")


@pytest.mark.parametrize(
    ("reply", "value"),
    [
        ("+1.25000000E+00", 1.25),
        ("1.25 V", 1.25),
        ("-.5VDC", -0.5),
        ("ON", 1),
        ("1.25mV", None),
        ("1,25", None),
        ("1.2,3.4", None),
        ("9.9E37", None),
        ("nan", None),
        ("", None),
    ],
)
def test_a_reply_is_a_number_or_an_error(tmp_path, reply, value):
    keys = "parameters: {v: {get: 'V?', unit: V}}"
    with serve(Scripted({"V?": reply})) as server, labctl.connect(with_box(tmp_path, server, keys)) as bench:
        if value is None:
            with pytest.raises(labctl.InstrumentError):
                bench.get("box.v")
        else:
            assert bench.get("box.v") == value


def test_what_goes_on_the_wire(tmp_path):
    box = Scripted({})
    keys = "terminator: crlf, setup: 'OUT 1', shutdown: 'OUT 0', "
    keys += "parameters: {v: {set: 'V {}', safe: 0, max: 9}, n: {set: 'N {:03d}'}}"
    with serve(box) as server, labctl.connect(with_box(tmp_path, server, keys)) as bench:
        bench.set("box.v", "1m")
        bench.set("box.n", 7)
        for name, value in (("box.v", 10), ("box.v", "1\nOUT 1"), ("box.n", 7.5)):
            with pytest.raises(labctl.InputError):
                bench.set(name, value)
    assert (
        b"".join(line for line in box.lines if b"IDN" not in line) == b"V 0.001\r\nOUT 1\r\nN 007\r\nV 0\r\nOUT 0\r\n"
    )


def test_another_instrument_at_the_address_is_sent_nothing(tmp_path):
    with serve(box := Scripted({})) as server:
        experiment = with_box(tmp_path, server, "identity: E3631, parameters: {v: {set: 'V {}', safe: 0}}")
        with pytest.raises(labctl.InputError, match="calls itself 'Maker,Box"), labctl.connect(experiment):
            pass
    assert box.lines == [b"*IDN?\n"]


def test_a_refused_command_is_an_error(tmp_path):
    with (
        serve(Scripted({"ERR?": '-222,"Data out of range"'})) as server,
        labctl.connect(with_box(tmp_path, server, "errors: 'ERR?', parameters: {v: {set: 'V {}'}}")) as bench,
        pytest.raises(labctl.InstrumentError, match="Data out of range"),
    ):
        bench.set("box.v", 1)


def test_an_instrument_that_cannot_be_made_safe_fails_the_run_and_the_others_are(tmp_path):
    with labctl.simulator(lab(tmp_path)) as simulator:
        connection = labctl.connect(lab(tmp_path, SWEEP, *as_real(simulator.resources)))
        connection.__enter__().set("psu.volts", 12)
        simulator.servers["oven"].stop()
        with pytest.warns(labctl.LabctlWarning), pytest.raises(labctl.BenchError, match="could not set oven"):
            connection.__exit__(None, None, None)
        assert simulator.world.parameters["psu.volts"].set_point == 1


def test_it_is_probed_locked_and_traced(tmp_path):
    with labctl.simulator(lab(tmp_path)) as simulator:
        experiment = lab(tmp_path, SWEEP, *as_real(simulator.resources))
        found = {each["role"]: each for each in labctl.probe(experiment)}
        assert "simulated oven" in found["oven"]["identity"]
        assert simulator.world.parameters["oven.temperature"].set_point == 25
        wrong = labctl.probe(experiment, overrides=["bench.instruments.dmm.parameters.volts.get=RAED?"])
        assert "RAED?" in wrong[-1]["problem"]
        with record_trace(tmp_path / "wire.trace"), labctl.connect(experiment):
            assert "is held by" in labctl.probe(experiment)[-1]["problem"]
    assert "VOLT 1.00" in (tmp_path / "wire.trace").read_text()
    assert len(cli_json("probe", experiment.path)["instruments"]) == 5


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (f"{VOLTS}.set=VOLT", "needs one {} for the value"),
        (f"{VOLTS}.set='V {{0.__class__}}'", "needs one {} for the value"),
        (f"{VOLTS}.set='V {{:s}}'", "needs one {} for the value"),
        (f'{VOLTS}.set="V {{}}\\nOUTP ON"', "one line of plain ASCII"),
        (f"{VOLTS}.safe=20", "`safe` cannot be 20 V"),
        (f"{VOLTS}.max=15A", "not a quantity in V"),
        ("bench.instruments.dmm.parameters.volts.max=3", "is for a value that is set"),
        ("bench.instruments.vna={parameters: {a: {get: 'A?'}}}", "cannot be called vna"),
        ("bench.simulate.temperature=oven.temp", "no simulated parameter"),
        ("bench.simulate=null", "needs a `resource`"),
    ],
)
def test_a_wrong_description_is_refused(tmp_path, change, message):
    assert message in cli("check", lab(tmp_path).path, "--set", change, status=2).stderr


def run_with(tmp_path, simulator, psu):
    """The oven and the meter stay with the simulator, whose supply `psu` controls."""
    others = {role: name for role, name in simulator.resources.items() if role != "psu"}
    changes = [*as_real(others), "bench.instruments.psu.setup=null", "bench.instruments.psu.shutdown=null"]
    experiment = lab(tmp_path, SWEEP, *changes, instruments={"psu": psu})
    labctl.run_experiment(experiment, tmp_path)
    check_conditions(cube := labctl.open_cube(tmp_path / "cube.h5"))
    assert cube.done.all()
    assert simulator.world.parameters["psu.volts"].set_point == 1  # The file's limits still hold.
    return experiment


def test_a_pymeasure_instrument(tmp_path):
    from pymeasure.instruments import Instrument

    class Supply(Instrument):
        volts = Instrument.control("VOLT?", "VOLT %g", "Control the voltage.")
        amps = Instrument.measurement("CURR?", "Measure the current.")

    with labctl.simulator(lab(tmp_path)) as simulator:
        ends = {"read_termination": "\n", "write_termination": "\n", "visa_library": "@py"}
        supply = Supply(simulator.resources["psu"], "supply", includeSCPI=False, **ends)
        with closing(supply.adapter):
            experiment = run_with(tmp_path, simulator, supply)
    with pytest.raises(labctl.InputError, match=r"psu\.amps can only be read"):
        labctl.load_experiment(experiment, ["steps.0.sweep.over={psu.amps: [1]}"])


def test_a_qcodes_instrument_with_its_own_limits(tmp_path):
    from qcodes.instrument import VisaInstrument
    from qcodes.validators import Numbers

    with labctl.simulator(lab(tmp_path)) as simulator:
        supply = VisaInstrument(
            "supply", simulator.resources["psu"], terminator="\n", visalib="@py", device_clear=False
        )
        supply.add_parameter(
            "volts", set_cmd="VOLT {}", get_cmd="VOLT?", get_parser=float, unit="V", vals=Numbers(0, 13)
        )
        with closing(supply):
            experiment = run_with(tmp_path, simulator, supply)
            with pytest.raises(labctl.InputError, match="cannot be 14 V"):
                labctl.load_experiment(experiment, ["steps.0.sweep.over={psu.volts: [14]}"])


def test_a_pair_of_functions_is_tried_again_after_a_failure(tmp_path):
    with labctl.simulator(lab(tmp_path)) as simulator:
        volts, failures = simulator.world.parameters["psu.volts"], [OSError("unplugged"), np.nan]

        def get():
            if isinstance(failure := failures.pop() if failures else volts.value, Exception):
                raise failure
            return failure

        run_with(tmp_path, simulator, {"volts": (volts.set, get)})
    assert labctl.file_info(tmp_path / "cube.h5")["faults"] == 2
