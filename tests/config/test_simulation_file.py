from pathlib import Path

import pytest

from labctl.config.simulation_file import Doublet, FixedImpedance, SeriesRlc, Simulation
from labctl.errors import InputError
from labctl.io.yaml.loader import load_config


def load(folder, antenna):
    path = folder / "simulate.yaml"
    path.write_text(f"seed: 3\nantenna: {antenna}\n")
    return load_config(path, Simulation)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("", None),
        ("75", FixedImpedance(impedance=75)),
        ("25 - j50", FixedImpedance(impedance=25 - 50j)),
        ("{kind: fixed, impedance: 1.2k}", FixedImpedance(impedance=1200)),
        ("{kind: rlc, resistance: 36, inductance: 10uH}", SeriesRlc(resistance=36, inductance=1e-5)),
        ("{kind: doublet, length: 20m}", Doublet(length=20)),
    ],
)
@pytest.mark.filterwarnings("error")
def test_formulas_are_read_and_survive_json(tmp_path, text, expected):
    simulation = load(tmp_path, text)
    assert simulation.antenna == expected
    assert Simulation.model_validate_json(simulation.model_dump_json()) == simulation


@pytest.mark.filterwarnings("error")
def test_a_file_is_found_beside_the_yaml_that_names_it(tmp_path):
    simulation = load(tmp_path, "40m.s1p")
    assert simulation.antenna == tmp_path / "40m.s1p"
    assert Simulation.model_validate_json(simulation.model_dump_json()) == simulation
    assert Simulation(antenna=Path("50")).antenna.name == "50"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("{length: 20m}", "needs a `kind`"),
        ("{kind: yagi}", "one of fixed, rlc, doublet"),
        ("{kind: rlc}", r"antenna\.resistance|`resistance`"),
        ("{kind: rlc, resistance: 5, capacitance: 50}", "capacitance"),
        ("{kind: doublet, lenght: 20m}", "lenght"),
        ("-j50", "above 0 ohm"),
        ("[a.s1p]", "not an antenna"),
    ],
)
def test_mistakes_are_named(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, text)
