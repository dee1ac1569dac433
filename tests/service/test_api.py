import json
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest
from starlette.datastructures import Headers

import labctl
from labctl.service import messages
from labctl.service.auth import Access
from tests.support.experiments import cli, start_cli
from tests.support.live import JSON, NO_WAITS, ON_REQUEST_ONLY, QUICK, live_experiment, served, soak
from tests.support.paths import CONFIGS
from tests.support.platforms import needs_signals

TOKEN = "a-token-for-these-tests"


@pytest.fixture(scope="module")
def live(tmp_path_factory):
    with (
        served(tmp_path_factory.mktemp("api"), *ON_REQUEST_ONLY, *QUICK) as live,
        httpx.Client(base_url=live.url, trust_env=False, timeout=30) as live.client,
    ):
        yield live


def test_a_tune_has_the_keys_of_a_match_and_fits_the_description(live):
    tune = live.client.post("/api/tune", json={"frequency": 7.1e6}).json()
    assert set(tune) >= {*live.service.model.match(7.1e6, 50).as_dict(), "measured_vswr", "relay_writes"}
    assert messages.TuneReply(**tune).matched
    status = messages.Status(**live.client.get("/api/status").json())
    assert (status.code, status.path) == (live.world.code, live.world.path) == (tune["code"], "transmit")
    assert live.client.get("/api/history?limit=1").json()["tunes"][0]["code"] == tune["code"]
    assert live.client.post("/api/tune", json={"frequency": "7100 kHz"}).json()["relay_writes"] == 0
    paths = live.client.get("/openapi.json").json()["paths"]
    assert {f"/api/{name}" for name in ("status", "tune", "match", "code", "bypass", "sweep", "history")} < set(paths)


def test_match_and_sweep_leave_the_code_alone(live):
    assert live.client.post("/api/code", json={"code": 77}).json()["code"] == 77
    changes = live.world.code_changes
    read = messages.MatchReply(**live.client.post("/api/match", json={"frequency": 14.2e6}).json())
    for load in (read.load.model_dump(), str(complex(read.load.resistance, read.load.reactance))):
        assert live.client.post("/api/match", json={"frequency": 14.2e6, "load": load}).json()["code"] == read.code
    sweep = messages.SweepReply(**live.client.post("/api/sweep", json={"start": "7MHz", "stop": 8e6}).json())
    truth = live.world.antenna.reflection(sweep.frequency)
    assert [complex(*pair) for pair in sweep.antenna] == pytest.approx(list(truth), abs=0.005)
    assert (live.world.code_changes, read.matched, sweep.code) == (changes, True, 77)
    assert live.client.post("/api/bypass").json()["code"] == live.world.code == 0


@pytest.mark.parametrize(
    ("path", "body", "cause"),
    [
        ("tune", '{"frequency": 7.1}', "give the unit"),
        ("tune", '{"frequency": 1e9}', "outside the model"),
        ("tune", '{"frequency": NaN}', "frequency"),
        ("tune", '{"frequency": true}', "frequency"),
        ("tune", '{"frequency": "7,1MHz"}', "comma"),
        ("tune", '{"frequency": "\\ud800"}', "frequency"),
        ("tune", '{"freq": 7.1e6}', "freq: there is no such key"),
        ("tune", "{frequency", "not JSON"),
        ("tune", "[]", "the body"),
        ("match", '{"frequency": 7.1e6, "load": "wet string"}', "impedance"),
        ("match", '{"frequency": 7.1e6, "load": -50}', "resistance"),
        ("match", '{"load": {"resistance": 50}}', "load.reactance: Field required"),
        ("code", '{"code": 32768}', "0 to 32767"),
        ("code", '{"code": true}', "code"),
        ("hold", '{"on": "no"}', "on"),
        ("release", "{}", "confirm"),
        ("release", '{"confirm": false}', "not transmitting"),
        ("sweep", '{"start": 8e6, "stop": 7e6}', "below"),
        ("sweep", '{"points": 1000000}', "points"),
        ("simulation", '{"antenna": "antenna.s1p"}', "not an antenna"),
    ],
)
def test_bad_values_are_named_and_move_nothing(live, path, body, cause):
    moves = live.bench.switch.operations.total()
    reply = live.client.post(f"/api/{path}", content=body, headers=JSON)
    assert reply.status_code == 422
    assert cause in reply.json()["detail"]
    assert live.bench.switch.operations.total() == moves


@pytest.mark.parametrize(
    ("options", "status"),
    [
        ({"headers": {"Origin": "http://elsewhere.example"}}, 403),
        ({"headers": {"Origin": "null"}}, 403),
        ({"headers": {"Origin": "http://127.0.0.1:1"}}, 403),
        ({"headers": {"Host": "elsewhere.example", "Origin": "http://elsewhere.example"}}, 403),
        ({"headers": {"Host": "localhost.elsewhere.example"}}, 403),
        ({"headers": {"Sec-Fetch-Site": "cross-site"}}, 403),
        ({"headers": {"Content-Type": "text/plain"}}, 415),
        ({"content": b" " * 20_000}, 413),
        ({"content": iter([b" " * 9000] * 3)}, 413),
    ],
)
def test_the_gate(live, options, status):
    request = {"content": '{"code": 999}'} | options | {"headers": JSON | options.get("headers", {})}
    assert live.client.post("/api/code", **request).status_code == status
    assert live.world.code != 999


def test_a_token(tmp_path):
    with served(tmp_path, *ON_REQUEST_ONLY, access=Access(token=TOKEN)) as live:
        for given, status in (("", 401), (f"Bearer {TOKEN}x", 401), (f"Bearer {TOKEN}", 200)):
            reply = httpx.get(f"{live.url}/api/status", headers={"Authorization": given}, trust_env=False)
            assert reply.status_code == status


def test_other_addresses_need_a_token(tmp_path):
    assert "token" in cli("serve", CONFIGS / "live.yaml", "--host", "0.0.0.0", "--out", tmp_path, status=2).stderr
    assert not list(tmp_path.iterdir())
    with pytest.raises(labctl.InputError, match="16"):
        Access("0.0.0.0", "")
    access = Access("0.0.0.0", TOKEN, ["shack.example"])
    for host, is_refused in (("192.0.2.7:8073", False), ("shack.example", False), ("elsewhere.example", True)):
        assert bool(access.refusal("/", Headers({"host": host}))) == is_refused


def test_transmitting_is_a_conflict(live):
    assert live.client.post("/api/simulation", json={"transmitting": True}).json()["state"] == "transmitting"
    statuses = {live.client.post(f"/api/{name}").status_code for name in ("tune", "match", "bypass", "sweep")}
    live.client.post("/api/simulation", json={"transmitting": False})
    assert statuses == {409}


def test_events(live):
    with live.client.stream("GET", "/api/events") as stream:
        lines = stream.iter_lines()
        assert next(lines) == "event: status"
        code = live.service.tune(21.2e6).code
        assert "event: tune" in lines
        assert json.loads(next(lines).removeprefix("data: "))["code"] == code


@pytest.mark.filterwarnings("ignore::labctl.LabctlWarning")
def test_a_short_soak(tmp_path):
    with served(tmp_path, *NO_WAITS) as live:
        found = soak(live, 100, pause=0.06)
    assert (found.hot_moves, found.counts["swapped"], found.counts[500]) == (0, 0, 0)
    assert found.counts[409] > 0
    assert found.moves > 400


@pytest.mark.parametrize("is_stopped", [False, True])
def test_the_status_answers_during_the_first_characterisation(tmp_path, is_stopped):
    urls, reached, go_on, stop = [], threading.Event(), threading.Event(), threading.Event()

    def pause(task, done, total):
        if done == 20:
            reached.set()
            go_on.wait(60)

    experiment = live_experiment(*QUICK, "sweep.points=15")
    with ThreadPoolExecutor(2) as pool:
        serve = pool.submit(labctl.serve, experiment, tmp_path, port=0, announce=urls.append, progress=pause, stop=stop)
        try:
            assert reached.wait(60)
            with httpx.Client(base_url=urls[0], trust_env=False, timeout=120) as client:
                tune = pool.submit(client.post, "/api/tune")
                status = messages.Status(**client.get("/api/status").json())
                assert (status.state, status.safe_to_transmit, status.progress.task) == (
                    "characterising",
                    False,
                    "Sweeping",
                )
                assert "being characterised" in status.reasons[0]
                assert client.get("/").status_code == 200
                assert client.get("/api/history").json() == {"tunes": []}
                if is_stopped:
                    stop.set()
                go_on.set()
                assert tune.result().status_code == (503 if is_stopped else 200)
        finally:
            go_on.set()
            stop.set()
    assert isinstance(serve.exception(), labctl.StoppedError) == is_stopped


@needs_signals
def test_the_command_from_an_empty_folder(tmp_path):
    with start_cli("serve", CONFIGS / "live.yaml", "--port", 0, cwd=tmp_path) as process:
        try:
            with httpx.Client(base_url=process.stdout.readline().strip(), trust_env=False, timeout=200) as client:
                assert client.post("/api/tune", json={"frequency": 7.1e6}).json()["measured_vswr"] < 1.5
                second = cli("serve", CONFIGS / "live.yaml", "--port", 0, "--out", tmp_path / "runs/live", status=1)
                assert f"`labctl serve` (process {process.pid}," in second.stderr
                with client.stream("GET", "/api/events"):
                    process.send_signal(signal.SIGTERM)
                    assert process.wait(30) == 0
        finally:
            process.kill()
        assert "Traceback" not in process.stderr.read()
    assert (tmp_path / "runs" / "live" / "relays.json").exists()
