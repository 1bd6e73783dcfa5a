import asyncio

import pytest

from peeropt_coordinator import coordinator
from peeropt_core import shadowed_names
from peeropt_core.errors import InputError
from tests.support.cluster import cluster
from tests.support.simulation import make_shards, plan_of


@pytest.mark.parametrize(
    ("party", "reason"),
    [(coordinator, "built in at this site"), (shadowed_names, "a plugin at this site")],
)
def test_a_name_that_is_a_plugin_on_one_side_only_is_refused(party, reason, tmp_path, monkeypatch):
    # All parties share this process, so one of them is told that it has the plugin.
    monkeypatch.setattr(party, "shadowed_in", lambda job: ["loss huber"])
    plan = plan_of(make_shards(sizes=(9, 9)), problem={"loss": "huber"})

    async def scenario():
        async with cluster(plan, tmp_path) as running:
            await running.finish()

    with pytest.raises(InputError, match=f"The loss huber is {reason}"):
        asyncio.run(scenario())
