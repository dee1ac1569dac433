import numpy as np
import pytest

from labctl.errors import InputError
from labctl.io.cube.joined import JoinedCubes
from labctl.io.cube.layout import create_cube
from labctl.io.cube.reader import open_cube
from tests.support.cubes import FREQUENCY, TUNER

TERMS = np.full((len(FREQUENCY), 2, 6), 0.5 + 0j)


def cube(path, instrument=False, terms=None, imported=False):
    metadata = {"imported": []} if imported else {"calibration": {"instrument": instrument}}
    create_cube(path, tuner=TUNER, frequency=FREQUENCY, codes=[0, 1], metadata=metadata, error_terms=terms)
    return open_cube(path)


@pytest.mark.parametrize("other", [{"terms": TERMS + 0.001}, {"terms": None}, {"terms": TERMS, "instrument": True}])
def test_cubes_of_different_calibrations_are_refused(tmp_path, other):
    alike = [cube(tmp_path / "imported.h5", imported=True), *(cube(tmp_path / name, terms=TERMS) for name in "ab")]
    assert len(JoinedCubes(alike).codes) == 6
    with pytest.raises(InputError, match="different calibrations"):
        JoinedCubes([*alike, cube(tmp_path / "other.h5", **other)])
