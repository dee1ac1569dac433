import numpy as np
import pytest

from labctl.tuner.circuit import TunerCircuit
from labctl.tuner.description import Tuner
from labctl.tuner.diagnosis.ladder import Ladder

EVERY_KIND = Tuner.model_validate(
    {
        "name": "every kind",
        "bridge": "6pF",
        "banks": [
            {"name": "a", "kind": "series_c", "values": ["100pF", "220pF"], "fixed": "30pF", "stray": "3pF"},
            {"name": "b", "kind": "shunt_l", "values": ["1uH", "2uH", "4uH"], "fixed": "0.2uH", "lead": "20nH"},
            {"name": "c", "kind": "line", "values": ["1m", "2m"], "impedance": 75, "velocity_factor": 0.66},
            {"name": "d", "kind": "bypassed_c", "values": ["470pF", "1nF"], "fixed": "2nF"},
            {"name": "e", "kind": "series_l", "values": ["0.3uH", "0.6uH"]},
            {"name": "f", "kind": "shunt_c", "values": ["47pF", "100pF"]},
        ],
        "modes": [{"name": "side", "kind": "side"}, {"name": "bypass", "kind": "bypass"}],
    }
)
CODES = np.random.default_rng(0).integers(1 << EVERY_KIND.bits, size=24)
FREQUENCY = np.array([3e6, 11e6])


def test_the_ladder_agrees_with_nodal_analysis():
    ladder = Ladder(EVERY_KIND)
    truth = TunerCircuit(EVERY_KIND).s(CODES, FREQUENCY)[..., [0, 1, 1], [0, 0, 1]]
    assert ladder.s(ladder.prior, CODES, FREQUENCY) == pytest.approx(truth, abs=1e-6)


def test_its_derivatives_agree_with_differences():
    ladder = Ladder(EVERY_KIND)
    x = ladder.prior + 0.1 * np.random.default_rng(1).normal(size=len(ladder.prior))
    slopes = np.zeros((len(x), len(CODES), len(FREQUENCY), 3), dtype=complex)
    ladder.s(x, CODES, FREQUENCY, slopes)
    steps = 1e-6 * np.eye(len(x))
    differences = [
        (ladder.s(x + step, CODES, FREQUENCY) - ladder.s(x - step, CODES, FREQUENCY)) / 2e-6 for step in steps
    ]
    assert np.abs(slopes - differences).max() < 1e-6
