import errno
from contextlib import closing, nullcontext, suppress

import numpy as np
import pytest

from labctl.errors import LabctlWarning
from labctl.experiment.experiment_file import load_experiment
from labctl.experiment.script_access import connect, simulator
from labctl.sim.servers.listener import serve
from labctl.sim.servers.vnas import VNAS
from labctl_drivers import trace
from labctl_drivers.errors import LinkError
from labctl_drivers.switch.numato import Numato
from labctl_drivers.trace import TraceError, record_trace, replay_trace
from labctl_drivers.transport import Transport
from tests.support.experiments import real_bench_overrides, write_experiment
from tests.support.instruments import ByteScript, byte_conversation
from tests.support.paths import DATA

VERSION_1 = DATA / "numato-v1.trace"


def as_recorded(resource):
    with Numato(resource) as switch:
        switch.write({"r1": False, "r11": True})
        return switch.read(["r11", "r2"])


@pytest.mark.parametrize(
    ("encoding", "newline"), [("ascii", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("ascii", " \n\n")]
)
def test_version_1_replays_however_it_was_saved(tmp_path, encoding, newline):
    path = tmp_path / "copy.trace"
    path.write_bytes(VERSION_1.read_text().replace("\n", newline).encode(encoding))
    with replay_trace(path) as (resource,):
        assert as_recorded(resource) == [True, False]


@pytest.mark.parametrize("vna", VNAS)
def test_a_whole_bench_replays(tmp_path, vna):
    def measure():
        is_raw = vna in ("nanovna-v2", "keysight-fieldfox", "rigexpert")  # This bench has no calibration.
        warning = pytest.warns(LabctlWarning, match="uncorrected") if is_raw else nullcontext()
        with warning, connect(experiment) as bench:
            bench.switch.set_path("tuner")
            bench.switch.set_code(1234)
            return bench.vna.driver.measure()

    path, chosen = write_experiment(tmp_path, "[calibrate]"), f"bench.vna.driver={vna}"
    with simulator(load_experiment(path, [chosen])) as instruments, record_trace(tmp_path / "bench.trace"):
        experiment = load_experiment(path, [chosen, *real_bench_overrides(instruments.resources)])
        recorded = measure()
    with replay_trace(tmp_path / "bench.trace"):
        np.testing.assert_array_equal(measure(), recorded)


def test_bytes_and_failures_come_back_as_they_were(tmp_path):
    data = bytes(range(256)) + b'\\n" '
    path = tmp_path / "link.trace"

    def session(link, unplug):
        link.send(data)
        results = [link.read_exactly(len(data)), link.drain(0.01)]
        assert path.read_text().endswith("silence\n") or not unplug, "not flushed"
        for step in (link.read_line, link.connect, unplug or link.connect, link.read_line, lambda: link.query("A?")):
            try:
                step()
            except LinkError as error:
                results.append(str(error))
        return results

    with byte_conversation((data, data[::-1]), serial=False) as server, record_trace(path):
        link = Transport("Meter", server.resource, 0.3)
        recorded = session(link, server.stop)
    assert (recorded[0], len(recorded)) == (data[::-1], 5)
    with replay_trace(path):
        assert session(link, None) == recorded


def test_another_command_is_named_with_its_line():
    with (
        pytest.raises(TraceError, match=r'line \d+: the driver sends "relay off 1\\r", but .* "relay off 0\\r"'),
        replay_trace(VERSION_1) as (resource,),
        Numato(resource) as switch,
        suppress(TraceError),
    ):
        switch.write({"r2": False})


@pytest.mark.parametrize(
    ("session", "complaint"),
    [
        (lambda resource: None, "line 3: the driver stopped before open"),
        (lambda resource: Numato(resource).open(), 'stopped before > "relay off 0'),
        (lambda resource: [as_recorded(resource), as_recorded(resource)], "no more connections"),
        (lambda resource: Numato("ASRL/no/such/port::INSTR").open(), "but the trace has only"),
        (lambda resource: Transport("Meter", resource, 1).read_line(), "waits for a reply"),
    ],
)
def test_doing_more_or_less_than_was_recorded_fails(session, complaint):
    with pytest.raises(TraceError, match=complaint), replay_trace(VERSION_1) as (resource,):
        session(resource)


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        (None, "cannot read"),
        ("", "not a wire trace"),
        ("labctl-trace 2\n", "version 2.*upgrade"),
        ('labctl-trace 1\n0.1 1 > "a"\n', "line 2: connection 1 must begin"),
        ('labctl-trace 1\n0.1 1 open "a"\n0.2 1 > "\\q"\n', "line 3: expected"),
    ],
)
def test_a_bad_file_is_refused(tmp_path, text, complaint):
    path = tmp_path / "bad.trace"
    if text is not None:
        path.write_text(text)
    with pytest.raises(TraceError, match=complaint), replay_trace(path):
        pass


def test_a_line_torn_by_a_kill_is_left_out(tmp_path):
    (path := tmp_path / "torn.trace").write_text(VERSION_1.read_text() + '9.0 2 open "ASR')
    with replay_trace(path) as (resource,):
        assert as_recorded(resource) == [True, False]


def test_a_trace_is_never_overwritten(tmp_path):
    (path := tmp_path / "old.trace").write_text("precious")
    with pytest.raises(TraceError, match="choose another name"), record_trace(path):
        pass
    assert path.read_text() == "precious"


def test_a_full_disk_stops_the_trace_and_not_the_driver(tmp_path, monkeypatch):
    def full(text):
        raise OSError(errno.ENOSPC, "No space left on device")

    recorder = trace._Recorder
    monkeypatch.setattr(trace, "_Recorder", lambda file: setattr(file, "write", full) or recorder(file))
    with (
        pytest.raises(TraceError, match="ends early: No space"),
        serve(script := ByteScript([(b"A?\n", b"a\n")], serial=False)) as server,
        record_trace(tmp_path / "full.trace"),
        closing(Transport("Meter", server.resource, 5)) as link,
    ):
        link.query("A?")
    assert not script.left
