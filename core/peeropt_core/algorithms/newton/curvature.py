"""The pooled Hessian as the tree's root sees it: a matrix, or products that it must ask for."""

from abc import ABC, abstractmethod
from collections.abc import Generator
from contextlib import suppress
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from peeropt_core.arrays import Vector
from peeropt_core.problems.linear.hessian import DAMPINGS, positive, solve_scaled

Mask: TypeAlias = NDArray[np.bool_]
# A computation that yields v whenever it needs the network's H·v, and is resumed with that.
Asking: TypeAlias = Generator[Vector, Vector, Vector]

# Above this order, the root's solves take longer than a pass between machines nearby.
COSTLY_ORDER = 256


def unaided(asking: Asking) -> Vector:
    """The result of a computation on `Explicit` curvature, which never has to ask."""
    try:
        next(asking)
    except StopIteration as done:
        result: Vector = done.value
        return result
    raise AssertionError("An explicit Hessian asked for a product.")


class Curvature(ABC):
    """A positive definite H."""

    diagonal: Vector
    accuracy: float  # the share of the model's slope that a solver may leave
    budget: int  # products left for this step

    @abstractmethod
    def times(self, v: Vector) -> Asking: ...

    @abstractmethod
    def solve(self, free: Mask, b: Vector) -> Asking:
        """p with (Hp)[free] = b[free], and zero elsewhere."""

    def learn(self, *, overshot: bool) -> None:
        """Hear whether the last solution went uphill once it was cut back to its face."""
        return

    def size(self, slope: Vector) -> float:
        """A norm that does not depend on the features' units."""
        return float(np.sqrt(slope @ (slope / self.diagonal)))


class Explicit(Curvature):
    accuracy = 1e-12

    def __init__(self, H: Vector) -> None:
        self.H = H
        self.diagonal = H.diagonal()
        self.budget = 5000

    def times(self, v: Vector) -> Asking:
        yield from ()
        self.budget -= 1
        return self.H @ v

    def solve(self, free: Mask, b: Vector) -> Asking:
        yield from ()
        p = np.zeros_like(b)
        p[free] = _solve_definite(self.H if free.all() else self.H[free][:, free], b[free])
        return p


def _solve_definite(H: Vector, b: Vector) -> Vector:
    if len(b) > COSTLY_ORDER:  # below it, Cholesky's saving would not pay for the import
        from scipy.linalg import cho_factor, cho_solve

        with suppress(np.linalg.LinAlgError):  # rounding may leave a face indefinite
            factor = cho_factor(H, lower=True, check_finite=False)
            solution: Vector = cho_solve(factor, b, check_finite=False)
            return solution
    return solve_scaled(H, b)


class Factored(Explicit):
    """H = FᵀF, solved through F, whose condition number is the square root of H's."""

    def __init__(self, F: Vector) -> None:
        super().__init__(F.T @ F)
        self._F = F

    def times(self, v: Vector) -> Asking:
        yield from ()
        self.budget -= 1
        return self._F.T @ (self._F @ v)

    def solve(self, free: Mask, b: Vector) -> Asking:
        from scipy.linalg import cho_solve

        yield from ()
        p = np.zeros_like(b)
        if free.any():
            p[free] = cho_solve((np.linalg.qr(self._F[:, free], mode="r"), False), b[free])
        return p


class Implicit(Curvature):
    """Each product is a pass over the tree. `distance` from the optimum runs from 1 to 0."""

    def __init__(self, diagonal: Vector, ridge: Vector, distance: float) -> None:
        self.diagonal = positive(diagonal + ridge)
        # Far from the optimum an exact step is wasted, and damping keeps a rough one short.
        self._added = ridge + max(1e-3 * distance, DAMPINGS[0]) * self.diagonal
        self._least_caution = 0.1 * distance
        self.accuracy = min(max(distance**0.5, 1e-3), 0.1)
        self.budget = 300
        self._caution = 0.0

    def learn(self, *, overshot: bool) -> None:
        # On a singular face an exact step is long and useless. A damped one is also cheaper.
        self._caution = (
            max(8.0 * self._caution, self._least_caution) if overshot else self._caution / 3.0
        )

    def times(self, v: Vector) -> Asking:
        self.budget -= 1
        product = yield v
        return product + self._added * v

    def solve(self, free: Mask, b: Vector) -> Asking:
        """Conjugate gradients, preconditioned by the diagonal."""
        p, residual = np.zeros_like(b), np.where(free, b, 0.0)
        direction = residual / self.diagonal
        left = residual @ direction
        enough = (0.5 * self.accuracy) ** 2 * left
        while left > enough and self.budget > 0:
            product = np.where(free, (yield from self.times(direction)), 0.0)
            product += self._caution * self.diagonal * direction
            bend = direction @ product
            if not bend > 0:
                break
            p += left / bend * direction
            residual -= left / bend * product
            scaled = residual / self.diagonal
            left, before = residual @ scaled, left
            direction = scaled + left / before * direction
        return p
