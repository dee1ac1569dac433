"""A new kind of model needs its own module, which here is this one, and one line in the table."""

import subprocess
import sys

import numpy as np
import pytest

import labctl
from labctl.io.model_file import save_model
from labctl.tuner.circuit import TunerCircuit
from labctl.tuner.models.base import Model
from labctl.tuner.models.kinds import KINDS, ModelKind
from labctl.tuner.search.cut import Cut
from tests.support.rows import fit_rows, simulated_rows

TUNER = labctl.Tuner.model_validate(
    {"name": "toy", "banks": [{"name": "C", "kind": "shunt_c", "values": ["100pF", "200pF", "400pF"]}]}
)


class OffsetModel(Model):
    """The nominal circuit plus a constant."""

    kind = "offset"
    index_size = 1 << TUNER.bits

    def __init__(self, tuner, frequency, offset, record):
        super().__init__(tuner, frequency, record)
        self.offset = offset

    def _s(self, codes, frequency):
        return TunerCircuit(self.tuner).s(codes, [frequency])[:, 0] + self.offset

    def build_indexes(self, frequency, generator):
        codes = np.arange(self.index_size)
        yield Cut([codes]).index(self._s(codes, frequency), generator)


def fit_offset(readings, progress):
    nominal = TunerCircuit(readings.tuner).s(readings.codes, readings.frequency)
    offset = np.mean(np.stack(list(readings.by_frequency()), axis=1) - nominal, axis=(0, 1))
    return OffsetModel(readings.tuner, readings.frequency, offset, readings.record())


OFFSET = ModelKind(
    description="offset model",
    plan=lambda tuner, verification, seed: np.array([0, 1]),
    fit=fit_offset,
    store=lambda model: {"offset": model.offset},
    load=lambda read, tuner, frequency, record: OffsetModel(tuner, frequency, read("offset", "c", (2, 2)), record),
    next_codes=lambda model, readings: (np.array([1, 7]), "to check it"),
)


def test_a_new_kind_is_planned_fitted_stored_and_searched(monkeypatch, tmp_path):
    monkeypatch.setitem(KINDS, "offset", f"{__name__}:OFFSET")
    rows = simulated_rows(TUNER, labctl.plan(TUNER, "offset"), [7e6, 8e6], tolerance=0.01)
    with pytest.warns(labctl.LabctlWarning, match="offset model is unchecked. Measure 1 more code to check it.*: 7$"):
        fitted = fit_rows(rows, "offset")
    save_model(fitted, tmp_path / "model.h5")
    loaded = labctl.load_model(tmp_path / "model.h5")
    assert np.array_equal(loaded.offset, fitted.offset)
    assert labctl.file_info(tmp_path / "model.h5")["model"] == "offset"
    load = 1 / (1 / 50 - 2j * np.pi * 7e6 * 500e-12)
    with pytest.warns(labctl.LabctlWarning, match="never validated"):
        assert loaded.match(7e6, load, criterion="vswr").code == 5


def test_the_table_is_cheap_to_import_and_the_steps_follow_it():
    script = """
import sys
from labctl.tuner.models.kinds import KINDS, model_kind
assert "numpy" not in sys.modules
for name in KINDS:
    model_kind(name)
assert not {"numba", "scipy"} & set(sys.modules)
KINDS["offset"] = "elsewhere:OFFSET"
from labctl.experiment.steps.fit import FitStep
from labctl.experiment.steps.sweep import SweepStep
assert FitStep(model="offset").model == SweepStep(model="offset").model == "offset"
"""
    subprocess.run([sys.executable, "-c", script], check=True)
