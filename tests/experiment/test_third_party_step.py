import json
from dataclasses import replace
from importlib.metadata import EntryPoint

import numpy as np
import pytest

import labctl
from labctl.experiment.steps import registry
from labctl.experiment.steps.sweep import SweepStep
from labctl.io.json_text import json_text
from tests.support.experiments import small_experiment, start_cli, write_experiment
from tests.support.plugins import DOCS, installed_from


def test_the_manuals_step_installs_and_runs(tmp_path):
    environment = installed_from(DOCS / "how-to" / "write-a-step.md", "repeatability.py", tmp_path)
    file = write_experiment(tmp_path, "[repeatability: {code: 5}]")
    output, complaints = start_cli("run", file, "--out", tmp_path, "--json", env=environment).communicate()
    assert output, complaints
    assert json.loads(output)["steps"][0]["scatter"] == pytest.approx(0.001, rel=0.2)
    _, complaints = start_cli("check", file, "--set=steps.0.repeatability.tims=3", env=environment).communicate()
    assert "did you mean `times`" in complaints


@pytest.mark.parametrize(
    ("name", "value"), [("extra", "absent_module:Step"), ("extra", "json:loads"), ("sweep", "labctl:Step")]
)
def test_a_broken_step_spoils_no_other(monkeypatch, name, value):
    monkeypatch.setattr(registry, "entry_points", lambda group: [EntryPoint(name, value, group)])
    with pytest.warns(labctl.LabctlWarning, match="is left out"):
        found = registry.step_types()
    assert found["sweep"] is SweepStep
    assert "extra" not in found


@pytest.mark.parametrize(("figures", "printed"), [(None, {}), ({"s": np.array([1 - 2j])}, {"s": [[1, -2]]})])
def test_a_step_may_return_nothing_or_complex_numbers(tmp_path, figures, printed):
    class Mine(labctl.Step):
        def forecast(self, setup):
            return labctl.Forecast("mine")

        def run(self, session):
            return figures

    result = labctl.run_experiment(replace(small_experiment(tmp_path), steps=(("mine", Mine()),)), tmp_path)
    assert json.loads(json_text(result.steps)) == [{"step": "mine", **printed}]
