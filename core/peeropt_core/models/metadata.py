"""What a model's file holds beside its arrays."""

import msgspec
from msgspec.structs import replace

from peeropt_core.arrays import Array
from peeropt_core.data.npz import description_in, pack
from peeropt_core.data.schema import Schema
from peeropt_core.data.spec import DataSpec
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

    @classmethod
    def of_file(cls, arrays: dict[str, Array], source: str) -> "Metadata":
        return description_in(arrays, FORMAT, _KEY, cls, source)

    def pack_with(self, arrays: dict[str, Array]) -> bytes:
        """A model is passed on, so it keeps no paths, and nothing of how its rows were divided."""
        plain = DataSpec()
        data = replace(
            self.data.without_paths(), format=None, partition=plain.partition,
            concentration=plain.concentration,
        )  # fmt: skip
        return pack(arrays, FORMAT, _KEY, replace(self, data=data))
