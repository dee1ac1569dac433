"""Serves the API and the dashboard until told to stop."""

import errno
import logging
import socket
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from pathlib import Path

import uvicorn
from fastapi import FastAPI

from labctl.bench.signals import holding_signals
from labctl.errors import InputError, LabctlError, StoppedError
from labctl.experiment.experiment_file import Experiment, load_experiment
from labctl.experiment.session import TaskProgress
from labctl.service.api import create_app
from labctl.service.auth import Access
from labctl.service.engine import Service
from labctl.service.startup import claimed_service

_GRACE = 3  # Seconds for running requests to finish when the server stops.


def listen(host: str, port: int) -> socket.socket:
    if not 0 <= port < 65536:
        raise InputError(f"the port must be from 0 to 65535, not {port}; 0 picks a free one")
    try:
        listener = socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except (OSError, TypeError, UnicodeError) as error:
        if getattr(error, "errno", None) == errno.EADDRINUSE:
            raise LabctlError(f"port {port} is in use; give another with --port, or 0 for any free one") from error
        raise InputError(f"cannot listen on {host}, port {port}: {error}; give an address of this computer") from error
    # Connections inherit this. Without it, a reply's body waits 40 ms behind its headers.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def url_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://{f'[{host}]' if ':' in host else host}:{port}"


def serving(
    service: Service, experiment: Experiment, listener: socket.socket, access: Access
) -> AbstractContextManager[threading.Thread]:
    closing = threading.Event()
    return hosting(create_app(service, experiment.setup.tuning, access, closing), listener, closing.set)


@contextmanager
def hosting(
    app: FastAPI, listener: socket.socket, on_closing: Callable[[], None] = lambda: None
) -> Iterator[threading.Thread]:
    """Answers on the socket, from a thread, for as long as the block lasts."""
    config = uvicorn.Config(
        app, log_config=None, access_log=False, proxy_headers=False, ws="none", timeout_graceful_shutdown=_GRACE
    )
    server = uvicorn.Server(config)
    thread = threading.Thread(target=server.run, args=[[listener]], name="labctl-http", daemon=True)
    thread.start()
    try:
        while thread.is_alive() and not server.started:
            thread.join(0.005)
        yield thread
    finally:
        on_closing()
        server.should_exit = True
        thread.join()


def wait_for_stop(server: threading.Thread, stop: threading.Event | None, opened: ExitStack | None = None) -> None:
    """A signal is how a server is meant to end. It is held until what was `opened` has been closed."""
    with suppress(StoppedError), holding_signals(stop) as stopping, opened.pop_all() if opened else nullcontext():
        while not stopping.is_set():
            time.sleep(0.1)
            if not server.is_alive():
                raise LabctlError("the HTTP server has failed")


def serve(
    experiment: Experiment | str | Path,
    out: str | Path | None = None,
    *,
    host: str = "127.0.0.1",
    port: int = 8073,
    token: str | None = None,
    allow_hosts: Iterable[str] = (),
    announce: Callable[[str], None] = print,
    progress: TaskProgress | None = None,
    stop: threading.Event | None = None,
) -> None:
    """Keep the antenna matched, and serve the HTTP API and the dashboard until Ctrl-C.

    Args:
        experiment: An experiment file, or the result of `load_experiment`.
        out: The run's folder; runs/<name> by default.
        host: The address to listen on. Any but a loopback address needs a token.
        port: The TCP port; 0 picks a free one.
        token: The bearer token that clients must send: 16 or more ASCII characters.
        allow_hosts: Further host names to answer to.
        announce: Called with the URL. During a characterisation only the status and the history answer.
        progress: Called with a task's name, the amount done and the total.
        stop: Setting this event acts like Ctrl-C.

    Raises:
        InputError: The experiment is invalid, or does not fit what the folder holds.
        BenchError: Another program is using the folder or the bench.
        InstrumentError: An instrument failed during start-up.
        LabctlError: The port is in use.
    """
    experiment = load_experiment(experiment)
    access = Access(host, token, allow_hosts)
    with ExitStack() as stack:
        # The port is taken after the bench, so that a second service hears who holds that.
        service, lacks_model, start = stack.enter_context(claimed_service(experiment, out, progress, stop, token))
        listener = stack.enter_context(listen(host, port))
        logging.getLogger(__name__).info("listening at %s", url_of(listener))
        announce(url_of(listener))
        if not lacks_model:
            start()
        thread = stack.enter_context(serving(service, experiment, listener, access))
        if lacks_model:
            start()
        wait_for_stop(thread, stop, stack)
