"""Internal: what labctl needs from a radio."""

from abc import abstractmethod

from labctl_drivers.interfaces import Driver


class Rig(Driver):
    """A transceiver. labctl only asks: it never keys or retunes it."""

    @abstractmethod
    def transmitting(self) -> bool:
        """Whether PTT is on, from the radio itself and never from a cache. Raises if that cannot be told."""

    @abstractmethod
    def frequency(self) -> float:
        """The frequency in Hz on which it would transmit, split included."""
