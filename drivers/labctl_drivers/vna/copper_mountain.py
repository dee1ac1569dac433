"""Copper Mountain's two-port analysers, through the S2VNA program."""

from dataclasses import replace

from labctl_drivers.vna._dialect import Dialect, numbered_trace_is_corrected, numbered_traces
from labctl_drivers.vna._scpi_vna import ScpiVna

__all__ = ["CopperMountain"]

_PREPARE = ("TRIG:SOUR BUS", "INIT1:CONT ON", "ABOR", "SENS1:AVER:STAT OFF")
_TEXT = Dialect(
    maker=r"(?i)CMT|Copper Mountain.*|Planar",
    models=r"(?!.*TR\d|R\d).+",  # The TR and R series cannot drive port 2.
    most_points=50_001,  # A longer trace, as text, is more than the transport takes in one line.
    frequency_limits=("SERV:SWE:FREQ:MIN?", "SERV:SWE:FREQ:MAX?"),
    bandwidths=(1, 300e3),
    prepare=(*_PREPARE, "FORM:DATA ASC"),
    binary=False,
    traces=numbered_traces("CALC1:TRAC{}:DATA:SDAT?"),
    corrects=numbered_trace_is_corrected,
    spot_span=1,
    trigger="TRIG:SING",
    sweep_time=None,
)
_BINARY = replace(_TEXT, most_points=200_001, prepare=(*_PREPARE, "FORM:DATA REAL", "FORM:BORD SWAP"), binary=True)


class CopperMountain(ScpiVna):
    """Sources disagree on whether a raw socket carries `binary` data, so there the default is text."""

    description = "Copper Mountain two-port VNAs, through S2VNA"
    checked_against = (
        "labctl's simulator only, which QCoDeS's M5180 driver also reads; the calibration query is unconfirmed, "
        "so an unknown reply counts as uncorrected"
    )
    _family = "Copper Mountain VNA"

    def __init__(
        self,
        resource: str,
        *,
        timeout: float = 10.0,
        max_magnitude: float = 10.0,
        max_points: int | None = None,
        binary: bool | None = None,
    ) -> None:
        super().__init__(resource, timeout=timeout, max_magnitude=max_magnitude, max_points=max_points)
        if binary is None:
            binary = not self._link.is_socket
        self._dialects = (_BINARY if binary else _TEXT,)
