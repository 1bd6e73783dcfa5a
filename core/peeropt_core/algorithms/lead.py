"""Liu, Li, Wang, Tang and Yan, "Linear Convergent Decentralized Optimization with Compression",
with a prox after each step for penalties and constraints."""

import math
from dataclasses import dataclass
from typing import Annotated

import msgspec
import numpy as np

from peeropt_core.algorithms.base import Algorithm
from peeropt_core.algorithms.concave_step_limit import longest_step
from peeropt_core.algorithms.quantizer import Quantizer
from peeropt_core.arrays import Vector
from peeropt_core.errors import InputError
from peeropt_core.job.problem_spec import Need
from peeropt_core.job_section import Positive, Section

_UNCOMPRESSED = 64
_MOST_BITS = 16


class Options(Section, frozen=True):
    bits: int = 4
    step: Positive | None = None  # η
    dual_step: Positive | None = None  # γ
    memory_step: Annotated[float, msgspec.Meta(gt=0, le=1)] | None = None  # the paper's α

    def __post_init__(self) -> None:
        if not (2 <= self.bits <= _MOST_BITS or self.bits == _UNCOMPRESSED):
            raise InputError(
                f"algorithm.bits is {self.bits}. Give 2 to {_MOST_BITS}, or {_UNCOMPRESSED} for "
                "no compression."
            )


@dataclass
class State:
    x: Vector
    d: Vector  # the dual variable; the agents' sum to zero
    h: Vector  # what all that this agent has sent adds up to
    h_apart: Vector  # h − Wh


class LEAD(Algorithm[State]):
    """Only the rounded difference from h travels. It shrinks as the run settles, and so does the
    error of rounding it."""

    Options = Options
    needs = (Need.PROX,)
    check_every = 200  # a sync point's vectors are not compressed

    async def start(self, x: Vector) -> State:
        bits = self.options.bits
        self._quantizer = None if bits == _UNCOMPRESSED else Quantizer(x.size, bits)
        C = self._quantizer.error if self._quantizer else 0.0
        # This step of h removes the most error, a share of 1/(1 + C) in each iteration. Through d,
        # rounding feeds back about C·(γ·‖I − W‖)² of it, which must be less.
        feedback = (1.0 - self.net.place.spectrum.smallest) * math.sqrt(C * (1.0 + C))
        self.derive(memory_step=1.0 / (1.0 + C), dual_step=1.0 / max(feedback, 1.0))
        self.derive(step=0.75 * await longest_step(self, 2.0, self.options.dual_step))
        return State(x, np.zeros_like(x), x, np.zeros_like(x))

    async def step(self, state: State, t: int) -> None:
        eta, gamma, alpha = self.options.step, self.options.dual_step, self.options.memory_step
        u = state.x - eta * self.problem.gradient(state.x)
        q, mixed = await self._round_and_mix(u - eta * state.d - state.h, t)
        state.d = state.d + gamma / (2.0 * eta) * (state.h_apart + q - mixed)  # ŷ = h + q
        state.h, state.h_apart = state.h + alpha * q, state.h_apart + alpha * (q - mixed)
        state.x = self.problem.prox(u - eta * state.d, eta)

    async def _round_and_mix(self, v: Vector, t: int) -> tuple[Vector, Vector]:
        """q = Q(v), and Wq."""
        if self._quantizer is None:
            return v, await self.net.mix(v)
        message = self._quantizer.compress(v, self.random(t))
        heard = [(self._quantizer.expand(*other),) for other in await self.net.exchange(*message)]
        q = self._quantizer.expand(*message)
        (mixed,) = self.net.row.times((q,), heard)
        return q, mixed
