import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, nullcontext
from types import SimpleNamespace

import pytest
from pyvisa.constants import StatusCode
from pyvisa.resources import MessageBasedResource

from labctl.sim.servers.tcp import LineServer
from labctl_drivers import _socket_wire, _visa_wire
from labctl_drivers.errors import InstrumentError, LinkError, SettingError
from labctl_drivers.transport import Transport, parse_resource
from tests.support.instruments import conversation, refusing_resource


def link_to(resource, timeout=5.0, on_connect=lambda: None):
    return closing(Transport("Meter", resource, timeout, on_connect))


def test_nagle_is_off():
    with conversation(("A?", "a")) as server, link_to(server.resource) as link:
        link.query("A?")
        assert link._connection.wire._socket.getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY)


@pytest.mark.parametrize("end", [b"", b"\n", b"\r\n"])
@pytest.mark.parametrize("payload", [b"abcd", b"\n\n\n\n", b"a\r\n#", bytes(range(256)) * 300], ids=len)
def test_blocks_are_read_by_length(payload, end):
    reply = b"#6%06d" % len(payload) + payload + end
    with (
        conversation(("B?", reply), ("B?", reply), ("A?", "a"), ("A?", "b\r")) as server,
        link_to(server.resource) as link,
    ):
        assert [link.query_block("B?", len(payload)) for _ in range(2)] == [payload, payload]
        assert [link.query("A?"), link.query("A?")] == ["a", "b"]


@pytest.mark.parametrize(
    ("reply", "complaint"),
    [
        (b"+1.0,+2.0\n", "expected a binary block"),
        (b"#0abcd\n", "expected a binary block"),
        (b"#13abc\n", "expected a block of 4 bytes"),
        (b"#9999999999", "expected a block of 4 bytes"),
        (b"#2x4abcd\n", "expected a block of 4 bytes"),
        (b"#14ab", "no complete answer"),
    ],
)
def test_a_bad_block_is_refused_and_its_rest_never_read(reply, complaint):
    with conversation(("B?", reply), ("A?", "a")) as server, link_to(server.resource, 0.3) as link:
        with pytest.raises(LinkError, match=rf"Meter at TCPIP.*{complaint}.*command: B\?"):
            link.query_block("B?", 4)
        assert link.query("A?") == "a"


def test_a_late_reply_is_not_taken_for_the_next():
    timed_out = threading.Event()
    connections = []
    with (
        conversation(("SLOW?", lambda: timed_out.wait(5) and "late"), ("A?", "a")) as server,
        link_to(server.resource, 0.3, lambda: connections.append(1)) as link,
    ):
        with pytest.raises(LinkError, match=r"within 0\.3 s"):
            link.query("SLOW?")
        timed_out.set()
        assert link.query("A?") == "a"
    assert len(connections) == 2


def test_ctrl_c_between_query_and_reply_drops_the_connection(monkeypatch):
    asked = threading.Event()

    def interrupted(*arguments, **options):
        asked.wait(5)
        raise KeyboardInterrupt

    with conversation(("A?", lambda: asked.set() or "old"), ("B?", "new")) as server:  # noqa: SIM117
        with link_to(server.resource) as link:
            with monkeypatch.context() as patch:
                patch.setattr(_socket_wire.SocketWire, "receive", interrupted)
                with pytest.raises(KeyboardInterrupt):
                    link.query("A?")
            assert link.query("B?") == "new"


def test_wait_extends_the_timeout():
    with (
        conversation(("SLOW?", lambda: time.sleep(0.2) or "done")) as server,
        link_to(server.resource, 0.05) as link,
    ):
        assert link.query("SLOW?", wait=5) == "done"


def test_looking_for_a_reply_without_waiting_keeps_the_connection():
    connections = []
    with conversation() as server, link_to(server.resource, on_connect=lambda: connections.append(1)) as link:
        assert (link.has_reply(0.002), link.has_reply(0), link.drain(0)) == (False, False, b"")
    assert len(connections) == 1


def test_a_refused_connection_says_so(monkeypatch):
    # Windows reports a failed connection only in select's third list, which pyvisa-py leaves empty.
    monkeypatch.setattr("pyvisa_py.tcpip.select", SimpleNamespace(select=lambda *lists: ([], [], [])))
    with (
        refusing_resource() as resource,
        link_to(resource) as link,
        pytest.raises(LinkError, match="refused, so nothing listens"),
    ):
        link.query("*IDN?")


def test_a_closed_connection_is_not_mistaken_for_a_timeout():
    with conversation(("B?", b"#11a\n"), ("A?", "b")) as server, link_to(server.resource) as link:
        link.query_block("B?", 1)
        server.disconnect()
        with pytest.raises(LinkError, match=r"closed the connection|connection failed"):
            link.query("A?")
        assert link.query("A?") == "b"


@pytest.mark.parametrize(
    ("reply", "complaint"),
    [(b"\x00\x1b[2J\n", "expected text"), (b"x" * 5_000_000, "no end")],
    ids=["", "long"],
)
def test_a_reply_that_is_no_line_is_refused(reply, complaint):
    with (
        conversation(("A?", reply)) as server,
        link_to(server.resource) as link,
        pytest.raises(LinkError, match=complaint),
    ):
        link.query("A?")


@pytest.mark.parametrize("command", ["A\n*RST", "A\r*RST", "µ", "A\0"])
def test_only_one_line_of_ascii_is_sent(command):
    with (
        conversation() as server,
        link_to(server.resource) as link,
        pytest.raises(InstrumentError, match="one line"),
    ):
        link.write(command)


def test_closing_one_link_leaves_another_open():
    with conversation(("A?", "a"), ("A?", "b"), ("A?", "c")) as server, link_to(server.resource) as kept:
        kept.query("A?")
        with link_to(server.resource) as other:
            other.query("A?")
        assert kept.query("A?") == "c"


def test_threads_get_their_own_replies():
    echo = SimpleNamespace(respond=lambda line: line, interrupt=lambda: None)
    questions = [f"Q{number}?" for number in range(400)]
    with LineServer(echo) as server, link_to(server.resource) as link, ThreadPoolExecutor(4) as pool:
        assert list(pool.map(link.query, questions)) == questions


class Bus(MessageBasedResource):
    """A link with an END signal, such as GPIB, where a reply left unread is an error."""

    session = timeout = read_termination = None

    def __init__(self, replies):
        self.visalib, self.replies, self.unread = self, iter(replies), b""

    def __del__(self):
        pass

    def write_raw(self, message):
        assert not self.unread, "query interrupted"
        self.unread = next(self.replies)

    def read(self, session, count):
        data, self.unread = self.unread[:count], self.unread[count:]
        return data, StatusCode.success

    def clear(self):
        self.unread = b""

    def ignore_warning(self, *codes):
        return nullcontext()

    def set_visa_attribute(self, name, state):
        pass

    def close(self):
        pass


@pytest.mark.parametrize("resource", ["GPIB0::16::INSTR", "USB0::1::2::MY1::INSTR", "TCPIP::vna.example::INSTR"])
def test_opening_a_bus_ends_what_the_last_connection_left_pending(monkeypatch, resource):
    bus = Bus([b"0\n"])
    bus.unread = b"1\n"  # of an abandoned *OPC?
    manager = SimpleNamespace(open_resource=lambda *name, **settings: bus)
    monkeypatch.setattr(_visa_wire.pyvisa, "ResourceManager", lambda library: manager)
    with link_to(resource) as link:
        assert link.query("OUTP?") == "0"


@pytest.mark.parametrize(("resource", "extra"), [("GPIB0::16::INSTR", "gpib"), ("USB0::1::2::MY1::INSTR", "usb")])
def test_a_missing_binding_names_its_extra(monkeypatch, resource, extra):
    def unavailable(*name, **settings):
        raise ValueError("Please install a package to use this resource type.")

    manager = SimpleNamespace(open_resource=unavailable)
    monkeypatch.setattr(_visa_wire.pyvisa, "ResourceManager", lambda library: manager)
    with link_to(resource) as link, pytest.raises(LinkError, match=rf'labctl-rf\[{extra}\].*"\.\[{extra}\]"'):
        link.connect()


@pytest.mark.parametrize("end", [b"", b"\n"])
def test_on_a_bus_each_reply_is_read_to_its_end(monkeypatch, end):
    bus = Bus([b"#14abc\n" + end, b"a" + end])
    manager = SimpleNamespace(open_resource=lambda *name, **settings: bus)
    monkeypatch.setattr(_visa_wire.pyvisa, "ResourceManager", lambda library: manager)
    with link_to("GPIB0::16::INSTR") as link:
        assert link.query_block("B?", 4) == b"abc\n"
        assert link.query("A?") == "a"


@pytest.mark.parametrize(
    ("resource", "needed"),
    [
        ("TCPIP::vna.example::5025::SOCKET", False),
        ("TCPIP0::vna.example::hislip0::INSTR", False),
        ("TCPIP::vna.example::INSTR", False),
        ("ASRL3::INSTR", False),
        ("GPIB0::16::INSTR", True),
        ("USB0::0x0957::0x0507::MY1::INSTR", True),
    ],
)
def test_the_system_visa_is_used_where_needed_or_asked_for(monkeypatch, resource, needed):
    monkeypatch.delenv("PYVISA_LIBRARY", raising=False)
    assert _visa_wire.needs_system_visa(parse_resource(resource)) == needed
    monkeypatch.setenv("PYVISA_LIBRARY", "@ivi")
    assert _visa_wire.needs_system_visa(parse_resource(resource))


@pytest.mark.parametrize(
    "resource",
    [
        "",
        "vna.example",
        "vna.example:5025",
        "COM3",
        "TCPIP::",
        "TCPIP::vna.example::5025",
        "TCPIP::vna.example::SOCKET",
        "TCPIP::vna.example::99999::SOCKET",
        "TCPIP::vna.example::port::SOCKET",
        "TCPIP:: vna.example::INSTR",
        "TCPIP::vna.example\n::INSTR",
        "GPIB0::INTFC",
    ],
)
def test_a_bad_resource_name_is_refused_with_examples(resource):
    with pytest.raises(SettingError, match="write it like TCPIP"):
        parse_resource(resource)
