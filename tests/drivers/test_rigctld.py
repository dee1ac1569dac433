import pytest

from labctl.sim.servers.rigctld import SimulatedRadio
from labctl.sim.servers.tcp import LineServer
from labctl_drivers.errors import InstrumentError, LinkError
from labctl_drivers.rig.rigctld import Rigctld
from tests.support.hamlib import DummyRig


@pytest.mark.parametrize("options", [(), ("--vfo",)])
def test_the_real_rigctld(options):
    with DummyRig("-P", "RIG", *options) as dummy, Rigctld(dummy.resource) as rig:
        dummy.set("F", "14074000")
        assert (rig.frequency(), rig.transmitting()) == (14_074_000, False)
        dummy.set("S", "1 VFOB")
        dummy.set("I", "14200000")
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
