"""Recalling an antenna between and beyond its readings."""

from functools import partial

import numpy as np
import pytest

import labctl
from labctl.rf import twoport
from labctl.tuner.circuit import TunerCircuit, with_errors
from labctl.tuner.live.antenna_memory import AntennaMemory, Spot
from tests.support.circuits import every_code, example
from tests.support.swr import revisits


def resonance(hertz):
    return twoport.reflection(20 + 2e-3j * (np.asarray(hertz) - 7.1e6))


def test_three_readings_give_a_resonance_exactly_and_say_nothing_of_other_bands():
    memory = AntennaMemory()
    for hertz in (7.08e6, 7.13e6, 7.095e6):
        memory.add_spot(Spot(hertz, complex(resonance(hertz)), 0.02))
    for hertz in (7.085e6, 7.1e6, 7.11e6):
        assert memory.recall(hertz).reflection == pytest.approx(resonance(hertz), abs=1e-9)
    assert memory.recall(7.3e6).spread > 5 * memory.recall(7.1e6).spread
    assert memory.recall(10.1e6) is None


def test_the_newest_reading_counts():
    memory, grid = AntennaMemory(), np.r_[np.linspace(7e6, 7.3e6, 61), 14e6, 14.1e6]
    memory.add_spot(Spot(7.2e6, 0.5, 0.02))
    memory.add_spot(Spot(10.1e6, 0.5, 0.02))
    memory.add_sweep(grid, resonance(grid))
    assert [memory.recall(hertz).reflection for hertz in (7.2e6, 10.1e6)] == pytest.approx(
        [complex(resonance(7.2e6)), 0.5]
    )
    assert memory.recall(12e6) is None
    memory.add_spot(Spot(7.1e6, complex(resonance(7.1e6)) + 0.1j, 0.02))
    assert memory.recall(7.11e6).reflection == pytest.approx(resonance(7.11e6) + 0.1j, abs=0.005)


def test_a_real_antennas_bands_are_revisited_with_one_write(real):
    atu, antenna = example("atu-100"), labctl.read_load(real / "antennas" / "endfed_high_branch.s1p")
    true_s, random = partial(every_code, TunerCircuit(with_errors(atu, 0.05, 3))), np.random.default_rng(0)
    found = [each for band in ((7e6, 7.3e6), (21e6, 21.45e6)) for each in revisits(atu, true_s, antenna, band, random)]
    assert sum(found) >= 14
