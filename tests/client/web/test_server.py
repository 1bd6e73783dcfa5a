import asyncio
import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress
from http.client import HTTPConnection
from urllib.parse import urlsplit

import pytest
import uvloop

from peeropt.web import server
from peeropt.web.loop_snapshot import loop_snapshot
from peeropt.web.server import serve_page
from peeropt_core.errors import InputError
from tests.support.pages import parsed, part, ring_view, text
from tests.support.processes import PATIENCE, free_address, wait_until

ANY_PORT = "127.0.0.1:0"


def ask(url, method="GET", path="/", headers=None):
    with closing(HTTPConnection(urlsplit(url).netloc, timeout=PATIENCE)) as connection:
        connection.request(method, path, headers=headers or {})
        answer = connection.getresponse()
        answer.text = answer.read().decode()
        return answer


def status_at(url, **headers):
    return text(part(parsed(ask(url, headers=headers).text), "status"))


@pytest.fixture(scope="module")
def url():
    with serve_page(ANY_PORT, ring_view) as url:
        yield url


def test_the_page_comes_with_a_strict_policy(url):
    answer = ask(url)
    policy = answer.headers["Content-Security-Policy"]
    assert answer.status == 200
    assert "defw on 8 agents" in answer.text
    assert "default-src 'none'" in policy and "frame-ancestors 'none'" in policy
    assert "unsafe" not in policy


@pytest.mark.parametrize("method", ["POST", "PUT", "DELETE", "OPTIONS"])
def test_only_get_is_allowed(url, method):
    answer = ask(url, method)
    assert (answer.status, answer.headers["Allow"]) == (405, "GET")


@pytest.mark.parametrize("path", ["/style.css", "/../server.py", "/result.json"])
def test_no_file_is_served(url, path):
    assert ask(url, path=path).status == 404


@pytest.mark.parametrize("host", ["localhost", "LocalHost:9", "127.0.0.1:9", "[::1]", "[::1]:9"])
def test_loopback_names_are_answered_at_any_port(url, host):
    assert ask(url, headers={"Host": host}).status == 200


@pytest.mark.parametrize(
    "host", ["other.example", "localhost.other.example:80", "127.0.0.1.example", "", "a@localhost"]
)
def test_on_loopback_another_sites_name_is_refused(url, host):
    answer = ask(url, headers={"Host": host})
    assert answer.status == 403
    assert "agent-0" not in answer.text


def test_ipv6_is_served():
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
    except OSError:
        pytest.skip("this machine has no IPv6 loopback")
    with serve_page("[::1]:0", ring_view) as url:
        assert url.startswith("http://[::1]:")
        assert status_at(url) == "running"


def test_a_port_in_use_is_bad_input(url):
    taken = urlsplit(url).netloc
    with pytest.raises(InputError, match=f"{taken}.*in use"), serve_page(taken, ring_view):
        pass


def test_leaving_frees_the_port_at_once():
    address = free_address()
    for _ in range(2):
        with serve_page(address, ring_view) as url:
            assert status_at(url) == "running"
    with pytest.raises(ConnectionRefusedError):
        ask(url)


def test_many_requests_share_one_drawing(monkeypatch):
    monkeypatch.setattr(server, "_FRESH_SECONDS", PATIENCE)
    looks = []
    with serve_page(ANY_PORT, lambda: looks.append(1) or ring_view()) as url:
        assert {ask(url).status for _ in range(10)} == {200}
        assert len(looks) == 1


def test_connections_beyond_the_limit_are_closed_until_others_leave(monkeypatch):
    def answered():
        with suppress(OSError):
            return ask(url).status == 200

    monkeypatch.setattr(server._Handler, "timeout", PATIENCE)
    with serve_page(ANY_PORT, ring_view) as url:
        with ExitStack() as idle:
            for _ in range(server.MAX_CONNECTIONS):
                idle.enter_context(socket.create_connection(("127.0.0.1", urlsplit(url).port)))
            assert not answered()
        wait_until(answered, "a free connection")


def test_leaving_waits_until_every_tab_has_the_final_state(monkeypatch):
    monkeypatch.setattr(server, "WATCHING_SECONDS", 2 * PATIENCE)
    views = [ring_view()]
    with ThreadPoolExecutor() as pool, ExitStack() as serving:
        url = serving.enter_context(serve_page(ANY_PORT, lambda: views[-1]))
        for tab in "ab":
            assert status_at(url, **{"Peeropt-Tab": tab}) == "running"
        views.append(ring_view(phase="converged"))
        leaving = pool.submit(serving.pop_all().close)
        for tab in "ab":
            with pytest.raises(TimeoutError):
                leaving.result(0.2)
            assert status_at(url, **{"Peeropt-Tab": tab}) == "converged"
        leaving.result(PATIENCE)


def test_a_tab_that_was_closed_is_not_waited_for_for_ever(monkeypatch):
    monkeypatch.setattr(server, "WATCHING_SECONDS", 0.1)
    with serve_page(free_address(), ring_view) as url:
        status_at(url, **{"Peeropt-Tab": "a"})
    with pytest.raises(ConnectionRefusedError):
        ask(url)


class Watched:
    """Stands for a coordinator, and notes which threads look at it."""

    def __init__(self):
        self.phase, self.threads = "joining", set()

    def view(self):
        self.threads.add(threading.current_thread())
        return ring_view(phase=self.phase)


def test_a_coordinator_is_seen_on_its_own_loop_and_to_its_very_end(monkeypatch):
    monkeypatch.setattr("peeropt.web.loop_snapshot._LOOP_SECONDS", PATIENCE)
    coordinator = Watched()

    async def run():
        view = loop_snapshot(coordinator.view)
        coordinator.phase = "running"
        assert (await asyncio.to_thread(view)).phase == "running"
        assert coordinator.threads == {threading.current_thread()}
        coordinator.phase = "recovering"
        assert view().phase == "recovering"
        coordinator.phase = "converged"
        return view

    assert uvloop.run(run())().phase == "converged"


def test_a_busy_loop_gives_the_last_view(monkeypatch):
    monkeypatch.setattr("peeropt.web.loop_snapshot._LOOP_SECONDS", 0.01)
    coordinator = Watched()

    async def run():
        view = loop_snapshot(coordinator.view)
        coordinator.phase = "running"
        with ThreadPoolExecutor() as pool:
            return pool.submit(view).result(PATIENCE)  # blocks the loop

    assert uvloop.run(run()).phase == "joining"
