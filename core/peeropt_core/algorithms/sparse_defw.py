"""Wai, Lafond, Scaglione and Moulines, "Decentralized Frank–Wolfe Algorithm for Convex and
Nonconvex Problems", section IV-B: only the gradient's entries on a small set Ω travel."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from peeropt_core.algorithms.argmax_of_sum import argmax_of_sum
from peeropt_core.algorithms.frank_wolfe import Aggregate, Decay, FrankWolfe
from peeropt_core.arrays import Indices, Vector
from peeropt_core.constraints import between
from peeropt_core.job.spec import Job
from peeropt_core.job_section import Positive, Section
from peeropt_core.network import BITWISE_OR
from peeropt_core.problems.rows_problem import RowsProblem

# Stopping and checkpoints wait for a sync point, so however dear it is, one comes this often.
_LONGEST_SPAN = 1000
# The paper's experiments mix too little to converge on a sparse graph, but they end by here.
_EARLY = 1000


class Options(Section, frozen=True):
    select: Literal["extreme", "random"] = "extreme"
    growth: Positive = 0.05
    decay: Decay | None = None
    aggregate: Aggregate = "gossip"


@dataclass
class State:
    x: Vector


class SparseDeFW(FrankWolfe[State]):
    Options = Options
    problem: RowsProblem

    @classmethod
    def objection(cls, job: Job) -> str | None:
        if job.problem.constraint != "l1-ball" or job.problem.l1:
            return "the l1-ball constraint and no l1 penalty"
        return super().objection(job)

    async def start(self, x: Vector) -> State:
        self.choose_decay()
        self.agreed = self.options.aggregate == "tree"
        self.check_every = self._span()
        return State(x)

    async def step(self, state: State, t: int) -> None:
        x = state.x if self.agreed else await self.net.mix(state.x)  # (22)
        gradient = self.problem.gradient(x)
        omega = await self._unite(self._select(gradient, t))  # (42)
        values = gradient[omega]  # (40)
        if self.agreed:
            k, sign = await argmax_of_sum(self.net, values)
        else:
            values = await self.mix_repeatedly(values, self._rounds(t))  # (41)
            k = int(np.abs(values).argmax())
            sign = np.sign(values[k])
        assert self.problem.constraint is not None
        atom = np.zeros_like(x)
        atom[omega[k]] = -sign * self.problem.constraint.radius  # (18)
        state.x = between(x, atom, self.gamma(t))

    def _picks(self, t: int) -> int:
        """p_t"""
        return math.ceil(min(2 + self.options.growth * t, self.problem.size))

    def _rounds(self, t: int) -> int:
        """ℓ_t: the experiments' ⌈ln t + 1⌉, until Lemma 3's C + ln t / ln(1/λ) overtakes it."""
        contraction = max(1.0 - self.net.place.spectrum.gap, 1.0 / math.e)
        late = max(math.log(t / _EARLY), 0.0)
        return math.ceil(math.log(min(t, _EARLY)) + 1 - late / math.log(contraction))

    def _select(self, gradient: Vector, t: int) -> Indices:
        picks = self._picks(t)
        if picks == gradient.size:
            return np.arange(picks)
        if self.options.select == "random":
            return self.random(t).integers(gradient.size, size=picks)
        return np.argpartition(np.abs(gradient), -picks)[-picks:]

    async def _unite(self, own: Indices) -> Indices:
        """Sets travel as 64-bit words of a bitmap, of which the codec leaves out the empty ones."""
        member = np.zeros(-(-self.problem.size // 64) * 64, np.bool_)
        member[own] = True
        (words,) = await self.net.total(np.packbits(member).view("<i8"), combine=BITWISE_OR)
        return np.flatnonzero(np.unpackbits(words.view(np.uint8)).view(np.bool_))

    def _span(self) -> int:
        """Iterations that send ten times what a sync point does: a dense gradient up the tree."""
        agents, size = self.net.agents, self.problem.size
        sent = 0.0  # in words of 8 bytes, on each link of the tree
        for t in range(1, _LONGEST_SPAN):
            values = min(agents * self._picks(t), size)
            copies = 0.25 if self.agreed else 2 * self._rounds(t) * self.net.place.links / agents
            sent += copies * values + min(values, size / 64)
            if sent >= 10 * size:
                return max(t, type(self).check_every)
        return _LONGEST_SPAN
