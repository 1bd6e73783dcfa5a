from collections import deque

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from peeropt_proto.array_codec import Refused, encode
from peeropt_proto.reliable_link import CHUNK, ReliableLink, framed_size, wire_size
from peeropt_proto.v1.peer_pb2 import Frame

RUN, EPOCH = 7, 3


def pair():
    return ReliableLink(RUN, EPOCH), ReliableLink(RUN, EPOCH)


def flush(source, target):
    frames = []
    while source.pending:
        frames.append(source.next_frame())
        target.receive(frames[-1])
    return frames


def numbered(n, size=1):
    return encode((np.full(size, float(n)),))


@given(
    st.lists(
        st.tuples(st.sampled_from(["post", "write", "read", "break"]), st.integers(0, 1)),
        max_size=120,
    )
)
def test_each_message_arrives_once_and_in_order_however_streams_break(script):
    ends, wires, posted = pair(), (deque(), deque()), [0, 0]

    def reconnect():
        for end, wire in zip(ends, wires, strict=True):
            wire.clear()
            end.rewind()

    for action, side in script:
        if action == "post":
            posted[side] += 1
            ends[side].post(numbered(posted[side], CHUNK // 5 if posted[side] % 4 == 0 else 1))
        elif action == "write" and ends[side].pending:
            wires[side].append(ends[side].next_frame())
        elif action == "read" and wires[side]:
            ends[1 - side].receive(wires[side].popleft())
        elif action == "break":
            reconnect()
    reconnect()
    for side in (0, 1):
        flush(ends[side], ends[1 - side])
        assert [x[0] for (x,) in ends[1 - side].inbox] == list(range(1, posted[side] + 1))


@pytest.mark.parametrize("payload", [0, 1, 127, 128, 16_384, CHUNK, CHUNK + 1, 3 * CHUNK])
def test_counted_bytes_are_the_serialized_frames(payload):
    link, size = ReliableLink(RUN, EPOCH), 0
    link.post(bytes(payload))
    while link.pending:
        size += len(link.next_frame())
    assert size == framed_size(payload)


def test_a_vector_beyond_grpcs_limit_travels_in_chunks():
    a, b = pair()
    x = np.random.default_rng(0).standard_normal(1_000_000)
    a.post(encode((x,)))
    frames = flush(a, b)
    assert max(map(len, frames)) < CHUNK + 100
    assert sum(map(len, frames)) == wire_size((x,))
    assert np.array_equal(b.inbox[0][0], x)


def test_acknowledgements_ride_on_data():
    a, b = pair()
    for n in range(2000):
        for source, target in ((a, b), (b, a)):
            source.post(numbered(n))
            assert len(flush(source, target)) == 1
    assert not a.congested
    assert a.overhead_frames == b.overhead_frames == 0


def test_a_one_way_flow_is_acknowledged_now_and_then():
    a, b = pair()
    for n in range(2000):
        assert not a.congested
        a.post(numbered(n))
        flush(a, b)
        flush(b, a)
    assert 0 < b.overhead_frames < 40


def test_buffers_push_back_when_the_other_side_stalls():
    a, b = pair()
    for n in range(600):
        a.post(numbered(n))
    flush(a, b)
    assert a.congested
    assert b.overfull


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"run": 8}, "another run"),
        ({"epoch": 2}, "epoch 2"),
        ({"sequence": 2}, "came before"),
        ({"expected": 5}, "never sent"),
        ({"payload": b"junk"}, "truncated"),
        ({"payload": bytes(CHUNK + 1)}, "chunk"),
        ({"more": True}, "chunk"),
    ],
)
def test_a_refused_frame_changes_nothing(change, reason):
    link = ReliableLink(RUN, EPOCH)
    good = {"run": RUN, "epoch": EPOCH, "sequence": 1, "expected": 1, "payload": numbered(5)}
    with pytest.raises(Refused, match=reason):
        link.receive(Frame(**good | change).SerializeToString())
    link.receive(Frame(**good).SerializeToString())
    assert [x[0] for (x,) in link.inbox] == [5]


@given(st.binary(max_size=60))
def test_noise_is_refused(data):
    with pytest.raises(Refused):
        ReliableLink(RUN, EPOCH).receive(data)
