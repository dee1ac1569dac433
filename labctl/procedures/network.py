"""Measures a fixed network into a Touchstone file: directly, or pair by pair through a relay matrix."""

import json
import threading
from collections.abc import Mapping
from datetime import UTC, datetime
from hashlib import sha256
from itertools import combinations
from pathlib import Path
from typing import Any

from labctl.bench.bench import Bench
from labctl.bench.retry import Recovery
from labctl.bench.signals import holding_signals
from labctl.config.matrix import Matrix, path_name, reflections
from labctl.errors import InputError, StoppedError
from labctl.io.atomic import write_text
from labctl.io.networks.touchstone import read_s, touchstone_text
from labctl.io.overwrite_policy import first_line
from labctl.rf.arrays import Complexes
from labctl.rf.multiport import assembled
from labctl.rf.paths import REVERSED, TUNER
from labctl.tuner.readings import Progress
from labctl_drivers.interfaces import Sweep

_MARK = "labctl measurement:"


def stamp_of(conditions: Mapping[str, Any]) -> str:
    """Stands for what must not change between the files of one measurement."""
    return sha256(json.dumps(conditions, sort_keys=True, default=str).encode()).hexdigest()[:16]


def measured_at(path: Path, stamp: str) -> str | None:
    """When the file was measured; None if there is none. Raises InputError for any other file."""
    if not path.exists():
        return None
    words = first_line(path).decode(errors="replace").removeprefix("!").strip().removeprefix(_MARK).split()
    if len(words) != 5 or words[0] not in ("simulated", "measured"):
        raise InputError(f"{path} already exists and may hold a measurement; move it away or give another name")
    if words[4] != stamp:
        raise InputError(
            f"{path} was measured with another sweep, wiring or calibration. Restore them, or measure into another "
            "folder with --again or --out"
        )
    return words[1]


def pairs_folder(output: Path) -> Path:
    return output.with_name(f"{output.stem}-pairs")


class NetworkMeasurement:
    def __init__(self, bench: Bench, sweep: Sweep, stamp: str, notes: list[str], stop: threading.Event | None) -> None:
        self._bench, self._sweep, self._stamp, self._notes = bench, sweep, stamp, notes
        self._stop = stop or threading.Event()
        self._recovery = Recovery(bench, self._stop)

    def _read(self, path: str, back: str, code: int | None) -> Complexes:
        """`back` is the path that has the device turned round, for a VNA that measures one way."""
        vna, raw = self._bench.vna, self._recovery.read(path, code)
        if self._sweep.ports == 1 or not vna.driver.forward_only:
            return vna.correct(raw, path)
        return vna.correct_both_ways(raw[..., 0], self._recovery.read(back, code)[..., 0], (path, back))

    def _write(self, path: Path, s: Complexes, what: str, time: str | None = None) -> None:
        source, time = "simulated" if self._bench.is_simulated else "measured", time or datetime.now(UTC).isoformat()
        comments = [f"{_MARK} {source} {time} with settings {self._stamp}", what, *self._notes]
        write_text(path, touchstone_text(self._frequency, s, comments=comments))

    def _configure(self) -> None:
        self._frequency = self._recovery.configure(self._sweep).frequency

    def direct(self, output: Path, path: str, code: int | None) -> None:
        with self._bench.left_safe(park=code is not None):
            self._configure()
            s = self._read(path, REVERSED, code)
            self._write(output, s, f"Path {path}" + f", code {code}" * (code is not None))
            if self._bench.cabling.connection == REVERSED:
                self._bench.switch.set_path(TUNER)

    def through_matrix(self, output: Path, matrix: Matrix, code: int | None, progress: Progress | None) -> list[str]:
        """Each pair is kept in a file of its own, so that a run can resume. Returns the times of the earlier ones."""
        pairs = {pair: path_name(pair[0] + 1, pair[1] + 1) for pair in combinations(range(matrix.ports), 2)}
        files = {pair: pairs_folder(output) / f"{name}.s2p" for pair, name in pairs.items()}
        times = {pair: measured_at(file, self._stamp) for pair, file in files.items()}
        pending = [pair for pair, time in times.items() if time is None]
        with holding_signals(self._stop), self._bench.left_safe(park=code is not None):
            self._configure()
            idle = reflections(matrix.terminations, matrix.ports, self._frequency)
            for done, pair in enumerate(pending, start=len(pairs) - len(pending)):
                if progress:
                    progress(done, len(pairs))
                if self._stop.is_set():
                    raise StoppedError(f"stopped with {done} of {len(pairs)} pairs of ports; the same command resumes")
                s = self._read(pairs[pair], path_name(pair[1] + 1, pair[0] + 1), code)
                self._write(files[pair], s, f"Ports {pair[0] + 1} and {pair[1] + 1}, with the others terminated")
        if progress:
            progress(len(pairs), len(pairs))
        earlier = sorted(filter(None, times.values()))
        s = assembled({pair: read_s(file)[1] for pair, file in files.items()}, idle)
        self._write(output, s, f"From {len(pairs)} pairs of ports", earlier[0] if earlier else None)
        return earlier
