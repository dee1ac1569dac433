"""The keys `over`, `log` and `repeat` of a sweep, as the columns of its cube."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any

import numpy as np
from pydantic import Field, StrictInt, WrapValidator

from labctl.config.bench_file import BenchFile
from labctl.config.described import VNA_PARAMETERS, parameter_named
from labctl.errors import InputError, counted
from labctl.io.cube.axes import REPEAT, TERMINATION, Column
from labctl.procedures.points import MEASURED
from labctl.rf.units import parse_quantity
from labctl.schema import Section, one_or_many

_MOST_AXES = 8


class Range(Section):
    start: float | str
    stop: float | str
    points: StrictInt = Field(ge=2, le=1_000_000)


def _list_or_range(value: Any, _: object) -> Range | tuple[Any, ...]:
    if isinstance(value, Mapping | Range):
        return Range.model_validate(value)
    if not (values := tuple(one_or_many(value))):
        raise ValueError("give at least one value")
    return values


Values = Annotated[tuple[float | str, ...] | Range, WrapValidator(_list_or_range)]


def _axis(bench: BenchFile, name: str, values: Sequence[object] | Range) -> Column:
    parameter = parameter_named(bench.parameters, name)
    if isinstance(values, Range):
        start, stop = (parse_quantity(end, parameter.unit) for end in (values.start, values.stop))
        # Rounded, so that a step of 0.1 gives 0.3 and 0, as `where` would name them.
        digits = 11 - int(np.log10(max(abs(start), abs(stop)) or 1))
        values = (np.linspace(start, stop, values.points).round(digits) + 0.0).tolist()
    return Column(name, parameter.unit, tuple(parameter.checked(name, value) for value in values))


def columns_of(
    bench: BenchFile, over: Mapping[str, Sequence[object] | Range], log: Sequence[str], repeat: int
) -> tuple[Column, ...]:
    """Raises InputError for an unknown parameter, or a value beyond its limits."""
    if len(over) > _MOST_AXES:
        raise InputError(f"`over` has {len(over)} parameters, and the limit is {_MOST_AXES}")
    columns = [_axis(bench, name, values) for name, values in over.items()]
    columns += [Column(REPEAT, "", tuple(map(float, range(1, repeat + 1))))] * (repeat > 1)
    for name in dict.fromkeys(log):
        if (parameter := parameter_named(bench.parameters, name)).get is None and name not in VNA_PARAMETERS:
            raise InputError(f"{name} cannot be logged; give it a `get` query")
        columns.append(Column(name + MEASURED * (name in over), parameter.unit))
    return tuple(columns)


def described(columns: Sequence[Column]) -> str:
    """To follow the number of codes in a summary."""
    axes = [f"{counted(len(c.points), 'value')} of {c.name}" for c in columns if c.points and c.name != REPEAT]
    cycles = [f", {len(column.points)} times" for column in columns if column.name == REPEAT]
    logged = [column.name.removesuffix(MEASURED) for column in columns if not column.points]
    return "".join(cycles) + f", for {' by '.join(axes)}" * bool(axes) + f", logging {', '.join(logged)}" * bool(logged)


def soaking(bench: BenchFile, columns: Sequence[Column]) -> float:
    """The seconds that the axes spend soaking. How long they take to get there is not known."""
    seconds, visits = 0.0, 1
    for axis in (column for column in columns if column.points and column.name != REPEAT):
        visits *= len(axis.points)
        if axis.name != TERMINATION:
            seconds += bench.parameters[axis.name].soak * (visits if len(axis.points) > 1 else 1)
    return seconds
