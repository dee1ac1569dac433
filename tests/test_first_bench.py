"""docs/tutorials/first-bench.md, followed as printed. labctl takes the simulated instruments for real ones."""

import re
import shlex
import signal
from contextlib import contextmanager
from pathlib import Path

import httpx
import numpy as np

import labctl
from labctl.rf.twoport import input_reflection, vswr
from labctl.sim.servers.rigctld import SimulatedRadio
from labctl.sim.servers.tcp import LineServer
from tests.support.experiments import FEWER_RELAYS, cli, start_cli
from tests.support.paths import ROOT
from tests.support.platforms import needs_signals
from tests.support.plugins import blocks
from tests.support.real_benches import Hands

PAGE = ROOT / "docs" / "tutorials" / "first-bench.md"
DIAL = 14e6
QUICKER = ["bench.settle=0", "sweep.points=28", *FEWER_RELAYS]
UNKIND = (
    "error_boxes: true, tolerance: 0.05, antenna: 20-30j, "
    "contact_resistance: {min: 0.03, max: 0.08}, connector_repeatability: 0.001"
)
PORTS = {"vna": "ASRL3::INSTR", "switch": "ASRL4::INSTR", "rig": "TCPIP::127.0.0.1::4532::SOCKET"}


def commands_for(file):
    lines = [shlex.split(line, comments=True) for block in blocks(PAGE, "sh") for line in block.splitlines()]
    return [[*line[1:], *(f"--set={change}" for change in QUICKER)] for line in lines if file in line]


@contextmanager
def wired(file, text, monkeypatch, simulate, **resources):
    """Saves the page's file with the simulator's ports in it, and yields someone who moves the cables."""
    Path(file).write_text(text, encoding="utf-8")
    simulated = ["bench.vna.resource=null", "bench.switch.resource=null", f"bench.simulate={{{simulate}}}"]
    behind = labctl.load_experiment(file, [*QUICKER, *simulated, "bench.rig=null", "bench.calibration={}"])
    with labctl.simulator(behind, path=None) as simulator:
        for role, resource in (simulator.resources | resources).items():
            assert PORTS[role] in text
            text = text.replace(PORTS[role], resource)
        Path(file).write_text(text, encoding="utf-8")
        hands = Hands(simulator.world)
        monkeypatch.setattr("labctl.bench.cable_requests.ask_at_terminal", lambda request, **_: hands(request))
        yield hands


def true_vswr(world, frequency):
    grid = np.array([frequency])
    return vswr(input_reflection(world.circuit.s([world.code], grid)[0], world.antenna.reflection(grid)))[0]


@needs_signals
def test_from_an_empty_folder_to_a_served_tune(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shack, station = zip(
        re.findall(r"[Ss]ave this as\s+`(.*?)`", PAGE.read_text(encoding="utf-8")), blocks(PAGE, "yaml"), strict=True
    )
    cli("init")

    with wired(*shack, monkeypatch, UNKIND) as hands:
        for command in commands_for(shack[0]):
            cli(*command)
        assert hands.asked[-2:] == ["through", "transmit"]
        assert true_vswr(hands.world, 7.1e6) < 1.5

    # The same VNA and tuner, now with K1 and 2 m of cable between them.
    *preparations, serve = commands_for(station[0])
    with (
        LineServer(SimulatedRadio(DIAL)) as rig,
        wired(*station, monkeypatch, UNKIND + ", delays: {through: 10ns}", rig=rig.resource) as hands,
    ):
        for command in preparations:
            cli(*command)
        assert hands.asked[:3] == ["short", "open", "load"]
        with start_cli(*serve, "--port", 0) as process:
            try:
                url = process.stdout.readline().strip()
                assert url, process.stderr.read()
                with httpx.Client(base_url=url, trust_env=False, timeout=100) as client:
                    tune = client.post("/api/tune", json={"frequency": DIAL}).json()
                    status = client.get("/api/status").json()
                process.send_signal(signal.SIGTERM)
                assert process.wait(30) == 0
            finally:
                process.kill()
        assert (tune["matched"], tune["warnings"], hands.world.path) == (True, [], "transmit")
        assert (status["safe_to_transmit"], status["reasons"]) == (True, [])
        assert abs(true_vswr(hands.world, DIAL) - tune["measured_vswr"]) < 0.05
