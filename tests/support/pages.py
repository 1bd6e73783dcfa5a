"""Made-up runs to draw, and a way to read a page without a browser."""

import dataclasses
from html.parser import HTMLParser
from xml.etree.ElementTree import TreeBuilder

from peeropt.runs.result import result_of
from peeropt_core.run_records import AgentView, Cost, LinkView, Progress, View
from tests.support.simulation import make_shards, plan_of

HOSTILE = "</title></script><img src=x onerror=alert(1)>\"'&amp;{0}"


def ring_view(agents=8, phase="running", states=None, down=(), points=30, events=()):
    edges = [tuple(sorted((rank, (rank + 1) % agents))) for rank in range(agents)]
    history = [
        Progress(10 * t, 1 + 0.5**t, 0.5**t, "duality-gap", 1, 0.7**t, Cost((t, 0, 0), (t, 0, 0)))
        for t in range(points)
    ]
    return View(
        phase,
        "defw",
        1,
        10.0,
        [AgentView(r, f"agent-{r}", (states or {}).get(r, "working")) for r in range(agents)],
        [LinkView(a, b, "down" if (a, b) in down else "up") for a, b in edges],
        history,
        list(events),
    )


def simulated_result(**changes):
    """Of a real, small run of five agents."""
    plan = plan_of(make_shards(), problem={"loss": "squared"})
    result = result_of(plan.job, plan.blueprint, *plan.simulate(lambda now, x: None))
    return dataclasses.replace(result, **changes)


class _Reader(HTMLParser):
    def __init__(self):
        super().__init__()
        self.tree = TreeBuilder()

    def handle_starttag(self, tag, attrs):
        self.tree.start(tag, dict(attrs))
        if tag in ("meta", "link", "img"):
            self.tree.end(tag)

    def handle_endtag(self, tag):
        self.tree.end(tag)

    def handle_data(self, data):
        self.tree.data(data)


def parsed(html):
    reader = _Reader()
    reader.feed(html)
    return reader.tree.close()


def having(root, *classes):
    return [e for e in root.iter() if set(classes) <= set(e.get("class", "").split())]


def part(root, key):
    return root.find(f".//*[@id='{key}']")


def text(element):
    return "".join(element.itertext())


def rows(element):
    """The cells of a table's body that hold text."""
    return [[text(cell) for cell in row if text(cell)] for row in element.findall(".//tbody/tr")]
