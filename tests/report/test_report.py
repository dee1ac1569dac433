import base64
import re
import threading

import pytest

import labctl
from tests.support.experiments import small_experiment


def test_a_report_is_self_contained_and_keeps_names_as_text(tmp_path):
    names = ("tuner.name='<script>$x^$</script>'", "tuner.banks.0.name='<b>c'")
    result = labctl.run_experiment(small_experiment(tmp_path, "[sweep, fit, tune, report]", *names), tmp_path)
    page = (tmp_path / "report.html").read_text()
    assert "&lt;script&gt;$x^$" in page
    assert not re.search("<script|<b>|https?:", page)
    assert "Simulated data" in page
    assert all(f"<td>{tune.code}</td>" in page for tune in result.tunes)
    plots = [base64.b64decode(data).decode() for data in re.findall(r'src="data:image/svg\+xml;base64,([^"]+)', page)]
    assert len(plots) >= 3
    assert all("<svg" in plot for plot in plots)
    assert labctl.write_report(tmp_path, tmp_path / "again.html").read_text() == page


def test_a_report_on_an_unfinished_cube_says_so(tmp_path):
    stop = threading.Event()
    with pytest.raises(labctl.StoppedError):
        labctl.run_experiment(small_experiment(tmp_path), tmp_path, progress=lambda *_: stop.set(), stop=stop)
    assert "unfinished: 0 of" in labctl.write_report(tmp_path / "cube.h5").read_text()
