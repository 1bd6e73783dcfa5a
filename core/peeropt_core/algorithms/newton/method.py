"""One iteration is one pass: the step is taken on trust, and the sums at the new point check it,
certify the point and give the next step. A line search follows only if the objective did not fall.
"""

from dataclasses import dataclass, field

import numpy as np

from peeropt_core.algorithms.base import Algorithm
from peeropt_core.algorithms.newton import lbfgs_start, working_set
from peeropt_core.algorithms.newton.convergence import Convergence, Promises
from peeropt_core.algorithms.newton.large_model_step import PartialStep
from peeropt_core.algorithms.newton.line_search import NOISE, SUFFICIENT, search
from peeropt_core.algorithms.newton.quadratic_model import QuadraticModel, Step
from peeropt_core.algorithms.sync_query import Check
from peeropt_core.arrays import Array, Indices, Vector
from peeropt_core.constraints import Simplex
from peeropt_core.job.problem_spec import Need
from peeropt_core.network import Message, Purpose
from peeropt_core.problems.base import Assessment
from peeropt_core.problems.linear.basis import Basis, find_basis
from peeropt_core.problems.linear.hessian import MAX_ORDER, RowHessian
from peeropt_core.problems.linear.optimality_bounds import NO_QUERY, Evidence
from peeropt_core.problems.linear.problem import LinearProblem

_FUTILE_STEPS = 3
# The Hessian's cost grows with the square of its order. Between this and MAX_ORDER it is summed
# only once a Hessian-free step has failed to finish within its trial.
_CHEAP_ORDER = 512
_TRIAL_PRODUCTS = 30
# A quadratic falls by half of what its slope promises, and an exponential tail by 0.63. There
# Newton's steps are too short, and a search for a longer one saves more than its pass.
_TAIL_FALL = 0.62


def _none() -> Vector:
    return np.zeros(0)


@dataclass
class State:
    """Checkpoints of format 1 hold only the first four, so the defaults must suit any x."""

    x: Vector
    max_order: int  # of the Hessians that it sums
    least_promise: float = np.inf  # the smallest fall that a step has predicted
    futile: int = 0  # steps in a row that were lost in rounding
    intercept: Vector = field(default_factory=_none)  # the centred one, which x holds rounded
    moved: int = 0  # whether x has left its start
    # The step that led to x:
    origin: Vector = field(default_factory=_none)  # its centred start, until x is accepted
    promise: float = np.inf
    exact: int = 0  # whether its Hessian was summed
    # What the last examination found:
    examined: int = 0  # whether that was of x
    objective: float = np.inf
    noise: float = 0.0  # changes of the objective below this may be rounding
    on_tail: int = 0
    target: Vector = field(default_factory=_none)  # of the next step, if the Hessian rode along
    next_promise: float = 0.0
    chosen: Indices = field(default_factory=lambda: np.zeros(0, np.int64))  # the working set


class Newton(Algorithm[State]):
    problem: LinearProblem

    needs = (Need.HESSIAN,)
    needs_smoothness = False
    sums_only = True
    tolerance = 1e-8
    max_iterations = 100
    check_every = 1
    agreed = True
    refines = True
    remedy = None
    floor = (
        "newton can get no closer in floating point. Raise stop.tolerance; with unscaled "
        "features, data.standardize = true may help."
    )

    async def start(self, x: Vector) -> State:
        problem, risk = self.problem, self.problem.risk
        self._selective = working_set.is_worthwhile(risk)
        self._at: tuple[Vector, Vector, Vector] | None = None  # x, its scores and own gradient
        # The ridge must stand well above single precision's error, and the sums within its range.
        L = risk.curvature * float(risk.column_sizes @ risk.column_sizes) + risk.l2
        self._single = not risk.quadratic and risk.l2 > 1e-5 * L and 1e-15 < L < 1e15
        self._basis: Basis | None = problem.basis
        cheap = not self._selective and risk.size <= _CHEAP_ORDER
        if self._basis is None and cheap and (risk.quadratic or risk.weakly_penalised):
            self._basis = await find_basis(risk, self.net)
        refine = bool(problem.site.job.stop.refine)
        self._convergence = Convergence(problem.certifier, self._basis, refine=refine)
        if type(risk.constraint) is Simplex and (x == x[0]).all():
            # The centre has no zeros and may have huge scores. This vertex has the smallest.
            x = problem.toward(x, risk.entry_sizes, 1.0)
        # On a working set, products would hardly ever finish within their trial.
        order = MAX_ORDER if self._selective else _CHEAP_ORDER
        return State(x if x.any() else problem.null_model(), order)

    async def step(self, state: State, t: int) -> None:
        if not state.examined:
            await self._examine(state, Check(self.net))
        risk = self.problem.risk
        if not state.moved and lbfgs_start.is_worthwhile(risk):
            u, tolerance = self._point(state), self.problem.certifier.tolerance
            self._place(state, await lbfgs_start.descend(risk, self.net, u, tolerance))
        elif state.futile < _FUTILE_STEPS:
            await self._move_on(state)
        state.moved = 1
        self.exhausted = state.futile >= _FUTILE_STEPS

    async def submit_answer(self, state: State, check: Check) -> Vector:
        with self.net.counting_as(Purpose.ALGORITHM):
            await self._examine(state, check)
        return state.x

    def known_newton_step(self, state: State) -> Vector | None:
        return state.target - self._point(state) if state.target.size else None

    async def _move_on(self, state: State) -> None:
        u = self._point(state)
        if state.target.size:
            step, state.exact = Step(state.target, state.next_promise), 1
        else:
            step = await self._partial_step(state, u)
        promise, noise = step.promise, state.noise
        gaining = promise > noise or noise * NOISE < promise < 0.5 * state.least_promise
        state.futile = 0 if gaining else state.futile + 1
        state.least_promise = promise if promise > noise else min(promise, state.least_promise)
        state.origin, state.promise = u, promise
        self._place(state, step.target)
        if state.on_tail or not state.exact:  # a Hessian-free step is too dear to waste
            await self._search(state)

    async def _partial_step(self, state: State, u: Vector) -> Step:
        risk = self.problem.risk
        if self._at is not None and self._at[0] is state.x:
            _, z, g = self._at
        else:
            z = risk.scores(u)
            g = self.problem.certifier.terms(z)[1]
        partial = PartialStep(risk, self.net, u, z, g, state.chosen if self._selective else None)
        order = len(state.chosen) if self._selective else risk.size
        if order > state.max_order:
            if step := await partial.by_products(_TRIAL_PRODUCTS if order <= MAX_ORDER else None):
                state.exact = 0
                return step
            state.max_order = MAX_ORDER
        state.exact = 1
        return await partial.by_triangle(single=self._single)

    async def _search(self, state: State) -> None:
        """Replace the step on trust by the best length of it."""
        origin, target = state.origin, self._point(state)
        d = target - origin
        length = await search(self.problem.risk, self.net, origin, d, state.promise, state.noise)
        if not length:  # the next step would be this one again
            state.futile, self.exhausted = _FUTILE_STEPS, True
        if length != 1.0:
            self._place(state, origin + length * d)
        state.origin = _none()

    async def _examine(self, state: State, check: Check) -> None:
        """Sum at x. If the step there has failed, search, and sum again."""
        certifier, u = self.problem.certifier, self._point(state)
        z = self.problem.risk.scores(u)
        terms = self._terms(state, z)
        reply = await check.total(*terms, then=lambda *sums: self._judge(state, u, check, sums))
        if len(reply) == 1:
            await self._search(state)
            await self._examine(state, check)
            return
        figures, state.target, state.chosen, query = reply
        state.objective, state.noise, state.next_promise, on_tail = figures.tolist()
        state.origin, state.examined, state.on_tail = _none(), 1, int(on_tail)
        self._at = state.x, z, terms[1]
        if query.size:

            def judge(*sums: Array) -> tuple[Assessment, Message]:
                step = Step(state.target, state.next_promise)
                return self._assessment(state, certifier.read(u, *sums), step), (np.ones(1),)

            await check.total(*certifier.terms(z, query), then=judge)

    def _terms(self, state: State, z: Vector) -> Message:
        risk, basis = self.problem.risk, self._basis
        with np.errstate(all="ignore"):
            terms = self.problem.certifier.terms(z)
            if self._is_whole(state) and not (basis and risk.quadratic):
                terms = *terms, self.own_hessian(z)
        if state.origin.size and not all(np.abs(term).max(initial=0.0) < 1e290 for term in terms):
            # A wild step has overflowed. The root only needs to see that it failed.
            terms = tuple(np.zeros_like(term) for term in terms)
            terms[0][0] = 1e6 * risk.total_weight * (abs(state.objective) + risk.scale)
        return terms

    def own_hessian(self, z: Vector) -> Vector:
        """This agent's term at the scores z, as a triangle."""
        transform = self._basis.transform if self._basis else None
        return RowHessian(self.problem.risk, z).triangle(transform, single=self._single)

    def _judge(
        self, state: State, u: Vector, check: Check, sums: Message
    ) -> tuple[Assessment | None, Message]:
        """On the root. A reply of one array rejects the step."""
        risk, certifier = self.problem.risk, self.problem.certifier
        evidence = certifier.read(u, *sums)
        objective, fall = evidence.objective, state.objective - evidence.objective
        noise = NOISE * max(risk.scale, abs(objective)) + certifier.rounding(evidence)
        enough = SUFFICIENT * state.promise - min(noise, 2.0 * state.noise)
        if state.origin.size and not fall >= enough:
            return None, (np.ones(1),)
        step, chosen = self._plan(state, evidence)
        on_tail = fall > _TAIL_FALL * state.promise and step.promise > 1e-7 * risk.scale
        on_tail = on_tail and not (risk.constraint or risk.quadratic)

        found, query = self._assessment(state, evidence, step) if check.due else None, NO_QUERY
        if found and found.residual > self._convergence.goal and not found.refining:
            query = certifier.query(evidence)
        figures = np.array([objective, noise, step.promise, on_tail])
        return None if query.size else found, (figures, step.target, chosen, query)

    def _plan(self, state: State, evidence: Evidence) -> tuple[Step, Indices]:
        """The next step if the sums are enough for it, and the working set if there is one."""
        risk, u, g = self.problem.risk, evidence.u, evidence.gradient
        step, chosen = Step(_none(), 0.0), np.zeros(0, np.int64)
        if self._selective:
            chosen = working_set.choose(risk, u, g)
        elif self._is_whole(state) and self._basis:
            step = QuadraticModel(risk, u, g).step_in_basis(self._basis, evidence.hessian)
        elif evidence.hessian is not None:
            step = QuadraticModel(risk, u, g).step(evidence.hessian)
        return step, chosen

    def _assessment(self, state: State, evidence: Evidence, step: Step) -> Assessment:
        planned = step.target.size > 0
        known = state.exact and (planned or not state.futile)
        promises = Promises(state.promise if known else None, step.promise if planned else None)
        return self._convergence.assess(evidence, promises, exhausted=self.exhausted)

    def _is_whole(self, state: State) -> bool:
        """Whether the next step moves all entries, by a Hessian that the examination gives."""
        limit = MAX_ORDER if self._basis else state.max_order
        useful = state.futile < _FUTILE_STEPS or self.problem.certifier.tolerance > 0
        return useful and not self._selective and self.problem.size <= limit

    def _point(self, state: State) -> Vector:
        """x in the centred coordinates of the risk."""
        if not state.intercept.size:
            return self.problem.centring.forward(state.x)
        return np.append(state.x[self.problem.penalised], state.intercept)

    def _place(self, state: State, u: Vector) -> None:
        state.x, state.examined, state.target = self.problem.centring.backward(u), 0, _none()
        if state.x is not u:
            state.intercept = u[self.problem.penalised.stop :]
