"""A user's own function of an agent's rows, and the guarded way in which it is called."""

import traceback
from abc import abstractmethod
from collections.abc import Callable
from pathlib import Path
from typing import Any, ClassVar, TypeVar

import numpy as np
from scipy import sparse

from peeropt_core.arrays import Array, Matrix
from peeropt_core.errors import InputError
from peeropt_core.losses import LOSSES
from peeropt_core.losses.base import LossTraits

T = TypeVar("T")

# 2 GB of doubles.
_MAX_DENSE_ENTRIES = 1 << 28


class Objective(LossTraits):
    """Any smooth function of parameters x, summed over rows. A job names it as its `loss`.

    X is (rows, features). y is (rows,): numbers, or each row's class from 0 under
    `Task.CLASSIFICATION`, or zeros under `Task.UNSUPERVISED`. Both are read-only.
    """

    multiclass = True
    takes_sparse: ClassVar[bool] = False  # whether X may be a SciPy CSR array
    check_gradient: ClassVar[bool] = True

    # Set before `start` is called.
    classes: int = 0  # how many there are, under `Task.CLASSIFICATION`
    scale: float = 1.0  # the job's problem.scale

    @abstractmethod
    def start(self, features: int, rng: np.random.Generator) -> Array:
        """The first x, of any shape. It must be the same on all agents, as `rng` is."""

    @abstractmethod
    def value_and_gradient(self, x: Array, X: Matrix, y: Array) -> tuple[float, Array]:
        """The sum over these rows, and its gradient in the shape of x.

        The value may be infinite where x is out of the function's domain.
        """

    def predict(self, x: Array, X: Matrix) -> Array:
        """Optional: (rows,) of values or classes, or (rows, classes) of log-odds."""
        raise NotImplementedError

    def smoothness(self, X: Matrix, y: Array) -> float | None:
        """Optional: a Lipschitz constant of the sum's gradient. Without it, one is estimated."""
        return None


def objective_called(name: str) -> type[Objective] | None:
    """The class that a job means by this loss, if it is an objective."""
    found: type | None = LOSSES[name] if LOSSES.knows(name) else None
    return found if found and issubclass(found, Objective) else None


class GuardedObjective:
    """Calls a user's objective. Whatever goes wrong in it becomes an error that says where."""

    def __init__(self, name: str, where: str, classes: int, scale: float) -> None:
        kind = objective_called(name)
        if kind is None:
            raise InputError(
                f"The objective {name!r} is not known here. Load its file with --plugin, or "
                "import it first."
            )
        self._subject = f"The objective {name!r} {where}"
        self.code = self.call("__init__", kind)
        self.code.classes, self.code.scale = classes, scale

    def error(self, fault: str, detail: str = "") -> InputError:
        """`detail` may quote the data, so it does not leave a site that has a policy."""
        plain = f"{self._subject} {fault}"
        return InputError(f"{plain}: {detail}" if detail else f"{plain}.", f"{plain}.")

    def call(self, what: str, function: Callable[..., T], *arguments: Any) -> T:
        try:
            return function(*arguments)
        except Exception as error:
            last = traceback.extract_tb(error.__traceback__)[:2][-1]  # in the user's own method
            fault = f"raised {type(error).__name__} in {what}"
            detail = f"{error} ({Path(last.filename).name}, line {last.lineno})."
            raise self.error(fault, detail) from error

    def numbers(self, what: str, returned: Any, *shapes: tuple[int, ...]) -> Array:
        """What a method returned, as a new array that has one of `shapes`, if any are given."""
        try:
            array: Array = np.asarray(returned).astype(np.float64, casting="same_kind")
        except (TypeError, ValueError, RuntimeError):
            raise self.error(f"returned {what} that is not made of real numbers") from None
        if shapes and array.shape not in shapes:
            wanted = " or ".join(map(str, shapes))
            raise self.error(f"returned {what} of shape {array.shape}, where {wanted} is needed")
        return array

    def rows(self, X: Matrix, units: Array | None) -> Matrix:
        """X as the objective takes it. `units` is (2, features): means and deviations to remove."""
        if sparse.issparse(X):
            if self.code.takes_sparse and units is None:
                return X
            if X.shape[0] * X.shape[1] > _MAX_DENSE_ENTRIES:
                raise self.error(
                    f"cannot be given more than {_MAX_DENSE_ENTRIES:,} entries as a dense array. "
                    "Set takes_sparse = True on it, and leave data.standardize off"
                )
            X = X.toarray()
        X = X.view() if units is None else (X - units[0]) / units[1]
        X.flags.writeable = False
        return X
