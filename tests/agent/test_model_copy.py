"""What a stopped run leaves in a state folder that holds no finished model."""

import asyncio

import pytest

from peeropt.runs.result import result_of
from peeropt_core.models.fitted import model_from_bytes
from tests.support.cluster import cluster
from tests.support.simulation import make_shards, plan_of

SHARDS = make_shards(sizes=(10, 10))
ENDLESS = plan_of(
    SHARDS,
    problem={"loss": "squared"},
    algorithm={"name": "dgd"},
    stop={"tolerance": 0, "max_iterations": 10**9},
)


def test_a_stopped_model_is_marked_wherever_it_lies(tmp_path):
    async def run():
        async with cluster(ENDLESS, tmp_path, marks=[1]) as running:
            await running.all_held()
            running.coordinator.stop()
            return await running.finish()

    record, model = asyncio.run(run())
    assert model.stopped and model_from_bytes((tmp_path / "1/model.npz").read_bytes()).stopped
    with pytest.warns(RuntimeWarning, match="unfinished"):
        result_of(ENDLESS.job, ENDLESS.blueprint, record, model).predict(SHARDS[0][0])
