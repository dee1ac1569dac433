"""The `simulate` section of a bench file."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, StrictBool, StrictInt, WrapValidator, model_validator

from labctl.config.calibration_kit import Kit
from labctl.config.calibration_settings import Fixtures
from labctl.config.matrix import Terminations
from labctl.errors import InputError
from labctl.io.ground_names import GroundName
from labctl.io.yaml.paths import RelativePath, resolve_path
from labctl.rf.bands import parse_band
from labctl.rf.quantities import (
    PERCENT,
    Capacitance,
    Duration,
    Frequency,
    Impedance,
    Inductance,
    Length,
    Resistance,
    typed_in,
)
from labctl.rf.units import parse_impedance
from labctl.schema import Name, Section


class FixedImpedance(Section):
    """The same impedance at every frequency."""

    kind: Literal["fixed"] = "fixed"
    impedance: Impedance


class SeriesRlc(Section):
    kind: Literal["rlc"] = "rlc"
    resistance: Resistance = Field(gt=0)
    inductance: Inductance = Field(0.0, le=1e-2)
    capacitance: Capacitance | None = Field(None, gt=0, le=1e-3, description="no capacitor if absent")


class Doublet(Section):
    """A centre-fed wire, on open-wire line, then a balun and coaxial cable."""

    kind: Literal["doublet"] = "doublet"
    length: Length = Field(40.0, ge=0.1, le=1e3, description="of the wire, from end to end")
    feed_length: Length = Field(12.0, le=1e3, description="of the open-wire line")
    feed_impedance: Resistance = Field(450.0, gt=0, description="of the open-wire line")
    balun: float = Field(4.0, gt=0, description="the ratio by which it lowers the impedance")
    coax_length: Length = Field(10.0, le=1e3, description="of 50 ohm cable")


class Coax(Section):
    """50 ohm cable with a fault at its far end."""

    kind: Literal["coax"] = "coax"
    end: Literal["open", "short"]
    length: Length = Field(0.0, le=1e3)


class Wires(Section):
    """An antenna file or a NEC deck, solved at each frequency of a sweep. Its switches follow `antenna_bits`."""

    kind: Literal["wires"] = "wires"
    file: RelativePath
    ground: GroundName | None = Field(None, description="in place of the file's own: free, perfect or a soil")


AntennaFormula = FixedImpedance | SeriesRlc | Doublet | Coax | Wires
_FORMULAS: dict[str, type[AntennaFormula]] = {
    "fixed": FixedImpedance,
    "rlc": SeriesRlc,
    "doublet": Doublet,
    "coax": Coax,
    "wires": Wires,
}


def read_antenna_source(value: object) -> Path | AntennaFormula:
    """A formula from a mapping, an impedance, `open` or `short`; any other text names a file."""
    if isinstance(value, AntennaFormula):
        return value
    if isinstance(value, Mapping):
        if (formula := _FORMULAS.get(str(value.get("kind")))) is None:
            raise InputError(f"an antenna's formula needs a `kind`, one of {', '.join(_FORMULAS)}")
        return formula.model_validate(value)
    if isinstance(value, str) and value.lower() in ("open", "short"):
        return Coax.model_validate({"end": value.lower()})
    try:
        impedance = parse_impedance(value)
    except InputError:
        if isinstance(value, str | Path):
            path = resolve_path(value)
            return Wires(file=path) if path.suffix.lower() in (".yaml", ".yml", ".nec") else path
        raise InputError(
            f"{value!r} is not an antenna; give a Touchstone file, an impedance or a formula with a `kind`"
        ) from None
    if impedance.real <= 0:
        raise InputError(f"the antenna {value!r} needs a resistance above 0 ohm; for a dead short, write `short`")
    return FixedImpedance(impedance=impedance)


def _one_form(value: object, _: object) -> Path | AntennaFormula | None:
    """Picks the form first, so that a mistake gets one message and not one for each form."""
    return None if value is None else read_antenna_source(value)


_AntennaSource = Annotated[RelativePath | AntennaFormula | None, WrapValidator(_one_form)]

FaultKind = Literal["timeout", "late", "drop", "short", "garble", "error", "reset", "uncalibrate"]
# A sweep can recover from these.
PASSING_FAULTS: tuple[FaultKind, ...] = ("timeout", "late", "drop", "short", "garble", "error", "reset")


class Faults(Section):
    rate: Annotated[float, PERCENT] = Field(
        0.0, ge=0, le=1, description="the share of the VNA's sweeps that a fault follows"
    )
    kinds: tuple[FaultKind, ...] = Field(PASSING_FAULTS, min_length=1)
    stuck: dict[Name, Literal["open", "closed"]] = Field({}, description="channels that the unit reports as stuck")
    stuck_unseen: dict[Name, Literal["open", "closed"]] = Field({}, description="those that read back as commanded")
    drift: float = Field(0.0, ge=0, le=100, description="radians by which readings turn in 1,000 sweeps")
    stale_sweep: StrictBool = Field(False, description="each sweep shows the relays as they were at the sweep before")
    swapped_ports: StrictBool = Field(False, description="the cables on the VNA's two ports are exchanged")


class Carrier(Section):
    """A station that the antenna picks up."""

    frequency: Frequency
    level: Annotated[float, Field(ge=-200, le=60), typed_in("dB")] = Field(
        description="that the antenna delivers into 50 ohm, relative to the VNA's source"
    )


class ContactResistance(Section):
    min: Resistance = 0.0
    max: Resistance = Field(le=1e6)

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.min > self.max:
            raise ValueError("`min` is above `max`; write the range like {min: 0.02ohm, max: 0.1ohm}")
        return self


class SimulatedParameter(Section):
    value: float | str | None = Field(None, description="at power-on, or what a meter reads")
    lag: Duration = Field(0.0, description="the time constant with which it follows its set point")
    noise: float | None = Field(None, ge=0, description="rms of a reading, in its unit")
    follows: str | None = Field(None, description="another parameter, whose value it reads")
    gain: float = Field(1.0, description="with `follows`: the reading for each unit of the other")


class Temperature(Section):
    follows: str = Field(description="the parameter that is the tuner's temperature in degC")
    capacitors: float = Field(-150.0, ge=-5000, le=5000, description="ppm for each kelvin above 25 degC")
    coils: float = Field(100.0, ge=-5000, le=5000, description="the same")

    @model_validator(mode="before")
    @classmethod
    def _from_bare_name(cls, value: Any) -> Any:
        return {"follows": value} if isinstance(value, str) else value


class SimulatedBank(Section):
    pads: tuple[Annotated[float, Field(ge=0, le=120), typed_in("dB")], ...] = Field((), description="from bit 0 up")
    filters: tuple[Annotated[tuple[float, float], BeforeValidator(parse_band)], ...] = Field(
        (), description="the band that each passes"
    )

    @model_validator(mode="after")
    def _is_of_one_kind(self) -> Self:
        if bool(self.pads) == bool(self.filters):
            raise ValueError("give either `pads` or `filters`")
        return self


class SimulatedMatrix(Section):
    device: RelativePath = Field(description="a design file or a Touchstone file")
    terminations: Terminations = Field((50 + 0j,), description="what an idle port of the device really sees")
    cables: Duration = Field(0.0, le=1e-6, description="the longest delay from a VNA port to the device")


class Simulation(Section):
    seed: StrictInt = Field(1, ge=0, description="of the noise and of the parts' errors")
    noise: float = Field(0.001, ge=0, le=0.5, description="rms of the complex error in each S-parameter")
    tolerance: Annotated[float, PERCENT] = Field(
        0.0, ge=0, le=0.5, description="each part is off by up to this fraction"
    )
    parasitics: StrictBool = Field(False, description="the tuner has tracks, strays and cores as in a real layout")
    sweep_time: Duration = Field(0.0, description="of one sweep of the VNA")
    settle_time: Duration = Field(0.0, description="until the tuner follows the switch unit")
    ptt_cache: Duration = Field(0.0, description="for how long the radio repeats its last answer about PTT")
    error_boxes: StrictBool = Field(False, description="the VNA has systematic errors, and no calibration of its own")
    kit: Kit | None = Field(None, description="the true standards; those under `calibration` if absent")
    delays: dict[Name, Duration] = Field({}, description="by RF path: of a cable from port 1 to the reference plane")
    fixtures: dict[Name, Fixtures] = Field({}, description="by RF path: what lies between the plane and the device")
    contact_resistance: ContactResistance | None = Field(
        None, description="the range in which each contact of the tuner takes a new resistance when it closes"
    )
    connector_repeatability: float = Field(
        0.0, ge=0, le=0.1, description="rms reflection at 30 MHz of each new connection"
    )
    parameters: dict[str, SimulatedParameter] = Field({}, description="by name, such as oven.temperature")
    temperature: Temperature | None = Field(None, description="what the tuner's parts follow")
    banks: dict[Name, SimulatedBank] = Field({}, description="what opaque banks hold")
    matrix: SimulatedMatrix | None = Field(None, description="the device on the bench's `matrix`")
    faults: Faults = Faults()
    interference: tuple[Carrier, ...] = Field((), description="carriers that the antenna picks up")
    antennas: dict[Name, _AntennaSource] = Field(
        {}, description="by their names on the selector; the rest are `antenna`"
    )
    antenna: _AntennaSource = Field(
        None,
        description="a Touchstone file, an antenna file, an impedance or a formula; the built-in doublet if absent",
    )
