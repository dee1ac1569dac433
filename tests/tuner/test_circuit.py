import tracemalloc

import numpy as np
import pytest
import skrf
from numpy.testing import assert_allclose
from skrf.media import DefinedGammaZ0

from labctl.errors import InputError
from labctl.io.yaml.loader import load_config
from labctl.rf.twoport import abcd_to_s, input_reflection, matrix, reflection, vswr
from labctl.tuner.circuit import TunerCircuit, with_errors
from labctl.tuner.description import Tuner
from tests.support.truth import all_codes_s

FREQUENCY = np.array([1.8e6, 7.1e6, 14.2e6, 29.9792458e6, 54e6])
OMEGA = 2 * np.pi * FREQUENCY
CAPACITORS, COILS = [10e-12, 47e-12, 470e-12], [0.1e-6, 1e-6, 4.5e-6]
VALUES = {
    "shunt_c": CAPACITORS,
    "series_c": CAPACITORS,
    "bypassed_c": CAPACITORS,
    "series_l": COILS,
    "shunt_l": COILS,
    "line": [1.25, 2.5, 5.0],  # the last is half a wave at the fourth frequency
}
RELAY = {"resistance": 0.2, "capacitance": 2e-12}
MODES = [{"name": "side", "kind": "side"}, {"name": "bypass", "kind": "bypass"}]


def bank(kind, **keys):
    return {"kind": kind, "values": VALUES[kind], **keys}


def tuner_of(*banks, **keys):
    return Tuner(name="test", banks=[{"name": f"b{i}", **b} for i, b in enumerate(banks)], **keys)


def every_code(tuner):
    return TunerCircuit(tuner).s(range(1 << tuner.bits), FREQUENCY)


def assert_s(actual, expected):
    assert_allclose(actual, np.broadcast_to(expected, actual.shape), rtol=0, atol=1e-9)


def series(impedance):
    return matrix(1, impedance, 0, 1)


def shunt(admittance):
    return matrix(1, 0, admittance, 1)


@pytest.mark.parametrize("fixed", [False, True])
@pytest.mark.parametrize("kind", VALUES)
def test_an_ideal_bank_is_one_part_of_its_nominal_value(kind, fixed):
    tuner = tuner_of(bank(kind, fixed=VALUES[kind][1] if fixed else None))
    grid = skrf.Frequency.from_f(FREQUENCY, unit="Hz")
    media = DefinedGammaZ0(grid, z0=50, gamma=1j * OMEGA / 299_792_458)
    part = {
        "shunt_c": media.shunt_capacitor,
        "series_c": media.capacitor,
        "bypassed_c": media.capacitor,
        "series_l": media.inductor,
        "shunt_l": media.shunt_inductor,
        "line": lambda length: media.line(length, "m"),
    }[kind]
    empty = {"series_c": np.eye(2), "shunt_l": -np.eye(2)}.get(kind, [[0, 1], [1, 0]])
    for code, s in enumerate(every_code(tuner)):
        value = tuner.banks[0].nominal(code)
        assert_s(s, part(value).s if value else empty)


@pytest.mark.parametrize(
    ("kinds", "reflected"),
    [
        (["series_c", "series_c"], 1),
        (["series_c", "series_l", "series_c"], 1),
        (["series_c", "shunt_l", "series_c"], 1),
        (["series_c", "line", "series_c"], 1),
        (["shunt_l", "shunt_l"], -1),
        (["shunt_l", "series_l", "shunt_l"], -1),
    ],
)
def test_ideal_opens_and_shorts_may_face_each_other(kinds, reflected):
    tuner = tuner_of(*map(bank, kinds))
    s = every_code(tuner)
    assert_s(s[0], reflected * np.eye(2))
    assert_s(s.conj().swapaxes(-1, -2) @ s, np.eye(2))
    assert_s(TunerCircuit(tuner).multiport(FREQUENCY).terminate(range(len(s))), s)


@pytest.mark.parametrize("kind", ["shunt_c", "series_c", "bypassed_c", "series_l", "shunt_l"])
def test_losses_and_strays_agree_with_a_ladder(kind):
    fixed = VALUES[kind][1]
    tuner = tuner_of(bank(kind, q=60, stray=8e-12, lead=40e-9, fixed=fixed), relay=RELAY)
    closed, opened = 0.2, 1 / (1j * OMEGA * 2e-12)

    def part(value):
        reactive = OMEGA * value * (1j + 1 / 60)
        return reactive if kind.endswith("l") else 1 / reactive

    for code, s in enumerate(every_code(tuner)):
        parts = [(part(value), code >> bit & 1) for bit, value in enumerate(VALUES[kind])]
        if kind in ("shunt_c", "series_c"):
            z = 1 / (1 / part(fixed) + sum(1 / (z + (closed if on else opened)) for z, on in parts))
        else:
            z = part(fixed) + sum(1 / (1 / z + 1 / (opened if on else closed)) for z, on in parts)
        lead, stray = series(1j * OMEGA * 20e-9), shunt(1j * OMEGA * 4e-12)
        core = shunt(1 / z) if kind.startswith("shunt") else series(z)
        assert_s(s, abcd_to_s(lead @ stray @ core @ stray @ lead))


def test_neighbouring_coils_couple_and_a_shorted_one_lowers_the_rest():
    (a, b, c), k = COILS, 0.2
    s = every_code(tuner_of(bank("series_l", coupling=k)))
    assert_s(s[0b111], abcd_to_s(series(1j * OMEGA * (a + b + c + 2 * k * ((a * b) ** 0.5 + (b * c) ** 0.5)))))
    assert_s(s[0b010], abcd_to_s(series(1j * OMEGA * b * (1 - 2 * k**2))))


def test_a_line_has_its_impedance_speed_loss_and_two_contacts():
    line = {"kind": "line", "values": [3.0], "impedance": 75, "velocity_factor": 0.66, "q": 90}
    out, in_circuit = every_code(tuner_of(line, relay={"resistance": 0.2}))
    angle = OMEGA * 3.0 / (0.66 * 299_792_458) * (1j + 1 / 180)
    abcd = matrix(np.cosh(angle), 75 * np.sinh(angle), np.sinh(angle) / 75, np.cosh(angle))
    assert_s(in_circuit, abcd_to_s(series(0.2) @ abcd @ series(0.2)))
    assert_s(out, abcd_to_s(series(0.2)))


def test_side_reverses_the_banks_and_bypass_leaves_them_out():
    s = every_code(tuner_of(bank("shunt_c"), bank("series_l"), modes=MODES))
    c, coil = shunt(1j * OMEGA * CAPACITORS[1]), series(1j * OMEGA * COILS[0])
    assert_s(s[0b00_001_010], abcd_to_s(c @ coil))
    assert_s(s[0b01_001_010], abcd_to_s(coil @ c))
    assert_s(s[0b10_000_000:], [[0, 1], [1, 0]])


def test_a_bridge_adds_its_admittance_between_the_ports():
    banks = bank("series_c"), bank("shunt_l"), bank("series_c")
    plain, bridged = every_code(tuner_of(*banks)), every_code(tuner_of(*banks, bridge="6pF"))
    y = 1j * OMEGA * 6e-12
    for code in (0b011_101_110, 0b111_001_001):
        assert_s(bridged[code], skrf.network.y2s(skrf.network.s2y(plain[code]) + matrix(y, -y, -y, y)))
    assert_s(bridged[0], abcd_to_s(series(1 / y)))


def test_joining_the_banks_equals_solving_the_whole_circuit():
    banks = [bank(kind, q=100, stray="5pF", lead="15nH") for kind in VALUES]
    tuner = tuner_of(*banks, relay=RELAY, bridge="6pF", modes=MODES)
    circuit = TunerCircuit(tuner)
    codes = np.random.default_rng(1).integers(0, 1 << tuner.bits, 40)
    whole = [circuit.multiport(FREQUENCY, code).terminate([code])[0] for code in codes]
    assert_s(circuit.s(codes, FREQUENCY), whole)


def test_a_wide_bank_on_many_frequencies_needs_little_memory():
    tuner = tuner_of({"kind": "series_l", "values": [1e-9 * 2**bit for bit in range(16)]})
    codes, frequency = np.arange(0, 1 << 16, 997), np.linspace(3e6, 30e6, 101)
    tracemalloc.start()
    s = TunerCircuit(tuner).s(codes, frequency)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_s(s, abcd_to_s(series(2j * np.pi * 1e-9 * np.outer(codes, frequency))))
    assert peak < 20e6


def test_answers_do_not_depend_on_what_was_asked_before():
    tuner = tuner_of(bank("shunt_c"), bank("series_l"))
    circuit, expected = TunerCircuit(tuner), every_code(tuner)
    for point in [0, 1, 0, 2, 3, 4, 0, 0]:
        s = circuit.s(np.array([9, 63, 9, point], dtype=np.uint64), FREQUENCY[point])
        assert_s(s[:, 0], expected[[9, 63, 9, point], point])
        s[:] = 0
    assert circuit.s([], FREQUENCY).shape == (0, 5, 2, 2)


@pytest.mark.parametrize("codes", [[8], [-1], [1.5], [[1]], [1 << 70]])
def test_bad_codes_are_refused(codes):
    with pytest.raises(InputError, match="code"):
        TunerCircuit(tuner_of(bank("shunt_c"))).s(codes, 7e6)


def test_opaque_parts_have_no_circuit():
    with pytest.raises(InputError, match="'b0' is opaque"):
        TunerCircuit(tuner_of({"kind": "opaque", "bits": 3}))
    with pytest.raises(InputError, match="'range' is opaque"):
        TunerCircuit(tuner_of(bank("shunt_c"), modes=[{"name": "range", "kind": "opaque"}]))


def test_errors_are_seeded_and_within_the_tolerance():
    tuner = tuner_of(bank("shunt_c", fixed="5pF"), bank("series_l"))

    def parts(built):
        return np.array([*built.banks[0].values, built.banks[0].fixed, *built.banks[1].values])

    errors = np.array([parts(with_errors(tuner, 0.1, seed)) for seed in range(50)]) / parts(tuner) - 1
    assert np.abs(errors).max() <= 0.1
    assert (errors.min(axis=0) < -0.08).all()
    assert (errors.max(axis=0) > 0.08).all()
    assert with_errors(tuner, 0.1, 3) == with_errors(tuner, 0.1, 3)
    assert with_errors(tuner, 0, 3) == tuner
    with pytest.raises(InputError, match=r"0\.05"):
        with_errors(tuner, 5, 1)


@pytest.mark.parametrize(("name", "widths"), [("pi-20", [7, 7, 6]), ("t-20", [7, 7, 6]), ("atu-100", [7, 7])])
def test_the_truth_table_of_each_example_equals_its_whole_circuit(configs, name, widths):
    tuner = load_config(configs / "tuners" / f"{name}.yaml", Tuner)
    assert [b.width for b in tuner.banks] == widths
    table, circuit = all_codes_s(tuner, 14.2e6), TunerCircuit(tuner)
    codes = np.random.default_rng(2).integers(0, len(table), 30)
    assert len(table) == 1 << tuner.bits
    assert_s(table[codes], circuit.s(codes, 14.2e6)[:, 0])
    assert_s(table[codes], [circuit.multiport(14.2e6, code).terminate([code])[0, 0] for code in codes])
    assert np.abs(circuit.s([tuner.base_code], [3e6, 14e6, 30e6])[..., 1, 0]).min() > 0.5


def test_the_truth_table_follows_modes_and_refuses_a_bridge():
    tuner = tuner_of(bank("shunt_c"), bank("series_l"), modes=MODES)
    assert_s(all_codes_s(tuner, FREQUENCY[1]), every_code(tuner)[:, 1])
    with pytest.raises(ValueError, match="bridge"):
        all_codes_s(tuner_of(bank("shunt_c"), bridge="1pF"), 7e6)


@pytest.mark.parametrize(
    ("frequency", "load", "coils", "capacitors", "side", "reached", "best"),
    [
        (3.6e6, 25 - 50j, 48, 56, 0, 1.15, 1.02),
        (7.1e6, 200, 31, 15, 1, 1.22, 1.21),
        (14.2e6, 12.5, 5, 27, 0, 1.20, 1.16),
        (28.5e6, 100 + 100j, 4, 7, 1, 2.47, 1.12),
    ],
)
def test_the_ideal_atu_100_gives_figures_worked_out_elsewhere(
    configs, frequency, load, coils, capacitors, side, reached, best
):
    example = load_config(configs / "tuners" / "atu-100.yaml", Tuner)
    ideal = tuner_of(*({"kind": b.kind, "values": b.values} for b in example.banks), modes=example.modes)
    ratios = vswr(input_reflection(all_codes_s(ideal, frequency), reflection(load)))
    assert ratios[capacitors | coils << 7 | side << 14] == pytest.approx(reached, abs=0.01)
    assert ratios.min() == pytest.approx(best, abs=0.01)
