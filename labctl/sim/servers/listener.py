"""The right server for each kind of simulated instrument."""

import os

from labctl.sim.servers.instrument import ByteInstrument, Instrument
from labctl.sim.servers.pseudo_terminal import TerminalServer
from labctl.sim.servers.server import Server
from labctl.sim.servers.tcp import ByteServer, LineServer


def has_pseudo_terminals() -> bool:
    """Without them, as on Windows, a serial instrument is on a socket, as if behind a serial-to-Ethernet adapter."""
    return hasattr(os, "openpty")


def serve(instrument: Instrument) -> Server:
    """A running server, whose `resource` is its VISA name. Use it in a `with` block."""
    if not isinstance(instrument, ByteInstrument):
        return LineServer(instrument)
    return TerminalServer(instrument) if instrument.serial and has_pseudo_terminals() else ByteServer(instrument)
