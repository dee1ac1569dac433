import itertools
import json

import numpy as np
import pytest

import labctl
from labctl.rf.preferred import preferred_values
from tests.support.brute_force import disc_loads, outcomes, share_matched
from tests.support.experiments import cli
from tests.support.matching import write_load
from tests.support.truth import all_codes_s

REAL = {"coil_q": 150, "capacitor_q": 1000, "stray": "4pF", "lead": "15nH", "effort": 0.1}


def brute_coverage(tuner, frequency, loads=3000, vswr=10):
    return share_matched(all_codes_s(tuner, frequency).reshape(-1, 2, 2), disc_loads(loads, vswr))


def test_the_file_has_the_coverage_that_brute_force_finds_and_beats_the_tuner_it_is_like(configs, tmp_path):
    like = labctl.load_tuner(configs / "tuners" / "atu-100.yaml")
    design = labctl.design_tuner("80m", like=like, relays=10, effort=0.1, output=tmp_path / "mine.yaml")
    written = labctl.load_tuner(tmp_path / "mine.yaml")
    assert (written, written.bits, written.relay) == (design.tuner, 10, like.relay)
    worst = min(design.results, key=lambda each: each["covered"])
    assert brute_coverage(written, worst["frequency"]) == pytest.approx(design.covered, abs=0.02)
    # The ATU-100's own parts, less its five smallest, are the obvious ten-relay tuner.
    banks = tuple(bank.model_copy(update={"values": bank.values[2 + at :]}) for at, bank in enumerate(like.banks))
    assert design.covered > brute_coverage(like.model_copy(update={"banks": banks}), worst["frequency"]) + 0.02


def test_no_binary_tuner_on_a_grid_is_better():
    design = labctl.design_tuner("7.1MHz", split="3,3", binary=True, load_vswr=4, **REAL)
    for bank in design.tuner.banks:
        assert np.divide(bank.values[1:], bank.values[:-1]) == pytest.approx(2, rel=0.01)

    def binary(*steps):
        banks = zip(design.tuner.banks, steps, strict=True)
        banks = tuple(bank.model_copy(update={"values": (step, 2 * step, 4 * step)}) for bank, step in banks)
        return design.tuner.model_copy(update={"banks": banks})

    grid = itertools.product(np.geomspace(60e-12, 240e-12, 5), np.geomspace(0.15e-6, 0.6e-6, 5))
    best = max(brute_coverage(binary(*steps), 7.1e6, 600, 4) for steps in grid)
    assert brute_coverage(design.tuner, 7.1e6, 600, 4) >= best - 0.01


@pytest.mark.parametrize("topology", ["l", "pi", "t"])
def test_a_measured_antenna_is_matched_with_preferred_values_within_limits(tmp_path, topology):
    frequency = np.linspace(7e6, 7.3e6, 31)
    antenna = 20 + 90j * (frequency - 7.25e6) / 1e6 - 40j
    keys = {"relays": 7, "topology": topology, "series": "E12", "max_c": "1.5nF", "goal": "loss"}
    design = labctl.design_tuner(load=write_load(tmp_path / "whip.s1p", frequency, antenna), **keys, **REAL)
    assert design.covered == 1
    for bank in design.tuner.banks:
        stock = preferred_values("E12", 1e-13, 1.5e-9 if bank.kind.endswith("c") else 1e-3)
        assert all(np.isclose(stock, value, atol=0).any() for value in bank.values)
    for result in design.results[::4]:
        load = np.interp(result["frequency"], frequency, antenna)
        size, loss, _ = outcomes(all_codes_s(design.tuner, result["frequency"]).reshape(-1, 2, 2), load)
        assert loss[size <= 0.2].min() == pytest.approx(result["worst_loss_db"], abs=1e-3)


def test_the_command_keeps_a_file_of_the_users(tmp_path):
    command = ("design", "tuner", "-f", "7.1MHz", "--relays", 5, "--effort", 0.05, "--coil-q", 150, "-o")
    found = json.loads(cli(*command, tmp_path / "new.yaml", "--json").stdout)
    assert sum(found["split"]) == 4
    (mine := tmp_path / "mine.yaml").write_text("name: mine\n")
    cli(*command, mine, "--overwrite", status=2)
    assert mine.read_text() == "name: mine\n"


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"band": "3.5:30", "relays": 9}, "give each end its unit"),
        ({"band": "40m"}, "give the number of relays"),
        ({"band": "40m", "relays": 9, "split": "4,3"}, "make 8 relays, not 9"),
        ({"band": "40m", "relays": 2}, "3 to 21 relays"),
        ({"band": "40m", "relays": 9, "load": "25-50j", "load_vswr": 5}, "not both"),
        ({"band": "40m", "relays": 9, "max_c": 500}, "max_c"),
        ({"relays": 9}, "give the frequencies"),
    ],
)
def test_bad_requests(keys, message):
    with pytest.raises(labctl.InputError, match=message):
        labctl.design_tuner(**keys)


def test_a_coarse_sweep_is_warned_of(tmp_path):
    load = write_load(tmp_path / "coarse.s1p", np.linspace(6e6, 8e6, 5), np.full(5, 30 - 20j))
    with pytest.warns(labctl.LabctlWarning, match="1 reading in the band 7 MHz to 7.3 MHz"):
        labctl.design_tuner(load=load, relays=4, **REAL)
