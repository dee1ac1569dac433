"""Coverage of 20-bit tuners at one frequency, against testing every code's circle on a few of the loads."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.common import ROOT, characterised, example_tuner
from labctl.io.model_file import save_model
from labctl.rf import twoport
from labctl.tuner.coverage.losses import loss_map
from labctl.tuner.coverage.region import coverage
from labctl.workflows.coverage_study import run_study
from tests.support.truth import all_codes_s

L_SECTIONS = [0.575, 0.550, 0.341, 0.575, 0.575, 0.506, 1.000, 0.975, 0.706]
SAMPLED_LOADS = 40


def timed(function, *arguments):
    start = time.process_time()
    return function(*arguments), time.process_time() - start


def against_brute_force(tuner, frequency):
    found, seconds = timed(coverage, tuner, frequency)
    s = all_codes_s(tuner, frequency)
    disc = twoport.vswr(found.loads) < found.load_vswr
    cells = np.random.default_rng(1).choice(np.flatnonzero(disc), SAMPLED_LOADS)
    truth, slow = timed(lambda: [(abs(twoport.input_reflection(s, g)) <= 0.2).any() for g in found.loads.flat[cells]])
    print(
        f"{tuner.name} at {frequency / 1e6:g} MHz: covered {found.covered:.4f} in {seconds:.2f} s, "
        f"{slow / SAMPLED_LOADS * disc.sum() / seconds:.0f} times faster than every code on every load; "
        f"{(found.matched.flat[cells] == truth).sum()} of {SAMPLED_LOADS} sampled loads agree"
    )


def whole_command(label, *source):
    command = [sys.executable, "-m", "labctl", "coverage", *map(str, source), "--frequency", "3.65MHz", "--json"]
    clock, processor = [], []
    for _ in range(3):
        start, before = time.perf_counter(), os.times()
        subprocess.run(command, check=True, capture_output=True)
        clock.append(time.perf_counter() - start)
        after = os.times()
        processor.append(after.children_user + after.children_system - before.children_user - before.children_system)
    print(f"The whole command, {label}, best of 3: {min(clock):.2f} s, {min(processor):.2f} s of processor time")


def main():
    covered = [result.covered for result in run_study(ROOT / "configs" / "coverage" / "figure-5.yaml")]
    print(f"L sections: at most {abs(np.subtract(covered, L_SECTIONS)).max():.4f} from the reference (target 0.005)")
    for name in ("pi-20", "t-20"):
        for frequency in (1.8e6, 7.1e6, 30e6):
            against_brute_force(example_tuner(name), frequency)
    whole_command("tuner file", "--tuner", ROOT / "configs" / "tuners" / "pi-20.yaml")
    model, _ = characterised("pi-20")
    with tempfile.TemporaryDirectory() as folder:
        save_model(model, Path(folder, "model.h5"))
        whole_command("cascade model", Path(folder, "model.h5"))
    print(f"A loss map: {timed(loss_map, model, 7.1e6)[1]:.2f} s")


if __name__ == "__main__":
    main()
