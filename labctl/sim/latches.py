"""The contacts of simulated latching relays, which follow the current in their coils."""

from collections.abc import Collection, Iterator, Sequence

import numpy as np

from labctl.config.latching import Latching

_OPERATE_TIME = 0.003  # seconds


class Latches:
    """Each contact starts in a random state. After too short a pulse it falls back."""

    def __init__(self, groups: Sequence[Latching], seed: int) -> None:
        self._groups, random = groups, np.random.default_rng([seed, 15])
        self.contacts = {relay: bool(random.integers(2)) for group in groups for relay in group.set}
        self.energised: set[str] = set()
        """The relays in which a coil carries current now."""
        self._travelling: dict[str, float] = {}

    def _currents(self, closed: Collection[str]) -> Iterator[tuple[str, bool, bool]]:
        """Each relay, and whether it is pulled closed and pulled open."""
        for group in self._groups:
            for number, relay in enumerate(group.set):
                up, down = relay in closed, (group.common or group.reset[number]) in closed
                yield (relay, up and not down, down and not up) if group.common else (relay, up, down)

    def drive(self, closed: Collection[str], now: float) -> None:
        self.energised = set()
        for relay, up, down in self._currents(closed):
            self.energised |= {relay} if up or down else set()
            is_pulled_on = up != down and up == self.contacts[relay]
            if relay in self._travelling and not is_pulled_on and now - self._travelling.pop(relay) < _OPERATE_TIME:
                self.contacts[relay] = not self.contacts[relay]
            if up != down and up != self.contacts[relay]:
                self.contacts[relay], self._travelling[relay] = up, now
