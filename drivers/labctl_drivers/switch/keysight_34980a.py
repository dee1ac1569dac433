"""Keysight (Agilent) 34980A, with relay and matrix cards."""

from labctl_drivers.switch.scpi_switch import Card, Dialect, ScpiSwitch


def _relays(count: int) -> Card:
    return Card(range(1, count + 1), f"channels 001 to {count:03}")


def _dual_matrix(columns: int) -> Card:
    """The second matrix is rows 5 to 8. The analog-bus relays are left out: they lead to the DMM."""
    crosspoints = {100 * row + column for row in range(1, 9) for column in range(1, columns + 1)}
    return Card(crosspoints, f"rows 1 to 8 and columns 01 to {columns:02}")


class Keysight34980A(ScpiSwitch):
    description = "Keysight 34980A with 34937A or 34938A relay cards, or 34931A or 34932A matrix cards"
    checked_against = "labctl's simulator only"
    family = "Keysight 34980A"
    dialect = Dialect(
        models="34980A",
        slots=8,
        digits=3,
        card_query="SYST:CTYP? {slot}",
        done_query="*OPC?",
        cards={
            "34931A": _dual_matrix(8),
            "34932A": _dual_matrix(16),
            "34937A": _relays(32),
            "34938A": _relays(20),
        },
    )
