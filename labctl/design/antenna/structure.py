"""What an antenna is made of, whichever kind of file described it."""

import math
from dataclasses import dataclass, replace
from numbers import Real
from typing import Literal, NamedTuple, TypeAlias, get_args

from labctl.design.antenna.networks import Balun, Line
from labctl.design.antenna.soil import Soil
from labctl.design.antenna.surfaces import Surface
from labctl.errors import InputError, counted

MAX_UNKNOWNS = 4000
MAX_SWITCHES = 62
MAX_FREQUENCIES = 10_001

Point: TypeAlias = tuple[float, float, float]
Direction: TypeAlias = tuple[float, float]
"""Theta from straight up, and phi from x towards y, in degrees."""
Ground = Literal["free", "perfect", "lossy"]
NamedPolarisation = Literal["total", "theta", "phi", "right", "left"]
Polarisation: TypeAlias = NamedPolarisation | float
"""A number is the angle of a linear one, in degrees from the theta direction towards the phi direction."""


@dataclass(frozen=True)
class Wire:
    label: str
    """Names the wire in messages."""
    start: Point
    end: Point
    radius: float
    segments: int | None = None
    """The solver chooses if absent."""

    @property
    def length(self) -> float:
        return math.dist(self.start, self.end)

    def middle_of(self, span: "Span") -> list[float]:
        return [a + (b - a) * (span.start + span.end) / 2 for a, b in zip(self.start, self.end, strict=True)]


class Span(NamedTuple):
    """A stretch of a wire, in fractions of its length. A gap of no width has `start == end`."""

    wire: int
    start: float
    end: float


@dataclass(frozen=True)
class Lumped:
    """A resistor, a coil and a capacitor. A part of value 0 is left out."""

    resistance: complex = 0.0
    inductance: float = 0.0
    capacitance: float = 0.0
    parallel: bool = False
    q: float = math.inf
    """Of the coil."""

    def impedance(self, frequency: float) -> complex:
        omega = 2 * math.pi * frequency
        capacitor = 1 / (1j * omega * self.capacitance) if self.capacitance else 0
        parts = [part for part in (self.resistance, omega * self.inductance * (1j + 1 / self.q), capacitor) if part]
        if not self.parallel:
            return complex(sum(parts))
        # A lossless trap at its exact resonance is as good as open.
        return complex(1 / (sum(1 / part for part in parts) or 1e-12))


class Source(NamedTuple):
    span: Span
    voltage: complex = 1.0
    """In amperes, if the antenna is `current_fed`."""


class Load(NamedTuple):
    span: Span
    part: Lumped


class Metal(NamedTuple):
    span: Span
    conductivity: float


class Coating(NamedTuple):
    span: Span
    surface: Surface


class Network(NamedTuple):
    """Across two gaps, in parallel: a line if there is one, and a two-port of Y11, Y12 and Y22."""

    ends: tuple[Span, Span]
    admittances: tuple[complex, complex, complex]
    line: Line | None = None


class Switch(NamedTuple):
    name: str
    span: Span
    closed: Lumped = Lumped()
    open: Lumped | None = None
    """None passes no current at all."""


@dataclass(frozen=True)
class Antenna:
    """A wire antenna, as `read_antenna` returns it.

    Bit 0 of a state is the first switch, and a set bit closes its switch.

    Attributes:
        name: The name in the file, or else the file's own name.
        wires: Straight wires, with ends and radius in metres.
        sources: The feeds. An antenna file has one; a NEC deck may have several.
        frequencies: The file's own frequencies, in Hz.
        ground: "free" for free space; or "perfect" or "lossy" for a ground at z = 0.
        switches: The switches, from bit 0 up.
        soil: Of lossy ground, with its `permittivity` and its `conductivity` in S/m.
    """

    name: str
    wires: tuple[Wire, ...]
    sources: tuple[Source, ...]
    frequencies: tuple[float, ...]
    ground: Ground = "free"
    loads: tuple[Load, ...] = ()
    metals: tuple[Metal, ...] = ()
    switches: tuple[Switch, ...] = ()
    nec_segments: bool = False
    """The wires' segments are NEC's: wires join only where segments end, and the solver may cut them finer."""
    joins_ground: bool = True
    soil: Soil | None = None
    coatings: tuple[Coating, ...] = ()
    networks: tuple[Network, ...] = ()
    feed_line: tuple[Line | Balun, ...] = ()
    """From the first source's gap to the terminals at which the impedance is given."""
    current_fed: bool = False

    def __repr__(self) -> str:
        return f"<Antenna {self.name}: {counted(len(self.wires), 'wire')}, ground {self.ground}>"

    @property
    def ports(self) -> list[Span]:
        """The places of the sources, then those of the switches, then the other ends of the networks."""
        fed = [source.span for source in self.sources]
        ends = dict.fromkeys(span for network in self.networks for span in network.ends if span not in fed)
        return [*fed, *(switch.span for switch in self.switches), *ends]

    def over(self, ground: Soil | bool) -> "Antenna":
        """The same over a soil, over perfect ground (True), or in free space (False)."""
        if isinstance(ground, Soil) and not (ground.is_air and not ground.far_field_only):
            return replace(self, ground="lossy", soil=ground)
        return replace(self, ground="perfect" if ground is True else "free", soil=None)

    def check_state(self, state: int) -> None:
        """Raise `InputError` unless the antenna has this state."""
        if not 0 <= state < 1 << len(self.switches):
            last = (1 << len(self.switches)) - 1
            has = f"its states run from 0 to {last}" if last else "it has no switches"
            raise InputError(f"{self.name} has no state {state}; {has}")

    def check_aim(self, direction: Direction | None, polarisation: Polarisation) -> None:
        """Raise `InputError` unless the direction (theta, phi) is above the ground and the polarisation is known."""
        check_polarisation(polarisation)
        if direction is None and polarisation != "total":
            raise InputError("a polarisation needs a direction: theta and phi in degrees, as in 90,0")
        lowest = 180 if self.ground == "free" else 90
        if direction is not None and not (0 <= direction[0] <= lowest and math.isfinite(direction[1])):
            raise InputError(
                f"a direction is theta, from 0 (straight up) to {lowest} degrees, then phi; not {direction}"
            )

    def closed(self, state: int) -> list[str]:
        """The names of the switches that a state closes."""
        return [switch.name for bit, switch in enumerate(self.switches) if state >> bit & 1]

    def state_closing(self, names: list[str]) -> int:
        """The state in which the named switches are closed and the others are open.

        Raises:
            InputError: A name is not that of a switch.
        """
        bits = {switch.name: bit for bit, switch in enumerate(self.switches)}
        if unknown := [name for name in names if name not in bits]:
            raise InputError(f"{self.name} has no switch {unknown[0]!r}; it has {', '.join(bits) or 'none'}")
        return sum({1 << bits[name] for name in names})


def check_polarisation(polarisation: Polarisation) -> None:
    names = get_args(NamedPolarisation)
    if polarisation not in names and not (isinstance(polarisation, Real) and math.isfinite(polarisation)):
        raise InputError(f"there is no polarisation {polarisation!r}; use {', '.join(names)}, or an angle in degrees")


def check_size(name: str, unknowns: float) -> None:
    if unknowns > MAX_UNKNOWNS:
        raise InputError(
            f"{name} needs about {unknowns:.0f} unknowns, and the limit is {MAX_UNKNOWNS}; "
            "use fewer segments or a lower top frequency, and check the units"
        )
