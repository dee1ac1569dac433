import asyncio
import threading
from contextlib import contextmanager

import pytest
from pymodbus import FramerType
from pymodbus.client import ModbusSerialClient, ModbusTcpClient
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from labctl.sim.servers.listener import serve
from labctl.sim.servers.modbus import SimulatedModbusBoard
from labctl_drivers.errors import InstrumentError, LinkError, SettingError
from labctl_drivers.switch.modbus import ModbusRelays
from tests.support.instruments import TinyWorld, byte_conversation
from tests.support.platforms import needs_terminal
from tests.support.switches import UNITS, on_simulator


def frames(*pairs):
    return [(bytes.fromhex(request), bytes.fromhex(reply)) for request, reply in pairs]


READ = "01 01 00 00 00 08 3D CC"
COILS_0_AND_6, COIL_6 = (READ, "01 01 01 41 91 B8"), (READ, "01 01 01 40 50 78")
OFF, ON = ("01 05 00 00 00 00 CD CA",) * 2, ("01 05 00 00 FF 00 8C 3A",) * 2


@needs_terminal
def test_conversation_in_the_makers_frames():
    steps = [COILS_0_AND_6] * 3 + [OFF, COIL_6, COIL_6, ON] + [COILS_0_AND_6] * 3
    with byte_conversation(*frames(*steps)) as server, ModbusRelays(server.resource, timeout=2, relays=8) as switch:
        assert switch.read(["0", "1", "r7"]) == [True, False, True]
        switch.write({"r1": False})
        switch.write({"r1": True})
        switch.write({"r1": True})


def test_conversation_over_tcp_with_reversed_bytes():
    steps = frames(
        ("0001 0000 0006 01 01 0000 0020", "0001 0000 0007 01 01 04 00000800"),
        ("0002 0000 0006 01 01 0000 0020", "0002 0000 0007 01 01 04 00000800"),
        ("0003 0000 0006 01 01 0000 0020", "0002 0000 0007 01 01 04 00000800"),
    )
    with (
        byte_conversation(*steps, serial=False) as server,
        ModbusRelays(server.resource, timeout=2, byte_order="reversed") as switch,
    ):
        assert switch.read(["11", "19"]) == [True, False]
        with pytest.raises(LinkError, match="cannot understand"):
            switch.read(["11"])


@pytest.mark.parametrize(
    ("reply", "error", "complaint"),
    [
        ("01 85 03 02 91", SettingError, "exception 3, illegal value"),
        ("01 85 04 43 53", InstrumentError, "device failure"),
        ("01 05 00 00 FF 00 8C 3B", LinkError, "cannot understand"),
        (OFF[0], LinkError, "cannot understand"),
    ],
)
@needs_terminal
def test_a_refusal_or_a_bad_frame(reply, error, complaint):
    with (
        byte_conversation(*frames(COIL_6, COIL_6, (ON[0], reply))) as server,
        ModbusRelays(server.resource, timeout=2, relays=8) as switch,
        pytest.raises(InstrumentError, match=complaint) as raised,
    ):
        switch.write({"0": True})
    assert raised.type is error


def test_the_wrong_byte_order_moves_the_right_relay_and_is_noticed():
    with on_simulator(UNITS["modbus-tcp"], byte_order="reversed") as rig:
        with pytest.raises(InstrumentError, match=r"r12 still reads open.*byte_order"):
            rig.switch.write({"r12": True})
        assert rig.world.closed == {"r12"}


@needs_terminal
def test_a_smaller_board_says_which_option_to_set():
    with serve(SimulatedModbusBoard(TinyWorld(), 8)) as server, pytest.raises(SettingError, match="relays, now 32"):
        ModbusRelays(server.resource).open()


@pytest.mark.parametrize(
    ("resource", "options", "complaint"),
    [
        ("ASRL3::INSTR", {"unit": 0}, "unit must be from 1"),
        ("ASRL3::INSTR", {"relays": 256}, "relays must be"),
        ("ASRL3::INSTR", {"framing": "tcp"}, "framing rtu"),
        ("TCPIP::board.example::INSTR", {}, "502::SOCKET"),
    ],
)
def test_bad_settings(resource, options, complaint):
    with pytest.raises(SettingError, match=complaint):
        ModbusRelays(resource, **options)


@contextmanager
def pymodbus_server(framer):
    async def start():
        bits = [[SimData(0, values=[False] * 32, datatype=DataType.BITS)] for _ in range(2)]
        registers = [[SimData(0, values=0, datatype=DataType.REGISTERS)] for _ in range(2)]
        server = ModbusTcpServer(SimDevice(1, (*bits, *registers)), framer=framer, address=("127.0.0.1", 0))
        await server.serve_forever(background=True)
        return server

    loop = asyncio.new_event_loop()
    server = loop.run_until_complete(start())
    thread = threading.Thread(target=loop.run_forever)
    thread.start()
    try:
        yield server.transport.sockets[0].getsockname()[1]
    finally:
        asyncio.run_coroutine_threadsafe(server.shutdown(), loop).result()
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()


@pytest.mark.parametrize("write_multiple", [False, True])
@pytest.mark.parametrize(("framing", "framer"), [("tcp", FramerType.SOCKET), ("rtu", FramerType.RTU)])
def test_the_driver_against_a_pymodbus_server(framing, framer, write_multiple):
    with pymodbus_server(framer) as port, ModbusTcpClient("127.0.0.1", port=port, framer=framer) as witness:
        witness.write_coil(30, True)
        witness.write_coil(2, True)
        resource = f"TCPIP::127.0.0.1::{port}::SOCKET"
        with ModbusRelays(resource, framing=framing, write_multiple=write_multiple) as switch:
            switch.write({"11": True, "r1": True, "2": False})
            assert switch.read(["30", "19"]) == [True, False]
        assert [coil for coil, on in enumerate(witness.read_coils(0, count=32).bits) if on] == [0, 11, 30]


@pytest.mark.parametrize("rtu", [pytest.param(True, marks=needs_terminal), False])
def test_a_pymodbus_client_against_the_simulator(rtu):
    world = TinyWorld()
    with (
        serve(SimulatedModbusBoard(world, rtu=rtu)) as server,
        ModbusSerialClient(server.device) if rtu else ModbusTcpClient("127.0.0.1", port=server.port) as client,
    ):
        client.write_coil(11, True)
        client.write_coils(18, [True, *[False] * 8, True])
        assert world.closed == {"11", "18", "27"}
        assert [coil for coil, on in enumerate(client.read_coils(3, count=29).bits, 3) if on] == [11, 18, 27]
        assert client.read_coils(0, count=33).exception_code == 2
        assert client.read_discrete_inputs(0).exception_code == 1
        client.write_coil(0xFF, False)
        assert world.closed == set()


def test_the_simulator_ignores_damaged_frames_and_other_units():
    world = TinyWorld()
    assert SimulatedModbusBoard(world).feed(bytes.fromhex("01 05 00 00 FF 00 8C 3B")) == b""
    assert SimulatedModbusBoard(world, unit=2).feed(bytes.fromhex(ON[0])) == b""
    assert world.moves == []
