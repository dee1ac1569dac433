"""Hamlib's own rigctld with its dummy rig, on loopback."""

import socket
import subprocess
from contextlib import suppress

from tests.support.live import eventually
from tests.support.tools import program


class DummyRig:
    def __init__(self, *options):
        with socket.create_server(("127.0.0.1", 0)) as free:
            self.port = free.getsockname()[1]
        self.resource = f"TCPIP::127.0.0.1::{self.port}::SOCKET"
        self._command = [program("rigctld"), "-m", "1", "-T", "127.0.0.1", "-t", str(self.port), *options]
        self._vfo = " currVFO" if "--vfo" in options else ""

    def start(self):
        def connect():
            with suppress(OSError):
                return socket.create_connection(("127.0.0.1", self.port), timeout=10)

        self._process = subprocess.Popen(self._command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        self._operator = eventually(connect)

    def stop(self):
        self._operator.close()
        self._process.kill()
        self._process.wait()

    def ask(self, line):
        self._operator.sendall(f"{line}\n".encode())
        return self._operator.recv(1000).decode().strip()

    def set(self, command, values):
        assert self.ask(f"{command}{self._vfo} {values}") == "RPRT 0"

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *exception):
        self.stop()
