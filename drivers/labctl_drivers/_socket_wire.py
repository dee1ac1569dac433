"""A raw TCP connection.

pyvisa-py is not used for it: on Windows it misses a refusal and waits for the timeout, it cannot switch Nagle's
algorithm off, and it takes a closed connection for a silent one.
"""

import socket

from labctl_drivers._wire import FramingError, explain

_CHUNK = 1 << 16
_SHORTEST_WAIT = 0.001  # seconds; with none at all, a socket would not time out but fail


class SocketWire:
    def __init__(self, host: str, port: int, timeout: float) -> None:
        self._socket = socket.socket()
        self._timeout = 0.0
        try:
            self._allow(timeout)
            self._socket.connect((host, port))
            # With Nagle's algorithm, a query that follows a write waits some 40 ms.
            self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        except BaseException as error:
            self._socket.close()
            if isinstance(error, ConnectionRefusedError | TimeoutError):
                raise ConnectionError(explain(error, timeout)) from error
            raise

    def _allow(self, timeout: float) -> None:
        if (timeout := max(timeout, _SHORTEST_WAIT)) != self._timeout:
            self._socket.settimeout(timeout)
            self._timeout = timeout

    def send(self, data: bytes, timeout: float) -> None:
        self._allow(timeout)
        self._socket.sendall(data)

    def receive(self, wanted: int, timeout: float, *, line: bool = False) -> bytes:
        self._allow(timeout)
        if not (data := self._socket.recv(_CHUNK)):
            raise FramingError("the instrument closed the connection")
        return data

    def close(self) -> None:
        self._socket.close()
