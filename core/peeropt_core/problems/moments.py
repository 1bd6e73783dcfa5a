"""The pooled means and deviations of columns, from sums alone."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from peeropt_core.arrays import Array, Matrix, Vector
from peeropt_core.errors import InputError
from peeropt_core.network import Network
from peeropt_core.problems.feature_matrix import with_values

# A column is far from zero if its mean is this many deviations away. Then E[x²] − E[x]² loses
# three digits. It also has almost no zeros, so centring it keeps a sparse matrix sparse.
_FAR = 30.0


@dataclass(frozen=True)
class Moments:
    """Of each column over all agents' rows, under the rows' weights. Both are (columns,)."""

    means: Vector
    deviations: Vector

    @property
    def centres(self) -> Vector:
        """The means of the columns that lie far from zero, and 0 for the others."""
        return np.where(np.abs(self.means) > _FAR * self.deviations, self.means, 0.0)


class MomentSums:
    """One agent's terms of the moments of some matrices, all with the same rows.

    `source` names the rows in errors. With `gaps`, a NaN counts as its column's pooled mean.
    """

    def __init__(
        self, matrices: Sequence[Matrix], weights: Vector | None, source: str, *, gaps: bool
    ) -> None:
        self.matrices = list(matrices)
        self._weights = np.ones(matrices[0].shape[0]) if weights is None else weights
        self._source, self._gaps = source, gaps
        self._ends = np.cumsum([X.shape[1] for X in matrices])[:-1]

    async def pool(self, net: Network, rider: Vector) -> tuple[list[Moments], float, Vector]:
        """Each matrix's moments, the total weight, and the total of `rider`, which rides along.

        It takes one pass, and a second if a column is far from zero. It fills `matrices`' gaps.
        """
        known = self._filled(np.zeros(sum(X.shape[1] for X in self.matrices)))
        own = [np.append(self._weights.sum(), rider), *self._power_sums(known)]
        if not all(np.isfinite(part).all() for part in own):
            raise InputError(f"The values in {self._source} overflow when squared. Scale them.")
        if self._gaps:
            holes = [_with(X, np.isnan(_values(X)) * 1.0) for X in self.matrices]
            own.append(np.concatenate([X.T @ self._weights for X in holes]))
        counts, sums, squares, *absent = await net.total(*own)
        weight = float(counts[0])
        if not weight > 0:
            raise InputError("Every row has the weight zero. Correct data.weights.")
        missing = absent[0] if absent else 0.0
        means = sums / np.maximum(weight - missing, 1e-15 * weight)
        self.matrices = self._filled(means)
        variances = np.maximum((squares + missing * means**2) / weight - means**2, 0.0)
        if (far := np.abs(means) > _FAR * np.sqrt(variances)).any():
            sums, squares = await net.total(*self._power_sums(self._centred(far, means)))
            means[far] += sums / weight
            variances[far] = np.maximum(squares / weight - (sums / weight) ** 2, 0.0)
        parts = zip(self._split(means), self._split(np.sqrt(variances)), strict=True)
        return [Moments(*part) for part in parts], weight, counts[1:]

    def _split(self, by_column: Array) -> list[Array]:
        return np.split(by_column, self._ends)

    def _power_sums(self, matrices: Sequence[Matrix]) -> tuple[Vector, Vector]:
        weights = self._weights
        squares = [
            _with(X, X.data**2).T @ weights
            if sparse.issparse(X)
            else np.einsum("ij,ij,i->j", X, X, weights)
            for X in matrices
        ]
        return np.concatenate([X.T @ weights for X in matrices]), np.concatenate(squares)

    def _filled(self, means: Vector) -> list[Matrix]:
        if not self._gaps:
            return self.matrices
        filled = []
        for X, own in zip(self.matrices, self._split(means), strict=True):
            fill = own[X.indices] if sparse.issparse(X) else own
            filled.append(_with(X, np.where(np.isnan(_values(X)), fill, _values(X))))
        return filled

    def _centred(self, far: Array, means: Vector) -> list[Matrix]:
        centred = []
        for X, chosen, own in zip(self.matrices, self._split(far), self._split(means), strict=True):
            columns = X[:, np.flatnonzero(chosen)]
            centred.append((columns.toarray() if sparse.issparse(X) else columns) - own[chosen])
        return centred


def _values(X: Matrix) -> Vector:
    values: Vector = X.data if sparse.issparse(X) else X
    return values


def _with(X: Matrix, values: Vector) -> Matrix:
    return with_values(X, values) if sparse.issparse(X) else values
