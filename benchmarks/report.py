"""The report on a cascade and on a coupled model, against as many bare plots and one `match` for each load mapped."""

import io
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import labctl
from benchmarks.common import ROOT, median_seconds
from labctl.rf import twoport
from labctl.tuner.coverage.raster import Raster

# The report's maps and its curve of coverage: so many frequencies, on a grid so many loads across.
MAPS = ((3, 44), (8, 26))
RUNS = range(5)

MEMORY = """
import sys, labctl
folder = sys.argv[2]
if sys.argv[1] == "report":
    labctl.write_report(folder)
else:
    model = labctl.load_model(f"{folder}/model.h5")
    for step in range(40):
        model.match(3.51e6 + step * 0.6e6, 25 - 50j)
print(next(int(line.split()[1]) for line in open("/proc/self/status") if line.startswith("VmHWM")) // 1024)
"""


def bare_plots(count):
    """One line and a legend each, laid out by matplotlib."""
    for _ in range(count):
        figure = Figure(figsize=(5, 3.6), layout="constrained")
        axes = figure.subplots()
        axes.plot(np.linspace(3, 30, 100), np.sin(np.arange(100)), label="a line")
        axes.set(xlabel="Frequency (MHz)", ylabel="A quantity")
        figure.legend(loc="outside upper center")
        figure.savefig(io.BytesIO(), format="svg")


def maps_by_match(model):
    for count, across in MAPS:
        raster = Raster(twoport.reflection_limit(10), across)
        loads = twoport.impedance(raster.loads[raster.in_disc]).tolist()
        for frequency in np.geomspace(*model.span, count).tolist():
            for load in loads:
                model.match(frequency, load)


def peak_megabytes(job, folder):
    return int(subprocess.check_output([sys.executable, "-c", MEMORY, job, folder]))


def measure(name, folder):
    labctl.run_experiment(ROOT / "configs" / f"{name}.yaml", folder)
    model, count = labctl.load_model(folder / "model.h5"), (folder / "report.html").read_text().count("<img")
    ours = median_seconds(lambda _: labctl.write_report(folder), RUNS, time.process_time)
    plots = median_seconds(lambda _: bare_plots(count), RUNS, time.process_time)
    maps = median_seconds(lambda _: maps_by_match(model), RUNS[:3], time.process_time)
    print(
        f"{name}, {model.kind} model: the report takes {ours:.2f} s, {ours / (plots + maps):.2f} times the baseline "
        f"({count} bare plots {plots:.2f} s, the maps by `match` {maps:.2f} s)\n"
        f"  peak memory of a process: {peak_megabytes('report', folder)} MB for the report, "
        f"{peak_megabytes('match', folder)} MB for matches at 40 frequencies"
    )


def main():
    with tempfile.TemporaryDirectory() as folder:
        for name in ("demo", "t-bridged"):
            measure(name, Path(folder, name))


if __name__ == "__main__":
    main()
