"""The true S-parameters of every code of a tuner, to judge fits and searches by."""

import numpy as np

from labctl.rf.twoport import cascade, matrix
from labctl.tuner.circuit import TunerCircuit
from labctl.tuner.description import Tuner


def all_codes_s(tuner, frequency):
    """Shape (2**bits, 2, 2), indexed by code: each bank solved alone by nodal analysis, then cascaded."""
    if tuner.bridge or tuner.mode_mask("opaque"):
        raise ValueError("a tuner with a bridge or an opaque mode is no known cascade of its banks")
    # One axis for each bank, the last bank's first, so that flattening counts in code order.
    sizes = [field.size for field in reversed(tuner.fields)]
    banks = {}
    for index, (bank, field) in enumerate(zip(tuner.banks, tuner.fields, strict=True)):
        alone = TunerCircuit(Tuner(name=bank.name, banks=(bank,), relay=tuner.relay))
        banks[field] = alone.s(np.arange(field.size), frequency).reshape(field.size, *[1] * index, 2, 2)
    result = np.empty((tuner.mode_field.size, *sizes, 2, 2), dtype=complex)
    for mode in range(tuner.mode_field.size):
        stages = [banks[field] for field in tuner.stages(tuner.mode_field.put(0, mode))]
        result[mode] = cascade(*stages) if stages else matrix(0, 1, 1, 0)
    return result.reshape(-1, 2, 2)
