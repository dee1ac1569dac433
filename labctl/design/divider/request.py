"""What a power divider is asked to be: a split to synthesise, rows of two-way elements, or a given tree."""

import re
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, StrictInt, TypeAdapter, WrapValidator, model_validator

from labctl.design.divider.combiner import Failure
from labctl.design.divider.tree import MOST_WIDE_OUTPUTS, Branch
from labctl.design.fields import LIST, Band, Bandwidth, Ohms, Points, Ripple, Spread
from labctl.design.media import LineMedium
from labctl.design.stepped import MAX_SECTIONS, Response
from labctl.design.transformer import Sections
from labctl.rf.arrays import Reals
from labctl.rf.lines import QUARTER, Line
from labctl.rf.quantities import Frequency, typed_in
from labctl.schema import Section, comma_items, one_or_many

MAX_OUTPUTS = 1 << 14

Topology = Literal["tree", "star", "polygon"]

_SYNTHESIS_KEYS = {"bandwidth", "ripple", "response", "sections", "ratio", "output_sections"}
_ROW_KEYS = {"links", "min_link", "arm", "resistor"}
_WIDEST_SPLIT = 1e6
_USUAL_BANDWIDTH = 0.4

Wavelengths = Annotated[float, Field(ge=0, le=1000)]
Output = Annotated[StrictInt, Field(ge=1), BeforeValidator(lambda n: int(n) if str(n).isdecimal() else n)]
_Watts = Annotated[float, Field(ge=0, le=1e12), typed_in("W")]


def _shares(value: Any) -> Any:
    if isinstance(value, str) and ":" in value and "," in value:
        raise ValueError("separate the shares with either commas or colons, and write decimal points, as in 1.5:2.5")
    return value.replace(":", ",") if isinstance(value, str) else value


def _ends_of(name: str) -> tuple[int, int]:
    found = re.fullmatch(r"(\d{1,5})(?:-(\d{1,5}))?", name.replace(" ", ""))
    first, last = (int(found[1]), int(found[2] or found[1])) if found else (0, 0)
    if not 1 <= first <= last <= MAX_OUTPUTS:
        raise ValueError("expected an output, or a range of outputs such as 3-5, counting from 1")
    return first, last


def _checked_name(name: str) -> str:
    _ends_of(name)
    return name


def _pairs(value: Any) -> Any:
    """`1:2,4:5`, a list of such pairs, or one pair of numbers."""
    items = comma_items(value)
    if len(items) == 2 and all(str(item).strip().isdecimal() for item in items):
        items = [items]
    pairs = [item.split(":") if isinstance(item, str) else one_or_many(item) for item in items]
    if any(len(pair) != 2 for pair in pairs):
        raise ValueError("write each pair of outputs with a colon, as in 1:2,4:5")
    return [[each.strip() if isinstance(each, str) else each for each in pair] for pair in pairs]


_Resistances = Annotated[tuple[Ohms, ...], Field(min_length=1), LIST]
_RESISTANCES = TypeAdapter[tuple[float, ...]](_Resistances)


def _port_impedances(value: Any, _: Any) -> float | tuple[float, ...]:
    """One value stays a number."""
    if isinstance(value, str) and (found := re.fullmatch(r"(\d+),(\d)", value.strip())):
        raise ValueError(
            f"write {found[1]}.{found[2]} for one impedance, or '{found[1]}, {found[2]}' for the input and the outputs"
        )
    ohms = _RESISTANCES.validate_python(value)
    return ohms if len(ohms) > 1 else ohms[0]


class GivenLine(Section):
    impedance: Ohms
    length: Wavelengths = QUARTER

    @model_validator(mode="before")
    @classmethod
    def _from_bare_impedance(cls, value: Any) -> Any:
        return {"impedance": value} if isinstance(value, str | int | float) else value


class GivenBranch(Section):
    outputs: Annotated[str, AfterValidator(_checked_name)]
    lines: tuple[GivenLine, ...] = Field((), max_length=64)
    resistor: Ohms | None = None
    star: _Resistances | None = Field(None, description="from each arm of the fork to one point: one value, or each")
    polygon: _Resistances | None = Field(None, description="between each pair of arms: one value, or each")

    @property
    def ends(self) -> tuple[int, int]:
        return _ends_of(self.outputs)

    @property
    def branch(self) -> Branch:
        lines = tuple(Line(line.impedance, line.length) for line in self.lines)
        return Branch(*self.ends, lines, self.resistor, self.star or (), self.polygon or ())


class Drive(Section):
    """The `combine` section."""

    drive: Annotated[tuple[_Watts, ...], Field(min_length=1), LIST] = Field((1.0,), description="one, or one each")
    phases: Annotated[tuple[float, ...], Field(min_length=1), LIST] = Field((0.0,), description="in degrees")
    failed: Annotated[tuple[Output, ...], LIST] = ()
    failure: Failure = "matched"
    cuts: Annotated[tuple[str, ...], LIST] = ()
    frequency: Frequency | None = Field(None, description="the centre if absent")


class DividerRequest(LineMedium):
    frequency: Frequency = Field(description="the centre, such as 1GHz")
    impedance: Annotated[Ohms | _Resistances, WrapValidator(_port_impedances)] = Field(
        50.0, description="of every port; or of the input, then of the outputs"
    )
    topology: Topology = Field("tree", description="two-way forks, or one fork with a star or polygon of resistors")

    powers: Annotated[tuple[Annotated[float, Field(gt=0)], ...], LIST, BeforeValidator(_shares)] | None = None
    bandwidth: Bandwidth | None = None
    ripple: Ripple = 0.05
    response: Response = "chebyshev"
    sections: Sections | None = None
    ratio: float | None = Field(None, ge=1e-3, le=1e6, description="of the prototype transformer")
    output_sections: Sections | None = None
    min_line: Ohms = 10.0
    max_line: Ohms = 130.0

    outputs: StrictInt | None = Field(None, ge=2, le=MAX_OUTPUTS)
    links: Literal["best"] | Annotated[tuple[Wavelengths, ...], LIST] = "best"
    min_link: Wavelengths = 0.0
    arm: Ohms | None = None
    resistor: Ohms | None = None

    branches: tuple[GivenBranch, ...] | None = Field(None, min_length=1)

    spread: Spread = Field(0.0, description="each line and resistor is off by up to this")
    seed: StrictInt = Field(0, ge=0)
    loss: float = Field(0.0, ge=0, le=3, description="in dB for each wavelength of line, at the centre")
    resistor_length: float = Field(0.0, ge=0, le=0.5, description="in wavelengths; 0 for lumped resistors")
    resistor_impedance: Ohms | None = Field(None, description="of a resistor as a line; the input's if absent")
    band: Band | None = Field(None, description="the band over which the figures are calculated")
    points: Points = 121
    only: Annotated[tuple[Output, ...], Field(min_length=1), LIST] | None = Field(
        None, description="the outputs that are ports of the Touchstone file"
    )
    pairs: Annotated[tuple[tuple[Output, Output], ...], BeforeValidator(_pairs)] = Field(
        (), max_length=5, description="pairs of outputs whose isolation to give"
    )
    combine: Drive | None = None

    @model_validator(mode="after")
    def _is_one_kind(self) -> Self:
        if sum(kind is not None for kind in (self.powers, self.outputs, self.branches)) != 1:
            raise ValueError(
                "give one of `powers` (a split such as 1,3,4,3,1), `outputs` (rows of two-way elements) "
                "and `branches` (a tree of your own)"
            )
        is_tree = self.topology == "tree"
        for kind, keys, applies in (
            ("`powers`, or a star or polygon", _SYNTHESIS_KEYS, self.split is not None),
            ("`outputs` in rows of two-way elements", _ROW_KEYS, self.outputs and is_tree),
            ("`resistor_length`", {"resistor_impedance"}, self.resistor_length),
        ):
            if not applies and (stray := sorted(keys & self.model_fields_set)):
                raise ValueError(f"`{stray[0]}` applies only with {kind}; remove it")
        if self.branches and not is_tree:
            raise ValueError("with `branches`, give each fork its own `star` or `polygon`, and remove `topology`")
        if len(self.split or ()) > MOST_WIDE_OUTPUTS and not is_tree:
            raise ValueError(f"a {self.topology} has up to {MOST_WIDE_OUTPUTS} outputs; use `topology: tree` for more")
        count, given = self._output_count, np.size(self.impedance)
        if given not in (1, 2, count + 1):
            raise ValueError(
                f"`impedance` has {given} values; give one for every port, or the input's and then "
                f"one for all the outputs or one for each of the {count}"
            )
        if any(one == other for one, other in self.pairs):
            raise ValueError("each of `pairs` must name two different outputs, as in 1:2")
        if self.powers is not None:
            if not 2 <= len(self.powers) <= 1 << MAX_SECTIONS:
                raise ValueError(f"`powers` lists from 2 to {1 << MAX_SECTIONS} shares, as in 1,3,4,3,1")
            if max(self.powers) > _WIDEST_SPLIT * min(self.powers):
                raise ValueError(
                    "the shares in `powers` differ by a factor of over a million; use a directional coupler"
                )
        if self.outputs is not None and is_tree:
            if self.outputs & (self.outputs - 1):
                raise ValueError(
                    "rows of two-way elements give 2, 4, 8, ... outputs; "
                    "for other counts use `powers`, or `topology: star`"
                )
            gaps = self.outputs.bit_length() - 2
            if self.links != "best" and len(self.links) not in (1, gaps):
                wanted = f"{gaps} lengths or one for all" if gaps > 1 else "one length"
                raise ValueError(f"{self.outputs} outputs need {wanted} in `links`, or `best`")
        if self.min_line >= self.max_line:
            raise ValueError("`min_line` must be below `max_line`")
        if self.band and not self.frequency / 100 <= self.band[1] <= self.frequency * 100:
            raise ValueError("`band` is far from `frequency`; give each its unit, as in 1GHz and 0.8GHz:1.2GHz")
        if self.only and len(set(self.only)) < len(self.only):
            raise ValueError("`only` names an output twice")
        return self

    @property
    def split(self) -> tuple[float, ...] | None:
        """The shares for which a tree is to be synthesised."""
        return (1.0,) * self.outputs if self.outputs and self.topology != "tree" else self.powers

    @property
    def _output_count(self) -> int:
        return self.outputs or len(self.powers or ()) or max(branch.ends[1] for branch in self.branches or ())

    @property
    def port_impedances(self) -> Reals:
        """The input's, then each output's."""
        given = np.atleast_1d(self.impedance)
        return np.asarray(np.r_[given[0], np.broadcast_to(given[len(given) > 1 :], self._output_count)])

    @property
    def input_impedance(self) -> float:
        return self.impedance[0] if isinstance(self.impedance, tuple) else self.impedance

    @property
    def resistor_line(self) -> Line:
        return Line(self.resistor_impedance or self.input_impedance, self.resistor_length)

    def judged_band(self, bandwidth: float | None = None) -> tuple[float, float]:
        """Where the figures are taken: `band`, or else this fractional bandwidth about the centre."""
        half = (bandwidth or _USUAL_BANDWIDTH) / 2
        return self.band or (self.frequency * (1 - half), self.frequency * (1 + half))

    def is_buildable(self, line: Line) -> bool:
        return self.min_line * (1 - 1e-6) <= line.impedance <= self.max_line * (1 + 1e-6)
