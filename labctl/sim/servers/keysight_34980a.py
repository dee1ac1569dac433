"""A simulated Keysight 34980A with relay, matrix and RF multiplexer cards."""

from collections.abc import Mapping

from labctl.sim.servers.cards import Slots, crosspoints
from labctl.sim.servers.relay_bank import RelayWorld
from labctl.sim.servers.scpi_switch import SimulatedScpiSwitch
from labctl.sim.servers.scpi_syntax import boolean

_ANALOG_BUS = range(921, 925)
_QUAD = (range(101, 105), range(201, 205), range(301, 305), range(401, 405))
_CHANGEOVERS = (range(101, 103), range(201, 203), range(301, 303))


class Simulated34980A(SimulatedScpiSwitch):
    """No source says whether `*RST` opens the real one's relays."""

    slot_step = 1
    slots = Slots(
        "34980A",
        count=8,
        digits=3,
        cards={
            "34937A": frozenset(range(1, 33)),
            "34938A": frozenset(range(1, 21)),
            "34931A": crosspoints(8, 8).union(_ANALOG_BUS),
            "34932A": crosspoints(8, 16).union(_ANALOG_BUS),
        },
        layouts="relays 001 to 032, or rows 1 to 8 and columns 01 to 16",
        multiplexers={"34941A": _QUAD, "34942A": _QUAD, "34946A": _CHANGEOVERS[:2], "34947A": _CHANGEOVERS},
    )

    def __init__(self, world: RelayWorld, cards: Mapping[int, str], *, reset_opens: bool = True) -> None:
        super().__init__(world, cards, "Agilent Technologies,34980A,SIMULATED,2.51-2.43-2.07-1.05", queue_depth=20)
        self._reset_opens = reset_opens
        self._overlap = False
        self.on("[ROUTe]:CLOSe:EXCLusive", lambda text: self._close_alone(self._listed(text)))
        self.on("[ROUTe]:OPEN:ALL", self._open_all)
        self.on("[ROUTe]:MODule:BUSY?", self._is_busy)
        self.on("[ROUTe]:MODule:WAIT", self._wait_for)
        self.setting("[ROUTe]:OPERation:OVERlap[:ENABle]", self, "_overlap", boolean)

    def _preset(self) -> None:
        self._overlap = False
        if self._reset_opens:
            self._reset_cards()

    def _open_all(self, text: str = "ALL") -> None:
        self._cards.open(self._cards.in_slots(self._named_slots(text)))

    def _wait_for(self, text: str) -> None:
        """Switching ends before the next command runs, so there is only the slot to check."""
        self._named_slots(text)

    def _is_busy(self, text: str = "ANY") -> bool:
        self._wait_for(text)
        return False
