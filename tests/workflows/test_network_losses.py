import numpy as np
import pytest
import skrf

import labctl
from labctl.tuner.circuit import TunerCircuit


def written(path, abcd, change=lambda s: s):
    s = skrf.network.a2s(np.tile(np.asarray(abcd, dtype=complex), (5, 1, 1)))
    skrf.Network(f=np.linspace(6e6, 8e6, 5), f_unit="Hz", s=change(s)).write_touchstone(path, form="ri")
    return path


PI = np.array([[1, 0], [0.002 + 0.01j, 1]]) @ [[1, 3 + 80j], [0, 1]] @ [[1, 0], [0.0005 + 0.02j, 1]]


def test_the_heat_is_the_input_power_less_the_loads(tmp_path):
    path, loads = written(tmp_path / "pi.s2p", PI), np.geomspace(5, 500, 300)[:, None] + 1j * np.linspace(-99, 99, 300)

    def heat(load):
        voltage, current = PI[0, 0] * load + PI[0, 1], PI[1, 0] * load + PI[1, 1]
        return 1 - load.real / (voltage * np.conj(current)).real

    found = labctl.network_losses(path, "7.1MHz", load="20+35j", plot=tmp_path / "circle.svg")
    assert found["dissipated"] == pytest.approx(heat(20 + 35j))
    assert found["least_dissipated"] == pytest.approx(heat(loads).min(), abs=1e-4)
    assert "Rs + Rp + jX0" in (tmp_path / "circle.svg").read_text()


@pytest.mark.parametrize(
    ("abcd", "parts"), [([[1 + (3 + 8j) / 900, 3 + 8j], [1 / 900, 1]], (3, 900, 8)), ([[1, 5], [0, 1]], (5, None, 0))]
)
def test_the_equivalent_circuit_of_itself(tmp_path, abcd, parts):
    found = labctl.network_losses(written(tmp_path / "pad.s2p", abcd), 7e6, plot=tmp_path / "circle.png")
    assert (found["rs"], found["rp"], found["x0"]) == pytest.approx(parts)


def test_a_code_of_a_tuner_file(configs):
    path = configs / "tuners" / "atu-100.yaml"
    network = skrf.Network(f=[7.1e6], f_unit="Hz", s=TunerCircuit(labctl.load_tuner(path)).s([1300], 7.1e6)[0])
    (s11, _), (s21, _) = network.s[0]
    found = labctl.network_losses(path, "7.1MHz", code=1300, load=50)
    assert found["dissipated"] == pytest.approx(1 - abs(s21) ** 2 / (1 - abs(s11) ** 2))
    with pytest.raises(labctl.InputError, match="give one, as in --code"):
        labctl.network_losses(path, "7.1MHz")


@pytest.mark.parametrize(
    ("change", "keys", "message"),
    [
        (lambda s: s * [[1, 0], [1, 0]], {}, "measure it in both directions"),
        (lambda s: s * np.eye(2), {}, "passes nothing"),
        (lambda s: s * 2, {}, "has gain"),
        (lambda s: s, {"frequency": 7.1}, "7.1 Hz"),
        (lambda s: s, {"code": 3}, "has no codes"),
        (lambda s: s, {"load": "nothing.s1p"}, "neither a file"),
    ],
)
def test_what_has_no_loss_circle(tmp_path, change, keys, message):
    with pytest.raises(labctl.InputError, match=message):
        labctl.network_losses(written(tmp_path / "pi.s2p", PI, change), **{"frequency": 7e6} | keys)


def test_rounding_in_a_lossless_networks_file_is_no_loss(tmp_path):
    labctl.write_design(labctl.design_match("25-50j", "40m"), tmp_path / "match.s2p")
    found = labctl.network_losses(tmp_path / "match.s2p", "7.1MHz")
    assert (found["rs"], found["rp"], found["warnings"]) == (pytest.approx(0, abs=1e-6), None, [])
