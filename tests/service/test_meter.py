"""The service on a station with an SWR meter, an antenna selector and an amplifier."""

import shutil
import time

import numpy as np
import pytest

import labctl
from labctl.io.networks.touchstone import touchstone_text
from labctl.rf import twoport
from tests.support.live import QUICK, eventually
from tests.support.paths import CONFIGS, DATA
from tests.support.station import shack

pytestmark = pytest.mark.filterwarnings("ignore::labctl.LabctlWarning")


@pytest.fixture
def station(tmp_path, request):
    with shack(tmp_path, *getattr(request, "param", ()), driver="meter") as station:
        station.start()
        yield station


def true_vswr(station):
    return twoport.vswr(station.world._seen_by_radio(station.radio.frequency))


def move_to(station, hertz):
    """Returns the codes that are written before any carrier."""
    switch = station.service._controller.bench.switch
    before, station.radio.frequency = switch.relay_writes, hertz
    eventually(lambda: (now := station.service.status())["frequency"] == hertz and now["meter"]["action"] == "key")
    return switch.relay_writes - before


def over(station, until):
    station.radio.transmitting = True
    eventually(lambda: until(station.service.status()))
    station.radio.transmitting = False


def test_a_band_is_revisited_from_memory_after_a_restart_and_one_transmission_checks_it(station):
    assert all(station.tune(hertz).matched for hertz in (7.05e6, 7.2e6, 14.2e6))
    assert station.world.selected == "beam"
    station.stop()
    assert station.world.selected == "grounded"
    status = station.start().status
    assert (move_to(station, 14.2e6), move_to(station, 7.12e6), station.world.selected) == (0, 1, "wire")
    assert (true_vswr(station) < 1.5, status()["safe_to_transmit"], station.is_keyed_through) == (True, False, False)
    over(station, lambda now: now["safe_to_transmit"])
    eventually(lambda: station.is_keyed_through)
    assert station.service.history(1)[0].items() >= {"relay_writes": 1, "antenna_name": "wire", "matched": True}.items()
    assert station.service.memory()[0]["spots"]["frequency"] == [7.05e6, 7.12e6, 7.2e6]


def test_ordinary_transmissions_notice_a_fault_and_follow_a_change(station):
    station.tune(7.1e6)
    eventually(lambda: station.is_keyed_through)
    station.world.antenna = "short"
    over(station, lambda _: not station.is_keyed_through)
    assert not station.tune().matched
    assert len(station.service.memory()[0]["spots"]["frequency"]) == 1
    station.world.antenna = 120 + 60j
    for _ in range(25):
        time.sleep(0.07)
        station.radio.transmitting = True
        time.sleep(0.07)
        station.radio.transmitting = False
        if station.service.status()["safe_to_transmit"]:
            break
    assert true_vswr(station) < 1.6
    assert station.service.history(1)[0]["reason"] == "drift"


def test_ptt_without_a_carrier_proves_nothing(station):
    station.radio.power, station.radio.has_power_meter = 0, False
    assert not station.tune(7.1e6).matched
    assert (station.service.status()["safe_to_transmit"], station.service.memory()) == (False, [])
    with pytest.raises(labctl.BenchError, match="no steady carrier"):
        station.service.tune()
    with pytest.raises(labctl.InputError, match=r"the radio is on 7\.1 MHz"):
        station.service.tune(14.2e6)


def test_an_antenna_chosen_by_hand_stays(station):
    station.service.select_antenna("beam")
    station.tune(7.1e6)
    station.stop()
    station.start()
    move_to(station, 3.6e6)
    assert station.world.selected == "beam"
    station.service.select_antenna("grounded")
    assert (station.world.selected, station.service.status()["reasons"]) == ("grounded", ["The antennas are grounded."])
    with pytest.raises(labctl.InputError, match="grounded"):
        station.service.tune()
    station.service.select_antenna("auto")
    assert station.world.selected == "wire"
    with pytest.raises(labctl.InputError, match="auto, wire, beam, grounded"):
        station.service.select_antenna("yagi")


@pytest.mark.parametrize("station", [["bench.meter.source=person"]], indirect=True)
def test_a_person_types_the_readings(station):
    tune = station.service.start_tune(None)
    while eventually(lambda: tune.done() or station.service.status()["meter"]["action"] == "key") and not tune.done():
        station.on_meter = station.world.antenna
        station.service.enter_vswr(round(float(true_vswr(station)), 1))
    assert (tune.result().matched, true_vswr(station) <= 1.55) == (True, True)
    with pytest.raises(labctl.InputError, match="1 or more"):
        station.service.enter_vswr(0.5)


def simulated(folder, *overrides):
    quick = (*QUICK, "bench.meter.settle=0", "bench.settle=0")
    return labctl.open_service(labctl.load_experiment(CONFIGS / "station.yaml", [*quick, *overrides]), folder)


@pytest.mark.parametrize(("watts", "is_allowed"), [(5, True), (50, False)])
def test_a_requested_tune_may_switch_under_a_weak_carrier(tmp_path, watts, is_allowed):
    with simulated(tmp_path, "bench.meter.switch_below=10W") as service:
        bench, seen = service._controller.bench, []
        bench.radio.power, move = watts, bench.world.set_channels
        bench.world.set_channels = lambda closed: (seen.append(bench.world.bridge.watts()), move(closed))
        outcome = service.start_tune(7.1e6)
        assert isinstance(outcome.exception(), labctl.TransmittingError) != is_allowed
    assert max(seen) == (watts if is_allowed else 0)


def test_an_imported_sweep_is_tuned_from_and_exported(tmp_path):
    grid = np.linspace(6e6, 8e6, 21)
    (tmp_path / "wire.s1p").write_text(touchstone_text(grid, truth := np.full(21, twoport.reflection(30 + 40j))))
    with simulated(
        tmp_path, f"bench.antennas.doublet.sweep={tmp_path / 'wire.s1p'}", "bench.simulate.antenna=30+40j"
    ) as service:
        world = service._controller.bench.world
        eventually(lambda: abs(world._seen_by_radio(7.1e6)) < 0.2 and world.selected == "doublet")
        assert service.match().load == pytest.approx(30 + 40j)
        service.sweep(5e6, 9e6, 41)
        (tmp_path / "out.s1p").write_text(service.touchstone())
    exported = labctl.read_load(tmp_path / "out.s1p")
    assert (exported.span, exported.gamma) == ((6e6, 8e6), pytest.approx(truth))


def test_a_stored_memory_opens_and_a_damaged_one_is_refused(tmp_path):
    path = shutil.copy(DATA / "antennas-v1.json", tmp_path / "antennas-simulated.json")
    with simulated(tmp_path, "service.follow=false") as service:
        assert service.status()["antenna"] == {"name": "doublet", "state": None, "by_hand": True}
        assert service.match(7.1e6).load == pytest.approx(twoport.impedance(0.3 - 0.4j))
    path.write_text(path.read_text()[:-20])
    with pytest.raises(labctl.InputError, match="move the file"), simulated(tmp_path):
        pass


@pytest.mark.parametrize("meter", [(), ("bench.vna=null", "bench.paths={}", "bench.meter={source: rig, settle: 0}")])
def test_the_service_sets_a_switched_antenna_with_the_tuner(tmp_path, meter):
    steps = "steps=[{tune_antenna: {frequencies: [7.1MHz], antenna: configs/antennas/switched-inverted-l.yaml}}]"
    changes = ["bench.rig={driver: rigctld}", *QUICK, "sweep={start: 7MHz, stop: 14.4MHz, points: 38}", *meter]
    experiment = labctl.load_experiment(
        CONFIGS / "switched-antenna.yaml", [*changes, steps.replace("configs", str(CONFIGS))]
    )
    with labctl.open_service(experiment, tmp_path) as service:
        world, states = service._controller.bench.world, set()
        for hertz in (7.1e6, 10.1e6, 14.2e6):
            service.simulate(frequency=hertz)
            assert service.tune().matched
            assert abs(world._seen_by_radio(hertz)) < 0.22
            states.add(state := service.history(1)[0]["antenna_state"])
            assert world.antenna_state == state
        world.set_channels(dict.fromkeys(world.channels, False))
        eventually(lambda: world.antenna_state == state)
    assert len(states) > 1


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("bench.antennas.vertical.select=[box/3]", "same channels"),
        ("bench.antennas.vertical.select=[box/4]", "two jobs"),
        ("bench.antennas={auto: {}}", "another name"),
        ("bench.antennas.vertical.bands=[20]", "lower end|band"),
        ("bench.antenna_bits=[box/9]", "switched: true"),
        ("tuning.antenna=yagi", "vertical, doublet"),
        ("bench.antennas.doublet.bands=80m", "none of the `antennas`"),
        ("bench.antennas.doublet.sweep=none.s1p", "none.s1p"),
    ],
)
def test_a_wrong_selector_is_refused(tmp_path, change, message):
    with pytest.raises(labctl.InputError, match=message):
        labctl.check_experiment(labctl.load_experiment(CONFIGS / "station.yaml", [change]), tmp_path)
