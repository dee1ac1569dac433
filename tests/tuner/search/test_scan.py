"""The NumPy search of `labctl match` against the compiled one."""

import subprocess
import sys

import numpy as np
import pytest

import labctl
from labctl.io.model_file import save_model
from labctl.tuner.description import Tuner
from labctl.tuner.search.scan import search_once
from tests.support.rows import fit_rows, random_loads, simulated_rows
from tests.tuner.search.test_search import GRID, TUNERS


def fitted(name, noise):
    tuner = Tuner(name=name, banks=TUNERS[name][0], modes=TUNERS[name][1])
    return fit_rows(simulated_rows(tuner, labctl.plan(tuner), GRID, noise), "cascade")


@pytest.mark.parametrize("noise", [0, 0.003])
@pytest.mark.parametrize("name", TUNERS)
def test_gives_the_codes_of_the_compiled_search(name, noise):
    model, rng, tries = fitted(name, noise), np.random.default_rng(2), []
    for number, load in enumerate([*random_loads(rng, 17, most_vswr=30), 50, 30j, 0]):
        asked = (rng.uniform(3e6, 30e6), load, rng.choice([1.05, 1.5]))
        keys = {"criterion": ("loss", "heat", "vswr")[number % 3], "runners_up": number % 4}
        keys |= {"generator": (50, 35 + 5j)[number % 2], "max_loss": None if number % 5 else 0.5}

        def search(asked=asked, keys=keys):
            tries.append(asked)
            model._indexes.clear()
            best = model.match(*asked, **keys)
            return [best, *best.runners_up]

        for once, usual in zip(search_once(search), search(), strict=True):
            assert (once.code, once.matched) == (usual.code, usual.matched)
            assert once.loss_db == pytest.approx(usual.loss_db, abs=1e-8)
    if noise:  # Exact data has ties, which are left to the compiled search.
        assert len(tries) < 45


def test_the_command_does_not_load_numba(tmp_path):
    save_model(fitted("lossy pi", 0.001), tmp_path / "model.h5")
    command = ["-X", "importtime", "-m", "labctl", "match", tmp_path / "model.h5", "-f", "7.1MHz", "--load", "25-50j"]
    done = subprocess.run([sys.executable, *command], capture_output=True, text=True, check=True)
    assert "search.scan" in done.stderr
    assert "numba" not in done.stderr
