"""The live page's server. It answers on the loopback address only, and needs no internet."""

import logging
import re
import socket
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from importlib import resources
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

from waitress import wasyncore
from waitress.server import create_server

from hil.errors import InputError
from hil.jobs.live_feed import Feed

HOST = "127.0.0.1"
USUAL_PORT = 8431
_PAGES = resources.files("hil.views") / "pages"
_FILES = {
    "/": (_PAGES / "live.html", "text/html"),
    "/live.js": (_PAGES / "live.js", "text/javascript"),
    "/live_maps.js": (_PAGES / "live_maps.js", "text/javascript"),
    "/style.css": (_PAGES / "style.css", "text/css"),
    "/plotly.js": (resources.files("plotly") / "package_data/plotly.min.js", "text/javascript"),
}
_POLICY = "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src data: blob:"


def _track_in(query: str) -> int | None:
    """The one whose micro-Doppler the viewer has chosen."""
    match = re.fullmatch(r"track=([0-9]{1,9})", query)
    return int(match[1]) if match else None


def _application(feed: Feed) -> WSGIApplication:
    def answer(request: WSGIEnvironment, start: StartResponse) -> Iterable[bytes]:
        path = request["PATH_INFO"]
        status = "200 OK"
        body = b""
        kind = "text/plain"
        # Under any other name, the request is from a web site that points its name at us.
        if request.get("HTTP_HOST", HOST).rsplit(":", 1)[0] not in (HOST, "localhost"):
            status = "403 Forbidden"
        elif path == "/frame":
            body = feed.frame(_track_in(request.get("QUERY_STRING", "")))
            kind = "application/json"
        elif path in _FILES:
            body = _FILES[path][0].read_bytes()
            kind = _FILES[path][1]
        else:
            status = "404 Not Found"
        headers = {
            "Content-Type": f"{kind}; charset=utf-8",
            "Content-Security-Policy": _POLICY,
            "Cache-Control": "no-store",
        }
        start(status, list(headers.items()))
        return [body]

    return answer


def _listener(port: int | None) -> socket.socket:
    try:
        return socket.create_server((HOST, USUAL_PORT if port is None else port))
    except OSError as error:
        if port is None:
            return _listener(0)
        raise InputError(
            f"cannot serve the live page on {HOST}:{port}: {error.strerror}; choose another "
            "--live-port"
        ) from None


@contextmanager
def serving_page(feed: Feed, port: int | None = None) -> Iterator[str]:
    """Gives its URL. With no port it prefers the usual one, so that a tab can stay open."""
    logging.getLogger("waitress").setLevel(logging.ERROR)  # a busy viewer is not the user's problem
    listener = _listener(port)
    channels = {}  # type: ignore[var-annotated]
    url = f"http://{HOST}:{listener.getsockname()[1]}/"
    server = create_server(_application(feed), channels, sockets=[listener], threads=2)
    stop = threading.Event()

    def serve() -> None:
        while not stop.is_set():
            wasyncore.loop(timeout=0.1, map=channels, count=1)
        server.task_dispatcher.shutdown(timeout=1)
        wasyncore.close_all(channels)

    thread = threading.Thread(target=serve, daemon=True)
    thread.start()
    try:
        yield url
    finally:
        stop.set()
        thread.join()
