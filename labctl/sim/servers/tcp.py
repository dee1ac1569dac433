"""Loopback TCP servers for instruments that take lines, and for those that take a stream of bytes."""

import select
import socket
import threading
from abc import abstractmethod
from collections.abc import Iterator
from contextlib import suppress

from labctl.sim.servers.instrument import ByteInstrument, Instrument, LineInstrument
from labctl.sim.servers.server import Server

LONGEST_LINE = 1 << 16
_HOST = "127.0.0.1"
_POLL = 0.2  # seconds


class _TcpServer(Server):
    """Listens on a free port, with a thread for each client."""

    def __init__(self, instrument: Instrument) -> None:
        self._instrument = instrument
        self._listener = socket.create_server((_HOST, 0))
        self._listener.setblocking(False)
        self.port: int = self._listener.getsockname()[1]
        self.resource = f"TCPIP::{_HOST}::{self.port}::SOCKET"
        self._alarm, self._woken = socket.socketpair()
        self._clients: dict[socket.socket, threading.Thread] = {}
        self._dropped: set[socket.socket] = set()
        self._acceptor = threading.Thread(target=self._accept, name=f"labctl-sim-{self.port}", daemon=True)
        self._acceptor.start()

    def stop(self) -> None:
        self._alarm.close()
        self._acceptor.join()
        self._woken.close()
        self._listener.close()
        self.disconnect()

    def disconnect(self) -> None:
        """Drop every client, as a pulled cable would."""
        clients = self._clients.copy()
        self._dropped = set(clients)
        for client in clients:
            with suppress(OSError):
                client.shutdown(socket.SHUT_RDWR)
        for thread in clients.values():
            self._join(thread)

    def _accept(self) -> None:
        while self._woken not in select.select([self._listener, self._woken], [], [])[0]:
            with suppress(OSError):  # The client has already gone.
                client, _ = self._listener.accept()
                thread = threading.Thread(target=self._serve, args=[client], name=self._acceptor.name, daemon=True)
                self._clients[client] = thread
                thread.start()

    def _serve(self, client: socket.socket) -> None:
        try:
            with suppress(OSError), client:
                client.setblocking(True)
                client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                self._converse(client)
        finally:
            del self._clients[client]

    def _received(self, client: socket.socket) -> Iterator[bytes]:
        # On Windows, shutting a socket down does not wake a thread that waits on it.
        while client not in self._dropped:
            if select.select([client], [], [], _POLL)[0]:
                if not (data := client.recv(LONGEST_LINE)):
                    return
                yield data

    @abstractmethod
    def _converse(self, client: socket.socket) -> None: ...


class LineServer(_TcpServer):
    _instrument: LineInstrument

    def _converse(self, client: socket.socket) -> None:
        unfinished = b""
        client.sendall(getattr(self._instrument, "greeting", b""))
        for data in self._received(client):
            *lines, unfinished = (unfinished + data).split(b"\n")
            unfinished = unfinished[:LONGEST_LINE]
            for line in lines:
                if len(line) >= LONGEST_LINE:
                    self._instrument.overrun()
                elif reply := self._instrument.respond(line + b"\n"):
                    client.sendall(reply)


class ByteServer(_TcpServer):
    """Like a serial-to-Ethernet adapter: all clients feed the one stream."""

    _instrument: ByteInstrument

    def __init__(self, instrument: ByteInstrument) -> None:
        self._feeding = threading.Lock()
        super().__init__(instrument)

    def _converse(self, client: socket.socket) -> None:
        for data in self._received(client):
            with self._feeding:
                reply = self._instrument.feed(data)
            if reply:
                client.sendall(reply)
