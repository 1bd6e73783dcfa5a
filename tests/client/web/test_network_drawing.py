import re

import numpy as np

from peeropt.runs.result import result_of
from peeropt.web.report import report_html
from tests.support.pages import having, parsed, part, simulated_result, text
from tests.support.simulation import make_shards, plan_of


def points(path):
    return np.array(re.findall(r"-?[\d.]+", path), dtype=float).reshape(-1, 2)


def test_an_arrow_points_along_each_one_way_link():
    plan = plan_of(
        make_shards(sizes=(9, 9, 9)),
        problem={"loss": "squared"},
        network={"edges": [[0, 2], [2, 1], [1, 0], [1, 2]], "directed": True},
        stop={"max_iterations": 2},
    )
    result = result_of(plan.job, plan.blueprint, *plan.simulate())
    assert result.one_way_links == ((0, 2), (1, 0))
    card = part(parsed(report_html(result)), "network")
    at = [points(agent.get("transform").split("scale")[0])[0] for agent in having(card, "agent")]
    (arrows,) = having(card, "arrows")
    heads = points(arrows.get("d")).reshape(-1, 3, 2)
    for (a, b), (left, tip, right) in zip(result.one_way_links, heads, strict=True):
        way, pointing = at[b] - at[a], tip - (left + right) / 2
        assert way @ pointing > 0.99 * np.linalg.norm(way) * np.linalg.norm(pointing)
    assert "2 one way" in text(card)


def test_an_undirected_graph_has_no_arrows():
    assert having(parsed(report_html(simulated_result())), "arrows") == []
