"""What the data fail to determine in a model without a penalty: collinear and separating terms."""

from collections.abc import Sequence

import numpy as np

from peeropt_core.arrays import Indices, Vector
from peeropt_core.formatting import name_some
from peeropt_core.network import Network
from peeropt_core.problems.linear.basis import Basis
from peeropt_core.problems.linear.empirical_risk import Risk
from peeropt_core.problems.linear.hessian import RowHessian

# Toward a minimum at infinity, every Newton step moves some rows' scores by about 1, and the
# other rows' by next to nothing. These are the limits for the two.
_MOVED, _STILL = 0.3, 0.01
_FAR = 1e6  # steps ahead, where the loss must still be falling
_NAMED = 1e-3  # the share of the direction, beside the largest term's, from which a term counts
_NEWTON_STEPS = 8
_LONGEST_STEP = 30.0  # in scores, since no line search guards these steps
_NONE: Indices = np.zeros(0, np.int64)


async def separating_columns(
    risk: Risk, basis: Basis | None, u: Vector, step: Vector | None, net: Network
) -> Indices:
    """The columns of A along which the loss falls for ever, the strongest first, on every agent.

    Two directions are tried. The point u itself separates if it fits every row. Its Newton
    `step`, which is found here if it is not given, does if the data separate even in part.
    """
    if risk.quadratic or not (risk.unpenalised and risk.convex):
        return _NONE
    if step is not None or basis is None:
        return _NONE if _is_settled(risk, step) else await _try_directions(risk, u, step, net)
    # Another method may have ended far from the optimum, where the step does not yet tell.
    for _ in range(_NEWTON_STEPS):
        step = await _newton_step(risk, basis, u, net)
        if _is_settled(risk, step):
            break
        if (columns := await _try_directions(risk, u, step, net)).size:
            return columns
        if not step.any():
            break
        u = u + step / max(np.abs(risk.entry_sizes * step).max() / _LONGEST_STEP, 1.0)
    return _NONE


def _is_settled(risk: Risk, step: Vector | None) -> bool:
    """A step of exactly zero tells nothing: far out on a tail, the gradient underflows."""
    return step is not None and bool(0 < np.abs(risk.entry_sizes * step).sum() < 1e-7)


async def _try_directions(risk: Risk, u: Vector, step: Vector | None, net: Network) -> Indices:
    z = risk.scores(u)
    trials = [(u, 0.0)] + ([] if step is None else [(step, _STILL)])
    (counts,) = await net.total(np.array([_votes(risk, z, *trial) for trial in trials]))
    for (direction, _), (falling, rising) in zip(trials, counts, strict=True):
        if falling and not rising:
            shares = np.abs(direction.reshape(risk.A.width, -1)).max(axis=1) * risk.column_sizes
            order = np.argsort(-shares, kind="stable")
            return order[: np.count_nonzero(shares > _NAMED * shares.max())]
    return _NONE


async def _newton_step(risk: Risk, basis: Basis, u: Vector, net: Network) -> Vector:
    z = risk.scores(u)
    g = risk.A.tdot(risk.loss.derivative(z)).ravel()
    triangle = RowHessian(risk, z).triangle(basis.transform)
    (step,) = await net.total(g, triangle, then=lambda g, triangle: (-basis.solve(triangle, g),))
    return risk.prox(step, 0.0)


def _votes(risk: Risk, z: Vector, direction: Vector, still: float) -> list[float]:
    """How many rows move with a loss that never rises again, and how many with one that does."""
    loss, z, dz = risk.loss.as_rows(z, risk.scores(direction))
    if not len(z):
        return [0.0, 0.0]
    with np.errstate(all="ignore"):
        theta = loss.derivative(z + _FAR * dz).reshape(len(z), -1)
        dz = dz.reshape(theta.shape)
        rising = ~((theta * dz).sum(axis=1) <= still * np.abs(theta).sum(axis=1))
    rising |= np.isinf(theta).any(axis=1) & (np.abs(dz).max(axis=1) > still)
    moved = (np.abs(dz).max(axis=1) > _MOVED) & (loss.row_weights > 0)
    return [float(np.count_nonzero(moved & ~rising)), float(np.count_nonzero(rising))]


def separation_warning(names: Sequence[str]) -> str:
    return (
        f"The data are separated by {name_some(names)}: the fit improves for ever as "
        f"{'its weight grows' if len(names) == 1 else 'their weights grow'}, so there is no best "
        "estimate, and the one given shows only where the run stopped. Add a small penalty, such "
        "as problem.l2 = 1e-4 (--l2 1e-4)."
    )


def collinearity_warning(names: Sequence[str]) -> str:
    if len(names) == 1:
        return (
            f"The column {names[0]} is constant to within rounding, so the data do not determine "
            "its weight. Remove it."
        )
    return (
        f"The columns {name_some(names, 10)} are collinear to within rounding, so the data do not "
        "determine their separate weights. Remove one that the others explain, or add a small "
        "problem.l2. For categories, data.formula leaves out a reference level."
    )
