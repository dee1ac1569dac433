"""Measures a cube's rows, or those that an earlier run left."""

import logging
import threading
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from labctl.bench.acquisition import gaps_of
from labctl.bench.bench import Bench
from labctl.bench.retry import Recovery
from labctl.bench.signals import holding_signals
from labctl.config.described import VNA_PARAMETERS
from labctl.errors import InputError, LabctlError, warn
from labctl.io.cube import sweep_log
from labctl.io.cube.layout import create_cube
from labctl.io.cube.reader import Cube, open_cube, same_own_correction
from labctl.io.cube.writer import CubeWriter
from labctl.procedures.passes import Passes
from labctl.procedures.points import Points
from labctl.rf.arrays import Complexes
from labctl.rf.paths import TUNER
from labctl.tuner.readings import Progress
from labctl_drivers.interfaces import Sweep, VnaState

_log = logging.getLogger(__name__)

_ADVICE = "Restore it to resume, or give another folder with --out"


def instrument_record(bench: Bench, state: VnaState) -> dict[str, Any]:
    correction: dict[str, Any] = {"instrument": state.corrected, "gap": state.correction_gap or None}
    if calibration := bench.vna.correction.calibration:
        correction |= {"file": str(calibration.path), "created": calibration.conditions.created}
    if bench.wiring.calibration.fixtures:
        correction |= bench.wiring.calibration.model_dump(mode="json", include={"fixtures"})
    return {
        "instruments": bench.identities,
        "reported": {"if_bandwidth": state.if_bandwidth, "power": state.power},
        "calibration": correction,
    }


def _check_same_instruments(cube: Cube, bench: Bench, state: VnaState, terms: Complexes | None) -> None:
    if state.frequency.shape != cube.frequency.shape or not np.allclose(state.frequency, cube.frequency, 1e-9, 0):
        raise InputError(
            f"{cube.path} was started with different frequencies from those that the VNA now reports. {_ADVICE}"
        )
    then = cube.metadata.get("calibration")
    if not isinstance(then, dict) or not same_own_correction(then, instrument_record(bench, state)["calibration"]):
        raise InputError(f"{cube.path} was started with another calibration state than the VNA now has. {_ADVICE}")
    applied = cube.error_terms()
    if not (applied is terms if applied is None or terms is None else np.allclose(applied, terms, 0, 1e-7)):
        raise InputError(f"{cube.path} was started with another calibration, or other fixtures. {_ADVICE}")
    if cube.metadata.get("instruments") != bench.identities:
        warn(f"{cube.path} was started with other instruments: {cube.metadata.get('instruments')}")


def sweep_into(
    bench: Bench,
    path: Path,
    sweep: Sweep,
    points: Points,
    metadata: Mapping[str, Any],
    *,
    rf_path: str = TUNER,
    one_pass: bool = False,
    progress: Progress | None = None,
    stop: threading.Event | None = None,
) -> int:
    """Create the cube unless it exists, and measure its pending rows. Returns how many were measured.

    A signal, or `stop`, ends the sweep after the row in hand.
    """

    def note_fault(task: str, error: LabctlError) -> None:
        sweep_log.note(path, "fault", task=task, problem=str(error))

    with holding_signals(stop) as stopping:
        state = Recovery(bench, stopping).configure(sweep)
        terms = bench.vna.correction.terms(rf_path, state.frequency, sweep.ports)
        two_passes = sweep.ports == 2 and bench.vna.driver.forward_only and not one_pass
        for name in VNA_PARAMETERS.keys() & {column.name for column in points.columns}:
            bench.get(name)  # Not every VNA has them.
        if not path.exists():
            gaps = {"gaps": found} if (found := gaps_of(sweep, state.frequency)) else {}
            kit = bench.wiring.calibration.kit
            ends = {name: kit.s(name, state.frequency)[:, 0, 0] for name in points.terminations}
            known = {"terminations": {name: [end.real.tolist(), end.imag.tolist()] for name, end in ends.items()}}
            sweep_log.start_afresh(path)
            create_cube(
                path,
                tuner=points.subject.tuner,
                frequency=state.frequency,
                codes=points.codes,
                ports=sweep.ports,
                metadata={**metadata, **instrument_record(bench, state), **gaps, **(known if ends else {})},
                columns=points.columns,
                two_passes=two_passes,
                calibration=bench.vna.correction.calibration,
                error_terms=terms,
            )
        cube = open_cube(path)
        _check_same_instruments(cube, bench, state, terms)
        if cube.columns != points.columns:
            raise InputError(f"{cube.path} was started with other axes or logged values. {_ADVICE}")
        if (cube.forward_done is not None) != two_passes:
            raise InputError(f"{cube.path} was started with a VNA that needs another number of passes. {_ADVICE}")

        # The writer comes first: if another run has the cube, its relays must be left alone.
        with CubeWriter(path) as writer, bench.left_safe(park=points.subject.switch):
            pending = len(writer.pending)
            _log.info("sweeping into %s: %d of %d rows to measure", path, pending, len(cube.codes))
            recovery = Recovery(bench, stopping, note_fault, points.subject.switch)
            stored = replace(points, plan=cube.codes[: len(cube.codes) // points.cycles])
            Passes(bench, path, stored, writer, recovery, rf_path, progress, stopping).run()
    return pending
