"""Keysight (Agilent) 34980A, with relay, matrix and RF multiplexer cards."""

from labctl_drivers.switch._mainframe import Chassis, matrix_card, multiplexer_card, relay_card
from labctl_drivers.switch._scpi_switch import ScpiSwitch

__all__ = ["Keysight34980A"]


class Keysight34980A(ScpiSwitch):
    description = "Keysight 34980A with 34937A/38A relay, 34931A/32A matrix, or 34941A/42A/46A/47A RF cards"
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
            "34941A": multiplexer_card(4, 4),
            "34942A": multiplexer_card(4, 4),
            "34946A": multiplexer_card(2, 2),
            "34947A": multiplexer_card(3, 2),
        },
        relays_per_slot=32,
    )
