"""A model of 2.4 MB through a link of 1 Mbit/s that buffers, between real processes."""

import asyncio
from contextlib import ExitStack

import numpy as np
import pytest

from tests.support.middleboxes import MEGABIT, Middlebox
from tests.support.processes import (
    PATIENCE,
    background,
    free_address,
    result_in,
    weights_in,
    write_job,
)

pytestmark = pytest.mark.slow

MODEL_BYTES = 2_400_000


@pytest.mark.parametrize("slow", ["to the coordinator", "between neighbours"])
def test_a_slow_link_stays_up_and_a_broken_transfer_resumes(tmp_path, slow):
    rng = np.random.default_rng(0)
    shards = [(rng.standard_normal((2, MODEL_BYTES // 8)), rng.standard_normal(2))] * 2
    stop = {"tolerance": 0, "max_iterations": 1}
    write_job(tmp_path, shards, problem={"loss": "squared"}, algorithm={"name": "dgd"}, stop=stop)
    hub, port = free_address(), free_address()

    async def run(stack):
        def start(*arguments):
            log = tmp_path / "log"
            return stack.enter_context(background(*arguments, log=log, cwd=tmp_path))

        async with Middlebox(hub if slow == "to the coordinator" else port, MEGABIT) as link:
            coordinator = start("coordinator", "job.toml", "--listen", hub, "--out", "run")
            if slow == "to the coordinator":
                flags = [["--coordinator", link.address]] * 2
            else:
                listening = ["--listen", port, "--advertise", link.address]
                flags = [["--coordinator", hub, *own] for own in (listening, ["--no-listen"])]
            for rank, own in enumerate(flags):
                start("agent", "--data", f"agent-{rank}.npz", "--state-dir", rank, *own)
            async with asyncio.timeout(PATIENCE):
                await link.until_passed(100_000)
                connections = link.connections
                await link.until_passed(1_700_000)  # beyond the 10 s in which a ping is given up
                assert link.connections == connections
                link.cut()
                link.rate = 100 * MEGABIT
                while coordinator.poll() is None:
                    await asyncio.sleep(0.1)
            return link.passed

    with ExitStack() as stack:
        passed = asyncio.run(run(stack))
    assert weights_in(tmp_path / "run").nbytes >= MODEL_BYTES
    assert weights_in(tmp_path / "run").tobytes() == weights_in(tmp_path / "0").tobytes()
    result = result_in(tmp_path / "run")
    needed = MODEL_BYTES if slow == "to the coordinator" else result["bytes"]
    assert result["recoveries"] == 0
    assert needed < passed < needed + 700_000  # at most a chunk each way comes twice
