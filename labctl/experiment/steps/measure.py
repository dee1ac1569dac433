"""The `measure` step: an antenna, a two-port or an N-port into one Touchstone file."""

import math
from pathlib import Path
from typing import Any, Literal

from pydantic import Field, StrictInt

from labctl.config.matrix import reflections
from labctl.errors import InputError, counted, warn
from labctl.experiment.session import Session
from labctl.experiment.setup import Setup
from labctl.experiment.steps.base import Forecast, Step
from labctl.experiment.steps.sweep import frequencies_in
from labctl.io.calibration_file import load_calibration
from labctl.io.cube.age import StoredReadings
from labctl.procedures.network import NetworkMeasurement, measured_at, pairs_folder, stamp_of
from labctl.rf.paths import ANTENNA, REVERSED, THROUGH, TUNER
from labctl_drivers.interfaces import Vna
from labctl_drivers.registry import load_driver

MATRIX = "matrix"
_BYTES_PER_VALUE = 45


class MeasureStep(Step):
    output: Path = Field(Path("measurement.sNp"), description="its N may stand for the number of ports")
    path: str | None = Field(None, description="an RF path, or `matrix`; by default as the bench and `output` suggest")
    ports: Literal[1, 2] | None = Field(None, description="by default 1 for an antenna or a .s1p file")
    code: StrictInt | None = Field(None, description="the tuner's; it is left as it is if absent")

    @property
    def uses(self) -> tuple[str, ...]:
        return ("bench", "sweep", *["tuner"] * (self.code is not None))

    def _plan(self, setup: Setup) -> tuple[str, int, Path]:
        """The path, the number of ports and the file."""
        suffix, matrix = self.output.suffix.lower(), setup.bench.matrix
        is_one_port = self.ports == 1 or suffix == ".s1p"
        path = self.path or (ANTENNA if is_one_port else MATRIX if matrix else TUNER)
        ports: int = self.ports or (1 if is_one_port or path in (ANTENNA, THROUGH) else 2)
        if path != MATRIX:
            setup.check_path(path)
        elif not matrix or self.ports:
            raise InputError("the path `matrix` needs a `matrix` section in the bench file, and takes no `ports`")
        else:
            ports = matrix.ports
        if suffix not in (".snp", f".s{ports}p"):
            raise InputError(f"the measurement has {counted(ports, 'port')}; end the name {self.output} in .s{ports}p")
        return path, ports, self.output.with_suffix(f".s{ports}p")

    def _paths(self, setup: Setup) -> list[str]:
        """Those that it reads on."""
        path, ports, _ = self._plan(setup)
        both_ways = ports > 1 and load_driver(setup.bench.vna.driver, Vna).forward_only
        if setup.bench.matrix and path == MATRIX:
            return [name for name, (first, second) in setup.bench.matrix.pairs.items() if both_ways or first < second]
        if both_ways and (path != TUNER or (setup.bench.paths and REVERSED not in setup.bench.paths)):
            raise InputError(
                "this VNA needs the device turned round, on a path `reversed`; add it, or write `ports: 1`"
            )
        return [path, *[REVERSED] * both_ways]

    def forecast(self, setup: Setup) -> Forecast:
        (path, ports, output), paths, points = self._plan(setup), self._paths(setup), setup.sweep.points
        if self.code is not None:
            setup.tuner.check_code(self.code)
        if setup.bench.matrix and path == MATRIX:
            reflections(setup.bench.matrix.terminations, ports, setup.sweep.frequency)
        how = f"through {len(paths)} paths of the matrix" if path == MATRIX else f"on the path {path}"
        return Forecast(
            f"a {ports}-port {how} at {frequencies_in(setup)}, into {output}",
            seconds=len(paths) * setup.seconds_per_reading(points, min(ports, 2)),
            disk_bytes=_BYTES_PER_VALUE * points * (ports**2 + 4 * math.comb(ports, 2) * (path == MATRIX)),
            makes=(output,),
            reads=dict.fromkeys(paths, min(ports, 2)),
        )

    def _stamp(self, setup: Setup, out: Path) -> str:
        bench, paths = setup.bench, self._paths(setup)
        file, fixtures = bench.calibration.file_for(out), bench.calibration.fixtures
        used = [each for path in paths if path in fixtures for each in (fixtures[path].port1, fixtures[path].port2)]
        return stamp_of(
            {
                "sweep": [setup.sweep.frequency.tolist(), setup.sweep.if_bandwidth, setup.sweep.power],
                "averages": setup.sweep.averages,
                "paths": {path: bench.paths.get(path) for path in paths},
                "code": self.code,
                "simulated": bench.simulate is not None,
                "calibration": load_calibration(file).conditions.created if file.exists() else None,
                "fixtures": [each and each.read_bytes() for each in used],
            }
        )

    def check_folder(self, setup: Setup, out: Path) -> None:
        output = out / self._plan(setup)[2]
        for file in (output, *pairs_folder(output).glob("*.s2p")):
            measured_at(file, self._stamp(setup, out))

    def run(self, session: Session) -> dict[str, Any]:
        setup, stamp = session.setup, self._stamp(session.setup, session.out)
        path, ports, name = self._plan(setup)
        output, stored = session.out / name, None
        if time := measured_at(output, stamp):
            stored = StoredReadings(1, 0, time, time)
        else:
            notes = [f"{key} = {value!r}" for key, value in session.result.record.items() if value]
            work = NetworkMeasurement(
                session.bench, setup.sweep.for_vna(2 if ports > 1 else 1), stamp, notes, session.stop
            )
            if setup.bench.matrix and path == MATRIX:
                self._warn_of_uncorrected_paths(session)
                if earlier := work.through_matrix(output, setup.bench.matrix, self.code, session.progress("Measuring")):
                    stored = StoredReadings(len(earlier), math.comb(ports, 2) - len(earlier), earlier[0], earlier[-1])
            else:
                work.direct(output, path, self.code)
        session.result.files.append(output)
        again = " To measure again, add --again." * bool(stored and not stored.measured)
        summary = f"The {ports}-port is in {output}." + (f" {stored.note}{again}" if stored else "")
        return {"summary": summary, "measurement": output, "ports": ports, "stored": stored and stored.as_dict()}

    def _warn_of_uncorrected_paths(self, session: Session) -> None:
        calibration = session.bench.vna.correction.calibration
        known = {*session.setup.bench.calibration.fixtures, *(calibration.planes if calibration else ())}
        if lacking := [path for path in self._paths(session.setup) if path not in known]:
            warn(
                f"{counted(len(lacking), 'path')} of the matrix, such as {lacking[0]}, will include the relays and "
                "cables; give the matrix `fixtures`, or calibrate with `planes: matrix`"
            )


STEPS = {"measure": MeasureStep}
