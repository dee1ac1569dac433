import shutil
import threading
import time

import pytest

import labctl
from labctl.service import engine
from labctl_drivers.errors import InstrumentError, LinkError
from tests.support.experiments import cli, cli_json
from tests.support.live import ON_REQUEST_ONLY, QUICK, eventually, running
from tests.support.paths import CONFIGS, DATA
from tests.support.station import MAGNETIC_LOOP, shack

pytestmark = pytest.mark.filterwarnings("ignore::labctl.LabctlWarning")


@pytest.fixture
def station(tmp_path):
    """Tuned for the radio, which it follows."""
    with shack(tmp_path, "service.watch=0") as station:
        station.world.antenna = 25 - 50j
        station.start()
        eventually(lambda: station.is_keyed_through)
        yield station


def reasons(station):
    status = station.service.status()
    assert status["safe_to_transmit"] != bool(status["reasons"])
    return " ".join(status["reasons"])


def strand(station):
    """Key down with the VNA on the line."""
    station.key_down_after = station.moves + 1
    with pytest.raises(labctl.TransmittingError):
        station.service.tune()
    assert station.world.path != "transmit"


def test_a_transmission_and_requests_during_it_leave_the_amplifier_keyed(station):
    station.radio.transmitting, moves = True, station.moves
    eventually(lambda: station.service.status()["state"] == "transmitting")
    opened = []
    with station.service.listening(lambda _, status: opened.append(status["interlock"] != "closed")):
        for request in (station.service.tune, station.service.bypass, station.service.sweep):
            with pytest.raises(labctl.TransmittingError):
                request()
        station.service.hold()
    assert (reasons(station), station.is_keyed_through, station.moves, any(opened)) == ("", True, moves, False)


@pytest.mark.parametrize("request_", ["tune", "match", "sweep", "watch"])
@pytest.mark.parametrize("load", [0.001, 1e6])
def test_any_reading_of_a_broken_feed_line_opens_the_interlock(station, request_, load):
    station.world.antenna = load
    getattr(station.service, request_)()
    assert reasons(station)
    eventually(lambda: "open or shorted" in reasons(station))  # The service may be reading it again.
    assert "open or shorted" in " ".join(station.service.status()["warnings"])
    assert (station.is_keyed_through, station.service.status()["reading"]["matched"]) == (False, False)


def test_a_tune_or_a_dial_away_from_the_other_is_not_safe(station):
    assert station.service.tune(14.2e6).matched
    assert "radio's frequency, 7.1 MHz" in reasons(station)
    station.radio.frequency = 50.1e6
    eventually(lambda: "outside the model" in reasons(station))
    assert not station.is_keyed_through


def test_bypass_is_judged_where_the_radio_is(station):
    station.service.bypass()
    assert "VSWR at 7.1 MHz is 4." in reasons(station)
    station.world.antenna, station.radio.frequency = 50, 3.6e6
    eventually(lambda: station.is_keyed_through)
    assert (station.world.code, station.service.status()["reading"]["frequency"]) == (0, 3.6e6)


def test_a_small_move_of_the_dial_counts_only_on_a_narrow_antenna(station):
    station.radio.frequency, moves = 7.108e6, station.moves
    eventually(lambda: station.service.status()["radio"]["frequency"] == 7.108e6)
    time.sleep(0.1)
    assert (reasons(station), station.moves) == ("", moves)
    station.world.antenna = MAGNETIC_LOOP
    station.radio.frequency = 7.1e6
    station.service.tune()
    assert reasons(station) == ""
    station.radio.frequency = 7.108e6
    assert station.faults_at(7.108e6)
    eventually(lambda: station.service.status()["frequency"] == 7.108e6 and station.is_keyed_through)
    assert not station.faults_at(7.108e6)


def test_a_station_on_the_dial_does_not_retune_a_good_match(station):
    station.world.interference, changes = [{"frequency": 7.1e6, "level": "-10dB"}], station.world.code_changes
    assert [station.service.watch() for _ in range(20)] == [None] * 20
    assert "interference at 7.1 MHz" in " ".join(station.service.status()["warnings"])
    assert (station.world.code_changes, reasons(station)) == (changes, "")


@pytest.mark.parametrize("read", ["direct", "through"])
def test_a_repaired_feed_line_is_tuned_whatever_code_was_left(tmp_path, read):
    with shack(tmp_path, *ON_REQUEST_ONLY, f"tuning.read={read}") as station:
        service, world = station.start(), station.world
        for earlier, frequency, fault in ((1.9e6, 28.5e6, 0.001), (3.6e6, 14.2e6, 1e6), (3.6e6, 28.5e6, 1e6)):
            world.antenna = 25 - 50j
            service.tune(earlier)
            world.antenna = fault
            assert not service.tune(frequency).matched
            assert [service.watch() for _ in range(5)] == [None] * 5
            world.antenna = 40 - 10j
            service.watch(), service.watch()
            assert service.status()["reading"]["matched"]


def test_ending_a_hold_resumes_tuning_without_follow(tmp_path):
    with shack(tmp_path, *ON_REQUEST_ONLY) as station:
        station.world.antenna = 25 - 50j
        service = station.start()
        service.tune(), service.bypass(), service.hold(False)
        assert (service.watch() or service.watch()).matched


def change_band_in_next_sweep(station, then):
    sweep = station.world.sweep

    def changing(*arguments, **options):
        station.world.sweep, station.radio.frequency = sweep, 28.5e6
        then()
        return sweep(*arguments, **options)

    station.world.sweep, station.radio.frequency = changing, 14.2e6


def test_a_change_of_band_during_an_automatic_tune_keeps_the_interlock_open(station):
    safe_at = []

    def note(kind, status):
        if kind == "status" and status["safe_to_transmit"]:
            safe_at.append(status["radio"]["frequency"])

    with station.service.listening(note):
        change_band_in_next_sweep(station, lambda: time.sleep(0.05))
        eventually(lambda: 28.5e6 in safe_at)
    assert 14.2e6 not in safe_at


def test_a_change_of_band_during_a_second_try_is_followed(station, monkeypatch):
    vna = station.service._controller.bench.vna
    read = vna.read_raw

    def fail():
        monkeypatch.setattr(vna, "read_raw", read)
        station.radio.frequency = 28.5e6
        time.sleep(0.05)
        station.service._controller.radio.poll()  # As the recovery does when it restores the code.
        raise LinkError("vna", "no reply")

    monkeypatch.setattr(vna, "read_raw", fail)
    station.radio.frequency = 14.2e6
    eventually(lambda: station.service.status()["frequency"] == 28.5e6 and station.is_keyed_through, 5)


def test_an_interlock_that_fails_to_close_does_not_chatter(station, monkeypatch):
    unit, tries = station.service._controller.bench.switch.guard.unit, []
    write = unit.write_guarded

    def failing(closed, *arguments, **options):
        write(closed, *arguments, **options)
        if closed == {"r24": True}:
            tries.append(time.monotonic())
            raise InstrumentError("switch", "r24 reads open")

    with monkeypatch.context() as patch:
        patch.setattr(unit, "write_guarded", failing)
        station.service.tune()
        eventually(lambda: len(tries) >= 2 and not station.is_keyed_through)
        assert tries[1] - tries[0] >= 0.5
        eventually(lambda: "interlock cannot be closed" in " ".join(station.service.status()["warnings"]))
    eventually(lambda: station.is_keyed_through)
    assert time.monotonic() - tries[1] >= 1


def test_a_lost_vna_opens_the_interlock(station, monkeypatch):
    def refuse(*_):
        raise LinkError("vna", "cannot connect")

    with monkeypatch.context() as patch:
        for name in ("open", "rf_off"):
            patch.setattr(station.service._controller.bench.vna.driver, name, refuse)
        eventually(lambda: reasons(station) == "The VNA is lost.")
        assert not station.is_keyed_through
    eventually(lambda: station.is_keyed_through)


def test_the_verdict_lapses_while_the_service_waits_for_an_instrument(station, monkeypatch):
    monkeypatch.setattr(engine, "_LONGEST_DELAY", 0.05)
    release = threading.Event()
    station.service._worker.submit(lambda: release.wait(20))
    eventually(lambda: "not heard from the radio" in reasons(station))
    release.set()
    eventually(lambda: not reasons(station))


def test_after_a_key_down_the_hold_off_is_kept_and_the_old_band_is_not_restored(tmp_path):
    with shack(tmp_path, "service.watch=0", "service.hold_off=0.4s") as station:
        station.start()
        eventually(lambda: station.is_keyed_through)
        old, codes, move = station.world.code, [], station.world.set_channels
        station.key_down_after, station.radio.frequency = station.moves + 4, 21.2e6
        eventually(lambda: station.radio.transmitting and station.service.status()["state"] == "transmitting")
        assert station.world.code != old

        def note(closed):
            move(closed)
            codes.append((time.monotonic(), station.world.code))

        station.world.set_channels, key_up = note, time.monotonic()
        station.radio.transmitting = False
        eventually(lambda: station.is_keyed_through)
        assert codes[0][0] - key_up >= 0.4
        assert old not in [code for _, code in codes]

        station.radio.transmitting = True
        eventually(lambda: station.service.status()["state"] == "transmitting")
        codes.clear()
        key_up, station.radio.transmitting = time.monotonic(), False
        assert station.service.tune().matched
        assert codes[0][0] - key_up >= 0.4


def test_the_antenna_can_be_released_with_rigctld_lost(station):
    strand(station)
    with pytest.raises(labctl.TransmittingError, match="says that it is transmitting"):
        station.service.release_antenna()
    station.radio_fails = True
    eventually(lambda: "release the antenna" in " ".join(station.service.status()["warnings"]))
    station.service.release_antenna()
    assert station.world.path == station.service.status()["path"] == "transmit"
    assert "radio does not answer" in reasons(station)
    station.offences.clear()  # It moved without a reading, as it was told to.


def test_stopping_on_the_line_fails_and_the_command_releases_the_antenna(station):
    strand(station)
    station.rigctld.stop()
    bench = station.service._controller.bench
    bench.ptt.wait = lambda: None
    with pytest.raises(labctl.BenchError, match="still be on the line"):
        station.stop()
    arguments = ("release", CONFIGS / "live.yaml", *(f"--set={each}" for each in station.overrides))
    assert "--yes" in cli(*arguments, status=2).stderr
    assert station.world.path != "transmit"
    assert cli_json(*arguments, "--yes") == {"path": station.world.path} == {"path": "transmit"}
    station.offences.clear()


def test_a_hold_outlives_a_restart_and_a_power_cut(station):
    code = station.world.code
    station.service.hold()
    station.stop()
    station.drop_relays()
    station.radio.frequency = 14.2e6
    status = station.start().status
    eventually(lambda: status()["reading"])
    assert (station.world.code, status()["mode"], len(station.service.history())) == (code, "manual", 1)
    assert "VSWR at 14.2 MHz" in reasons(station)
    station.service.hold(False)
    eventually(lambda: station.is_keyed_through)
    station.stop()
    assert station.start().status()["mode"] == "auto"


def test_a_stored_hold_opens(tmp_path):
    shutil.copy(DATA / "hold-v1.json", tmp_path / "hold.json")
    with running(tmp_path, *QUICK) as live:
        eventually(lambda: live.world.code == 1234)


@pytest.mark.parametrize("text", ["", '{"version": 2, "code": 1}', '{"version": 1, "code": 32768}', '{"version": 1}'])
def test_an_unreadable_hold_is_not_taken_for_none(tmp_path, text):
    (tmp_path / "hold.json").write_text(text)
    with pytest.raises(labctl.InputError, match=r"hold\.json"), running(tmp_path):
        pass
    assert (tmp_path / "hold.json").read_text() == text


def test_without_a_radio_nothing_is_known_to_be_safe(tmp_path):
    with running(tmp_path, *ON_REQUEST_ONLY, "bench.rig=null") as live:
        assert live.service.tune(7.1e6).matched
        status = live.service.status()
    assert (status["safe_to_transmit"], status["ptt_watched"], status["reading"]["matched"]) == (False, False, True)
    assert "PTT is not watched" in status["reasons"][0]
    assert "PTT is not watched" in status["warnings"][0]


def test_resting_is_not_enough_without_a_transmit_path(tmp_path):
    with running(tmp_path, *ON_REQUEST_ONLY, *QUICK, "bench.paths={through: [r21], tuner: [r21, r22]}") as live:
        assert live.service.tune().matched
        assert "no `transmit` path" in live.service.status()["reasons"][0]


@pytest.mark.parametrize(
    ("override", "cause"),
    [
        ("bench.paths={through: [], tuner: [r21]}", "no `transmit`"),
        ("bench.interlock=r24", "add a `rig`"),
        ("bench.calibration=absent.h5", "no calibration at"),
    ],
)
def test_benches_that_cannot_be_served(tmp_path, override, cause):
    with pytest.raises(labctl.InputError, match=cause), running(tmp_path, "bench.rig=null", override):
        pass


def test_a_stopped_service_says_so(station):
    station.stop()
    assert (reasons(station), station.is_keyed_through) == ("The service has stopped.", False)
