"""The table of commands that sets one family of SCPI VNAs apart from the others."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from labctl_drivers.interfaces import Sweep
from labctl_drivers.vna._coverage import by_type
from labctl_drivers.vna._segmented import FREQUENCY_TOLERANCE, PARAMETERS

_POWER_TOLERANCE = 0.1  # dB


class Setting(NamedTuple):
    header: str
    value: float
    tolerance: float  # of reading it back

    @property
    def command(self) -> str:
        return f"{self.header} {self.value:.15g}"


class Traces(NamedTuple):
    """How to get the S-parameters of a sweep."""

    define: tuple[str, ...]
    reads: tuple[str, ...]  # one for each of PARAMETERS, or one that gives them all, trace after trace
    read_axis: str = ""  # none where the frequencies come with the data
    calibration: tuple[tuple[str, ...], ...] = ()  # for each of PARAMETERS, the queries that `Dialect.corrects` needs


@dataclass(frozen=True, kw_only=True)
class Dialect:
    """One family's commands, on channel 1. A setting is read back by its header with a question mark."""

    maker: str = ".*"  # regular expressions for the first two fields of *IDN?
    models: str
    most_points: int
    frequency_limits: tuple[str | float, str | float]  # each a query or a number
    bandwidths: tuple[float, float]
    whole_hertz: Literal["ends"] | None = None
    prepare: tuple[str, ...]  # stop sweeping, averaging off, the data format
    binary: bool = True  # little-endian 64-bit blocks, or else text
    traces: Mapping[int, Traces] = field(default_factory=dict)  # by the number of ports
    single_frequency: tuple[str, ...] = ()
    spot_span: float | None = None  # for a family without `single_frequency`; see Limits
    trigger: str  # starts one fresh sweep, for which *OPC? waits
    linear: tuple[str, ...] = ("SENS1:SWE:TYPE LIN",)
    log: tuple[str, ...] = ("SENS1:SWE:TYPE LOG",)
    start: str = "SENS1:FREQ:STAR"
    stop: str = "SENS1:FREQ:STOP"
    frequency: str = "SENS1:FREQ:CW"
    points: str = "SENS1:SWE:POIN"
    if_bandwidth: str = "SENS1:BWID"
    power: str = "SOUR1:POW"
    output: str | None = "OUTP"
    sweep_time: str | None = "SENS1:SWE:TIME"
    correction: str | None = "SENS1:CORR:STAT"  # for the whole channel, so any calibration switches it on
    corrects: Callable[[str, Sequence[str]], bool | None] = lambda parameter, replies: None
    also_watched: tuple[str, ...] = ()  # further settings that must not change between sweeps

    def settings(self, sweep: Sweep) -> list[Setting]:
        ends = {self.frequency: sweep.start} if sweep.points == 1 else {self.start: sweep.start, self.stop: sweep.stop}
        narrowest, widest = self.bandwidths
        return [
            *(Setting(header, hertz, FREQUENCY_TOLERANCE) for header, hertz in ends.items()),
            Setting(self.points, sweep.points, 0),
            # Instruments round the bandwidth to their own steps, so any will do.
            Setting(self.if_bandwidth, min(max(sweep.if_bandwidth, narrowest), widest), math.inf),
            Setting(self.power, sweep.power, _POWER_TOLERANCE),
        ]


def numbered_trace_is_corrected(parameter: str, replies: Sequence[str]) -> bool | None:
    """From a type and its ports, such as `SOLT2,1,2,0,0`."""
    kind, _, ports = replies[0].partition(",")
    return by_type(parameter, kind.strip(), ports, full=r"(SOLT|TRL)\d", partial="NONE|RESP[OST]|ERES|1PATH")


def numbered_traces(read: str) -> dict[int, Traces]:
    """For the families whose traces have numbers and no names. `read` has a place for the number."""
    return {
        ports: Traces(
            (f"CALC1:PAR:COUN {len(names)}", *(f"CALC1:PAR{n}:DEF {name}" for n, name in enumerate(names, 1))),
            tuple(read.format(n) for n in range(1, len(names) + 1)),
            "SENS1:FREQ:DATA?",
            tuple((f"SENS1:CORR:TYPE{n}?",) for n in range(1, len(names) + 1)),
        )
        for ports, names in PARAMETERS.items()
    }
