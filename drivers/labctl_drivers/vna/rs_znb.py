"""Rohde & Schwarz ZNB, ZNL and ZNLE."""

from labctl_drivers.vna._dialect import Dialect, Traces
from labctl_drivers.vna._scpi_vna import ScpiVna

__all__ = ["RsZnb"]

_DEFINE = ("CALC1:PAR:SDEF 'labctl_S11','S11'", "CALC1:PAR:SEL 'labctl_S11'")
_AXIS = "CALC1:DATA:STIM?"
_ZNB = Dialect(
    models=r"ZN[BL].*",
    most_points=5001,  # A ZNB takes 100001, but the limit of the smaller models is not known.
    frequency_limits=("SYST:FREQ? MIN", "SYST:FREQ? MAX"),
    bandwidths=(1, 1e6),
    prepare=(
        "INIT1:CONT OFF",
        "TRIG1:SEQ:SOUR IMM",
        "SENS1:SWE:COUN 1",
        "SENS1:AVER:STAT OFF",
        "FORM REAL,64",
        "FORM:BORD SWAP",
    ),
    traces={
        1: Traces(_DEFINE, ("CALC1:PAR:SEL 'labctl_S11';:CALC1:DATA? SDAT",), _AXIS),
        2: Traces((*_DEFINE, "CALC1:PAR:DEF:SGR 1,2"), ("CALC1:DATA:SGR? SDAT",), _AXIS),
    },
    single_frequency=("SENS1:SWE:TYPE POIN",),
    trigger="INIT1:IMM",
    if_bandwidth="SENS1:BAND",
    output="OUTP1",
)


class RsZnb(ScpiVna):
    description = "Rohde & Schwarz ZNB, ZNL and ZNLE"
    checked_against = "labctl's simulator only, which QCoDeS's ZNB driver also reads"
    _family = "R&S ZNB"
    _dialects = (_ZNB,)
