"""Log lines on standard error, as text or as JSON."""

import io
import json
import logging
import sys
from datetime import UTC, datetime
from time import monotonic
from typing import TextIO

from peeropt_core.formatting import printable

_WINDOW_SECONDS = 30.0
_REFUSALS_PER_WINDOW = 20


def say(text: str) -> None:
    print(printable(text), file=sys.stderr)


class _Refusals(logging.Filter):
    """Others decide how often they are refused, so they must not be able to flood the log."""

    def __init__(self) -> None:
        super().__init__()
        self._shown: set[str] = set()
        self._hidden = 0
        self._until = 0.0

    def filter(self, record: logging.LogRecord) -> bool:
        text, now = record.getMessage(), monotonic()
        if not text.startswith("Refused "):
            return True
        if now >= self._until:
            if self._hidden:
                record.msg, record.args = "%s (%d more were not shown.)", (text, self._hidden)
            self._shown, self._hidden, self._until = set(), 0, now + _WINDOW_SECONDS
        if text in self._shown or len(self._shown) >= _REFUSALS_PER_WINDOW:
            self._hidden += 1
            return False
        self._shown.add(text)
        return True


class _JsonLines(io.TextIOBase):
    """Stands in for standard error, so that errors and progress become JSON as log records do."""

    encoding = "utf-8"

    def __init__(self, stream: TextIO) -> None:
        self._stream, self._begun = stream, ""

    def write(self, text: str) -> int:
        *lines, self._begun = (self._begun + text).split("\n")
        for line in lines:
            word, _, rest = line.partition(": ")
            level, message = (word, rest) if word in ("Error", "Warning") else ("info", line)
            self.put(level, "peeropt", message)
        return len(text)

    def put(self, level: str, logger: str, message: str) -> None:
        now = datetime.now(UTC).isoformat(timespec="milliseconds")
        entry = {"time": now, "level": level.lower(), "logger": logger, "message": message}
        self._stream.write(json.dumps(entry) + "\n")
        self._stream.flush()


class _Stderr(logging.Handler):
    """Looks standard error up for each line, since a progress display stands in for it."""

    def emit(self, record: logging.LogRecord) -> None:
        stream: object = sys.stderr
        if isinstance(stream, _JsonLines):
            stream.put(record.levelname, record.name, self.format(record))
        else:
            print(printable(self.format(record)).replace("\n", "\n  "), file=sys.stderr)


def show_logs(level: int = logging.WARNING, *, as_json: bool = False) -> None:
    handler = _Stderr()
    handler.addFilter(_Refusals())
    logging.basicConfig(handlers=[handler], format="%(message)s", force=True)
    logging.getLogger("peeropt").setLevel(level)
    if as_json:
        sys.stderr = _JsonLines(sys.stderr)
