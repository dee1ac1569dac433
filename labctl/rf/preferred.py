"""The preferred values of IEC 60063."""

from typing import Annotated, Literal

import numpy as np
from pydantic import BeforeValidator

from labctl.rf.arrays import Reals

Series = Literal["E6", "E12", "E24", "E48", "E96"]
SeriesName = Annotated[Series, BeforeValidator(lambda name: str(name).upper())]

# Up to E24 the values depart from the geometric rule.
_E24 = (10, 11, 12, 13, 15, 16, 18, 20, 22, 24, 27, 30, 33, 36, 39, 43, 47, 51, 56, 62, 68, 75, 82, 91)


def preferred_values(series: Series, low: float, high: float) -> Reals:
    """Those from `low` to `high`, rising."""
    count = int(series[1:])
    digits = [10 * d for d in _E24[:: 24 // count]] if count <= 24 else np.rint(100 * 10 ** (np.arange(count) / count))
    decades = range(int(np.floor(np.log10(low))) - 3, int(np.ceil(np.log10(high))))
    values = np.array([float(f"{int(each)}e{decade}") for decade in decades for each in digits])
    return np.asarray(values[(values >= low * (1 - 1e-9)) & (values <= high * (1 + 1e-9))])
