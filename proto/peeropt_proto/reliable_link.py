"""One end of a reliable link, with no I/O: messages in, frames out, and the reverse.

The rules:

1. A message is cut into chunks. Each chunk is a frame with the next sequence number.
2. A frame is kept until the other end acknowledges it. Every frame carries an acknowledgement,
   and a bare one is sent only when much has arrived and nothing is going back.
3. A new stream opens with an acknowledgement each way. All frames still kept are then sent again,
   in order, so a large message goes on from where it broke off.
4. A frame that was seen before is dropped. So each message is delivered once, in order.
5. A frame of another run or epoch, or one that breaks these rules, is refused and changes nothing.
"""

from collections import deque
from functools import lru_cache

from peeropt_core.network import Message
from peeropt_proto import array_codec
from peeropt_proto.array_codec import Refused
from peeropt_proto.transport import parse
from peeropt_proto.v1.peer_pb2 import Frame

# A link that keeps breaking makes headway as long as one chunk gets through each time.
CHUNK = 1 << 18

# No new message is taken while this much is unacknowledged. Bare acknowledgements come sooner.
_WINDOW_FRAMES, _WINDOW_BYTES = 512, 32 << 20
_ACKNOWLEDGE_FRAMES, _ACKNOWLEDGE_BYTES = 64, 8 << 20
_INBOX_MESSAGES, _INBOX_BYTES = 256, 256 << 20


def _frame_size(chunk: int, *, more: bool) -> int:
    """The numbers have a fixed width, so any will do."""
    return Frame(run=1, epoch=1, sequence=1, expected=1, payload=bytes(chunk), more=more).ByteSize()


_FULL_FRAME_BYTES = _frame_size(CHUNK, more=True)


@lru_cache(maxsize=64)  # rounds repeat their sizes
def framed_size(payload: int) -> int:
    """The serialized bytes of the frames that carry a payload of this length."""
    full, rest = divmod(payload - 1, CHUNK) if payload else (0, -1)
    return full * _FULL_FRAME_BYTES + _frame_size(rest + 1, more=False)


def wire_size(message: Message) -> int:
    return framed_size(array_codec.encoded_size(message))


class ReliableLink:
    def __init__(self, run: int, epoch: int) -> None:
        self.run, self.epoch = run, epoch
        self.inbox: deque[Message] = deque()
        self.overhead_frames = self.overhead_bytes = 0  # all but each frame's first sending
        self.pending = False  # whether there is a frame to write
        self.congested = False  # no message may be posted until more is acknowledged

        self._kept: deque[tuple[bytes, bool]] = deque()
        self._kept_bytes = 0
        self._first_kept = 1
        self._cursor = 1  # the next frame for the current stream
        self._sent = 0  # the highest frame ever handed to a stream

        self.expected = 1  # the next frame to receive
        self._chunks: list[bytes] = []
        self._owed_frames = self._owed_bytes = 0  # received since our last acknowledgement

    @property
    def overfull(self) -> bool:
        """The reader should pause until the algorithm has taken a message."""
        if len(self.inbox) < 2:
            return False
        held = sum(array.nbytes for message in self.inbox for array in message)
        return len(self.inbox) >= _INBOX_MESSAGES or held >= _INBOX_BYTES

    def post(self, payload: bytes) -> None:
        size, first = len(payload), 0
        while size - first > CHUNK:
            self._kept.append((payload[first : first + CHUNK], True))
            first += CHUNK
        self._kept.append((payload[first:], False))
        self._kept_bytes += size
        self._settle()

    def rewind(self) -> None:
        """A new stream takes over. The last acknowledgement may be lost with the old one."""
        self._cursor = self._first_kept
        if self.expected > 1:
            self._owed_frames = _ACKNOWLEDGE_FRAMES
        self._settle()

    def next_frame(self) -> bytes:
        """What to write next; call it only while `pending`."""
        sequence, chunk, more = 0, b"", False
        if (place := self._cursor - self._first_kept) < len(self._kept):
            sequence, (chunk, more) = self._cursor, self._kept[place]
            self._cursor += 1
        self._owed_frames = self._owed_bytes = 0
        self._settle()
        data = Frame(
            run=self.run,
            epoch=self.epoch,
            sequence=sequence,
            expected=self.expected,
            payload=chunk,
            more=more,
        ).SerializeToString()
        if sequence > self._sent:
            self._sent = sequence
        else:
            self.overhead_frames += 1
            self.overhead_bytes += len(data)
        return data

    def check_origin(self, run: int, epoch: int) -> None:
        if run != self.run:
            raise Refused("a frame belongs to another run")
        if epoch != self.epoch:
            raise Refused(f"a frame belongs to epoch {epoch}, not {self.epoch}")

    def is_duplicate(self, sequence: int) -> bool:
        return sequence < self.expected

    def receive(self, data: bytes) -> None:
        frame = parse(Frame, data)
        sequence, acknowledged = frame.sequence, frame.expected
        self.check_origin(frame.run, frame.epoch)
        self._check_sent(acknowledged)
        if sequence > self.expected:
            raise Refused(f"frame {sequence} came before frame {self.expected}")
        if sequence and not self.is_duplicate(sequence):
            self._accept(frame.payload, frame.more)
        self._forget(acknowledged)

    def resume(self, acknowledged: int) -> None:
        """The other end's greeting has said which frame it expects next."""
        self._check_sent(acknowledged)
        self._forget(acknowledged)

    def _check_sent(self, acknowledged: int) -> None:
        if acknowledged > self._sent + 1:
            raise Refused("a frame acknowledges what was never sent")

    def _forget(self, acknowledged: int) -> None:
        while self._first_kept < acknowledged:
            self._kept_bytes -= len(self._kept.popleft()[0])
            self._first_kept += 1
        if self._cursor < acknowledged:
            self._cursor = acknowledged
        self._settle()

    def _settle(self) -> None:
        """These are read far more often than they change."""
        kept = len(self._kept)
        self.congested = kept >= _WINDOW_FRAMES or self._kept_bytes >= _WINDOW_BYTES
        self.pending = (
            self._cursor < self._first_kept + kept
            or self._owed_frames >= _ACKNOWLEDGE_FRAMES
            or self._owed_bytes >= _ACKNOWLEDGE_BYTES
        )

    def _accept(self, chunk: bytes, more: bool) -> None:
        if len(chunk) > CHUNK or (more and len(chunk) < CHUNK):
            raise Refused(f"a chunk has {len(chunk):,} bytes")
        if len(self._chunks) * CHUNK + len(chunk) > array_codec.MAX_BYTES:
            raise Refused("a message is too large")
        if more:
            self._chunks.append(chunk)
        elif self._chunks:
            self.inbox.append(array_codec.decode(b"".join([*self._chunks, chunk])))
            self._chunks = []
        else:
            self.inbox.append(array_codec.decode(chunk))
        self.expected += 1
        self._owed_frames += 1
        self._owed_bytes += len(chunk)
