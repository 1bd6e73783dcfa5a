"""The live page: one read-only address, served from a thread of its own."""

import contextlib
import logging
import socket
import socketserver
import sys
import threading
import time
from collections.abc import Callable, Iterator
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from typing import Any

from peeropt.web.document import document, policy
from peeropt.web.page_data import page_of_view
from peeropt.web.queue_page import queue_document
from peeropt_core.errors import InputError
from peeropt_core.queue_records import QueueView
from peeropt_core.run_records import View
from peeropt_proto.address import Address

log = logging.getLogger("peeropt")

MAX_CONNECTIONS = 32
_IDLE_SECONDS = 10.0
_FRESH_SECONDS = 0.25
_REST = 9  # after a drawing, this many times its cost passes before the next
WATCHING_SECONDS = 3.0  # a browser asks twice a second, or once from a hidden tab


@contextlib.contextmanager
def serve_page(address: str, view: Callable[[], View | QueueView]) -> Iterator[str]:
    """Give the page's URL. Leaving waits, 3 s at most, until open tabs have the final state."""
    wanted, cache = Address.parse(address), _PageCache(view)
    try:
        server = _Server(wanted, cache)
    except (OSError, UnicodeError) as error:
        cause = getattr(error, "strerror", None) or "that is not a host"
        raise InputError(
            f"Cannot serve the page at {wanted}: {cause}. Choose another address, or port 0."
        ) from None
    with server, contextlib.ExitStack() as leaving:
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        leaving.callback(server.shutdown)
        leaving.callback(cache.close)
        host = "localhost" if wanted.is_wildcard else wanted.host
        yield f"http://{Address(host, server.socket.getsockname()[1])}/"


def _drawn(view: View | QueueView) -> str:
    if isinstance(view, QueueView):
        return queue_document(view)
    return document(page_of_view(view), live=True)


class _PageCache:
    """The page as last drawn. However many ask, drawing takes a tenth of a core at most."""

    def __init__(self, view: Callable[[], View | QueueView]) -> None:
        self._view = view
        self._drawing = threading.Lock()
        self._page, self._stale_at = b"", 0.0
        self._final: View | QueueView | None = None
        self._is_last = False
        self._watching = threading.Condition()
        self._tabs: dict[str, float] = {}  # those that will ask again, and when each last did

    def page(self) -> tuple[bytes, bool]:
        """The page, and whether it will never change again."""
        with self._drawing:
            final = self._final
            if not self._is_last and (final is not None or time.monotonic() >= self._stale_at):
                began = time.thread_time()
                self._page = _drawn(self._view() if final is None else final).encode()
                self._is_last = final is not None
                rest = max(_FRESH_SECONDS, _REST * (time.thread_time() - began))
                self._stale_at = time.monotonic() + rest
            return self._page, self._is_last

    def expect(self, tab: str) -> None:
        with self._watching:
            self._tabs.pop(tab, None)
            self._tabs[tab] = time.monotonic()
            if len(self._tabs) > MAX_CONNECTIONS:
                del self._tabs[next(iter(self._tabs))]

    def dismiss(self, tab: str) -> None:
        with self._watching:
            self._tabs.pop(tab, None)
            self._watching.notify_all()

    def close(self) -> None:
        self._final = self._view()
        since = time.monotonic() - WATCHING_SECONDS
        with self._watching:
            self._watching.wait_for(
                lambda: all(seen < since for seen in self._tabs.values()), WATCHING_SECONDS
            )


class _Server(socketserver.ThreadingTCPServer):
    """Not http.server's own, which looks its name up in the DNS."""

    allow_reuse_address = True
    daemon_threads = True
    request_queue_size = MAX_CONNECTIONS

    def __init__(self, address: Address, cache: _PageCache) -> None:
        self.address_family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
        self.cache = cache
        self._slots = threading.Semaphore(MAX_CONNECTIONS)
        super().__init__(address, _Handler)
        # Another site's page can reach loopback under that site's name, by rebinding it.
        self._guarded = address._replace(host=self.socket.getsockname()[0]).is_loopback
        self._name = address.host.lower()

    def answers_to(self, host: str) -> bool:
        """At any port, since a tunnel has its own."""
        try:
            asked = Address.parse(host if ":" in host.rpartition("]")[2] else f"{host}:80")
        except InputError:
            return not self._guarded
        asked = asked._replace(host=asked.host.lower())
        return not self._guarded or asked.is_loopback or asked.host == self._name

    def verify_request(self, request: Any, client_address: Any) -> bool:
        return self._slots.acquire(blocking=False)

    def finish_request(self, request: Any, client_address: Any) -> None:
        try:
            super().finish_request(request, client_address)
        finally:
            self._slots.release()

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), OSError):  # a tab that was closed is no news
            log.warning("The live page could not be drawn: %r.", sys.exception())


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = _IDLE_SECONDS
    error_content_type = "text/plain; charset=utf-8"
    error_message_format = "%(code)d %(message)s\n"

    def parse_request(self) -> bool:
        if not super().parse_request():
            return False
        if not self.server.answers_to(self.headers.get("Host", "")):
            self.send_error(
                HTTPStatus.FORBIDDEN, "Open this page as localhost or by its IP address"
            )
        elif self.command != "GET":
            self.send_error(HTTPStatus.METHOD_NOT_ALLOWED, "This page is read-only")
        elif self.path.partition("?")[0] != "/":
            self.send_error(HTTPStatus.NOT_FOUND, "The page is at /")
        else:
            return True
        return False

    def do_GET(self) -> None:
        cache, tab = self.server.cache, self.headers.get("Peeropt-Tab", "")[:40]
        if tab:
            cache.expect(tab)
        page, is_last = cache.page()
        self.send_response(HTTPStatus.OK)
        self.send_header("Content-Type", "text/html; charset=utf-8")
        self.send_header("Content-Length", str(len(page)))
        self.end_headers()
        self.wfile.write(page)
        if is_last:
            cache.dismiss(tab)

    def end_headers(self) -> None:
        self.send_header("Allow", "GET")
        self.send_header("Cache-Control", "no-store")
        self.send_header("Content-Security-Policy", f"{policy(live=True)}; frame-ancestors 'none'")
        self.send_header("Cross-Origin-Resource-Policy", "same-origin")
        self.send_header("X-Content-Type-Options", "nosniff")
        super().end_headers()

    def version_string(self) -> str:
        return "peeropt"

    def log_message(self, format: str, *args: Any) -> None:
        """Two lines a second would bury the run's own."""
