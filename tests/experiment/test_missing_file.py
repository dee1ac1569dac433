import pytest

from labctl.errors import InputError
from labctl.experiment.experiment_file import load_experiment


def test_a_missing_example_points_to_init(tmp_path):
    with pytest.raises(InputError, match=r"no such file; `labctl init` writes this example as configs/live\.yaml"):
        load_experiment(tmp_path / "configs" / "live.yaml")
    with pytest.raises(InputError, match=r"no such file$"):
        load_experiment(tmp_path / "configs" / "mine.yaml")
