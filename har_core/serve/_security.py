"""Middleware that checks the Host, the Origin, the token and the body size of every request."""

import re
import secrets
from dataclasses import dataclass

from starlette.datastructures import MutableHeaders
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import JSONResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from har_core.serve._messages import format_size_error
from har_core.serve._pages import render_page

MAX_JSON_BYTES = 16_000_000
_SECURITY_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; "
        "img-src data:; form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
    ),
    "Cache-Control": "no-store",  # so that no copy of a deleted item remains in the browser
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}
_INVALID_TOKEN_MESSAGE = (
    "The token is missing or expired. Send the token that har serve printed, "
    "in the header 'Authorization: Bearer TOKEN'."
)


@dataclass
class SecurityMiddleware:
    """Wraps the whole application, so that no route can bypass the checks."""

    app: ASGIApp
    token: str
    cookie_name: str

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return
        request = Request(scope)

        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                self._add_headers(MutableHeaders(scope=message), request)
            await send(message)

        handler = self._check_request(request) or self.app
        await handler(scope, _limit_body_size(request, receive), send_with_headers)

    def _check_request(self, request: Request) -> Response | None:
        """Return the response that rejects ``request``, or ``None`` if it is authorised."""
        host, origin = request.headers.get("host", ""), request.headers.get("origin")
        # Other host names allow DNS rebinding. Any port is accepted, for SSH tunnels.
        if not re.fullmatch(r"(127\.0\.0\.1|localhost)(:\d+)?", host):
            return _make_forbidden_response("The Host header must be 127.0.0.1 or localhost.")
        if origin not in (None, f"http://{host}"):
            return _make_forbidden_response("Cross-origin requests are not allowed.")
        scheme, _, credentials = request.headers.get("authorization", "").partition(" ")
        has_header_token = scheme.lower() in ("bearer", "token") and self._is_token(credentials)
        if has_header_token or self._is_token(request.query_params.get("token")):
            return None
        if not self._is_token(request.cookies.get(self.cookie_name)):
            return _make_unauthorized_response(request)
        if origin is None and request.method not in ("GET", "HEAD"):
            return _make_forbidden_response(
                f"Cookie authentication requires an Origin header. {_INVALID_TOKEN_MESSAGE}"
            )
        return None

    def _is_token(self, candidate: str | None) -> bool:
        encoded = (candidate or "").encode(errors="replace")
        return secrets.compare_digest(encoded, self.token.encode())

    def _add_headers(self, headers: MutableHeaders, request: Request) -> None:
        for name, value in _SECURITY_HEADERS.items():
            headers.setdefault(name, value)
        if self._is_token(request.query_params.get("token")):
            # Not Strict, since users arrive by a link from a local file. No GET changes state.
            cookie = f"{self.cookie_name}={self.token}; HttpOnly; Path=/; SameSite=Lax"
            headers["Set-Cookie"] = cookie


def _make_forbidden_response(detail: str) -> Response:
    return JSONResponse({"detail": detail}, 403)


def _make_unauthorized_response(request: Request) -> Response:
    headers = {"WWW-Authenticate": "Bearer"}
    if "text/html" in request.headers.get("accept", ""):
        return render_page("token", 401, headers)
    return JSONResponse({"detail": _INVALID_TOKEN_MESSAGE}, 401, headers)


def _limit_body_size(request: Request, receive: Receive) -> Receive:
    """Enforce ``request.state.limit_bytes``, which a route that streams to disk may increase."""
    request.state.limit_bytes, received_bytes = MAX_JSON_BYTES, 0
    declared_bytes = int(request.headers.get("content-length", 0))

    def check_size() -> None:
        if max(received_bytes, declared_bytes) > request.state.limit_bytes:
            raise HTTPException(413, format_size_error(request.state.limit_bytes))

    async def receive_within_limit() -> Message:
        nonlocal received_bytes
        check_size()
        message = await receive()
        received_bytes += len(message.get("body", b""))
        check_size()
        return message

    return receive_within_limit
