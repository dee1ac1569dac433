"""A ground as it is named in a YAML file."""

from typing import Annotated

from pydantic import WithJsonSchema

from labctl.design.antenna.soil import SOILS
from labctl.schema import Name

# The schema lets an editor offer the names. `ground_named` checks the text.
GroundName = Annotated[
    Name, WithJsonSchema({"anyOf": [{"enum": ["free", "perfect", *SOILS]}, {"type": "string", "pattern": ","}]})
]
