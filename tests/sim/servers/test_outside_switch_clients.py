"""Other people's drivers, on our simulated switch units."""

from contextlib import closing

import pytest

from labctl.sim.servers.listener import serve
from labctl.sim.servers.switches import simulated_switch
from tests.support.instruments import TinyWorld


@pytest.mark.filterwarnings("error:Instrument status byte")
def test_qcodes_drives_the_34980a():
    from qcodes.instrument_drivers.Keysight import Keysight34980A

    world = TinyWorld()
    with (
        serve(simulated_switch("keysight-34980a", {}, world, ["r1", "r2", "3204"])) as server,
        closing(Keysight34980A("mainframe", server.resource, visalib="@py")) as client,
    ):
        assert {slot: card["model"] for slot, card in client.system_slots_info.items()} == {1: "34937A", 3: "34931A"}
        client.write("ROUTe:CLOSe (@1002,3204)")
        assert world.closed == {"r2", "3204"}
        client.disconnect_all(3)
        assert client.ask("ROUTe:CLOSe? (@1001,1002,3204)") == "0,1,0"
        assert client.get_error() == '+0,"No error"'


def test_qcodes_drives_the_3706a():
    from qcodes.instrument_drivers.Keithley import Keithley3706A

    world = TinyWorld()
    with (
        serve(simulated_switch("keithley-3706a", {}, world, ["1101"])) as server,
        closing(Keithley3706A("matrix", server.resource, visalib="@py")) as client,
    ):
        assert len(client.get_channels()) == 96
        assert client.get_closed_channels("slot1") is None
        client.close_channel("1101,1616,1203")
        client.open_channel("1203")
        assert client.get_closed_channels("slot1") == sorted(world.closed) == ["1101", "1616"]
        client.exclusive_close("1305")
        assert float(client.ask("errorqueue.count")) == 0
        assert world.closed == {"1305"}
