"""The kinds of data: rows of examples, ratings, blocks of columns, and columns to describe."""

from peeropt_core.data.kinds.base import DataKind
from peeropt_core.data.kinds.column_blocks import ColumnBlocksKind
from peeropt_core.data.kinds.description import DescribedKind
from peeropt_core.data.kinds.examples import ExamplesKind
from peeropt_core.data.kinds.ratings import RatingsKind
from peeropt_core.data.spec import Task

_KINDS: dict[Task, DataKind] = {
    Task.REGRESSION: ExamplesKind(),
    Task.CLASSIFICATION: ExamplesKind(),
    Task.UNSUPERVISED: ExamplesKind(),
    Task.COMPLETION: RatingsKind(),
    Task.COLUMNS: ColumnBlocksKind(),
    Task.DESCRIPTION: DescribedKind(),
}


def kind_of(task: Task) -> DataKind:
    return _KINDS[task]
