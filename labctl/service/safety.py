"""The one answer to "may I transmit?". Whatever is not known counts against it."""

from collections.abc import Iterator

from labctl.files.rf_paths import TRANSMIT
from labctl.rf.units import format_frequency
from labctl.service.station import Station

INSTRUMENTS = {"vna": "VNA", "switch": "switch unit"}
CHARACTERISING = "The tuner is being characterised, so the radio has no antenna."
UNHEARD = "The service is waiting for an instrument, so it has not heard from the radio lately."


def reasons_not_to_transmit(station: Station) -> list[str]:
    """Full sentences, and none if it is safe. The code is judged only when the bench is in order."""
    return list(_of_bench(station)) or list(_of_code(station))


def _of_bench(station: Station) -> Iterator[str]:
    keeper, ptt = station.keeper, station.bench.ptt
    if station.is_stopping:
        yield "The service has stopped."
    if keeper.is_measuring:
        yield "The antenna is being measured, so the radio has no antenna."
    elif keeper.is_moving:
        yield "The tuner's relays are moving."
    elif keeper.is_on_line:
        yield "The VNA may be on the line, so the radio may have no antenna."
    elif not (keeper.is_settled or keeper.lost):
        yield "The relays are not known to be in place after a fault or an interruption."
    elif keeper.path != TRANSMIT and not keeper.lost:
        yield "The bench file has no `transmit` path, so the radio is not known to have its antenna."
    for role in keeper.lost:
        yield f"The {INSTRUMENTS[role]} is lost."
    if ptt and ptt.problem:
        yield "The radio does not answer, so its frequency is not known."


def _of_code(station: Station) -> Iterator[str]:
    dial, evidence = station.dial.frequency, station.evidence
    if station.bench.ptt is None:
        yield "The bench has no `rig`, so PTT is not watched and the radio's frequency is not known."
        yield from evidence.faults if evidence else ["The tuner's code has not been checked."]
    elif dial is None:
        yield "The radio's frequency cannot be read."
    elif not station.covers(dial):
        yield f"The radio is on {format_frequency(dial)}, outside the model."
    elif evidence and station.is_checked_at(dial):
        yield from evidence.faults
    else:
        yield f"The tuner's code has not been checked at the radio's frequency, {format_frequency(dial)}."
    # The VSWR is measured, but only the model tells of the loss.
    if station.trust.is_doubtful:
        yield "Readings disagree with the model, so the loss in the tuner is not known."
    elif station.model.warnings:
        yield "The model is not shown to be sound, so the loss in the tuner is not known."
