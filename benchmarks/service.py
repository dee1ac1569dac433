"""The live service: its own time for a request, the ATU-100's algorithm as a rival, and a steady antenna."""

import http.client
import subprocess
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

import numpy as np

from tests.support.atu100 import contest
from tests.support.live import ON_REQUEST_ONLY, post, running, served, steady_watch
from tests.support.paths import CONFIGS


def clocks():
    """Wall time, and processor time, which other work on the computer does not inflate."""
    return np.array([time.perf_counter(), time.process_time()])


def time_instruments(bench):
    """Returns a list that gathers the time spent in each call of a driver."""
    spent = []

    def timed(call):
        def wrapper(*arguments):
            start = clocks()
            try:
                return call(*arguments)
            finally:
                spent.append(clocks() - start)

        return wrapper

    for driver, names in (
        (bench.vna.driver, ("configure", "measure", "rf_off")),
        (bench.switch.driver._unit, ("read", "write")),
        (bench.ptt.rig, ("transmitting", "frequency")),
    ):
        for name in names:
            setattr(driver, name, timed(getattr(driver, name)))
    return spent


def latency(folder):
    with (
        served(folder, *ON_REQUEST_ONLY) as live,
        closing(http.client.HTTPConnection("127.0.0.1", live.port)) as connection,
    ):
        spent, own, bare = time_instruments(live.bench), [], []
        for frequency in np.random.default_rng(0).uniform(3e6, 30e6, 500):
            for times, asked, status in ((own, frequency, 200), (bare, 1, 422)):
                spent.clear()
                start = clocks()
                assert post(connection, "/api/tune", {"frequency": asked})[0] == status
                times.append((clocks() - start - sum(spent)) * 1e3)
        direct = []
        for frequency in np.random.default_rng(1).uniform(3e6, 30e6, 500).tolist():
            spent.clear()
            start = clocks()
            live.service.tune(frequency)
            direct.append((clocks() - start - sum(spent)) * 1e3)
    print(f"A tune from Python, with the time in drivers taken out: median {np.median(direct, axis=0)[0]:.2f} ms")
    print("POST /api/tune, each at a new frequency, with the time in drivers taken out:")
    for name, ours, baseline in zip(("wall", "processor"), np.transpose(own), np.median(bare, axis=0), strict=True):
        print(
            f"  {name} time: median {np.median(ours):.2f} ms, 95th percentile {np.percentile(ours, 95):.2f} ms, first "
            f"{ours[0]:.1f} ms; {np.median(ours) / baseline:.1f} times a request refused at once ({baseline:.2f} ms)"
        )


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
