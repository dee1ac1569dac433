"""Measures the standards, which a person connects or the bench switches, and saves the calibration."""

import logging
import threading
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Literal

import numpy as np

from labctl.bench.acquisition import gaps_of
from labctl.bench.bench import Bench
from labctl.bench.cable_requests import Recabling
from labctl.bench.retry import Recovery
from labctl.config.bench_file import BenchFile
from labctl.config.calibration_kit import REFLECTS
from labctl.errors import StoppedError
from labctl.io.atomic import check_target
from labctl.io.calibration_file import Calibration, Conditions, Plane, save_calibration
from labctl.procedures.solt import solve
from labctl.rf.arrays import Complexes
from labctl.rf.paths import ANTENNA, STANDARD_PREFIX, THROUGH, TUNER
from labctl_drivers.interfaces import Sweep

_log = logging.getLogger(__name__)


def planes_of(wiring: BenchFile, ports: Literal[1, 2]) -> dict[str, Literal[1, 2]]:
    """The paths to calibrate on, each with its number of ports."""
    usual = next((path for path in (TUNER, THROUGH, ANTENNA) if path in wiring.paths), TUNER)
    return {path: 1 if path in (ANTENNA, THROUGH) else ports for path in wiring.calibration.planes or (usual,)}


def _request(standard: str, port: int, path: str) -> Recabling:
    device = "the antenna" if path == ANTENNA else "the tuner"
    text = f"Connect the {standard.upper()} to the cable from VNA port {port}, in place of {device}."
    if standard == "thru":
        text = "Join the cables from VNA ports 1 and 2 with the THRU."
    where = "" if path in (TUNER, ANTENNA) else f"For the path {path}: "
    return Recabling(standard, where + text, port)


class _Calibrating:
    def __init__(self, bench: Bench, sweep: Sweep, stop: threading.Event | None) -> None:
        self._bench, self._sweep, self._stop = bench, sweep, stop
        self._settings = bench.wiring.calibration
        self._recovery = Recovery(bench, stop)
        self._noises: list[float] = []

    def _mean(self, path: str | None) -> Complexes:
        if self._stop and self._stop.is_set():
            raise StoppedError("stopped on request; no calibration was saved")
        readings = np.array([self._recovery.read(path, None) for _ in range(self._settings.averages)])
        self._noises.append(float(np.sqrt(readings[..., 0].var(axis=0, ddof=1).mean() / len(readings))))
        return np.asarray(readings.mean(axis=0))

    def _standard(self, name: str, path: str, ports: int, switched: bool) -> Complexes:
        """A column for each port that the source drives. One standard is enough: it moves from port to port."""
        bench = self._bench
        if switched and STANDARD_PREFIX + name in bench.wiring.paths:
            return self._mean(STANDARD_PREFIX + name)
        readings = []
        for port in (1,) if ports == 1 or name == "thru" or bench.vna.driver.forward_only else (1, 2):
            bench.cabling.ask(_request(name, port, path))
            readings.append(self._mean(path if bench.wiring.paths else None))
        return np.stack([readings[0][..., 0], readings[-1][..., -1]][:ports], axis=-1)

    def plane(self, path: str, ports: Literal[1, 2], switched: bool) -> Plane:
        vna, sweep = self._bench.vna, replace(self._sweep, ports=ports)
        frequency = self._recovery.configure(sweep, raw=True).frequency
        names = (*REFLECTS, "thru") if ports == 2 else REFLECTS
        defined = np.array([self._settings.kit.s(name, frequency)[:, :ports, :ports] for name in names])
        measured = np.array([self._standard(name, path, ports, switched) for name in names])
        options = {"forward_only": vna.driver.forward_only, "check_polarity": self._settings.check_polarity}
        return Plane(solve(frequency, measured, defined, float(np.median(self._noises)), **options), measured, defined)


def _conditions(bench: Bench, sweep: Sweep, planes: tuple[str, ...]) -> Conditions:
    return Conditions(
        created=datetime.now(UTC).isoformat(),
        simulated=bench.vna.correction.simulated,
        driver=bench.wiring.vna.driver,
        identity=bench.identities["vna"],
        instrument_corrected=bench.vna.state.corrected,
        if_bandwidth=sweep.if_bandwidth,
        power=sweep.power,
        averages=bench.wiring.calibration.averages,
        planes=planes,
        gaps=gaps_of(sweep, bench.vna.state.frequency),
    )


def calibrate_bench(bench: Bench, path: Path, sweep: Sweep, *, stop: threading.Event | None = None) -> Calibration:
    """SOL for a sweep of one port, SOLT for one of two. The bench's own standards serve its first plane."""
    check_target(path)
    wanted, work = planes_of(bench.wiring, sweep.ports), _Calibrating(bench, sweep, stop)
    planes: dict[str, Plane] = {}
    with bench.left_safe():
        for name, ports in wanted.items():
            planes[name] = work.plane(name, ports, switched=not planes)
        # Saved first, so that a relay that will not rest does not cost the operator all that work.
        calibration = Calibration(path, _conditions(bench, sweep, tuple(planes)), bench.vna.state.frequency, planes)
        save_calibration(calibration)
        _log.info("calibration saved in %s", path)
    if bench.cabling.is_disturbed:
        usual = TUNER if TUNER in bench.wiring.reachable_paths else THROUGH
        bench.cabling.insist(usual, "The calibration is saved. Take the standards off, and put the cables back.")
    return calibration
