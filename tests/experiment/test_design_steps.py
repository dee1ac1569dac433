import pytest

import labctl
from labctl.config.design_file import load_design
from labctl.errors import InputError, LabctlError
from labctl.experiment.runner import run_steps
from labctl.experiment.session import Session
from tests.support.experiments import cli, small_experiment, write_experiment

# The small tuner's code with 250 pF at the transmitter and 0.6 uH, and a design that may use only those.
CODE = 0b00100_01000
DESIGN = "match: {load: 30-10j, band: 9MHz:11MHz, shapes: l, min_c: 250pF, max_c: 250pF, min_l: 0.6uH, max_l: 0.6uH}"
EXACT = "bench.simulate.tolerance=0"


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "l.yaml").write_text(DESIGN)
    kinds = [element.kind for element in load_design(tmp_path / "l.yaml").elements]
    assert kinds == ["shunt_c", "series_l"]
    return tmp_path


def run(folder, steps):
    return labctl.run_experiment(small_experiment(folder, steps, EXACT), folder / "out")


def test_a_design_from_a_file_or_in_place(folder):
    inline = "{divider: {powers: [1, 2], frequency: 7MHz}, outputs: [split.sNp]}"
    result = run(folder, f"[design: l.yaml, design: {inline}]")
    assert [path.name for path in result.files if path.exists()] == ["design.s2p", "design.html", "split.s3p"]
    assert result.steps[0]["elements"][0]["value"] == pytest.approx(250e-12)


def test_a_path_is_measured_kept_and_judged(folder):
    step = "[compare: {design: l.yaml, path: tuner, code: %d, limits: {s: 0.03, db: 0.2}}]"
    assert run(folder, step % CODE).steps[0]["passed"]
    with pytest.raises(LabctlError, match="is not as designed"):
        run(folder, step % (CODE + 4))
    assert sorted(path.name for path in (folder / "out").glob("*.s2p")) == ["comparison-1.s2p", "comparison-2.s2p"]
    again = run(folder, "[compare: {design: l.yaml, file: out/comparison-2.s2p, stop: false}]")
    assert again.steps[0]["summary"].startswith("Failed")


def test_a_path_is_measured_again_after_a_fault(folder):
    step = f"[compare: {{design: l.yaml, path: tuner, code: {CODE}, limits: {{s: 0.03}}}}]"
    experiment = small_experiment(folder, step, EXACT)
    with Session(experiment.setup, folder, {}) as session:
        session.bench.faults.inject("vna", "reset", after=1)
        run_steps(session, experiment.steps)
        assert session.bench.faults.injected["reset"] == 1
    assert session.result.steps[0]["passed"]


def test_a_cube_is_judged(folder):
    steps = f"[sweep: {{plan: list, codes: [0, {CODE}, {CODE}]}}, compare: {{design: l.yaml, cube: cube.h5, code: %d}}]"
    fresh, repeated = (run(folder, steps % CODE).steps[1] for _ in range(2))
    assert (fresh["passed"], fresh["stored"]) == (True, None)
    assert "Nothing was measured in this run" in repeated["summary"]
    assert "Nothing was measured in this run" in repeated["report"].read_text()
    with pytest.raises(InputError, match="one of those that it has measured"):
        run(folder, steps % 5)


@pytest.mark.parametrize(
    ("step", "message"),
    [
        ("design: missing.yaml", "missing.yaml"),
        ("design: {transformer: {source: 50, load: 9, sections: 2, bandwidth: 1}}", "give `frequency`"),
        ("design: {transformer: {source: 50, load: 9, ripple: 0.001, bandwidth: 1.9}}", "12 is the limit"),
        ("compare: {design: l.yaml}", "give one of"),
        ("compare: {design: l.yaml, path: nowhere}", "no path 'nowhere'"),
        ("compare: {design: l.yaml, path: tuner, band: 6m}", "no point within"),
        ("compare: {design: l.yaml, path: tuner, limits: {s: null}}", "could not fail"),
    ],
)
def test_mistakes_are_found_before_the_run(folder, step, message):
    assert message in cli("check", write_experiment(folder, f"[{step}]"), "--out", folder, status=2).stderr
