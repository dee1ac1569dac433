"""LibreVNA, through the SCPI server of its GUI."""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from labctl_drivers._scpi import Identity, ScpiLink, compound
from labctl_drivers.errors import InstrumentError, LinkError
from labctl_drivers.interfaces import Sweep, VnaState
from labctl_drivers.vna._coverage import Coverage, by_type, coverage
from labctl_drivers.vna._dialect import Dialect, Traces
from labctl_drivers.vna._scpi_vna import ScpiVna
from labctl_drivers.vna._segmented import PARAMETERS

__all__ = ["LibreVna"]

_STOP = "VNA:ACQ:STOP"
_DEVICE = "DEV:CONN"
_NO_DEVICE = "Not connected"
_ERROR_BITS = 0b111100  # of *ESR?: query, device, execution and command errors
_POINTS = re.compile(r"\[[^\[\],]+,[^\[\],]+,[^\[\],]+\](,\[[^\[\],]+,[^\[\],]+,[^\[\],]+\])*")
_LIBREVNA = Dialect(
    maker="LibreVNA",
    models="LibreVNA-GUI",
    most_points=4501,
    frequency_limits=(100e3, "DEV:INF:LIM:MAXF?"),  # It gives 0 Hz as its lowest.
    bandwidths=(6, 50e3),
    whole_hertz="ends",
    prepare=("DEV:MODE VNA", _STOP, "VNA:ACQ:AVG 1"),
    binary=False,
    spot_span=1,  # With no span, it would send times in place of the frequencies.
    trigger=f"{_STOP};:VNA:ACQ:SINGLE TRUE",  # Unless stopped, it may ignore the trigger and keep the last sweep.
    linear=("VNA:SWEEP FREQUENCY", "VNA:SWEEPTYPE LIN"),
    start="VNA:FREQ:START",
    stop="VNA:FREQ:STOP",
    points="VNA:ACQ:POINTS",
    if_bandwidth="VNA:ACQ:IFBW",
    power="VNA:STIM:LVL",
    output=None,
    sweep_time=None,
    correction="VNA:CAL:ACTIVE",
    also_watched=(_DEVICE,),  # Without its hardware, the GUI says at once that a sweep is done.
)


class _GuiLink(ScpiLink):
    """The GUI answers each query on a line of its own, and has error flags in place of a queue."""

    def ask(self, queries: Sequence[str], *, wait: float = 0.0) -> list[str]:
        with self.lock:
            return [self.query(query, wait=0.0 if index else wait) for index, query in enumerate(queries)]

    def run(self, commands: Sequence[str], queries: Sequence[str] = ()) -> list[str]:
        line = compound(commands)
        with self.lock:
            self.write(line)
            self.check_errors(line)
            return self.ask(queries)

    def check_errors(self, command: str) -> None:
        if flags := round(self.number("*ESR?", self.query("*ESR?"))) & _ERROR_BITS:
            raise InstrumentError(self.name, f"the GUI reports an error (event status {flags})", command)


class LibreVna(ScpiVna):
    description = "LibreVNA, through its GUI 1.6.1 or later"
    checked_against = "labctl's simulator only"
    logarithmic = False  # It cannot be asked where it would put the points.
    _family = "LibreVNA"
    _dialects = (_LIBREVNA,)
    _link_type = _GuiLink

    def _greet(self, identity: Identity) -> None:
        super()._greet(identity)
        link, version = self._link, identity.firmware
        if [int(number) for number in re.findall(r"\d{1,9}", version)[:3]] < [1, 6, 1]:
            problem = f"version {version[:40]} of the GUI lacks commands that labctl needs; install 1.6.1 or later"
            raise self._refusal(problem)
        if link.query(f"{_DEVICE}?") == _NO_DEVICE:
            link.write(_DEVICE)
            if link.query(f"{_DEVICE}?") == _NO_DEVICE:
                raise LinkError(link.name, "the GUI finds no LibreVNA; check its USB cable", _DEVICE)

    def _traces(self, ports: int) -> Traces:
        names, listed = PARAMETERS[ports], self._link.query("VNA:TRAC:LIST?").split(",")
        define = [f"VNA:TRAC:NEW {name}" for name in names if name not in listed]
        for name in names:
            define += [f"VNA:TRAC:PARAM {name} {name}", f"VNA:TRAC:RESUME {name}"]
        return Traces(tuple(define), tuple(f"VNA:TRAC:DATA? {name}" for name in names))

    def _axis(self, sweep: Sweep, query: str) -> NDArray[np.float64]:
        """It cannot be asked before a sweep. Each sweep's data is checked against this."""
        return sweep.start + (sweep.stop - sweep.start) * np.arange(sweep.points) // (sweep.points - 1)

    def _coverage(self, sweep: Sweep, traces: Traces, replies: dict[str, str]) -> Coverage:
        reply = replies[query := f"{self._dialect.correction}?"]
        if not re.fullmatch(r"(?i)None|[A-Z]+_\d+", reply):
            raise self._link.garbled(query, reply)
        if reply.upper() == "NONE":
            return Coverage(False)
        kind, ports = reply.split("_")
        kinds = {"full": "SOLT|TRL", "partial": "ThroughNormalization", "reflection": "OSL|SOLTwithoutRxMatch"}
        verdicts = {name: by_type(name, kind, ports, **kinds) for name in PARAMETERS[sweep.ports]}
        return coverage(verdicts, f"it reports {reply[:60]}")

    def _read(self, query: str, count: int, state: VnaState) -> NDArray[np.complex128]:
        if not _POINTS.fullmatch(reply := self._link.query(query)):
            raise self._link.garbled(query, reply)
        rows = self._parse(query, reply[1:-1].replace("],[", ","), 3 * count).reshape(count, 3)
        self._check_axis(query, rows[:, 0], state)
        return rows[:, 1] + 1j * rows[:, 2]

    def _silence(self) -> None:
        self._link.run([_STOP])
