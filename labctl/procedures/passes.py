"""Fills a cube's rows in one pass, or in two for a VNA that measures only S11 and S21."""

import threading
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from labctl.bench.bench import Bench
from labctl.bench.retry import Recovery
from labctl.errors import BenchError, StoppedError, counted, warn
from labctl.io.cube import sweep_log
from labctl.io.cube.writer import CubeWriter
from labctl.procedures.points import Points
from labctl.rf.arrays import Complexes, Integers
from labctl.rf.paths import REVERSED, TUNER
from labctl.tuner.readings import Progress

# The tuner's orientation is judged on this many rows, by whether S11 has moved further than any drift would take it.
_WITNESSES = 6
_CLEARLY_MOVED = 0.05
_OVER_NOISE = 3


def _rms(difference: Complexes) -> float:
    return float(np.sqrt(np.mean(np.abs(difference) ** 2)))


class Passes:
    def __init__(
        self,
        bench: Bench,
        file: Path,
        points: Points,
        writer: CubeWriter,
        recovery: Recovery,
        path: str,
        progress: Progress | None,
        stop: threading.Event,
    ) -> None:
        self._bench, self._file, self._writer, self._recovery = bench, file, writer, recovery
        self._points, self._rows = points, len(points.plan) * points.cycles
        self._logged: list[float] = []
        self._path, self._progress, self._stop = path, progress, stop
        self._settings = bench.wiring.recovery
        self._by_hand = REVERSED not in bench.wiring.paths
        self._total = self._rows * (2 if writer.has_two_passes else 1)
        self._done = self._total - len(writer.pending) - len(writer.pending_forward)
        self._has_drifted = False

    def run(self) -> None:
        writer, vna, path = self._writer, self._bench.vna, self._path
        if self._points.terminations:
            self._terminated()
        elif not writer.has_two_passes:
            self._pass(writer.pending, lambda row: vna.correct(self._read(path, row), path), self._write, writer.read)
        else:
            self._forward()
            self._reverse()
        if self._progress:
            self._progress(self._total, self._total)

    def _terminated(self) -> None:
        """A pass for each termination. Where a person makes the paths, the request for a termination makes this one."""
        bench, writer, names = self._bench, self._writer, self._points.terminations
        share, cabling = self._rows // len(names), bench.cabling

        def measure(row: int) -> Complexes:
            return bench.vna.correct(self._read(self._path if bench.wiring.paths else None, row), self._path)

        for number, name in enumerate(names):
            if not len(rows := writer.pending[writer.pending // share == number]):
                continue
            self._check_stop()
            self._recovery.attempt("switching the source off", partial(cabling.terminate, name))
            if number:
                first = self._first_like(int(rows[0]))
                witnesses = range(first, first + min(self._points.block, _WITNESSES))
                if max(_rms(measure(row) - writer.read(row - share)) for row in witnesses) < _CLEARLY_MOVED:
                    raise BenchError(
                        f"the tuner reads just as it did with the {names[number - 1]}; put the {name} on its antenna "
                        "side. The same command resumes"
                    )
            self._pass(rows, measure, self._write, writer.read)
        if bench.wiring.paths and cabling.is_disturbed:
            self._recovery.attempt("switching the source off", cabling.unterminate)

    def _read(self, path: str | None, row: int) -> Complexes:
        raw, self._logged = self._recovery.read_point(path, *self._points.at(row), self._points.logged)
        return raw

    def _write(self, row: int, s: Complexes) -> None:
        """With the values that were logged along with the last reading."""
        self._writer.write(row, s, logged=self._logged)

    def _first_like(self, row: int) -> int:
        """The first row with the same set points, to which a check can go back without moving them."""
        return row - row % self._points.block

    def _forward(self) -> None:
        writer = self._writer
        if not len(rows := writer.pending_forward):
            return
        if self._by_hand and len(rows) < self._rows:
            self._orient(TUNER, "The forward pass resumes.", int(rows[0]) - 1)
        self._pass(rows, lambda row: self._read(self._path, row)[..., 0], writer.write_forward, writer.read_forward)

    def _reverse(self) -> None:
        writer = self._writer

        def whole(row: int) -> Complexes:
            backward = self._read(self._backward_path, row)[..., 0]
            return self._bench.vna.correct_both_ways(
                writer.read_forward(row), backward, (self._path, self._backward_path)
            )

        if len(writer.pending):
            if self._by_hand:
                writer.mark_turned(True)
                self._orient(REVERSED, "The forward pass is complete.", int(writer.pending[0]))
            self._pass(writer.pending, whole, self._write, writer.read)
        if writer.is_turned:
            self._check_stop()
            self._orient(TUNER, "The reverse pass is complete.", self._rows - 1)
            writer.mark_turned(False)

    @property
    def _backward_path(self) -> str:
        """A tuner that a person turns stays on its path, if relays make that."""
        return self._path if self._by_hand and self._bench.wiring.paths else REVERSED

    def _orient(self, wanted: str, why: str, row: int) -> None:
        """Ask for an orientation, and hold the answer against the forward pass at the set points of this row."""
        path = self._backward_path if wanted == REVERSED else self._path
        for _ in range(2):
            self._recovery.attempt("switching the source off", partial(self._bench.cabling.insist, wanted, why))
            is_forward, is_connected = self._compare_with_forward(path, self._first_like(row))
            if is_connected and (is_forward == (wanted == TUNER) or (is_forward and self._settings.symmetric)):
                return
            why = f"The tuner reads {'just as' if is_forward else 'differently from how'} it did in the forward pass."
            why = why if is_connected else "Little now passes through the tuner."
        symmetric = " If the network is symmetric, set `recovery: {symmetric: true}` in the bench file."
        raise BenchError(f"{why}{symmetric * is_forward} Check the cables; the same command resumes")

    def _compare_with_forward(self, path: str, first: int) -> tuple[bool, bool]:
        """Whether S11 is as it was, and whether about as much passes, as it must from either end."""
        measured = np.setdiff1d(first + np.arange(self._points.block), self._writer.pending_forward)
        rows = np.unique(measured[np.linspace(0, len(measured) - 1, _WITNESSES).astype(int)]).tolist()
        before = np.array([self._writer.read_forward(row) for row in rows])
        now = np.array([self._read(path, row)[..., 0] for row in rows])
        noise = _rms(self._read(path, rows[-1])[..., 0] - now[-1])
        moved = max(map(_rms, (now - before)[..., 0]))
        return moved <= max(_CLEARLY_MOVED, _OVER_NOISE * noise), _rms(now[..., 1]) > _rms(before[..., 1]) / 3

    def _pass(
        self,
        rows: Integers,
        measure: Callable[[int], Complexes],
        store: Callable[[int, Complexes], None],
        stored: Callable[[int], Complexes],
    ) -> None:
        """The first row at its set points is the reference, read again on resuming, at intervals and at the end."""
        every, block = self._settings.reference_every, self._points.block
        for count, row in enumerate(map(int, rows)):
            if self._progress:
                self._progress(self._done, self._total)
            self._check_stop()
            if every and row % block and count % every == 0:
                self._check_drift(measure, stored, row)
            store(row, measure(row))
            self._done += 1
        if every and len(rows) and block > 1:
            self._check_drift(measure, stored, int(rows[-1]) + 1)

    def _check_stop(self) -> None:
        if self._stop.is_set():
            rows = self._rows
            halves = f" ({rows - len(self._writer.pending_forward)} measured forward)" * self._writer.has_two_passes
            raise StoppedError(
                f"stopped with {rows - len(self._writer.pending)} of {counted(rows, 'row')}{halves} in {self._file}; "
                "the same command resumes"
            )

    def _check_drift(self, measure: Callable[[int], Complexes], stored: Callable[[int], Complexes], row: int) -> None:
        first, code = self._first_like(row - 1), int(self._points.plan[0])
        now = measure(first)
        change, noise = _rms(now - stored(first)), _rms(measure(first) - now)
        drift = float(np.sqrt(max(change**2 - noise**2, 0.0)))
        sweep_log.note(self._file, "reference", row=row, code=code, drift=drift, noise=noise)
        if drift > max(self._settings.drift_limit, noise) and not self._has_drifted:
            self._has_drifted = True
            warn(
                f"the reference code {code} has drifted by {drift:.2g} (rms of S) after {counted(row, 'row')}; "
                "let the VNA warm up, check the cables and the relays' contacts, "
                "and check that `settle` covers the relays"
            )
