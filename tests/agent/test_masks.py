"""What really travels in a masked run, over sockets."""

import asyncio
from collections import defaultdict

import numpy as np
import pytest
from scipy import stats

from peeropt_agent.agent import Agent
from peeropt_core.graphs.epoch_graph import arrange
from peeropt_proto.array_codec import decode
from peeropt_proto.transport import Route
from peeropt_proto.v1.peer_pb2 import Frame
from tests.support.cluster import cluster, over_sockets
from tests.support.simulation import make_shards, plan_of
from tests.support.tap import Tap

LEAF, PARENT = 0, 1


def plan_with(masked):
    plan = plan_of(
        make_shards("logistic", sizes=(60, 70, 80)),
        problem={"loss": "logistic"},
        network={"topology": "line"},
        privacy={"masked": masked},
    )
    assert arrange(plan.blueprint).place(LEAF).parent == PARENT
    return plan


def run_with_a_restart(plan, folder):
    """The model, and by epoch the 64-bit words of each sum that the leaf sends its parent."""
    tap = Tap()

    async def run():
        async with cluster(plan, folder, marks=(2,), wrap=tap.wrap) as running:
            await running.all_held()
            lost, task = running.agents[2], running.tasks.pop()
            task.cancel()
            await asyncio.wait([task])
            running.tasks.append(asyncio.create_task(Agent(lost.config, lost._env).run()))
            return await running.finish()

    outcome, model = asyncio.run(run())
    assert (outcome.ending.status, outcome.recoveries) == ("converged", 1)
    sums = defaultdict(dict)
    for ends, data in tap.written[Route.LINK]:
        frame = Frame.FromString(data)
        # Under masks, the first message holds the leaf's public key.
        if ends == (LEAF, PARENT) and frame.sequence > plan.job.privacy.masked:
            words = [array.ravel().view(np.uint64) for array in decode(frame.payload)]
            sums[frame.epoch][frame.sequence] = np.concatenate(words)
    return model, [np.concatenate(list(sent.values())) for sent in sums.values()]


@pytest.mark.parametrize("masked", [True, False])
def test_what_a_leafs_parent_receives_is_fresh_noise_under_masks_and_only_then(tmp_path, masked):
    plan = plan_with(masked)
    model, (before, after) = run_with_a_restart(plan, tmp_path / "first")
    again, (other, _) = run_with_a_restart(plan, tmp_path / "second")
    assert model.to_bytes() == again.to_bytes() == plan.simulate()[1].to_bytes()

    words = np.concatenate([before, after])
    columns = words.view(np.uint8).reshape(-1, 8).T
    uniform = min(stats.chisquare(np.bincount(column, minlength=256)).pvalue for column in columns)
    # Most digits of a term are zero, so a mask that recurred would show as a word that does.
    findings = {
        "looks uniform": uniform > 1e-9,
        "differs between runs": not np.isin(other, before).any(),
        "never recurs, even after a recovery": len(np.unique(words)) == len(words),
    }
    assert findings == dict.fromkeys(findings, masked)


def signing_otherwise(change):
    """Makes the last agent's signer, of three, go wrong."""
    made = []

    def sign(signer):
        made.append(signer)
        if len(made) == 3:
            change(signer, made[0])
        return signer

    return sign


def flip_a_bit(signer, other):
    sign = signer.sign
    signer.sign = lambda statement: (signed := sign(statement))[:-1] + bytes([signed[-1] ^ 1])


def sign_for_another_epoch(signer, other):
    sign = signer.sign
    signer.sign = lambda statement: sign(statement + b"2")


def sign_as_another(signer, other):
    signer.sign, signer.certificate = other.sign, other.certificate


def sign_nothing(signer, other):
    signer.sign = lambda statement: b""


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (flip_a_bit, "its signature is wrong"),
        (sign_for_another_epoch, "its signature is wrong"),
        (sign_as_another, "its certificate is not valid for the agent 'agent-2'"),
        (sign_nothing, "it is not signed"),
    ],
)
def test_a_key_with_a_bad_signature_ends_the_run_and_names_the_peer(tmp_path, change, reason):
    tap = Tap()

    async def run():
        how = {"tls": True, "sign": signing_otherwise(change), "wrap": tap.wrap}
        async with cluster(plan_with(True), tmp_path, **how) as running:
            (outcome, model), *_ = await asyncio.gather(*running.tasks, return_exceptions=True)
            return outcome.ending, model

    ending, model = asyncio.run(run())
    assert (ending.status, model) == ("failed", None)
    assert f"'agent-2' (rank 2) is refused: {reason}" in ending.message
    sent = [Frame.FromString(d) for ends, d in tap.written[Route.LINK] if ends == (LEAF, PARENT)]
    assert max(frame.sequence for frame in sent) == 1


def test_signed_keys_give_the_bits_of_unsigned_ones(tmp_path):
    _, model = over_sockets(plan_with(True), tmp_path, tls=True)
    assert model.to_bytes() == plan_with(True).simulate()[1].to_bytes()
