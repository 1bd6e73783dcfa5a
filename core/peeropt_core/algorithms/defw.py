"""Wai, Lafond, Scaglione and Moulines, "Decentralized Frank–Wolfe Algorithm for Convex and
Nonconvex Problems", Algorithm 1."""

from dataclasses import dataclass

import numpy as np

from peeropt_core.algorithms.frank_wolfe import Aggregate, Decay, FrankWolfe
from peeropt_core.arrays import Vector
from peeropt_core.errors import InputError
from peeropt_core.job_section import Count, Section


class Options(Section, frozen=True):
    rounds: Count = 1
    decay: Decay | None = None
    aggregate: Aggregate = "gossip"

    def __post_init__(self) -> None:
        if self.rounds > 1 and self.aggregate == "tree":
            raise InputError('Sums with aggregate = "tree" are exact. Remove algorithm.rounds.')


@dataclass
class State:
    x: Vector
    tracker: Vector  # of the network's mean gradient
    gradient: Vector  # this agent's, at its last averaged iterate


class DeFW(FrankWolfe[State]):
    """Every agent calls `problem.toward` once an iteration: a matrix keeps its atoms by that."""

    Options = Options

    async def start(self, x: Vector) -> State:
        self.choose_decay()
        self.agreed = self.options.aggregate == "tree"
        tracked = 0 if self.agreed else x.size
        return State(x, np.zeros(tracked), np.zeros(tracked))

    async def step(self, state: State, t: int) -> None:
        problem, rounds, gamma = self.problem, self.options.rounds, self.gamma(t)
        if self.agreed:
            state.x = await problem.pooled_toward(
                self.net, state.x, problem.gradient(state.x), gamma
            )
            return
        x = await self.mix_repeatedly(state.x, rounds)  # (22)
        gradient = problem.gradient(x)
        surrogate = state.tracker + gradient - state.gradient  # (27)
        state.tracker = await self.mix_repeatedly(surrogate, rounds)  # (28)
        state.x, state.gradient = problem.toward(x, state.tracker, gamma), gradient
