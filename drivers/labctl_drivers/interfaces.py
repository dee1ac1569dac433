"""What labctl needs from a VNA and from a switch unit."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, Literal, Self

import numpy as np
from numpy.typing import NDArray

from labctl_drivers._wire import on_each_connection
from labctl_drivers.errors import InstrumentError, LinkError

__all__ = ["Driver", "Sweep", "Switch", "Vna", "VnaState"]


@dataclass(frozen=True)
class Sweep:
    """A sweep in Hz and dBm. One point, with start equal to stop, is a single frequency.

    Attributes:
        start: The first frequency, in Hz.
        stop: The last frequency, in Hz.
        points: The number of frequencies.
        if_bandwidth: In Hz.
        power: Of the source, in dBm.
        ports: 1 measures S11, and 2 measures all four S-parameters.
        log: Whether the points are in equal ratios and not equal steps. Only a `logarithmic` VNA is asked for this.
    """

    start: float
    stop: float
    points: int
    if_bandwidth: float = 1e3
    power: float = -10.0
    ports: Literal[1, 2] = 2
    log: bool = False

    @property
    def frequency(self) -> NDArray[np.float64]:
        """The frequencies asked for, in Hz."""
        return (np.geomspace if self.log else np.linspace)(self.start, self.stop, self.points)


@dataclass(frozen=True)
class VnaState:
    """The settings as the instrument reports them; None where it cannot say.

    A sweep is `corrected` only if the instrument's own calibration fully corrects each of its parameters. If a
    calibration is on and is not known to do that, `correction_gap` says what is missing.

    Attributes:
        frequency: Those that are measured, in Hz.
        if_bandwidth: In Hz.
        power: Of the source, in dBm.
    """

    frequency: NDArray[np.float64]
    if_bandwidth: float | None = None
    power: float | None = None
    corrected: bool | None = None
    correction_gap: str = ""


class Driver(ABC):
    """One instrument. Constructing a driver touches nothing; `open` connects.

    A driver's own options are keyword-only arguments of its constructor. `with driver:` opens and closes it.

    Args:
        resource: A VISA resource name, such as "TCPIP::192.168.1.20::5025::SOCKET".
        timeout: How long to wait for a reply, in seconds.

    Attributes:
        description: The instruments that the driver is for, as `labctl drivers` shows it.
        checked_against: How the driver was tested.
    """

    description: ClassVar[str] = ""
    checked_against: ClassVar[str] = "not stated"

    def __init__(self, resource: str, *, timeout: float = 10.0) -> None:
        self.resource = resource
        self.timeout = timeout

    @abstractmethod
    def open(self) -> str:
        """Connect, check that the instrument is of the right family, and return its identity.

        Moves no relay. May be called again after `close` or an error.

        Raises:
            LinkError: The instrument cannot be reached.
            SettingError: It is not an instrument for this driver.
        """

    @abstractmethod
    def close(self) -> None:
        """Disconnect. Never raises, and may be called at any time."""

    def __repr__(self) -> str:
        return f"<{type(self).__name__} at {self.resource}>"

    def __enter__(self) -> Self:
        self.open()
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


class Vna(Driver):
    """A vector network analyser.

    One that is `forward_only` measures S11 and S21, and gives zero for S12 and S22. One that is `one_port_only`
    measures S11 alone. One that is `logarithmic` takes a `Sweep` with `log` set; any other is given such a sweep two
    points at a time.
    """

    forward_only: ClassVar[bool] = False
    one_port_only: ClassVar[bool] = False
    logarithmic: ClassVar[bool] = False

    @abstractmethod
    def configure(self, sweep: Sweep) -> VnaState:
        """Apply the sweep, switch the source on and read the settings back.

        Args:
            sweep: The settings to apply.

        Returns:
            The settings as the instrument reports them, with the frequencies that it measures.

        Raises:
            SettingError: It cannot measure these frequencies, apart from its own rounding.
        """

    @abstractmethod
    def measure(self) -> NDArray[np.complex128]:
        """Take one sweep that starts after this call.

        Returns:
            S-parameters of shape (points, ports, ports), where `[:, 1, 0]` is S21.

        Raises:
            InstrumentError: The sweep failed, or the settings are no longer those applied, as after a reset.
        """

    @abstractmethod
    def rf_off(self) -> None:
        """Switch the source off, as far as the instrument can, until the next `configure`."""


class Switch(Driver):
    """A unit of relays, each named by a channel in the instrument's own notation."""

    @abstractmethod
    def check_channels(self, channels: Sequence[str]) -> None:
        """Check that the unit has these channels. Moves no relay.

        Args:
            channels: Their names.

        Raises:
            SettingError: One of them does not exist.
        """

    @abstractmethod
    def write(self, closed: Mapping[str, bool]) -> None:
        """Open, then close, the given channels and leave the others alone.

        Returns once the unit reports them switched and they read back as commanded.

        Args:
            closed: For each channel, whether it is to be closed.

        Raises:
            InstrumentError: The unit fails, or a channel does not read back as commanded.
        """

    @abstractmethod
    def read(self, channels: Sequence[str]) -> list[bool]:
        """Ask the unit for the state of some channels.

        Args:
            channels: Their names.

        Returns:
            Whether each is closed, in the same order.
        """

    def write_guarded(self, closed: Mapping[str, bool], check: Callable[[], None], *, blindly: bool = False) -> None:
        """As `write`, but calls `check` directly before each command that moves a relay, and stops if that raises.

        A driver need not override this. It is then given one channel at a time, and is checked again whenever its
        transport reconnects.

        Args:
            closed: For each channel, whether it is to be closed.
            check: Raises if no relay may move now.
            blindly: Also command the channels that already read as wanted.
        """
        moving = closed if blindly else self._differing(closed)
        for state in (False, True):
            errors = []
            for channel in (channel for channel in moving if bool(moving[channel]) == state):
                check()
                try:
                    with on_each_connection(check):
                        self.write({channel: state})
                except LinkError:
                    raise
                except InstrumentError as error:  # One stuck relay must not keep the others closed.
                    errors.append(error)
            if errors:
                raise errors[0]

    def _differing(self, closed: Mapping[str, bool]) -> dict[str, bool]:
        states = zip(closed.items(), self.read(list(closed)), strict=True)
        return {channel: wanted for (channel, wanted), now in states if bool(wanted) != now}
