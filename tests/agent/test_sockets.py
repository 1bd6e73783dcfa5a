"""Every algorithm over gRPC on loopback, against the simulator."""

import numpy as np
import pytest
from scipy import sparse

from peeropt_core.algorithms import ALGORITHMS
from peeropt_proto.array_codec import INDEXED
from peeropt_proto.transport import Route
from peeropt_proto.v1.peer_pb2 import Frame
from tests.support.cluster import over_sockets
from tests.support.methods import CASES, plan_for
from tests.support.simulation import plan_of
from tests.support.tap import Tap


def test_every_algorithm_has_a_case():
    assert set(ALGORITHMS.built_in) <= set(CASES)


@pytest.mark.parametrize("name", CASES)
def test_sockets_and_simulator_agree_on_iterates_and_traffic(name, tmp_path):
    plan = plan_for(name, at_most=150)
    (real, real_model), (simulated, model) = over_sockets(plan, tmp_path), plan.simulate()
    assert real.ending == simulated.ending
    for key in ("iteration", "objective", "residual", "consensus_error"):
        ours, theirs = ([getattr(row, key) for row in run.history] for run in (real, simulated))
        assert ours == pytest.approx(theirs, rel=1e-9, abs=1e-9)
    if name.endswith("columns"):  # no agent's table has all of the model's features
        assert real_model.coef == pytest.approx(model.coef, abs=1e-9)
    else:
        for table in plan.tables().values():
            assert real_model.decision(table) == pytest.approx(model.decision(table), abs=1e-9)
    assert real.cost == simulated.cost


def test_reported_bytes_are_those_on_the_wire(tmp_path):
    tap = Tap()
    outcome, _ = over_sockets(plan_for("p2d2"), tmp_path, wrap=tap.wrap)
    firsts = {}
    for stream, data in tap.written[Route.LINK]:
        if (frame := Frame.FromString(data)).sequence:
            firsts.setdefault((stream, frame.sequence), len(data))
    assert (len(firsts), sum(firsts.values())) == tuple(
        sum(counts) for counts in (outcome.cost.messages, outcome.cost.bytes)
    )


@pytest.mark.slow
def test_defw_iterates_over_a_million_features_are_sparse_on_the_wire(tmp_path):
    rng = np.random.default_rng(0)
    shards = [
        (sparse.csr_array(rng.standard_normal((2, 1_000_000))), rng.standard_normal(2))
        for _ in range(2)
    ]
    plan = plan_of(
        shards,
        problem={"loss": "squared", "constraint": "l1-ball", "radius": 1.0},
        algorithm={"name": "defw"},
        stop={"tolerance": 0, "max_iterations": 4},
    )
    tap = Tap(keep=200)
    over_sockets(plan, tmp_path, wrap=tap.wrap)
    million = (1_000_000).to_bytes(4, "little")
    frames = [Frame.FromString(data) for _, data in tap.written[Route.LINK]]
    small = [
        f.payload for f in frames if f.payload[:1] == bytes([INDEXED]) and million in f.payload
    ]
    assert len(small) >= 2 * 4  # one iterate each way in every iteration
    assert tap.total > 2 * 4 * 8e6  # beside the dense trackers


def test_no_cell_of_a_row_reaches_the_coordinator(tmp_path):
    plan, tap = plan_for("p2d2"), Tap()
    over_sockets(plan, tmp_path, wrap=tap.wrap)
    heard = b"".join(data for _, data in tap.written[Route.ATTEND])
    X, y = CASES["p2d2"].shards[0]
    assert b"objective" in heard
    for cell in [*X.ravel(), *y]:
        assert cell.tobytes() not in heard
        assert f"{abs(cell):.12f}"[:9].encode() not in heard
