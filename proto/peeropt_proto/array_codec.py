"""Arrays as little-endian bytes, each in the smallest of four lossless forms.

A message is its arrays one after another. Each has a 16-byte header (form, kind, dimensions,
width, rows, columns, stored values) and a body, which is padded to a multiple of 8 bytes so that
values can be read in place:

    dense     every value, in 8 bytes
    indexed   the nonzeros, and ascending indices of 2 bytes, or of 4 beyond 65,536 entries
    bitmap    the nonzeros, and one bit per entry
    packed    whole numbers below 2^width: the lowest bit of each, then the next bit of each, …

The codec keeps no state, so a message is encoded once for all neighbours and can be sent again.
"""

import struct

import numpy as np

from peeropt_core.arrays import Array
from peeropt_core.errors import Diverged, RunError
from peeropt_core.network import Message

MAX_VALUES = 1 << 27  # in one message: 1 GiB when decoded
MAX_ARRAYS = 64
MAX_WIDTH = 16  # bits of a packed value

DENSE, INDEXED, BITMAP, PACKED = range(4)
_HEADER = struct.Struct("<BBBBIII")
_KINDS = (np.dtype("<f8"), np.dtype("<i8"))
_BITS = np.dtype("<u8")
MAX_BYTES = 8 * MAX_VALUES + _HEADER.size * MAX_ARRAYS


class Refused(Exception):
    """The peer sent something that breaks the protocol. The fault is theirs, not ours."""


def _index_type(size: int) -> np.dtype[np.unsignedinteger]:
    return np.dtype("<u2") if size <= 1 << 16 else np.dtype("<u4")


def _padded(length: int) -> int:
    return -(-length // 8) * 8


def _body_bytes(form: int, size: int, stored: int, width: int) -> int:
    """What follows an array's header."""
    if form == PACKED:
        return _padded((size * width + 7) // 8)
    positions = (0, stored * _index_type(size).itemsize, (size + 7) // 8)[form]
    return 8 * stored + _padded(positions)


def _smallest(values: Array) -> tuple[int, int, int, int]:
    """The bytes after the header, the form, the number of stored values and their packed width."""
    size = values.size
    # Counted by bits, so that −0.0 arrives as it left.
    stored = int(np.count_nonzero(values.view(_BITS) if values.itemsize == 8 else values))
    forms = [(DENSE, size, 0)]
    if stored < size:
        forms += [(INDEXED, stored, 0), (BITMAP, stored, 0)]
    if values.dtype.kind != "f" and stored and values.min() >= 0:
        width = int(values.max()).bit_length()
        if width <= MAX_WIDTH:
            forms.append((PACKED, size, width))
    return min((_body_bytes(form, size, n, width), form, n, width) for form, n, width in forms)


def encoded_size(message: Message) -> int:
    return sum(_HEADER.size + _smallest(array)[0] for array in message)


def encode(message: Message) -> bytes:
    if len(message) > MAX_ARRAYS or sum(array.size for array in message) > MAX_VALUES:
        raise RunError(f"A message is limited to {MAX_ARRAYS} arrays and {MAX_VALUES:,} values.")
    return b"".join(part for array in message for part in _encode_array(array))


def _encode_array(array: Array) -> tuple[bytes, bytes]:
    """Its header and its body."""
    if array.ndim not in (1, 2):
        raise RunError(f"Only vectors and matrices can be sent, not shape {array.shape}.")
    kind = int(array.dtype.kind != "f")
    values: Array = np.ascontiguousarray(array, _KINDS[kind]).reshape(-1)
    if not (kind or np.isfinite(values).all()):
        raise Diverged
    length, form, stored, width = _smallest(values)
    if form == DENSE:
        body = values.tobytes()
    elif form == PACKED:
        body = np.packbits([values >> bit & 1 == 1 for bit in range(width)]).tobytes()
    else:
        present = values.view(_BITS) != 0
        where = np.flatnonzero(present)
        packed = where.astype(_index_type(values.size)) if form == INDEXED else np.packbits(present)
        body = values[where].tobytes() + packed.tobytes()
    columns = array.shape[1] if array.ndim == 2 else 1
    header = _HEADER.pack(form, kind, array.ndim, width, len(array), columns, stored)
    return header, body.ljust(length, b"\0")


def decode(data: bytes) -> Message:
    """Read-only arrays. Each is checked in full before room is made for it."""
    arrays: list[Array] = []
    offset = total = 0
    while offset < len(data):
        if len(data) - offset < _HEADER.size or len(arrays) == MAX_ARRAYS:
            raise Refused("a message has a truncated header or too many arrays")
        form, kind, dimensions, width, rows, columns, stored = _HEADER.unpack_from(data, offset)
        known = (kind == 1 and 0 < width <= MAX_WIDTH) if form == PACKED else form < PACKED
        if not known or kind > 1 or not (dimensions == 2 or dimensions == columns == 1):
            raise Refused("an array has an unknown form, kind or shape")
        size = rows * columns
        total += size
        if total > MAX_VALUES:
            raise Refused(f"a message has more than {MAX_VALUES:,} values")
        first = offset + _HEADER.size
        offset = first + _body_bytes(form, size, stored, width)
        if offset > len(data) or stored > size or (form in (DENSE, PACKED) and stored != size):
            raise Refused("an array's length does not match its header")
        if form == PACKED:
            values = _unpacked(data, first, size, width)
        else:
            values = np.frombuffer(data, _KINDS[kind], stored, first)
        if not (kind or np.isfinite(values).all()):
            raise Refused("an array has values that are not finite")
        if form in (INDEXED, BITMAP):
            where = _positions(data, first + 8 * stored, form, size, stored)
            values, nonzeros = np.zeros(size, values.dtype), values
            values[where] = nonzeros
        values.flags.writeable = False
        arrays.append(values if dimensions == 1 else values.reshape(rows, columns))
    return tuple(arrays)


def _bits(data: bytes, offset: int, count: int) -> Array:
    return np.unpackbits(np.frombuffer(data, np.uint8, (count + 7) // 8, offset), count=count)


def _unpacked(data: bytes, offset: int, size: int, width: int) -> Array:
    values = np.zeros(size, _KINDS[1])
    for plane in _bits(data, offset, size * width).reshape(width, size)[::-1]:
        values <<= 1
        values |= plane
    return values


def _positions(data: bytes, offset: int, form: int, size: int, stored: int) -> Array:
    if form == BITMAP:
        where: Array = np.flatnonzero(_bits(data, offset, size).view(np.bool_))
        if len(where) != stored:
            raise Refused("an array's bitmap does not match its values")
        return where
    where = np.frombuffer(data, _index_type(size), stored, offset)
    if stored and (where[-1] >= size or (where[1:] <= where[:-1]).any()):
        raise Refused("an array's indices are out of range or out of order")
    return where
