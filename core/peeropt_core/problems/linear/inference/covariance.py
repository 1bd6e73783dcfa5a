"""The covariance of the weights, as the tree's root forms it from the sums."""

import numpy as np

from peeropt_core.arrays import Array, Vector
from peeropt_core.problems.linear.basis import Basis
from peeropt_core.problems.linear.empirical_risk import Risk

# In the basis every direction moves the scores alike, so an eigenvalue is a mean curvature of the
# loss. These are the shares of the usual one below which a direction has none: through rounding,
# and in a run that went toward a minimum at infinity.
_NO_CURVATURE, _VANISHING = 1e-12, 1e-5
# A combination of weights is unidentified if this share of it lies in such directions.
_INVOLVED = 1e-5


class Covariance:
    """Of combinations c·u of the weights, for c of shape (count, width).

    With K > 2 classes, u is each class's difference from the first, and results are
    (K − 1, count). Otherwise they are (1, count).
    """

    def __init__(self, risk: Risk, basis: Basis, separated: bool, *triangles: Vector) -> None:
        self._basis, self._contrasts = basis, max(risk.outputs - 1, 1)
        self._sizes = np.where(risk.uncentred_sizes > 0, risk.uncentred_sizes, 1.0)
        entries = np.arange(basis.T.shape[1] * risk.outputs).reshape(-1, risk.outputs)
        kept = entries[:, -self._contrasts :].ravel()
        bread, *filling = (basis.whitened(t, risk.outputs)[np.ix_(kept, kept)] for t in triangles)
        values, vectors = np.linalg.eigh(bread)
        usual = risk.total_weight * min(risk.curvature, risk.scale)
        flat = values <= _NO_CURVATURE * values.max(initial=usual)
        if separated:
            flat |= values <= _VANISHING * usual
            flat[:1] = True
        self.rank = len(values) if separated else int((~flat).sum())
        self._flat = vectors[:, flat]
        self._inverse = (vectors[:, ~flat] / values[~flat]) @ vectors[:, ~flat].T
        self._matrix = self._inverse @ filling[0] @ self._inverse if filling else self._inverse

    def variances(self, c: Vector) -> Vector:
        """For a dispersion of 1, unless they are the sandwich's."""
        whitened = self._whitened(c)
        variances: Vector = ((whitened @ self._matrix) * whitened).sum(axis=2)
        return variances

    def products(self, c: Vector, gradients: Vector) -> Vector:
        """c·H⁻¹·g for each row c and its g."""
        products: Vector = (self._whitened(c) @ self._inverse * self._whitened(gradients)).sum(2)
        return products

    def is_aliased(self, c: Vector) -> Array:
        """Whether c·u can change while no row's score does."""
        if not self._basis.aliased.size:
            return np.zeros(len(c), dtype=bool)
        outside = np.linalg.norm((c - c @ self._basis.T @ self._basis.R) / self._sizes, axis=1)
        return np.asarray(outside > _INVOLVED * np.linalg.norm(c / self._sizes, axis=1))

    def is_flat(self, c: Vector) -> Array:
        """Whether c·u can change while the loss does not."""
        whitened = self._whitened(c)
        along = np.linalg.norm(whitened @ self._flat, axis=2)
        return np.asarray(along > _INVOLVED * np.linalg.norm(whitened, axis=2))

    def _whitened(self, c: Vector) -> Vector:
        """(contrasts, count, rank·contrasts)"""
        rows = c @ self._basis.T
        return np.stack([np.kron(rows, unit) for unit in np.eye(self._contrasts)])
