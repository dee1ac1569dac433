"""Sweeps over other instruments' parameters."""

import csv
import threading
import time

import h5py
import numpy as np
import pytest

import labctl
from tests.support.experiments import cli, cli_json
from tests.support.lab import OVER, SWEEP, as_real, check_conditions, is_safe, lab, stop_and_resume, true_s
from tests.support.paths import DATA


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    folder = tmp_path_factory.mktemp("axes")
    labctl.run_experiment(lab(folder, f"sweep: {{plan: all, {OVER}}}"), folder)
    return labctl.open_cube(folder / "cube.h5")


def stopping_at(row):
    stop = threading.Event()
    return {"stop": stop, "progress": lambda task, done, total: done == row and stop.set()}


def test_the_first_axis_is_outermost_and_each_row_was_measured_at_its_values(swept):
    assert swept.version == 2
    assert swept.values["oven.temperature"].tolist() == [-10] * 64 + [25] * 64 + [60] * 64
    assert swept.values["psu.volts"].tolist() == ([5] * 32 + [12] * 32) * 3
    check_conditions(swept)


def test_a_cube_without_axes_keeps_the_first_version_and_its_keys(tmp_path):
    labctl.run_experiment(lab(tmp_path, "sweep: {plan: list, codes: [1]}"), tmp_path)
    assert labctl.open_cube(tmp_path / "cube.h5").version == 1
    with h5py.File(tmp_path / "cube.h5") as file:
        assert "value" not in file
        assert b"forbidden" not in file["tuner"][()]


def test_a_stored_cube_of_the_second_version_opens():
    cube = labctl.open_cube(DATA / "cube-v2.h5")
    assert (cube.version, cube.conditions["psu.volts"], len(cube.gaps)) == (2, (5, 12), 1)
    check_conditions(cube)


def test_xarray_works_during_a_run(tmp_path):
    seen = []

    def progress(task, done, total):
        if done == 8:
            seen.append(labctl.open_cube(tmp_path / "cube.h5").to_xarray())

    labctl.run_experiment(lab(tmp_path, SWEEP.replace("log:", "repeat: 2, log:")), tmp_path, progress=progress)
    early, cube = seen[0], labctl.open_cube(tmp_path / "cube.h5")
    assert early.s.dims == ("oven.temperature", "psu.volts", "repeat", "code", "frequency", "port_out", "port_in")
    assert int(early.done.sum()) == int(early["dmm.volts"].count()) == 8
    assert early.s.sel({"oven.temperature": 60}).isnull().all()
    s = cube.to_xarray().s.sel({"oven.temperature": 60, "psu.volts": 5, "repeat": 2, "code": 18})
    assert np.allclose(s, true_s(cube.tuner, 18, 60, cube.frequency), atol=0.006)


def test_fit_diagnose_and_export_refuse_to_mix_conditions(swept, tmp_path):
    for command in (["fit", "-o", tmp_path / "m.h5"], ["diagnose"], ["export", "-o", tmp_path / "files"]):
        assert "oven.temperature (-10, 25, 60 degC)" in cli(command[0], swept.path, *command[1:], status=2).stderr
        half = [command[0], swept.path, *command[1:], "--where", "oven.temperature=25"]
        assert "psu.volts" in cli(*half, status=2).stderr
        assert "no rows with psu.volts at 7 V" in cli(*half, "--where", "psu.volts=7", status=2).stderr
        cli(*half, "--where", "psu.volts=all")
    with pytest.raises(labctl.InputError, match="several values"):
        labctl.compare_cubes(swept, swept)
    with pytest.raises(labctl.InputError, match="has no axis 'oven'"):
        swept.where({"oven": 25})


def test_a_fit_and_a_diagnosis_describe_the_chosen_temperature(swept):
    where = {"oven.temperature": "60degC", "psu.volts": "5000mV"}
    model = labctl.fit_model(swept, where=where)
    assert np.allclose(model.s([29], swept.frequency)[0], true_s(swept.tuner, 29, 60, swept.frequency), atol=0.005)
    assert labctl.diagnose(swept, where=where).relays[2].value == pytest.approx(700e-12 * 1.105, rel=0.01)


def test_cubes_of_different_conditions_are_not_fitted_together(tmp_path):
    sweeps = [f"sweep: {{plan: all, over: {{oven.temperature: {t}}}, cube: c{t}.h5}}" for t in (0, 50)]
    labctl.run_experiment(lab(tmp_path, ", ".join(sweeps)), tmp_path)
    with pytest.raises(labctl.InputError, match="different values of oven"):
        labctl.fit_model([tmp_path / "c0.h5", tmp_path / "c50.h5"])


def test_a_table_has_a_column_for_each_value(swept, tmp_path):
    labctl.export_cube(swept, tmp_path / "t.csv", format="csv", where={"psu.volts": 12})
    with (tmp_path / "t.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert {(row["oven.temperature"], row["psu.volts"]) for row in rows} == {("-10", "12"), ("25", "12"), ("60", "12")}
    assert all(float(row["dmm.volts"]) == pytest.approx(6, abs=0.01) for row in rows)


@pytest.mark.parametrize(
    ("steps", "message"),
    [
        ("sweep: {over: {oven.temperature: [25, 90]}}", "cannot be 90 degC, as its `max` is 85 degC"),
        ("sweep: {over: {psu.volts: [5A]}}", "not a quantity in V"),
        ("sweep: {over: {psu.volts: ['5;*RST']}}", "not a quantity in V"),
        ("sweep: {over: {psu.volts: [1.234]}}", "would round to 1.23"),
        ("sweep: {over: {psu.volts: [.nan]}}", "psu.volts|quantity"),
        ("sweep: {over: {psu.volts: [true]}}", "not a quantity"),
        ("sweep: {over: {psu.volts: []}}", "at least one value"),
        ("sweep: {over: {psu.volt: [1]}}", "no parameter 'psu.volt'; its parameters are oven.temperature"),
        ("sweep: {over: {dmm.volts: [1]}}", "can only be read"),
        ("sweep: {repeat: 4000000}", "the limit is"),
        (f"{SWEEP}, fit", r"step 2 \(fit\): cube.h5 holds rows at several values"),
        (f"{SWEEP}, diagnose: {{where: {{oven.temperature: 26}}}}", "no rows with oven.temperature at 26"),
        ("sweep, fit: {where: {oven.temperature: 25}}", "not swept `over` anything"),
    ],
)
def test_mistakes_are_found_before_anything_moves(tmp_path, steps, message):
    with pytest.raises(labctl.InputError, match=message):
        labctl.check_experiment(lab(tmp_path, steps), tmp_path / "out")


def test_a_resumed_run_restores_its_set_points_and_every_stop_leaves_the_safe_values(tmp_path):
    with labctl.simulator(lab(tmp_path)) as simulator:
        experiment, out = lab(tmp_path, SWEEP, *as_real(simulator.resources)), tmp_path / "out"
        with pytest.raises(labctl.StoppedError):
            labctl.run_experiment(experiment, out, **stopping_at(16))
        assert is_safe(simulator)
        changed = labctl.load_experiment(experiment, ["steps.0.sweep.over={oven.temperature: [0, 25, 60]}"])
        with pytest.raises(labctl.InputError, match="`over`, `log` or `repeat` has changed"):
            labctl.run_experiment(changed, out)
        assert labctl.run_experiment(experiment, out).steps[0]["measured"] == 2
        assert is_safe(simulator)
    check_conditions(labctl.open_cube(out / "cube.h5"))


def test_a_bench_that_cannot_be_opened_still_makes_its_other_instruments_safe(tmp_path):
    with labctl.simulator(lab(tmp_path)) as closed:
        gone = closed.resources["vna"]
    with labctl.simulator(lab(tmp_path)) as simulator:
        simulator.world.parameters["oven.temperature"].set_point = 85
        with pytest.raises(labctl.BenchError, match="not ready"):
            labctl.run_experiment(lab(tmp_path, SWEEP, *as_real(simulator.resources | {"vna": gone})), tmp_path / "out")
        assert is_safe(simulator)


@pytest.mark.parametrize("role", ["oven", "psu"])
def test_a_row_is_measured_again_if_an_instrument_was_silently_reset(tmp_path, role):
    with labctl.simulator(lab(tmp_path)) as simulator:
        experiment = lab(tmp_path, SWEEP, *as_real(simulator.resources))
        reset = lambda task, done, total: done == 13 and simulator.instruments[role].reset()  # noqa: E731
        assert labctl.run_experiment(experiment, tmp_path, progress=reset).steps[0]["faults"] == 1
    check_conditions(labctl.open_cube(tmp_path / "cube.h5"))


def test_kills_and_link_faults_lose_no_row_and_mislabel_none(tmp_path):
    assert stop_and_resume(tmp_path, 6, rate=0.1)["finished cubes"]


def test_a_value_soaks_after_it_has_arrived_and_a_stop_ends_the_wait(tmp_path):
    slow = "bench.simulate.parameters={oven.temperature: {lag: 20ms}}"
    soak = "bench.instruments.oven.parameters.temperature.soak"
    with labctl.simulate(lab(tmp_path, SWEEP, slow, f"{soak}=0.2s")) as bench:
        started = time.monotonic()
        bench.set("oven.temperature", "60degC")
        assert time.monotonic() - started > 0.2 + 0.02 * np.log(35 / 0.05)
        assert bench.get("oven.temperature") == pytest.approx(60, abs=0.001)
    experiment, stop = lab(tmp_path, SWEEP, f"{soak}=10min"), threading.Event()
    assert labctl.check_experiment(experiment, tmp_path)["duration"] == pytest.approx(1800, abs=5)
    with pytest.raises(labctl.StoppedError, match=r"waiting for oven\.temperature"):
        labctl.run_experiment(
            experiment, tmp_path, stop=stop, progress=lambda *_: threading.Timer(0.1, stop.set).start()
        )


def test_a_value_that_never_arrives_stops_the_run(tmp_path):
    stuck = "bench.simulate.parameters={oven.temperature: {lag: 1h}}"
    experiment = lab(tmp_path, SWEEP, stuck, "bench.instruments.oven.parameters.temperature.patience=50ms")
    with pytest.raises(labctl.BenchError, match=r"has not settled after 0\.05 s: it reads 2"):
        labctl.run_experiment(experiment, tmp_path)
    assert not labctl.open_cube(tmp_path / "cube.h5").done.any()


def test_the_vnas_power_is_an_axis_unless_it_has_none(tmp_path):
    steps = "sweep: {plan: list, codes: [1], over: {vna.power: [-20dBm, 0dBm]}, log: [vna.power]}"
    labctl.run_experiment(lab(tmp_path, steps), tmp_path)
    assert labctl.open_cube(tmp_path / "cube.h5").values["vna.power.measured"].tolist() == [-20, 0]
    with pytest.raises(labctl.InputError, match="no setting of its power"):
        labctl.run_experiment(lab(tmp_path, steps, "bench.vna.driver=nanovna-h"), tmp_path / "nano")
    assert not (tmp_path / "nano" / "cube.h5").exists()


def test_two_passes_visit_each_set_point_once_each(tmp_path):
    experiment = lab(tmp_path, SWEEP, "bench.vna={driver: nanovna-h}")
    labctl.run_experiment(experiment, tmp_path)
    check_conditions(labctl.open_cube(tmp_path / "cube.h5"))
    assert (tmp_path / "labctl.log").read_text().count("setting oven.temperature to -10") == 2


def test_further_codes_are_measured_at_the_fits_set_points(tmp_path):
    fit = "fit: {where: {oven.temperature: 60, psu.volts: 5}, measure_more: true}"
    for _ in range(2):
        labctl.run_experiment(lab(tmp_path, f"{SWEEP}, {fit}, report"), tmp_path)
    more = labctl.open_cube(tmp_path / "cube-more-1.h5")
    assert more.conditions == {"oven.temperature": (60,), "psu.volts": (5,)}
    check_conditions(more)


def test_a_device_without_relays_is_swept_over_a_range(tmp_path):
    steps = (
        "sweep: {over: {psu.volts: {start: 0, stop: 1V, points: 11}}, log: dmm.volts}, report, export: {format: csv}"
    )
    labctl.run_experiment(lab(tmp_path, steps, "tuner=null", "bench.switch=null", "bench.bits=null"), tmp_path)
    cube = labctl.open_cube(tmp_path / "cube.h5")
    assert cube.where({"psu.volts": 0.3}).values["dmm.volts"] == pytest.approx([0.15], abs=0.01)
    assert "Against psu.volts" in (tmp_path / "report.html").read_text()
    assert (
        "no codes to fit" in cli("fit", cube.path, "-o", tmp_path / "m.h5", "--where", "psu.volts=0", status=2).stderr
    )


def test_the_report_plots_each_axis_and_the_cycles(tmp_path):
    labctl.run_experiment(lab(tmp_path, SWEEP.replace("log:", "repeat: 3, log:") + ", report"), tmp_path)
    page = (tmp_path / "report.html").read_text()
    for text in ("Against oven.temperature", "Against psu.volts", "Repeatability", "were not diagnosed"):
        assert text in page
    assert cli_json("info", tmp_path / "cube.h5")["axes"][2] == {"name": "repeat", "unit": "", "values": [1, 2, 3]}
