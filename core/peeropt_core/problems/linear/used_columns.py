"""The columns of a wide model that hold a value at some site. The others' weights are zero."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from peeropt_core.arrays import Indices, Matrix, Vector
from peeropt_core.constraints import (
    CONSTRAINTS,
    Box,
    L1Ball,
    L2Ball,
    Nonnegative,
    NonnegativeBall,
)
from peeropt_core.job.problem_spec import ProblemSpec
from peeropt_core.network import UNION, Network

# In a narrower model the unused columns cost less than the pass that would find them.
_WIDE = 1024
# On the simplex an unused column can take up slack, and on a user's own set it may do anything.
_AT_ZERO = (L1Ball, L2Ball, Box, Nonnegative, NonnegativeBall)


@dataclass(frozen=True)
class UsedColumns:
    """`kept` are the ascending positions, among all `features`, of those that the solver sees."""

    features: int
    kept: Indices | None = None  # None: all

    @property
    def count(self) -> int:
        return self.features if self.kept is None else len(self.kept)

    def positions(self, columns: Indices) -> Indices:
        """Where these of the solver's columns are among all features."""
        return columns if self.kept is None else self.kept[columns]

    def narrow(self, X: Matrix) -> Matrix:
        """A shard of (rows, features) as (rows, count)."""
        if self.kept is None:
            return X
        if not sparse.issparse(X):
            return X.take(self.kept, axis=1)
        places = np.empty(self.features, X.indices.dtype)  # far quicker than a search for each
        places[self.kept] = np.arange(self.count)
        return sparse.csr_array((X.data, places[X.indices], X.indptr), (X.shape[0], self.count))

    def widen(self, values: Vector) -> Vector:
        """(…, count) as (…, features), with zeros for the unused columns."""
        if self.kept is None:
            return values
        wide = np.zeros((*values.shape[:-1], self.features))
        wide[..., self.kept] = values
        return wide

    def convert(self, x: Vector, old: "UsedColumns", outputs: int) -> Vector:
        """A model on the `old` columns as one on these. An intercept stays at its end."""
        rows, wanted = x.reshape(-1, outputs), self.positions(np.arange(self.count))
        if old.kept is None:
            weights = rows[wanted]
        else:
            places = np.minimum(np.searchsorted(old.kept, wanted), old.count - 1)
            weights = np.where((old.kept[places] == wanted)[:, None], rows[places], 0.0)
        return np.append(weights, rows[old.count :])


async def agree_on_columns(spec: ProblemSpec, X: Matrix, net: Network) -> UsedColumns:
    """One pass for a wide model. A union is not a sum, so under masks all columns stay."""
    features = X.shape[1]
    at_zero = spec.constraint is None or CONSTRAINTS[spec.constraint] in _AT_ZERO
    # An unsupervised loss has a random start, with a weight on every column.
    if features <= _WIDE or net.masked or not (at_zero and spec.task.has_target):
        return UsedColumns(features)
    used = np.zeros(features, dtype=bool)
    used[X.indices if sparse.issparse(X) else X.any(axis=0)] = True
    (kept,) = await net.total(np.flatnonzero(used), combine=UNION)
    return UsedColumns(features, kept if 0 < len(kept) < features else None)
