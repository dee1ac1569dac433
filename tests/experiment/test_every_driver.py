"""One experiment through each VNA driver and each switch driver."""

import numpy as np
import pytest

import labctl
from labctl.sim.servers.switches import SWITCHES
from labctl.sim.servers.vnas import VNAS
from tests.support.experiments import small_experiment
from tests.support.paths import CONFIGS
from tests.support.real_benches import tune_through


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    return tune_through(tmp_path_factory.mktemp("expected"))


@pytest.mark.filterwarnings("ignore:the VNA's data is uncorrected")
@pytest.mark.parametrize(
    "driver", sorted({*VNAS, *SWITCHES} - {"keysight-pna", "keysight-34980a", "rigexpert", "minicircuits-rc"})
)
def test_the_same_match_is_found(driver, expected, tmp_path):
    found = tune_through(tmp_path, **{"vna" if driver in VNAS else "switch": driver})
    # Two passes draw other noise, which may tip the choice between neighbouring codes.
    assert abs(found.code - expected.code) <= driver.startswith("nanovna") < expected.code
    assert found.loss_db == pytest.approx(expected.loss_db, abs=0.01)
    assert found.measured_vswr == pytest.approx(expected.measured_vswr, abs=0.03)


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
