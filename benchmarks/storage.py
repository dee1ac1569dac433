"""Time to store a row of a sweep: a cube against a QCoDeS dataset that is flushed after each row.

Both get the same simulated rows, one array for each S-parameter in QCoDeS, in the same folder and the same
run. Each figure is the median of alternating rounds. It includes closing the file and excludes creating it.
"""

import argparse
import contextlib
import io
import statistics
import tempfile
import time
from pathlib import Path

import numpy as np
from qcodes.dataset import Measurement, connect, new_experiment

from labctl.io.cube.layout import create_cube
from labctl.io.cube.reader import open_cube
from labctl.io.cube.writer import CubeWriter
from labctl.rf.arrays import Complexes
from labctl.tuner.description import Tuner

TARGET = 2.0
FREQUENCY = np.linspace(3e6, 30e6, 271)
PARAMETERS = {"s11": (0, 0), "s21": (1, 0), "s12": (0, 1), "s22": (1, 1)}


def cube_seconds(path: Path, rows: Complexes) -> float:
    tuner = Tuner.model_validate({"name": "box", "banks": [{"name": "box", "kind": "opaque", "bits": 16}]})
    create_cube(path, tuner=tuner, frequency=FREQUENCY, codes=range(len(rows)), metadata={"simulated": True})
    with CubeWriter(path) as writer:
        start = time.perf_counter()
        for row, s in enumerate(rows):
            writer.write(row, s)
    seconds = time.perf_counter() - start
    assert np.allclose(open_cube(path).read(), rows)
    return seconds


def qcodes_seconds(path: Path, rows: Complexes) -> float:
    with contextlib.closing(connect(path)) as database, contextlib.redirect_stdout(io.StringIO()):
        # Write-ahead logging is what QCoDeS's own set-up chooses, and its quicker mode.
        database.execute("PRAGMA journal_mode=WAL")
        measurement = Measurement(new_experiment("storage", "simulated", conn=database))
        measurement.register_custom_parameter("code", paramtype="numeric")
        measurement.register_custom_parameter("frequency", paramtype="array")
        for name in PARAMETERS:
            measurement.register_custom_parameter(name, setpoints=("code", "frequency"), paramtype="array")
        with measurement.run(in_memory_cache=False) as saver:
            start = time.perf_counter()
            for code, s in enumerate(rows):
                traces = [(name, s[:, i, j].astype(np.complex64)) for name, (i, j) in PARAMETERS.items()]
                saver.add_result(("code", code), ("frequency", FREQUENCY), *traces)
                saver.flush_data_to_database(block=True)
        seconds = time.perf_counter() - start
        assert np.allclose(saver.dataset.get_parameter_data("s21")["s21"]["s21"], rows[:, :, 1, 0])
    return seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=500)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--folder", type=Path, help="on the disk to test; by default the temporary folder")
    options = parser.parse_args()

    random = np.random.default_rng(0)
    rows = random.normal(size=(options.rows, len(FREQUENCY), 2, 4)).view(np.complex128)
    ours, theirs = [], []
    for _ in range(options.rounds):
        with tempfile.TemporaryDirectory(dir=options.folder) as folder:
            ours.append(cube_seconds(Path(folder, "cube.h5"), rows) / options.rows)
            theirs.append(qcodes_seconds(Path(folder, "qcodes.db"), rows) / options.rows)
    cube, qcodes = statistics.median(ours), statistics.median(theirs)
    print(f"Storing a row of {len(FREQUENCY)} points and four parameters, {options.rows} rows:")
    print(f"  cube    {cube * 1e6:8.0f} us")
    print(f"  QCoDeS  {qcodes * 1e6:8.0f} us")
    verdict = "met" if qcodes / cube >= TARGET else "MISSED"
    print(f"  {qcodes / cube:.1f} times faster (target {TARGET:g}: {verdict})")


if __name__ == "__main__":
    main()
