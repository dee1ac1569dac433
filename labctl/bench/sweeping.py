"""Measures a cube's rows, or those that an earlier run left."""

import threading
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from labctl.bench.bench import Bench
from labctl.bench.stopping import holding_signals
from labctl.errors import InputError, LabctlWarning, StoppedError
from labctl.files.bench_file import TUNER
from labctl.files.cube import Cube, open_cube
from labctl.files.cube_writer import CubeWriter, create_cube
from labctl.rf.arrays import Integers
from labctl.tuner.readings import Progress
from labctl_drivers.interfaces import Sweep, VnaState


def _instrument_record(bench: Bench, state: VnaState) -> dict[str, Any]:
    return {
        "instruments": bench.identities,
        "reported": {"if_bandwidth": state.if_bandwidth, "power": state.power},
        "calibration": {"instrument": state.corrected},
    }


def _check_same_instruments(cube: Cube, state: VnaState, record: Mapping[str, Any]) -> None:
    mend = "Restore it to resume, or give another folder with --out"
    if state.frequency.shape != cube.frequency.shape or not np.allclose(state.frequency, cube.frequency, 1e-9, 0):
        raise InputError(f"{cube.path} was begun on other frequencies than the VNA now reports. {mend}")
    if cube.metadata.get("calibration") != record["calibration"]:
        raise InputError(f"{cube.path} was begun with another calibration state than the VNA now has. {mend}")
    if cube.metadata.get("instruments") != record["instruments"]:
        message = f"{cube.path} was begun with other instruments: {cube.metadata.get('instruments')}"
        warnings.warn(message, LabctlWarning, stacklevel=2)


def sweep_into(
    bench: Bench,
    path: Path,
    sweep: Sweep,
    codes: Integers,
    metadata: Mapping[str, Any],
    *,
    rf_path: str = TUNER,
    progress: Progress | None = None,
    stop: threading.Event | None = None,
) -> int:
    """Create the cube unless it exists, and measure its pending rows. Returns how many were measured.

    A signal, or `stop`, ends the sweep after the row in hand.
    """
    with holding_signals(stop) as stopping:
        state = bench.vna.configure(sweep)
        record = _instrument_record(bench, state)
        if not path.exists():
            create_cube(
                path,
                tuner=bench.tuner,
                frequency=state.frequency,
                codes=codes,
                ports=sweep.ports,
                metadata={**metadata, **record},
            )
        cube = open_cube(path)
        _check_same_instruments(cube, state, record)

        # The writer comes first: if another run has the cube, its relays must be left alone.
        with CubeWriter(path) as writer, bench.left_safe(park=True):
            pending, total = writer.pending.tolist(), len(cube.codes)
            bench.switch.set_path(rf_path)
            for done, row in enumerate(pending, start=total - len(pending)):
                if progress:
                    progress(done, total)
                if stopping.is_set():
                    raise StoppedError(f"stopped with {done} of {total} rows in {path}; the same command resumes")
                bench.switch.set_code(int(cube.codes[row]))
                writer.write(row, bench.vna.read())
            if progress:
                progress(total, total)
    return len(pending)
