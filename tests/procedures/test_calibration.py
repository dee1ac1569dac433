import threading
from unittest.mock import Mock

import numpy as np
import pytest

import labctl
from labctl.bench.relays import Relays
from labctl.config.fixtures import load_fixture
from labctl.experiment.calibration import calibrate
from labctl.io.calibration_file import load_calibration
from labctl.io.cube.reader import same_own_correction
from labctl.io.model_file import load_model
from labctl.io.networks.touchstone import touchstone_text
from labctl.rf.twoport import cascade, matrix
from labctl.sim.servers.analyser import Analyser
from labctl_drivers.interfaces import Sweep
from tests.support.experiments import small_experiment
from tests.support.paths import CONFIGS
from tests.support.real_benches import NOISE, RAW_V2, UNROUTED, Hands, as_if_real, errors, rms

SWEEP = "[sweep: {plan: random, count: 8}]"
CALIBRATED = "[calibrate, sweep: {plan: random, count: 8}]"
RAW_PNA = ("bench.simulate.error_boxes=true",)


def error_of(folder, steps, *overrides):
    experiment = small_experiment(folder, steps, *overrides)
    labctl.run_experiment(experiment, folder)
    with labctl.simulator(experiment) as simulator:
        return rms(errors(folder / "cube.h5", simulator.world))


@pytest.mark.parametrize("vna", [RAW_V2, RAW_PNA], ids=["two passes", "one pass"])
def test_calibration_brings_a_raw_vna_within_three_times_the_noise(tmp_path, vna, recwarn):
    assert error_of(tmp_path, CALIBRATED, *vna) < 3 * NOISE
    assert not [warning for warning in recwarn if warning.category is labctl.LabctlWarning]
    stored, made = (load_calibration(tmp_path / name) for name in ("cube.h5", "calibration.h5"))
    assert stored.conditions == made.conditions
    assert np.array_equal(stored.planes["tuner"].measured, made.planes["tuner"].measured)


def test_a_missing_calibration_shows_and_is_warned_of(tmp_path):
    with pytest.warns(labctl.LabctlWarning, match="uncorrected"):
        assert error_of(tmp_path, SWEEP, *RAW_PNA) > 50 * NOISE
    with pytest.warns(labctl.LabctlWarning, match="measured without the calibration"):
        error_of(tmp_path, CALIBRATED, *RAW_PNA)


@pytest.mark.parametrize(("defined", "is_right"), [("calibration", True), ("simulate", False)])
def test_standards_that_are_not_ideal_need_their_definitions(tmp_path, defined, is_right):
    kit = f"bench.{defined}.kit={{open: {{c0: 5pF}}, load: {{resistance: 53}}, thru: {{delay: 1ns}}}}"
    assert (error_of(tmp_path, CALIBRATED, *RAW_PNA, kit) < 3 * NOISE) == is_right


def test_a_bench_with_its_own_standards_and_two_boards_asks_nothing(tmp_path):
    with as_if_real(tmp_path, CALIBRATED, f"bench={CONFIGS / 'benches' / 'automatic.yaml'}") as (simulator, experiment):
        labctl.run_experiment(experiment, tmp_path, operator=lambda request: pytest.fail(request.text))
        assert rms(errors(tmp_path / "cube.h5", simulator.world)) < 3 * NOISE


def test_a_reversing_relay_may_have_leads_of_its_own(tmp_path):
    leads = ("bench.paths.reversed=[r24]", "bench.simulate.delays.reversed=9ns")
    assert error_of(tmp_path, CALIBRATED, *RAW_V2, *leads, "bench.calibration.planes=[tuner, reversed]") < 3 * NOISE


@pytest.mark.parametrize(
    ("instead", "message"),
    [
        ({"open": "short", "short": "open"}, "open and the short seem to have changed places"),
        ({"load": "short", "short": "load"}, "load seems to have changed places"),
        ({"load": "open", "open": "load"}, "load seems to have changed places"),
        ({"open": "short"}, "short and the open read alike"),
        ({"thru": "load"}, "thru passes no more"),
    ],
)
def test_muddled_standards_are_refused(tmp_path, instead, message):
    with as_if_real(tmp_path, SWEEP, *RAW_PNA, "bench.calibration.averages=2") as (simulator, experiment):
        hands = Hands(simulator.world, lambda request: instead.get(request.connection, request.connection))
        with pytest.raises(labctl.BenchError, match=message), pytest.warns(labctl.LabctlWarning, match="standard"):
            calibrate(experiment, tmp_path, operator=hands)
    assert not (tmp_path / "calibration.h5").exists()


@pytest.mark.filterwarnings("ignore::labctl.LabctlWarning")
def test_a_calibration_is_kept_though_the_bench_will_not_rest(tmp_path, monkeypatch):
    monkeypatch.setattr(Relays, "rest", Mock(side_effect=labctl.InstrumentError("switch", "jammed")))
    with pytest.raises(labctl.BenchError, match="could not be left safe"):
        calibrate(small_experiment(tmp_path, SWEEP, "bench.calibration.averages=2"), tmp_path, ports=1)
    assert "tuner" in load_calibration(tmp_path / "calibration.h5").planes


def test_cables_are_moved_only_with_the_source_off(tmp_path):
    with as_if_real(tmp_path, SWEEP, *RAW_PNA, UNROUTED) as (simulator, experiment):
        sources, hands = [], Hands(simulator.world)

        def operator(request):
            sources.append(simulator.instruments["vna"].analyser.source_on)
            hands(request)

        calibrate(experiment, tmp_path, operator=operator)
    assert hands.asked == ["short", "short", "open", "open", "load", "load", "thru", "tuner"]
    assert not any(sources)


@pytest.mark.parametrize(("planes", "is_right"), [("[tuner, antenna]", True), ("[tuner]", False)])
def test_each_path_may_have_its_plane_and_is_corrected_between_the_points(tmp_path, planes, is_right):
    cables = "bench.simulate.delays={tuner: 20ns, antenna: 45ns}"
    experiment = small_experiment(tmp_path, SWEEP, *RAW_PNA, cables, f"bench.calibration.planes={planes}")
    calibrate(experiment, tmp_path)
    with labctl.connect(experiment, tmp_path) as bench:
        frequency = bench.vna.configure(Sweep(5.2e6, 14.7e6, 20, ports=1)).frequency
        bench.switch.set_path("antenna")
        assert (rms(bench.vna.read()[:, 0, 0] - bench.world.antenna.reflection(frequency)) < 3 * NOISE) == is_right
        bench.vna.configure(Sweep(16e6, 16e6, 1, ports=1))
        with pytest.raises(labctl.InputError, match="covers 5 MHz to 15 MHz, and not 16 MHz"):
            bench.vna.read()


def fixtures(folder):
    """A lopsided cable from a Touchstone file, and a design."""
    frequency = np.linspace(1e6, 30e6, 59)
    turn = 0.9 * np.exp(-2j * np.pi * frequency * 8e-9)
    (folder / "cable.s2p").write_text(touchstone_text(frequency, matrix(0.1 * turn, turn, turn, -0.05j)))
    (folder / "design.yaml").write_text(DESIGN)
    return f"fixtures.tuner={{port1: {folder / 'cable.s2p'}, port2: {folder / 'design.yaml'}}}"


DESIGN = "transformer: {source: 50, load: 75, sections: 2, bandwidth: 1, frequency: 10MHz}"


@pytest.mark.parametrize("vna", [RAW_V2, RAW_PNA], ids=["two passes", "one pass"])
def test_fixtures_are_de_embedded(tmp_path, vna):
    both = [f"bench.{section}.{fixtures(tmp_path)}" for section in ("simulate", "calibration")]
    assert error_of(tmp_path, CALIBRATED, *vna, *both) < 3 * NOISE


def test_a_design_is_a_fixture_on_the_simulated_bench(tmp_path):
    with labctl.simulate(small_experiment(tmp_path, SWEEP, f"bench.simulate.{fixtures(tmp_path)}")) as bench:
        seen = bench.vna.measure()
    before, after = (load_fixture(tmp_path / name).s(seen.f) for name in ("cable.s2p", "design.yaml"))
    assert rms(seen.s - cascade(before, bench.world.circuit.s([0], seen.f)[0], after)) < 1.3 * NOISE
    assert np.abs(after[:, 0, 0]).max() > 0.1


def test_a_design_on_a_path_of_its_own_measures_as_designed(tmp_path):
    design, other = CONFIGS / "designs" / "transformer.yaml", tmp_path / "other.yaml"
    other.write_text(design.read_text().replace("load: 200", "load: 150"))
    bench = ("bench.paths.built=[r24]", f"bench.simulate.fixtures.built.port1={design}", "sweep.stop=30MHz", *RAW_PNA)

    def compare(file):
        steps = f"[calibrate, compare: {{design: {file}, path: built, limits: {{s: 0.01}}}}]"
        return labctl.run_experiment(small_experiment(tmp_path, steps, *bench), tmp_path).steps[1]

    assert compare(design)["passed"]
    with pytest.raises(labctl.LabctlError, match="not as designed"):
        compare(other)


def test_resuming_under_another_calibration_is_refused(tmp_path):
    stop, experiment = threading.Event(), small_experiment(tmp_path, CALIBRATED, *RAW_PNA)
    with pytest.raises(labctl.StoppedError):
        labctl.run_experiment(experiment, tmp_path, progress=lambda *_: stop.set(), stop=stop)
    with pytest.raises(labctl.InputError, match="already exists"):
        calibrate(experiment, tmp_path)
    calibrate(labctl.load_experiment(experiment, ["bench.calibration.averages=3"]), output=tmp_path / "other.h5")
    for change in (f"bench.calibration={tmp_path / 'other.h5'}", f"bench.calibration.{fixtures(tmp_path)}"):
        with pytest.raises(labctl.InputError, match="another calibration, or other fixtures"):
            labctl.run_experiment(labctl.load_experiment(experiment, [change]), tmp_path)
    (tmp_path / "calibration.h5").unlink()
    from_the_cube = labctl.load_experiment(experiment, [f"bench.calibration={tmp_path / 'cube.h5'}"])
    assert labctl.run_experiment(from_the_cube, tmp_path).steps[1]["measured"] == 8


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (["bench.simulate=null", "bench.vna.resource=ASRL1::INSTR", "bench.switch.resource=ASRL2::INSTR"], "simulated"),
        (["bench.vna.driver=rs-znb"], "not of a rs-znb"),
        (["sweep.stop=16MHz"], "calibrate again over the whole sweep"),
        ([], "calibrates one port"),
        (["bench.calibration=absent.h5"], "there is no calibration"),
        (["bench.calibration.planes=[antenna]"], "no plane for the path antenna"),
    ],
)
def test_a_calibration_that_does_not_suit_is_refused_before_the_run(tmp_path, changes, message):
    experiment = small_experiment(tmp_path, SWEEP, *RAW_PNA, "bench.calibration.averages=2")
    calibrate(experiment, tmp_path, ports=2 if changes else 1)
    with pytest.raises(labctl.InputError, match=message):
        labctl.check_experiment(labctl.load_experiment(experiment, changes), tmp_path)


def test_a_one_port_calibration_on_the_vna_is_named_by_the_cube_the_fit_and_the_diagnosis(tmp_path, monkeypatch):
    preset = Analyser.preset
    monkeypatch.setattr(Analyser, "preset", lambda self: (preset(self), setattr(self, "calibration", "port 1")))
    with pytest.warns(labctl.LabctlWarning, match="S12, S21, S22"):
        labctl.run_experiment(small_experiment(tmp_path, "[sweep]"), tmp_path)
    cube = labctl.open_cube(tmp_path / "cube.h5")
    assert cube.metadata["calibration"]["instrument"] is False
    with pytest.warns(labctl.LabctlWarning, match="S12, S21, S22"):
        labctl.fit_model(cube, tmp_path / "model.h5", model="cascade")
    assert any("S12, S21, S22" in doubt for doubt in load_model(tmp_path / "model.h5").record.doubts)
    (finding,) = (finding for finding in labctl.diagnose(cube).findings if finding.kind == "uncorrected")
    assert "S12, S21, S22" in finding.evidence


def test_a_cube_that_recorded_only_on_or_off_goes_with_a_partial_calibration():
    partial = {"instrument": False, "gap": "S21"}
    assert same_own_correction({"instrument": True}, partial)
    assert not same_own_correction({"instrument": False}, partial)
    assert not same_own_correction({"instrument": True, "gap": None}, partial)
