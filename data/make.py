"""Makes the simulated example files in this folder: `python data/make.py [FOLDER]`."""

import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np

import labctl

HERE = Path(__file__).parent


def make(folder):
    experiment = HERE / "experiment.yaml"
    # A run never overwrites a cube, so it gets a folder of its own.
    with tempfile.TemporaryDirectory() as run:
        labctl.run_experiment(experiment, run)
        for name in ("cube.h5", "model.h5"):
            shutil.copyfile(Path(run, name), folder / name)

    frequency = np.linspace(3e6, 30e6, 541)
    with labctl.simulator(experiment) as instruments:
        reflection = instruments.world.antenna.reflection(frequency)
    lines = [
        "! Simulated, not measured: a 40 m doublet with 12 m of open-wire line, a 4:1 balun and 10 m of coax.",
        "# MHz S RI R 50",
        *(f"{f / 1e6:.2f} {s.real:.6f} {s.imag:.6f}" for f, s in zip(frequency, reflection, strict=True)),
    ]
    (folder / "antenna.s1p").write_text("\n".join(lines) + "\n", encoding="ascii")


if __name__ == "__main__":
    make(Path(sys.argv[1]) if sys.argv[1:] else HERE)
