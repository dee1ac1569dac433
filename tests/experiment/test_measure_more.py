"""An experiment that measures what its fit asks for, and fits over several cubes."""

import threading

import pytest

import labctl
from labctl.errors import StoppedError
from tests.support.experiments import BRIDGED, cli, cli_json, small_experiment, write_experiment

STEPS = "[{sweep: {verification: 8}}, {fit: {measure_more: true}}]"


def test_further_codes_are_measured_resumed_and_fitted(tmp_path):
    path, out, stop = write_experiment(tmp_path, STEPS, BRIDGED), tmp_path / "out", threading.Event()
    first, second = out / "cube.h5", out / "cube-more-1.h5"

    def stop_in_the_second_cube(task, done, total):
        if second.exists() and done == 20:
            stop.set()

    with pytest.raises(StoppedError):
        labctl.run_experiment(path, out, progress=stop_in_the_second_cube, stop=stop)
    begun, untouched = labctl.open_cube(second), first.read_bytes()
    assert begun.done.sum() == 20
    fit = labctl.run_experiment(path, out).steps[-1]
    assert (fit["model"], fit["measure_next"], fit["cubes"]) == ("coupled", [], [first, second])
    assert (labctl.open_cube(second).read()[:20] == begun.read()).all()
    assert first.read_bytes() == untouched

    with pytest.warns(labctl.LabctlWarning, match="for a coupled model"):
        assert list(labctl.fit_model(first).record.measure_next) == begun.codes.tolist()
    assert cli_json("fit", first, "-o", out / "m.h5")["measure_next"] == begun.codes.tolist()
    assert cli_json("fit", first, second, "-o", out / "m.h5")["error"] == pytest.approx(fit["error"])


def test_a_sound_quick_fit_measures_no_more_and_strangers_are_not_joined(tmp_path):
    steps = "[{sweep: {model: quick}}, {fit: {measure_more: true}}]"
    sweep, fit = labctl.run_experiment(small_experiment(tmp_path, steps), tmp_path / "a").steps
    assert (sweep["rows"], fit["cubes"]) == (2 * 12 + 8, [tmp_path / "a" / "cube.h5"])

    labctl.run_experiment(small_experiment(tmp_path, "[{sweep: {model: quick}}]", "sweep.points=7"), tmp_path / "b")
    for other, message in (("b", "frequencies differ"), ("a", "given twice")):
        result = cli("fit", tmp_path / "a" / "cube.h5", tmp_path / other / "cube.h5", "-o", tmp_path / "m.h5", status=2)
        assert message in result.output
