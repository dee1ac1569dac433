"""Processor time to read a load of 100,001 rows from a table, against the same simulated data as Touchstone.

Each figure is the median of alternating rounds in one run.
"""

import statistics
import tempfile
import time
from pathlib import Path

import numpy as np

import labctl
from benchmarks.common import seconds_each

TARGET = 2.0
ROUNDS = 5


def files(folder):
    hertz = 3e6 + 270 * np.arange(100_001)
    z = 36 + 1j * (hertz * 1e-5 - 2e9 / hertz)
    gamma = (z - 50) / (z + 50)
    layouts = {
        "load.s1p": ("# Hz S RI R 50", "%d %.9f %.9f", hertz, gamma),
        "reflection.csv": ("Frequency (Hz),S11 real,S11 imag", "%d,%.9f,%.9f", hertz, gamma),
        "impedance.csv": ("Frequency (MHz),R (ohm),X (ohm)", "%.6f,%.6f,%.6f", hertz / 1e6, z),
        "decimal_commas.csv": ("Frequency (MHz);R (ohm);X (ohm)", "%.6f;%.6f;%.6f", hertz / 1e6, z),
        "spaces.txt": ("MHz R X", "%.6f %.6f %.6f", hertz / 1e6, z),
    }
    for name, (header, row, frequency, values) in layouts.items():
        text = "\n".join([header, *(row % each for each in zip(frequency, values.real, values.imag, strict=True))])
        (path := folder / name).write_text((text.replace(".", ",") if ";" in row else text) + "\n", encoding="ascii")
        assert np.allclose(labctl.read_load(path).gamma, gamma, atol=1e-6)
        yield path


def main():
    with tempfile.TemporaryDirectory() as folder:
        paths = list(files(Path(folder)))
        rounds = [seconds_each(labctl.read_load, paths, time.process_time) for _ in range(ROUNDS)]
    baseline, *tables = map(statistics.median, zip(*rounds, strict=True))
    print(f"{paths[0].name}: {baseline:.2f} s")
    for path, seconds in zip(paths[1:], tables, strict=True):
        print(f"{path.name}: {seconds:.2f} s, {seconds / baseline:.2f} times Touchstone (target: at most {TARGET:g})")


if __name__ == "__main__":
    main()
