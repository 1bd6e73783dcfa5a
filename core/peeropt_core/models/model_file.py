"""A model's file: its arrays, and the metadata beside them."""

import msgspec
from msgspec.structs import replace

from peeropt_core.arrays import Array
from peeropt_core.data.npz import description_in, load_arrays, pack
from peeropt_core.data.schema import Schema
from peeropt_core.data.spec import DataSpec
from peeropt_core.errors import InputError
from peeropt_core.models.inference import Inference, SiteIntercept
from peeropt_core.models.penalty_path import PenaltyPath
from peeropt_core.models.response import Response

FORMAT = 2
_KEY = "model"


class Metadata(msgspec.Struct, frozen=True, omit_defaults=True):
    loss: str
    schema: Schema
    data: DataSpec
    response: Response = Response()
    inference: Inference | None = None
    sites: tuple[SiteIntercept, ...] = ()
    stopped: bool = False
    scale: float = 1.0  # the job's problem.scale, for an objective
    path: PenaltyPath | None = None

    def pack_with(self, arrays: dict[str, Array]) -> bytes:
        """A model is passed on, so it keeps no paths, and nothing of how its rows were divided."""
        plain = DataSpec()
        data = replace(
            self.data.without_paths(), format=None, partition=plain.partition,
            concentration=plain.concentration,
        )  # fmt: skip
        return pack(arrays, FORMAT, _KEY, replace(self, data=data))


class ModelFile:
    """An opened file, whose arrays are checked as they are taken. `source` names it in errors."""

    def __init__(self, data: bytes, source: str) -> None:
        self.source, self.arrays = source, load_arrays(data, source)
        self.about = description_in(self.arrays, FORMAT, _KEY, Metadata, source)

    def array(self, name: str, *shape: int) -> Array:
        found = self.arrays.get(name)
        if found is None or found.shape != shape or found.dtype.kind not in "fi":
            raise InputError(
                f"{self.source} is damaged: {name} should be numbers of shape {shape}."
            )
        return found

    def optional(self, name: str, *shape: int) -> Array | None:
        return self.array(name, *shape) if name in self.arrays else None
