"""One experiment through each switch driver."""

import numpy as np
import pytest

import labctl
from labctl.sim.servers.switches import SWITCHES
from tests.support.experiments import CONFIGS, small_experiment

PORTABLE = [
    f"bench.bits=[{', '.join(f'r{number}' for number in range(1, 12))}]",
    "bench.paths={transmit: [], through: [r12], tuner: [r12, r13], antenna: [r14]}",
]


def tune_through(driver, folder):
    options = "{baud_rate: 115200}" if driver == "modbus" else "{}"
    switch = f"bench.switch={{driver: {driver}, options: {options}}}"
    experiment = small_experiment(folder, "[sweep, fit, {tune: {frequencies: [7.1MHz]}}]", *PORTABLE, switch)
    (tune,) = labctl.run_experiment(experiment, folder / "out").tunes
    return tune.as_dict()


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    return tune_through("keysight-34980a", tmp_path_factory.mktemp("expected"))


@pytest.mark.parametrize("driver", sorted(set(SWITCHES) - {"keysight-34980a"}))
def test_the_same_match_is_found(driver, expected, tmp_path):
    found = tune_through(driver, tmp_path)
    assert found["code"] == expected["code"] != 0
    assert found["measured_vswr"] == pytest.approx(expected["measured_vswr"], abs=0.01)


def test_the_kat500s_files_agree_with_its_commands(tmp_path):
    files = [
        f"{kind}={CONFIGS / folder / 'kat500.yaml'}" for kind, folder in (("tuner", "tuners"), ("bench", "benches"))
    ]
    with labctl.simulator(small_experiment(tmp_path, "[sweep]", *files)) as bench:
        bench.instruments["switch"].feed(b"CC1;L80;SIDEA;")
        tuner = labctl.load_tuner(CONFIGS / "tuners" / "kat500.yaml")
        assert tuner.settings(bench.world.code) == {"c": 0xC1, "l": 0x80, "side": 1, "bypass": 0}
        bench.instruments["switch"].feed(b"BYPB;")
        assert np.abs(bench.world.sweep([7.1e6])[0, 1, 0]) > 0.99
