"""The live service on the simulated bench, and ways to mistreat it."""

import gc
import http.client
import json
import random
import sys
import tempfile
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from functools import cache
from types import SimpleNamespace
from unittest import mock

import labctl
from labctl.io.model_file import save_model
from labctl.service.auth import Access
from labctl.service.server import listen, serving, url_of
from labctl.service.startup import open_service
from labctl.sim.servers.tcp import LineServer
from tests.support.paths import CONFIGS

ON_REQUEST_ONLY = ("service.watch=0", "service.follow=false")
QUICK = ("service.poll=10ms", "service.hold_off=30ms", "bench.rig.ptt_cache=0")
NO_WAITS = ("service.hold_off=0", "bench.rig.ptt_cache=0")
JSON = {"Content-Type": "application/json"}


def live_experiment(*overrides):
    return labctl.load_experiment(CONFIGS / "live.yaml", overrides)


@cache
def live_model():
    with tempfile.TemporaryDirectory() as folder:
        labctl.run_experiment(live_experiment("bench.rig=null"), folder)
        return labctl.load_model(f"{folder}/model.h5")


@contextmanager
def running(folder, *overrides):
    """The service of configs/live.yaml, with its simulated `bench`, `world`, `radio` and instruments' `servers`."""
    if not (folder / "model.h5").exists():
        save_model(live_model(), folder / "model.h5")
    servers, construct = {}, LineServer.__init__

    def note(server, *arguments, **options):
        construct(server, *arguments, **options)
        servers[server.resource] = server

    experiment = live_experiment(*overrides)
    with mock.patch.object(LineServer, "__init__", note), open_service(experiment, folder) as service:
        bench = service._controller.bench
        yield SimpleNamespace(
            service=service,
            experiment=experiment,
            bench=bench,
            world=bench.world,
            radio=bench.radio,
            servers={role: servers.get(resource) for role, resource in bench.resources.items()},
        )


@contextmanager
def served(folder, *overrides, access=None):
    with running(folder, *overrides) as live, listen("127.0.0.1", 0) as listener:
        live.url, live.port = url_of(listener), listener.getsockname()[1]
        with serving(live.service, live.experiment, listener, access or Access()):
            yield live


def eventually(condition, seconds=20):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.005)
    return result


def post(connection, path, body):
    connection.request("POST", path, json.dumps(body), JSON)
    reply = connection.getresponse()
    return reply.status, json.loads(reply.read())


class Wiretap:
    """Watches at the instruments' end for relays that move when the radio's last word on PTT was not 0."""

    def __init__(self, live):
        self.moves = self.hot_moves = 0
        self.radio_fails = False
        self._is_clear = False
        respond, set_channels = live.radio.respond, live.world.set_channels

        def tapped_respond(line):
            reply = respond(line)
            if b"get_ptt" in line:
                reply = b"get_ptt:;RPRT -5\n" if self.radio_fails else reply
                self._is_clear = b"PTT: 0" in reply
            return reply

        def tapped_set_channels(closed):
            self.moves += 1
            self.hot_moves += not self._is_clear
            self._is_clear = False  # One reading allows one movement.
            set_channels(closed)

        live.radio.respond, live.world.set_channels = tapped_respond, tapped_set_channels


def soak(live, tunes, clients=8, pause=0.25):
    """Clients tune until `tunes` have succeeded, while PTT is toggled and connections of all kinds are dropped."""
    counts, lock, done, blocks = Counter(), threading.Lock(), threading.Event(), []
    tap = live.service._worker.run(lambda: Wiretap(live))

    def mistreat():
        rng = random.Random(0)
        while not done.wait(rng.uniform(0, pause)):
            mishap = rng.choice(["key-down", "key-down", "radio error", *live.servers])
            counts[mishap] += 1
            if mishap in live.servers:
                live.servers[mishap].disconnect()
                continue
            live.radio.transmitting, tap.radio_fails = mishap == "key-down", mishap == "radio error"
            time.sleep(rng.uniform(0, 0.02))
            live.radio.transmitting = tap.radio_fails = False

    def client(number):
        rng = random.Random(number)
        with closing(http.client.HTTPConnection("127.0.0.1", live.port, timeout=30)) as connection:
            while counts[200] < tunes:
                # The last digit is the client's own, so that another's reply cannot pass.
                frequency = rng.randrange(200_000, 2_900_000) * 10 + number
                if rng.random() < 0.02:
                    connection.request("POST", "/api/tune", json.dumps({"frequency": frequency}), JSON)
                    connection.close()
                    status, reply = "abandoned", None
                else:
                    status, reply = post(connection, "/api/tune", {"frequency": frequency})
                with lock:
                    counts[status] += 1
                    if status == 200:
                        counts["swapped"] += reply["frequency"] != frequency
                        if counts[200] % max(tunes // 5, 1) == 0:
                            gc.collect()
                            blocks.append(sys.getallocatedblocks())

    with ThreadPoolExecutor(clients + 1) as pool:
        chaos = pool.submit(mistreat)
        try:
            list(pool.map(client, range(clients)))
        finally:
            done.set()
        chaos.result()
    eventually(lambda: live.service.status()["state"] == "ready" and live.world.path == "transmit")
    return SimpleNamespace(counts=counts, moves=tap.moves, hot_moves=tap.hot_moves, blocks=blocks)


def steady_watch(live, load, cycles, frequency=7.1e6):
    """Tunes a steady load, then counts the changes of code over that many watch cycles."""
    live.world.antenna = load
    tuned = live.service.tune(frequency)
    before, over = live.world.code_changes, 0
    for _ in range(cycles):
        live.service.watch()
        over += live.service.status()["reading"]["vswr"] > live.experiment.setup.tuning.vswr
    return SimpleNamespace(tuned=tuned, changes=live.world.code_changes - before, over=over)
