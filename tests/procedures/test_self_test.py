"""The self-test passes on sound simulated benches, names each injected fault and no other, and replays."""

import io
import json
import zipfile

import pytest

import labctl
from labctl.procedures.self_test.relay_checks import RfChecks
from labctl.sim.servers.rigctld import SimulatedRadio
from labctl.sim.servers.switches import SWITCHES
from labctl.sim.servers.tcp import LineServer
from labctl.sim.servers.vnas import VNAS
from labctl_drivers.trace import TraceError
from tests.support.experiments import cli, cli_json, real_bench_overrides, small_experiment, write_experiment
from tests.support.paths import CONFIGS, ROOT
from tests.support.real_benches import RAW_V2, UNROUTED, Hands, as_if_real, driver_lines

WIRING = ("bench.bits=[r1:r11]", "bench.paths={transmit: [], through: [r12], tuner: [r12, r13], antenna: [r14]}")
FAULTS = "bench.simulate.faults"


def run(folder, *overrides):
    experiment = small_experiment(folder, "[calibrate: {ports: 1}]", *WIRING, *overrides)
    return labctl.self_test(experiment, folder / "test.zip")


def named(result, verdict="failed"):
    return {check.name: check.detail for check in result.checks if check.verdict == verdict}


def assert_replays(result):
    assert labctl.replay_self_test(result.path) == labctl.load_self_test(result.path) == result


@pytest.mark.parametrize("driver", sorted({*VNAS, *SWITCHES} - {"minicircuits-rc"}))
def test_every_simulated_driver_passes_and_replays(driver, tmp_path):
    unrouted = [UNROUTED] * (driver == "elecraft-kat500")
    result = run(tmp_path, *driver_lines(**{"vna" if driver in VNAS else "switch": driver}), *unrouted)
    assert named(result) == {}
    assert named(result, "not checked").keys() <= {
        "IF bandwidth",
        "power",
        *["reciprocity", "port order"] * (driver == "rigexpert"),
    }
    assert result.path.stat().st_size < 500_000
    assert_replays(result)


@pytest.mark.parametrize(
    ("tuner", "seed", "noise", "vna"),
    [
        ("pi-20", 2, 0, ()),
        ("atu-100", 3, 0.003, RAW_V2),
        ("kat500", 4, 0.01, ()),
        ("t-20", 5, 0.03, RAW_V2),
        ("t-20-bridged", 6, 0.0001, ()),
    ],
)
def test_no_false_alarm_on_the_example_tuners(tuner, seed, noise, vna, tmp_path):
    rough = "tolerance: 0.1, contact_resistance: {min: 0.02, max: 0.1}, connector_repeatability: 0.002"
    changes = [f"tuner={CONFIGS / 'tuners' / tuner}.yaml", f"bench.simulate={{seed: {seed}, noise: {noise}, {rough}}}"]
    result = labctl.self_test(CONFIGS / "demo.yaml", tmp_path / "test.zip", overrides=[*changes, *vna])
    assert named(result) == {}
    assert result.verdicts["port order"] == result.verdicts["fresh sweep"] == result.verdicts["settling"] == "passed"


@pytest.mark.parametrize("bench", [(), RAW_V2], ids=["corrected", "raw and forward-only"])
@pytest.mark.parametrize(
    ("fault", "check", "words"),
    [
        (f"{FAULTS}.stale_sweep=true", "fresh sweep", "Stale sweep"),
        (f"{FAULTS}.swapped_ports=true", "port order", "Swapped ports"),
        (f"{FAULTS}.stuck={{r3: open}}", "relay r3 read-back", "Dead relay"),
        (f"{FAULTS}.stuck_unseen={{r5: closed}}", "relay r5 RF", "Dead relay"),
        (f"{FAULTS}.stuck_unseen={{r11: closed}}", "relay r11 RF", "Dead relay"),  # the side relay: as if swapped
        ("bench.simulate.settle_time=80ms", "settling", "`settle` is too short"),
    ],
)
def test_each_fault_is_named_and_no_other(fault, check, words, bench, tmp_path):
    result = run(tmp_path, fault, *bench)
    assert list(named(result)) == [check]
    assert words in named(result)[check]
    assert_replays(result)


@pytest.mark.parametrize(("kind", "how"), [("stuck", "read-back"), ("stuck_unseen", "RF")])
def test_a_dead_path_relay_is_named_and_what_it_hides_is_not_checked(kind, how, tmp_path):
    result = run(tmp_path, f"{FAULTS}.{kind}={{r12: open}}")
    assert list(named(result)) == [f"relay r12 {how}"]
    assert {"relay r1 RF", "relay r13 RF", "fresh sweep", "reciprocity"} <= named(result, "not checked").keys()


def test_a_long_enough_settle_passes_and_the_time_is_measured(tmp_path):
    tiny = ["tuner.banks.0.values=[100pF]", "tuner.banks.1.values=[1uH]", UNROUTED]
    result = run(tmp_path, *tiny, "bench.simulate.settle_time=60ms", "bench.settle=80ms")
    assert result.ok
    assert 0.02 <= result.settling_time <= 0.07


def test_a_vna_that_is_not_reciprocal_fails(tmp_path):
    with as_if_real(tmp_path, "[sweep]") as (simulator, experiment):
        sweep = simulator.world.sweep
        simulator.world.sweep = lambda *given, **options: sweep(*given, **options) * [[1, 0.8], [1, 1]]
        assert list(named(labctl.self_test(experiment, tmp_path / "test.zip", consent=True))) == ["reciprocity"]


def test_a_bench_file_alone_with_two_boards(tmp_path):
    result = labctl.self_test(CONFIGS / "benches" / "automatic.yaml", tmp_path / "test.zip")
    assert named(result) == {}
    assert (result.verdicts["port order"], result.verdicts["reciprocity"]) == ("not checked", "passed")
    assert_replays(result)


def test_a_station_with_one_path_a_radio_and_an_interlock(tmp_path):
    station = ["bench.paths={transmit: [], through: [r12]}", "bench.rig={driver: rigctld, ptt_cache: 50ms}"]
    result = run(tmp_path, *station, "bench.interlock=r15", f"{FAULTS}.stuck_unseen={{r8: open}}")
    assert list(named(result)) == ["relay r8 RF"]
    assert named(result, "not checked").keys() == {"port order", "reciprocity", "interlock"}
    assert_replays(result)


def test_cables_are_asked_for_and_without_a_person_reciprocity_is_not_checked(tmp_path):
    with as_if_real(tmp_path, "[sweep]", *RAW_V2, UNROUTED) as (simulator, experiment):
        hands = Hands(simulator.world)
        assert labctl.self_test(experiment, tmp_path / "a.zip", consent=True, operator=hands).ok
        assert hands.asked == ["tuner", "reversed", "tuner"]
        with pytest.warns(labctl.LabctlWarning, match="turned round"):
            alone = labctl.self_test(experiment, tmp_path / "b.zip", consent=True)
    assert (alone.ok, alone.verdicts["reciprocity"]) == (True, "not checked")
    with pytest.warns(labctl.LabctlWarning, match="turned round"):
        assert_replays(alone)


def test_nothing_moves_without_consent(tmp_path, monkeypatch, capsys):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.chdir(tmp_path)
    with as_if_real(tmp_path, "[sweep]") as (simulator, experiment):
        real = [f"--set={change}" for change in real_bench_overrides(simulator.resources)]
        assert "--yes" in cli("probe", experiment.path, "--self-test", *real, status=2).stderr
        monkeypatch.setattr("sys.stdin", Terminal("\nyes\n"))
        with pytest.raises(labctl.StoppedError):
            labctl.self_test(experiment)
        assert "No transmitter may be connected" in capsys.readouterr().err
        assert (simulator.world.code_changes, list(tmp_path.glob("*.zip"))) == (0, [])
        assert labctl.self_test(experiment).ok
        assert cli_json("probe", experiment.path, "--self-test", "--yes", *real)["file"] == "self-test-2.zip"


@pytest.mark.filterwarnings("ignore::labctl.LabctlWarning")
def test_nothing_moves_while_the_radio_transmits(tmp_path):
    radio = SimulatedRadio(7.1e6)
    radio.transmitting = True
    with as_if_real(tmp_path, "[sweep]") as (simulator, experiment), LineServer(radio) as rig:
        changes = [f"bench.rig={{driver: rigctld, resource: '{rig.resource}'}}"]
        result = labctl.self_test(experiment, tmp_path / "test.zip", consent=True, overrides=changes)
        assert (simulator.world.code_changes, simulator.world.path) == (0, "transmit")
    assert "transmitting" in named(result)["completed"]


@pytest.mark.parametrize("error", [ZeroDivisionError, KeyboardInterrupt])
def test_a_crash_leaves_the_bench_safe_and_the_file_written(error, tmp_path, monkeypatch):
    def crash(self):
        raise error

    monkeypatch.setattr(RfChecks, "bits", crash)
    with as_if_real(tmp_path, "[sweep]", "bench.interlock=r24") as (simulator, experiment):
        world, closed = simulator.world, set()
        world.set_channels({"r2": True})
        move = world.set_channels
        world.set_channels = lambda states: (closed.update(filter(states.get, states)), move(states))
        if error is KeyboardInterrupt:
            with pytest.raises(error):
                labctl.self_test(experiment, tmp_path / "test.zip", consent=True)
        else:
            labctl.self_test(experiment, tmp_path / "test.zip", consent=True)
        assert (world.path, world.code, "r21" in closed, "r24" in closed) == ("transmit", 2, True, False)
    result = labctl.load_self_test(tmp_path / "test.zip")
    assert error.__name__ in named(result)["completed"]
    assert (result.verdicts["fresh sweep"], result.verdicts["relay r1 RF"]) == ("passed", "not checked")


def test_the_command_exits_with_1_and_never_overwrites(tmp_path):
    command = ["probe", write_experiment(tmp_path), "--self-test", "-o", tmp_path / "test.zip"]
    assert "FAILED       Swapped ports" in cli(*command, f"--set={FAULTS}.swapped_ports=true", status=1).stdout
    assert "already exists" in cli(*command, status=2).stderr
    assert "bench file" in cli("probe", "COM3", "--self-test", status=2).stderr
    assert "--self-test" in cli("probe", command[1], "--yes", status=2).stderr


def test_a_changed_file_is_not_replayed_silently(tmp_path):
    def rewritten(**members):
        with zipfile.ZipFile(tmp_path / "changed.zip", "w") as archive:
            archive.writestr("results.json", members.get("results", results))
            archive.writestr("wire.trace", members.get("trace", trace))
        return tmp_path / "changed.zip"

    with zipfile.ZipFile(run(tmp_path).path) as archive:
        results, trace = archive.read("results.json"), archive.read("wire.trace")
    with pytest.raises(TraceError, match="line"):
        labctl.replay_self_test(rewritten(trace=trace.replace(b"*IDN?", b"*XYZ?")))
    with pytest.raises(labctl.InputError, match="no traffic"):
        labctl.replay_self_test(rewritten(trace=b"labctl-trace 1\n"))
    with pytest.raises(labctl.InputError, match="upgrade"):
        labctl.load_self_test(rewritten(results=json.dumps(json.loads(results) | {"version": 2})))
    with pytest.raises(labctl.InputError, match="not the file of a self-test"):
        labctl.load_self_test(tmp_path / "small.yaml")


def test_version_1_opens():
    result = labctl.load_self_test(ROOT / "tests" / "data" / "self-test-v1.zip")
    assert (list(named(result)), result.settling_time, result.simulated) == (["relay r2 RF"], 0, True)
