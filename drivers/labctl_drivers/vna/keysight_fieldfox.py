"""Keysight (Agilent) FieldFox N99xx, in its network analyser mode."""

import math
from dataclasses import replace

from labctl_drivers.interfaces import Sweep, VnaState
from labctl_drivers.vna._dialect import Dialect, Traces
from labctl_drivers.vna._scpi_vna import ScpiVna
from labctl_drivers.vna._segmented import PARAMETERS

__all__ = ["KeysightFieldFox"]

_BANDWIDTHS = (10, 30, 100, 300, 1e3, 1e4, 3e4, 1e5)
_MODE = "INST:SEL"
_MODE_CHANGE = 10.0  # seconds

_FIELDFOX = Dialect(
    models=r"N99\d\d[A-D]",
    most_points=10_001,
    frequency_limits=(0, math.inf),  # No query is known, so reading the sweep back has to tell.
    bandwidths=(_BANDWIDTHS[0], _BANDWIDTHS[-1]),
    # Its blocks are always little-endian, and it has no command for the byte order.
    prepare=("INIT:CONT 0", "SENS:AVER:COUN 1", "FORM REAL,64"),
    traces={
        ports: Traces(
            (f"CALC:PAR:COUN {len(names)}", *(f"CALC:PAR{n}:DEF {name}" for n, name in enumerate(names, 1))),
            tuple(f"CALC:PAR{n}:SEL;:CALC:DATA:SDATA?" for n in range(1, len(names) + 1)),
            "FREQ:DATA?",
        )
        for ports, names in PARAMETERS.items()
    },
    spot_span=2,
    trigger="INIT:IMM",
    linear=(),
    start="SENS:FREQ:STAR",
    stop="SENS:FREQ:STOP",
    points="SENS:SWE:POIN",
    if_bandwidth="SENS:BWID",
    power="SOUR:POW",
    output=None,
    sweep_time="SENS:SWE:TIME",
    correction=None,
    also_watched=(_MODE,),
)


class KeysightFieldFox(ScpiVna):
    description = "Keysight FieldFox N99xx"
    checked_against = (
        "labctl's simulator only, which scikit-rf's FieldFox driver also reads; no query for its own calibration and "
        "no command for RF off is confirmed, so its data counts as uncorrected and it is only held"
    )
    logarithmic = False
    _family = "Keysight FieldFox"
    _dialects = (_FIELDFOX,)

    def _apply(self, sweep: Sweep) -> VnaState:
        if self._link.query(f"{_MODE}?").strip('"') != "NA":
            self._link.write(f'{_MODE} "NA"')
            self._link.query("*OPC?", wait=_MODE_CHANGE)
            self._link.check_errors(f'{_MODE} "NA"')
        nearest = min(_BANDWIDTHS, key=lambda step: abs(math.log(step / sweep.if_bandwidth)))
        return super()._apply(replace(sweep, if_bandwidth=nearest))

    def _silence(self) -> None:
        self._link.run(["INIT:CONT 0"])
