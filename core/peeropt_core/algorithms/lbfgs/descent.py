"""Quasi-Newton steps of one pass each: F and its gradient go up, the next point comes down."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from functools import partial
from typing import Protocol

import numpy as np

from peeropt_core.algorithms.lbfgs.secant_model import Pairs, inverse_times, proximal_minimiser
from peeropt_core.arrays import Vector
from peeropt_core.network import Message, Network
from peeropt_core.problems.base import Preconditioner

# The root keeps as many pairs as fit in 64 MB. A proximal step works through them many times.
_PAIR_ENTRIES = 1 << 22
_FEWEST_PAIRS, _MOST_PAIRS, _MOST_PROXIMAL_PAIRS = 4, 50, 20
# Changes of F below this share of its size may be rounding.
_NOISE = 1e-13
_FUTILE_STEPS = 50
_SHORTENINGS = 40


class Composite(Protocol):
    """As much of a `Problem` as the steps need."""

    smooth: bool
    scale: float

    def value_and_gradient(self, x: Vector, /) -> tuple[float, Vector]: ...

    def nonsmooth(self, x: Vector, /) -> float: ...

    def prox(self, v: Vector, step: float, /) -> Vector: ...


class Answer(IntEnum):
    """What the root makes of a trial point."""

    REJECTED = 1
    ACCEPTED = 2
    NEAR = 3  # accepted, and as close to the optimum as the caller asked
    STUCK = 4


@dataclass
class State:
    """All agents hold `x` and `trial`. The rest is the root's, and empty or unused elsewhere."""

    x: Vector
    trial: Vector  # where the next pass evaluates F
    gradient: Vector  # of the smooth part, at x
    steps: Vector  # (pairs, size), filled in a circle
    changes: Vector  # of the gradient, over those steps
    count: int = 0  # of the pairs learnt so far
    value: float = np.inf  # F(x)
    least_bend: float = np.inf  # the smallest s·y since F last fell clearly
    futile: int = 0  # steps in a row that were lost in rounding
    stuck: bool = False  # known to all


class Descent:
    """`is_near` runs on the root, and judges the gradient at each accepted point."""

    def __init__(
        self,
        problem: Composite,
        net: Network,
        precondition: Preconditioner,
        is_near: Callable[[Vector], bool] = lambda gradient: False,
    ) -> None:
        self._problem, self._net = problem, net
        self._precondition, self._is_near = precondition, is_near

    async def start(self, x: Vector) -> State:
        """One pass, for F and its gradient at x."""
        most = _MOST_PAIRS if self._problem.smooth else _MOST_PROXIMAL_PAIRS
        pairs = min(max(_PAIR_ENTRIES // len(x), _FEWEST_PAIRS), most)
        shape = (pairs, len(x)) if self._net.place.parent is None else (0, 0)
        state = State(x, x, np.empty(0), np.zeros(shape), np.zeros(shape))
        await self.step(state)
        return state

    async def step(self, state: State) -> Answer:
        """Move to the trial point, or to one short of it. Each try is a pass."""
        answer, tries = Answer.STUCK if state.stuck else Answer.REJECTED, 0
        while answer is Answer.REJECTED:
            value, g = self._problem.value_and_gradient(state.trial)
            overflowed = not np.isfinite(value + g @ g)
            if overflowed:  # the wire carries only finite numbers
                value, g = 0.0, np.zeros_like(g)
            tries += 1
            (code,), following = await self._net.total(
                np.array([value, overflowed]), g, then=partial(self._answer, state, tries)
            )
            answer = Answer(code)
            if answer in (Answer.ACCEPTED, Answer.NEAR):
                state.x = state.trial
            state.trial = following
        state.stuck = answer is Answer.STUCK
        return answer

    def _answer(self, state: State, tries: int, totals: Vector, g: Vector) -> Message:
        problem, agents = self._problem, self._net.agents
        value = np.inf if totals[1] else totals[0] / agents + problem.nonsmooth(state.trial)
        answer, following = self._judge(state, tries, float(value), g / agents)
        return np.array([answer]), following

    def _judge(self, state: State, tries: int, value: float, g: Vector) -> tuple[Answer, Vector]:
        problem, x, trial = self._problem, state.x, state.trial
        if state.gradient.size:
            s, rise = trial - x, value - state.value
            # The fall that the slope at x predicts.
            promise = problem.nonsmooth(x) - problem.nonsmooth(trial) - float(state.gradient @ s)
            noise = _NOISE * max(abs(state.value), problem.scale)
            # A certificate that is linear in the gradient still gains from steps too small to see.
            if not rise <= (-1e-4 * promise if promise > noise else noise):
                if tries == _SHORTENINGS:
                    return Answer.STUCK, x
                return Answer.REJECTED, x + _shortening(promise, rise) * s
            _learn(state, s, g - state.gradient, promise, gaining=rise < -noise)
        if state.futile >= _FUTILE_STEPS or value == np.inf:
            return Answer.STUCK, x
        state.value, state.gradient = value, g
        return Answer.NEAR if self._is_near(g) else Answer.ACCEPTED, self._target(state, trial)

    def _target(self, state: State, x: Vector) -> Vector:
        problem, g, pairs = self._problem, state.gradient, _pairs(state)
        if pairs and problem.smooth:
            return x - inverse_times(pairs, self._precondition, g)
        if pairs:
            return proximal_minimiser(pairs, problem.prox, x, g)
        # With no curvature known, go as far as the slope would take F to zero.
        direction = self._precondition(g) if problem.smooth else g
        length = (abs(state.value) or problem.scale) / (float(g @ direction) or 1.0)
        return problem.prox(x - length * direction, length)


def _shortening(promise: float, rise: float) -> float:
    """The share of the step at which a parabola through both values and the slope is least."""
    if rise == np.inf or promise <= 0:
        return 0.1
    return min(max(0.5 * promise / (promise + rise), 1e-3), 0.5)


def _learn(state: State, s: Vector, y: Vector, promise: float, *, gaining: bool) -> None:
    bend = float(s @ y)
    closer = 0 < bend < 0.5 * state.least_bend
    state.futile = 0 if gaining or closer else state.futile + 1
    if gaining or closer:
        state.least_bend = np.inf if gaining else bend
    if gaining and bend <= 1e-8 * promise:
        # F is straight or concave along s. A small curvature there makes the next step longer.
        y = y + (0.2 * promise - bend) / (s @ s) * s
        bend = 0.2 * promise
    if bend > 1e-12 * np.linalg.norm(s) * np.linalg.norm(y):
        slot = state.count % len(state.steps)
        state.steps[slot], state.changes[slot] = s / bend**0.5, y / bend**0.5
        state.count += 1


def _pairs(state: State) -> Pairs:
    slots = [k % len(state.steps) for k in range(state.count)[-len(state.steps) :]]
    return [(state.steps[slot], state.changes[slot]) for slot in slots]
