"""The explorer's server. It listens on loopback only, and answers only its own page."""

import contextlib
import json
import traceback
import warnings
from collections.abc import Callable
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from importlib.resources import files
from typing import Any

from experiments import scenarios
from experiments.explorer import answers
from experiments.explorer.controls import Controls
from experiments.results.answer import plain
from odes import InputError, values

HOST = "127.0.0.1"
_MOST_BYTES = 100_000  # in a question
_POLICY = "default-src 'self'; img-src data:; frame-ancestors 'none'"
_KINDS = {"html": "text/html", "css": "text/css", "js": "text/javascript"}
_FILES = {"/": "page.html"} | {
    f"/{name}": name for name in ("page.css", "page.js", "people.js", "chart.js")
}
_QUESTIONS: dict[str, Callable[[Controls, Any], Any]] = {
    "/choices": lambda controls, _: controls.choices,
    "/controls": lambda controls, asked: controls.first_values(asked.get("scenario")),
    "/run": answers.one_run,
    "/theory": answers.theory_of,
    "/runs": answers.more_runs,
}


class Server(ThreadingHTTPServer):
    def __init__(self, scenario: str | None, port: int) -> None:
        super().__init__((HOST, port), _Handler)
        self.controls = Controls(scenario)


class _Handler(BaseHTTPRequestHandler):
    server: Server

    def log_message(self, *_: Any) -> None:
        pass

    def _send(self, status: HTTPStatus, kind: str, body: bytes) -> None:
        with contextlib.suppress(ConnectionError):  # the page has gone
            self.send_response(status)
            self.send_header("Content-Type", f"{kind}; charset=utf-8")
            self.send_header("Content-Length", str(len(body)))
            self.send_header("Cache-Control", "no-store")
            self.send_header("Content-Security-Policy", _POLICY)
            self.end_headers()
            self.wfile.write(body)

    def _is_local(self) -> bool:
        """Or another site could ask, or point a name of its own at this machine."""
        host = self.headers.get("Host", "")
        is_own_page = self.headers.get("Origin", f"http://{host}") == f"http://{host}"
        return is_own_page and host.partition(":")[0] in (HOST, "localhost")

    def do_GET(self) -> None:
        if self._is_local() and (name := _FILES.get(self.path.partition("?")[0])):
            page = files("experiments.explorer").joinpath(name).read_bytes()
            self._send(HTTPStatus.OK, _KINDS[name.rpartition(".")[2]], page)
        else:
            self.send_error(HTTPStatus.NOT_FOUND)

    def do_POST(self) -> None:
        # A browser lets no other site send JSON here unasked.
        is_json = self.headers.get_content_type() == "application/json"
        if not (self._is_local() and is_json and self.path in _QUESTIONS):
            self.send_error(HTTPStatus.NOT_FOUND)
            return
        try:
            size = values.whole(self.headers.get("Content-Length"), "size", high=_MOST_BYTES)
            asked = json.loads(self.rfile.read(size))
            reply = {"answer": plain(_QUESTIONS[self.path](self.server.controls, asked))}
        except InputError as error:
            reply = {"error": str(error)}
        except Exception as error:  # a subclass of the user's can raise anything
            traceback.print_exc()
            reply = {"error": f"{type(error).__name__}: {error}"}
        self._send(HTTPStatus.OK, "application/json", json.dumps(reply).encode())


def serve(scenario: str | None = None, port: int = 8765) -> None:
    port = values.whole(port, "port", low=1, high=65535)
    if scenario is not None:
        scenarios.scenario(scenario)  # so that a fault is reported here, before any browser
    try:
        server = Server(scenario, port)
    except OSError as error:
        raise InputError(f"cannot listen on port {port}: {error.strerror}. Try --port.") from None
    warnings.simplefilter("ignore", UserWarning)  # the page shows those that still apply
    print(f"Open http://{HOST}:{port} in a browser. Ctrl-C stops the server.", flush=True)
    with server:
        server.serve_forever()
