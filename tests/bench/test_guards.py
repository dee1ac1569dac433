import os
import subprocess
import sys
import threading
import time

import pytest

import labctl
from labctl.bench import ptt
from labctl.bench.locks import instrument_lock, owning
from labctl.bench.ptt import TransmittingError
from labctl.experiment.runner import run_steps
from labctl.experiment.session import Session
from labctl.io import atomic
from tests.support.experiments import real_bench_overrides, small_experiment
from tests.support.hamlib import DummyRig

RIG = "bench.rig={driver: rigctld}"


@pytest.fixture
def bench(tmp_path):
    with labctl.simulate(small_experiment(tmp_path, "[sweep]", RIG)) as bench:
        yield bench
        bench.radio.transmitting = False


def test_nothing_moves_while_transmitting(bench):
    bench.radio.transmitting = True
    for act in (
        lambda: bench.switch.set_code(5),
        lambda: bench.switch.driver.write({"r1": True}),
        bench.switch.rest,
        bench.vna.read,
    ):
        with pytest.raises(TransmittingError, match="transmitting"):
            act()
    assert (bench.world.code_changes, bench.switch.relay_writes, bench.world.path) == (0, 0, "tuner")


def test_a_key_down_between_opening_and_closing_stops_the_closing(bench, monkeypatch):
    bench.switch.set_code(0b0011)
    set_channels = bench.world.set_channels

    def key_down_meanwhile(closed):
        set_channels(closed)
        bench.radio.transmitting = True

    with monkeypatch.context() as patch, pytest.raises(TransmittingError):  # noqa: PT012
        patch.setattr(bench.world, "set_channels", key_down_meanwhile)
        bench.switch.set_code(0b0110)
    assert bench.world.code == 0b0010


def test_a_late_answer_counts_as_transmitting(bench, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(ptt, "_FRESH", 0.01)
        patch.setattr(bench.ptt.rig, "transmitting", lambda: time.sleep(0.03) or False)
        with pytest.raises(TransmittingError, match="to answer"):
            bench.switch.set_code(1)
    assert bench.world.code == 0


def test_a_sweep_keeps_no_row_from_a_transmission_and_rests_after_it(tmp_path):
    experiment = small_experiment(tmp_path, "[sweep]", RIG)
    with Session(experiment.setup, tmp_path, {}) as session:
        bench, sweep, sweeps = session.bench, session.bench.world.sweep, []

        def key_down_in_the_third(*arguments, **options):
            sweeps.append(None)
            if len(sweeps) == 3:
                bench.radio.transmitting = True
            return sweep(*arguments, **options)

        def wait():
            threading.Timer(0.1, setattr, [bench.radio, "transmitting", False]).start()
            ptt.Ptt.wait(bench.ptt)

        bench.world.sweep, bench.ptt.wait = key_down_in_the_third, wait
        with pytest.raises(TransmittingError):
            run_steps(session, experiment.steps)
        assert bench.world.path == "transmit"
    assert labctl.open_cube(tmp_path / "cube.h5").done.sum() == 2


@pytest.mark.filterwarnings("ignore::labctl.LabctlWarning")
def test_one_tune_is_guarded_by_the_real_rigctld(tmp_path):
    with DummyRig("-P", "RIG") as dummy:
        labctl.run_experiment(small_experiment(tmp_path), tmp_path)
        experiment = small_experiment(tmp_path, "[sweep, fit]", RIG, f"bench.rig.resource={dummy.resource}")
        assert labctl.tune_once(experiment, 7.1e6, tmp_path).relay_writes
        dummy.set("T", "1")
        with pytest.raises(TransmittingError):
            labctl.tune_once(experiment, 7.1e6, tmp_path)


def test_a_second_owner_is_told_who_holds_the_bench_until_that_one_dies(tmp_path):
    with labctl.simulator(small_experiment(tmp_path)) as instruments:
        overrides = real_bench_overrides(instruments.resources)
        experiment = small_experiment(tmp_path, "[sweep]", *overrides)
        script = tmp_path / "holder.py"
        script.write_text(
            "import sys, labctl\n"
            "with labctl.connect(labctl.load_experiment(sys.argv[1], sys.argv[2:])):\n"
            "    print(flush=True)\n"
            "    input()\n"
        )
        command = [sys.executable, script, experiment.path, *overrides]
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
            holder.stdout.readline()
            with pytest.raises(labctl.BenchError, match=rf"holder\.py` \(process {holder.pid},"):
                labctl.run_experiment(experiment, tmp_path / "out")
            assert instruments.world.path == "tuner"  # Nor did the newcomer put the holder's relays at rest.
            holder.kill()
        with labctl.connect(experiment) as bench:
            bench.switch.set_code(3)
        assert instruments.world.code == 3
        assert not any(instrument_lock(resource).exists() for resource in instruments.resources.values())


def test_a_lock_file_that_another_user_left_still_serves(tmp_path, monkeypatch):
    def read_only(path, flags, open_file=os.open):  # Permissions would not bind root.
        if flags & os.O_RDWR:
            raise PermissionError
        return open_file(path, flags)

    lock = tmp_path / "left.lock"
    lock.touch()
    monkeypatch.setattr(os, "open", read_only)
    with owning(lock, "the VNA"), pytest.raises(labctl.BenchError, match="the VNA is held"), owning(lock, "the VNA"):
        pass


def test_a_lock_file_removed_by_its_last_owner_makes_no_second_owner(tmp_path, monkeypatch):
    lock, removals, try_lock = tmp_path / "handed-over.lock", [], atomic.try_lock

    def removed_meanwhile(descriptor):
        if not removals:
            removals.append(lock.unlink())
        return try_lock(descriptor)

    monkeypatch.setattr(atomic, "try_lock", removed_meanwhile)
    with owning(lock, "the VNA"), pytest.raises(labctl.BenchError, match="the VNA is held"), owning(lock, "the VNA"):
        pass


def test_spellings_of_one_instrument_share_a_lock():
    one = instrument_lock("TCPIP::127.0.0.1::5025::SOCKET")
    assert one == instrument_lock("TCPIP0::LocalHost::5025::SOCKET")
    assert one != instrument_lock("TCPIP::127.0.0.1::5026::SOCKET")


def test_users_with_temporary_folders_of_their_own_share_a_lock(tmp_path, monkeypatch):
    monkeypatch.delenv("LABCTL_LOCKS")
    first = instrument_lock("GPIB0::16::INSTR")
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    assert instrument_lock("GPIB0::16::INSTR") == first


@pytest.mark.parametrize("dropped", ["before the wait", "during the wait"])
def test_the_vna_comes_off_the_line_despite_a_transmission_and_a_dropped_link(tmp_path, monkeypatch, dropped):
    with labctl.simulate(small_experiment(tmp_path, "[sweep]", "bench.rig={driver: rigctld}")) as bench:
        bench.switch.set_path("antenna")
        bench.radio.transmitting = True

        def wait():
            if dropped == "during the wait":
                bench.faults.inject("switch", "drop")
            bench.radio.transmitting = False

        monkeypatch.setattr(bench.ptt, "wait", wait)
        if dropped == "before the wait":
            bench.faults.inject("switch", "drop")
        assert bench.make_safe() == []
        assert (bench.world.path, bench.faults.injected["drop"]) == ("transmit", 1)


def test_a_request_for_cables_that_is_cut_short_leaves_a_warning(tmp_path):
    def leave(request):
        raise labctl.StoppedError("stopped")

    with (
        pytest.warns(labctl.LabctlWarning, match="VNA may be cabled to the line"),
        pytest.raises(labctl.StoppedError),
        labctl.connect(small_experiment(tmp_path, "[sweep]", "bench.paths={}"), operator=leave) as bench,
    ):
        bench.switch.set_path("through")
