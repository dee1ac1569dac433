import numpy as np
import pytest

from labctl.config.fixtures import load_fixture
from labctl.errors import InputError
from labctl.report.design_output import write_design
from labctl.workflows.design import design_transformer

TRANSFORMER = "transformer: {source: 75, load: 20, sections: 3, bandwidth: 1%s}"


def test_a_design_file_and_its_touchstone_file_give_the_same_fixture(tmp_path):
    design = design_transformer(75, 20, sections=3, bandwidth=1, frequency="20MHz")
    (tmp_path / "design.yaml").write_text(TRANSFORMER % ", frequency: 20MHz")
    (written,) = write_design(design, tmp_path / "design.s2p")
    between = np.linspace(8.1e6, 31.7e6, 37)
    assert np.array_equal(load_fixture(tmp_path / "design.yaml").s(between), design.s(between))
    assert np.abs(load_fixture(written).s(between) - design.s(between)).max() < 1e-5
    with pytest.raises(InputError, match="covers 8 MHz to 32 MHz, and not 40 MHz"):
        load_fixture(written).s([10e6, 40e6])


@pytest.mark.filterwarnings("ignore::labctl.errors.LabctlWarning")
@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.yaml", TRANSFORMER % "", "no frequency yet"),
        ("a.yaml", "divider: {powers: [1, 1], frequency: 7MHz}", "this has 3"),
        ("a.s1p", "# MHz S RI R 50\n7 0 0\n", "this has 1"),
        ("a.s2p", "# MHz S RI R 50\n7 0 0 1 0 0 0 0 0\n", "all four"),
    ],
)
def test_what_is_no_fixture(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=message):
        load_fixture(tmp_path / name)
