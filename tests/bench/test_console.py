"""Closing a Windows console, with a stand-in for the Windows API."""

import ctypes
import queue
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from types import SimpleNamespace
from urllib.parse import urljoin

import httpx
import pytest

import labctl
from labctl.bench import console, signals
from labctl.service.server import serve
from tests.support.experiments import cli, real_bench_overrides, small_experiment, write_experiment

CTRL_C, CLOSE, LOGOFF, SHUTDOWN = 0, 2, 5, 6


@pytest.fixture
def windows(monkeypatch):
    handlers = []
    kernel32 = SimpleNamespace(SetConsoleCtrlHandler=lambda handler, add: handlers.append(handler))
    monkeypatch.setattr(ctypes, "windll", SimpleNamespace(kernel32=kernel32), raising=False)
    monkeypatch.setattr(ctypes, "WINFUNCTYPE", ctypes.CFUNCTYPE, raising=False)
    monkeypatch.setattr(console, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(signals, "_console", console.Console())

    def close(world, event=CLOSE, when=lambda: True):
        """The future holds the path at the moment when Windows would end the process."""

        def run():
            deadline = time.monotonic() + 60
            while not when() and time.monotonic() < deadline:
                time.sleep(0.005)
            (handler,) = handlers
            handler(event)
            return world.path

        return pool.submit(run)

    with ThreadPoolExecutor(1) as pool:
        yield SimpleNamespace(close=close, handlers=handlers)


@pytest.mark.parametrize("event", [CLOSE, LOGOFF, SHUTDOWN])
def test_a_script_is_left_safe_before_the_process_ends(windows, tmp_path, event):
    with suppress(KeyboardInterrupt), labctl.simulate(small_experiment(tmp_path)) as bench:
        assert bench.world.path == "tuner"
        asleep = threading.Event()
        ending = windows.close(bench.world, event, when=asleep.is_set)
        asleep.set()
        for _ in range(1000):
            time.sleep(0.01)
        pytest.fail("the script was not interrupted")
    assert ending.result(10) == "transmit"


def test_ctrl_c_and_a_closed_bench_are_left_to_other_handlers(windows, tmp_path):
    for _ in range(2):
        with labctl.simulate(small_experiment(tmp_path)):
            (handler,) = windows.handlers
            assert not handler(CTRL_C)
    assert not handler(CLOSE)


def test_a_command_does_not_wait_for_its_row(windows, tmp_path):
    file = write_experiment(tmp_path, "[sweep]")
    with labctl.simulator(file, path=None) as simulator:
        world, sweeping = simulator.world, threading.Event()
        world.sweep_time, world.on_sweep = 0.5, sweeping.set
        ending = windows.close(world, when=sweeping.is_set)
        overrides = (f"--set={text}" for text in real_bench_overrides(simulator.resources))
        cli("run", file, "--out", tmp_path, *overrides, status=1)
        assert ending.result(10) == "transmit"
    assert not labctl.open_cube(tmp_path / "cube.h5").done.any()


def test_the_service_is_left_safe_before_the_process_ends(windows, tmp_path):
    experiment = small_experiment(tmp_path, "[sweep, fit]")
    with labctl.simulator(experiment, path=None) as simulator:
        world, serving = simulator.world, queue.Queue()
        real = labctl.load_experiment(experiment, real_bench_overrides(simulator.resources))
        labctl.run_experiment(real, tmp_path)

        def put_on_the_line():
            httpx.get(urljoin(serving.get(timeout=30), "/api/status"), trust_env=False, timeout=30)
            time.sleep(0.3)
            world.set_channels({"r23": True})
            return True

        ending = windows.close(world, when=put_on_the_line)
        with suppress(KeyboardInterrupt):
            serve(real, tmp_path, port=0, announce=serving.put)
        assert ending.result(10) == "transmit"
