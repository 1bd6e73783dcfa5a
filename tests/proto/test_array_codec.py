import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from peeropt_core.errors import Diverged, RunError
from peeropt_proto import array_codec
from peeropt_proto.array_codec import Refused, decode, encode, encoded_size

shapes = array_shapes(min_dims=1, max_dims=2, min_side=0, max_side=40)
finite = st.floats(allow_nan=False, allow_infinity=False)
any_array = st.one_of(
    arrays(np.float64, shapes, elements=finite, fill=st.just(0.0)),
    arrays(np.float64, shapes, elements=finite),
    arrays(np.int64, shapes, fill=st.just(0)),
    st.integers(1, 17).flatmap(
        lambda bits: arrays(np.int64, shapes, elements=st.integers(0, 2**bits - 1))
    ),
)
messages = st.lists(any_array, max_size=4).map(tuple)


def header(form, rows, stored, kind=0, dimensions=1, columns=1, width=0):
    return struct.pack("<BBBBIII", form, kind, dimensions, width, rows, columns, stored)


@given(messages)
def test_every_message_arrives_bit_for_bit_at_the_predicted_size(message):
    data = encode(message)
    assert len(data) == encoded_size(message)
    received = decode(data)
    assert [(a.shape, a.dtype, a.tobytes()) for a in received] == [
        (a.shape, a.dtype, a.tobytes()) for a in message
    ]
    assert not any(array.flags.writeable for array in received)


@given(messages.filter(len), st.data())
def test_a_mangled_message_is_refused_or_still_finite(message, data):
    mangled = bytearray(encode(message))
    mangled[data.draw(st.integers(0, len(mangled) - 1))] = data.draw(st.integers(0, 255))
    try:
        received = decode(bytes(mangled[: data.draw(st.integers(0, len(mangled)))]))
    except Refused:
        return
    assert all(np.isfinite(array).all() for array in received)


@pytest.mark.parametrize(
    ("size", "nonzeros", "expected"),
    [
        (1000, 1000, 8000),  # dense
        (1000, 990, 8000),  # positions would cost more than the zeros
        (1000, 4, 4 * 8 + 4 * 2),  # short indices
        (1_000_000, 4, 4 * 8 + 4 * 4),  # long indices
        (1024, 500, 500 * 8 + 128),  # a bitmap
        (1000, 0, 0),
    ],
)
def test_the_smallest_form_is_chosen(size, nonzeros, expected):
    x = np.zeros(size)
    x[np.random.default_rng(0).choice(size, nonzeros, replace=False)] = 1.5
    data = encode((x,))
    assert len(data) == 16 + expected
    assert np.array_equal(decode(data)[0], x)


@pytest.mark.parametrize("bits", [1, 3, 4, 16])
def test_small_whole_numbers_take_only_their_bits(bits):
    levels = np.random.default_rng(0).integers(2**bits, size=640)
    data = encode((levels,))
    assert len(data) == 16 + 640 * bits // 8
    assert np.array_equal(decode(data)[0], levels)


def test_values_are_little_endian_doubles():
    assert encode((np.array([1.0, -2.0]),)) == header(0, 2, 2) + struct.pack("<2d", 1.0, -2.0)


def test_narrow_and_strided_arrays_are_widened():
    message = (np.arange(6, dtype=np.int32), np.ones((3, 4), np.float32).T, np.arange(9.0)[::2])
    assert len(encode(message)) == encoded_size(message)
    for sent, received in zip(message, decode(encode(message)), strict=True):
        assert np.array_equal(sent, received)


ONE = struct.pack("<d", 1.0)


@pytest.mark.parametrize(
    ("data", "reason"),
    [
        (b"short", "truncated"),
        (header(7, 1, 1) + ONE, "unknown form"),
        (header(3, 8, 8, kind=0, width=1) + ONE, "unknown form"),
        (header(3, 8, 8, kind=1, width=0), "unknown form"),
        (header(3, 2, 2, kind=1, width=17) + ONE, "unknown form"),
        (header(3, 17, 17, kind=1, width=4) + ONE, "does not match"),
        (header(0, 2, 2) + ONE, "does not match"),
        (header(0, 1, 1) + struct.pack("<d", float("nan")), "not finite"),
        (header(1, 9, 1) + ONE + struct.pack("<H6x", 9), "out of range"),
        (header(1, 9, 2) + ONE * 2 + struct.pack("<2H4x", 3, 3), "out of order"),
        (header(2, 8, 1) + ONE + struct.pack("<B7x", 0b11), "bitmap"),
        (header(1, 2**32 - 1, 0, dimensions=2, columns=2**32 - 1), "more than"),
        (header(1, 0, 0) * (array_codec.MAX_ARRAYS + 1), "too many"),
    ],
)
def test_bad_messages_are_refused_with_the_reason(data, reason):
    with pytest.raises(Refused, match=reason):
        decode(data)


def test_overflow_is_caught_before_it_is_sent():
    with pytest.raises(Diverged):
        encode((np.array([0.0] * 50 + [np.inf]),))


def test_a_message_beyond_the_limit_is_not_sent():
    with pytest.raises(RunError, match="limited"):
        encode((np.broadcast_to(0.0, array_codec.MAX_VALUES + 1),))
