"""Tuning from an SWR meter, through two functions and on a simulated station."""

import numpy as np
import pytest

import labctl
from labctl.config.meter import Meter
from labctl.procedures.meter_tune import tune_by_meter
from labctl.tuner.circuit import TunerCircuit, with_errors
from tests.support.circuits import every_code, example
from tests.support.experiments import cli, cli_json
from tests.support.paths import CONFIGS
from tests.support.swr import Bridge, trials

STATION = CONFIGS / "swr-meter.yaml"
ATU = example("atu-100")
BRIDGE = "bench.instruments={bridge: {parameters: {swr: {get: SWR?}, forward: {get: FWD?, unit: W}}}}"


def truth(hertz):
    return every_code(TunerCircuit(with_errors(ATU, 0.05, 4)), hertz)


@pytest.mark.parametrize(("meter", "median"), [({}, 4), ({"limit": 3.0, "step": 0.1}, 6)])
def test_nominal_values_match_in_a_few_writes(meter, median):
    writes, within, _, matched, near = trials(ATU, {f: truth(f) for f in (7.1e6, 21.2e6)}, 40, **meter)
    assert np.median(writes) <= median
    assert min(within.mean(), matched.mean()) >= 0.95
    assert near.mean() > 0.75


def test_a_lossy_resonance_with_a_faulty_feed_line_is_no_match():
    s, random, tempted = truth(28.5e6), np.random.default_rng(0), 0
    for angle in np.linspace(0, 2 * np.pi, 24, endpoint=False):
        gamma = 0.995 * np.exp(1j * angle)
        bridge = Bridge(s, 50 * (1 + gamma) / (1 - gamma), random)
        # It starts on the code of least VSWR, as another tuning program would leave it.
        bridge.code = int(np.abs(s[:, 0, 0] + s[:, 0, 1] ** 2 * gamma / (1 - s[:, 1, 1] * gamma)).argmin())
        tempted += bridge.truth[0] < 0.2 and bridge.truth[1] > 3.5
        found = labctl.tune_by_swr(ATU, 28.5e6, bridge.set_code, bridge.read_vswr, code=bridge.code)
        assert not (found.matched and bridge.truth[1] > 3.5), angle
    assert tempted > 3


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"read_vswr": lambda: 0.0}, "no VSWR"),
        ({"read_vswr": lambda: float("nan")}, "no VSWR"),
        ({"frequency": 7.1}, "give the unit"),
        ({"meter_limit": 1.4}, "above the VSWR limit"),
        ({"code": 1 << 20}, "no code"),
    ],
)
def test_mistakes_are_refused(change, message):
    arguments = {"frequency": 7.1e6, "set_code": pytest.fail, "read_vswr": lambda: 2.0} | change
    with pytest.raises(labctl.InputError, match=message):
        labctl.tune_by_swr(ATU, **arguments)


class Station:
    """Notes the radio's watts at each movement of a relay."""

    def __init__(self, bench, experiment):
        self.bench, self.setup, self.watts = bench, experiment.setup, []
        move = bench.world.set_channels
        bench.world.set_channels = lambda closed: (self.watts.append(bench.world.bridge.watts()), move(closed))
        bench.world.antenna = 20 - 45j

    def tune(self, hertz=7.1e6, **meter):
        settings = Meter(**self.setup.bench.meter.model_dump() | meter)
        return tune_by_meter(self.bench, self.setup.tuner, hertz, self.setup.tuning, settings)


@pytest.fixture
def station(request):
    experiment = labctl.load_experiment(STATION, getattr(request, "param", ()))
    with labctl.simulate(experiment) as bench:
        yield Station(bench, experiment)


@pytest.mark.parametrize(
    "station",
    [
        [],
        ["bench.meter.source=rig"],
        ["bench.meter.source=person", "bench.rig=null"],
        [BRIDGE, "bench.meter.source=bridge.swr", "bench.meter.power=bridge.forward"],
    ],
    indirect=True,
)
def test_every_meter_gives_a_true_match_and_no_relay_moves_under_power(station):
    result = station.tune()
    assert (result.matched, result.code) == (True, station.bench.world.code)
    assert abs(station.bench.world._seen_by_radio(7.1e6)) <= 0.2
    assert abs(result.load - (20 - 45j)) < 15
    assert set(station.watts) == {0}


def test_switching_under_a_carrier_needs_low_power_before_each_relay(station):
    radio, watts = station.bench.radio, station.watts
    assert station.tune(switch_below=10).matched
    assert max(watts) == 5
    station.bench.world.antenna, move = 200, station.bench.world.set_channels
    station.bench.world.set_channels = lambda closed: (move(closed), setattr(radio, "power", 100))
    with pytest.raises(labctl.TransmittingError, match="reads 100 W"):
        station.tune(switch_below=10)
    assert (max(watts), radio.transmitting, station.bench.world.code) == (5, False, station.bench.switch.park_code)
    radio.power, radio.has_power_meter, station.bench.world.antenna = 5, False, 10
    with pytest.raises(labctl.TransmittingError, match="is not known"):
        station.tune(switch_below=10)


def test_ptt_without_a_carrier_or_on_another_frequency_is_no_match(station):
    station.bench.radio.power = 0
    with pytest.raises(labctl.BenchError, match="no steady carrier"):
        station.tune(patience=0.2)
    station.bench.radio.has_power_meter = False
    result = station.tune()
    assert (result.matched, "no carrier" in result.warnings[-1]) == (False, True)
    with pytest.raises(labctl.BenchError, match=r"the radio is on 7\.1 MHz"):
        station.tune(14.2e6)


def test_a_band_is_revisited_from_memory(tmp_path):
    tune = ["tune", STATION, "--out", tmp_path, "-f"]
    first, _, again = (cli_json(*tune, frequency) for frequency in ("7.1MHz", "14.2MHz", "7.11MHz"))
    assert (first["relay_writes"] > 1, again["relay_writes"], again["matched"]) == (True, 1, True)
    assert 0 < first["load_uncertainty"] < 0.1


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("bench.rig=null", "needs a `rig`"),
        ("bench.meter=null", "`vna` is missing"),
        ("bench.meter.source=radio", "choose one of rig"),
        ("bench.vna={driver: nanovna-h}", "remove one"),
        ("steps=[sweep]", "needs a `vna`"),
        ("steps=[tune]", "one frequency"),
    ],
)
def test_a_wrong_station_is_refused(change, message):
    assert message in cli("check", STATION, "--set", change, status=2).output
