import numpy as np
import pytest

from labctl.config.bench_file import BenchFile
from labctl.errors import InputError
from labctl.sim.bench import SimulatedBench
from labctl.tuner.description import Tuner
from labctl_drivers.errors import LinkError
from labctl_drivers.interfaces import Sweep
from labctl_drivers.switch.keysight_34980a import Keysight34980A
from labctl_drivers.vna.keysight_pna import KeysightPna

TUNER = Tuner(name="coils", banks=[{"name": "l", "kind": "series_l", "values": ["1uH", "2uH"]}])


def bench_file(**changes):
    settings = {
        "vna": {"driver": "keysight-pna"},
        "switch": {"driver": "keysight-34980a"},
        "bits": ["1001", "1002"],
        "paths": {"transmit": [], "tuner": ["3204"]},
        "simulate": {"noise": 0},
    }
    return BenchFile(**settings | changes)


def test_relays_moved_through_one_driver_show_in_the_other():
    with (
        SimulatedBench(TUNER, bench_file()) as bench,
        KeysightPna(bench.resources["vna"]) as vna,
        Keysight34980A(bench.resources["switch"]) as switch,
    ):
        frequency = vna.configure(Sweep(3e6, 30e6, 10)).frequency
        for code in (1, 2, 3):
            switch.write({"3204": True, "1001": bool(code & 1), "1002": bool(code & 2)})
            assert (bench.world.code, bench.world.path) == (code, "tuner")
            reactance = 2 * np.pi * frequency * code * 1e-6
            np.testing.assert_allclose(vna.measure()[:, 1, 0], 100 / (100 + 1j * reactance), atol=1e-4)


def test_the_servers_run_only_between_start_and_stop():
    bench = SimulatedBench(TUNER, bench_file())
    assert bench.resources == {}
    for _ in range(2):
        with bench, Keysight34980A(bench.resources["switch"]) as switch:
            assert switch.read(["1001"]) == [False]
            bench.stop()
            with pytest.raises(LinkError):
                switch.read(["1001"])
        assert bench.resources == {}


def test_a_real_benchs_file_can_be_simulated():
    real = bench_file(
        vna={"driver": "keysight-pna", "resource": "GPIB0::16::INSTR"},
        switch={"driver": "keysight-34980a", "resource": "GPIB0::9::INSTR"},
        simulate=None,
    )
    with SimulatedBench(TUNER, real) as bench:
        assert [name.split("::")[1] for name in bench.resources.values()] == ["127.0.0.1"] * 2


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"vna": {"driver": "acme"}}, r"vna\.driver: there is no simulator for 'acme'; use .*keysight-pna"),
        ({"switch": {"driver": "keysight-pna"}}, r"switch\.driver.*keysight-34980a"),
        ({"bits": ["1001", "1099"]}, "1099"),
    ],
)
def test_what_cannot_be_simulated_is_refused(changes, complaint):
    with pytest.raises(InputError, match=complaint):
        SimulatedBench(TUNER, bench_file(**changes))
