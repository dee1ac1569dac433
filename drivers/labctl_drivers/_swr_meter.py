"""Internal: what labctl needs from a driver whose instrument has an SWR bridge."""

from typing import Protocol, runtime_checkable


@runtime_checkable
class SwrMeter(Protocol):
    def vswr(self) -> float:
        """As the instrument shows it now. Without a carrier that may be anything, such as 0, 1 or the last value."""
