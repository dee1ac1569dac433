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
    """A linear sweep in Hz and dBm. One point, with start equal to stop, is a single frequency."""

    start: float
    stop: float
    points: int
    if_bandwidth: float = 1e3
    power: float = -10.0
    ports: Literal[1, 2] = 2


@dataclass(frozen=True)
class VnaState:
    """The settings as the instrument reports them; None where it cannot say.

    A sweep is `corrected` only if the instrument's own calibration fully corrects each of its parameters. If a
    calibration is on and is not known to do that, `correction_gap` says what is missing.
    """

    frequency: NDArray[np.float64]
    if_bandwidth: float | None = None
    power: float | None = None
    corrected: bool | None = None
    correction_gap: str = ""


class Driver(ABC):
    """One instrument. Constructing a driver touches nothing; `open` connects.

    A driver's own options are keyword-only arguments of its constructor.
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
        """

    @abstractmethod
    def close(self) -> None:
        """Disconnect. Never raises, and may be called at any time."""

    def __enter__(self) -> Self:
        self.open()
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


class Vna(Driver):
    """A vector network analyser.

    One that is `forward_only` measures S11 and S21, and gives zero for S12 and S22.
    """

    forward_only: ClassVar[bool] = False

    @abstractmethod
    def configure(self, sweep: Sweep) -> VnaState:
        """Apply the sweep, switch the source on and read the settings back.

        Raises SettingError rather than measure other frequencies than those asked, give or take the
        instrument's rounding. The state holds the frequencies that are measured.
        """

    @abstractmethod
    def measure(self) -> NDArray[np.complex128]:
        """Take one sweep that starts after this call: (points, ports, ports), `[:, 1, 0]` being S21.

        Raises InstrumentError rather than measure with other settings, as after a reset.
        """

    @abstractmethod
    def rf_off(self) -> None:
        """Silence the source, as far as the instrument can, until the next `configure`."""


class Switch(Driver):
    """A unit of relays, each named by a channel in the instrument's own notation."""

    @abstractmethod
    def check_channels(self, channels: Sequence[str]) -> None:
        """Raise SettingError unless the unit has all of these channels. Moves no relay."""

    @abstractmethod
    def write(self, closed: Mapping[str, bool]) -> None:
        """Open, then close, the given channels and leave the others alone.

        Returns once the unit reports them switched and they read back as commanded.
        """

    @abstractmethod
    def read(self, channels: Sequence[str]) -> list[bool]:
        """Whether each channel is closed."""

    def write_guarded(self, closed: Mapping[str, bool], check: Callable[[], None], *, blindly: bool = False) -> None:
        """As `write`, but calls `check` directly before each command that moves a relay, and stops if that raises.

        A channel that already reads as wanted may be left out, unless `blindly`. A driver need not override this:
        it is then given one channel at a time, and checked again whenever its transport reconnects.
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
