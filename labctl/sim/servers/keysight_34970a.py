"""A simulated Keysight 34970A with relay, matrix and RF multiplexer cards."""

from collections.abc import Mapping

from labctl.sim.servers.cards import Slots, crosspoints
from labctl.sim.servers.relay_bank import RelayWorld
from labctl.sim.servers.scpi_switch import SimulatedScpiSwitch


class Simulated34970A(SimulatedScpiSwitch):
    slot_step = 100
    slots = Slots(
        "34970A",
        count=3,
        digits=2,
        cards={"34903A": frozenset(range(1, 21)), "34904A": crosspoints(4, 8, row_step=10)},
        layouts="relays 01 to 20, or rows 1 to 4 and columns 1 to 8",
        multiplexers=dict.fromkeys(("34905A", "34906A"), (range(11, 15), range(21, 25))),
    )

    def __init__(self, world: RelayWorld, cards: Mapping[int, str]) -> None:
        super().__init__(world, cards, "HEWLETT-PACKARD,34970A,SIMULATED,13-2-2", queue_depth=10)
        self.on("[ROUTe]:CLOSe:EXCLusive", self._close_each_alone)
        self.on("[ROUTe]:DONE?", lambda: True)
        self.on("SYSTem:PRESet", self._preset)

    def _close_each_alone(self, text: str) -> None:
        for channel in self._listed(text):
            self._close_alone([channel])
