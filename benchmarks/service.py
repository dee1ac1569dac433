"""The live service: its own time for a request, the ATU-100's algorithm as a rival, and a steady antenna."""

import http.client
import multiprocessing
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from pathlib import Path

import numpy as np

from tests.support.atu100 import contest
from tests.support.live import ON_REQUEST_ONLY, post, running, served, steady_watch
from tests.support.paths import CONFIGS

REQUESTS = 500


def time_instruments(bench):
    """Returns a list that gathers when each call of a driver began and ended."""
    calls = []

    def timed(call):
        def wrapper(*arguments):
            start = time.perf_counter()
            try:
                return call(*arguments)
            finally:
                calls.append((start, time.perf_counter()))

        return wrapper

    for driver, names in (
        (bench.vna.driver, ("configure", "measure", "rf_off")),
        (bench.switch.guard.unit, ("read", "write")),
        (bench.ptt.rig, ("transmitting", "frequency")),
    ):
        for name in names:
            setattr(driver, name, timed(getattr(driver, name)))
    return calls


@cache
def connection_to(port):
    return http.client.HTTPConnection("127.0.0.1", port)


def timed_request(port, frequency, status):
    """In the client's process: just before the request is written, and when its reply has been parsed."""
    start = time.perf_counter()
    assert post(connection_to(port), "/api/tune", {"frequency": frequency})[0] == status
    return start, time.perf_counter()


def latency(folder):
    with (
        served(folder, *ON_REQUEST_ONLY) as live,
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as client,
    ):
        calls = time_instruments(live.bench)

        def over_http(frequency, status=200):
            return client.submit(timed_request, live.port, frequency, status).result()

        def from_python(frequency):
            start = time.perf_counter()
            live.service.tune(frequency)
            return start, time.perf_counter()

        def own_ms(ask, *arguments):
            calls.clear()
            start, end = ask(*arguments)
            # The clock is the whole computer's. The service also polls the radio between requests.
            in_drivers = sum(max(min(ended, end) - max(began, start), 0) for began, ended in calls)
            return (end - start - in_drivers) * 1e3

        tunes, refusals, direct = np.transpose(
            [
                (own_ms(over_http, first), own_ms(over_http, 1, 422), own_ms(from_python, second))
                for first, second in np.random.default_rng(0).uniform(3e6, 30e6, (REQUESTS, 2)).tolist()
            ]
        )
    median, baseline = np.median(tunes), np.median(refusals)
    print(f"{REQUESTS} tunes, each at a new frequency; wall time, with that in drivers taken out:")
    print(
        f"  POST /api/tune from another process: median {median:.2f} ms, 95th percentile {np.percentile(tunes, 95):.2f}"
        f" ms, first {tunes[0]:.1f} ms; {median / baseline:.1f} times a request refused at once ({baseline:.2f} ms)"
    )
    print(f"  from Python, without HTTP: median {np.median(direct):.2f} ms")


def against_the_firmware(folder):
    with running(folder, *ON_REQUEST_ONLY) as live:
        found = contest(live.service, live.bench, 1000)
    possible = found["possible"]
    print(f"1000 loads of VSWR 1.5 to 10, of which some code matches {possible.sum()}:")
    for name, side in (("labctl", "our"), ("ATU-100", "their")):
        writes = found[f"{side}_writes"]
        print(
            f"  {name:8} writes: median {np.median(writes):g}, most {writes.max()}; "
            f"matched {found[f'{side}_matched'][possible].mean():.1%} of those; "
            f"mean loss {found[f'{side}_loss'].mean():.3f} dB"
        )
    print(f"  the best code of each load: mean loss {found['least_loss'].mean():.3f} dB")


def steady(folder):
    with running(folder, *ON_REQUEST_ONLY) as live:
        best = live.service.model.match(28.5e6, 300 + 200j, 1.0).vswr
    for name, load, limit in (
        ("matched", 25 - 50j, 1.5),
        ("on the limit", 300 + 200j, best),
        ("unmatched", 1 - 900j, 1.5),
    ):
        with running(folder, *ON_REQUEST_ONLY, f"tuning.vswr={limit}") as live:
            found = steady_watch(live, load, 1000, 28.5e6)
        print(f"A steady antenna, {name}: {found.over} of 1000 checks over the limit, {found.changes} changes of code")


def main():
    with tempfile.TemporaryDirectory() as name:
        # In another process, so that the first request here meets no kernel that the fit has loaded.
        command = [sys.executable, "-m", "labctl", "run", CONFIGS / "live.yaml", "--out", name]
        subprocess.run(command, check=True, capture_output=True)
        for benchmark in (latency, against_the_firmware, steady):
            benchmark(Path(name))


if __name__ == "__main__":
    main()
