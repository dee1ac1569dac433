"""A simulated radio, speaking as much of rigctld's protocol as labctl uses."""

from dataclasses import dataclass


@dataclass
class SimulatedRadio:
    """Set its fields as an operator would turn the dial and press the key."""

    frequency: float
    transmitting: bool = False

    def respond(self, line: bytes) -> bytes:
        command = line.decode("latin-1").strip()
        if command == "\\chk_vfo":
            return b"0\n"
        name, _, arguments = command.removeprefix(";\\").partition(" ")
        values = {
            "set_cache": "",
            "get_ptt": f"PTT: {self.transmitting:d};",
            "get_freq": f"Frequency: {self.frequency:.0f};",
            "get_split_vfo": "Split: 0;TX VFO: VFOA;",
        }
        if name not in values:
            return b""  # rigctld is silent too.
        return f"{name}:{' ' if arguments else ''}{arguments};{values[name]}RPRT 0\n".encode("latin-1")

    def overrun(self) -> None:
        """rigctld keeps no queue of errors."""

    def interrupt(self) -> None:
        """No reply waits."""
