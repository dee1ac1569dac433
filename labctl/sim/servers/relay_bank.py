"""A simulated unit's relays, as the world sees them."""

from collections.abc import Mapping
from typing import Protocol


class RelayWorld(Protocol):
    def set_channels(self, closed: Mapping[str, bool]) -> None: ...

    def is_closed(self, channel: str) -> bool: ...


class Wiring:
    """A world whose channels a unit reaches by its own names. `prefix` sets its unwired relays apart."""

    def __init__(self, world: RelayWorld, channel_of: Mapping[str, str], prefix: str = "") -> None:
        self._world = world
        self._channel_of = channel_of
        self._prefix = prefix

    def set_channels(self, closed: Mapping[str, bool]) -> None:
        self._world.set_channels({self._channel(relay): state for relay, state in closed.items()})

    def is_closed(self, channel: str) -> bool:
        return self._world.is_closed(self._channel(channel))

    def _channel(self, relay: str) -> str:
        return self._prefix + self._channel_of.get(relay, relay)


def move(world: RelayWorld, closed: Mapping[str, bool]) -> list[str]:
    """Move at one instant those relays that are not yet as asked, and return them."""
    moving = {relay: state for relay, state in closed.items() if world.is_closed(relay) != state}
    if moving:
        world.set_channels(moving)
    return list(moving)
