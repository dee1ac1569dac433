import numpy as np
import pytest
from numpy.testing import assert_allclose

from labctl.errors import InputError
from labctl.sim.stand_in import true_circuit
from labctl.tuner.circuit import TunerCircuit
from labctl.tuner.description import Tuner

THROUGH = [[0, 1], [1, 0]]


def test_opaque_banks_get_distinct_seeded_settings_and_a_clear_base():
    banks = [
        {"name": "a", "kind": "opaque", "bits": 3, "base": 5},
        {"name": "b", "kind": "opaque", "bits": 2},
    ]
    tuner = Tuner(name="box", banks=banks)
    first, twin, other = (true_circuit(tuner, 0, seed).s(range(32), 14e6)[:, 0] for seed in (1, 1, 2))
    assert_allclose(first[tuner.base_code], THROUGH, atol=1e-9)
    assert len(set(first[:, 0, 0].round(4))) == 32
    assert_allclose(first, twin)
    assert np.abs(first - other).max() > 0.01
    with pytest.raises(InputError, match="opaque"):
        true_circuit(tuner, 0, 1).multiport(14e6)


def test_an_opaque_mode_changes_the_circuit_and_the_others_keep_their_bits():
    banks = [
        {"name": "c", "kind": "shunt_c", "values": ["100pF"]},
        {"name": "l", "kind": "series_l", "values": ["1uH"]},
    ]
    side, unknown, bypass = ({"name": kind, "kind": kind} for kind in ("side", "opaque", "bypass"))
    s = true_circuit(Tuner(name="x", banks=banks, modes=[side, unknown, bypass]), 0, 1).s(range(32), 14e6)
    known = TunerCircuit(Tuner(name="x", banks=banks, modes=[side])).s(range(8), 14e6)
    assert_allclose(s[:8], known, atol=1e-9)
    assert np.abs(s[8:16] - known).max(axis=(1, 2, 3)).min() > 0.01
    assert_allclose(s[16:, 0], [THROUGH] * 16)
