"""The right server for each kind of simulated instrument."""

from typing import TypeAlias

from labctl.sim.servers.pseudo_terminal import TerminalServer
from labctl.sim.servers.tcp import ByteInstrument, ByteServer, LineInstrument, LineServer

Instrument: TypeAlias = LineInstrument | ByteInstrument
Server: TypeAlias = LineServer | ByteServer | TerminalServer


def serve(instrument: Instrument) -> Server:
    """A running server, whose `resource` is its VISA name. Use it in a `with` block."""
    if not isinstance(instrument, ByteInstrument):
        return LineServer(instrument)
    return TerminalServer(instrument) if instrument.serial else ByteServer(instrument)
