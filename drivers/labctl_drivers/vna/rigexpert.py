"""RigExpert AA antenna analysers with a serial link. They measure one port, as an impedance."""

import re
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from labctl_drivers.errors import InstrumentError
from labctl_drivers.interfaces import Sweep, VnaState
from labctl_drivers.transport import Transport
from labctl_drivers.vna._segmented import SegmentedVna
from labctl_drivers.vna._segments import Limits

__all__ = ["RigExpert"]

_MODEL = re.compile(r"AA-(\d+)[ -~]*")
_POINT = re.compile(r"(\d+\.(\d+)),(-?\d+\.\d+|-?nan),(-?\d+\.\d+|-?nan)", re.IGNORECASE)
_LOWEST = 60e3
_MOST_POINTS = 101  # Its own limit is not published.
_POINT_TIME = 0.2  # seconds, at most
_OHMS = 50.0


class RigExpert(SegmentedVna):
    """Nothing can be read back, so every setting is sent with every sweep."""

    description = "RigExpert AA series, serial models"
    checked_against = (
        "labctl's simulator only; whether its own calibration applies is unconfirmed, so its data counts as uncorrected"
    )
    forward_only = one_port_only = True

    def __init__(
        self,
        resource: str,
        *,
        timeout: float = 10.0,
        max_magnitude: float = 10.0,
        max_points: int | None = None,
        baud_rate: int = 38_400,
    ) -> None:
        link = Transport("RigExpert", resource, timeout, self._greet, baud_rate=baud_rate)
        super().__init__(link, resource, timeout, max_magnitude, max_points)
        self._highest = 0.0

    def _greet(self) -> None:
        self._applied = None
        link = self._link
        link.send(b"\r", "CR")  # Any character ends an abandoned sweep.
        if link.drain() == b"2":
            raise self._refusal("a NanoVNA V2 or LiteVNA answers; use the driver nanovna-v2")
        if not (model := _MODEL.fullmatch(reply := self._ask("VER"))):
            raise self._wrong_family("VER", reply)
        self._identity, self._highest = f"RigExpert {reply}", int(model[1]) * 1e6  # A model is named for its range.

    def _line(self) -> str:
        return self._link.read_line(wait=self._wait).strip() or self._link.read_line().strip()

    def _ask(self, command: str) -> str:
        self._link.send(f"{command}\r".encode(), command)  # A line feed too would abort the command.
        return self._line()

    def _tell(self, command: str) -> None:
        if (reply := self._ask(command)) == "ERROR":
            raise self._refusal(
                "it answers ERROR; check that it is in PC mode, and the sweep within its range", command
            )
        if reply != "OK":
            raise self._link.garbled(command, reply)

    def _limits(self) -> Limits:
        return Limits(_LOWEST, self._highest, _MOST_POINTS, whole_hertz="ends")

    def _apply(self, sweep: Sweep) -> VnaState:
        if sweep.ports != 1:
            raise self._refusal("it measures one port only; write `ports: 1`, or give a sweep `terminations`")
        # It takes a centre in whole hertz, so the span must be even. It is widened where the range allows.
        odd = (sweep.stop - sweep.start) % 2
        sweep = replace(sweep, stop=sweep.stop + odd if sweep.stop + odd <= self._highest else sweep.stop - odd)
        state, self._wait = VnaState(sweep.frequency, None, None, None), _POINT_TIME * sweep.points
        self._send_settings(state)
        return state

    def _send_settings(self, state: VnaState) -> None:
        low, high = state.frequency[[0, -1]]
        for command in ("ON", f"FQ{(low + high) / 2:.0f}", f"SW{high - low:.0f}"):
            self._tell(command)

    def _acquire(self, sweep: Sweep, state: VnaState) -> NDArray[np.complex128]:
        self._send_settings(state)
        impedances, line = [], self._ask(command := f"FRX{sweep.points - 1}")
        for hertz in state.frequency:
            # The frequency is as exact as its last digit.
            if not (point := _POINT.fullmatch(line)) or abs(float(point[1]) * 1e6 - hertz) > 1 + 10 ** (
                6 - len(point[2])
            ):
                raise self._link.garbled(command, line)
            impedances.append(complex(float(point[3]), float(point[4])))
            line = self._line()
        if line != "OK":
            raise self._link.garbled(command, line)
        z = np.array(impedances)
        if len(blank := state.frequency[np.isnan(z)]):
            raise InstrumentError(self._link.name, f"it gives no impedance at {blank[0] / 1e6:g} MHz", command)
        return np.asarray((z - _OHMS) / (z + _OHMS))[:, None]

    def _silence(self) -> None:
        self._tell("OFF")
