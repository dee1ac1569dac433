from contextlib import contextmanager

import pytest

from labctl.sim.servers.rigctld import SimulatedRadio
from labctl.sim.servers.tcp import LineServer
from labctl_drivers.errors import InstrumentError, LinkError
from labctl_drivers.rig import rigctld
from labctl_drivers.rig.rigctld import Rigctld
from tests.support.hamlib import DummyRig


@pytest.mark.parametrize("options", [(), ("--vfo",)])
def test_the_real_rigctld(options):
    with DummyRig("-P", "RIG", *options) as dummy, Rigctld(dummy.resource) as rig:
        dummy.set("F", "14074000")
        assert (rig.frequency(), rig.transmitting()) == (14_074_000, False)
        dummy.set("S", "1 VFOB")
        dummy.set("I", "14200000")
        assert (rig.frequency(), rig.transmitting()) == (14_200_000, False)
        dummy.set("T", "1")
        assert (rig.frequency(), rig.transmitting()) == (14_200_000, True)
        dummy.set("T", "0")
        dummy.set("S", "0 VFOA")
        assert (rig.frequency(), rig.transmitting()) == (14_074_000, False)


def test_a_restarted_rigctld_has_its_cache_turned_off_again():
    with DummyRig("-P", "RIG") as dummy, Rigctld(dummy.resource) as rig:
        dummy.stop()
        with pytest.raises(LinkError):
            rig.transmitting()
        dummy.start()
        assert dummy.ask("\\get_cache") == "500"
        assert not rig.transmitting()
        assert dummy.ask("\\get_cache") == "0"


def test_a_radio_without_ptt_is_never_taken_for_receiving():
    with DummyRig() as dummy, Rigctld(dummy.resource) as rig, pytest.raises(InstrumentError, match="-P RIG"):
        rig.transmitting()


def test_the_simulated_radio_answers_as_rigctld_does():
    with DummyRig("-P", "RIG") as dummy:
        for line in ("\\chk_vfo", ";\\set_cache 0", ";\\get_ptt", ";\\get_freq", ";\\get_split_vfo"):
            assert SimulatedRadio(145e6).respond(line.encode()).decode().strip() == dummy.ask(line)
        dummy.set("S", "1 VFOB")
        dummy.set("I", "14200000")
        for line in (";\\get_split_vfo", ";\\get_split_freq"):
            radio = SimulatedRadio(145e6, split_frequency=14.2e6)
            assert radio.respond(line.encode()).decode().strip() == dummy.ask(line)


@contextmanager
def on_simulator(**settings):
    radio = SimulatedRadio(14.0e6, **settings)
    with LineServer(radio) as server, Rigctld(server.resource) as rig:
        yield radio, rig


def test_a_cache_that_comes_back_on_hides_no_key_down():
    with on_simulator() as (radio, rig):
        assert not rig.transmitting()
        radio.reopen()
        radio.transmitting = True
        assert b"PTT: 0" in radio.respond(b";\\get_ptt")
        assert rig.transmitting()


def test_the_cache_of_a_kenwood_backend_cannot_be_turned_off():
    with on_simulator(ptt_cache=60) as (radio, rig):
        assert not rig.transmitting()
        radio.transmitting = True
        assert not rig.transmitting()
        radio.ptt_cache = 0
        assert rig.transmitting()


def test_the_split_frequency_is_read_only_after_a_change_and_never_under_power():
    with on_simulator(split_frequency=14.2e6) as (radio, rig):
        assert {rig.frequency() for _ in range(5)} == {14.2e6}
        radio.transmitting = True
        assert (rig.frequency(), rig.transmitting(), rig.frequency(fresh=True)) == (14.2e6, True, 14.2e6)
        assert len(radio.vfo_exchanges) == 2
        radio.transmitting, radio.split_frequency = False, 14.21e6
        assert rig.frequency() == 14.21e6  # The end of a transmission counts as a change.
        radio.frequency, radio.split_frequency = 7.0e6, 7.1e6
        assert rig.frequency() == 7.1e6
        assert radio.vfo_exchanges == [False] * 6


def test_a_split_frequency_that_moved_unseen_is_found_on_request_or_in_time(monkeypatch):
    with on_simulator(split_frequency=14.2e6) as (radio, rig):
        rig.frequency()
        radio.split_frequency = 14.3e6
        assert rig.frequency(fresh=True) == 14.3e6
        radio.split_frequency = 21.2e6
        monkeypatch.setattr(rigctld, "_SPLIT_LIFE", 0)
        assert rig.frequency() == 21.2e6


@pytest.mark.parametrize("change", ["band", "split off and on", "reconnection"])
def test_an_outdated_split_frequency_is_not_given_under_power(change):
    with on_simulator(split_frequency=14.2e6) as (radio, rig):
        rig.frequency()
        if change == "band":
            radio.frequency = 7.0e6
        elif change == "reconnection":
            rig.close()
        else:
            radio.split_frequency = None
            assert rig.frequency() == 14.0e6
        radio.split_frequency, radio.transmitting = 7.1e6, True
        with pytest.raises(InstrumentError, match="while the radio is transmitting"):
            rig.frequency()
        assert True not in radio.vfo_exchanges


def test_a_refused_set_cache_is_no_reading_and_leaves_the_replies_in_step():
    with on_simulator() as (radio, rig):
        respond = radio.respond
        radio.respond = lambda line: b"set_cache: 0;RPRT -5\n" if b"set_cache" in line else respond(line)
        with pytest.raises(InstrumentError, match="does not answer"):
            rig.transmitting()
        radio.respond, radio.transmitting = respond, True
        assert rig.transmitting()


class Scripted(SimulatedRadio):
    def respond(self, line):
        return self.reply if self.word in line else super().respond(line)


def scripted(word, reply):
    radio = Scripted(7.1e6)
    radio.word, radio.reply = word, reply
    return LineServer(radio)


@pytest.mark.parametrize(
    "reply", [b"", b"0\n", b"RPRT 0\n", b"get_freq:;Frequency: 0;RPRT 0\n", b"get_ptt:;PTT: 0;RPRT -5\n"]
)
def test_only_a_whole_answer_about_ptt_counts(reply):
    with scripted(b"get_ptt", reply) as server, pytest.raises(InstrumentError):
        Rigctld(server.resource, timeout=0.2).transmitting()


def test_ptt_from_the_microphone_is_transmitting():
    with scripted(b"get_ptt", b"get_ptt:;PTT: 2;RPRT 0\n") as server, Rigctld(server.resource) as rig:
        assert rig.transmitting()


def test_a_radio_without_split():
    with scripted(b"split", b"get_split_vfo:;RPRT -11\n") as server, Rigctld(server.resource) as rig:
        assert rig.frequency() == 7.1e6
