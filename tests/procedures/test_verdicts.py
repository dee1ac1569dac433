"""Feed-line faults, unknown cables and interference in a live tune, judged by the simulator's truth."""

import re

import numpy as np
import pytest

import labctl
from labctl.io.tune_log import read_tunes
from labctl.procedures.antenna_reader import tuning_sweep, viewing
from labctl.procedures.tune import try_tuning
from labctl.rf import twoport
from labctl.sim.antenna import FormulaAntenna
from labctl.tuner.live.model_monitor import AGREEMENT
from labctl.tuner.selection import TuningSettings
from tests.support.atu100 import BANDS
from tests.support.live import ON_REQUEST_ONLY, running
from tests.support.paths import CONFIGS
from tests.support.rows import fit_rows, random_loads, simulated_rows
from tests.support.verdicts import NO_ANTENNA_PATH, cable_of, extreme_loads, fixed, names, station, true_load, truth

READS = ["direct", "through"]
OPEN_COAX = -50j / np.tan(2 * np.pi * 18.118e6 * 2.5e-9) + 0.02


@pytest.fixture
def live():
    with station("atu-100") as live:
        yield live


def carrier(frequency, level=-10):
    return [{"frequency": frequency, "level": level}]


def look(live, frequency, **settings):
    settings = TuningSettings(**settings)
    with viewing(live.bench, live.model, settings, tuning_sweep(live.model, frequency, settings, live.sweep)) as view:
        loads = view.antenna()
    return view, np.abs(loads.reflection - live.world.antenna.reflection(view.frequency)).max()


@pytest.mark.parametrize("read", READS)
@pytest.mark.parametrize(
    "settings",
    [{}, {"margin": 0.3}, {"whole_band": True}, {"power": 100, "max_heat": 99}, {"criterion": "vswr"}],
    ids=str,
)
def test_a_short_or_an_open_is_no_match_and_shows_the_radio_its_vswr(live, read, settings):
    for frequency, load in ((28.5e6, 0.01 + 0j), (18.118e6, OPEN_COAX), (28.5e6, 0.1 + 0j)):
        live.world.antenna = fixed(load)
        resonance = live.model.match(frequency, load).code
        assert truth(live.world, frequency, resonance).vswr < 2
        for start in (resonance, 0, resonance):
            live.bench.switch.set_code(start)
            result, true = live.tune(frequency, read=read, **settings)
            assert not result.matched
            assert true.vswr > 3
            assert true.dissipated < 0.3
            assert names(result, "open or shorted feed line")
            assert result.relay_writes <= 3


@pytest.mark.parametrize("read", READS)
def test_a_doubted_model_keeps_no_lossy_code(live, read):
    live.world.antenna = 0.1 + 0j
    live.bench.switch.set_code(live.model.match(28.5e6, 0.1).code)
    result = try_tuning(live.bench, live.model, 28.5e6, TuningSettings(read=read), live.sweep, doubt_model=True)
    assert not result.matched
    assert truth(live.world, 28.5e6).vswr > 3


@pytest.mark.parametrize("read", READS)
@pytest.mark.parametrize("tuner", ["atu-100", "t-20"])
def test_loads_near_total_reflection(tuner, read):
    with station(tuner) as live:
        found = extreme_loads(live, 80, read=read)
    assert found.loss[found.matched].max() < 3.5
    assert found.matched[found.possible].mean() > 0.7
    assert found.vswr[found.loss > 3.5].min() > 2.8
    assert found.named.all()


def test_the_loss_limit_is_a_setting_and_is_named(live):
    live.world.antenna = 0.15 + 0j
    refused, _ = live.tune(28.5e6)
    allowed, true = live.tune(28.5e6, max_loss=10)
    assert (refused.matched, names(refused, "`tuning.max_loss` (3 dB)")) == (False, True)
    assert (allowed.matched, names(allowed, "max_loss")) == (True, False)
    assert 3 < true.loss < 10


def test_the_least_vswr_is_sought_only_within_the_loss_limit():
    with station("t-20") as live:
        live.world.antenna = 10 + 0j
        least, lowest = (live.model.match(7.1e6, 10, criterion=criterion) for criterion in ("loss", "vswr"))
        limit = (least.loss_db + lowest.loss_db) / 2
        result, true = live.tune(7.1e6, criterion="vswr", max_loss=limit)
    assert result.matched
    assert true.loss <= limit < lowest.loss_db - 0.05


def named_delay(result):
    (found,) = filter(None, (re.search(r"delay of (\S+) ns.*recalibrate", each) for each in result.warnings))
    return float(found[1])


@pytest.mark.parametrize("metres", [0.1, 0.3, 2])
def test_an_unknown_cable_is_found_once_and_corrected_for(metres):
    with station("atu-100", NO_ANTENNA_PATH, cable_of(metres)) as live:
        tunes = [live.tune(frequency) for frequency in reversed(BANDS)]
        view, error = look(live, 1.9e6)
    assert sum(result.matched and true.vswr <= 1.5 for result, true in tunes) >= 8
    for result, _ in tunes:
        assert named_delay(result) == pytest.approx(5 * metres, abs=0.05)
        assert (result.model_error or 0) < AGREEMENT
        assert result.relay_writes <= 3
    assert error < 0.02
    assert names(view, "cable")


@pytest.mark.parametrize("overrides", [(), (NO_ANTENNA_PATH,)], ids=READS)
def test_the_first_tune_on_a_bench_finds_a_long_cable(overrides):
    for load in random_loads(np.random.default_rng(4), 5, 3, 10):
        with station("atu-100", cable_of(5), *overrides) as live:
            live.world.antenna = complex(load)
            result, true = live.tune(24.94e6)
        assert result.matched == (true.vswr <= 1.5) == live.model.match(24.94e6, load).matched
        assert named_delay(result) == pytest.approx(25, abs=0.05)
        assert result.load == pytest.approx(load, rel=0.1)


def test_a_cable_with_loss_hides_no_short(tmp_path):
    import skrf

    grid = np.linspace(1e6, 31e6, 61)
    passed = np.exp(-2j * np.pi * grid * 10e-9) * 10 ** (-0.3 * np.sqrt(grid / 30e6) / 20)
    network = skrf.Network(frequency=skrf.Frequency.from_f(grid, unit="Hz"), s=twoport.matrix(0, passed, passed, 0))
    network.comments = "ideal"
    network.write_touchstone(tmp_path / "lead.s2p")
    with station("atu-100", NO_ANTENNA_PATH, f"bench.simulate.fixtures.through.port1={tmp_path / 'lead.s2p'}") as live:
        live.world.antenna = 0.05 + 0j
        result, true = live.tune(28.5e6)
    assert (result.matched, true.vswr > 3, names(result, "shorted feed line")) == (False, True, True)
    assert named_delay(result) == pytest.approx(10, abs=0.1)


@pytest.mark.parametrize("read", READS)
@pytest.mark.parametrize("fault", [None, "stale", "r1: closed", "r2: open", "r8: closed", "r15: closed"])
def test_no_cable_is_named_where_there_is_none(fault, read):
    model, overrides = None, [f"bench.simulate.faults.stuck_unseen={{{fault}}}"] if ":" in str(fault) else []
    if fault == "stale":
        tuner = labctl.load_tuner(CONFIGS / "tuners" / "atu-100.yaml")
        model = fit_rows(simulated_rows(tuner, labctl.plan(tuner), np.linspace(1.8e6, 30e6, 30), seed=77))
    with station("atu-100", *overrides, model=model) as live:
        for frequency, load in zip(BANDS, random_loads(np.random.default_rng(5), 9, 1.5, 10), strict=True):
            live.world.antenna = complex(load)
            result, true = live.tune(frequency, read=read)
            assert not names(result, "cable")
            assert result.matched <= (true.vswr < 1.52)


def test_one_tune_of_a_new_process_logs_the_cable(tmp_path):
    overrides = [NO_ANTENNA_PATH, cable_of(0.3), "steps=[sweep, fit, {tune: {frequencies: [28.5MHz]}}]"]
    labctl.run_experiment(labctl.load_experiment(CONFIGS / "live.yaml", overrides), tmp_path)
    (record,) = read_tunes(tmp_path / "tunes.jsonl")
    assert record["matched"]
    assert "0.3 m more cable" in record["warnings"][0]


@pytest.mark.parametrize("read", READS)
@pytest.mark.parametrize("whole_band", [False, True])
@pytest.mark.parametrize("frequency", [1.8e6, 7.1e6, 10.125e6, 30e6])
def test_a_station_on_the_dial_frequency_moves_no_relay(live, frequency, whole_band, read):
    live.world.antenna = 90 - 30j
    before, _ = live.tune(frequency, read=read, whole_band=whole_band)
    live.world.interference = carrier(frequency)
    for _ in range(4):
        result, true = live.tune(frequency, read=read, whole_band=whole_band)
        assert (result.matched, result.relay_writes, names(result, "interference")) == (True, 0, True)
        assert result.measured_vswr == pytest.approx(true.vswr, abs=0.04)
    assert not before.warnings


@pytest.mark.filterwarnings("ignore:the VNA's data is uncorrected")
@pytest.mark.parametrize("driver", ["nanovna-h", "nanovna-v2", "librevna", "rs-znb", "keysight-ena", "copper-mountain"])
def test_interference_is_rejected_on_every_vna(driver):
    with station("atu-100", f"bench.vna.driver={driver}") as live:
        live.world.interference = carrier(7_100_333.3)
        view, error = look(live, 7_100_333.3)
    assert (list(view.frequency), names(view, "interference at 7.1003333 MHz")) == ([7_100_333.3], True)
    assert error < 0.01


@pytest.mark.filterwarnings("ignore::labctl.LabctlWarning")
def test_neighbours_stay_within_the_calibration(tmp_path):
    narrow = ["sweep.start=7MHz", "sweep.stop=7.3MHz", "sweep.points=7", "bench.simulate.error_boxes=true"]
    calibration = labctl.calibrate(labctl.load_experiment(CONFIGS / "live.yaml", [*narrow, "bench.rig=null"]), tmp_path)
    with station("atu-100", narrow[-1], f"bench.calibration={calibration.path}") as live:
        live.world.interference = carrier(7e6)
        result, true = live.tune(7e6, read="through")
    assert (result.matched, true.vswr <= 1.5, names(result, "interference")) == (True, True, True)


@pytest.mark.parametrize("q", [50, 300, 1000, 2000])
def test_a_magnetic_loop_is_not_taken_for_interference(live, q):
    live.world.antenna = FormulaAntenna(lambda f: 70 * (1 + 1j * q * (f / 3.6e6 - 3.6e6 / f)))
    for frequency in (3.6e6, 3.601e6, 3.63e6):
        view, error = look(live, frequency)
        assert (error < 0.005, view.warnings) == (True, [])
    live.world.interference = carrier(3.6e6)
    for _ in range(10):
        view, error = look(live, 3.6e6)
        assert error < 0.06 or not view.is_reliable


def test_a_spur_that_repeats_is_rejected_too(live):
    live.world.antenna = FormulaAntenna(lambda f: np.where(np.abs(f - 7.1e6) < 100, 160 + 0j, 70))
    view, error = look(live, 7.1e6)
    assert names(view, "interference")
    assert error == pytest.approx(twoport.reflection(160) - twoport.reflection(70), abs=0.005)


@pytest.mark.parametrize("read", READS)
def test_a_reading_that_cannot_be_trusted_is_no_match_and_moves_no_relay(live, read):
    assert live.tune(7.1e6, read=read)[0].matched
    live.world.interference = [each for f in np.arange(6.9e6, 7.3e6, 10e3) for each in carrier(f)]
    result, _ = live.tune(7.1e6, read=read)
    assert (result.matched, result.relay_writes, result.model_error) == (False, 0, None)
    assert len(result.warnings) == 1
    assert names(result, "No reading could be trusted")


def test_a_noisy_vna_is_no_interference():
    with station("atu-100", "bench.simulate.noise=0.01") as live:
        live.world.antenna = 90 - 30j
        for frequency in BANDS:
            result, _ = live.tune(frequency)
            assert (result.matched, result.warnings) == (True, ())
            assert result.load == pytest.approx(true_load(live.world, frequency), rel=0.1)


def test_the_watch_does_not_retune_for_a_station(tmp_path):
    with running(tmp_path, *ON_REQUEST_ONLY) as live:
        assert live.service.tune(7.1e6).matched
        live.world.interference, before = carrier(7.1e6), live.world.code_changes
        for _ in range(20):
            live.service.watch()
            assert live.service.status()["reading"]["vswr"] < 1.5
        assert live.world.code_changes == before
