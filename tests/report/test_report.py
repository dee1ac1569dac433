import base64
import re
import threading
from itertools import combinations

import numpy as np
import pytest
from matplotlib.text import Text

import labctl
from labctl.report.charts import styled
from labctl.report.coverage_plots import report_figures
from labctl.report.plots import antenna_figure, tunes_figure
from labctl.tuner.models.base import FitRecord
from labctl.tuner.models.cascade.model import CascadeModel
from tests.support.experiments import small_experiment
from tests.support.faults import example, faulty_rows, saved, stuck


def test_a_report_is_self_contained_and_keeps_names_as_text(tmp_path):
    names = ("tuner.name='<script>$x^$</script>'", "tuner.banks.0.name='<b>c'")
    result = labctl.run_experiment(small_experiment(tmp_path, "[sweep, fit, tune, report]", *names), tmp_path)
    page = (tmp_path / "report.html").read_text()
    assert "&lt;script&gt;$x^$" in page
    assert not re.search("<script|<b>|https?:", page)
    assert "Simulated data" in page
    assert "Healthy: all 11 relays work" in page
    assert "The least loss" in page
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


def test_a_report_opens_with_the_fault_and_shows_any_calibration(tmp_path):
    rows = faulty_rows(example("atu-100"), stuck(12, "out"), "quick")
    cube = saved(rows, tmp_path / "cube.h5", calibration={"method": "<solt>", "terms": {"count": 12}})
    top, rest = labctl.write_report(cube).read_text().split("<h2>", 1)
    assert 'class="verdict bad headline">Faulty' in top
    assert "l bit 5 (2.2 uH, code bit 12) is stuck out." in top
    assert '<tr class="bad"><td>12</td>' in rest
    assert "method: &lt;solt&gt;; terms: count: 12" in rest


def test_crowded_labels_on_a_smith_chart_stay_apart():
    tunes = [{"band": f"{10 * n} m", "load": {"resistance": 400 + 90 * n, "reactance": 70 * n - 300}} for n in range(9)]
    with styled():
        figure = antenna_figure(tunes)
        figure.draw_without_rendering()
        boxes = [Text.get_window_extent(text) for text in figure.axes[0].texts]
    assert not any(first.overlaps(second) for first, second in combinations(boxes, 2))


def test_long_labels_fit_the_fixed_margins():
    tune = {"frequency": 1296.5e6, "antenna_vswr": None, "measured_vswr": 1.1, "vswr_limit": 1.25}
    with styled():
        figure = tunes_figure([tune] * 30)
        figure.draw_without_rendering()
        (axes,) = figure.axes
        for axis in (axes.xaxis, axes.yaxis):
            label = axis.label.get_window_extent()
            assert figure.bbox.contains(*label.min)
            assert not any(label.overlaps(tick.get_window_extent()) for tick in axis.get_ticklabels())
        assert not figure.legends[0].get_window_extent().overlaps(axes.bbox)


def test_the_maps_of_a_very_large_tuner_are_left_out():
    tuner = labctl.Tuner(name="large", banks=[{"name": name, "kind": "opaque", "bits": 9} for name in "abc"])
    with pytest.raises(labctl.InputError, match="beyond 24 bits"):
        report_figures(CascadeModel(tuner, np.array([7e6]), [], FitRecord()), 1.5)


def test_a_report_diagnoses_every_cube_of_its_model(tmp_path):
    tuner, frequency = example("atu-100"), np.linspace(3e6, 14e6, 9)
    first = saved(faulty_rows(tuner, frequency=frequency), tmp_path / "cube.h5")
    lapse = faulty_rows(tuner, lambda c: c ^ (c == 1100) * 32, [900, 1100, 1300], frequency=frequency)
    cubes = [first, saved(lapse, tmp_path / "more.h5")]
    labctl.fit_model(cubes, tmp_path / "model.h5", model="table")
    page = labctl.write_report(tmp_path).read_text()
    assert f"(row {len(first.codes) + 1})" in page
    assert f"more.h5, whose rows count here from {len(first.codes)}" in page
