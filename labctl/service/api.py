"""The HTTP API and the dashboard's files, over a running service."""

import asyncio
import threading
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.exceptions import RequestValidationError
from fastapi.responses import StreamingResponse

from labctl.bench.ptt import TransmittingError
from labctl.errors import InputError, LabctlError
from labctl.io.json_text import json_text
from labctl.service import messages
from labctl.service.auth import Access, Auth
from labctl.service.engine import Service
from labctl.service.stream import event_stream
from labctl.service.worker import BusyError
from labctl.tuner.selection import TuningSettings
from labctl_drivers.errors import SettingError

_STATUSES = {InputError: 422, SettingError: 422, TransmittingError: 409, BusyError: 429, LabctlError: 503}
_PROBLEMS: dict[int | str, dict[str, Any]] = {
    status: {"model": messages.Problem, "description": description}
    for status, description in {
        409: "PTT does not read 0",
        422: "A value is wrong",
        429: "The queue is full",
        503: "An instrument is lost or has failed",
    }.items()
}
# Stated here, as Windows may have other ideas of these types.
_MEDIA = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
_LONGEST_DETAIL = 600


def _json(document: Any, status: int = 200) -> Response:
    return Response(json_text(document), status, media_type="application/json")


async def _explain(_: Request, error: Exception) -> Response:
    status = next(status for kind, status in _STATUSES.items() if isinstance(error, kind))
    return _json({"detail": str(error)[:_LONGEST_DETAIL]}, status)


async def _explain_invalid(_: Request, error: Exception) -> Response:
    assert isinstance(error, RequestValidationError)
    causes: dict[str, str] = {}
    # A value that may take several forms fails as each of them. The form that got deepest is the one meant.
    faults = error.errors()
    nested = {fault["loc"][1] for fault in faults if len(fault["loc"]) > 3}
    for fault in faults:
        key = str(fault["loc"][1]) if len(fault["loc"]) > 1 else "the body"
        if len(fault["loc"]) > 3:
            key += f".{fault['loc'][-1]}"
        elif key in nested:
            continue
        if fault["type"] == "json_invalid":
            causes["the body"] = f"this is not JSON ({fault['ctx']['error']})"
        elif fault["type"] == "extra_forbidden":
            causes[key] = "there is no such key; see /openapi.json"
        else:
            causes.setdefault(key, fault["msg"].removeprefix("Value error, "))
    return _json({"detail": "; ".join(f"{key}: {cause}" for key, cause in causes.items())[:_LONGEST_DETAIL]}, 422)


@asynccontextmanager
async def _warmed(_: FastAPI) -> AsyncIterator[None]:
    await run_in_threadpool(int)  # The pool's first use imports its back end.
    yield


def _add_dashboard(app: FastAPI) -> None:
    def add(url: str, file: Path) -> None:
        contents = file.read_bytes()

        async def send(_: Request) -> Response:
            return Response(contents, media_type=_MEDIA[file.suffix])

        app.add_route(url, send, include_in_schema=False)

    for file in Path(__file__).with_name("static").iterdir():
        if file.suffix in _MEDIA:
            add("/" if file.name == "index.html" else f"/static/{file.name}", file)


def create_app(service: Service, settings: TuningSettings, access: Access, closing: threading.Event) -> FastAPI:
    """Setting `closing` ends the streams of events."""
    # FastAPI's own pages of documentation load scripts from elsewhere.
    app = FastAPI(title="labctl", version=version("labctl-rf"), docs_url=None, redoc_url=None, lifespan=_warmed)
    app.add_middleware(Auth, access=access)
    app.add_exception_handler(LabctlError, _explain)
    app.add_exception_handler(RequestValidationError, _explain_invalid)

    @app.get("/api/status", response_model=messages.Status)
    async def status() -> Response:
        """The state of everything. It never waits for the bench."""
        return _json(service.status())

    @app.post("/api/tune", response_model=messages.TuneReply, responses=_PROBLEMS)
    async def tune(body: messages.TuneRequest | None = None) -> Response:
        """Read the antenna, command the best code and check it. Resumes automatic tuning."""
        if not service.started.done():
            await asyncio.wrap_future(service.started)
        # The request whose delay matters goes straight to the bench's thread, and not through FastAPI's pool.
        result = await asyncio.wrap_future(service.start_tune(body.frequency if body else None))
        return _json(result.as_dict())

    @app.post("/api/match", response_model=messages.MatchReply, responses=_PROBLEMS)
    def match(body: messages.MatchRequest | None = None) -> Response:
        """The code that a tune would choose. The tuner stays as it is."""
        frequency, load = (body.frequency, body.load) if body else (None, None)
        found = service.match(
            frequency, complex(load.resistance, load.reactance) if isinstance(load, messages.Load) else load
        )
        return _json(found.as_dict() | {"heat_watts": settings.heat_watts(found)})

    @app.post("/api/code", response_model=messages.Status, responses=_PROBLEMS)
    def set_code(body: messages.CodeRequest) -> Response:
        """Put the tuner on a code, and hold it until the next tune."""
        service.set_code(body.code)
        return _json(service.status())

    @app.post("/api/bypass", response_model=messages.Status, responses=_PROBLEMS)
    def bypass() -> Response:
        """Take the tuner out of circuit as far as it allows, and hold it until the next tune."""
        service.bypass()
        return _json(service.status())

    @app.post("/api/hold", response_model=messages.Status, responses={429: _PROBLEMS[429]})
    def hold(body: messages.HoldRequest | None = None) -> Response:
        """Keep the present code until the next tune, even across a restart; or resume automatic tuning."""
        service.hold(body.on if body else True)
        return _json(service.status())

    @app.post("/api/release", response_model=messages.Status, responses=_PROBLEMS)
    def release(body: messages.ReleaseRequest) -> Response:
        """Give the radio its antenna back although PTT cannot be read."""
        if not body.confirm:
            raise InputError("confirm: make sure that the radio is not transmitting, then send true")
        service.release_antenna()
        return _json(service.status())

    @app.post("/api/sweep", response_model=messages.SweepReply, responses=_PROBLEMS)
    def sweep(body: messages.SweepRequest | None = None) -> Response:
        """The antenna against frequency, bare and through the present code."""
        return _json(service.sweep(**dict(body or {})))

    @app.get("/api/sweep.s1p", response_class=Response, responses={422: _PROBLEMS[422]})
    async def touchstone() -> Response:
        """The antenna in the last sweep, as a Touchstone file."""
        headers = {"Content-Disposition": 'attachment; filename="antenna.s1p"'}
        return Response(service.touchstone(), media_type="text/plain", headers=headers)

    @app.post("/api/antenna", response_model=messages.Status, responses=_PROBLEMS)
    def select_antenna(body: messages.AntennaRequest) -> Response:
        """Select an antenna by hand, ground them all, or go back to choosing by band."""
        service.select_antenna(body.name)
        return _json(service.status())

    @app.post("/api/meter", response_model=messages.Status, responses=_PROBLEMS)
    def enter_vswr(body: messages.MeterRequest) -> Response:
        """A person's reading of the SWR meter."""
        service.enter_vswr(body.vswr)
        return _json(service.status())

    @app.get("/api/memory", response_model=messages.Memory)
    async def memory() -> Response:
        """What is remembered of each antenna."""
        return _json({"antennas": service.memory()})

    @app.get("/api/history", response_model=messages.History, responses={422: _PROBLEMS[422]})
    async def history(limit: int = 100) -> Response:
        """The latest tunes."""
        return _json({"tunes": service.history(limit)})

    @app.get("/api/events", response_class=StreamingResponse, responses={200: {"content": {"text/event-stream": {}}}})
    async def events() -> Response:
        """Server-sent events: `status` at once and at each change, `tune` and `sweep`."""
        return StreamingResponse(event_stream(service, closing), media_type="text/event-stream")

    @app.post("/api/simulation", response_model=messages.Status, responses={422: _PROBLEMS[422]})
    def simulation(body: messages.SimulationRequest) -> Response:
        """Change the simulated bench's antenna or radio."""
        service.simulate(**dict(body))
        return _json(service.status())

    _add_dashboard(app)
    return app
