"""Keysight (Agilent) PNA, PNA-L and PNA-X, and the E5080, which shares their commands."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

from labctl_drivers._scpi import Identity
from labctl_drivers.errors import SettingError
from labctl_drivers.vna._coverage import by_type
from labctl_drivers.vna._dialect import Dialect, Traces
from labctl_drivers.vna._scpi_vna import ScpiVna
from labctl_drivers.vna._segmented import PARAMETERS

__all__ = ["KeysightPna"]


def _is_corrected(parameter: str, replies: Sequence[str]) -> bool | None:
    """From the trace's indicator, and a type such as `Full 2 Port(1,2)`."""
    indicator, described = replies
    if not re.match("MAST|INT", indicator):  # as calibrated, or interpolated
        return False if indicator == "NONE" else None
    kind, _, ports = described.partition("(")
    return by_type(parameter, kind, ports, full=r"Full \d ?P.*", partial=".*Resp.*")


_PNA = Dialect(
    models=r"(N52\d\d|E83[56]\d|E880\d|N338\d|[MP]937\d)[A-Z]",
    most_points=100_001,
    frequency_limits=("SYST:CAP:FREQ:MIN?", "SYST:CAP:FREQ:MAX?"),
    prepare=(
        "SENS1:SWE:MODE HOLD",
        "ABOR",
        "TRIG:SOUR IMM",
        "SENS1:AVER:STAT OFF",
        "FORM REAL,64",
        "FORM:BORD SWAP",
    ),
    bandwidths=(1, 15e6),
    single_frequency=("SENS1:SWE:TYPE CW",),
    trigger="SENS1:SWE:MODE SING",
    corrects=_is_corrected,
)
_E5080 = replace(_PNA, models=r"E508[01][A-Z]")
_LIST_TRACES = "CALC1:PAR:CAT:EXT?"
_LIST_WINDOW = "DISP:WIND1:CAT?"
_TRACE_NUMBER = "CALC1:PAR:MNUM?"


class KeysightPna(ScpiVna):
    """Measures on channel 1, in traces of its own beside the user's."""

    description = "Keysight PNA, PNA-L, PNA-X and E5080"
    checked_against = (
        "labctl's simulator only, which scikit-rf's PNA client also reads; the replies to the calibration queries "
        "are unconfirmed, so an unknown one counts as uncorrected"
    )
    _family = "Keysight PNA"
    _dialects = (_PNA, _E5080)

    def __init__(
        self,
        resource: str,
        *,
        timeout: float = 10.0,
        max_magnitude: float = 10.0,
        max_points: int | None = None,
        display: bool = True,
    ) -> None:
        super().__init__(resource, timeout=timeout, max_magnitude=max_magnitude, max_points=max_points)
        self._display = display
        self._numbers: dict[str, str] = {}

    def _greet(self, identity: Identity) -> None:
        self._numbers.clear()
        super()._greet(identity)

    def _traces(self, ports: int) -> Traces:
        parameters = PARAMETERS[ports]
        entries = self._link.query(_LIST_TRACES).strip('"').split(",")
        measuring = dict(pairwise(entries))  # Each name is followed by its parameter.
        names = [f"labctl_{parameter}" for parameter in parameters]
        for name, parameter in zip(names, parameters, strict=True):
            if name not in measuring:
                self._create_trace(name, parameter)
            elif measuring[name] != parameter:  # changed on the front panel
                self._link.run([f"CALC1:PAR:DEL '{name}'"])
                self._create_trace(name, parameter)
        # Old PNA firmware reads traces only by name; the E5080 is only known to read them by number.
        if self._dialect is _E5080:
            numbers = [self._number(name) for name in names]
            reads = tuple(f"CALC1:MEAS{number}:DATA:SDATA?" for number in numbers)
            calibration = tuple((f"CALC1:MEAS{n}:CORR:IND?", f"CALC1:MEAS{n}:CORR:TYPE?") for n in numbers)
            return Traces((f"CALC1:PAR:MNUM {numbers[0]}",), reads, f"CALC1:MEAS{numbers[0]}:X?", calibration)
        reads = tuple(f"CALC1:PAR:SEL '{name}';:CALC1:DATA? SDATA" for name in names)
        calibration = tuple(
            (f"CALC1:PAR:SEL '{name}';:CALC1:CORR:IND?", f"CALC1:PAR:SEL '{name}';:CALC1:CORR:TYPE?") for name in names
        )
        return Traces((f"CALC1:PAR:SEL '{names[0]}'",), reads, "CALC1:X?", calibration)

    def _create_trace(self, name: str, parameter: str) -> None:
        link = self._link
        self._numbers.pop(name, None)
        link.run([f"CALC1:PAR:DEF:EXT '{name}','{parameter}'"])
        if self._display:
            (reply,) = link.run(["DISP:WIND1:STAT ON"], [_LIST_WINDOW])
            listed = reply.strip('"')
            used = [] if listed == "EMPTY" else [link.number(_LIST_WINDOW, n) for n in listed.split(",")]
            free = min(number for number in range(1, len(used) + 2) if number not in used)
            try:
                link.run([f"DISP:WIND1:TRAC{free}:FEED '{name}'"])
            except SettingError as error:
                problem = f"{error.problem}; make room in window 1, or set the option display to false"
                raise self._refusal(problem, error.command) from None

    def _number(self, name: str) -> str:
        if name not in self._numbers:
            (reply,) = self._link.run([f"CALC1:PAR:SEL '{name}'"], [_TRACE_NUMBER])
            self._numbers[name] = f"{self._link.number(_TRACE_NUMBER, reply):.0f}"
        return self._numbers[name]
