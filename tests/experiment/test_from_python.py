"""Experiments that a script or a notebook builds."""

import sys

import numpy as np
import pytest
from jupyter_client import KernelManager

import labctl
from tests.support.experiments import cli, write_experiment
from tests.support.paths import CONFIGS


class ReadOnce(labctl.Step):
    code: int = 0

    def run(self, session):
        session.bench.switch.set_code(self.code)
        session.check("code", session.bench.switch.code, max=5)
        return {"code": self.code}


def test_a_dict_with_steps_of_the_script(tmp_path):
    keys = {
        "tuner": labctl.load_tuner(CONFIGS / "tuners" / "atu-100.yaml"),
        "bench": CONFIGS / "benches" / "simulated.yaml",
        "sweep": {"start": "7MHz", "stop": np.float64(8e6), "points": 3},
        "steps": [{"sweep": {"plan": "list", "codes": np.arange(3)}}, ReadOnce(code=3), ReadOnce(code=9)],
    }
    experiment = labctl.load_experiment(labctl.load_experiment(keys), ["sweep.points=4"])
    result = labctl.run_experiment(experiment, tmp_path)
    assert result.steps[1:] == [{"step": "read_once", "code": 3}, {"step": "read_once", "code": 9}]
    assert (result.verdict, len(labctl.open_cube(tmp_path / "cube.h5").frequency)) == ("failed", 4)
    with pytest.raises(labctl.InputError, match=r"sweep\.pionts: unknown key; did you mean `points`"):
        labctl.load_experiment(keys | {"sweep": {"pionts": 3}})


def test_a_file_may_name_a_step_of_the_script(tmp_path):
    file = write_experiment(tmp_path, "[once: {code: 2}]")
    assert labctl.run_experiment(labctl.load_experiment(file, steps={"once": ReadOnce}), tmp_path).verdict == "passed"
    with pytest.raises(labctl.InputError, match="name is taken"):
        labctl.load_experiment(file, steps={"sweep": ReadOnce})


@pytest.mark.parametrize(
    ("key", "hint", "misleading"),
    [
        ("serial=SN7", "under `record`", "service"),
        ("sweep.timeout=3", "the keys here are start", "bench"),
        ("sweep.average=3", "did you mean `averages`", "calibration"),
        ("steps.0.sweep.averages=3", "under `sweep`", "calibration"),
        ("points=3", "under `sweep`", "nothing"),
    ],
)
def test_hints_for_unknown_keys_do_not_mislead(tmp_path, key, hint, misleading):
    said = cli("check", write_experiment(tmp_path), "--set", key, status=2).stderr.partition("unknown key")[2]
    assert hint in said
    assert misleading not in said


def test_a_notebook_gets_a_progress_bar(tmp_path):
    file, shown = write_experiment(tmp_path, "[sweep: {plan: random, count: 7}]"), []
    kernel = KernelManager(
        transport="tcp" if sys.platform == "win32" else "ipc", connection_file=str(tmp_path / "k.json")
    )
    kernel.start_kernel(cwd=str(tmp_path))
    try:
        (client := kernel.client()).start_channels()
        client.wait_for_ready(60)
        client.execute_interactive(f"import labctl; labctl.run_experiment({str(file)!r});", output_hook=shown.append)
        client.stop_channels()
    finally:
        kernel.shutdown_kernel(now=True)
    bars = [each["content"]["data"]["text/html"] for each in shown if "display_data" in each["msg_type"]]
    assert bars[0].startswith('<progress value="0" max="7">')
    assert bars[-1].endswith("Sweeping: 7 of 7")
