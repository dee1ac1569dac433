"""Loopback TCP servers for instruments that take lines, and for those that take a stream of bytes."""

import select
import socket
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from typing import Protocol, Self, runtime_checkable

LONGEST_LINE = 1 << 16
_HOST = "127.0.0.1"


class LineInstrument(Protocol):
    def respond(self, line: bytes) -> bytes:
        """Carry out one line and return the reply with its terminator, or nothing."""

    def overrun(self) -> None:
        """A line was too long and has been dropped."""

    def interrupt(self) -> None:
        """End any waiting in `respond`."""


@runtime_checkable
class ByteInstrument(Protocol):
    @property
    def serial(self) -> bool:
        """Whether the bench serves it on a pseudo-terminal rather than on TCP."""

    def feed(self, data: bytes) -> bytes:
        """Take the next bytes, cut anywhere, and return whatever the instrument sends back."""

    def interrupt(self) -> None:
        """End any waiting in `feed`."""


class _TcpServer(ABC):
    """Serves one instrument on a free port, with a thread for each client."""

    def __init__(self, interrupt: Callable[[], None]) -> None:
        self._interrupt = interrupt
        self._listener = socket.create_server((_HOST, 0))
        self._listener.setblocking(False)
        self.port: int = self._listener.getsockname()[1]
        self.resource = f"TCPIP::{_HOST}::{self.port}::SOCKET"
        self._alarm, self._woken = socket.socketpair()
        self._clients: dict[socket.socket, threading.Thread] = {}
        self._acceptor = threading.Thread(target=self._accept, name=f"labctl-sim-{self.port}", daemon=True)
        self._acceptor.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.stop()

    def stop(self) -> None:
        self._alarm.close()
        self._acceptor.join()
        self._woken.close()
        self._listener.close()
        self.disconnect()

    def disconnect(self) -> None:
        """Drop every client, as a pulled cable would."""
        clients = self._clients.copy()
        for client in clients:
            with suppress(OSError):
                client.shutdown(socket.SHUT_RDWR)
        for thread in clients.values():
            while thread.is_alive():
                self._interrupt()
                thread.join(0.01)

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

    @abstractmethod
    def _converse(self, client: socket.socket) -> None: ...


class LineServer(_TcpServer):
    def __init__(self, instrument: LineInstrument) -> None:
        self._instrument = instrument
        super().__init__(instrument.interrupt)

    def _converse(self, client: socket.socket) -> None:
        with client.makefile("rb") as lines:
            too_long = False
            while line := lines.readline(LONGEST_LINE):
                if not line.endswith(b"\n"):
                    too_long = True
                elif too_long:
                    too_long = False
                    self._instrument.overrun()
                elif reply := self._instrument.respond(line):
                    client.sendall(reply)


class ByteServer(_TcpServer):
    """Like a serial-to-Ethernet adapter: all clients feed the one stream."""

    def __init__(self, instrument: ByteInstrument) -> None:
        self._instrument = instrument
        self._feeding = threading.Lock()
        super().__init__(instrument.interrupt)

    def _converse(self, client: socket.socket) -> None:
        while data := client.recv(LONGEST_LINE):
            with self._feeding:
                reply = self._instrument.feed(data)
            if reply:
                client.sendall(reply)
