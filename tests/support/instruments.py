"""Stand-ins for testing drivers and servers: a tiny world, and instruments that follow a script."""

import socket
import struct
import time
from collections import deque
from contextlib import contextmanager

import numpy as np

from labctl.sim.servers.listener import serve
from labctl.sim.servers.tcp import LineServer

# About 0.25, with line feeds in six of its eight bytes.
LINE_FEEDS = struct.unpack("<d", b"\n\n\n\n\n\n\xd0\x3f")[0]


class TinyWorld:
    """No noise. Every parameter differs, and S22 counts the closed relays."""

    def __init__(self):
        self.sweep_time = 0.0
        self.closed = set()
        self.moves = []
        self.sweeps = 0
        self.gain = 1.0

    def set_channels(self, closed):
        self.moves.append(dict(closed))
        self.closed = (self.closed | set(closed)) - {channel for channel in closed if not closed[channel]}

    def is_closed(self, channel):
        return channel in self.closed

    def truth(self, frequency):
        turn = np.exp(-1j * np.asarray(frequency) / 1e7)
        s = np.empty((len(turn), 2, 2), complex)
        s[:, 0, 0] = LINE_FEEDS + 0.1j * turn.imag
        s[:, 0, 1] = 0.3 * turn
        s[:, 1, 0] = 0.7 * turn * self.gain
        s[:, 1, 1] = 0.01 * len(self.closed) + 0.2j
        return s

    def sweep(self, frequency, *, source_on=True, if_bandwidth=None):
        self.sweeps += 1
        return self.truth(frequency) * source_on


def block(values, end=b"\n"):
    payload = np.asarray(values).tobytes()
    return f"#{len(str(len(payload)))}{len(payload)}".encode() + payload + end


class Script:
    """Expects exactly these (line, reply) pairs. A reply is text, bytes, None or a function giving one."""

    def __init__(self, steps):
        self.left = deque(steps)
        self.unexpected = []

    def respond(self, line):
        if not self.left or line != f"{self.left[0][0]}\n".encode():
            self.unexpected.append(line)
            return b""
        reply = self.left.popleft()[1]
        reply = reply() if callable(reply) else reply
        return f"{reply}\n".encode() if isinstance(reply, str) else reply

    def overrun(self):
        self.unexpected.append("a line that is too long")

    def interrupt(self):
        pass


@contextmanager
def conversation(*steps):
    """A server that fails the test unless it is sent these lines and no others."""
    script = Script(steps)
    with LineServer(script) as server:
        try:
            yield server
        finally:
            assert not script.unexpected, f"expected {script.left[0][0] if script.left else 'nothing'!r}"
    assert not script.left


class ByteScript:
    """Expects exactly these (request, reply) pairs of bytes, however they are cut."""

    def __init__(self, steps, serial):
        self.serial = serial
        self.left = deque(steps)
        self.received = b""

    def feed(self, data):
        self.received += data
        replies = b""
        while self.left and self.received.startswith(self.left[0][0]):
            request, reply = self.left.popleft()
            self.received = self.received.removeprefix(request)
            replies += reply
        return replies

    def interrupt(self):
        pass


@contextmanager
def byte_conversation(*steps, serial=True):
    """A server that fails the test unless it is sent these bytes and no others."""
    script = ByteScript(steps, serial)
    with serve(script) as server:
        try:
            yield server
            deadline = time.monotonic() + 2
            while script.left and time.monotonic() < deadline:  # The last bytes may have no reply to wait for.
                time.sleep(0.005)
        finally:
            assert not script.received, f"expected {script.left[0][0] if script.left else 'nothing'!r}"
    assert not script.left


@contextmanager
def replies_changed(simulator, change):
    method = "feed" if hasattr(simulator, "feed") else "respond"
    original = getattr(simulator, method)
    setattr(simulator, method, lambda data: (reply := original(data)) and change(reply))
    try:
        yield
    finally:
        delattr(simulator, method)


def say(instrument, line):
    """One line straight to a simulated instrument, and its reply."""
    return instrument.respond(f"{line}\n".encode()).decode("latin-1").removesuffix("\n")


def error_codes(instrument):
    return list(iter(lambda: int(say(instrument, "SYST:ERR?").split(",")[0]), 0))


@contextmanager
def refusing_resource():
    """A loopback port that we hold and do not listen on."""
    with socket.socket() as holder:
        holder.bind(("127.0.0.1", 0))
        yield f"TCPIP::127.0.0.1::{holder.getsockname()[1]}::SOCKET"
