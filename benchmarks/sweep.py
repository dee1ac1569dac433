"""labctl's own time for each code of a sweep, against a step of 40 ms. The simulator runs in another process."""

import json
import subprocess
import sys
import tempfile
import time

import numpy as np

import labctl
from benchmarks.common import ROOT
from tests.support.experiments import real_bench_overrides

STEP = 0.040
SWEEP = ["sweep={start: 3MHz, stop: 30MHz, points: 271}", "steps=[sweep: {plan: random, count: 2000}]"]


def main():
    marks = []
    with subprocess.Popen([sys.executable, "-m", "labctl", "sim", "--json"], stdout=subprocess.PIPE) as simulator:
        try:
            overrides = real_bench_overrides(json.loads(simulator.stdout.readline()))
            experiment = labctl.load_experiment(ROOT / "configs" / "demo.yaml", [*overrides, *SWEEP])
            with tempfile.TemporaryDirectory() as folder:
                labctl.run_experiment(
                    experiment, folder, progress=lambda *_: marks.append((time.process_time(), time.perf_counter()))
                )
        finally:
            simulator.terminate()
    own, wall = np.diff(marks, axis=0).mean(axis=0)
    print(f"own processor time {own * 1e3:.2f} ms a code: {own / STEP:.1%} of a 40 ms step")
    print(f"wall time, the simulator's included, {wall * 1e3:.2f} ms a code")


if __name__ == "__main__":
    main()
