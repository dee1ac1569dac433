"""One experiment through every driver, and a raw NanoVNA V2 against the truth. All simulated."""

import tempfile
import warnings
from pathlib import Path

import labctl
from benchmarks.common import ROOT
from labctl.sim.servers.switches import SWITCHES
from labctl.sim.servers.vnas import VNAS
from tests.support.real_benches import NOISE, errors, rms, tune_through


def main():
    warnings.filterwarnings("ignore", "the VNA's data (is|may be) uncorrected")
    for role, driver in [
        *(("vna", name) for name in VNAS if name != "rigexpert"),
        *(("switch", name) for name in SWITCHES if name != "minicircuits-rc"),
    ]:
        with tempfile.TemporaryDirectory() as folder:
            tune = tune_through(Path(folder), **{role: driver})
        print(f"{driver:16} code {tune.code}, loss {tune.loss_db:.3f} dB, measured VSWR {tune.measured_vswr:.3f}")

    for name, first in (("uncalibrated", ""), ("calibrated", "calibrate, ")):
        steps = f"steps=[{first}sweep: {{plan: random, count: 100}}]"
        experiment = labctl.load_experiment(ROOT / "configs" / "nanovna.yaml", [steps])
        with tempfile.TemporaryDirectory() as folder, labctl.simulator(experiment) as truth:
            labctl.run_experiment(experiment, folder)
            error = rms(errors(Path(folder, "cube.h5"), truth.world))
        print(f"raw NanoVNA V2 in two passes, {name}: rms error {error / NOISE:.2f} times the noise")


if __name__ == "__main__":
    main()
