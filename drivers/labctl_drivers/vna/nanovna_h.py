"""NanoVNA, NanoVNA-H and H4, through the firmware's text shell."""

import math
import re
import struct

import numpy as np
from numpy.typing import NDArray

from labctl_drivers.interfaces import Sweep, VnaState
from labctl_drivers.transport import Transport
from labctl_drivers.vna._coverage import Coverage, coverage
from labctl_drivers.vna._segmented import SWEEP_MARGIN, SegmentedVna, forward_columns
from labctl_drivers.vna._segments import Limits

__all__ = ["NanoVnaH"]

_PROMPT = b"ch> "
_MASKS = {1: 3, 2: 7}  # by ports: the frequency and S11, and S21 too
_BINARY = 128
_TERMS = {"S11": ("load", "Es", "Er"), "S21": ("Et",)}  # as `cal` lists them
_STANDARDS = {"load": "load", "Es": "open or short", "Er": "open or short", "Et": "thru"}
_DIVIDED = re.compile(r"bandwidth (\d{1,3}) \((\d{1,6})Hz\)")
_FEWEST_POINTS = 101  # that a firmware takes; those that take more say so
_MOST_DIVIDER = 512
_ORIGINAL_BANDWIDTHS = (10, 30, 100, 300, 1000)
_POINT_TIME = 0.005  # seconds, beyond what the bandwidth takes


class NanoVnaH(SegmentedVna):
    """Works with DiSlord's firmware and with the original, which it tells apart by their `bandwidth` commands."""

    description = "NanoVNA, NanoVNA-H and NanoVNA-H4"
    checked_against = "labctl's simulator only"
    forward_only = True

    def __init__(
        self,
        resource: str,
        *,
        timeout: float = 10.0,
        max_magnitude: float = 10.0,
        max_points: int | None = None,
        binary: bool | None = None,
        baud_rate: int = 115_200,
    ) -> None:
        link = Transport("NanoVNA-H", resource, timeout, self._greet, baud_rate=baud_rate)
        super().__init__(link, resource, timeout, max_magnitude, max_points)
        self._binary_option = binary
        self._binary = self._has_bandwidth = False
        self._undivided: int | None = None  # the bandwidth that DiSlord's firmware divides; None with the original
        self._most_points = _FEWEST_POINTS

    def _greet(self) -> None:
        self._applied = None
        version = self._synchronise()
        info = self._ask("info")
        if "nanovna" not in info.lower():
            raise self._wrong_family("info", info)
        if re.search(r"(?i)nanovna[-_ ]F(?![a-z])", info):
            raise self._refusal("the NanoVNA-F is not supported, since its firmware has other commands and limits")
        release = [int(number) for number in re.findall(r"\d{1,9}", version)[:3]]
        if release and release < [0, 7, 1]:
            raise self._refusal(f"firmware {version[:40]!r} cannot send a scan; install 0.7.1 or later")
        board, points = re.search(r"Board: *([ -~]+)", info), re.search(r"\bp:(\d{2,4})\b", info)
        self._identity = f"{board[1] if board else 'NanoVNA'}, firmware {version}"
        self._most_points = int(points[1]) if points else _FEWEST_POINTS
        bandwidth = self._ask("bandwidth")
        self._undivided, self._has_bandwidth = _undivided_bandwidth(bandwidth), bandwidth != "bandwidth?"
        sends_binary = self._undivided is not None and release >= [1, 2]
        self._binary = sends_binary if self._binary_option is None else self._binary_option

    def _synchronise(self) -> str:
        """Asks for the version, and returns it. A banner, or the end of an abandoned scan, may come before its echo."""
        link = self._link
        link.send(b"\r", "CR")
        if link.read_exactly(1, wait=self._wait) == b"2" and not link.drain():
            raise self._refusal("a NanoVNA V2 or LiteVNA answers; use the driver nanovna-v2")
        link.send(b"version\r")
        link.read_until(b"version\r\n", wait=self._wait)
        version = link.read_until(_PROMPT).decode("latin-1").strip()
        link.drain(0.02)
        return version

    def _send(self, command: str, wait: float = 0.0) -> None:
        self._link.send(f"{command}\r".encode())
        if (echo := self._link.read_until(b"\r\n", wait=wait)) != command.encode():
            raise self._link.garbled(command, echo)

    def _ask(self, command: str, wait: float = 0.0) -> str:
        self._send(command, wait)
        return self._link.read_until(_PROMPT, wait=wait).decode("latin-1").strip()

    def _tell(self, command: str) -> None:
        if reply := self._ask(command):
            raise self._link.garbled(command, reply)

    def _limits(self) -> Limits:
        lowest = 600 if self._undivided else 50e3
        return Limits(lowest, 2.7e9, self._most_points, spot_span=0, whole_hertz="ends")

    def _apply(self, sweep: Sweep) -> VnaState:
        self._tell("pause")  # Otherwise `cal` waits for the screen's sweep, at the new bandwidth.
        bandwidth = self._set_bandwidth(sweep.if_bandwidth)
        self._wait = SWEEP_MARGIN * sweep.points * (_POINT_TIME + 1 / (bandwidth or _ORIGINAL_BANDWIDTHS[0]))
        steps = sweep.points - 1
        frequency = sweep.start + ((sweep.stop - sweep.start) * np.arange(sweep.points) + steps // 2) // steps
        return VnaState(frequency, bandwidth, None, *self._coverage(sweep.ports))

    def _set_bandwidth(self, wanted: float) -> float | None:
        if self._undivided:  # The argument is not in hertz: `bandwidth 1000` would select about 8 Hz.
            divider = max(1, round(min(self._undivided / wanted, _MOST_DIVIDER)))
            return self._divided_bandwidth(f"bandwidth {divider - 1}")
        if not self._has_bandwidth:
            return None
        nearest = min(_ORIGINAL_BANDWIDTHS, key=lambda step: max(step / wanted, wanted / step))
        self._tell(f"bandwidth {nearest}")
        return float(nearest)

    def _divided_bandwidth(self, command: str) -> float:
        if not (found := _DIVIDED.fullmatch(reply := self._ask(command))):
            raise self._link.garbled(command, reply)
        return float(found[2])

    def _coverage(self, ports: int) -> Coverage:
        if not re.fullmatch(r"[A-Za-z' ]*", reply := self._ask("cal")):
            raise self._link.garbled("cal", reply)
        if "cal'ed" not in (words := reply.split()):
            return Coverage(False)
        # It says "cal'ed" after any calibration, and fills the terms that were not measured with ideal values.
        needed = dict(list(_TERMS.items())[:ports])
        lacking = [term for terms in needed.values() for term in terms if term not in words]
        verdicts = {name: set(terms) <= set(words) for name, terms in needed.items()}
        return coverage(verdicts, f"it lacks the {' and '.join(dict.fromkeys(map(_STANDARDS.__getitem__, lacking)))}")

    def _acquire(self, sweep: Sweep, state: VnaState) -> NDArray[np.complex128]:
        if not self._undivided:  # It cannot be read back, and a restart would have lost it.
            self._set_bandwidth(sweep.if_bandwidth)
        mask = _MASKS[sweep.ports] | _BINARY * self._binary
        command = f"scan {sweep.start:.0f} {sweep.stop:.0f} {sweep.points} {mask}"
        rows = self._scan_binary(command, sweep, mask) if self._binary else self._scan_text(command, sweep)
        self._check_axis(command, rows[:, 0], state)
        if self._undivided and (bandwidth := self._divided_bandwidth("bandwidth")) != state.if_bandwidth:
            raise self._changed("bandwidth", state.if_bandwidth, bandwidth)
        if (now := self._coverage(sweep.ports)) != (state.corrected, state.correction_gap):
            raise self._changed("cal", state.correction_gap or state.corrected, now.gap or now.corrected)
        return forward_columns(np.ascontiguousarray(rows[:, 1:]).view(np.complex128), sweep.ports)

    def _scan_binary(self, command: str, sweep: Sweep, mask: int) -> NDArray[np.float64]:
        link = self._link
        self._send(command, self._wait)
        if (header := link.read_exactly(4, wait=self._wait)) != struct.pack("<HH", mask, sweep.points):
            raise link.garbled(command, header + link.drain())
        # The data may spell the prompt, so only its length counts.
        point = np.dtype([("frequency", "<u4"), ("s", "<f4", (2 * sweep.ports,))])
        data = link.read_exactly(point.itemsize * sweep.points + len(_PROMPT), wait=self._wait)
        if not data.endswith(_PROMPT):
            raise link.garbled(command, data[-20:])
        points = np.frombuffer(data, point, sweep.points)
        with np.errstate(invalid="ignore"):
            return np.column_stack([points["frequency"], points["s"]]).astype(np.float64)

    def _scan_text(self, command: str, sweep: Sweep) -> NDArray[np.float64]:
        reply = self._ask(command, self._wait).replace(",", ".")  # A setting makes the decimal point a comma.
        lines = [line.strip() for line in reply.split("\r\n")]
        # Every number has as many decimals as the first, unless a character was lost.
        decimals = len(first[1]) if (first := re.search(r"\.(\d+)", reply)) else 1
        pattern = re.compile(rf"\d+( -?\d+\.\d{{{decimals}}}){{{2 * sweep.ports}}}")
        if len(lines) != sweep.points or not all(map(pattern.fullmatch, lines)):
            raise self._link.garbled(command, reply)
        return np.array([line.split() for line in lines], np.float64)

    def _silence(self) -> None:
        self._tell("pause")


def _undivided_bandwidth(reply: str) -> int | None:
    """It follows the build's sampling rate, in whole kilohertz. The reply has the divided one, rounded down."""
    if not (found := _DIVIDED.fullmatch(reply)):
        return None
    return 1000 * math.ceil((int(found[1]) + 1) * int(found[2]) / 1000)
