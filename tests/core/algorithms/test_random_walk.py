import random
from collections import Counter, defaultdict, deque
from itertools import pairwise

import numpy as np
import pytest

from peeropt_core.network import Exchange, Listen
from tests.support.iterates import GRAPHS, by_hand, eight_shards
from tests.support.matrix_forms import Whole
from tests.support.simulation import make_shards, plan_of, simulated

RIDGE = {"loss": "squared", "l2": 0.1}


class Shuffled:
    """A driver that keeps each link's order and nothing else."""

    def __init__(self, seed):
        self.rng, self.links = random.Random(seed), defaultdict(deque)
        # Some agents are far slower than others, so that the token overtakes halts.
        self.speed = defaultdict(lambda: 30 ** self.rng.random())

    def __call__(self, layout, nets, measure):
        self.nets = nets
        return self

    def sources(self, i, request):
        """Whom the agent can take its answer from, or None while it must wait."""
        if isinstance(request, Listen):
            waiting = [j for j in self.nets[i].neighbours if self.links[j, i]]
            return [self.rng.choice(waiting)] if waiting else None
        return request.sources if all(self.links[j, i] for j in request.sources) else None

    def run(self, agents):
        requests, results = dict.fromkeys(range(len(agents)), Exchange((), (), ())), {}
        started = set()
        while requests:
            able = {i: s for i, r in requests.items() if (s := self.sources(i, r)) is not None}
            (i,) = self.rng.choices(list(able), [self.speed[i] for i in able])
            answer = [self.links[j, i].popleft() for j in able[i]]
            if isinstance(requests.pop(i), Listen):
                answer = able[i][0], answer[0]
            try:
                requests[i] = request = agents[i].send(answer if i in started else None)
            except StopIteration as stop:
                results[i] = stop.value
                continue
            started.add(i)
            for j in getattr(request, "targets", ()):
                self.links[i, j].append(request.message)
        assert not any(self.links.values()), "a message was left in flight"
        return [results[i] for i in range(len(agents))]


def walking(graph, walk):
    algorithm = {"name": "walkman", "walk": walk}
    return plan_of(eight_shards(), problem=RIDGE, algorithm=algorithm, network=GRAPHS[graph])


@pytest.mark.parametrize("graph", GRAPHS)
@pytest.mark.parametrize("walk", ["uniform", "metropolis"])
def test_the_bits_depend_neither_on_the_spans_nor_on_the_order_of_arrival(graph, walk):
    def bits(ends, seed):
        async def work(algorithm):
            state = await algorithm.start(algorithm.problem.start())
            for done, until in pairwise((0, *ends)):
                await algorithm.advance(state, done, until)
            return np.array([await algorithm.answer(state), state.y, state.z]).tobytes()

        return by_hand(walking(graph, walk), work, Shuffled(seed))

    whole = bits([40], seed=0)
    assert bits(range(1, 41), seed=1) == whole
    assert bits([1, 2, 9, 10, 12, 27, 39, 40], seed=2) == whole


@pytest.mark.parametrize(("walk", "share"), [("uniform", 1 / 2), ("metropolis", 1 / 8)])
def test_the_hub_of_a_star_gets_its_share_of_the_visits(walk, share):
    visits = Counter()

    async def work(algorithm):
        async def visit(state, t):
            visits[len(algorithm.net.neighbours)] += 1

        state = await algorithm.start(algorithm.problem.start())
        algorithm.step = visit
        await algorithm.advance(state, 0, 3000)

    by_hand(walking("star", walk), work)
    assert visits.total() == 3000
    assert visits[7] / 3000 == pytest.approx(share, abs=0.02)


def test_a_single_agent_keeps_the_token():
    shards = make_shards(sizes=[40])
    run = simulated(shards, problem=RIDGE, algorithm={"name": "walkman"})
    assert run.status == "converged"
    assert sum(run.outcome.cost.messages) == 0
    best = Whole(shards, **RIDGE).optimum()
    np.testing.assert_allclose(run.points[run.last.iteration], best, atol=1e-3)
