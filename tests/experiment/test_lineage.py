"""No file outlives its source unnoticed, whether or not it records that source."""

import shutil

import h5py
import numpy as np
import pytest

import labctl
from labctl.experiment.model_checks import load_model_for
from labctl.io import hdf5_data
from tests.support.experiments import BRIDGED, cli, cli_json, small_experiment, write_experiment

ages = pytest.mark.parametrize("untied", [False, True], ids=["tied", "untied"])


def untie(path, dataset, key):
    """As the first release wrote it."""
    with h5py.File(path, "r+") as file:
        keys = hdf5_data.read_json(file, dataset)
        del keys[key], file[dataset]
        hdf5_data.write_json(file, dataset, keys)


@ages
def test_further_codes_of_a_replaced_cube_are_kept_and_left_out(tmp_path, untied):
    file, out = (
        write_experiment(tmp_path, "[sweep: {verification: 8}, fit: {measure_more: true}]", BRIDGED),
        tmp_path / "out",
    )
    first, old = out / "cube.h5", out / "cube-more-1.h5"
    other_unit = labctl.load_experiment(file, ["bench.simulate.seed=2"])
    labctl.run_experiment(other_unit, out)
    if untied:
        for path in out.glob("cube-more-*.h5"):
            untie(path, "metadata", "extends")
    assert old in labctl.run_experiment(other_unit, out).steps[-1]["cubes"]
    kept = {path: path.read_bytes() for path in out.glob("cube-more-*.h5")}

    first.rename(tmp_path / "other-unit.h5")
    with pytest.warns(labctl.LabctlWarning, match="leaves out its earlier .*cube-more-1.h5"):
        fit = labctl.run_experiment(file, out).steps[-1]
    assert fit["cubes"] == [first, out / f"cube-more-{len(kept) + 1}.h5"]
    assert {path: path.read_bytes() for path in kept} == kept
    model = labctl.load_model(out / "model.h5")
    with labctl.simulator(file) as bench:
        codes = np.arange(1 << model.tuner.bits)
        assert np.abs(model.s(codes, [10e6]) - bench.world.circuit.s(codes, [10e6])).max() < 0.02
    assert "which the other has replaced" in cli("fit", first, old, "-o", out / "m.h5", status=2).stderr


@ages
def test_a_model_whose_cube_was_measured_again(tmp_path, untied):
    experiment, out = small_experiment(tmp_path, "[sweep, fit, tune: {frequencies: [7MHz]}]"), tmp_path / "out"
    labctl.run_experiment(experiment, out)
    if untied:
        untie(out / "model.h5", "fit", "sources")
    assert load_model_for(experiment.setup, shutil.copytree(out, tmp_path / "copy") / "model.h5").warnings == ()

    (out / "cube.h5").rename(out / "old.h5")
    labctl.run_experiment(small_experiment(tmp_path, "[sweep]"), out)
    assert "out of date" in cli_json("match", out / "model.h5", "-f", "7MHz", "--load", 30)["warnings"][0]
    with pytest.raises(labctl.InputError, match="out of date"):
        load_model_for(experiment.setup, out / "model.h5")
    page = labctl.write_report(out).read_text()
    assert "The model is left out" in page
    assert "tunes in the folder are left out" in page
    assert "predicts the tuner well" not in page

    with pytest.warns(labctl.LabctlWarning, match="is fitted again"):
        assert labctl.tune_once(experiment, 7e6, out).warnings == ()
    assert labctl.load_model(out / "model.h5").warnings == ()


def test_a_model_is_tied_to_its_own_cube_and_not_to_a_namesake(tmp_path):
    experiment = small_experiment(tmp_path, "[sweep]")
    for name in "ab":
        labctl.run_experiment(experiment, tmp_path / name)
    labctl.fit_model(tmp_path / "a" / "cube.h5", model := tmp_path / "b" / "model.h5")
    assert labctl.load_model(model).warnings == ()
    shutil.copy(tmp_path / "b" / "cube.h5", tmp_path / "a")
    assert "out of date" in labctl.load_model(model).warnings[0]


def test_an_older_cube_among_the_others_is_warned_of(tmp_path):
    experiment = small_experiment(tmp_path, "[sweep, sweep: {cube: b.h5, seed: 1}, fit: {other_cubes: [b.h5]}]")
    labctl.run_experiment(experiment, tmp_path)
    (tmp_path / "cube.h5").unlink()
    with pytest.warns(labctl.LabctlWarning, match=r"b\.h5 is older than cube\.h5"):
        labctl.run_experiment(experiment, tmp_path)


@ages
@pytest.mark.parametrize("bits", ["[r2, r1, 'r3:r11']", "[{channel: r1, invert: true}, 'r2:r11']"])
def test_a_model_made_under_other_wiring_is_refused(tmp_path, untied, bits):
    file = write_experiment(tmp_path)
    labctl.run_experiment(file, tmp_path)
    if untied:
        untie(tmp_path / "model.h5", "fit", "sources")
    else:
        (tmp_path / "cube.h5").unlink()
    asked = ("tune", file, "-f", "7MHz", "--out", tmp_path)
    assert "bit 0 was channel r1 and is now" in cli(*asked, f"--set=bench.bits={bits}", status=2).stderr
    assert not (tmp_path / "tunes.jsonl").exists()
    assert "Warning" not in cli(*asked, "--set=bench.bits=['r1:r11']").output


def test_a_model_of_an_imported_cube_tunes_with_a_warning(tmp_path):
    experiment = small_experiment(tmp_path, "[sweep, export]")
    labctl.run_experiment(experiment, tmp_path)
    labctl.import_folder(tmp_path / "touchstone", experiment.setup.tuner, tmp_path / "imported.h5")
    labctl.fit_model(tmp_path / "imported.h5", tmp_path / "model.h5")
    with pytest.warns(labctl.LabctlWarning, match="does not record the wiring"):
        assert labctl.tune_once(experiment, 7e6, tmp_path).matched
