"""Keysight (Agilent) 34980A, with relay and matrix cards."""

from labctl_drivers.switch._mainframe import Chassis, matrix_card, relay_card
from labctl_drivers.switch._scpi_switch import ScpiSwitch

__all__ = ["Keysight34980A"]


class Keysight34980A(ScpiSwitch):
    description = "Keysight 34980A with 34937A or 34938A relay cards, or 34931A or 34932A matrix cards"
    checked_against = "labctl's simulator only, which QCoDeS's Keysight34980A also drives"
    _card_query = "SYST:CTYP? {slot}"
    _done_query = "*OPC?"
    _chassis = Chassis(
        family="Keysight 34980A",
        models="34980A",
        slots=8,
        digits=3,
        cards={
            "34931A": matrix_card(8, 8),  # The second matrix is rows 5 to 8.
            "34932A": matrix_card(8, 16),
            "34937A": relay_card(32),
            "34938A": relay_card(20),
        },
        relays_per_slot=32,
    )
