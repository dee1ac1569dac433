"""Keysight (Agilent) ENA E5061B and E5071C. The E5080 speaks as a PNA."""

import math

from labctl_drivers.vna._dialect import Dialect, numbered_trace_is_corrected, numbered_traces
from labctl_drivers.vna._scpi_vna import ScpiVna

__all__ = ["KeysightEna"]

_ENA = Dialect(
    models=r"E50[67]\d[A-C]",
    most_points=1601,
    frequency_limits=(0, math.inf),  # No query is known, so reading the sweep back has to tell.
    bandwidths=(1, math.inf),
    prepare=("INIT1:CONT OFF", "TRIG:SOUR BUS", "ABOR", "SENS1:AVER:STAT OFF", "FORM:DATA REAL", "FORM:BORD SWAP"),
    traces=numbered_traces("CALC1:PAR{}:SEL;:CALC1:SEL:DATA:SDAT?"),
    corrects=numbered_trace_is_corrected,
    spot_span=2,
    trigger="INIT1;:TRIG:SING",
    if_bandwidth="SENS1:BAND",
)


class KeysightEna(ScpiVna):
    description = "Keysight ENA E5061B and E5071C"
    checked_against = (
        "labctl's simulator only, which PyMeasure's E5062A driver also reads; an unknown calibration type counts as "
        "uncorrected; the need for a device clear is unconfirmed, so it is always sent"
    )
    _family = "Keysight ENA"
    _dialects = (_ENA,)
