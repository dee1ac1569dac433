"""The bench file: which instruments there are and how the relays are wired."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Self, cast

from pydantic import (
    Field,
    StrictBool,
    StrictInt,
    TypeAdapter,
    ValidationInfo,
    WrapValidator,
    field_validator,
    model_validator,
)

from labctl.config.antennas import BY_BAND, GROUNDED, ONLY_ANTENNA, StationAntenna
from labctl.config.calibration_settings import CalibrationSettings
from labctl.config.channels import RANGES, Channel, Channels
from labctl.config.described import VNA_PARAMETERS, Described, Identifier, Parameter
from labctl.config.latching import Latching
from labctl.config.matrix import Matrix
from labctl.config.meter import PERSON, RIG, SWITCH, Meter
from labctl.config.simulation_file import Simulation
from labctl.errors import InputError, warn
from labctl.rf.paths import BY_HAND, REVERSED, STANDARD_PREFIX, TRANSMIT
from labctl.rf.quantities import Duration
from labctl.schema import Name, Section, Version
from labctl_drivers.interfaces import Vna
from labctl_drivers.registry import load_driver


class Bit(Section):
    """The relay channel behind one bit of the code."""

    channel: Channel
    invert: StrictBool = Field(False, description="the channel is open when the bit is set")

    @model_validator(mode="before")
    @classmethod
    def _from_bare_channel(cls, value: Any) -> Any:
        return {"channel": value} if isinstance(value, str | int) else value


def states_for(bits: Sequence[Bit], code: int) -> dict[str, bool]:
    """Whether each bit's channel is closed in this code."""
    return {bit.channel: bool(code >> i & 1) != bit.invert for i, bit in enumerate(bits)}


def code_from(bits: Sequence[Bit], closed: Iterable[bool]) -> int:
    return sum((state != bit.invert) << i for i, (bit, state) in enumerate(zip(bits, closed, strict=True)))


def board_prefix(role: str) -> str:
    """What the channels of the switch unit in this role begin with."""
    return f"{board}/" if (board := role.partition(".")[2]) else ""


class Instrument(Section):
    driver: Name
    resource: str | None = Field(None, description="a VISA resource name; left out on a simulated bench")
    timeout: Duration = Field(10.0, gt=0)
    options: dict[str, str | bool | int | float] = Field({}, description="the driver's own settings")


class Radio(Instrument):
    timeout: Duration = Field(2.0, gt=0)
    ptt_cache: Duration = Field(0.5, le=10, description="how old a PTT reading may be; 0 for a radio with no cache")


def _one_or_several(value: Any, _: object) -> Instrument | dict[str, Instrument] | None:
    """Picks the form first, so that a mistake gets one message and not one for each form."""
    if value is None:
        return None
    has_other_keys = isinstance(value, dict) and value and value.keys().isdisjoint(Instrument.model_fields)
    if has_other_keys and all(isinstance(board, dict | Instrument) for board in value.values()):
        return TypeAdapter(dict[str, Instrument]).validate_python(value)
    return Instrument.model_validate(value)


@dataclass(frozen=True)
class Kind:
    """Registers a key of the bench file as a kind of instrument.

    `bench` and `sim` may not import each other, so each finds its own part by a name like "module:attribute".
    """

    device: str
    """Its subclass of `Device`."""
    stand_in: str
    """A function of the world, the bench file and the role, which returns the simulated instrument."""
    may_be_real: bool = False
    """Whether it may have a `resource` on a simulated bench, and is then not simulated."""
    is_shared: bool = False
    """Whether other programs use it too. It is then not locked, reconnected, recorded or given simulated faults."""
    is_named: bool = False
    """Whether its key holds instruments whose own names are their roles."""


_VNA = Kind("labctl.bench.analyser:Analyser", "labctl.sim.servers.vnas:simulated_vna")
_SWITCH = Kind("labctl.bench.relays:Relays", "labctl.sim.servers.switches:simulated_unit")
_RIG = Kind("labctl.bench.ptt:Ptt", "labctl.sim.servers.rigctld:simulated_radio", may_be_real=True, is_shared=True)
_DESCRIBED = Kind(
    "labctl.bench.parameters:ParameterDevice",
    "labctl.sim.servers.described:SimulatedInstrument",
    may_be_real=True,
    is_named=True,
)


class RecoverySettings(Section):
    """How a sweep meets faults, and what it checks."""

    tries: StrictInt = Field(6, ge=1, le=100, description="of one reading, before the run stops")
    pause: Duration = Field(0.5, le=60, description="after an instrument could not be reached; doubled each time")
    reference_every: StrictInt = Field(200, ge=0, description="rows between checks of the reference code; 0 for none")
    drift_limit: float = Field(0.01, gt=0, description="rms of S; more gives a warning")
    symmetric: StrictBool = Field(False, description="accept a network that reads the same when turned round")


class BenchFile(Section):
    version: Version = 1
    # Whatever uses it has called `Setup.require`, so it is typed as if it were always there.
    vna: Annotated[Instrument, _VNA] = Field(default_factory=lambda: cast(Instrument, None))
    switch: Annotated[Instrument | dict[str, Instrument] | None, WrapValidator(_one_or_several), _SWITCH] = Field(
        None, description="one unit, or several by name"
    )
    rig: Annotated[Radio | None, _RIG] = Field(
        None, description="the radio, whose PTT must read 0 before any relay moves"
    )
    instruments: Annotated[dict[Identifier, Described], _DESCRIBED] = Field(
        {}, description="supplies, meters and chambers, by name"
    )
    meter: Meter | None = Field(None, description="an SWR meter, for tuning without a VNA")
    settle: Duration = Field(0.02, description="wait after the switch reports done, for the relays it drives")
    bits: Annotated[tuple[Bit, ...], RANGES] = Field((), description="from bit 0 up")
    antenna_bits: Annotated[tuple[Bit, ...], RANGES] = Field(
        (), description="of switches in the antenna itself, from bit 0 up"
    )
    antennas: dict[Name, StationAntenna] = Field({}, description="by name; several need a selector")
    grounded: Channels | None = Field(None, description="the selector's channels that are closed to ground them all")
    latching: tuple[Latching, ...] = Field((), description="relays that a pulse moves")
    matrix: Matrix | None = Field(None, description="relays that take each VNA port to any port of a device")
    paths: dict[Name, Channels] = Field(
        {}, validate_default=True, description="the channels closed for each RF path; those of the other paths are open"
    )
    interlock: Channel | None = Field(None, description="in an amplifier's key line; closed only when safe to transmit")
    park: StrictInt | None = Field(None, ge=0, description="the code left in the tuner after a sweep")
    calibration: CalibrationSettings = Field(CalibrationSettings(), validate_default=True)
    recovery: RecoverySettings = RecoverySettings()
    simulate: Simulation | None = None

    @field_validator("paths")
    @classmethod
    def _with_matrix_paths(cls, paths: dict[str, tuple[str, ...]], info: ValidationInfo) -> dict[str, tuple[str, ...]]:
        return matrix.paths | paths if (matrix := info.data.get("matrix")) else paths

    @field_validator("calibration")
    @classmethod
    def _with_matrix_planes(cls, settings: CalibrationSettings, info: ValidationInfo) -> CalibrationSettings:
        if not ((matrix := info.data.get("matrix")) and (vna := info.data.get("vna"))):
            return settings
        planes = settings.planes
        if "matrix" in planes:
            both_ways = load_driver(vna.driver, Vna).forward_only
            needed = [name for name, (first, second) in matrix.pairs.items() if both_ways or first < second]
            planes = tuple(name for plane in planes for name in (needed if plane == "matrix" else [plane]))
        return settings.model_copy(update={"planes": planes, "fixtures": matrix.path_fixtures | settings.fixtures})

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.channels and not self.switch:
            raise ValueError(f"the channel {self.channels[0]} needs a `switch`; add the switch unit")
        if taken := self.instruments.keys() & self.kinds().keys():
            raise ValueError(f"an instrument cannot be called {min(taken)}; give it another name")
        if self.rig and self.simulate is None and not self.rig.resource:
            raise ValueError("rig needs a `resource`, such as TCPIP::127.0.0.1::4532::SOCKET")
        for role, instrument in self.by_role.items():
            if self.simulate is None and not instrument.resource and role not in self._from_python:
                raise ValueError(f"{role} needs a `resource`, or else write `simulate: {{}}` for a simulated bench")
            if self.simulate is not None and instrument.resource and not self.kind_of(role).may_be_real:
                raise ValueError(f"{role} has a `resource` and the bench a `simulate` section; remove one")
        if self.channels.count(self.interlock) > 1:
            raise ValueError(f"channel {self.interlock} has two jobs; give the interlock a channel of its own")
        if repeated := [channel for channel, jobs in Counter(self.channels).items() if jobs > 1]:
            raise ValueError(f"channel {repeated[0]} has two jobs; give each bit a channel that no path uses")
        routes = {frozenset(closed): name for name, closed in self.paths.items()}
        for name, closed in self.paths.items():
            if (twin := routes[frozenset(closed)]) != name:
                raise ValueError(f"the paths {name} and {twin} close the same channels; they must differ")
        return self

    @model_validator(mode="after")
    def _latches_have_jobs(self) -> Self:
        latched = Counter(relay for group in self.latching for relay in group.set)
        for relay, times in latched.items():
            if relay == self.interlock:
                raise ValueError("the interlock must open when the power fails, so it cannot be a latching relay")
            if times > 1 or relay not in self.channels or relay in self.coil_returns:
                raise ValueError(f"`latching` must list {relay} once, and a bit, a path or an antenna must use it")
        return self

    @model_validator(mode="after")
    def _antennas_differ(self) -> Self:
        if reserved := self.antennas.keys() & {BY_BAND, GROUNDED}:
            raise ValueError(f"an antenna cannot be called {min(reserved)}; give it another name")
        if self.grounded is not None and not self.antennas:
            raise ValueError("`grounded` is a state of the antenna selector; list the `antennas` too")
        names = {frozenset(closed): name for name, closed in self.selections.items()}
        for name, closed in self.selections.items():
            if (twin := names[frozenset(closed)]) != name:
                raise ValueError(f"{name} and {twin} close the same channels; give each antenna its own `select`")
        switched = sum(each.switched for each in self.antennas.values())
        if switched > bool(self.antenna_bits) or (self.antenna_bits and not switched and len(self.antennas) > 1):
            raise ValueError("exactly one antenna must have `switched: true` with `antenna_bits`, and none without")
        return self

    @model_validator(mode="after")
    def _can_measure(self) -> Self:
        if (meter := self.meter) is None:
            if not self.vna:
                raise ValueError("`vna` is missing; add it, or a `meter` to tune from SWR readings alone")
            return self
        if self.vna:
            raise ValueError("a tune would use the `vna`, and never the `meter`; remove one")
        readable = [name for name, each in self.parameters.items() if each.get and name not in VNA_PARAMETERS]
        if meter.source not in (sources := [RIG, SWITCH, PERSON, *readable]):
            raise ValueError(f"the meter has no source {meter.source!r}; choose one of {', '.join(sources)}")
        if meter.power and (meter.power not in readable or self.parameters[meter.power].unit != "W"):
            raise ValueError(f"the meter's `power` must be a parameter with `get` and `unit: W`, not {meter.power!r}")
        if not self.rig and (meter.source != PERSON or meter.switch_below):
            raise ValueError("this `meter` needs a `rig`, whose PTT shows when there is a carrier; add one")
        return self

    @model_validator(mode="after")
    def _names_exist(self) -> Self:
        if isinstance(self.switch, dict):
            for channel in self.channels:
                if "/" not in channel or channel.partition("/")[0] not in self.switch:
                    raise ValueError(
                        f"write the channel {channel} with its board, like {next(iter(self.switch))}/r1; "
                        f"the boards are {', '.join(self.switch)}"
                    )
        simulation = self.simulate or Simulation()
        for path in (*self.calibration.planes, *self.calibration.fixtures, *simulation.fixtures, *simulation.delays):
            if path not in self.reachable_paths:
                raise ValueError(f"the bench has no path {path!r}; its paths are {', '.join(self.reachable_paths)}")
        for channel in (*simulation.faults.stuck, *simulation.faults.stuck_unseen):
            if channel not in self.channels:
                raise ValueError(f"the stuck channel {channel} is in no bit or path; name one that is")
        known = [name for name in self.parameters if name.partition(".")[0] in self.simulated_instruments]
        followed = [each.follows for each in (*simulation.parameters.values(), simulation.temperature) if each]
        for name in (*simulation.parameters, *filter(None, followed)):
            if name not in known:
                raise ValueError(f"{name!r} is no simulated parameter; those are {', '.join(known) or 'none'}")
        if unknown := simulation.antennas.keys() - self.antennas.keys():
            raise ValueError(f"`simulate.antennas` has {min(unknown)}, and `antennas` does not; use the same names")
        if simulation.matrix and not self.matrix:
            raise ValueError("`simulate.matrix` needs a `matrix` section, with the channels of each VNA port")
        return self

    @model_validator(mode="after")
    def _rests_off_the_line(self) -> Self:
        if self.rests_on_vna and self.rig:
            raise ValueError(self._transmit_path_advice)
        if self.rests_on_vna:
            warn(self._transmit_path_advice)
        elif self.rig and self._resting_path not in (None, TRANSMIT):
            warn(f"the bench rests on the path {self._resting_path}; if that connects the radio, name it transmit")
        return self

    def check_transmit_path(self) -> None:
        """Raise InputError if putting the bench at rest would leave the VNA on the line."""
        if self.rests_on_vna:
            raise InputError(self._transmit_path_advice)

    @property
    def rests_on_vna(self) -> bool:
        """Whether there is no `transmit` path, and opening every path channel selects one of the VNA's."""
        path = self._resting_path or TRANSMIT
        measured = (*BY_HAND, REVERSED, *self.calibration.planes, *self.calibration.fixtures)
        return path != TRANSMIT and (path in measured or path.startswith(STANDARD_PREFIX))

    @property
    def _resting_path(self) -> str | None:
        if TRANSMIT in self.paths:
            return TRANSMIT
        return next((name for name, closed in self.paths.items() if not closed), None)

    @property
    def _transmit_path_advice(self) -> str:
        return (
            f"`paths` has no `transmit`, so the bench rests on `{self._resting_path}` with the VNA on the line; "
            "add `transmit` with the channels that connect the radio, and do not transmit until then"
        )

    @classmethod
    def kinds(cls) -> dict[str, Kind]:
        """The table of instrument kinds, by key, in the order in which they are opened."""
        return {key: each for key, field in cls.model_fields.items() for each in field.metadata if type(each) is Kind}

    def kind_of(self, role: str) -> Kind:
        return _DESCRIBED if role in self.instruments else self.kinds()[role.partition(".")[0]]

    def units(self, key: str) -> dict[str, Any]:
        """The instruments of one kind, by role: the key itself, or "<key>.<name>" for each of several."""
        if isinstance(section := getattr(self, key), dict):
            prefix = "" if self.kinds()[key].is_named else f"{key}."
            return {prefix + name: unit for name, unit in section.items()}
        return {key: section} if section else {}

    @property
    def by_role(self) -> dict[str, Instrument]:
        """Every instrument's section."""
        return {role: unit for key in self.kinds() for role, unit in self.units(key).items()}

    @property
    def parameters(self) -> dict[str, Parameter]:
        """All that a sweep may step or log, by name."""
        listed = self.instruments.items()
        return {
            f"{role}.{name}": each for role, unit in listed for name, each in unit.parameters.items()
        } | VNA_PARAMETERS

    @property
    def _from_python(self) -> set[str]:
        return {role for role, unit in self.instruments.items() if not unit.has_commands}

    @property
    def simulated_instruments(self) -> set[str]:
        """The roles that the simulator stands in for."""
        return self.by_role.keys() - self.real_resources.keys() - self._from_python

    @property
    def real_resources(self) -> dict[str, str]:
        """By role, the real instruments that are part of a simulated bench."""
        return {role: unit.resource for role, unit in self.by_role.items() if unit.resource and self.simulate}

    @property
    def reachable_paths(self) -> tuple[str, ...]:
        """By relays, or on a bench without any for that, by hand."""
        return tuple(self.paths) or BY_HAND

    @property
    def channels(self) -> tuple[str, ...]:
        interlock = (self.interlock,) if self.interlock else ()
        bits = (bit.channel for bit in (*self.bits, *self.antenna_bits))
        return (*bits, *self.path_channels, *self.selector_channels, *self.coil_returns, *interlock)

    @property
    def coil_returns(self) -> tuple[str, ...]:
        """The channels that only open latching relays."""
        return tuple(channel for group in self.latching for channel in group.returns)

    @property
    def selections(self) -> dict[str, tuple[str, ...]]:
        """The selector's closed channels for each antenna, and for `grounded` if it has that state."""
        named = {name: each.select for name, each in self.antennas.items()} or {ONLY_ANTENNA: ()}
        return named | ({} if self.grounded is None else {GROUNDED: self.grounded})

    @property
    def selector_channels(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(channel for closed in self.selections.values() for channel in closed))

    @property
    def switched_antenna(self) -> str | None:
        """The name of the one that has the `antenna_bits`."""
        marked = (name for name, each in self.antennas.items() if each.switched)
        return next(marked, next(iter(self.selections))) if self.antenna_bits else None

    def antenna_for(self, hertz: float) -> str | None:
        """The first antenna whose `bands` hold the frequency, or else the first that lists none."""
        bands = {name: each.bands for name, each in self.antennas.items()} or {ONLY_ANTENNA: ()}
        listing = (name for name in bands if any(low <= hertz <= high for low, high in bands[name]))
        return next(listing, None) or next((name for name in bands if not bands[name]), None)

    def antenna_channels(self, name: str, state: int | None = None) -> dict[str, bool]:
        """Whether each channel is closed: those of the selector, and with a `state` the antenna's own."""
        selector = {channel: channel in self.selections[name] for channel in self.selector_channels}
        return selector | ({} if state is None else states_for(self.antenna_bits, state))

    @property
    def path_channels(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(channel for closed in self.paths.values() for channel in closed))


NO_BENCH = BenchFile.model_construct(vna=None)  # type: ignore[arg-type]
"""What an experiment without a `bench` has."""
