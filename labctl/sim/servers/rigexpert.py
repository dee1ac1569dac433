"""A simulated RigExpert AA-230 on its serial link."""

import re

import numpy as np

from labctl.errors import LabctlError
from labctl.rf.twoport import impedance
from labctl.sim.servers.analyser import RfWorld
from labctl.sim.servers.serial_vna import SerialVna

_LOWEST, _HIGHEST, _MOST_STEPS = 100e3, 230e6, 500
_BANDWIDTH = 1e3
_COMMAND = re.compile(r"(VER|ON|OFF)|(FQ|SW|FRX)(\d{1,10})")


class SimulatedRigExpert(SerialVna):
    """`decimals` are those of a frequency in MHz. Set `blank` for a point whose impedance is `nan`."""

    def __init__(self, world: RfWorld, *, decimals: int = 6) -> None:
        self._decimals, self.blank = decimals, False
        super().__init__(world)

    def _preset(self) -> None:
        self.source_on, self.corrected = False, True
        self._settings = {"FQ": 14_000_000, "SW": 1_000_000}

    def feed(self, data: bytes) -> bytes:
        """A character that follows a command at once, even the line feed of a CR LF, aborts it."""
        return super().feed(re.sub(rb"(?is)FRX\d+[\r\n](?=.)", b"", data))

    def _take(self, byte: int) -> bytes:
        if byte not in b"\r\n":
            self._command.append(byte)
            return b""
        command, self._command = self._command.decode("latin-1").upper(), bytearray()
        return "".join(f"{line}\r\n" for line in self._run(command)).encode() if command else b""

    def _run(self, command: str) -> list[str]:
        if not (found := _COMMAND.fullmatch(command)):
            return ["ERROR"]
        if command == "VER":
            return ["AA-230 SIMULATED"]
        if found[2] == "FRX":
            return self._scan(int(found[3]))
        if found[1]:
            self.source_on = command == "ON"
        else:
            self._settings[found[2]] = int(found[3])
        return ["OK"]

    def _scan(self, steps: int) -> list[str]:
        centre, span = self._settings.values()
        frequency = np.linspace(centre - span / 2, centre + span / 2, min(steps, _MOST_STEPS) + 1)
        if steps > _MOST_STEPS or frequency[0] < _LOWEST or frequency[-1] > _HIGHEST:
            return ["ERROR"]
        try:
            z = impedance(self._sweep(frequency, _BANDWIDTH)[:, 0])
        except LabctlError:
            return ["ERROR"]
        z[: self.blank if self.source_on else None] = complex(np.nan, np.nan)
        rows = zip(frequency / 1e6, z, strict=True)
        return [*(f"{megahertz:.{self._decimals}f},{each.real:.2f},{each.imag:.2f}" for megahertz, each in rows), "OK"]
