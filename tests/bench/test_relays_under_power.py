"""No relay moves under power, and no bench passes for safe that is not. The simulator's state is the judge."""

import threading
import time
from contextlib import contextmanager
from types import SimpleNamespace

import pytest

import labctl
from labctl.bench.guard import GuardedSwitch
from labctl.bench.ptt import Ptt, TransmittingError
from labctl.bench.retry import Recovery
from labctl.experiment.bench_access import opened, simulated_instruments
from labctl.procedures.antenna_tune import antenna_bench
from labctl.sim.servers.rigctld import SimulatedRadio
from labctl.sim.servers.tcp import LineServer
from labctl_drivers.errors import LinkError
from labctl_drivers.interfaces import Sweep, Switch
from labctl_drivers.transport import Transport
from tests.support.experiments import real_bench_overrides, small_experiment
from tests.support.paths import CONFIGS

RIG = "bench.rig={driver: rigctld, ptt_cache: 0}"
PROMPT = (RIG, "service.hold_off=0")
INTERLOCK = "bench.interlock=r24"
MODBUS = "{driver: modbus, options: {framing: tcp}}"
SWITCHES = {
    "34980a": ["bench.switch={driver: keysight-34980a}"],
    "34970a": ["bench.switch={driver: keysight-34970a}"],
    "3706a": ["bench.switch={driver: keithley-3706a}"],
    "numato": ["bench.switch={driver: numato}"],
    "modbus": [f"bench.switch={MODBUS}"],
    "group": [
        f"bench.switch={{a: {MODBUS}, b: {{driver: numato}}}}",
        "bench.bits=['a/r1:a/r6', 'b/r1:b/r5']",
        "bench.paths={transmit: [], tuner: [a/r9, b/r9]}",
    ],
}
unsafe = pytest.mark.filterwarnings("ignore:could not:labctl.LabctlWarning")


@pytest.fixture
def station(tmp_path):
    return lambda *overrides: opened(small_experiment(tmp_path, "[sweep]", *overrides).setup)


def journal(bench):
    """Every PTT reading that the radio gives, as 0 or 1, and every movement, as a dict, with their times."""
    events, times = [], []
    set_channels = bench.world.set_channels

    def note(event):
        events.append(event)
        times.append(time.monotonic())

    def move(closed):
        if moving := {channel: state for channel, state in closed.items() if bench.world.is_closed(channel) != state}:
            note(moving)
        set_channels(closed)

    def respond(line):
        reply = SimulatedRadio.respond(bench.radio, line)
        if b"get_ptt" in line:
            note(int(b"PTT: 1" in reply))
        return reply

    bench.world.set_channels = move
    if bench.radio:
        bench.radio.respond = respond
    return SimpleNamespace(events=events, times=times, moves=lambda: [e for e in events if isinstance(e, dict)])


@pytest.mark.parametrize("switch", SWITCHES)
def test_every_movement_directly_follows_a_reading_of_its_own(station, switch):
    with station(*PROMPT, *SWITCHES[switch]) as bench:
        log = journal(bench)
        for code in (0b10101010101, 0b01010101011):
            bench.switch.set_code(code)
            assert bench.world.code == code
        bench.switch.set_path("tuner")
    assert len(log.moves()) >= 5
    assert all(log.events[i - 1] == 0 for i, event in enumerate(log.events) if isinstance(event, dict))


@pytest.mark.parametrize("switch", ["numato", "modbus", "group"])
def test_a_key_down_stops_a_code_at_the_next_relay(station, switch):
    with station(*PROMPT, *SWITCHES[switch]) as bench:
        set_channels = bench.world.set_channels
        bench.world.set_channels = lambda closed: (set_channels(closed), setattr(bench.radio, "transmitting", True))
        with pytest.raises(TransmittingError):
            bench.switch.set_code(0b11111111111)
        assert bench.world.code == 1


class ReleasedDriver(Switch):
    """Knows nothing of guards, sends a command for each relay, and sends it again if the link fails."""

    def __init__(self, resource):
        super().__init__(resource)
        self.link = Transport("Box", resource, 0.2)

    open = close = check_channels = None

    def read(self, channels):
        return [False] * len(channels)

    def write(self, closed):
        for channel in closed:
            try:
                self.link.query(channel)
            except LinkError:
                self.link.query(channel)


@pytest.mark.parametrize("reply", [b"OK\n", b""], ids=["next relay", "same relay again"])
def test_a_third_partys_driver_sends_no_second_command_after_a_key_down(reply):
    commands = []
    box = SimpleNamespace(respond=lambda line: commands.append(line) or reply, interrupt=lambda: None)
    ptt = Ptt(SimpleNamespace(transmitting=lambda: bool(commands)), cache=0)
    with LineServer(box) as server, pytest.raises(TransmittingError):
        GuardedSwitch(ReleasedDriver(server.resource), ptt, None, 0).write({"r1": True, "r2": True})
    assert commands == [b"r1\n"]


@pytest.mark.parametrize("rig", [(), PROMPT])
def test_a_kat500_goes_from_any_code_to_any_other(tmp_path, rig):
    files = f"tuner: {CONFIGS / 'tuners/kat500.yaml'}\nbench: {CONFIGS / 'benches/kat500.yaml'}\n"
    (tmp_path / "kat.yaml").write_text(files + "sweep: {start: 5MHz, stop: 15MHz, points: 3}\nsteps: [sweep]\n")
    bypass = 1 << 17
    with opened(labctl.load_experiment(tmp_path / "kat.yaml", rig).setup) as bench:
        log = journal(bench)
        for code in (0x10305, bypass | 1, bypass | 0x206, 0x206, 0x10101, bypass):
            bench.switch.set_code(code)
            assert (bench.switch.code, bench.world.code) == (code, bypass if code & bypass else code)
    assert not rig or all(log.events[i - 1] == 0 for i, event in enumerate(log.events) if isinstance(event, dict))


def test_a_key_down_that_the_radios_cache_hides_is_seen_before_a_sequence(station):
    with station("bench.rig={driver: rigctld}", "bench.simulate.ptt_cache=0.5s") as bench:
        assert bench.ptt.is_clear()
        bench.radio.transmitting = True
        with pytest.raises(TransmittingError):
            bench.switch.set_code(1)
        assert bench.world.code == 0


@pytest.fixture
def timed(monkeypatch):
    """A Ptt with a hold-off of 3 s on a clock that only sleeping moves. The radio is keyed whenever `keyed` says."""
    clock = SimpleNamespace(now=0.0, keyed=lambda now: False)

    def sleep(seconds):
        clock.now += seconds + 1e-9

    monkeypatch.setattr("labctl.bench.ptt.time", SimpleNamespace(monotonic=lambda: clock.now, sleep=sleep))
    ptt = Ptt(SimpleNamespace(transmitting=lambda: clock.keyed(clock.now)))
    ptt.hold_off = 3

    def waited():
        start = clock.now
        ptt.require_quiet()
        return round(clock.now - start, 3)

    return ptt, clock, waited


def test_a_run_of_readings_is_paid_for_once_and_again_after_idling(timed):
    ptt, clock, waited = timed
    assert (ptt.is_quiet, waited(), ptt.is_quiet, waited()) == (False, 0.5, True, 0)
    with ptt.sequence():
        clock.now += 20
        ptt.require_clear()
    assert waited() == 0
    clock.now += 20
    with ptt.sequence():
        assert (ptt.is_quiet, waited()) == (False, 0.5)
    clock.now += 20
    for _ in range(4):
        ptt.is_clear()
        clock.now += 0.2
    assert (ptt.is_quiet, waited()) == (True, 0)


def test_the_hold_off_starts_again_with_each_key_down(timed):
    ptt, clock, waited = timed
    clock.keyed = lambda now: now < 1 or 2 < now < 2.2
    assert not ptt.is_clear()
    clock.now = 1
    with pytest.raises(TransmittingError):
        ptt.require_quiet()
    clock.now = 2.5
    assert (waited(), waited()) == (3, 0)


def test_endless_morse_is_waited_for_no_longer_than_the_patience(timed):
    ptt, clock, _ = timed
    clock.keyed = lambda now: now % 1 < 0.5
    ptt.wait()
    assert (round(clock.now), ptt.is_quiet) == (30, False)


def test_a_slow_sweep_waits_for_the_run_only_once(station):
    with station("bench.rig={driver: rigctld, ptt_cache: 60ms}", "bench.simulate.sweep_time=0.4s") as bench:
        bench.ptt.longest_gap = 0.3
        bench.vna.configure(Sweep(7e6, 7e6, 1))
        for code in (1, 2):
            Recovery(bench).read(None, code)
            assert bench.ptt.is_quiet


def test_making_safe_waits_out_the_hold_off(station):
    with station(RIG, "service.hold_off=0.3s") as bench:
        bench.switch.set_path("antenna")
        log, bench.radio.transmitting = journal(bench), True
        threading.Timer(0.1, setattr, [bench.radio, "transmitting", False]).start()
        assert bench.make_safe() == []
    last_keyed = max(at for at, event in zip(log.times, log.events, strict=True) if event == 1)
    assert log.times[log.events.index({"r23": False})] - last_keyed > 0.3


@unsafe
def test_without_patience_making_safe_fails_at_once_during_the_hold_off(station):
    with station(RIG, "service.hold_off=60s") as bench:
        bench.switch.set_path("antenna")
        bench.ptt.patience, bench.radio.transmitting = 0, True
        bench.ptt.is_clear()
        bench.radio.transmitting = False
        assert "only just returned to 0" in bench.make_safe()[0]
        assert bench.world.path == "antenna"
        bench.ptt.hold_off = 0


def test_without_patience_one_garbled_reading_is_still_waited_out(station):
    with station(RIG, "service.hold_off=50ms") as bench:
        bench.switch.set_path("antenna")
        respond, garbage = bench.radio.respond, [b"?\n"]
        bench.radio.respond = lambda line: garbage.pop() if garbage and b"get_ptt" in line else respond(line)
        bench.ptt.patience = 0
        assert (bench.make_safe(), garbage, bench.world.path) == ([], [], "transmit")


@pytest.mark.parametrize("rig", [(), PROMPT])
def test_the_interlock_opens_and_settles_before_anything_else_moves(station, rig):
    with station(*rig, INTERLOCK, "bench.settle=20ms", "bench.antenna_bits=[r25]") as bench:
        log, relays = journal(bench), bench.switch
        for act in (
            lambda: relays.set_code(5),
            lambda: relays.set_path("antenna"),
            relays.rest,
            lambda: antenna_bench(bench).switch.set_code(1),
            lambda: relays.driver.write({"r7": True}),
        ):
            relays.set_interlock(True)
            assert relays.interlock is True
            del log.events[:], log.times[:]
            act()
            first, second = (log.times[log.events.index(move)] for move in log.moves()[:2])
            assert (log.moves()[0], relays.interlock) == ({"r24": False}, False)
            assert second - first >= 0.015
        relays.set_interlock(True)
        relays.set_code(relays.code)
        relays.rest()
        relays.set_path("transmit")
        assert bench.world.is_closed("r24")
    assert not bench.world.is_closed("r24")


def test_under_power_the_interlock_opens_on_request_alone_and_never_closes(station):
    with station(*PROMPT, INTERLOCK) as bench:
        bench.switch.set_interlock(True)
        bench.radio.transmitting = True
        with pytest.raises(TransmittingError):
            bench.switch.set_code(1)
        assert bench.world.is_closed("r24")
        bench.switch.set_interlock(False)
        with pytest.raises(TransmittingError):
            bench.switch.set_interlock(True)
        assert not bench.world.is_closed("r24")


@unsafe
def test_a_stuck_interlock_stops_a_code_but_does_not_keep_the_vna_on_the_line(station):
    with (  # noqa: PT012
        pytest.raises(labctl.BenchError, match="interlock may still be closed"),
        station(INTERLOCK, "bench.simulate.faults.stuck={r24: closed}") as bench,
    ):
        bench.world.set_channels({"r23": True})
        with pytest.raises(labctl.InstrumentError, match="r24"):
            bench.switch.set_code(1)
    assert (bench.world.code, bench.world.path) == (0, "transmit")


def test_the_interlock_opens_before_a_person_is_asked_to_move_cables(station):
    with station(INTERLOCK, "bench.paths={}") as bench:
        bench.switch.set_interlock(True)
        bench.switch.set_path("antenna")
        assert not bench.world.is_closed("r24")


def test_a_bench_without_an_interlock_has_none_to_set(station):
    with station() as bench:
        log = journal(bench)
        bench.switch.set_interlock(True)
        assert (bench.switch.interlock, log.events) == (None, [])


@contextmanager
def as_real(tmp_path, simulated, real=(), **options):
    """A real bench's drivers on the simulator, which is not told of the `real` settings."""
    setup = small_experiment(tmp_path, "[sweep]", *simulated).setup
    with simulated_instruments(setup.tuner, setup.bench) as (instruments, resources, radio):
        setup = small_experiment(tmp_path, "[sweep]", *simulated, *real_bench_overrides(resources), *real).setup
        with opened(setup, **options) as bench:
            bench.world, bench.radio = instruments.world, radio
            yield bench


@pytest.mark.parametrize("rig", [(), PROMPT])
def test_a_board_of_the_other_byte_order_is_left_with_nothing_closed(tmp_path, rig):
    board = "bench.switch={driver: modbus, options: {framing: tcp, byte_order: reversed}}"
    with as_real(tmp_path, [board, INTERLOCK, *rig], ["bench.switch.options.byte_order=standard"]) as bench:
        for act in (lambda: bench.switch.set_path("tuner"), lambda: bench.switch.set_interlock(True)):
            with pytest.raises(labctl.InstrumentError, match="byte_order"):
                act()
            assert not any(map(bench.world.is_closed, bench.world.channels))
        bench.world.set_channels({"r21": True, "r24": True})
        assert bench.make_safe() == []
        assert not any(map(bench.world.is_closed, bench.world.channels))


def test_after_a_failed_change_of_path_the_read_back_proves_nothing(tmp_path):
    board = "bench.switch={driver: modbus, options: {framing: tcp, byte_order: reversed}}"
    with as_real(tmp_path, [board, *PROMPT], ["bench.switch.options.byte_order=standard"]) as bench:
        set_channels = bench.world.set_channels
        bench.world.set_channels = lambda closed: (set_channels(closed), setattr(bench.radio, "transmitting", True))
        with pytest.raises(labctl.InstrumentError, match="byte_order"):
            bench.switch.set_path("through")
        with pytest.raises(TransmittingError):
            bench.switch.rest()
        assert (bench.world.path, bench.switch.path, bench.switch.is_resting) == ("through", None, False)
        bench.world.set_channels, bench.radio.transmitting = set_channels, False
        bench.switch.rest()
        assert (bench.world.path, bench.switch.path, bench.switch.is_resting) == ("transmit", "transmit", True)


@unsafe
@pytest.mark.parametrize("error", [None, KeyError])
def test_leaving_the_vna_on_the_line_is_an_error_that_hides_no_other(station, error):
    with pytest.raises(error or labctl.BenchError), station(*PROMPT) as bench:  # noqa: PT012
        bench.switch.set_path("antenna")
        bench.ptt.patience, bench.radio.transmitting = 0, True
        if error:
            raise error


def test_leaving_a_resting_bench_under_power_is_no_error(station):
    with station(*PROMPT) as bench:
        log, bench.radio.transmitting = journal(bench), True
    assert (bench.world.path, log.moves()) == ("transmit", [])


def test_the_antenna_is_released_without_the_radio_or_the_vna(tmp_path):
    with LineServer(SimulatedRadio(7e6)) as gone:
        lost = [f"bench.{role}.resource={gone.resource}" for role in ("rig", "vna")]
    with as_real(tmp_path, [RIG, INTERLOCK], lost, to_release=True) as bench:
        bench.world.set_channels({"r1": True, "r21": True, "r24": True})
        log = journal(bench)
        with pytest.warns(labctl.LabctlWarning, match="source off"):
            bench.release_antenna()
        assert log.moves() == [{"r24": False}, {"r21": False}]
        with pytest.raises(TransmittingError, match="cannot be read"):
            bench.switch.set_code(2)


def test_the_antenna_is_not_released_under_power(tmp_path):
    with as_real(tmp_path, [*PROMPT, INTERLOCK], to_release=True) as bench:
        bench.world.set_channels({"r21": True, "r24": True})
        bench.radio.transmitting = True
        with pytest.raises(TransmittingError, match="is transmitting"):
            bench.release_antenna()
        assert (bench.world.path, bench.world.is_closed("r24")) == ("through", False)
        bench.radio.transmitting = False
        bench.release_antenna()
        assert bench.world.path == "transmit"


def test_a_bench_that_rests_on_the_vna_is_refused_with_a_radio_and_warned_of_without(station):
    paths = "bench.paths={through: [], tuner: [r22]}"
    with pytest.raises(labctl.InputError, match="add `transmit`"):
        station(paths, RIG)
    with pytest.warns(labctl.LabctlWarning, match="rests on `through`"), station(paths) as bench:
        assert not bench.switch.is_resting
    with pytest.raises(labctl.InputError, match="add `transmit`"):
        bench.wiring.check_transmit_path()


def test_other_benches_without_a_transmit_path_still_work(station):
    with station("bench.paths={tuner: [r22]}", *PROMPT) as bench:
        bench.wiring.check_transmit_path()
        assert bench.switch.is_resting
    with pytest.warns(labctl.LabctlWarning, match="name it transmit"):
        station("bench.paths={radio: [], tuner: [r22]}", RIG)


def test_the_interlock_needs_a_channel_of_its_own(station):
    with pytest.raises(labctl.InputError, match="give the interlock a channel of its own"):
        station("bench.interlock=r21")
