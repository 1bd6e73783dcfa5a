"""One iteration: sum the gradient and Hessian, minimise their model at the root, search."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from peeropt_core.algorithms.base import Algorithm
from peeropt_core.algorithms.newton import working_set
from peeropt_core.algorithms.newton.curvature import Explicit, Implicit
from peeropt_core.algorithms.newton.line_search import NOISE, search
from peeropt_core.algorithms.newton.subproblem import Subproblem
from peeropt_core.arrays import Array, Indices, Vector
from peeropt_core.constraints import Simplex
from peeropt_core.job.problem_spec import Need
from peeropt_core.network import Message
from peeropt_core.problems.linear.hessian import MAX_ORDER, RowHessian, positive, symmetric
from peeropt_core.problems.linear.problem import LinearProblem

_FUTILE_STEPS = 3
# The Hessian's cost grows with the square of its order. Between this and MAX_ORDER it is summed
# only once a Hessian-free step has failed to finish within its trial.
_CHEAP_ORDER = 512
_TRIAL_PRODUCTS = 30


@dataclass
class State:
    x: Vector
    max_order: int  # of the Hessians that it sums
    least_promise: float = np.inf  # the smallest fall that a step has predicted
    futile: int = 0  # steps in a row that were lost in rounding


class Newton(Algorithm[State]):
    problem: LinearProblem

    needs = (Need.HESSIAN,)
    needs_smoothness = False
    tolerance = 1e-8
    max_iterations = 100
    check_every = 1
    agreed = True
    remedy = None
    floor = (
        "newton can get no closer in floating point. Raise stop.tolerance; with unscaled "
        "features, data.standardize = true may help."
    )

    async def start(self, x: Vector) -> State:
        problem = self.problem
        self._selective = working_set.is_worthwhile(problem)
        # The ridge must stand well above single precision's error, and the sums within its range.
        L = problem.pooled_smoothness
        self._single = not problem.quadratic and problem.l2 > 1e-5 * L and 1e-15 < L < 1e15
        if problem.quadratic and not self._selective and problem.size <= _CHEAP_ORDER:
            await problem.keep_hessian(self.net)
        if type(problem.constraint) is Simplex and (x == x[0]).all():
            # The centre has no zeros and may have huge scores. This vertex has the smallest.
            squares = problem.A.column_squares(np.ones(problem.A.rows)).repeat(problem.outputs)
            (x,) = await self.net.total(squares, then=lambda s: (problem.toward(x, s, 1.0),))
        return State(x, _CHEAP_ORDER)

    async def step(self, state: State, t: int) -> None:
        if state.futile < _FUTILE_STEPS:
            x, z = state.x, self.problem.scores(state.x)
            target, promise = await self._target(state, z)
            length = await search(self.problem, self.net, x, z, target - x, promise)
            state.x = target if length == 1.0 else x + length * (target - x)

            noise = NOISE * self.problem.scale
            gaining = promise > noise or noise * NOISE < promise < 0.5 * state.least_promise
            state.futile = 0 if gaining else state.futile + 1
            state.least_promise = promise if promise > noise else min(promise, state.least_promise)
            if not length:  # the next step would be this one again
                state.futile = _FUTILE_STEPS
        self.exhausted = state.futile >= _FUTILE_STEPS

    async def _target(self, state: State, z: Vector) -> tuple[Vector, float]:
        """The model's minimiser, and the fall toward it that the slope at x predicts."""
        problem, net, x = self.problem, self.net, state.x
        g = problem.A.tdot(problem.loss.derivative(z, problem.y)).ravel()
        chosen = None
        if self._selective:
            (chosen,) = await net.total(g, then=lambda g: (working_set.choose(problem, x, g),))
        entries = np.arange(problem.size) if chosen is None else chosen
        root, reply = _Root(problem, x, entries), None
        if problem.kept_hessian is not None:
            reply = await net.total(g, then=partial(root.solve, triangle=problem.kept_hessian))
        else:
            own = RowHessian(problem, z, chosen)
            if len(entries) > state.max_order:
                reply = await self._by_products(root, own, g[entries])
            if reply is None:
                state.max_order = MAX_ORDER if len(entries) > state.max_order else state.max_order
                triangle = own.triangle(single=self._single)
                reply = await net.total(g[entries], triangle, then=root.solve)
        target = np.zeros_like(x)
        target[entries] = reply[0]
        return target, float(reply[1][0])

    async def _by_products(self, root: "_Root", own: RowHessian, g: Vector) -> Message | None:
        """None if the Hessian can be summed, and proves to be the better way."""
        reply = await self.net.total(g, own.diagonal(), then=root.begin)
        products = 0
        while len(reply) == 1:
            if products == _TRIAL_PRODUCTS and len(g) <= MAX_ORDER:
                return None
            reply = await self.net.total(own.times(reply[0]), then=root.resume)
            products += 1
        return reply


class _Root:
    """Answers sums with (target, promise), or with (v,) to ask for H·v first."""

    def __init__(self, problem: LinearProblem, x: Vector, entries: Indices) -> None:
        self._problem, self._x = problem, x[entries]
        self._penalised = (entries < problem.penalised.stop).astype(np.float64)
        self._ridge = problem.l2 * self._penalised

    def solve(self, g: Vector, triangle: Vector) -> Message:
        H = symmetric(triangle / self._problem.pooled_rows) + np.diag(self._ridge)
        self._solver = self._pose(g).minimise(Explicit.damped(H))
        return self.resume()

    def begin(self, g: Vector, diagonal: Vector) -> Message:
        model, diagonal = self._pose(g), diagonal / self._problem.pooled_rows
        metric = positive(diagonal + self._ridge)
        distance = float(np.sum(model.slope(metric) ** 2 / metric) / self._problem.scale) ** 0.5
        self._solver = model.minimise(Implicit(diagonal, self._ridge, min(distance, 1.0)))
        return self.resume()

    def resume(self, product: Array | None = None) -> Message:
        try:
            if product is None:
                return (next(self._solver),)
            return (self._solver.send(product / self._problem.pooled_rows),)
        except StopIteration as done:
            return done.value, np.array([self._model.promise(done.value)])

    def _pose(self, g: Vector) -> Subproblem:
        problem, x = self._problem, self._x
        g = g / problem.pooled_rows + self._ridge * x
        self._model = Subproblem(x, g, problem.l1 * self._penalised, problem.constraint)
        return self._model
