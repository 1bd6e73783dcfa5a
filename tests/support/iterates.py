"""Holding a run against a matrix form, and driving an algorithm by hand."""

import numpy as np

from peeropt_core.algorithms import ALGORITHMS
from peeropt_core.graphs.epoch_graph import arrange
from peeropt_core.job_section import parse_section
from peeropt_core.network import Network, Purpose
from peeropt_core.problems.base import Site
from peeropt_core.problems.linear.problem import LinearProblem
from peeropt_core.solver.simulator import LockStep, schema_of
from peeropt_proto.reliable_link import wire_size
from tests.support.simulation import IRREGULAR, SIZES, make_shards, simulated

# For eight agents. The last is bipartite, which gives W an eigenvalue near −1.
GRAPHS = {
    "ring": {"topology": "ring"},
    "star": {"topology": "star"},
    "complete": {"topology": "complete"},
    "bipartite": {"edges": [[i, j] for i in range(4) for j in range(4, 8)]},
}
RULES = ("metropolis", "lazy-metropolis", "max-degree", "fastest")


def eight_shards(loss="squared"):
    shards = make_shards(loss, (*SIZES, 8, 50, 20))
    return [(X, None) for X, _ in shards] if loss == "pca" else shards


def traced(shards, problem, iterations, network=IRREGULAR, **algorithm):
    """A run with a sync point after every iteration."""
    stop = {"tolerance": 0, "max_iterations": iterations, "check_every": 1}
    return simulated(shards, problem=problem, algorithm=algorithm, network=network, stop=stop)


def assert_follows(run, iterates):
    """`iterates` are stacked, one array for each iteration from the first."""
    assert len(iterates) == run.last.iteration
    for now, X in zip(run.outcome.history[1:], iterates, strict=True):
        mean = X.mean(axis=0)
        np.testing.assert_allclose(run.points[now.iteration], mean, rtol=0, atol=1e-9)
        assert abs(now.consensus_error - np.linalg.norm(X - mean) / len(X) ** 0.5) < 1e-9


def sync_share(run):
    messages = run.outcome.cost.messages
    return messages[Purpose.SYNC] / sum(messages)


def by_hand(plan, work, driver=LockStep):
    """What the coroutine `work(algorithm)` returns on each agent."""
    job, tables, layout = plan.job, plan.tables(), arrange(plan.blueprint)
    kind, schema = ALGORITHMS[job.algorithm.name], schema_of(job, tables)
    options = parse_section(kind.Options, job.algorithm.options, "algorithm")

    async def agent(net, name):
        problem = await LinearProblem.open(Site(job, schema, name, tables[name]), net)
        return await work(kind(problem, net, options, job.seed))

    nets = [Network(layout.place(rank)) for rank in layout.members]
    return driver(layout, nets, wire_size).run(list(map(agent, nets, tables)))


def states(plan, iterations):
    """Every agent's state after some iterations."""

    async def work(algorithm):
        state = await algorithm.start(algorithm.problem.start())
        await algorithm.advance(state, 0, iterations)
        return state

    return by_hand(plan, work)
