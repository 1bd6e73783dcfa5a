"""One site's rows, as they were read: not yet matched with the other sites' columns."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import msgspec
import numpy as np

from peeropt_core.arrays import Array, Indices, Matrix, Vector
from peeropt_core.data.categories import Column
from peeropt_core.data.column_ref import ColumnRef
from peeropt_core.data.spec import Task

# One vector of this many features takes 400 MB.
MAX_FEATURES = 50_000_000


class TableHeader(msgspec.Struct, frozen=True, omit_defaults=True):
    """All of a table that is not an array."""

    task: Task
    width: int
    names: tuple[str, ...] | None
    words: dict[int, tuple[str, ...]]
    target_name: str | None
    labels: tuple[str, ...] | None
    libsvm: bool
    excluded: tuple[str | int, ...]
    auxiliary_names: dict[str, str] = {}


@dataclass(frozen=True, eq=False)
class Table:
    """`cells` is dense or CSR, with NaN for a missing cell.

    A text column holds positions in its entry of `words`. Without `names`, columns are known by
    position. In a `libsvm` table, column j is the file's index j: where the indices start and
    end is only known once all sites are heard.
    """

    source: str
    task: Task
    cells: Matrix
    target: Column | None = None
    names: tuple[str, ...] | None = None
    words: Mapping[int, tuple[str, ...]] = field(default_factory=dict)
    target_name: str | None = None
    libsvm: bool = False
    excluded: tuple[str | int, ...] = ()  # the entries of data.exclude that met a column
    # The weights, offset, exposure and event that there are, each (rows,), and their names.
    auxiliary: Mapping[str, Vector] = field(default_factory=dict)
    auxiliary_names: Mapping[str, str] = field(default_factory=dict)
    positions: tuple[int, ...] = ()  # of the columns in the user's file, for messages

    @property
    def rows(self) -> int:
        return int(self.cells.shape[0])

    @property
    def width(self) -> int:
        return int(self.cells.shape[1])

    @property
    def dense(self) -> bool:
        return isinstance(self.cells, np.ndarray)

    @property
    def columns_in_use(self) -> tuple[str, ...]:
        """The names of all columns that were read: features, target and auxiliary ones."""
        names = (*(self.names or ()), self.target_name, *self.auxiliary_names.values())
        return tuple(dict.fromkeys(name for name in names if name))

    def ref(self, index: int) -> ColumnRef:
        position = self.positions[index] if self.positions else index
        return ColumnRef(self.names[index] if self.names else None, position)

    def title(self, index: int) -> str:
        return f"index {index}" if self.libsvm else self.ref(index).title

    @cached_property
    def finite(self) -> bool:
        """Whether every cell is. Several checks ask, and each look reads the whole matrix."""
        return bool(np.isfinite(self.cells if self.dense else self.cells.data).all())

    def column(self, index: int) -> Column:
        values = self.cells[:, index] if self.dense else self.cells[:, [index]].toarray()[:, 0]
        return Column(values, self.words.get(index))

    def take(self, rows: Indices) -> "Table":
        """These rows, with no trace of the others' words."""
        cells, words = self.cells[rows], {}
        for index, vocabulary in self.words.items():
            column = Column(cells[:, index], vocabulary).compact()
            cells[:, index], words[index] = column.values, column.words or ()
        target = self.target and Column(self.target.values[rows], self.target.words).compact()
        auxiliary = {role: values[rows] for role, values in self.auxiliary.items()}
        return replace(self, cells=cells, words=words, target=target, auxiliary=auxiliary)

    def select(self, columns: Sequence[int]) -> "Table":
        """These feature columns, in this order, with the same target and auxiliary columns."""
        words = {new: self.words[old] for new, old in enumerate(columns) if old in self.words}
        names = self.names and tuple(self.names[index] for index in columns)
        positions = tuple(self.ref(index).position for index in columns)
        cells = self.cells[:, list(columns)]
        return replace(self, cells=cells, names=names, words=words, positions=positions)

    def header(self) -> TableHeader:
        labels = self.target.words if self.target else None
        return TableHeader(
            self.task, self.width, self.names, dict(self.words), self.target_name, labels,
            self.libsvm, self.excluded, dict(sorted(self.auxiliary_names.items())),
        )  # fmt: skip

    def arrays(self) -> dict[str, Array]:
        """All that `header` lacks, under the names that a shard's file gives them."""
        if self.dense:
            arrays = {"X": np.ascontiguousarray(self.cells)}
        else:
            arrays = {
                "data": self.cells.data,
                "indices": self.cells.indices.astype(np.int32, copy=False),
                "indptr": self.cells.indptr.astype(np.int64, copy=False),
            }
        if self.target:
            arrays["y"] = np.ascontiguousarray(self.target.values)
        return arrays | {
            role: np.ascontiguousarray(self.auxiliary[role]) for role in sorted(self.auxiliary)
        }

    def digest(self) -> str:
        """A hash of the contents, whatever the file was called."""
        # Regression and classification read a file alike, and a shard may serve either.
        header = msgspec.structs.replace(self.header(), task=Task.REGRESSION)
        state = hashlib.sha256(msgspec.json.encode(header))
        for name, array in self.arrays().items():
            state.update(f"{name}{array.shape}".encode())
            state.update(array.ravel().data)
        return state.hexdigest()
