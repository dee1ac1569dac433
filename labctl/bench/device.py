"""What a bench needs from each kind of instrument."""

import pkgutil
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Self, TypeAlias

from labctl.config.bench_file import BenchFile, Instrument, Kind
from labctl_drivers.interfaces import Driver
from labctl_drivers.registry import create_driver

if TYPE_CHECKING:
    from labctl.bench.bench import Bench

Actions: TypeAlias = dict[str, Callable[[], None]]
"""Each is named by words that can follow "could not"."""

OPEN_INTERLOCK = "open the interlock"
SOURCE_OFF = "switch the VNA's source off"
RELEASE_COILS = "release the latching relays' coils"
PARK = "park the tuner"
REST = "take the VNA off the line"


class Device:
    """An instrument in its role on a bench. Each kind of instrument has a subclass, which its `Kind` names."""

    interface: ClassVar[type[Driver]]
    """The base class of this kind's drivers."""

    def __init__(self, driver: Driver) -> None:
        self.driver = driver

    @classmethod
    def create_driver(cls, settings: Instrument, resource: str) -> Driver:
        """The driver for one instrument of the bench file. Nothing is connected yet."""
        return create_driver(settings.driver, cls.interface, resource, settings.timeout, settings.options)

    @classmethod
    def build(cls, bench: "Bench", drivers: Mapping[str, Any]) -> Mapping[str, Self]:
        """The devices for this kind's drivers, both by role. By default each driver gets one."""
        return {role: cls(driver) for role, driver in drivers.items()}

    @classmethod
    def probe(cls, driver: Any, wiring: BenchFile, role: str) -> None:
        """Raise SettingError if the open driver's instrument does not suit the bench file. Changes nothing."""

    def open(self) -> str:
        """Connect, or reconnect, and return the instrument's identity. Changes no output and moves no relay."""
        return self.driver.open()

    def safe_actions(self) -> Actions:
        """What puts the instrument in its safe state. The bench tries each action whatever happens to the others."""
        return {}

    def __repr__(self) -> str:
        return f"<{type(self).__name__} at {self.driver.resource}>"


def device_class(kind: Kind) -> type[Device]:
    found: type[Device] = pkgutil.resolve_name(kind.device)
    return found
