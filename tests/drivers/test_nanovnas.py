"""The exact conversations of both NanoVNA families, and the traps that are their own."""

import struct
from dataclasses import replace

import numpy as np
import pytest

from labctl.sim.servers.nanovna_h import SimulatedNanoVnaH
from labctl.sim.servers.nanovna_v2 import SimulatedNanoVnaV2
from labctl_drivers.errors import InstrumentError, SettingError
from labctl_drivers.interfaces import Sweep
from labctl_drivers.vna.nanovna_h import NanoVnaH
from labctl_drivers.vna.nanovna_v2 import NanoVnaV2
from tests.support.instruments import TinyWorld, byte_conversation
from tests.support.vnas import expected, vna_bench

HF = Sweep(3e6, 30e6, 28)
hexadecimal = bytes.fromhex


def shell(command, *lines, data=b""):
    text = "".join(f"{line}\r\n" for line in (command, *lines))
    return f"{command}\r".encode(), text.encode() + data + b"ch> "


def test_conversation_with_dislords_firmware():
    (spells_the_prompt,) = struct.unpack("<f", b"ch> ")
    scan = struct.pack("<HHI4fI4f", 135, 2, 3_000_000, 0.5, spells_the_prompt, 0, 0.25, 4_000_000, -0.5, 0, 1, 0)
    steps = [
        (b"\r", b"\r\nNanoVNA Shell\r\nch> \r\nch> "),
        shell("version", "1.2.52"),
        shell("info", "Board: NanoVNA-H 4", "Version: 1.2.52 [p:401, IF:12k]"),
        shell("bandwidth", "bandwidth 0 (4000Hz)"),
        shell("pause"),
        shell("bandwidth 3", "bandwidth 3 (1000Hz)"),
        shell("cal", "load Es Er Et cal'ed "),
        shell("scan 3000000 4000000 2 135", data=scan),
        shell("bandwidth", "bandwidth 3 (1000Hz)"),
        shell("cal", "load Es Er Et cal'ed "),
        shell("pause"),
    ]
    with byte_conversation(*steps) as server, NanoVnaH(server.resource) as vna:
        state = vna.configure(Sweep(3e6, 4e6, 2))
        assert (state.if_bandwidth, state.power, state.corrected) == (1000, None, True)
        assert vna.measure().tolist() == [[[0.5 + 1j * spells_the_prompt, 0], [0.25j, 0]], [[-0.5, 0], [1, 0]]]
        vna.rf_off()


def test_conversation_with_the_original_firmware():
    steps = [
        shell(""),
        shell("version", "0.8.0"),
        shell("info", "Board: NanoVNA"),
        shell("bandwidth", "usage: bandwidth {1000|300|100|30|10}"),
        shell("pause"),
        shell("bandwidth 300"),
        shell("cal", ""),
        shell("bandwidth 300"),
        shell("scan 7100000 7100000 2 3", "7100000 0.500000000 -0.250000000 ", "7100000 0.500000001 -0.250000000 "),
        shell("cal", ""),
    ]
    with byte_conversation(*steps) as server, NanoVnaH(server.resource) as vna:
        state = vna.configure(Sweep(7.1e6, 7.1e6, 1, if_bandwidth=250, ports=1))
        assert (state.if_bandwidth, state.corrected) == (300, False)
        assert vna.measure().tolist() == [[[0.5 - 0.25j]]]


def test_conversation_with_a_v2():
    def record(index, *waves):
        body, checksum = struct.pack("<6iH5x", *waves, index), 0x46
        for byte in body:
            checksum = (checksum ^ (checksum + checksum + 1) ^ byte) % 256
        return body + bytes([checksum])

    start, step = "c0c62d00 00000000", "40420f00 00000000"
    read_back = hexadecimal("1200 1204 1210 1214 1120 1122 1040"), hexadecimal(f"{start} {step} 0200 0200 01")
    old, second, first = record(0, 8, 0, 8, 8, 8, 8), record(1, 0, 8, 4, 0, 0, 2), record(0, 8, 0, 4, 0, 0, 2)
    steps = [
        (hexadecimal("000000000000000000 0d0d0d0d"), b"2222"),
        (hexadecimal("10f0 10f1 10f2 10f3 10f4"), hexadecimal("02 01 04 01 03")),
        (hexadecimal(f"202600 2300 {start} 2310 {step} 2120 0200 2122 0200 2040 01"), b""),
        read_back,
        (hexadecimal("203002 183005"), old + second + first + record(0, 8, 0, 2, 0, 0, 2) + second),
        read_back,
        (hexadecimal("202602"), b""),
    ]
    with byte_conversation(*steps) as server, NanoVnaV2(server.resource, averaging=2) as vna:
        assert vna.configure(Sweep(3e6, 4e6, 2)).corrected is False
        assert vna.measure()[:, :, 0].tolist() == [[0.375, 0.25j], [-0.5j, 0.25]]


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        (b"3000000 0.250000000", b"3000000 2147483647.147483647", "corrupt"),
        (b"3000000 0.250000000", b"3000000 0.50000000", "cannot understand"),
        (b"\n4000000 ", b"\n4000900 ", "4000900 Hz instead of 4000000 Hz"),
    ],
)
def test_wrong_numbers_in_a_text_scan(old, new, complaint):
    with vna_bench("nanovna-h", binary=False) as b:
        b.world.truth = lambda frequency: np.full((len(frequency), 2, 2), 0.25 + 0j)
        b.vna.configure(HF)
        b.spoil = lambda reply: reply.replace(old, new)
        with pytest.raises(InstrumentError, match=complaint):
            b.vna.measure()


@pytest.mark.parametrize("model", ["H4", "H-1.0"])
def test_the_bandwidth_is_met_whatever_the_builds_sampling_rate(model):
    with vna_bench("nanovna-h", {"model": model}) as b:
        b.instrument.feed(b"bandwidth 511\r")
        assert [b.vna.configure(replace(HF, if_bandwidth=hertz)).if_bandwidth for hertz in (1000, 100)] == [1000, 100]


def test_a_calibration_switched_off_on_the_screen_stops_the_measurements():
    with vna_bench("nanovna-h") as b:
        b.vna.configure(HF)
        b.instrument.corrected = False
        for complaint in ("changed its settings", "calibration went off"):
            with pytest.raises(InstrumentError, match=complaint):
                b.vna.measure()


def test_the_simulated_shell_has_the_firmwares_traps():
    h4 = SimulatedNanoVnaH(world := TinyWorld())
    assert h4.feed(b"bandwidth 1000\n").endswith(b"NanoVNA Shell\r\nch> bandwidth 1000")
    assert h4.feed(b"\r") == b"\r\nbandwidth 488 (8Hz)\r\nch> "
    assert b"exceeds range 401" in h4.feed(b"scan 1000000 2000000 402 7\r")
    assert h4.feed(b"nonsense\r").endswith(b"nonsense?\r\nch> ")
    h4.feed(b"scan 1000000 2000000 2 6\r")
    before, world.gain = h4.feed(b"data 1\r"), 0.5
    assert h4.feed(b"data 1\r") == before


def test_the_simulated_fifo_is_old_until_cleared_and_wraps():
    v2 = SimulatedNanoVnaV2(world := TinyWorld())

    def read(command):
        rows = [struct.unpack("<6iH6x", bytes(row)) for row in np.frombuffer(v2.feed(hexadecimal(command)), "V32")]
        return [row[6] for row in rows], [round(abs(complex(*row[4:6])) / 2**30, 3) for row in rows]

    assert read("2120 0400 203000 183004") == ([3, 0, 1, 2], [0.7] * 4)
    world.gain = 0.5
    assert read("183004")[1] == [0.7] * 4
    assert read("203000 183004")[1] == [0.7, 0.35, 0.35, 0.35]
    assert len(read("183000")[0]) == 4, "a count of 0 is a whole sweep"
    assert v2.feed(b"x\r\r\r") == b"2", "an unknown opcode swallows two more bytes"


def test_one_wrong_bit_in_a_v2_record_is_noticed():
    with vna_bench("nanovna-v2") as b:
        b.vna.configure(HF)
        b.spoil = lambda reply: reply[:73] + bytes([reply[73] ^ 1]) + reply[74:] if len(reply) > 300 else reply
        with pytest.raises(InstrumentError, match="wrong checksum"):
            b.vna.measure()


def test_a_half_sent_command_does_not_upset_a_v2():
    with vna_bench("nanovna-v2") as b:
        b.instrument.feed(hexadecimal("23"))
        assert b.vna.open() == "NanoVNA V2, hardware 3, firmware 1.4"


def test_a_v2_steps_in_whole_hertz_and_stays_in_its_range():
    with vna_bench("nanovna-v2") as b:
        state = b.vna.configure(Sweep(1e9, 3e9, 7))
        assert state.frequency[-1] == 1e9 + 6 * 333_333_333
        np.testing.assert_allclose(b.vna.measure(), expected(b, state.frequency), rtol=0, atol=1e-8)
        with pytest.raises(SettingError, match="whole hertz"):
            b.vna.configure(Sweep(7e6, 7e6 + 150, 101))


def test_the_model_is_detected_or_named():
    beyond = replace(HF, stop=6e9)
    with vna_bench("nanovna-v2", {"model": "plus4"}) as b, pytest.raises(SettingError, match="4400 MHz"):
        b.vna.configure(beyond)
    with vna_bench("nanovna-v2", model="litevna", device_calibration=True) as b:
        assert b.vna.configure(beyond).corrected is None
        b.vna.measure()
        assert b.instrument.registers[0x26] == 3
    with vna_bench("nanovna-v2", {"model": "bootloader"}) as b, pytest.raises(SettingError, match="bootloader"):
        b.vna.open()


@pytest.mark.parametrize("options", [{"averaging": 0}, {"max_points": 1}, {"max_points": 70_000}])
def test_bad_options_are_named(options):
    with pytest.raises(SettingError, match=next(iter(options))), vna_bench("nanovna-v2", **options):
        pass


def test_a_narrow_bandwidth_does_not_wait_for_the_screens_sweep():
    with vna_bench("nanovna-h", timeout=2) as b:
        assert b.vna.configure(replace(HF, if_bandwidth=30)).corrected


def test_a_nanovna_f_is_named_as_unsupported():
    with vna_bench("nanovna-h", {"model": "F"}) as b, pytest.raises(SettingError, match="NanoVNA-F is not supported"):
        b.vna.open()


def test_a_v2_with_64_registers_keeps_its_start_and_its_identity():
    with vna_bench("nanovna-v2", {"model": "v2-2020"}) as b:
        state = b.vna.configure(HF)
        np.testing.assert_allclose(b.vna.measure(), expected(b, state.frequency), rtol=0, atol=1e-8)
        assert b.instrument.feed(hexadecimal("10f0")) == b"\x02"
        b.instrument.feed(hexadecimal("203000"))  # as other programs clear the FIFO
        assert b.vna.open().endswith("firmware 1.1")


@pytest.mark.parametrize("averaging", [16, 200])
def test_averaging_on_a_v2_lowers_the_noise(averaging):
    with vna_bench("nanovna-v2", averaging=averaging) as b:
        random, sweep = np.random.default_rng(0), b.world.sweep
        b.world.sweep = lambda f, **source: sweep(f, **source) + random.normal(0, 0.01, (len(f), 2, 2))
        state = b.vna.configure(HF)
        for b.world.gain in (1, 0.5):
            error = (b.vna.measure() - expected(b, state.frequency))[:, :, 0]
            assert np.sqrt(np.mean(np.abs(error) ** 2)) == pytest.approx(0.01 / averaging**0.5, rel=0.3)
