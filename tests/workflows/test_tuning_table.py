"""Tuning tables, read as a controller would read them, against the model's own search."""

import csv
import subprocess

import numpy as np
import pytest

import labctl
from labctl.rf import twoport
from labctl.tuner.coverage import tuning_table
from labctl.tuner.description import Tuner
from labctl.workflows.tuning_table import export_table
from tests.support.rows import fit_rows, random_loads, simulated_rows
from tests.support.tools import program

LOADS = random_loads(np.random.default_rng(5), 150, most_vswr=20)


def fitted(q):
    tuner = Tuner(
        name="*/ 100% $x ??/\n#error \\",
        banks=[
            {"name": "=1+1", "kind": "shunt_c", "step": "40pF", "bits": 4, "q": 5 * q},
            {"name": 'катушка,"\n\\', "kind": "series_l", "step": "0.2uH", "bits": 4, "q": q},
            {"name": "code", "kind": "line", "step": "7m", "bits": 2, "q": q},
        ],
        modes=[{"name": "x;@y", "kind": "side"}],
    )
    return fit_rows(simulated_rows(tuner, labctl.plan(tuner), np.linspace(7e6, 14e6, 8), noise=1e-4), "cascade")


@pytest.fixture(scope="module")
def model():
    return fitted(80)


@pytest.fixture
def antenna(tmp_path):
    path = tmp_path / "wire.s1p"
    path.write_text("# MHz S RI R 50\n5 0 0\n7 0.3 -0.4\n9 -0.5 0.1\n11 1 0\n14 0.1 0.6\n")
    return path


def read(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        headings, *rows = csv.reader(file)
    return dict(zip(headings, np.array([[float(cell or "inf") for cell in row] for row in rows]).T, strict=True))


def picked(table, frequency, load):
    """Of the circles that hold the load, the one that loses least."""
    g = complex(twoport.reflection(load))
    inside = abs(g - table["centre_re"] - 1j * table["centre_im"]) <= table["radius"]
    rows = np.flatnonzero((inside != table["inside_out"]) & (table["frequency_hz"] == frequency))
    ratio = (table["k0"] + table["k1"] * g.real + table["k2"] * g.imag + table["k3"] * abs(g) ** 2) / (1 - abs(g) ** 2)
    if not len(rows):
        return None, None
    return table["code"][rows[ratio[rows].argmin()]], 10 * np.log10(ratio[rows].min())


def run_c(folder, header, body, *flags):
    source = folder / "main.c"
    source.write_text(f'#include <stdio.h>\n#include "{header}"\n#include "{header}"\nint main(void) {{\n{body}\n}}\n')
    strict = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror"]
    subprocess.run([program("gcc"), *strict, *flags, source, "-o", folder / "main"], check=True)
    return [int(word) for word in subprocess.run([folder / "main"], check=True, capture_output=True).stdout.split()]


@pytest.mark.parametrize(("q", "criterion", "generator"), [(80, "loss", 50), (80, "heat", 30 + 20j), (2, "loss", 50)])
def test_a_code_picked_from_the_circles_is_the_one_that_match_finds(q, criterion, generator, tmp_path):
    model, options = fitted(q), {"vswr": 1.3, "criterion": criterion, "generator": generator}
    export_table(model, tmp_path / "t.csv", ["7MHz", 10.5e6], **options)
    table = read(tmp_path / "t.csv")
    assert table["inside_out"].any() == (q == 2)
    for load in LOADS:
        best = model.match(10.5e6, load, **options)
        expected = (best.code, pytest.approx(getattr(best, f"{criterion}_db"), abs=1e-6))
        assert picked(table, 10.5e6, load) == (expected if best.matched else (None, None))


def test_the_loss_of_a_circle_is_that_of_its_perfectly_matched_load(model, tmp_path):
    export_table(model, tmp_path / "t.csv", [7e6])
    table = read(tmp_path / "t.csv")
    code = int(table["code"][300])
    load = twoport.impedance(twoport.load_reflection(model.s([code], 7e6)[0], 0))
    assert table["matched_loss_db"][300] == pytest.approx(model.evaluate(code, 7e6, complex(load)).heat_db)


@pytest.mark.parametrize("flags", [(), ("-DATU_REAL=double",)])
def test_the_header_picks_what_match_finds(model, tmp_path, flags):
    export_table(model, tmp_path / "atu.h", [7e6, 10e6, 14e6], vswr=1.2)
    calls = [
        f'e = atu_pick(11000000, {g.real!r}, {g.imag!r}); printf("%ld ", e ? (long)e->code : -1L);'
        for g in twoport.reflection(LOADS).tolist()
    ]
    found = [model.match(10e6, load, 1.2) for load in LOADS]
    expected = [best.code if best.matched else -1 for best in found]
    assert -1 in expected
    assert run_c(tmp_path, "atu.h", "const atu_entry *e;\n" + "\n".join(calls), *flags) == expected


@pytest.mark.parametrize("name", ["int", "7 MHz", "", "_Bool", "тюнер", "a*/b\\", "stdint"])
def test_the_header_compiles_whatever_the_names(model, antenna, tmp_path, name):
    prefix = export_table(model, tmp_path / "t.h", antenna=antenna, name=name)["name"]
    asked = {1: 7e6, 8_000_000: 7e6, 8_000_001: 9e6, 14_000_000: 14e6, 4_000_000_000: 14e6}
    body = "".join(f'printf("%lu ", (unsigned long){prefix}_nearest({hertz}u)->frequency_hz);' for hertz in asked)
    assert run_c(tmp_path, "t.h", body) == list(asked.values())


def test_an_antennas_table(model, antenna, tmp_path):
    result = export_table(model, tmp_path / "t.csv", antenna=antenna)
    table = read(tmp_path / "t.csv")
    assert (result["rows"], result["unmatched"]) == (4, 1)
    assert table["matched"].tolist() == [1, 1, 0, 1]
    best = model.match(9e6, complex(twoport.impedance(-0.5 + 0.1j)))
    assert (table["code"][1], table["code_setting"][1]) == (best.code, best.settings["code"])
    assert table["loss_db"][1] == pytest.approx(best.loss_db)
    assert list(table)[-5:-1] == ["'=1+1_setting", 'катушка," \\_setting', "code_setting", "x;'@y_setting"]


def test_a_thinned_table_is_small_and_nearly_as_good(model, tmp_path):
    whole = export_table(model, tmp_path / "whole.csv", [7e6], load_vswr=5)
    thin = export_table(model, tmp_path / "thin.csv", [7e6], load_vswr=5, thin=40)
    assert thin["rows"] < whole["rows"] / 3
    table = read(tmp_path / "thin.csv")
    for load in random_loads(np.random.default_rng(2), 50, most_vswr=4):
        assert picked(table, 7e6, load)[1] == pytest.approx(model.match(7e6, load).loss_db, abs=0.03)


@pytest.mark.parametrize("name", ["t.csv", "t.h"])
def test_only_an_earlier_export_is_replaced(model, antenna, tmp_path, name):
    path = tmp_path / name
    export_table(model, path, antenna=antenna)
    with pytest.raises(labctl.InputError, match="already exists"):
        export_table(model, path, antenna=antenna)
    assert export_table(model, path, [7e6], antenna=antenna, overwrite=True)["rows"] == 1
    path.write_text("mine")
    with pytest.raises(labctl.InputError, match="not exported by labctl"):
        export_table(model, path, antenna=antenna, overwrite=True)
    assert path.read_text() == "mine"


@pytest.mark.parametrize(("most", "thin"), [(3000, None), (100, 40)])
def test_too_many_circles_are_refused(model, tmp_path, monkeypatch, most, thin):
    monkeypatch.setattr(tuning_table, "MAX_CIRCLES", most)
    with pytest.raises(labctl.InputError, match="--thin"):
        export_table(model, tmp_path / "t.csv", [7e6, 8e6], thin=thin)
    assert not list(tmp_path.iterdir())


def test_too_much_work_is_refused_before_any_is_done(model, antenna, tmp_path, monkeypatch):
    with pytest.raises(labctl.InputError, match="coarser grid"):
        export_table(model, tmp_path / "t.csv", np.linspace(7e6, 8e6, 1000).tolist(), thin=4096)
    monkeypatch.setattr("labctl.tuner.coverage.request.MAX_WORK_BITS", 8)
    with pytest.raises(labctl.InputError, match="fewer frequencies"):
        export_table(model, tmp_path / "t.csv", antenna=antenna)
