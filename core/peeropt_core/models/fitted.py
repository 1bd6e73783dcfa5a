"""A fitted model of any kind: opening its file, and reading new rows for it."""

from pathlib import Path
from typing import Any, TypeAlias, get_args

from peeropt_core.data.prediction_rows import new_rows_from, read_new_rows
from peeropt_core.data.table import Table
from peeropt_core.errors import InputError
from peeropt_core.models.linear_model import LinearModel
from peeropt_core.models.matrix_model import MatrixModel
from peeropt_core.models.model_file import ModelFile
from peeropt_core.models.objective_model import ObjectiveModel

__all__ = [
    "STOPPED_WARNING",
    "LinearModel",
    "MatrixModel",
    "Model",
    "model_from_bytes",
    "read_rows",
    "rows_from",
]

STOPPED_WARNING = "This model is unfinished: its run was stopped. Go on with it by --resume."

# Each kind writes its own file, and knows it again by the name of its `main_array`.
Model: TypeAlias = LinearModel | MatrixModel | ObjectiveModel


def model_from_bytes(data: bytes, source: str = "The model") -> Model:
    """The inverse of a model's `to_bytes`. `source` names the file in errors."""
    file = ModelFile(data, source)
    kinds: tuple[type[Model], ...] = get_args(Model)
    for kind in kinds:
        if kind.main_array in file.arrays:
            return kind.from_file(file)
    raise InputError(f"{source} is damaged: it holds no coefficients.")


def read_rows(path: Path, model: Model) -> Table:
    """A file of rows to predict or to score. It need not have the target."""
    return read_new_rows(path, model.schema, model.spec)


def rows_from(X: Any, model: Model, y: Any = None, **auxiliary: Any) -> Table:
    """The same for an array, a sparse matrix or a data frame, with arrays such as `offset`."""
    return new_rows_from(X, y, model.schema, model.spec, "the data", auxiliary)
