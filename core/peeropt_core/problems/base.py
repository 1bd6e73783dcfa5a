"""What every kind of problem gives to algorithms and to sync points."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np

from peeropt_core.arrays import Array, Vector
from peeropt_core.data.schema import Schema
from peeropt_core.data.table import Table
from peeropt_core.job.spec import Job
from peeropt_core.models.fitted import Model
from peeropt_core.network import Message, Network

Certificate = Literal["duality-gap", "frank-wolfe-gap", "strong-convexity", "stationarity"]
# A symmetric positive definite map that resembles the inverse Hessian, up to a factor.
Preconditioner = Callable[[Vector], Vector]

# 2^26 doubles are 512 MB, and an algorithm keeps several such vectors.
MAX_SIZE = 1 << 26


@dataclass(frozen=True)
class Site:
    """All that one agent knows before the first message."""

    job: Job  # settled
    schema: Schema
    name: str
    table: Table


@dataclass(frozen=True)
class Assessment:
    objective: float
    # Held against tolerance · scale. It bounds F − F*, unless the certificate is "stationarity".
    residual: float
    certificate: Certificate
    worse_than_start: bool = False
    scale: float | None = None  # where it is not the problem's
    refining: bool = False  # the next step gains digits, so a met tolerance does not end the run
    dead_end: str | None = None  # why no method can get on from this point, with the remedy


class Problem(ABC):
    """The agent's own f_i and the shared non-smooth part r, on flat vectors of `size` entries."""

    size: int
    convex: bool
    concave: bool = False  # whether f_i is, but for the l2 penalty
    smooth: bool = False  # whether r is zero
    needs_consensus: bool = True  # False if the model is exact even where the iterates stay apart
    stall_advice: str  # required of such a problem: why a run may stall even so, and the remedy
    scale: float  # what the tolerance is a share of: F(0), or a stricter size where there is one
    row_gradients: int = 0  # evaluated for the algorithm so far

    @classmethod
    @abstractmethod
    async def open(cls, site: Site, net: Network) -> Self:
        """Encode the shard and agree with the others on whatever is pooled."""

    @abstractmethod
    def gradient(self, x: Vector) -> Vector:
        """∇f_i(x)"""

    @property
    @abstractmethod
    def lipschitz(self) -> float:
        """The Lipschitz constant of this agent's gradient."""

    def value_and_gradient(self, x: Vector) -> tuple[float, Vector]:
        """f_i(x) and ∇f_i(x), where the problem offers `Need.VALUES`. Either may overflow."""
        raise NotImplementedError

    async def preconditioner(self, net: Network, x: Vector) -> Preconditioner:
        """For the pooled smooth part near x. All agents call it, and the root applies it."""
        return lambda g: g

    def nonsmooth(self, x: Vector) -> float:
        """r(x), for x in the constraint."""
        return 0.0

    def prox(self, v: Vector, step: float) -> Vector:
        """The minimiser of r(x) + ‖x − v‖²/(2·step)."""
        return v

    def expand(self, x: Vector) -> Vector:
        """The current iterate in the form that `proximal_step` takes, which may be larger."""
        return x

    def proximal_step(self, expanded: Vector, step: float) -> Vector:
        """prox(x − step·∇f_i(x)), from one expanded point to the next."""
        return self.prox(expanded - step * self.gradient(expanded), step)

    def restrict(self, expanded: Vector) -> Vector:
        """The inverse of `expand`."""
        return expanded

    def toward(self, x: Vector, g: Vector, gamma: float) -> Vector:
        """The Frank–Wolfe step (1 − γ)x + γa, where a minimises g·a over the constraint."""
        raise NotImplementedError

    async def pooled_toward(self, net: Network, x: Vector, g: Vector, gamma: float) -> Vector:
        """`toward` by the agents' mean of g, in one pass. All agents must hold the same x."""
        return self.toward(x, await net.mean(g), gamma)

    def start(self) -> Vector:
        return np.zeros(self.size)

    async def carry(self, net: Network, point: Vector | None, saved: Mapping[str, Array]) -> Vector:
        """Where to go on from when the members have changed. A newcomer brings nothing."""
        point = None if point is None else self.adopt(point, saved)
        held = point if point is not None and point.shape == (self.size,) else None
        total, count = await net.total(
            np.zeros(self.size) if held is None else held, np.array([float(held is not None)])
        )
        return total / count[0] if count[0] else self.start()

    @abstractmethod
    async def evidence(self, net: Network, point: Vector, own: Vector) -> Message:
        """This agent's terms of the sums that `judge` needs. `own` is its own iterate."""

    @abstractmethod
    def judge(self, point: Vector, *sums: Array) -> Assessment:
        """Runs on the tree's root alone."""

    async def diagnose(self, net: Network, point: Vector, step: Vector | None) -> list[str]:
        """Warnings about the final point, complete on the root. `step` is Newton's from there."""
        return []

    @abstractmethod
    async def export(self, net: Network, point: Vector, own: Vector) -> tuple[Model, Vector]:
        """The model, on every agent, and the point it stands for: `point` unless it lost detail."""

    async def infer(self, net: Network, point: Vector, model: Model) -> Model:
        """The exported model of a converged run, with standard errors where it has any."""
        return model

    def save(self) -> dict[str, Array]:
        """Whatever the problem itself remembers between iterations."""
        return {}

    def load(self, saved: Mapping[str, Array]) -> None:
        """The inverse of `save`."""
        return

    def adopt(self, array: Array, saved: Mapping[str, Array]) -> Array:
        """An array that was stored beside `saved`, in the coordinates that the problem has now."""
        return array
