"""The one state behind all the simulated instruments: relays, tuner, antenna and RF paths."""

import math
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from labctl.config.antennas import GROUNDED
from labctl.config.bench_file import BenchFile, Bit
from labctl.config.simulation_file import Carrier, Simulation
from labctl.errors import InputError, counted
from labctl.rf.arrays import Complexes, Reals
from labctl.rf.nodal import frequency_grid
from labctl.rf.paths import TRANSMIT, TUNER
from labctl.rf.twoport import input_reflection
from labctl.sim.antenna import Antenna, AntennaSource, SwitchedAntenna, load_antenna
from labctl.sim.bridge import Bridge
from labctl.sim.cables import Cables
from labctl.sim.contacts import VaryingContacts
from labctl.sim.interference import picked_up
from labctl.sim.latches import Latches
from labctl.sim.parameters import ROOM, Quantities
from labctl.sim.parasitics import ParasiticCircuit
from labctl.sim.stand_in import true_circuit
from labctl.sim.switched_networks import BankByBank
from labctl.tuner.circuit import TunerCircuit
from labctl.tuner.description import Tuner

_TEMPERATURES_KEPT = 8


def _built(tuner: Tuner, settings: Simulation, celsius: float) -> TunerCircuit:
    ppm = {"F": settings.temperature.capacitors, "H": settings.temperature.coils} if settings.temperature else {}
    scales = {unit: 1 + 1e-6 * slope * (celsius - ROOM) for unit, slope in ppm.items()}
    usual = partial(true_circuit, tolerance=settings.tolerance, seed=settings.seed, scales=scales)
    if settings.banks:
        if settings.contact_resistance or settings.parasitics:
            key = "parasitics" if settings.parasitics else "contact_resistance"
            raise InputError(f"`{key}` does not apply to the pads and filters of `banks`; remove one")
        errors = settings.tolerance * np.random.default_rng([settings.seed, 11]).uniform(-1, 1, tuner.bits)
        return BankByBank(tuner, settings.banks, usual, errors)
    built = ParasiticCircuit(usual(tuner), settings.seed) if settings.parasitics else usual(tuner)
    return VaryingContacts(built, limits, settings.seed) if (limits := settings.contact_resistance) else built


class _State(NamedTuple):
    code: int
    path: str | None
    antenna_state: int
    selected: str | None


class World:
    """A tuner and an antenna, wired as a bench file says. Safe to use from several threads.

    The `clock` is not `time.monotonic`, which on Windows may tick more slowly than a relay settles.
    """

    def __init__(self, tuner: Tuner, bench: BenchFile, *, clock: Callable[[], float] = time.perf_counter) -> None:
        if len(bench.bits) < tuner.bits:
            raise InputError(
                f"{tuner.name} has {tuner.bits} bits, and the bench wires only {len(bench.bits)}; "
                "add channels to `bits` in the bench file"
            )
        settings = bench.simulate or Simulation()
        self._circuit_at = lru_cache(_TEMPERATURES_KEPT)(partial(_built, tuner, settings))
        self.circuit = _built(tuner, settings, ROOM)
        self.parameters = Quantities(bench, settings, clock)
        """Of the other instruments, by name. Each has its `set_point`, and its true `value`."""
        self.channels = bench.channels
        self.cables = Cables(bench, settings)
        self.on_sweep: Callable[[], None] = lambda: None
        self._stuck = {channel: state == "closed" for channel, state in settings.faults.stuck.items()}
        self._stuck_unseen = {channel: state == "closed" for channel, state in settings.faults.stuck_unseen.items()}
        self.sweep_time = settings.sweep_time
        self.code_changes = 0
        self._settings = settings
        self._clock = clock
        self._bits = bench.bits[: tuner.bits]
        self._antenna_bits = bench.antenna_bits
        self._path_channels = frozenset(bench.path_channels)
        paths = bench.paths or {TRANSMIT if bench.meter else TUNER: ()}
        self._paths = {frozenset(closed): name for name, closed in paths.items()}
        self._selector_channels = bench.selector_channels
        self._selections = {frozenset(closed): name for name, closed in bench.selections.items()}
        sources = {name: settings.antennas.get(name, settings.antenna) for name in bench.selections}
        self.antennas: dict[str | None, Antenna] = {name: load_antenna(source) for name, source in sources.items()}
        """By their names on the selector. With none selected, the line ends under None."""
        self.antennas |= {None: load_antenna("open"), GROUNDED: load_antenna("short")}
        self.latches = Latches(bench.latching, settings.seed)
        switched = self.antennas[bench.switched_antenna]
        if isinstance(switched, SwitchedAntenna) and len(bench.antenna_bits) != switched.switches:
            raise InputError(
                f"the simulated antenna has {counted(switched.switches, 'switch', 'switches')}, "
                f"and `antenna_bits` has {counted(len(bench.antenna_bits), 'channel')}; give each switch one channel"
            )
        self._random = np.random.default_rng([settings.seed, 2])
        self._carriers = settings.interference
        self._phases = np.random.default_rng([settings.seed, 6])
        self.bridge = Bridge(self._seen_by_radio, settings.seed)
        self._lock = threading.Lock()
        self._closed = {channel for channel, is_closed in self._stuck.items() if is_closed}
        self._commanded = self._settled = self._last_swept = self._decode()
        self._moving: deque[tuple[float, _State]] = deque()

    @property
    def code(self) -> int:
        """As commanded: the tuner may still be settling."""
        return self._commanded.code

    @property
    def path(self) -> str | None:
        """As commanded; None if the closed channels are those of no named path."""
        return self._commanded.path

    @property
    def antenna_state(self) -> int:
        """Of the switches in the antenna, as commanded."""
        return self._commanded.antenna_state

    @property
    def selected(self) -> str | None:
        """The selector's antenna or "grounded", as commanded; None if its closed channels are those of neither."""
        return self._commanded.selected

    @property
    def antenna(self) -> Antenna:
        """The selected one. Set it to an impedance in ohms, a file, or a formula as in the bench file."""
        return self.antennas[self.selected]

    @antenna.setter
    def antenna(self, source: AntennaSource) -> None:
        self.antennas[self.selected] = load_antenna(source)

    @property
    def interference(self) -> tuple[Carrier, ...]:
        """Set it to a list of carriers, or of mappings as in the bench file."""
        return self._carriers

    @interference.setter
    def interference(self, carriers: Iterable[Carrier | Mapping[str, object]]) -> None:
        self._carriers = tuple(map(Carrier.model_validate, carriers))

    def is_closed(self, channel: str) -> bool:
        """Whether the switch unit would report this channel as closed."""
        with self._lock:
            return channel in self._closed

    def set_channels(self, closed: Mapping[str, bool]) -> None:
        """Moves these channels at one instant, and leaves the others."""
        with self._lock:
            for channel, is_closed in closed.items():
                if self._stuck.get(channel, is_closed):
                    self._closed.add(channel)
                else:
                    self._closed.discard(channel)
            self.latches.drive(self._closed, self._clock())
            if (state := self._decode()) != self._commanded:
                self.code_changes += state.code != self._commanded.code
                if isinstance(self.circuit, VaryingContacts):
                    self.circuit.operate(self._commanded.code, state.code)
                self._commanded = state
                self._moving.append((self._clock() + self._settings.settle_time, state))
                self._settle()

    def sweep(self, frequency: Reals, *, source_on: bool = True, if_bandwidth: float = 10e3) -> Complexes:
        """What the VNA's ports see at this instant, (F, 2, 2); with the source off, noise and interference alone."""
        grid = frequency_grid(frequency)
        self.on_sweep()
        with self._lock:
            self._settle()
            state = self._last_swept if self._settings.faults.stale_sweep else self._settled
            self._last_swept = self._settled
            noise = self._random.standard_normal((len(grid), 2, 4)).view(np.complex128)
        noise *= self._settings.noise / math.sqrt(2)
        devices = partial(self._tuner_s, state), partial(self._antenna_reflection, state)
        if carriers := self._carriers:
            gains = self.cables.from_antenna(state.path, np.array([each.frequency for each in carriers]), *devices)
            noise[:, 0] += picked_up(carriers, gains, grid, if_bandwidth, self._phases)
        return self.cables.seen(state.path, grid, *devices) + noise if source_on else noise

    def _seen_by_radio(self, hertz: float) -> complex:
        with self._lock:
            self._settle()
            state, grid = self._settled, frequency_grid(hertz)
        if self._path_channels and state.path != TRANSMIT:
            return 1.0
        return complex(input_reflection(self._tuner_s(state, grid), self._antenna_reflection(state, grid))[0])

    def _decode(self) -> _State:
        path = self._paths.get(frozenset(filter(self._conducts, self._path_channels)))
        selected = self._selections.get(frozenset(filter(self._conducts, self._selector_channels)))
        return _State(self._number_on(self._bits), path, self._number_on(self._antenna_bits), selected)

    def _conducts(self, channel: str) -> bool:
        return self._stuck_unseen.get(channel, self.latches.contacts.get(channel, channel in self._closed))

    def _number_on(self, bits: Sequence[Bit]) -> int:
        return sum((self._conducts(bit.channel) != bit.invert) << i for i, bit in enumerate(bits))

    def _settle(self) -> None:
        now = self._clock()
        while self._moving and self._moving[0][0] <= now:
            _, state = self._moving.popleft()
            if state.path != self._settled.path:
                self.cables.reconnect()
            self._settled = state

    def _antenna_reflection(self, state: _State, grid: Reals) -> Complexes:
        load = self.antennas[state.selected]
        if isinstance(load, SwitchedAntenna):
            load = load.in_state(state.antenna_state)
        return load.reflection(grid)

    def _tuner_s(self, state: _State, grid: Reals) -> Complexes:
        circuit = self.circuit
        if heat := self._settings.temperature:
            circuit = self._circuit_at(round(self.parameters[heat.follows].value, 2))
            if isinstance(circuit, VaryingContacts) and isinstance(self.circuit, VaryingContacts):
                circuit.resistances = self.circuit.resistances
        return np.asarray(circuit.s([state.code], grid)[0])
