"""Assemble the application, map exceptions to responses, and serve it until interrupted."""

import os
import secrets
import socket
import threading
import webbrowser
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from http import HTTPMethod
from pathlib import Path
from typing import Any

import filelock
import uvicorn
from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse, Response
from fastapi.staticfiles import StaticFiles
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect
from starlette.routing import Match

from har_core import __version__
from har_core._utils.files import write_text
from har_core.errors import HarError, InputError, Option
from har_core.serve import _api, _pages
from har_core.serve._jobs import JobQueue
from har_core.serve._messages import describe_error, render_message
from har_core.serve._security import SecurityMiddleware
from har_core.serve._store import NotFoundError, Store

_HOST = "127.0.0.1"
_SHORTCUT_FILE = "open-har-core.html"
_PORT = Option("port", "--port")
_API_DESCRIPTION = (
    "A request that starts a job returns 202 with its item. Poll that item until its state is "
    "neither waiting nor running. An error response is an object whose detail is the message."
)


def serve_directory(directory: Path, port: int, browser: bool, limit_bytes: int) -> None:
    """Run the server, and return when it has stopped."""
    token = secrets.token_hex(24)
    with (
        _lock_directory(directory),
        _bind_socket(port) as listener,
        closing(JobQueue(Store(directory))) as jobs,
    ):
        port = listener.getsockname()[1]
        url = f"http://{_HOST}:{port}/?token={token}"
        cookie_name = f"har-core-{port}"  # a browser shares cookies between ports
        config = uvicorn.Config(
            SecurityMiddleware(_create_app(jobs, limit_bytes), token, cookie_name),
            log_level="warning",
            access_log=False,  # a URL can contain the token, or a patient's name
            proxy_headers=False,
            ws="none",
            timeout_graceful_shutdown=3,
        )
        with _create_shortcut(directory / _SHORTCUT_FILE, url, browser):
            print(f"Serving {directory} at\n\n    {url}\n", flush=True)
            print("The URL contains the access token. Press Ctrl+C to stop.", flush=True)
            uvicorn.Server(config).run([listener])


@contextmanager
def _lock_directory(directory: Path) -> Iterator[None]:
    """Exclude other servers from ``directory``, and make new files private to this user."""
    if directory.exists() and not directory.is_dir():
        raise InputError(
            t"{directory} is a file. Specify an existing or a new directory.",
            code="not_a_directory",
            path=directory,
        )
    previous_umask = os.umask(0o077)
    try:
        directory.mkdir(parents=True, exist_ok=True)
        with filelock.FileLock(directory / ".har-serve.lock", blocking=False, mode=0o600):
            yield
    except filelock.Timeout:
        raise InputError(
            t"Another har serve is using {directory}. Open {directory / _SHORTCUT_FILE} to "
            t"connect to it, or stop it first.",
            code="directory_locked",
            path=directory,
        ) from None
    finally:
        os.umask(previous_umask)


def _bind_socket(port: int) -> socket.socket:
    try:
        return socket.create_server((_HOST, port))
    except (OSError, OverflowError) as error:
        raise InputError(
            t"Port {port} is in use or not permitted. Omit {_PORT} to use any free port.",
            code="port_unavailable",
            port=port,
        ) from error


@contextmanager
def _create_shortcut(path: Path, url: str, browser: bool) -> Iterator[None]:
    """Write a private page that redirects to ``url``, and remove it on exit.

    The browser gets this page and not ``url``, since other users can read its arguments.
    """
    write_text(path, _pages.render_template("shortcut", url=url))
    try:
        if browser:  # with some browsers, webbrowser.open blocks until they are closed
            threading.Thread(target=webbrowser.open, args=[path.as_uri()], daemon=True).start()
        yield
    finally:
        path.unlink(missing_ok=True)


def _create_app(jobs: JobQueue, limit_bytes: int) -> FastAPI:
    app = FastAPI(
        title="har-core",
        version=__version__,
        description=_API_DESCRIPTION,
        docs_url=None,  # both documentation pages load scripts from other sites
        redoc_url=None,
        telemetry={"tracing": False, "metrics": False, "logs": False, "auto_configure": False},
    )
    app.state.jobs, app.state.limit_bytes = jobs, limit_bytes
    app.mount("/static", StaticFiles(directory=Path(__file__).parent / "static"))
    app.include_router(_api.router)
    app.include_router(_pages.router, include_in_schema=False)
    expected_errors = HarError, OSError, HTTPException, RequestValidationError, ClientDisconnect
    for error_class in (*expected_errors, Exception):
        app.add_exception_handler(error_class, _handle_error)
    schema = app.openapi()  # FastAPI caches this object, so the changes persist
    schema["components"]["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
    schema["security"] = [{"token": []}]
    return app


def _handle_error(request: Request, error: Exception) -> Response:
    status, message = _get_status_and_message(error)
    detail = render_message(message, request.app.state.jobs.store.root)
    headers = error.headers if isinstance(error, HTTPException) else None
    if status == 405 and not request.url.path.startswith("/static/"):
        headers = {"Allow": ", ".join(_list_allowed_methods(request))}
    if request.url.path.startswith("/api/"):
        return JSONResponse({"detail": detail}, status, headers)
    return _pages.render_page("error", status, headers, message=detail)


def _list_allowed_methods(request: Request) -> list[str]:
    """Return the methods of all routes that match the path. Starlette lists only the first's."""
    methods = {
        method.value
        for method in HTTPMethod
        for route in request.app.routes
        if route.matches({**request.scope, "method": method.value})[0] is Match.FULL
    }
    return sorted(methods | {"HEAD"} if "GET" in methods else methods)


def _get_status_and_message(error: Exception) -> tuple[int, str]:
    match error:
        case HTTPException(status_code=404):
            return 404, "There is no page or route at this URL."
        case HTTPException():
            return error.status_code, error.detail
        case RequestValidationError():
            return 422, " ".join(map(_format_field_error, error.errors()[:3]))
        case ClientDisconnect():
            return 400, "The upload was interrupted. Send it again."
        case HarError():
            return 404 if isinstance(error, NotFoundError) else 422, error.message
    return 500, describe_error(error)


def _format_field_error(field_error: Mapping[str, Any]) -> str:
    """Describe one invalid field. Its value is omitted, since it may be a million samples."""
    _, *location = field_error["loc"]
    if not location or field_error["type"] == "json_invalid":
        return "Send a JSON object, with the header 'Content-Type: application/json'."
    return f"{'.'.join(map(str, location))}: {field_error['msg']}."
