"""The right server for each kind of simulated instrument."""

from labctl.sim.servers.instrument import ByteInstrument, Instrument
from labctl.sim.servers.pseudo_terminal import TerminalServer
from labctl.sim.servers.server import Server
from labctl.sim.servers.tcp import ByteServer, LineServer


def serve(instrument: Instrument) -> Server:
    """A running server, whose `resource` is its VISA name. Use it in a `with` block."""
    if not isinstance(instrument, ByteInstrument):
        return LineServer(instrument)
    return TerminalServer(instrument) if instrument.serial else ByteServer(instrument)
