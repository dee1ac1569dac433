"""A page that shows a sweep while it runs. It only reads the run's folder, and touches no instrument."""

import threading
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from fastapi import FastAPI
from fastapi.responses import FileResponse, JSONResponse
from fastapi.staticfiles import StaticFiles

from labctl.errors import InputError
from labctl.experiment.experiment_file import Experiment, load_experiment
from labctl.io.cube import sweep_log
from labctl.io.cube.reader import Cube, open_cube
from labctl.io.hdf5 import kind_of
from labctl.io.json_text import plain
from labctl.io.run_record import read_runs
from labctl.rf.twoport import decibels
from labctl.service.auth import Access, Auth
from labctl.service.server import hosting, listen, url_of, wait_for_stop
from labctl.tuner.diagnosis.sampling import spread

_STATIC = Path(__file__).with_name("static")
_TRACES, _POINTS, _PACE_ROWS = 3, 600, 200


def _newest_cube(source: Path) -> Cube | None:
    with suppress(OSError):
        files = sorted(source.glob("*.h5"), key=lambda file: -file.stat().st_mtime) if source.is_dir() else [source]
        return next((open_cube(file) for file in files if kind_of(file) == "cube"), None)
    return None


def _of_cube(cube: Cube) -> dict[str, Any]:
    done, stride = np.flatnonzero(cube.done), -(-len(cube.frequency) // _POINTS)
    newest, some, times = done[-_TRACES:][::-1], done[spread(len(done), _POINTS)], cube.time[done[-_PACE_ROWS:]]
    forward = len(cube.codes) if cube.forward_done is None else int(cube.forward_done.sum())
    traces = [
        {"row": row, "code": cube.codes[row], "s11": decibels(s[:, 0, 0]), "s21": decibels(s[:, -1, 0])}
        for row, s in zip(newest, cube.read(newest, slice(None, None, stride)), strict=True)
    ]
    columns = [
        {"name": c.name, "unit": c.unit, "is_axis": bool(c.points), "values": cube.values[c.name][some]}
        for c in cube.columns
    ]
    return {
        "cube": cube.path.name,
        "tuner": cube.tuner.name if cube.tuner.banks else None,
        "simulated": bool(cube.metadata.get("simulated")),
        "ports": cube.ports,
        "rows": len(cube.codes),
        "done": len(done),
        "forward_done": forward,
        "seconds_left": np.median(np.diff(times)) * (len(cube.codes) - len(done)) if len(times) > 1 else None,
        "age": time.time() - times[-1] if len(times) else None,
        "frequency": cube.frequency[::stride],
        "gaps": cube.gaps,
        "traces": traces,
        "column_rows": some,
        "columns": columns,
        **sweep_log.summary(cube.path),
    }


def snapshot(source: Path) -> dict[str, Any]:
    found: dict[str, Any] = {"source": source, "cube": None, "run": None, "problem": None}
    try:
        found["run"] = next(reversed(read_runs(source if source.is_dir() else source.parent)), None)
        if cube := _newest_cube(source):
            found |= _of_cube(cube)
    except InputError as error:
        found["problem"] = str(error)
    return dict(plain(found))


def watch_app(source: Path, access: Access) -> FastAPI:
    app = FastAPI(openapi_url=None)
    app.add_api_route("/", lambda: FileResponse(_STATIC / "watch.html"))
    app.add_api_route("/api/sweep", lambda: JSONResponse(snapshot(source)))
    app.mount("/static", StaticFiles(directory=_STATIC))
    app.add_middleware(Auth, access=access)
    return app


def watch(
    source: Experiment | str | Path,
    *,
    host: str = "127.0.0.1",
    port: int = 8074,
    token: str | None = None,
    allow_hosts: Iterable[str] = (),
    announce: Callable[[str], None] = print,
    stop: threading.Event | None = None,
) -> None:
    """Serve a page that shows a sweep's progress, newest traces and logged values, until Ctrl-C.

    Args:
        source: An experiment or its file, a run's folder, or a cube. The run need not have started.
        host: The address to listen on. Any but a loopback address needs a token.
        port: The TCP port; 0 picks a free one.
        token: The bearer token that clients must send: 16 or more ASCII characters.
        allow_hosts: Further host names to answer to.
        announce: Called with the URL.
        stop: Setting this event acts like Ctrl-C.

    Raises:
        InputError: The source is a file of another kind, or an invalid experiment.
        LabctlError: The port is in use.
    """
    if isinstance(source, Experiment) or Path(source).suffix.lower() in (".yaml", ".yml"):
        source = load_experiment(source).folder(None)
    if Path(source).is_file():
        open_cube(source)
    app = watch_app(Path(source), Access(host, token, allow_hosts))
    with listen(host, port) as listener, hosting(app, listener) as thread:
        announce(url_of(listener))
        wait_for_stop(thread, stop)
