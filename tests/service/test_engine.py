import itertools
import shutil
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import labctl
from labctl.bench.ptt import TransmittingError
from labctl.rf import twoport
from labctl.service.worker import BusyError
from labctl.tuner.circuit import TunerCircuit, with_errors
from labctl_drivers.errors import InstrumentError, LinkError
from tests.support.atu100 import Firmware, contest
from tests.support.hamlib import DummyRig
from tests.support.live import (
    NO_WAITS,
    ON_REQUEST_ONLY,
    QUICK,
    Wiretap,
    eventually,
    live_experiment,
    running,
    steady_watch,
)
from tests.support.paths import DATA
from tests.support.real_benches import garble_ptt
from tests.support.rows import random_loads

pytestmark = pytest.mark.filterwarnings("ignore::labctl.LabctlWarning")


@pytest.fixture
def live(tmp_path):
    with running(tmp_path, *ON_REQUEST_ONLY, *QUICK) as live:
        yield live
        live.radio.transmitting = False


def true_vswr(live, frequency):
    grid = np.atleast_1d(frequency)
    s = live.world.circuit.s([live.world.code], grid)[0]
    return twoport.vswr(twoport.input_reflection(s, live.world.antenna.reflection(grid)))


@pytest.mark.parametrize(
    ("frequency", "load", "banks", "costs", "final"),
    [
        (3.6e6, 25 - 50j, (48, 56, 0), (52, 44, 855), 1.15),
        (7.1e6, 200, (31, 15, 1), (78, 74, 1420), 1.22),
        (14.2e6, 12.5, (5, 27, 0), (43, 42, 760), 1.20),
        (28.5e6, 100 + 100j, (4, 7, 1), (71, 71, 1315), 2.47),
    ],
)
def test_the_baseline_reproduces_the_firmware(configs, frequency, load, banks, costs, final):
    capacitors, coils = labctl.load_tuner(configs / "tuners" / "atu-100.yaml").banks

    def vswr(code):
        y, z = (2j * np.pi * frequency * v for v in (capacitors.nominal(code & 127), coils.nominal(code >> 7 & 127)))
        return float(
            twoport.vswr(twoport.reflection(z + 1 / (y + 1 / load) if code >> 14 else 1 / (y + 1 / (z + load))))
        )

    run = Firmware(vswr)
    assert (tuple(run.banks.values()), (run.writes, run.readings, run.waited_ms)) == (banks, costs)
    assert vswr(run.code) == pytest.approx(final, abs=0.011)


def test_against_the_firmware(live):
    found = contest(live.service, live.bench, 40)
    assert np.median(found["our_writes"]) == 1
    assert found["our_writes"].max() <= 3 < 30 < np.median(found["their_writes"])
    assert found["our_matched"][found["possible"]].all()
    assert found["our_loss"].mean() < found["least_loss"].mean() + 0.05 < found["their_loss"].mean()


def test_noise_on_the_limit_never_moves_the_code(tmp_path):
    with running(tmp_path, *ON_REQUEST_ONLY) as live:
        live.world.antenna = 300 + 200j
        live.service.set_code(live.service.model.match(28.5e6, 300 + 200j, vswr=1).code)
        limit = float(true_vswr(live, 28.5e6)[0])
    with running(tmp_path, *ON_REQUEST_ONLY, f"tuning.vswr={limit}") as live:
        found = steady_watch(live, 300 + 200j, 60, 28.5e6)
        assert found.changes == 0
        assert 10 < found.over < 50
        assert len(live.service.history()) == 1


@pytest.mark.parametrize("bench", ["tuning.read=direct", "tuning.read=through", "bench.paths.through=null"])
def test_drift_is_followed(tmp_path, bench):
    with running(tmp_path, "service.follow=false", "service.watch=10ms", *QUICK, bench) as live:
        live.world.antenna = 25 - 50j
        live.service.tune(7.1e6)
        live.world.antenna = 40 + 30j
        assert true_vswr(live, 7.1e6) > 2
        eventually(lambda: live.service.history()[0]["reason"] == "drift" and live.service.history()[0]["matched"])
        assert true_vswr(live, 7.1e6) < 1.5


def test_one_bad_reading_is_no_drift(live):
    live.world.antenna = 25 - 50j
    live.service.tune(7.1e6)
    for load in (200, 25 - 50j) * 2:
        live.world.antenna = load
        assert live.service.watch() is None


def test_the_real_rigctld_is_followed_but_not_while_it_transmits(tmp_path):
    with DummyRig("-P", "RIG") as dummy, running(tmp_path, *QUICK, f"bench.rig.resource={dummy.resource}") as live:
        status = live.service.status
        assert "145 MHz, outside the model" in status()["warnings"][0]
        dummy.set("F", "7100000")
        eventually(lambda: status()["frequency"] == 7.1e6)
        dummy.set("T", "1")
        dummy.set("F", "14200000")
        eventually(lambda: status()["radio"]["frequency"] == 14.2e6)
        time.sleep(0.2)
        assert (status()["state"], status()["frequency"]) == ("transmitting", 7.1e6)
        dummy.set("T", "0")
        eventually(lambda: status()["frequency"] == 14.2e6)
        assert true_vswr(live, 14.2e6) < 1.5
        dummy.set("S", "1 VFOB")
        dummy.set("I", "14230000")
        eventually(lambda: status()["frequency"] == 14.23e6)
        dummy.stop()
        eventually(lambda: status()["state"] == "disconnected")
        with pytest.raises(TransmittingError, match="cannot be read"):
            live.service.bypass()
        dummy.start()
        eventually(lambda: status()["state"] == "ready")


def test_a_code_set_by_hand_is_held(tmp_path):
    with running(tmp_path, "service.watch=10ms", *QUICK) as live:
        status = live.service.status
        eventually(lambda: status()["frequency"])
        live.service.bypass()
        live.radio.frequency, cycles = 3.6e6, status()["watch_cycles"]
        eventually(lambda: status()["watch_cycles"] > cycles + 8)
        assert (live.world.code, status()["mode"], status()["radio"]["tuned_for"]) == (0, "manual", False)
        assert live.service.tune().frequency == 3.6e6
        assert status()["mode"] == "auto"


@pytest.mark.parametrize("moves_before", range(1, 8))
def test_a_key_down_at_any_point_of_a_tune_freezes_the_relays_and_is_undone(live, moves_before):
    good = live.service.tune(3.65e6).code
    tap = live.service._worker.run(lambda: Wiretap(live))
    move = live.world.set_channels

    def key_down(closed):
        move(closed)
        live.radio.transmitting |= tap.moves == moves_before and not done

    done, live.world.set_channels = False, key_down
    try:
        good = live.service.tune(14.175e6).code
    except TransmittingError:
        time.sleep(0.05)
        assert tap.moves == moves_before
        if live.world.path != "transmit":
            eventually(lambda: "VNA is on the line" in "".join(live.service.status()["warnings"]))
    done, live.radio.transmitting = True, False
    eventually(lambda: live.service.status()["state"] == "ready")
    assert (live.world.code, live.world.path, tap.hot_moves) == (good, "transmit", 0)


@pytest.mark.parametrize("role", ["vna", "switch", "rig"])
def test_one_fault_at_any_exchange_does_not_fail_a_tune(tmp_path, role):
    with running(tmp_path, *ON_REQUEST_ONLY, *NO_WAITS, "service.poll=10s") as live:
        bench, untapped = live.bench, (live.radio.respond, live.world.set_channels)
        for after in itertools.count():
            (live.radio.respond, live.world.set_channels), writes = untapped, bench.switch.relay_writes
            spoiled = garble_ptt(live.radio, after) if role == "rig" else bench.faults.inject(role, "error", after)
            tap = Wiretap(live)
            result = live.service.tune((3.65e6, 14.2e6)[after % 2])
            assert (result.matched, result.code, live.world.path) == (True, live.world.code, "transmit")
            assert (result.relay_writes, tap.hot_moves) == (bench.switch.relay_writes - writes, 0)
            if not spoiled and bench.faults.injected.total() <= after:
                break
            bench.reconnect()  # An error queued in the last exchange would be the next tune's second fault.
        assert after >= 6


def test_a_lost_instrument_is_reported_and_reconnected(live, monkeypatch):
    def refuse(*_):
        raise LinkError("vna", "cannot connect")

    live.servers["switch"].disconnect()
    assert live.service.tune(7.1e6).matched
    with monkeypatch.context() as patch:
        for name in ("open", "configure", "rf_off"):
            patch.setattr(live.bench.vna.driver, name, refuse)
        with pytest.raises(labctl.BenchError, match="vna is lost"):
            live.service.tune(14.2e6)
        status = live.service.status()
        assert (status["state"], status["connected"]) == ("disconnected", {"vna": False, "switch": True, "rig": True})
        live.service.bypass()
        assert live.world.code == 0
    eventually(lambda: live.service.status()["state"] == "ready")
    assert live.service.tune(14.2e6).matched


def test_a_switch_unit_that_lost_power_gets_its_code_back(live):
    code = live.service.tune(7.1e6).code
    live.world.set_channels(dict.fromkeys(live.world.channels, False))
    live.servers["switch"].disconnect()
    live.service.match(7.1e6)
    assert live.world.code == code != 0


def tune_until_doubtful(live):
    for load in random_loads(np.random.default_rng(0), 40, 3, 8):
        live.world.antenna = complex(load)
        assert live.service.tune(7.1e6).relay_writes <= 3
        if (status := live.service.status())["model_stale"]:
            return status
    raise AssertionError("the model was never doubted")


def test_a_stuck_relay_is_named(live):
    class Stuck:
        def s(self, codes, frequency, s=live.world.circuit.s):
            return s([code & ~(1 << 11) for code in codes], frequency)

    live.world.circuit = Stuck()
    status = tune_until_doubtful(live)
    assert status["suspect_bit"] == 11
    assert "l, 1 uH, channel r12" in status["warnings"][0]


def test_a_stale_model_is_said_and_nothing_hunts(live):
    live.world.circuit = TunerCircuit(with_errors(live.bench.tuner, 0.4, 5))
    status = tune_until_doubtful(live)
    assert status["suspect_bit"] is None
    assert "stale" in status["warnings"][0]
    vswrs = [live.service.tune(7.1e6).measured_vswr for _ in range(4)]
    assert np.diff(vswrs).max() < 0.03
    changes = live.world.code_changes
    assert [live.service.watch() for _ in range(10)] == [None] * 10
    assert live.world.code_changes == changes


def test_one_code_serves_a_whole_band(tmp_path):
    with running(tmp_path, *QUICK, "tuning.whole_band=true", "tuning.vswr=2") as live:
        (result,) = eventually(live.service.history)
        assert result["band_vswr"] == pytest.approx(true_vswr(live, np.linspace(14e6, 14.35e6, 21)).max(), abs=0.05)
        assert result["measured_vswr"] < result["band_vswr"]
        live.radio.frequency = 14.01e6
        eventually(lambda: live.service.status()["radio"]["frequency"] == 14.01e6)
        time.sleep(0.1)
        assert len(live.service.history()) == 1


def test_history_and_relay_counts_outlive_a_restart(tmp_path):
    shutil.copy(DATA / "relays-v1.json", tmp_path / "relays.json")
    shutil.copy(DATA / "tunes-v1.jsonl", tmp_path / "tunes.jsonl")
    as_stored = (
        'bench.bits=["1001:1020"]',
        "bench.paths={transmit: [], through: [2001], tuner: [2001, 2002], antenna: [2003]}",
    )
    labctl.run_experiment(live_experiment(*as_stored, "bench.rig=null", "sweep.points=20"), tmp_path)
    for _ in range(2):
        with running(tmp_path, *ON_REQUEST_ONLY, *as_stored) as live:
            for code in (1, 3, 0):
                live.service.set_code(code)
            live.service.tune(21.2e6)
            last = live.world.code
    with running(tmp_path, *ON_REQUEST_ONLY, *as_stored) as live:
        assert [tune["frequency"] for tune in live.service.history()] == [21.2e6, 21.2e6, 7.1e6]
        counts = live.service.status()["relay_operations"]
        assert (counts["1001"], counts["2001"]) == (12 + 2 * (2 + (last & 1)), 340 + 2 * 4 * 2)  # 4 readings a run


@pytest.mark.parametrize("text", ["", '{"version": 2, "operations": {}}', '{"version": 1, "operations": {"1": "x"}}'])
def test_unreadable_relay_counts_are_not_overwritten(tmp_path, text):
    (tmp_path / "relays.json").write_text(text)
    with pytest.raises(labctl.InputError, match=r"relays\.json"), running(tmp_path):
        pass
    assert (tmp_path / "relays.json").read_text() == text


def test_a_failing_disk_is_reported_and_stops_no_tune(live, tmp_path):
    (tmp_path / "tunes.jsonl").mkdir()
    assert live.service.tune(7.1e6).matched
    assert "tunes.jsonl" in live.service.status()["warnings"][0]


def test_the_queue_is_bounded_and_status_never_waits(tmp_path):
    with running(tmp_path, *ON_REQUEST_ONLY, "service.queue=2") as live, ThreadPoolExecutor(3) as pool:
        started, release = threading.Event(), threading.Event()
        pool.submit(live.service._worker.run, lambda: (started.set(), release.wait(20)))
        started.wait(20)
        waiting = [pool.submit(live.service.tune, frequency) for frequency in (7e6, 14e6)]
        eventually(lambda: live.service._worker._jobs.qsize() == 2)
        with pytest.raises(BusyError):
            live.service.bypass()
        assert live.service.status()["code"] == 0
        release.set()
        assert [each.result().frequency for each in waiting] == [7e6, 14e6]
    with pytest.raises(labctl.BenchError, match="stopped"):
        live.service.bypass()


def test_a_drift_tune_does_not_swallow_a_change_of_band(tmp_path):
    with running(tmp_path, "service.watch=0", *QUICK, "service.hold_off=60s") as live:
        live.bench.ptt.hold_off = 0  # Only the dial is to wait so long.
        live.world.antenna = 25 - 50j
        live.service.tune()
        live.world.antenna = 200
        live.service.simulate(frequency=7.1e6)
        eventually(lambda: live.service.status()["radio"]["frequency"] == 7.1e6)
        assert live.service.watch() is None
        eventually(lambda: live.service.history()[0]["reason"] == "drift")
        assert live.service._controller.dial.new_frequency(time.monotonic() + 60) == 7.1e6


def test_a_tune_without_a_frequency_asks_the_radio_now(tmp_path, monkeypatch):
    def refuse(**_):
        raise LinkError("rigctld", "no answer")

    with running(tmp_path, *ON_REQUEST_ONLY, "service.poll=5s") as live:
        live.radio.frequency = 7.1e6
        assert live.service.tune().frequency == 7.1e6
        live.radio.frequency = 3.6e6
        assert live.service.match().frequency == 3.6e6
        monkeypatch.setattr(live.bench.ptt.rig, "frequency", refuse)
        with pytest.raises(labctl.InputError, match="radio's frequency cannot be read"):
            live.service.tune()


def test_a_long_search_leaves_the_radio_its_antenna(tmp_path, monkeypatch):
    def search(*arguments, runners_up=0, **options):
        paths[runners_up] = live.world.path
        return match(*arguments, runners_up=runners_up, **options)

    with running(tmp_path, *ON_REQUEST_ONLY, "tuning.max_heat=0.01W") as live:
        paths, match = {}, live.service.model.match
        monkeypatch.setattr(live.service.model, "match", search)
        assert not live.service.tune(7.1e6).matched
        assert {path for width, path in paths.items() if width > 1000} == {"transmit"}
        assert "over `max_heat`" in live.service.status()["warnings"][0]


def test_a_silent_vna_is_taken_off_the_line_before_it_is_asked_again(live, monkeypatch):
    def silence():
        paths.append(live.world.path)
        raise LinkError("vna", "no answer")

    def measure():
        patch.setattr(live.bench.vna.driver, "rf_off", silence)
        silence()

    paths = []
    with monkeypatch.context() as patch:
        patch.setattr(live.bench.vna.driver, "measure", measure)
        with pytest.raises(labctl.LabctlError):
            live.service.tune(7.1e6)
    assert paths[:3] == ["antenna", "transmit", "transmit"]


def test_the_status_tells_of_a_measurement_and_of_a_switch_unit_lost_in_it(live, monkeypatch):
    def refuse(*_):
        raise LinkError("switch", "cannot connect")

    def measure(measure=live.bench.vna.driver.measure):
        during.update(live.service.status())
        for name in ("open", "read", "write"):
            patch.setattr(live.bench.switch.driver, name, refuse)
        return measure()

    during = {}
    with monkeypatch.context() as patch:
        patch.setattr(live.bench.vna.driver, "measure", measure)
        with pytest.raises(labctl.LabctlError):
            live.service.tune(7.1e6)
        after = live.service.status()
        assert (during["measuring"], during["path"]) == (True, None)
        assert (after["measuring"], after["path"], live.world.path) == (False, None, "antenna")
        assert "Do not transmit" in after["warnings"][0]
    eventually(lambda: live.service.status()["path"] == "transmit" and not live.service.status()["warnings"])


def test_the_path_is_restored_even_if_the_code_cannot_be(live, monkeypatch):
    def jam(_):
        raise InstrumentError("switch", "channel 1001 does not close")

    def strand():
        live.world.set_channels(dict.fromkeys(live.world.channels, False))
        live.bench.switch.set_path("antenna")
        live.service._controller.supervisor.is_settled = False

    live.service.tune(7.1e6)
    monkeypatch.setattr(live.bench.switch, "set_code", jam)
    live.service._worker.run(strand)
    eventually(lambda: live.world.path == "transmit", 5)
