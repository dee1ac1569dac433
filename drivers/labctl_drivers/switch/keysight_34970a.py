"""Keysight (HP, Agilent) 34970A and 34972A, with relay, matrix and RF multiplexer cards."""

from labctl_drivers.switch._mainframe import Chassis, matrix_card, multiplexer_card, relay_card
from labctl_drivers.switch._scpi_switch import ScpiSwitch

__all__ = ["Keysight34970A"]


class Keysight34970A(ScpiSwitch):
    description = "Keysight 34970A or 34972A with 34903A relay, 34904A matrix, or 34905A or 34906A RF cards"
    checked_against = "labctl's simulator only"
    _card_query = "SYST:CTYP? {slot}00"
    _done_query = "ROUT:DONE?"
    _chassis = Chassis(
        family="Keysight 34970A",
        models="3497[02]A",
        slots=3,
        digits=2,
        cards={
            "34903A": relay_card(20, digits=2),
            "34904A": matrix_card(4, 8, digits=2),
            "34905A": multiplexer_card(2, 4, digits=2),
            "34906A": multiplexer_card(2, 4, digits=2),
        },
        relays_per_slot=20,
    )
