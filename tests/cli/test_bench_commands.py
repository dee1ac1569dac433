import json
import socket
import subprocess

import pytest

import labctl
from labctl.experiment.probe import probe
from labctl.sim.servers.switches import SWITCHES
from labctl.sim.servers.vnas import VNAS
from labctl_drivers.trace import replay_trace
from tests.support.experiments import cli, cli_json, small_experiment, start_cli, write_experiment
from tests.support.paths import CONFIGS
from tests.support.platforms import needs_terminal
from tests.support.real_benches import as_if_real, driver_lines

SWEEP = "[sweep: {plan: random, count: 3}]"


def test_probe_identifies_every_board_of_a_bench_file():
    found = cli_json("probe", CONFIGS / "benches" / "automatic.yaml")["instruments"]
    assert [each["role"] for each in found] == ["vna", "switch.tuner", "switch.routing"]
    assert "NanoVNA-H" in found[0]["identity"]


def test_probe_reports_all_failures_together_and_moves_nothing(tmp_path):
    with as_if_real(tmp_path, SWEEP) as (simulator, experiment), socket.socket() as unlistening:
        unlistening.bind(("127.0.0.1", 0))
        nobody = f"bench.vna.resource=TCPIP::127.0.0.1::{unlistening.getsockname()[1]}::SOCKET"
        changes = [*experiment.given["overrides"], nobody, "bench.paths.antenna=[8001]"]
        vna, switch = cli_json("probe", experiment.path, *(f"--set={c}" for c in changes), status=1)["instruments"]
    assert vna["problem"]
    assert "8001" in switch["problem"]
    assert not any(map(simulator.world.is_closed, simulator.world.channels))


@pytest.mark.parametrize(
    ("role", "driver"),
    [("vna", "rs-znb"), ("switch", "keithley-3706a"), pytest.param("vna", "nanovna-v2", marks=needs_terminal)],
)
def test_probe_finds_the_driver_of_a_resource(tmp_path, role, driver):
    with labctl.simulator(small_experiment(tmp_path, SWEEP, f"bench.{role}.driver={driver}")) as simulator:
        (found,) = probe(simulator.resources[role].removeprefix("ASRL").removesuffix("::INSTR"), timeout=0.5)
    assert (found["role"], found["driver"], found["problem"]) == (role, driver, None)


@pytest.mark.parametrize(("role", "driver"), [("vna", "nanovna-v2"), ("switch", "numato"), ("switch", "modbus")])
def test_probe_finds_a_serial_instrument_behind_a_socket(tmp_path, monkeypatch, role, driver):
    monkeypatch.delattr("os.openpty", raising=False)
    with labctl.simulator(small_experiment(tmp_path, SWEEP, *driver_lines(**{role: driver}))) as simulator:
        assert simulator.resources[role].endswith("::SOCKET")
        (found,) = probe(simulator.resources[role], timeout=0.3)
        assert simulator.world.code_changes == 0
    assert (found["driver"], found["problem"]) == (driver, None)


def test_a_traced_run_replays_without_instruments(tmp_path):
    with as_if_real(tmp_path, SWEEP) as (_, experiment):
        changes = [f"--set={change}" for change in experiment.given["overrides"]]
        cli("run", experiment.path, *changes, "--out", tmp_path / "a", "--trace", tmp_path / "run.trace")
    with replay_trace(tmp_path / "run.trace"):
        labctl.run_experiment(experiment, tmp_path / "b")
    first, second = (labctl.open_cube(tmp_path / name / "cube.h5").read() for name in "ab")
    assert (first == second).all()
    assert "already exists" in cli("probe", experiment.path, "--trace", tmp_path / "run.trace", status=2).stderr


def test_calibrate_walks_the_user_through_the_standards(tmp_path):
    arguments = ("calibrate", write_experiment(tmp_path), "--out", tmp_path, "--ports=1", "--interactive", "--json")
    with start_cli(*arguments, stdin=subprocess.PIPE) as process:
        printed, asked = process.communicate("\n" * 4)
    assert json.loads(printed)["planes"]["tuner"]["ports"] == 1
    assert "SOL;" in cli("info", tmp_path / "calibration.h5").stdout
    assert asked.index("SHORT") < asked.index("OPEN") < asked.index("LOAD") < asked.index("Connect the tuner")


@pytest.mark.filterwarnings("ignore:the VNA.s data (is|may be) uncorrected")
def test_the_example_bench_takes_every_driver_line():
    for vna, switch in zip(VNAS, [*sorted(set(SWITCHES) - {"elecraft-kat500", "minicircuits-rc"})] * 2, strict=False):
        lines = [*driver_lines(vna, switch), "steps=[calibrate]"]
        with labctl.simulate(labctl.load_experiment(CONFIGS / "demo.yaml", lines)) as bench:
            bench.switch.set_code(0x80001)
            assert (bench.world.code, bench.world.path) == (0x80001, "tuner")


@needs_terminal
def test_sim_brings_the_kat500_its_own_tuner_and_recables_as_typed():
    with start_cli("sim", "--switch", "elecraft-kat500", "--interactive", stdin=subprocess.PIPE) as process:
        try:
            assert json.loads(process.stdout.readline())["switch"].startswith("ASRL")
            print("short 2", file=process.stdin, flush=True)
            assert "kat500" in process.stderr.readline().lower()
            assert process.stderr.readline() == "Connected: short 2\n"
        finally:
            process.kill()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("bench.switch={a: {driver: numato}, b: {driver: numato}}", "with its board, like a/r1"),
        ("bench.switch={a: {drivr: numato}}", "drivr"),
        ("bench.calibration.fixtures.tunr={}", "no path 'tunr'"),
        ("bench.simulate.faults.kinds=[fire]", "fire"),
        ("bench.simulate.faults.stuck={r99: open}", "r99"),
    ],
)
def test_mistakes_in_the_bench_file(tmp_path, change, message):
    assert message in cli("check", write_experiment(tmp_path), f"--set={change}", status=2).stderr
