"""JSON Schema of the YAML files, for editors to complete and check keys by."""

from typing import Any

from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue

from labctl.config.bench_file import BenchFile
from labctl.config.design_file import DesignFile
from labctl.errors import InputError
from labctl.experiment.experiment_file import StepEntry, file_model
from labctl.io.antenna_file import AntennaFile
from labctl.schema import Section
from labctl.tuner.description import Tuner
from labctl.workflows.coverage_study import Study

_KINDS: dict[str, type[Section]] = {
    "experiment": file_model(),
    "tuner": Tuner,
    "bench": BenchFile,
    "design": DesignFile,
    "antenna": AntennaFile,
    "study": Study,
}
_SCALAR = {"type": ["string", "number"]}


class _AsTyped(GenerateJsonSchema):
    """Whatever has a parser of its own may also be written in short: as a quantity, a range or a file's name."""

    def function_before_schema(self, schema: Any) -> JsonSchemaValue:
        full = super().function_before_schema(schema)
        if "prefixItems" in full:
            full["prefixItems"] = [_SCALAR] * len(full["prefixItems"])
        return full if "json_schema_input_schema" in schema else {"anyOf": [full, _SCALAR]}

    def function_wrap_schema(self, schema: Any) -> JsonSchemaValue:
        return {"anyOf": [super().function_wrap_schema(schema), _SCALAR]}

    def model_schema(self, schema: Any) -> JsonSchemaValue:
        full = super().model_schema(schema)
        if issubclass(schema["cls"], StepEntry):
            long = full["anyOf"][0] | {"additionalProperties": False, "minProperties": 1, "maxProperties": 1}
            return {"anyOf": [long, {"enum": list(schema["cls"].model_fields)}]}
        if "anyOf" in full and "additionalProperties" in full:
            full["anyOf"][0]["additionalProperties"] = full.pop("additionalProperties")
        return full

    def str_schema(self, schema: Any) -> JsonSchemaValue:
        return _SCALAR if "pattern" in schema else super().str_schema(schema) | _SCALAR

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False


def json_schema(kind: str = "experiment") -> dict[str, Any]:
    """The JSON Schema of one kind of YAML file, for an editor. It covers keys and choices, but not units.

    Args:
        kind: "experiment", "tuner", "bench", "design", "antenna" or "study".

    Returns:
        The schema, ready for `json.dump`.

    Raises:
        InputError: The kind is unknown.
    """
    if kind not in _KINDS:
        raise InputError(f"there is no kind of file {kind!r}; choose one of {', '.join(_KINDS)}")
    schema = _KINDS[kind].model_json_schema(schema_generator=_AsTyped)
    if kind == "experiment":
        for key in ("tuner", "bench"):
            schema["properties"][key] = {"anyOf": [schema["properties"][key], {"type": "string"}]}
        # A `design` step may hold a design's own sections.
        step = schema["$defs"]["DesignStep"]["anyOf"][0]
        step["properties"] |= schema["$defs"]["DesignFile"]["properties"]
        del step["required"]
    return {"$schema": _AsTyped.schema_dialect, **schema, "title": f"labctl {kind} file"}
