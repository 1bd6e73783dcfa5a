"""A mixing matrix of the user's own: reading it, and checking that it can be used."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from peeropt_core.arrays import Array, Vector
from peeropt_core.errors import InputError
from peeropt_core.graphs.graph import Edges, simple
from peeropt_core.graphs.spec import check_size
from peeropt_core.graphs.text_cells import number, split_rows
from peeropt_core.graphs.weights import mixing_matrix, spectrum
from peeropt_core.text_files import read_text

# Room for entries written with six decimals. What is within it is then made exact.
_ROUNDING = 1e-5
_LEAST_GAP = 1e-9


def read_matrix(path: Path) -> Array:
    """A square of finite numbers, from text or from NumPy's .npy."""
    W = _read_npy(path) if path.suffix.lower() == ".npy" else _read_cells(path)
    if not np.isfinite(W).all():
        raise InputError(f"{path} holds a weight that is not finite. Weights lie from 0 to 1.")
    return W


def support(W: Array) -> Edges:
    rows, columns = np.nonzero(W)
    return simple(zip(rows.tolist(), columns.tolist(), strict=True))


def link_weights(W: Array, edges: Edges, names: Sequence[str], path: Path) -> Vector:
    """W's weight on each edge, if W is symmetric, doubly stochastic, on the graph, and mixes."""

    def refuse(wrong: Array, fault: str, remedy: str) -> None:
        if wrong.any():
            i, j = np.argwhere(wrong)[0]
            raise InputError(
                f"The matrix in {path} {fault}: row {i + 1}, column {j + 1} "
                f"({names[i]} to {names[j]}) is {W[i, j]:g}. {remedy}."
            )

    n, ends = len(W), np.array(edges, dtype=np.int64).reshape(-1, 2)
    low, high = ends.T
    allowed = np.eye(n, dtype=bool)
    allowed[low, high] = allowed[high, low] = True
    refuse(W < -1e-12, "has a negative weight", "Weights lie from 0 to 1")
    refuse(abs(W - W.T) > _ROUNDING, "is not symmetric", "Give a link one weight both ways")
    refuse((W > 1e-12) & ~allowed, "is not on the graph", "Make it 0, or add that link")
    sums = W.sum(axis=1)
    if abs(sums[worst := int(abs(sums - 1).argmax())] - 1) > _ROUNDING:
        raise InputError(
            f"The matrix in {path} is not doubly stochastic: row {worst + 1} sums to "
            f"{sums[worst]:.7g}. Make each row sum to 1, with more digits or fractions such as 1/3."
        )
    weights: Vector = np.maximum(W[low, high] + W[high, low], 0.0) / 2
    weights /= max(1.0, np.bincount(ends.ravel(), weights.repeat(2), n).max())
    found = spectrum(mixing_matrix(n, ends, weights))
    if found.second > 1 - _LEAST_GAP:
        raise InputError(
            f"The matrix in {path} does not mix: its positive weights leave the agents in "
            "separate groups. Give weight to a link between them."
        )
    if found.smallest < _ROUNDING - 1:
        raise InputError(
            f"The matrix in {path} does not mix: it has the eigenvalue -1, so values swing for "
            "ever. Put some weight on the diagonal."
        )
    return weights


def _read_npy(path: Path) -> Array:
    try:
        W = np.lib.format.open_memmap(path, mode="r")  # mapped, so its size is checked first
    except (OSError, ValueError, EOFError) as error:
        raise InputError(f"Cannot read {path} as a NumPy array: {error}.") from None
    if W.ndim != 2 or W.shape[0] != W.shape[1] or W.dtype.kind not in "fiu":
        raise InputError(f"{path} holds {W.dtype} of shape {W.shape}. Give a square of numbers.")
    check_size(len(W))
    return np.array(W, dtype=np.float64)


def _read_cells(path: Path) -> Array:
    rows = split_rows(read_text(path), path)
    if not rows:
        raise InputError(f"{path} holds no matrix. Write one row of weights per line.")
    check_size(len(rows))
    values = [[number(cell) for cell in row.cells] for row in rows]
    for row, numbers in zip(rows, values, strict=True):
        if None in numbers:
            raise InputError(
                f"{path}, line {row.line}: {row.cells[numbers.index(None)][:40]!r} is not a "
                "number. Write weights alone, with no header or names, and start a comment with #."
            )
    for row in rows:
        if len(row.cells) != len(rows):
            raise InputError(
                f"{path}, line {row.line}: {len(row.cells)} weights, but the matrix has "
                f"{len(rows)} rows. It needs a row and a column for each agent, and no header."
            )
    return np.array(values, dtype=np.float64)
