"""What all of labctl's own drivers share."""

from labctl_drivers.errors import SettingError
from labctl_drivers.interfaces import Driver
from labctl_drivers.transport import Transport


class LinkedDriver(Driver):
    """Talks through one transport, whose `on_connect` checks the instrument and sets `_identity`."""

    _link: Transport
    _identity = ""

    def open(self) -> str:
        self._link.reconnect()
        return self._identity

    def close(self) -> None:
        self._link.close()

    def _refusal(self, problem: str, command: str | None = None) -> SettingError:
        return SettingError(self._link.name, problem, command)

    def _wrong_family(self, command: str, reply: str) -> SettingError:
        problem = f"this driver is not for the instrument that answers, {reply[:100]!r}"
        return self._refusal(f"{problem}; check the `driver` and the `resource`", command)

    def _check_option(self, name: str, value: float | None, lowest: float, highest: float) -> None:
        if value is not None and not lowest <= value <= highest:
            raise self._refusal(f"the option {name} must be from {lowest} to {highest}, not {value}")
