"""Steps of large models, which take passes of their own: on a working set, or without a Hessian."""

import numpy as np

from peeropt_core.algorithms.newton.quadratic_model import QuadraticModel, Step
from peeropt_core.arrays import Indices, Vector
from peeropt_core.network import Message, Network
from peeropt_core.problems.linear.empirical_risk import Risk
from peeropt_core.problems.linear.hessian import RowHessian


class PartialStep:
    """From u, with scores z and this agent's gradient g. Only `entries` move; None means all."""

    def __init__(
        self, risk: Risk, net: Network, u: Vector, z: Vector, g: Vector, entries: Indices | None
    ) -> None:
        self._risk, self._net, self._u, self._entries = risk, net, u, entries
        self._g = g if entries is None else g[entries]
        self._hessian = RowHessian(risk, z, entries)

    async def by_triangle(self, *, single: bool) -> Step:
        """One pass."""

        def solve(g: Vector, triangle: Vector) -> Message:
            step = self._model(g).step(triangle / self._risk.total_weight)
            return step.target, np.array([step.promise])

        triangle = self._hessian.triangle(single=single)
        return self._widened(*await self._net.total(self._g, triangle, then=solve))

    async def by_products(self, most: int | None) -> Step | None:
        """A pass for each product with the Hessian. None if it would take more than `most`."""
        weight, model = self._risk.total_weight, None

        def begin(g: Vector, diagonal: Vector) -> Message:
            nonlocal model
            model = self._model(g)
            return model.begin(diagonal / weight)

        def resume(product: Vector) -> Message:
            assert model is not None
            return model.resume(product / weight)

        reply, products = await self._net.total(self._g, self._hessian.diagonal(), then=begin), 0
        while len(reply) == 1:
            if products == most:
                return None
            reply = await self._net.total(self._hessian.times(reply[0]), then=resume)
            products += 1
        return self._widened(*reply)

    def _model(self, g: Vector) -> QuadraticModel:
        return QuadraticModel(self._risk, self._u, g / self._risk.total_weight, self._entries)

    def _widened(self, target: Vector, promise: Vector) -> Step:
        if self._entries is not None:
            target, moved = np.zeros_like(self._u), target
            target[self._entries] = moved
        return Step(target, float(promise[0]))
