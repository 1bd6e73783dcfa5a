"""Both pages in headless Chromium."""

import re
import shutil
import signal
from dataclasses import replace

import msgspec
import pytest
from selenium import webdriver

from peeropt.runs.result import FaultReport
from peeropt.web import server
from peeropt.web.report import report_html
from peeropt.web.server import serve_page
from peeropt_core.run_records import AgentView, Event, LinkView
from tests.conftest import unavailable
from tests.support.pages import HOSTILE, ring_view, simulated_result
from tests.support.processes import (
    PATIENCE,
    background,
    free_address,
    result_in,
    wait_until,
    write_job,
)

pytestmark = [pytest.mark.browser, pytest.mark.slow, pytest.mark.xdist_group("browser")]

FLAGS = (
    "--headless=new",
    "--no-sandbox",  # containers do not allow it
    "--disable-gpu",
    "--disable-dev-shm-usage",
    "--disable-background-networking",
    "--disable-component-update",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.*",
)


@pytest.fixture(scope="module")
def chromium():
    binary = shutil.which("chromium") or shutil.which("chromium-browser")
    driver = shutil.which("chromedriver")
    if not (binary and driver):
        unavailable("chromium and chromedriver are not on the PATH")
    options = webdriver.ChromeOptions()
    options.binary_location = binary
    for flag in FLAGS:
        options.add_argument(flag)
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as browser:
        yield browser


@pytest.fixture
def browser(chromium):
    emulate(chromium)
    chromium.get_log("browser")  # empties it
    yield chromium
    chromium.get("about:blank")


def emulate(browser, width=1200, scheme="light"):
    screen = {"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
    features = [{"name": "prefers-color-scheme", "value": scheme}]
    browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"features": features})


def each(browser, selector, expression="e.textContent"):
    """In one step, since the page may replace an element between two."""
    script = f"return [...document.querySelectorAll(arguments[0])].map(e => {expression})"
    return browser.execute_script(script, selector)


def until_shown(browser, selector, words):
    wait_until(lambda: words in " ".join(each(browser, selector)), f"{words!r} on the page")


def open_report(browser, result, folder):
    (folder / "report.html").write_bytes(report_html(result).encode())
    browser.get((folder / "report.html").as_uri())


def test_a_real_run_is_watched_through_a_kill_and_a_partition(browser, tmp_path):
    job = write_job(
        tmp_path,
        problem={"loss": "squared", "l2": 0.1},
        algorithm={"name": "p2d2"},
        stop={"tolerance": 0, "max_iterations": 100, "check_every": 5},
        recovery={"patience": 10 * PATIENCE},
        faults=[
            {"kind": "kill", "agent": 3, "at": 10, "seconds": 0.1},
            {"kind": "partition", "groups": [[0, 1], [2, 3, 4]], "at": 22},
        ],
    )
    log, out = tmp_path / "log", tmp_path / "run"
    with background("run", job, "--out", out, "--page", "127.0.0.1:0", log=log) as run:
        browser.get(wait_until(lambda: re.search(r"http://\S+/", log.read_text()), "the URL")[0])
        until_shown(browser, ".events", "Injected the partition")
        until_shown(browser, ".legend li", "5 working 3 links up 2 links down")
        broken = [line.split(" is ")[0] for line in each(browser, ".troubles li")]
        assert broken == ["agent-0 – agent-4", "agent-1 – agent-2"]
        assert each(browser, "#status") == ["waiting for links"]
        assert each(browser, "dd")[0] == "20"
        assert "agent-3 is back" in each(browser, ".events")[0]
        assert each(browser, ".curve", "e.points.length") == [5, 5, 5, 5, 4, 4]
        assert browser.get_log("browser") == []
        run.send_signal(signal.SIGINT)
        run.wait(PATIENCE)

    browser.get((out / "report.html").as_uri())
    assert each(browser, "#status") == [result_in(out)["status"]]
    assert [row.split()[0] for row in each(browser, "#faults tbody th")] == ["kill", "partition"]
    assert len(each(browser, ".outage")) == 2


def test_an_open_tab_follows_the_run_to_its_end_without_reloading(browser, monkeypatch):
    monkeypatch.setattr(server, "WATCHING_SECONDS", PATIENCE)
    views = [ring_view(phase="joining", points=0)]
    with serve_page(free_address(), lambda: views[-1]) as url:
        browser.get(url)
        browser.execute_script("window.kept = true")
        views.append(ring_view(phase="recovering", states={3: "missing"}))
        until_shown(browser, ".troubles", "agent-3 is missing")
        views.append(ring_view(phase="converged"))
    until_shown(browser, "#status", "converged")
    assert browser.title == "converged · peeropt"
    assert browser.execute_script("return window.kept")
    wait_until(lambda: browser.get_log("browser"), "a refused request")
    assert each(browser, "#contact", "e.hidden") == [True]


def test_a_tab_says_that_the_coordinator_is_gone_and_finds_it_again(browser):
    address = free_address()
    with serve_page(address, ring_view) as url:
        browser.get(url)
    wait_until(lambda: each(browser, "#contact", "e.offsetHeight")[0], "the notice")
    with serve_page(address, lambda: ring_view(phase="recovering")):
        until_shown(browser, "#status", "recovering")
        assert each(browser, "#contact", "e.offsetHeight") == [0]


def test_names_stay_text_on_the_live_page(browser):
    hostile = msgspec.structs.replace(
        ring_view(events=[Event(1, 1, HOSTILE, HOSTILE)]),
        agents=[AgentView(rank, HOSTILE, "working", HOSTILE) for rank in range(2)],
        links=[LinkView(0, 1, "down", HOSTILE)],
    )
    views = [ring_view()]
    with serve_page(free_address(), lambda: views[-1]) as url:
        browser.get(url)
        views.append(hostile)
        for _ in ("as the script swaps it in", "as it is loaded"):
            until_shown(browser, ".events", HOSTILE)
            assert each(browser, ".agent")[0] == f"{HOSTILE} (rank 0) at {HOSTILE}: working"
            assert each(browser, ".troubles li", "e.title")[0].count(HOSTILE) == 3
            assert each(browser, "img, main script") == []
            browser.refresh()
        assert browser.get_log("browser") == []


def test_names_stay_text_in_the_report(browser, tmp_path):
    result = simulated_result(
        names=(HOSTILE,) * 5,
        message=HOSTILE,
        algorithm=HOSTILE,
        test={HOSTILE: 1.0},
        faults=(FaultReport("kill", HOSTILE, 1, 0.0),),
    )
    schema = msgspec.structs.replace(result.model.schema, names=(HOSTILE,) * 7)
    open_report(browser, replace(result, model=replace(result.model, schema=schema)), tmp_path)
    for selector in ("header p", ".message", ".agent", "#model td", "#test td", "#faults td"):
        whole = "(e.closest('tr') ?? e).textContent"
        assert HOSTILE in each(browser, selector, whole)[0]
    assert each(browser, "img, script") == []
    assert browser.execute_script("return performance.getEntriesByType('resource').length") == 0
    assert browser.get_log("browser") == []


def test_a_link_that_is_down_differs_in_more_than_colour(browser):
    with serve_page(free_address(), lambda: ring_view(100, down=[(3, 4)])) as url:
        browser.get(url)
        up, down = each(browser, ".graph .link", "getComputedStyle(e).strokeDasharray")
        assert up == "none" != down
        assert len(each(browser, ".agent")) == 100


@pytest.mark.parametrize("width", [320, 768, 1024])
def test_the_report_fits_a_narrow_screen(browser, tmp_path, width):
    long = "W" * 300
    emulate(browser, width)
    events = (Event(0, 0, "fault", long),)
    result = simulated_result(names=(long,) * 5, lost_agents=(1,), message=long, events=events)
    open_report(browser, result, tmp_path)
    assert each(browser, "html", "e.scrollWidth <= e.clientWidth") == [True]
    assert min(each(browser, ".chart", "e.getBoundingClientRect().width")) > 120


def test_colours_follow_the_system(browser, tmp_path):
    def brightness(colour):
        style = each(browser, "body", f"getComputedStyle(e).{colour}")[0]
        return sum(map(int, re.findall(r"\d+", style))) / 3

    open_report(browser, simulated_result(), tmp_path)
    assert brightness("color") < 60 < 200 < brightness("backgroundColor")
    emulate(browser, scheme="dark")
    assert brightness("backgroundColor") < 60 < 200 < brightness("color")
