import math
import re
from dataclasses import replace
from typing import get_args

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from peeropt.runs.result import SyncPoint
from peeropt.web.document import document
from peeropt.web.page_data import page_of_view
from peeropt.web.timeline import MAX_ROWS
from peeropt_core.run_records import AgentState, Event, LinkView
from tests.support.pages import having, parsed, part, ring_view, text

UNITS = {"k": 1e3, "kB": 1e3, "MB": 1e6, "bytes": 1, "": 1}


def drawn(view=None, **changes):
    return parsed(document(replace(page_of_view(view or ring_view()), **changes), live=True))


def share(percentage):
    return float(percentage.removesuffix("%")) / 100


def read_off(chart, *, log_x, log_y):
    """The curve's values as a reader would find them: from its position between the labels."""

    def value(label):
        number, unit = re.fullmatch(r"([-\d.e]+) ?(\w*)", label).groups()
        return float(number) * UNITS[unit]

    def scale(ticks, positions, log):
        where, values = np.array(ticks).T
        line = np.polyval(np.polyfit(where, np.log10(values) if log else values, 1), positions)
        return 10**line if log else line

    across = [(share(e.get("x")), value(text(e))) for e in chart if having(e, "x")]
    down = [(share(e.get("y")), value(text(e))) for e in having(chart, "y")]
    x, y = curve(chart).T / 1000
    return scale(across, x, log_x), scale(down, y, log_y)


def curve(chart):
    pairs = having(chart, "curve")[0].get("points").split()
    return np.array([pair.split(",") for pair in pairs], dtype=float)


@pytest.mark.parametrize(
    ("key", "field", "log"),
    [
        ("objective", "objective", False),
        ("gap", "gap", True),
        ("consensus", "consensus_error", True),
    ],
)
def test_a_curve_read_against_its_axes_gives_the_history(key, field, log):
    history = [
        SyncPoint(100 * t, t, 2 + 3 / (1 + t), 0.3**t, 5 * 0.8**t, t, 900 + 50_000 * t**2)
        for t in range(20)
    ]
    by_iteration, by_bytes = having(having(drawn(history=history), "measure", key)[0], "chart")
    expected = [getattr(point, field) for point in history]
    x, y = read_off(by_iteration, log_x=False, log_y=log)
    np.testing.assert_allclose(x, [point.iteration for point in history], atol=2)
    np.testing.assert_allclose(y, expected, rtol=0.02)
    x, y = read_off(by_bytes, log_x=True, log_y=log)
    np.testing.assert_allclose(x, [point.bytes for point in history], rtol=0.02)
    np.testing.assert_allclose(y, expected, rtol=0.02)


def test_a_long_history_is_thinned_without_losing_a_spike():
    gaps = np.full(20_000, 1e-4)
    gaps[[7001, 13_003]] = 1, 1e-8
    history = [SyncPoint(t, t, 1, gap, 0, t, t) for t, gap in enumerate(gaps)]
    chart = having(having(drawn(history=history), "measure", "gap")[0], "chart")[0]
    x, y = read_off(chart, log_x=False, log_y=True)
    assert len(x) < 600
    np.testing.assert_allclose([x[y.argmax()], y.max()], [7001, 1], rtol=0.02)
    np.testing.assert_allclose([x[y.argmin()], y.min()], [13_003, 1e-8], rtol=0.02)


def test_a_gap_of_zero_lies_on_a_line_of_its_own():
    history = [SyncPoint(t, t, 1, gap, 0, t, t) for t, gap in enumerate([1, 1e-5, 0])]
    chart = having(having(drawn(history=history), "measure", "gap")[0], "chart")[0]
    zero = next(label for label in having(chart, "y") if text(label) == "0")
    heights = curve(chart)[:, 1] / 1000
    assert heights[1] < heights[2] == share(zero.get("y"))


def test_a_measure_without_a_curve_says_why():
    page = drawn(history=[SyncPoint(t, t, 1, None, 0, t, t) for t in range(3)], stationarity=0.25)
    assert list(map(text, having(page, "empty"))) == [
        "No bound is known.",
        "Zero at every sync point.",
    ]
    assert "Stationarity0.25" in text(part(page, "figures"))


@pytest.mark.filterwarnings("error")
@given(st.lists(st.tuples(st.floats(), st.none() | st.floats(), st.floats()), max_size=5))
@example([(1e300,) * 3, (-1.0,) * 3])
def test_any_figures_are_drawn_inside_their_charts(figures):
    page = drawn(history=[SyncPoint(t, t, *row, t, 10**t - 1) for t, row in enumerate(figures)])
    for chart in having(page, "chart"):
        assert ((curve(chart) >= 0) & (curve(chart) <= 1000)).all()
        labels = list(map(text, having(chart, "y")))
        assert len(set(labels)) == len(labels) >= 2
        assert all(math.isfinite(float(label)) for label in labels)


def test_every_state_of_an_agent_has_a_shape_and_a_word_of_its_own():
    states = get_args(AgentState)
    page = drawn(ring_view(len(states), states=dict(enumerate(states))))
    shapes = set()
    for rank, state in enumerate(states):
        (agent,) = having(page, "agent", state)
        assert text(agent) == f"agent-{rank} (rank {rank}): {state}"
        assert f"1 {state}" in text(having(page, "legend")[0])
        shapes.add(tuple(path.get("d") for path in agent.iter("path")))
    assert len(shapes) == len(states)


def test_a_link_that_is_down_joins_its_own_agents_and_is_named():
    page = drawn(ring_view(down=[(3, 4)]))
    spots = [
        re.match(r"translate\((.*?)\)", agent.get("transform"))[1]
        for agent in having(page, "agent")
    ]
    assert having(page, "link", "down")[0].get("d") == f"M{spots[3]}L{spots[4]}"
    assert text(having(page, "troubles")[0]) == "agent-3 – agent-4 is down"
    assert text(part(page, "status")) == "waiting for links"


def test_agents_yet_to_join_are_expected_rather_than_missing():
    page = drawn(ring_view(3, "joining", {1: "missing"}, points=0), links=[])
    assert text(having(page, "troubles")[0]) == "agent-1 is expected"


def test_of_a_dense_graph_some_links_are_left_out_but_never_the_one_that_is_down():
    links = [LinkView(a, b, "up") for a in range(100) for b in range(a + 1, 100)]
    links[1234] = LinkView(links[1234].a, links[1234].b, "down")
    page = drawn(ring_view(100), links=links)
    assert [link.get("d").count("M") for link in having(having(page, "graph")[0], "link")] == [
        2500,
        1,
    ]
    assert "4,949 links up (2,500 drawn)" in text(having(page, "legend")[0])


def test_the_timeline_shades_the_time_in_which_any_fault_was_in_force():
    kinds = {1: "fault", 2: "fault", 3: "healed", 4: "healed", 8: "fault"}
    page = drawn(events=[Event(at, 29 * at, kind, "") for at, kind in kinds.items()])
    spans = [(share(e.get("x")), share(e.get("width"))) for e in having(page, "outage")]
    assert spans == [(0.1, 0.3), (0.8, 0.2)]
    marks = having(having(page, "chart")[0], "setback")
    assert [share(mark.get("x1")) for mark in marks] == [0.1, 0.2, 0.8]


def test_a_burst_of_events_shares_a_line_and_the_newest_comes_first():
    burst = [Event(1, 0, "link-down", f"Link {number}.") for number in range(40)]
    page = drawn(events=[*burst, Event(2, 0, "of-a-newer-version", "News.")])
    assert list(map(text, having(page, "what"))) == ["News.", "Link 0. And 39 more like it."]


def test_a_long_timeline_keeps_its_beginning_and_its_end():
    events = [Event(t / 200, t, ("missing", "returned")[t % 2], str(t)) for t in range(2000)]
    lines = list(map(text, having(drawn(events=events, phase="converged"), "what")))
    assert (lines[0], lines[-1], len(lines)) == ("0", "1999", MAX_ROWS + 1)
    assert f"{2000 - MAX_ROWS:,} lines left out" in lines


def test_a_long_sentence_keeps_its_verb():
    names = ", ".join(f"agent-{rank}" for rank in range(100))
    page = drawn(events=[Event(1, 0, "healed", f"The partition of {names} is over.")])
    line = text(having(page, "what")[0])
    assert re.fullmatch(r"The partition of agent-0, .{1,170}agent-99 is over\.", line)
