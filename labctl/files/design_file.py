"""Designs from keywords or from a design file, with the measured loads that they name."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import BeforeValidator, Field, PlainValidator, ValidationError, model_validator

from labctl.design.base import Design
from labctl.design.divider.building import synthesise_divider
from labctl.design.divider.design import DividerDesign
from labctl.design.divider.request import DividerRequest
from labctl.design.match.design import MatchDesign, Termination, synthesise_match
from labctl.design.match.request import MatchRequest
from labctl.design.transformer import TransformerDesign, TransformerRequest, synthesise_transformer
from labctl.errors import InputError
from labctl.files.config.errors import explain
from labctl.files.config.loading import load_config
from labctl.files.config.paths import resolve_path
from labctl.files.config.yaml_tree import Node, Place
from labctl.files.networks.loads import read_load
from labctl.rf import twoport
from labctl.rf.units import parse_impedance
from labctl.schema import Section, Version

DESIGN_SUFFIXES = (".yaml", ".yml")

Kind = Literal["match", "transformer", "divider"]
Request = TypeVar("Request", bound=Section)


def _impedance_or_file(value: Any) -> complex | Path:
    try:
        impedance = parse_impedance(value)
    except InputError:
        if not isinstance(value, str | Path) or not (path := resolve_path(value)).exists():
            raise ValueError(f"{str(value)!r} is neither a file that exists nor an impedance such as 25-50j") from None
        return path
    if not 1e-9 <= impedance.real <= abs(impedance) <= 1e12:
        raise ValueError("the resistance must be above 0 ohm, and finite: nothing else takes or gives power")
    return impedance


_End = Annotated[complex | Path, PlainValidator(_impedance_or_file, json_schema_input_type=str)]


class MatchSection(MatchRequest):
    load: _End | None = Field(None, description="a measured file or an impedance")
    source: _End | None = Field(None, description="likewise; by default the reference of the other's file, or 50")

    @model_validator(mode="after")
    def _has_something_to_match(self) -> Self:
        if self.load is None and self.source is None:
            raise ValueError("give `load`: a measured file, or an impedance such as 25-50j")
        return self


def _termination(given: complex | Path) -> Termination:
    if not isinstance(given, Path):
        return Termination.fixed(given)
    load = read_load(given)
    return Termination(given.name, lambda f: twoport.impedance(load.reflection(f)), load.frequency, load.reference)


def _match(section: MatchSection) -> MatchDesign:
    source, load = (None if end is None else _termination(end) for end in (section.source, section.load))
    files = [end.reference for end in (load, source) if end and end.frequency is not None]
    line = Termination.fixed(files[0] if files else twoport.Z0)
    return synthesise_match(source or line, load or line, section)


_SECTIONS: dict[Kind, type[Section]] = {
    "match": MatchSection,
    "transformer": TransformerRequest,
    "divider": DividerRequest,
}


class DesignFile(Section):
    version: Version = 1
    match: MatchSection | None = None
    transformer: TransformerRequest | None = None
    divider: DividerRequest | None = None

    @model_validator(mode="after")
    def _is_one_design(self) -> Self:
        if sum(section is not None for section in (self.match, self.transformer, self.divider)) != 1:
            raise ValueError("a design has one of the sections `match`, `transformer` and `divider`")
        return self

    def build(self) -> Design:
        if self.match:
            return _match(self.match)
        if self.transformer:
            return synthesise_transformer(self.transformer)
        assert self.divider
        return synthesise_divider(self.divider)


def _read_if_named(value: Any) -> Any:
    return load_config(resolve_path(value), DesignFile) if isinstance(value, str | Path) else value


GivenDesign = Annotated[DesignFile, BeforeValidator(_read_if_named)]
"""In another configuration file: a design file, or its contents."""


def _node(value: Any) -> Node:
    if isinstance(value, dict):
        value = {key: _node(each) for key, each in value.items()}
    elif isinstance(value, list | tuple):
        value = [_node(each) for each in value]
    return Node(value, Place(""))


def checked(model: type[Request], keys: Mapping[str, Any]) -> Request:
    """Keywords as a section, with errors worded as for a file. None stands for a key left out."""
    given = {key: value for key, value in keys.items() if value is not None}
    try:
        return model.model_validate(given)
    except ValidationError as error:
        raise InputError("\n".join(dict.fromkeys(map(str, explain(error, _node(given), model))))) from None


def design_match(load: str | os.PathLike[str] | complex | None, band: Any, **options: Any) -> MatchDesign:
    """The best network of up to three parts for a measured load or an impedance. See docs/design.md for `options`."""
    return _match(checked(MatchSection, {"load": load, "band": band, **options}))


def design_transformer(source: float | str, load: float | str, **options: Any) -> TransformerDesign:
    """A stepped transformer, from two of `sections`, `bandwidth` and `ripple`. See docs/design.md for the rest."""
    return synthesise_transformer(checked(TransformerRequest, {"source": source, "load": load, **options}))


def design_divider(
    powers: Sequence[float] | str | None = None, *, frequency: float | str, **options: Any
) -> DividerDesign:
    """A divider for a split of `powers`, or rows of elements with `outputs`, or given `branches`."""
    return synthesise_divider(checked(DividerRequest, {"powers": powers, "frequency": frequency, **options}))


def load_design(path: str | os.PathLike[str], overrides: Sequence[str] = ()) -> Design:
    """The design that a YAML file asks for. `overrides` are as for `--set`, such as "match.series=E24"."""
    return load_config(Path(path), DesignFile, overrides=overrides).build()


def _keys_given(section: Section) -> dict[str, Any]:
    return {key: getattr(section, key) for key in section.model_fields_set}


def design_from(kind: Kind, path: Path | None, options: Mapping[str, Any]) -> Design:
    """From options, which replace the same keys of a design file if there is one."""
    keys: dict[str, Any] = {}
    if path is not None:
        if path.suffix.lower() not in DESIGN_SUFFIXES:
            raise InputError(f"{path} is not a design file (.yaml); a measured load goes after --load")
        file = load_config(path, DesignFile)
        if (section := getattr(file, kind)) is None:
            other = next(name for name in _SECTIONS if getattr(file, name))
            raise InputError(f"{path} holds a {other}; use `labctl design {other}`")
        keys = _keys_given(section)
    for key, value in options.items():
        if isinstance(value, dict) and keys.get(key):
            keys[key] = _keys_given(keys[key]) | value
        elif value is not None:
            keys[key] = value
    return DesignFile.model_validate({kind: checked(_SECTIONS[kind], keys)}).build()
