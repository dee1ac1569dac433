"""`labctl coverage`, `labctl table`, the coverage step and the example studies."""

import json

import pytest

import labctl
from labctl.report.coverage_plots import frequency_figure, report_figures
from labctl.report.page import Plot
from labctl.tuner.coverage.region import coverage
from tests.support.experiments import cli, cli_json, small_experiment
from tests.support.paths import CONFIGS

ATU = CONFIGS / "tuners" / "atu-100.yaml"
STUDIES = CONFIGS / "coverage"


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("coverage")
    steps = "[sweep, fit, {coverage: {frequencies: [7MHz, 14MHz], show: loss}}]"
    return labctl.run_experiment(small_experiment(folder, steps, "tuning.vswr=1.3"), folder)


def test_the_step_and_the_command_agree_with_the_nominal_circuit(run):
    step = run.steps[-1]
    printed = cli_json("coverage", run.out / "model.h5", "--frequency", "14MHz", "--vswr", 1.3, "--load-vswr", 10)
    assert printed["covered"] == step["results"][1]["covered"]
    nominal = coverage(labctl.load_model(run.out / "model.h5").tuner, 14e6, 1.3)
    assert printed["covered"] == pytest.approx(nominal.covered, abs=0.05)
    assert step["plot"].read_bytes().startswith(b"\x89PNG")


def test_a_model_is_taken_at_its_amateur_bands(run):
    printed = cli_json("coverage", run.out / "model.h5", "--loss")
    assert [each["frequency"] for each in printed["results"]] == [5.357e6, 7.1e6, 10.125e6, 14.175e6]
    assert printed["covered"] == min(each["covered"] for each in printed["results"])
    assert 0 < printed["median_loss_db"] < printed["worst_loss_db"]


def test_a_step_outside_the_sweep_is_refused_before_measuring(tmp_path):
    with pytest.raises(labctl.InputError, match="outside the sweep"):
        small_experiment(tmp_path, "[sweep, fit, {coverage: {frequencies: 30MHz}}]")


@pytest.mark.parametrize(
    ("name", "options"), [("a.png", ("-f", "7MHz")), ("a.svg", ("--band", "6MHz:9MHz", "--points", 2))]
)
def test_a_plot_replaces_only_a_plot(run, tmp_path, name, options):
    command = ("coverage", run.out / "model.h5", *options, "--plot", tmp_path / name)
    cli(*command)
    assert "Covered" in cli(*command).stdout
    (tmp_path / name).write_text("mine")
    cli(*command, status=2)
    assert (tmp_path / name).read_text() == "mine"


def test_the_reports_figures_are_light(run):
    figures = report_figures(labctl.load_model(run.out / "model.h5"), 1.5)
    assert len(figures) == 2
    assert sum(len(Plot.of(*figure).source) for figure in figures) < 300_000
    (curve,) = figures[1][0].axes[0].lines
    exact = coverage(labctl.load_model(run.out / "model.h5"), 5e6).covered
    assert curve.get_xydata()[0] == pytest.approx([5, 100 * exact], abs=3)


def test_two_tuners_of_one_name_get_a_curve_each():
    results = [coverage(labctl.load_tuner(ATU), 7e6, resolution=10) for _ in range(2)]
    assert len(frequency_figure(results).axes[0].lines) == 2


def covered_in(study):
    return [each["covered"] for each in cli_json("coverage", "--study", STUDIES / study)["results"]]


def test_the_pi_gains_from_its_shortening_capacitor_and_a_looser_limit():
    covered = covered_in("figure-6.yaml")
    assert all(without < with_it for without, with_it in zip(covered[:6], covered[6:], strict=True))
    assert covered[0] > covered[1] > covered[2]


def test_the_t_has_one_case_for_each_range_of_its_coil():
    results = cli_json("coverage", "--study", STUDIES / "figure-7.yaml")["results"]
    assert [(each["frequency"], each["bits"]) for each in results] == [(3e6, 16), (10e6, 17), (30e6, 14), (3e6, 17)]
    assert [round(each["covered"], 2) for each in results[1::2]] == [0.21, 1]


def test_more_bits_help_at_the_low_end_and_finer_steps_at_the_high_end():
    covered = covered_in("candidates.yaml")
    coarse, fine, longer = covered[:3], covered[3:6], covered[6:9]
    assert fine[2] > coarse[2] + 0.1
    assert longer[0] > fine[0] + 0.1


def test_the_table_command(run, tmp_path):
    result = cli_json("table", run.out / "model.h5", "--band", "7MHz:8MHz", "--points", 3, "-o", tmp_path / "t.csv")
    assert (result["frequencies"], result["rows"]) == (3, len((tmp_path / "t.csv").read_text().splitlines()) - 1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((), "give a MODEL"),
        ((ATU,), "--tuner FILE"),
        (("--tuner", ATU), "needs a frequency"),
        (("--tuner", ATU, "-f", "7.1"), "give the unit"),
        (("--tuner", ATU, "-f", "7MHz", "--vswr", "nan"), "VSWR limit"),
        (("--tuner", ATU, "-f", "7MHz", "--load-vswr", 1), "above 1"),
        (("--tuner", ATU, "-f", "7MHz", "--generator", "50j"), "resistance"),
        (("--tuner", ATU, "--band", "9MHz:3MHz"), "lower end first"),
        (("--tuner", ATU, "--band", "40m", "--points", 2001), "the limit is 2000"),
        (("--tuner", ATU, "-f", "7MHz", "--plot", "a.doc"), ".png or .svg"),
        (("--study", STUDIES / "figure-5.yaml", "--vswr", 2), "change them in its file"),
    ],
)
def test_bad_input(arguments, message):
    assert message in cli("coverage", *arguments, status=2).stderr


@pytest.mark.parametrize(("bits", "points", "message"), [(16, 2, "limit is 28 bits"), (14, 9, "limit of 2^31 codes")])
def test_too_many_codes_are_refused_at_once(bits, points, message, tmp_path):
    banks = [{"name": name, "kind": "shunt_c", "step": "0.1pF", "bits": bits} for name in "ab"]
    (tmp_path / "big.yaml").write_text(json.dumps({"name": "big", "banks": banks}))
    assert (
        message
        in cli("coverage", "--tuner", tmp_path / "big.yaml", "--band", "40m", "--points", points, status=2).stderr
    )


def test_a_studys_mistake_names_its_line(tmp_path):
    path = tmp_path / "study.yaml"
    path.write_text(
        "frequencies: 7MHz\ntuners:\n  - name: a\n    banks:\n      - {name: c, kind: shunt_c, step: 5pF}\n"
    )
    complaint = cli("coverage", "--study", path, status=2).stderr
    assert "5" in complaint.replace(str(path), "").partition("tuners")[0]
    assert "`step` needs" in complaint


def test_every_band_given_counts(run):
    printed = cli_json("coverage", run.out / "model.h5", "--band", "40m", "--band", "20m", "--points", 2)
    assert [each["frequency"] for each in printed["results"]] == [7e6, 7.3e6, 14e6, 14.35e6]
