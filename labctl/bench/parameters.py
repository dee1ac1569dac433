"""The other instruments of a bench: their parameters are set, awaited, read and made safe."""

import logging
import math
import threading
import time
from collections.abc import Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any, Self

from labctl.bench.device import Actions, Device
from labctl.config.described import Described
from labctl.errors import BenchError, InputError, InstrumentError, LabctlError, StoppedError
from labctl_drivers.errors import SettingError
from labctl_drivers.interfaces import Driver

if TYPE_CHECKING:
    from labctl.bench.bench import Bench

_log = logging.getLogger(__name__)

_USUAL_PATIENCE = 3600.0
_FIRST_POLL, _LONGEST_POLL = 0.005, 1.0  # seconds


class _Functions(Driver):
    """For an instrument from Python, whose connection is its owner's."""

    def open(self) -> str:
        return "given from Python"

    def close(self) -> None:
        pass


class ParameterDevice(Device):
    """One entry of `instruments` in the bench file."""

    driver: Any

    def __init__(self, driver: Driver, role: str, settings: Described) -> None:
        super().__init__(driver)
        self._role, self._settings = role, settings
        self._is_set_up = False
        self._soaked: dict[str, float] = {}

    @classmethod
    def create_driver(cls, settings: Any, resource: str) -> Driver:
        if not settings.has_commands:
            return _Functions("Python")
        from labctl_drivers._described import DescribedInstrument

        keys = {"timeout", "identify", "identity", "errors", "terminator", "baud_rate", "parity"}
        return DescribedInstrument(resource, **settings.model_dump(include=keys))

    @classmethod
    def build(cls, bench: "Bench", drivers: Mapping[str, Any]) -> Mapping[str, Self]:
        return {role: cls(driver, role, bench.wiring.instruments[role]) for role, driver in drivers.items()}

    @classmethod
    def probe(cls, driver: Any, wiring: Any, role: str) -> None:
        """Each query must give a number."""
        for parameter in wiring.instruments[role].parameters.values():
            if isinstance(parameter.get, str):
                driver.number(parameter.get, parameter.unit)

    def open(self) -> str:
        self._is_set_up = False
        return super().open()

    def safe_actions(self) -> Actions:
        actions: Actions = {
            f"set {self._role}.{name} to its safe value": partial(self._make_safe, name, parameter.safe)
            for name, parameter in self._settings.parameters.items()
            if parameter.safe is not None
        }
        return actions | {
            f"send {self._role} {each}": partial(self._shut_down, each) for each in self._settings.shutdown
        }

    def _make_safe(self, name: str, value: float) -> None:
        """A slow quantity, which has `within`, is not waited for."""
        self._soaked.pop(name, None)
        self._write(name, value, is_awaited=not self._settings.parameters[name].within)
        if not self._settings.parameters[name].within:
            self._await(name, value, threading.Event(), 0.0)

    def _shut_down(self, command: str) -> None:
        self._is_set_up = False
        self.driver.command(command)

    def _set_up(self) -> None:
        if not self._is_set_up:
            for command in self._settings.setup:
                self.driver.command(command)
            self._is_set_up = True

    def _call(self, name: str, action: Callable[[], Any]) -> Any:
        try:
            return action()
        except LabctlError:
            raise
        except Exception as error:  # Another library's driver can fail in any way.
            kind = SettingError if isinstance(error, ValueError | TypeError) else InstrumentError
            raise kind(f"{self._role}.{name}", f"{type(error).__name__}: {error}") from error

    def _write(self, name: str, value: float, *, is_awaited: bool = True) -> None:
        parameter = self._settings.parameters[name]
        # The cube has the value of each row, so the log keeps to those that are waited for.
        level = logging.INFO if parameter.within or parameter.soak else logging.DEBUG
        _log.log(level, "setting %s.%s to %g %s", self._role, name, value, parameter.unit)
        if callable(parameter.set):
            self._call(name, partial(parameter.set, value))
        else:
            self.driver.command(parameter.command(value), is_read_back=is_awaited and isinstance(parameter.get, str))

    def _read(self, name: str) -> float:
        parameter = self._settings.parameters[name]
        if (get := parameter.get) is None:
            raise InputError(f"{self._role}.{name} cannot be read; give it a `get` query")
        if isinstance(get, str):
            return float(self.driver.number(get, parameter.unit))
        if not math.isfinite(value := float(self._call(name, lambda: float(get())))):
            raise InstrumentError(f"{self._role}.{name}", f"it reads {value}")
        return value

    def get(self, name: str) -> float:
        self._set_up()
        return self._read(name)

    def set(self, name: str, value: float, stop: threading.Event) -> None:
        """Returns once the value has been reached and has soaked. One that has held through a fault soaks no more."""
        parameter = self._settings.parameters[name]
        self._write(name, value)  # Before `setup`, so that an output never comes on at an old value.
        self._set_up()
        has_soaked = self._soaked.get(name) == value and parameter.get and self._offset(name, value) is None
        if not has_soaked:
            self._soaked.pop(name, None)
            self._await(name, value, stop, parameter.soak)
        self._soaked[name] = value

    def _offset(self, name: str, value: float) -> str | None:
        """How the reading is off the set point; None if it is not, or if there is no reading."""
        parameter = self._settings.parameters[name]
        if parameter.get is None or abs((reading := self._read(name)) - value) <= parameter.tolerance(value):
            return None
        return f"it reads {parameter.text(reading)}, and was set to {parameter.text(value)}"

    def _await(self, name: str, value: float, stop: threading.Event, soak: float) -> None:
        parameter = self._settings.parameters[name]
        patience = parameter.patience or (_USUAL_PATIENCE if parameter.within else self._settings.timeout)
        started, poll = time.monotonic(), _FIRST_POLL
        arrived: float | None = None
        while True:
            offset, now = self._offset(name, value), time.monotonic()
            arrived = None if offset else arrived or now
            if arrived and now - arrived >= soak:
                return
            if offset and now - started > patience:
                raise BenchError(
                    f"{self._role}.{name} has not settled after {patience:g} s: {offset}. Check the instrument, or "
                    "give the parameter a wider `within` or more `patience`"
                )
            if offset and poll == _LONGEST_POLL:
                self._write(name, value)  # A reset would otherwise be waited out.
            if stop.wait(min(poll, arrived + soak - now) if arrived else poll):
                raise StoppedError(f"stopped while waiting for {self._role}.{name}; the same command resumes")
            poll = min(1.5 * poll, _LONGEST_POLL)

    def confirm(self, name: str, value: float) -> None:
        """Raise InstrumentError unless the parameter still reads as it was set."""
        if offset := self._offset(name, value):
            self._soaked.pop(name, None)
            raise InstrumentError(f"{self._role}.{name}", f"{offset}; it has drifted, or was reset")
