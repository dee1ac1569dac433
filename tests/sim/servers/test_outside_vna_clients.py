"""Other people's drivers read the true S-parameters from the simulated bench."""

import json
from contextlib import ExitStack, closing

import numpy as np
import pytest
import skrf
from pyvisa.constants import ResourceAttribute

import labctl
from labctl.sim.world import World
from tests.support.experiments import start_cli
from tests.support.paths import CONFIGS

FREQUENCY = np.linspace(10e6, 30e6, 21)
QUIET = "bench.simulate.noise=0"


@pytest.fixture(scope="module")
def truth():
    setup = labctl.load_experiment(CONFIGS / "demo.yaml", [QUIET]).setup
    return World(setup.tuner, setup.bench).circuit.s([0], FREQUENCY)[0]


@pytest.fixture
def sim():
    with ExitStack() as stack:

        def start(driver):
            experiment = labctl.load_experiment(CONFIGS / "demo.yaml", [QUIET, f"bench.vna.driver={driver}"])
            return stack.enter_context(labctl.simulator(experiment)).resources["vna"]

        yield start


@pytest.fixture
def pna_process():
    with start_cli("sim", "--vna", "keysight-pna", "--set", QUIET) as process:
        try:
            yield json.loads(process.stdout.readline())["vna"]
        finally:
            process.terminate()


def assert_close(measured, true):
    np.testing.assert_allclose(np.ravel(measured), true, rtol=0, atol=1e-8)


def test_scikit_rf_reads_the_pna_of_labctl_sim(pna_process, truth):
    from skrf.vi.vna.keysight import PNA

    client = PNA(pna_process)
    with closing(client._resource):
        client.timeout = 10_000
        client.ch1.frequency = skrf.Frequency.from_f(FREQUENCY, unit="Hz")
        assert_close(client.ch1.get_active_trace().s, truth[:, 0, 0])
        assert_close(client.ch1.get_sdata(2, 1).s, truth[:, 1, 0])
        # The order of S12 and S21 in SnP data is unconfirmed, so only the reflections are compared.
        assert_close(client.ch1.get_snp_network((1, 2)).s[:, [0, 1], [0, 1]], truth[:, [0, 1], [0, 1]].ravel())
        assert client.query("SYST:ERR:COUN?") == "+0"


def test_scikit_rf_reads_the_nanovna_v2(sim, truth):
    from skrf.vi.vna.nanovna import NanoVNAv2

    client = NanoVNAv2(sim("nanovna-v2"))
    with closing(client._resource):
        client._resource.timeout = 10_000
        assert client.id == "2"
        client.frequency = skrf.Frequency(10, 30, 21, "MHz")
        s11, s21 = client.get_s11_s21()
    assert_close(s11.s, truth[:, 0, 0])
    assert_close(s21.s, truth[:, 1, 0])


def test_pymeasure_reads_the_ena(sim, truth):
    from pymeasure.instruments.agilent import AgilentE5062A

    lines = {"read_termination": "\n", "write_termination": "\n"}
    client = AgilentE5062A(sim("keysight-ena"), visa_library="@py", timeout=10_000, **lines)
    with closing(client.adapter.connection):
        channel = client.ch_1
        channel.start_frequency, channel.stop_frequency, channel.scan_points = 10e6, 30e6, 21
        channel.visible_traces, channel.trigger_continuous, client.trigger_source = 2, False, "BUS"
        channel.tr_2.parameter = "S21"
        channel.trigger_initiate()
        client.trigger_single()
        client.wait_for_complete()
        assert_close(channel.frequencies, FREQUENCY)
        for row, trace in channel.traces.items():
            trace.activate()
            channel.trace_format = "POL"
            real, imaginary = channel.data
            assert_close(real + 1j * imaginary, truth[:, row - 1, 0])


def test_qcodes_reads_the_znb(sim, truth):
    from qcodes.instrument_drivers.rohde_schwarz import RohdeSchwarzZNB8

    class OnSocket(RohdeSchwarzZNB8):
        def set_terminator(self, terminator):
            """The driver expects VXI-11, where a reply ends by itself and keeps its line feed."""
            self.visa_handle.set_visa_attribute(ResourceAttribute.termchar_enabled, True)

    with closing(OnSocket("znb", sim("rs-znb"), init_s_params=False, visalib="@py", device_clear=False)) as client:
        client.add_channel("S22")
        client.S22.start(10e6)
        client.S22.stop(30e6)
        client.S22.npts(21)
        client.rf_on()
        magnitude, phase = client.S22.trace_mag_phase()
        assert client.ask("SYST:ERR:COUN?") == "0\n"
    assert_close(magnitude * np.exp(1j * phase), truth[:, 1, 1])


def test_qcodes_reads_the_copper_mountain(sim, truth):
    from qcodes.instrument_drivers.CopperMountain import CopperMountainM5180

    with closing(CopperMountainM5180("cmt", sim("copper-mountain"), visalib="@py", device_clear=False)) as client:
        client.start(10e6)
        client.stop(30e6)
        client.number_of_points(21)
        client.trigger_source("bus")
        frequency, *traces = client.get_s_parameters(10)
        assert client.ask("SYST:ERR:COUN?") == "0"
    assert_close(frequency, FREQUENCY)
    for decibels, phase, true in zip(traces[::2], traces[1::2], truth.reshape(-1, 4).T, strict=True):
        assert_close(10 ** (decibels / 20) * np.exp(1j * phase), true)


def test_scikit_rf_reads_the_fieldfox(sim, truth):
    from skrf.vi.vna.keysight import FieldFox

    client = FieldFox(sim("keysight-fieldfox"))
    with closing(client._resource):
        client._resource.timeout = 10_000
        client.write('INST:SEL "NA"')
        client.frequency = skrf.Frequency(10, 30, 21, "MHz")
        assert_close(client.get_snp_network().s, truth.ravel())
        assert client.query("SYST:ERR?").startswith("+0")
