import logging
import subprocess
import sys
import warnings

import pytest
from typer.testing import CliRunner

import labctl
from labctl.cli.main import app
from labctl.experiment import run_log
from labctl.experiment.examples import examples_folder

DEMO = examples_folder() / "demo.yaml"
TOKEN = "a-token-of-some-length"
driver_log = logging.getLogger("labctl_drivers.test")


def logged(folder):
    return run_log.logged(folder, "serve", labctl.load_experiment(DEMO), TOKEN)


def test_a_failure_is_explained_without_the_token(tmp_path):
    def fail():
        with logged(tmp_path):
            driver_log.info("reconnecting")
            warnings.warn("100% of the cable is wet", labctl.LabctlWarning, stacklevel=1)
            raise labctl.BenchError(f"no answer to {TOKEN}")

    for _ in range(2):
        with pytest.warns(labctl.LabctlWarning, match="wet"), pytest.raises(labctl.BenchError):
            fail()
    text = (tmp_path / "labctl.log").read_text()
    assert [text.count(part) for part in ("reconnecting", "100% of the cable", "Traceback", TOKEN)] == [2, 2, 2, 0]
    assert TOKEN not in (tmp_path / "failures.log").read_text()


def test_the_log_is_bounded(tmp_path, monkeypatch):
    monkeypatch.setattr(run_log, "MAX_BYTES", 1000)
    with logged(tmp_path):
        for number in range(300):
            driver_log.info("line %d", number)
    sizes = [path.stat().st_size for path in tmp_path.iterdir()]
    assert len(sizes) == 5
    assert max(sizes) < 1100
    assert "line 299" in (tmp_path / "labctl.log").read_text()


def test_a_log_that_cannot_be_written_stops_nothing(tmp_path, capsys):
    (tmp_path / "labctl.log").mkdir()
    with logged(tmp_path):
        driver_log.warning("lost")
    assert capsys.readouterr() == ("", "")


def test_the_programs_own_handlers_get_only_what_they_asked_for(tmp_path):
    records, handler = [], logging.Handler()
    handler.emit = records.append
    logging.root.addHandler(handler)
    try:
        with logged(tmp_path):
            driver_log.info("routine")
            driver_log.warning("lost")
    finally:
        logging.root.removeHandler(handler)
    assert [record.getMessage() for record in records] == ["lost"]
    assert not driver_log.isEnabledFor(logging.INFO)


def test_a_program_that_configures_nothing_sees_nothing():
    script = "import labctl, logging; [logging.getLogger(n).error('x') for n in ('labctl.a', 'labctl_drivers.a')]"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, check=True).stderr == b""


@pytest.mark.parametrize(
    ("words", "shown"),
    [("drivers", ""), ("-v drivers", "I"), ("drivers -v", "I"), ("drivers -vv", "ID"), ("-v drivers -v", "ID")],
)
def test_verbose_works_on_either_side_of_the_command(words, shown, monkeypatch):
    def list_drivers():
        driver_log.info("I")
        driver_log.debug("D")
        return []

    monkeypatch.setattr(labctl, "list_drivers", list_drivers)
    assert "".join(line[-1] for line in CliRunner().invoke(app, words.split()).stderr.splitlines()) == shown
