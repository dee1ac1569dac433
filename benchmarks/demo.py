"""The wall time of `labctl demo` and `labctl --help`, against starting Python and importing the libraries."""

import os
import subprocess
import sys
import tempfile
import time


def seconds(*arguments, **environment):
    start = time.perf_counter()
    subprocess.run([sys.executable, *arguments], check=True, capture_output=True, env=os.environ | environment)
    return time.perf_counter() - start


def main():
    baseline = seconds("-c", "import h5py, matplotlib.figure, numba, pyvisa, skrf")
    print(f"importing the libraries: {baseline:.1f} s")
    print(f"labctl --help: {seconds('-m', 'labctl', '--help'):.2f} s")
    with tempfile.TemporaryDirectory() as folder:
        for run in ("first", "later"):
            taken = seconds("-m", "labctl", "demo", "--out", f"{folder}/{run}", NUMBA_CACHE_DIR=f"{folder}/kernels")
            print(f"labctl demo, {run} run: {taken:.1f} s, {taken / baseline:.0f}x the imports")


if __name__ == "__main__":
    main()
