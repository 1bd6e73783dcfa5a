"""min ‖w‖₁ subject to Aw = y on agents that hold columns, after section 3 of Yuan, Ling and Yin,
"On the Convergence of Decentralized Gradient Descent". The paper's y is our w, and its b our y."""

from functools import cached_property
from typing import Self

import numpy as np

from peeropt_core.arrays import Array, Vector
from peeropt_core.constraints import soft_threshold
from peeropt_core.data.kinds.column_blocks import encode_block
from peeropt_core.errors import InputError
from peeropt_core.models.linear_model import LinearModel
from peeropt_core.network import Message, Network
from peeropt_core.problems.base import Assessment, Problem, Site
from peeropt_core.problems.feature_matrix import Features
from peeropt_core.problems.standardization import prepare

# Limits on the search for a dual point at one sync point. Each step is a sum over the tree.
_ROUNDS = 8
_STEPS = 100


class BasisPursuit(Problem):
    """The iterate is the dual x of (17): f_i(x) = (γ/2)‖shrink(A_iᵀx)‖² − y·x/N."""

    convex = True
    needs_consensus = False  # each agent's part of w comes from its own x
    stall_advice = (
        "the columns present cannot fit y exactly, or problem.scale is too small, or small "
        "entries of the signal are yet to appear. Raise problem.scale or stop.max_iterations."
    )
    gamma: float

    def __init__(self, site: Site, A: Features, y: Vector, agents: int) -> None:
        self.site, self.A, self.y = site, A, y
        self.size = len(y)
        self._share = y / agents

    @classmethod
    async def open(cls, site: Site, net: Network) -> Self:
        data = site.job.data
        if data.standardize or data.missing == "mean":
            raise InputError(
                "Basis pursuit solves the equations as they are given. "
                'Remove data.standardize and data.missing = "mean".'
            )
        examples = encode_block(site.table, site.schema, data)
        A, y = prepare(examples.X, None, intercept=False), examples.y
        self = cls(site, A, y, net.agents)
        if not np.isfinite(A.sum_of_squares() * (y @ y)):
            raise InputError(
                f"The values in {site.table.source} overflow when squared. Scale them."
            )
        ((squares, columns),) = await net.total(np.array([A.sum_of_squares(), A.width]))
        match = await net.maximum(float(np.abs(A.tdot(y)).max()))
        if y.any() and not match:
            raise InputError(
                "The target is orthogonal to every column, so Aw = y has no solution. "
                "Check data.target, and that no site's columns are missing."
            )
        # F(0) vanishes. This is the dual's value along y, so it is at most F*.
        self.scale = float(y @ y / match) if match else 1.0
        # The paper advises 10‖w‖∞, and one column's least-squares weight estimates that norm.
        self.gamma = site.job.problem.scale or (10.0 * match * columns / squares if match else 1.0)
        return self

    def signal(self, x: Vector) -> Vector:
        """This agent's part of w."""
        return self.gamma * soft_threshold(self.A.tdot(x), 1.0)

    def gradient(self, x: Vector) -> Vector:
        self.row_gradients += self.size
        return self.A.dot(self.signal(x)) - self._share  # (20)

    @cached_property
    def lipschitz(self) -> float:
        return self.gamma * self.A.norm_squared

    async def evidence(self, net: Network, point: Vector, own: Vector) -> Message:
        w = self.signal(own)
        near = max(self.site.job.stop.tolerance or 0.0, 1e-9)

        def infeasibility(fit: Vector) -> Message:
            return (np.array([np.linalg.norm(fit - self.y) / (np.linalg.norm(self.y) or 1.0)]),)

        ((miss,),) = await net.total(self.A.dot(w), then=infeasibility)
        lower = await self._lower_bound(net, point, np.sign(w), _ROUNDS if miss <= near else 0)
        return (np.array([np.abs(w).sum(), lower / net.agents, miss / net.agents]),)

    def judge(self, point: Vector, *sums: Array) -> Assessment:
        objective, lower, miss = sums[0].tolist()
        # A w that misses y can be smaller than the optimum, so its gap alone proves nothing.
        return Assessment(objective, max(objective - lower, miss * self.scale), "duality-gap")

    async def export(self, net: Network, point: Vector, own: Vector) -> tuple[LinearModel, Vector]:
        job, schema = self.site.job, self.site.schema
        w = np.zeros(schema.features)
        w[schema.block(self.site.name)] = self.signal(own)
        (w,) = await net.total(w)
        return LinearModel(np.array(w), np.array(0.0), schema, job.data, job.problem.loss), point

    async def _lower_bound(self, net: Network, x: Vector, signs: Vector, rounds: int) -> float:
        """‖w‖₁ ≥ y·x/‖Aᵀx‖∞ for every solution w and any x.

        The iterate is a poor x, as it solves the dual of (17). The best has Aᵀx = sign(w) on the
        support and |Aᵀx| ≤ 1 elsewhere. So pin those columns, then any that exceed 1, and so on.
        """
        best, signs = 0.0, signs.copy()
        for done in range(rounds + 1):
            scores = self.A.tdot(x)
            largest = await net.maximum(float(np.abs(scores).max()))
            best = max(best, float(self.y @ x) / largest if largest else 0.0)
            if done == rounds:
                break
            if done:
                beyond = (np.abs(scores) > 1.0 + 1e-10) & (signs == 0)
                if not await net.maximum(float(beyond.any())):
                    break
                signs[beyond] = np.sign(scores[beyond])
            x = await self._pin(net, x, signs)
        return best

    async def _pin(self, net: Network, x: Vector, signs: Vector) -> Vector:
        """The point nearest x with Aᵀx = signs where those are not zero, by conjugate gradients."""
        pinned = np.abs(signs)
        (residual,) = await net.total(self.A.dot(pinned * (signs - self.A.tdot(x))))
        direction, small = residual, 1e-24 * (residual @ residual)

        def advance(product: Vector) -> Message:
            """On the root. It sends down the next direction, or with a flag the answer."""
            nonlocal x, residual
            before, curvature = residual @ residual, direction @ product
            if curvature > 0:
                x = x + before / curvature * direction
                residual = residual - before / curvature * product
            if not curvature > 0 or residual @ residual <= small or step == _STEPS:
                return x, np.ones(1)
            return residual + (residual @ residual) / before * direction, np.zeros(1)

        step, finished = 0, np.zeros(1)
        while not finished[0]:
            step += 1
            product = self.A.dot(pinned * self.A.tdot(direction))
            direction, finished = await net.total(product, then=advance)
        return direction
