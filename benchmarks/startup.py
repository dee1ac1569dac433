"""The CPU time of whole commands, against starting Python and importing the libraries."""

import os
import resource
import statistics
import subprocess
import sys
import tempfile

import labctl
from benchmarks.common import ROOT

ROUNDS = 9


def cpu_seconds(arguments):
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    subprocess.run([sys.executable, *arguments], check=True, capture_output=True, env=environment)
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - sum(before[:2])


def main():
    with tempfile.TemporaryDirectory() as folder:
        labctl.run_demo(folder)
        commands = {
            "imports": ["-c", "import numpy, h5py, pydantic, typer, rich"],
            "labctl match": ["-m", "labctl", "match", f"{folder}/model.h5", "-f", "7.123MHz", "--load", "25-50j"],
            "labctl check": ["-m", "labctl", "check", ROOT / "configs" / "demo.yaml", "--out", f"{folder}/new"],
        }
        rounds = [[cpu_seconds(command) for command in commands.values()] for _ in range(ROUNDS)]
    medians = [statistics.median(times) for times in zip(*rounds, strict=True)]
    for name, taken in zip(commands, medians, strict=True):
        print(f"{name}: {taken:.2f} s, {taken / medians[0]:.2f}x the imports")


if __name__ == "__main__":
    main()
