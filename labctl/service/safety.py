"""The one answer to "may I transmit?". Whatever is not known counts against it."""

from collections.abc import Iterator

from labctl.config.antennas import GROUNDED
from labctl.rf.paths import TRANSMIT
from labctl.rf.units import format_frequency
from labctl.service.controller import Controller

INSTRUMENTS = {"vna": "VNA", "switch": "switch unit"}
CHARACTERISING = "The tuner is being characterised, so the radio has no antenna."
UNHEARD = "The service is waiting for an instrument, so it has not heard from the radio lately."


def reasons_not_to_transmit(controller: Controller) -> list[str]:
    """Full sentences, and none if it is safe. The code is judged only when the bench is in order."""
    return list(_of_bench(controller)) or list(_of_code(controller))


def _of_bench(controller: Controller) -> Iterator[str]:
    supervisor, ptt = controller.supervisor, controller.bench.ptt
    if controller.is_stopping:
        yield "The service has stopped."
    if supervisor.is_measuring:
        yield "The antenna is being measured, so the radio has no antenna."
    elif supervisor.is_moving:
        yield "The tuner's relays are moving."
    elif supervisor.is_on_line:
        yield "The VNA may be on the line, so the radio may have no antenna."
    elif not (supervisor.is_settled or supervisor.lost):
        yield "The relays are not known to be in place after a fault or an interruption."
    elif supervisor.path != TRANSMIT and not supervisor.lost:
        yield "The bench file has no `transmit` path, so the radio is not known to have its antenna."
    for role in supervisor.lost:
        yield f"The {INSTRUMENTS.get(role, role)} is lost."
    if supervisor.antenna.name == GROUNDED:
        yield "The antennas are grounded."
    if ptt and ptt.problem:
        yield "The radio does not answer, so its frequency is not known."


def _of_code(controller: Controller) -> Iterator[str]:
    dial, evidence = controller.dial.frequency, controller.evidence
    if controller.bench.ptt is None:
        yield "The bench has no `rig`, so PTT is not watched and the radio's frequency is not known."
        yield from evidence.faults if evidence else ["The tuner's code has not been checked."]
    elif dial is None:
        yield "The radio's frequency cannot be read."
    elif not controller.covers(dial):
        yield f"The radio is on {format_frequency(dial)}, outside the model."
    elif evidence and controller.is_checked_at(dial):
        yield from evidence.faults
    else:
        advice = " A transmission at low power checks it." * (controller.setup.bench.meter is not None)
        yield f"The tuner's code has not been checked at the radio's frequency, {format_frequency(dial)}.{advice}"
    # The VSWR is measured, but only the model tells of the loss.
    if controller.trust.is_doubtful:
        yield "Readings disagree with the model, so the loss in the tuner is not known."
    elif controller.model.warnings:
        yield "The model is not shown to be sound, so the loss in the tuner is not known."
