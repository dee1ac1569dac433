"""A simulated Mini-Circuits RC-8SPDT. Its relays are "A" to "H"."""

import re

from labctl.sim.servers.relay_bank import RelayWorld, move

_LETTERS = "ABCDEFGH"


class SimulatedMiniCircuits:
    greeting = b"\n"

    def __init__(self, world: RelayWorld) -> None:
        self._world = world

    def reset(self) -> None:
        """As after a power cycle."""
        move(self._world, dict.fromkeys(_LETTERS, False))

    def respond(self, line: bytes) -> bytes:
        command = line.decode("latin-1").strip().upper()
        closed = sum(self._world.is_closed(letter) << bit for bit, letter in enumerate(_LETTERS))
        replies = {"MN?": "MN=RC-8SPDT-A18", "SN?": "SN=SIMULATED", "FIRMWARE?": "E9", "SWPORT?": str(closed)}
        if found := re.fullmatch("SET([A-H])=([01])", command):
            move(self._world, {found[1]: found[2] == "1"})
        return f"{replies.get(command, int(bool(found)))}\r\n".encode()

    def overrun(self) -> None:
        """It keeps no queue of errors."""

    def interrupt(self) -> None:
        """No reply waits."""
