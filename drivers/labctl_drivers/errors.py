"""The root of labctl's errors, and those that instruments cause."""

__all__ = ["InstrumentError", "LabctlError", "LinkError", "SettingError"]


class LabctlError(Exception):
    """A failure with a message meant for the user."""


class InstrumentError(LabctlError):
    """An instrument refused a command, or answered with something unusable.

    Args:
        instrument: What to call it in the message, such as "the VNA at GPIB0::16::INSTR".
        problem: What went wrong and, if possible, how to fix it.
        command: The command that failed, if there was one.
    """

    def __init__(self, instrument: str, problem: str, command: str | None = None) -> None:
        self.instrument = instrument
        self.problem = problem
        self.command = command
        super().__init__(f"{instrument}: {problem}" + (f" (command: {command})" if command else ""))


class LinkError(InstrumentError):
    """The connection failed, timed out or lost its framing. The next exchange opens a new one."""


class SettingError(InstrumentError):
    """The instrument cannot do what the configuration asks. Trying again will not help."""
