"""Logarithmic sweeps, segments and averaging."""

import numpy as np
import pytest

import labctl
from labctl.sim.servers.vnas import VNAS
from tests.support.experiments import small_experiment

BANDS = "sweep={segments: [20m, 80m, 40m], points: 5}"


def _forward_error(bench, code, network):
    return network.s[..., 0] - bench.world.circuit.s([code], network.f)[0][:, : network.nports, 0]


@pytest.mark.parametrize("driver", VNAS)
@pytest.mark.parametrize(
    ("sweep", "wanted"),
    [
        ("start: 1MHz, stop: 60MHz, points: 21, spacing: log", np.geomspace(1e6, 60e6, 21)),
        (
            "segments: [40m, 10MHz, {start: 20MHz, stop: 80MHz, points: 3, spacing: log}], points: 4",
            [7e6, 7.1e6, 7.2e6, 7.3e6, 10e6, 20e6, 40e6, 80e6],
        ),
    ],
)
def test_every_vna_measures_the_frequencies_asked_for(tmp_path, driver, sweep, wanted):
    with labctl.simulate(
        small_experiment(tmp_path, "[calibrate]", f"sweep={{{sweep}}}", f"bench.vna.driver={driver}")
    ) as bench:
        bench.switch.set_code(300)
        network = bench.vna.measure()
        assert network.f == pytest.approx(wanted, abs=1.5)
        assert np.abs(_forward_error(bench, 300, network)).max() < 0.005


@pytest.mark.parametrize("driver", VNAS)
def test_averaging_lowers_the_noise_on_every_vna(tmp_path, driver):
    changes = ["sweep.averages=16", "sweep.points=51", f"bench.vna.driver={driver}"]
    with labctl.simulate(small_experiment(tmp_path, "[calibrate]", *changes)) as bench:
        error = _forward_error(bench, 0, bench.vna.measure())
    assert np.sqrt(np.mean(np.abs(error) ** 2)) == pytest.approx(0.001 / 4, rel=0.25)


def test_a_model_and_a_calibration_refuse_a_gap(tmp_path):
    steps = "[calibrate, sweep, fit, tune, coverage, report]"
    experiment = small_experiment(tmp_path, steps, BANDS, "bench.simulate.error_boxes=true", "tuning.read=through")
    result = labctl.run_experiment(experiment, tmp_path)
    assert [tune.frequency for tune in result.tunes] == [3.65e6, 7.1e6, 14.175e6]
    assert result.tunes[1].measured_vswr == pytest.approx(result.tunes[1].vswr, abs=0.05)
    model = labctl.load_model(tmp_path / "model.h5")
    assert model.match("7.3MHz", 50).matched
    with labctl.simulate(small_experiment(tmp_path, "[sweep]")) as bench:
        codes, edges = np.arange(0, 2048, 7), [3.99e6, 7.01e6, 14.34e6]
        assert np.abs(model.s(codes, edges) - bench.world.circuit.s(codes, edges)).max() < 0.02
    with pytest.raises(labctl.InputError, match=r"10\.1 MHz is in a gap of the model.* 7\.3 MHz to 14 MHz"):
        model.match("10.1MHz", 50)
    with pytest.raises(labctl.InputError, match=r"gap of .*calibration\.h5"):
        labctl.load_calibration(tmp_path / "calibration.h5").terms("tuner", np.array([5e6]), 1)
    with pytest.raises(labctl.InputError, match="gap of the sweep"):
        labctl.tune_once(experiment, "10.1MHz", tmp_path)
    with labctl.open_service(experiment, tmp_path) as service:
        service.tune("7.29MHz")
        assert service.sweep()["frequency"][-1] == 7.3e6
        with pytest.raises(labctl.InputError, match="gap"):
            service.sweep("7MHz", "14.1MHz")


def test_segments_that_join_up_leave_no_gap(tmp_path):
    sweep = "sweep={segments: [{start: 5MHz, stop: 9MHz, points: 5}, {start: 10MHz, stop: 11MHz, points: 11}]}"
    assert small_experiment(tmp_path, "[sweep]", sweep).setup.sweep.gaps == ()


def test_a_finished_cube_is_not_taken_for_one_with_other_spacing(tmp_path):
    steps = "[sweep: {plan: list, codes: [0]}]"
    labctl.run_experiment(small_experiment(tmp_path, steps), tmp_path)
    with pytest.raises(labctl.InputError, match="spacing was linear and is now log"):
        labctl.run_experiment(small_experiment(tmp_path, steps, "sweep.spacing=log"), tmp_path)


@pytest.mark.parametrize(
    ("sweep", "message"),
    [
        ("{segments: [40m, '7.2MHz:8MHz']}", "overlap"),
        ("{segments: [45m]}", "a band is written like"),
        ("{segments: [40]}", "give the units"),
        ("{segments: [40m], start: 1MHz}", "either `segments`"),
        ("{start: 1MHz, points: 3}", "`stop` is missing"),
    ],
)
def test_mistakes(tmp_path, sweep, message):
    with pytest.raises(labctl.InputError, match=message):
        small_experiment(tmp_path, "[sweep]", f"sweep={sweep}")
