from contextlib import closing, contextmanager

import pytest

from labctl.sim.servers.listener import serve
from labctl_drivers.errors import LinkError, SettingError
from labctl_drivers.transport import Transport
from tests.support.platforms import needs_terminal

both_links = pytest.mark.parametrize(
    "serial", [pytest.param(True, marks=needs_terminal), False], ids=["terminal", "tcp"]
)


class Echo:
    def __init__(self, serial):
        self.serial = serial

    def feed(self, data):
        return data

    def interrupt(self):
        pass


@contextmanager
def link_to(instrument, timeout=5.0, **settings):
    with serve(instrument) as server, closing(Transport("Echo", server.resource, timeout, **settings)) as link:
        link.server = server
        yield link


@both_links
def test_every_byte_passes_unchanged(serial):
    data = bytes(range(256)) * 400
    with link_to(Echo(serial)) as link:
        assert link.is_serial == serial
        link.send(data)
        assert link.read_exactly(3) + link.read_exactly(len(data) - 3) == data


@both_links
def test_what_follows_a_marker_is_kept(serial):
    with link_to(Echo(serial)) as link:
        link.send(b"one\r\nch> twoch")
        assert link.read_until(b"ch> ") == b"one\r\n"
        link.send(b"> rest")
        assert link.read_until(b"ch> ") == b"two"
        assert link.read_exactly(1) == b"r"
        assert link.drain() == b"est"
        assert link.drain(0.01) == b""


@both_links
def test_a_short_reply_fails_and_the_link_reconnects(serial):
    connections = []
    with link_to(Echo(serial), 0.3, on_connect=lambda: connections.append(1)) as link:
        link.send(b"\x01\x02")
        with pytest.raises(LinkError, match=r"no complete answer.*command: 01 02"):
            link.read_exactly(3)
        link.send(b"abc")
        assert link.read_exactly(3) == b"abc"
    assert len(connections) == 2


@both_links
def test_a_pulled_cable_is_a_link_error(serial):
    with link_to(Echo(serial)) as link:
        link.send(b"x")
        link.read_exactly(1)
        link.server.stop()
        with pytest.raises(LinkError, match=r"connection"):
            link.read_exactly(1)


def test_the_port_gets_its_baud_rate_and_one_owner():
    termios = pytest.importorskip("termios")
    with link_to(Echo(True), baud_rate=38400) as link:
        link.connect()
        assert termios.tcgetattr(link.server._theirs)[4] == termios.B38400
        with pytest.raises(LinkError, match="no other program"):
            Transport("Echo", link.server.resource, 1).connect()


def test_an_impossible_baud_rate_is_refused():
    with pytest.raises(SettingError, match="0 baud"):
        Transport("Echo", "ASRL3::INSTR", 1, baud_rate=0)
