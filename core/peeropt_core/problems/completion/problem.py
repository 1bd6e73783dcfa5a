"""Matrix completion on the trace ball, after section IV-A of Wai, Lafond, Scaglione and Moulines,
"Decentralized Frank–Wolfe Algorithm for Convex and Nonconvex Problems".

An iterate holds only the entries that some agent has observed. Beside it each agent keeps a matrix
of its own, as factors. The invariant, their (45): the mean of the iterates is the entries of the
mean of those matrices. Mixing changes neither mean, and `toward` moves both alike.
"""

import hashlib
from collections.abc import Mapping
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from peeropt_core.arrays import Array, Indices, Matrix, Vector
from peeropt_core.constraints import L1Ball
from peeropt_core.data.kinds.ratings import Ratings, encode_ratings
from peeropt_core.errors import Diverged, InputError
from peeropt_core.models.low_rank import Factors, compress
from peeropt_core.models.matrix_model import MatrixModel
from peeropt_core.network import UNION, Message, Network
from peeropt_core.problems.base import MAX_SIZE, Assessment, Problem, Site
from peeropt_core.problems.completion.biases import DEFAULT_RIDGE, fit_biases
from peeropt_core.problems.completion.lanczos import norm_bound, top_pair
from peeropt_core.problems.flatness import FLAT, is_flat

# The doubles in a set of compressed factors: 17 MB. An agent keeps up to two such sets, and a
# checkpoint or the gathering of the model holds several more for a moment.
FACTOR_BUDGET = 1 << 21
_MIN_RANK = 16
# Of a whole matrix: a message of 16 MB on every link, and an SVD of a few seconds, at every step.
_MAX_ENTRIES = 1 << 21


class CompletionProblem(Problem):
    """f_i(X) = weight·Σ loss(X_kl + b, y_kl) over the agent's ratings, with ‖X‖_* ≤ radius."""

    intercept: float
    biases: tuple[Vector, Vector] | None = None  # like the intercept, fitted first and then fixed
    pooled_rows: int
    weight: float  # N/M
    # The own matrix: blocks of left and right columns, which are joined only when needed.
    _atoms: list[tuple[Vector, Vector]]
    _values: Vector

    def __init__(self, site: Site, ratings: Ratings, positions: Indices) -> None:
        """`positions` is the union of what the agents observed, as row·width + column."""
        spec = site.job.problem
        assert spec.radius is not None
        self.site = site
        self.loss = spec.make_loss()
        self.convex, self.radius = self.loss.convex, float(spec.radius)
        self.shape = height, width = site.schema.shape
        self.size = len(positions)
        self.rows, self.columns = np.divmod(positions, width)
        self.observed = np.searchsorted(positions, ratings.rows * width + ratings.columns)
        self.y = ratings.values
        self.max_rank = min(height, width, max(_MIN_RANK, FACTOR_BUDGET // (height + width)))
        self._pattern = sparse.csr_array(
            (np.ones(self.size), (self.rows.astype(np.int32), self.columns.astype(np.int32))),
            self.shape,
        )
        self._nudge = np.random.default_rng([site.job.seed, 1]).standard_normal(min(self.shape))
        self._nudge /= np.linalg.norm(self._nudge)
        self._warm = np.zeros_like(self._nudge)
        self.hold(Factors.zero(height, width))

    @classmethod
    async def open(cls, site: Site, net: Network) -> Self:
        if site.job.data.standardize:
            raise InputError("Ratings have no features to standardize. Remove data.standardize.")
        ratings = encode_ratings(site.table, site.schema, site.job.data)
        if not np.isfinite(ratings.values @ ratings.values):
            raise InputError(
                f"The ratings in {site.table.source} overflow when squared. Scale them."
            )
        own = np.unique(ratings.rows * site.schema.shape[1] + ratings.columns)
        (positions,) = await net.total(own, combine=UNION)
        if len(positions) > MAX_SIZE:
            raise InputError(f"{len(positions):,} pairs are rated; the limit is {MAX_SIZE:,}.")
        self = cls(site, ratings, positions)
        ((rows, total),) = await net.total(np.array([len(self.y), self.y.sum()]))
        self.pooled_rows, self.weight = int(rows), net.agents / int(rows)
        self.intercept = float(total / rows) if site.job.problem.has_intercept else 0.0
        self.y = self.y - self.intercept
        if asked := site.job.problem.biases:
            ridge = DEFAULT_RIDGE if asked is True else asked
            self.biases = u, v = await fit_biases(net, ratings, self.y, self.shape, ridge)
            self.y = self.y - u[ratings.rows] - v[ratings.columns]
        ((at_zero,),) = await net.total(np.array([self._loss_sum(self.start())]))
        self.scale = float(at_zero / rows) or 1.0
        return self

    def gradient(self, x: Vector) -> Vector:
        self.row_gradients += len(self.y)
        return self._slopes(x, self.weight)

    @cached_property
    def lipschitz(self) -> float:
        return self.weight * self.loss.smoothness * int(np.bincount(self.observed).max())

    def toward(self, x: Vector, g: Vector, gamma: float) -> Vector:
        # The last pair alone would never find a block of the matrix on which it is zero.
        u, v = top_pair(self._tall(g), self._warm + 0.3 * self._nudge, 0.5 * gamma)
        self._warm = v
        u, v = (u, v) if self.shape[0] >= self.shape[1] else (v, u)
        u, length = 0.0 - u, gamma * self.radius
        x = (1.0 - gamma) * x + (length * u)[self.rows] * v[self.columns]
        self._atoms.append((u[:, None], v[:, None]))
        self._values = np.append((1.0 - gamma) * self._values, length)
        if len(self._values) < 2 * self.max_rank:
            return x
        # What compression drops leaves the iterate as well, so the method can make up for it.
        whole = self.own()
        kept = compress([whole], self.max_rank)
        self.hold(kept)
        return x + self.entries(kept) - self.entries(whole)

    def expand(self, x: Vector) -> Vector:
        """This agent's own matrix, whole: a projection on the ball needs every entry."""
        height, width = self.shape
        if height * width > _MAX_ENTRIES:
            raise InputError(
                f"The algorithm forms the whole matrix, and {height:,} by {width:,} is beyond its "
                f"limit of {_MAX_ENTRIES:,} entries. Use defw."
            )
        return self.own().dense()

    def proximal_step(self, expanded: Vector, step: float) -> Vector:
        X = expanded.copy()
        X[self.rows, self.columns] -= step * self.gradient(self.restrict(X))
        if not np.isfinite(X).all():
            raise Diverged
        left, values, right = np.linalg.svd(X, full_matrices=False)
        values = L1Ball(self.radius).project(values)
        kept = values > 0
        self.hold(Factors(left[:, kept], values[kept], right[kept].T))
        return self.own().dense()

    def restrict(self, expanded: Vector) -> Vector:
        return expanded[self.rows, self.columns]

    def own(self) -> Factors:
        """This agent's own matrix."""
        if len(self._atoms) > 1:
            lefts, rights = zip(*self._atoms, strict=True)
            # Always by rows, so that the rounding does not depend on when it was last saved.
            left, right = (np.empty((size, len(self._values))) for size in self.shape)
            self._atoms = [(np.concatenate(lefts, 1, left), np.concatenate(rights, 1, right))]
        return Factors(self._atoms[0][0], self._values, self._atoms[0][1])

    def hold(self, factors: Factors) -> None:
        """Replace this agent's own matrix. The caller answers for the invariant."""
        self._atoms, self._values = [(factors.left, factors.right)], factors.values

    def entries(self, factors: Factors) -> Vector:
        return factors.entries(self.rows, self.columns)

    async def carry(self, net: Network, point: Vector | None, saved: Mapping[str, Array]) -> Vector:
        """Everyone takes the mean of the matrices that were brought."""
        ((holders,),) = await net.total(np.array([float(bool(saved))]))
        if saved:
            left = _realigned(saved["left"], saved["row_keys"], self._keys[0])
            right = _realigned(saved["right"], saved["column_keys"], self._keys[1])
            self.hold(Factors(left, saved["values"] / holders, right))
        mean = await self._gather(net, self.own())
        self.hold(mean)
        return self.entries(mean)

    async def evidence(self, net: Network, point: Vector, own: Vector) -> Message:
        sums = [self._loss_sum(point) / self.pooled_rows, self._values.sum() / net.agents]
        return np.array(sums), self._slopes(point, 1.0 / self.pooled_rows)

    def judge(self, point: Vector, *sums: Array) -> Assessment:
        (objective, trace_norm), g = sums[0].tolist(), sums[1]
        largest = float(np.abs(g).max())
        if largest and np.isfinite(largest):
            random = np.random.default_rng([self.site.job.seed, 2])
            largest *= norm_bound(self._tall(g), random)
        gap = float(g @ point) + self.radius * largest
        if self.convex:
            gap = min(gap, objective)  # F* ≥ 0
        elif is_flat(objective, float(np.abs(g).sum()), self.loss.smoothness, self.scale):
            return Assessment(objective, self.scale, "stationarity", dead_end=FLAT)
        # Only a method that ignores the radius can be outside the ball. That is not converged.
        residual = max(gap, (trace_norm / self.radius - 1.0 - 1e-9) * self.scale, 0.0)
        return Assessment(objective, residual, "frank-wolfe-gap" if self.convex else "stationarity")

    async def export(self, net: Network, point: Vector, own: Vector) -> tuple[MatrixModel, Vector]:
        job = self.site.job
        mean = await self._gather(net, self.own().scaled(1.0 / net.agents))
        stored = self.entries(mean)
        differs = await net.maximum(
            float(np.abs(stored - point).max() > 1e-10 * np.abs(point).max())
        )
        model = MatrixModel(
            *mean, self.intercept, self.site.schema, job.data, job.problem.loss, self.biases
        )
        return model, stored if differs else point

    def save(self) -> dict[str, Array]:
        keys = {"row_keys": self._keys[0], "column_keys": self._keys[1]}
        return {**self.own()._asdict(), "warm": self._warm, **keys}

    def load(self, saved: Mapping[str, Array]) -> None:
        self.hold(Factors(saved["left"], saved["values"], saved["right"]))
        self._warm = saved["warm"]

    async def _gather(self, net: Network, own: Factors) -> Factors:
        """The sum of all agents' factors, compressed on its way up the tree.

        Unlike `net.total` it deals with one child at a time, so that an agent's memory does not
        grow with its links. A short message says "your turn" and "received".
        """
        parent, signal = net.place.parent, np.ones(1)
        total = compress([own], self.max_rank)
        for child in net.place.children:
            await net.send(child, signal)
            total = compress([total, Factors(*await net.receive(child))], self.max_rank)
        if parent is not None:
            await net.receive(parent)
            await net.send(parent, *total)
            total = Factors(*await net.receive(parent))
            await net.send(parent, signal)
        for child in net.place.children:
            await net.send(child, *total)
            await net.receive(child)
        return total

    def _tall(self, g: Vector) -> Matrix:
        """g as a matrix with no more columns than rows, scaled so that squares cannot overflow."""
        g = g / (np.abs(g).max() or 1.0)
        G = sparse.csr_array((g, self._pattern.indices, self._pattern.indptr), self.shape)
        return G if self.shape[0] >= self.shape[1] else G.T

    def _loss_sum(self, x: Vector) -> float:
        return float(self.loss.value(x[self.observed], self.y).sum())

    def _slopes(self, x: Vector, weight: float) -> Vector:
        slopes = weight * self.loss.derivative(x[self.observed], self.y)
        return np.bincount(self.observed, slopes, self.size).astype(np.float64, copy=False)

    @cached_property
    def _keys(self) -> list[Indices]:
        """A number for each id of a row and of a column, since other members bring other ids."""
        digests = (
            b"".join(hashlib.blake2b(ascii(name).encode(), digest_size=8).digest() for name in ids)
            for ids in self.site.schema.ids
        )
        return [np.frombuffer(digest, "<i8") for digest in digests]


def _realigned(factor: Vector, old: Indices, new: Indices) -> Vector:
    if np.array_equal(old, new):
        return factor
    _, source, target = np.intersect1d(old, new, return_indices=True)
    realigned = np.zeros((len(new), factor.shape[1]))
    realigned[target] = factor[source]
    return realigned
