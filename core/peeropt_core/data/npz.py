"""NumPy's .npz files, without pickle, and with a versioned description beside the arrays."""

import io
import math
import zipfile
import zlib
from collections.abc import Mapping
from typing import TypeVar

import msgspec
import numpy as np

from peeropt_core.arrays import Array
from peeropt_core.data.decompression import check_size
from peeropt_core.errors import InputError
from peeropt_core.format_versions import check_format

T = TypeVar("T")

# Compression is slow, and pays only on such arrays as the weights of a very wide, sparse model.
_LARGE, _NEARLY_EMPTY = 1 << 20, 0.02


def described(
    arrays: Mapping[str, Array], version: int, key: str, description: object
) -> dict[str, Array]:
    """The arrays with their format's version, and `description` as JSON under `key`."""
    text = np.frombuffer(msgspec.json.encode(description), dtype=np.uint8)
    return {"format": np.array(version), key: text, **arrays}


def pack(arrays: Mapping[str, Array], version: int, key: str, description: object) -> bytes:
    """A file of the `described` arrays. The same arrays always give the same bytes."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, array in described(arrays, version, key, description).items():
            info = zipfile.ZipInfo(f"{name}.npy")
            if array.size >= _LARGE and np.count_nonzero(array) < _NEARLY_EMPTY * array.size:
                info.compress_type = zipfile.ZIP_DEFLATED
            with archive.open(info, "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)
    return buffer.getvalue()


def load_arrays(data: bytes, source: str) -> dict[str, Array]:
    """The arrays of an .npz file's bytes, by name."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            members = [info for info in archive.infolist() if info.filename.endswith(".npy")]
            check_size(sum(info.file_size for info in members), source)
            return {info.filename[:-4]: _load(archive, info, source) for info in members}
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, ValueError, EOFError, OSError, RuntimeError) as error:
        raise InputError(f"{source} is damaged or is not an .npz file ({error}).") from None


def description_in(
    arrays: Mapping[str, Array], version: int, key: str, kind: type[T], source: str
) -> T:
    """What `pack` stored under `key`, if this release can read it."""
    found = arrays.get("format")
    if key not in arrays or found is None or found.shape or found.dtype.kind != "i":
        raise InputError(f"{source} is not a peeropt {key} file.")
    check_format(int(found), version, source)
    try:
        return msgspec.json.decode(arrays[key].tobytes(), type=kind)
    except msgspec.DecodeError as error:
        raise InputError(f"{source} is damaged ({error}). Write it again.") from None


def _load(archive: zipfile.ZipFile, info: zipfile.ZipInfo, source: str) -> Array:
    npy = np.lib.format
    with archive.open(info) as member:
        old = npy.read_magic(member) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(member)
        if dtype.hasobject:
            raise InputError(
                f"{source}: {info.filename[:-4]} holds pickled Python objects, which are never "
                "loaded. Save it as numbers or as text, with astype(float) or astype(str)."
            )
        # NumPy would allocate whatever the header claims.
        if math.prod(shape) * dtype.itemsize > info.file_size:
            raise ValueError(f"{info.filename} is cut short")
        member.seek(0)
        return npy.read_array(member, allow_pickle=False)
