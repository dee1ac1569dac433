"""Decides which requests reach the API: no other web page, no stranger, and no large body."""

import ipaddress
import re
import secrets
import socket
from collections.abc import Iterable

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from labctl.errors import InputError

MAX_BODY = 16_384
_SHORTEST_TOKEN = 16
_HOST = re.compile(r"(?:\[([0-9a-f:.]+)\]|([a-z0-9._-]+))(?::\d{1,5})?")
_REPLY_HEADERS = {
    "content-security-policy": "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'; base-uri 'none'",
    "x-content-type-options": "nosniff",
    "cache-control": "no-store",
}


def _address(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(host)
    except ValueError:
        return None


def _is_loopback(host: str) -> bool:
    address = _address(host)
    return address.is_loopback if address else host.lower() == "localhost"


class Access:
    """Who may use a service that listens on `host`. `names` are further host names that it answers to."""

    def __init__(self, host: str = "127.0.0.1", token: str | None = None, names: Iterable[str] = ()) -> None:
        self._is_local = _is_loopback(host)
        self._names = {name.lower() for name in names}
        if token is None and not (self._is_local and all(map(_is_loopback, self._names))):
            raise InputError(
                "other computers could move the relays; give a token with --token or in LABCTL_TOKEN, "
                "or leave out --host and --allow-host"
            )
        if token is not None and not re.fullmatch(rf"[!-~]{{{_SHORTEST_TOKEN},}}", token):
            raise InputError(f"the token needs {_SHORTEST_TOKEN} or more ASCII characters, without spaces")
        self.token = token
        if not self._is_local:
            machine = socket.gethostname().lower()
            self._names |= {host.lower(), machine, f"{machine}.local"}

    def _knows(self, host: str) -> bool:
        """A web page can point a name of its own at this computer, but cannot make itself a bare address."""
        if not (found := _HOST.fullmatch(host)):
            return False
        name = found[1] or found[2]
        return name in self._names or _is_loopback(name) or (not self._is_local and _address(name) is not None)

    def refusal(self, path: str, headers: Headers) -> tuple[int, str] | None:
        host, origin = headers.get("host", "").lower(), headers.get("origin")
        if not self._knows(host):
            return 403, "this service does not answer to that Host; use its address, or start it with --allow-host"
        if origin is not None and origin.lower() not in (f"http://{host}", f"https://{host}"):
            return 403, "requests from another Origin are refused, so that no web page can move relays"
        if not path.startswith("/api/"):
            return None  # The page and its scripts are the same for everyone.
        if headers.get("sec-fetch-site", "none") not in ("none", "same-origin"):
            return 403, "requests from another site are refused, so that no web page can move relays"
        scheme, _, given = headers.get("authorization", "").partition(" ")
        if self.token and not (
            scheme.lower() == "bearer" and secrets.compare_digest(given.encode(), self.token.encode())
        ):
            return 401, "this service needs its token, in the header `Authorization: Bearer TOKEN`"
        return None


class Auth:
    """ASGI middleware. It reads the body itself, since a chunked one declares no length."""

    def __init__(self, app: ASGIApp, access: Access) -> None:
        self._app, self._access = app, access

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        headers = Headers(scope=scope)
        refusal, body, is_whole = self._access.refusal(scope["path"], headers), b"", False
        while not (refusal or is_whole):
            if (message := await receive())["type"] != "http.request":
                return None
            body, is_whole = body + message.get("body", b""), not message.get("more_body")
            if len(body) > MAX_BODY:
                refusal = 413, f"the body is too large; the limit is {MAX_BODY} bytes"
        kind = headers.get("content-type", "").partition(";")[0].strip().lower()
        if body and not refusal and kind != "application/json":
            refusal = 415, "the body must be JSON, sent with the header `Content-Type: application/json`"
        unread: list[Message] = [{"type": "http.request", "body": body}]

        async def replay() -> Message:
            return unread.pop() if unread else await receive()

        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_REPLY_HEADERS)
            await send(message)

        app = self._app
        if refusal:
            challenge = {"WWW-Authenticate": "Bearer"} if refusal[0] == 401 else None
            app = JSONResponse({"detail": refusal[1]}, refusal[0], challenge)
        return await app(scope, replay, send_with_headers)
