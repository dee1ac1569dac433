"""Rohde & Schwarz ZNB, ZNL and ZNLE."""

from collections.abc import Sequence

from labctl_drivers.vna._coverage import by_type
from labctl_drivers.vna._dialect import Dialect, Traces
from labctl_drivers.vna._scpi_vna import ScpiVna
from labctl_drivers.vna._segmented import PARAMETERS

__all__ = ["RsZnb"]

_LABELS = {"CAL": True, "CAI": True, "CAL INT": True, "CAL OFF": False, "": False}
_FULL = "TOSM|UOSM|TOM|TSM|TRM|TRL|TNA"
_NORMALISATIONS = "REFL|RSH|[FR]TR|FRTR"
_ONE_PORT = "FOP|OPTP"


def _traces(ports: int, read: str, *group: str) -> Traces:
    """Each parameter has a named trace, since only the selected trace tells whether it is corrected."""
    names = PARAMETERS[ports]
    return Traces(
        (*(f"CALC1:PAR:SDEF 'labctl_{name}','{name}'" for name in names), "CALC1:PAR:SEL 'labctl_S11'", *group),
        (read,),
        "CALC1:DATA:STIM?",
        tuple((f"CALC1:PAR:SEL 'labctl_{name}';:SENS1:CORR:SST?", "SENS1:CORR:DATA:PAR? TYPE") for name in names),
    )


def _is_corrected(parameter: str, replies: Sequence[str]) -> bool | None:
    """The trace's label says whether the calibration applies to it, but is the same for a mere normalisation."""
    label, kind = replies
    applies = _LABELS.get(label.upper().rstrip("!"))
    return applies and by_type(parameter, kind, "12", full=_FULL, partial=_NORMALISATIONS, reflection=_ONE_PORT)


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
        1: _traces(1, "CALC1:PAR:SEL 'labctl_S11';:CALC1:DATA? SDAT"),
        2: _traces(2, "CALC1:DATA:SGR? SDAT", "CALC1:PAR:DEF:SGR 1,2"),
    },
    corrects=_is_corrected,
    single_frequency=("SENS1:SWE:TYPE POIN",),
    trigger="INIT1:IMM",
    if_bandwidth="SENS1:BAND",
    output="OUTP1",
)


class RsZnb(ScpiVna):
    description = "Rohde & Schwarz ZNB, ZNL and ZNLE"
    checked_against = (
        "labctl's simulator only, which QCoDeS's ZNB driver also reads; the names of the calibration types are "
        "partly unconfirmed, so an unknown one counts as uncorrected"
    )
    _family = "R&S ZNB"
    _dialects = (_ZNB,)
