import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from labctl.config.simulation_file import ContactResistance
from labctl.io.yaml.loader import load_config
from labctl.sim.contacts import VaryingContacts
from labctl.sim.stand_in import true_circuit
from labctl.tuner.description import Tuner
from tests.sim.test_world import FREQUENCY, world_of
from tests.support.truth import all_codes_s

RANGE = {"min": "0.2ohm", "max": "1ohm"}


def series_impedance(s):
    return 100 * (1 / s[..., 1, 0] - 1)


def test_a_contact_changes_only_when_its_own_relay_operates():
    world, seen = world_of(paths={}, contact_resistance=RANGE), []
    for _ in range(100):
        world.set_channels({"1": True, "2": True})
        assert_allclose(series_impedance(world.sweep([7e6])).real, 0, atol=1e-9)
        world.set_channels({"1": False})
        # The contact across the first coil is the only one that is closed.
        admittance = 1 / (series_impedance(world.sweep(FREQUENCY)) - 2j * np.pi * FREQUENCY * 2e-6)
        assert_allclose(admittance.imag, -1 / (2 * np.pi * FREQUENCY * 1e-6), rtol=1e-6)
        assert_allclose(admittance.real, admittance[0].real)
        seen.append(1 / admittance[0].real)
        before = world.sweep(FREQUENCY)
        world.set_channels({"2": False})
        world.set_channels({"1": False, "2": True})
        assert_array_equal(world.sweep(FREQUENCY), before)
        assert_array_equal(world.circuit.s([world.code], FREQUENCY)[0], before)
    assert len(set(seen)) == 100
    assert 0.2 <= min(seen) < 0.25
    assert 0.95 < max(seen) <= 1


def test_an_early_sweep_shows_the_old_contact():
    world = world_of(paths={}, contact_resistance=RANGE, settle_time="10ms")
    before = world.sweep(FREQUENCY)
    world.set_channels({"1": True})
    assert_array_equal(world.sweep(FREQUENCY), before)


def test_contacts_follow_the_seed():
    first, twin, other = (world_of(paths={}, contact_resistance=RANGE, seed=seed) for seed in (1, 1, 2))
    for world in (first, twin, other):
        world.set_channels({"1": True})
        world.set_channels({"1": False})
    assert_array_equal(first.sweep(FREQUENCY), twin.sweep(FREQUENCY))
    assert not np.any(first.sweep(FREQUENCY) == other.sweep(FREQUENCY))


@pytest.mark.parametrize("kind", ["shunt_c", "series_c", "bypassed_c", "series_l", "shunt_l", "line"])
def test_a_range_of_one_value_is_the_tuner_with_that_resistance(kind):
    values = {"c": ["50pF", "120pF"], "l": ["1uH", "2uH"], "e": ["1m", "2m"]}[kind[-1]]
    banks = [{"name": "x", "kind": kind, "values": values}, {"name": "y", "kind": "shunt_c", "values": ["70pF"]}]
    tuner, worn = (Tuner(name="t", banks=banks, relay={"resistance": r, "capacitance": "2pF"}) for r in (0.01, 3))
    circuit = VaryingContacts(true_circuit(tuner, 0, 1), ContactResistance(min=3, max=3), 1)
    assert_allclose(circuit.s(range(8), 14e6)[:, 0], all_codes_s(worn, 14e6), atol=1e-8)


def test_a_mode_relay_adds_a_contact_at_the_input(configs):
    tuner = load_config(configs / "tuners" / "atu-100.yaml", Tuner)
    ohms, codes = tuner.relay.resistance, [5, 1234, 20000]
    circuit = VaryingContacts(true_circuit(tuner, 0, 1), ContactResistance(min=ohms, max=ohms), 1)
    with_it, without = circuit.s(codes, 14e6)[:, 0, 0, 0], all_codes_s(tuner, 14e6)[codes, 0, 0]
    assert_allclose(50 * (1 + with_it) / (1 - with_it), 50 * (1 + without) / (1 - without) + ohms, rtol=1e-7)


def test_opaque_parts_keep_their_codes():
    tuner = Tuner(
        name="t", banks=[{"name": "x", "kind": "opaque", "bits": 3, "base": 5}], modes=[{"name": "m", "kind": "opaque"}]
    )
    built = true_circuit(tuner, 0, 1)
    circuit = VaryingContacts(built, ContactResistance(max=0), 1)
    assert_allclose(circuit.s(range(16), FREQUENCY), built.s(range(16), FREQUENCY), atol=1e-9)


def test_a_range_must_be_in_order():
    with pytest.raises(ValueError, match="`min` is above `max`"):
        ContactResistance(min=1, max=0.5)
