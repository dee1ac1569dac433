"""Internal: what labctl needs from a radio."""

from abc import abstractmethod

from labctl_drivers.interfaces import Driver


class Rig(Driver):
    """A transceiver. labctl only asks: it never keys or retunes it."""

    @abstractmethod
    def transmitting(self) -> bool:
        """Whether PTT is on, with every cache turned off that can be. Raises if that cannot be told."""

    def forward_power(self) -> float | None:
        """In watts, as its meter shows it now; None if it has no such meter."""
        return None

    @abstractmethod
    def frequency(self, *, fresh: bool = False) -> float:
        """The frequency in Hz on which it would transmit, split included.

        A split frequency is costly to read, so it may be some seconds old unless `fresh`.
        """
