"""4,096 codes with a fault after 5 % of the sweeps. `python -m benchmarks.faults VNA SWITCH CODES` tries others."""

import sys
import tempfile
from pathlib import Path

import numpy as np

import labctl
from benchmarks.common import ROOT
from tests.support.real_benches import NOISE, Hands, as_if_real, driver_lines, errors, rms


def main(vna="keysight-pna", switch="keysight-34980a", codes="4096"):
    changes = [f"tuner={ROOT / 'configs/tuners/atu-100.yaml'}", "bench.simulate.faults.rate=0.05"]
    changes += driver_lines(vna, switch, "0.2s")
    with (
        tempfile.TemporaryDirectory() as folder,
        as_if_real(Path(folder), f"[sweep: {{plan: random, count: {codes}}}]", *changes) as (simulator, experiment),
    ):
        (step,) = labctl.run_experiment(experiment, folder, operator=Hands(simulator.world)).steps
        found = errors(step["cube"], simulator.world) / NOISE
    injected = simulator.faults.injected
    print(
        f"{vna}, {switch}: {len(found)} rows, {injected.total()} faults {dict(injected)}, {step['faults']} failed tries"
    )
    print(f"error over the noise: rms {rms(found):.3f}, worst row's rms {max(map(rms, found)):.2f}")
    print(f"worst value {found.max():.2f}; noise alone would give about {np.sqrt(np.log(found.size) + 0.58):.2f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
