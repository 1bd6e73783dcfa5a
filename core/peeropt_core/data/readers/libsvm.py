"""The LIBSVM (SVMlight) format: `label [qid:n] index:value ... [# comment]`.

Lines are parsed a block at a time with NumPy, which keeps an agent free of a table library. Only
a block that fails is gone through line by line, to say what is wrong with it.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from peeropt_core.arrays import Array, Indices, Vector
from peeropt_core.data.categories import Column, quote
from peeropt_core.data.raw_columns import Locate
from peeropt_core.data.spec import Task
from peeropt_core.data.table import MAX_FEATURES, Table
from peeropt_core.errors import InputError

# Small enough for a block's temporary arrays to stay in the processor's cache.
_BLOCK = 2**18
_COMMENT = re.compile(rb"#[^\n]*")
_QUERY = re.compile(rb"[ \t]qid:[0-9]+(?!\S)")
_LINE = re.compile(rb"\s*([^\s:;]+\s+)?(qid:\d+\s+)?\d+:[^\s:;,]+(\s+[^\s;]+)*\s*")
_PAIRS = re.compile(rb"\s\d+:[^\s:;]+\s+\d+:[^\s:;]")
_SHORT = 9  # digits that always fit an int32


class _Block(NamedTuple):
    labels: Vector
    counts: Indices  # of entries in each row
    indices: Array
    values: Vector
    lines: Indices


def looks_like_libsvm(text: bytes) -> bool:
    lines = _COMMENT.sub(b"", text[: 2**16]).splitlines()
    content = [line for line in lines if line.strip()][:500]
    with_entries = [line for line in content if len(line.split()) > 1 or b":" in line]
    if not with_entries:
        return not any(re.search(rb"[,;|]", line) for line in content) and all(
            _number(line.strip()) is not None for line in content
        )
    fitting = sum(bool(_LINE.fullmatch(line) or _PAIRS.search(line)) for line in with_entries)
    return 2 * fitting >= len(with_entries)


def libsvm_table(text: bytes, task: Task, source: str) -> tuple[Table, Locate]:
    blocks, line = [], 1
    for block in _blocks(text):
        try:
            blocks.append(_parse(block, line))
        except ValueError:
            raise _diagnose(block, line, source) from None
        line += block.count(b"\n")
    labels, counts, indices, values, lines = map(np.concatenate, zip(*blocks, strict=True))
    # A file of at most MAX_BYTES has fewer than 2**31 entries.
    starts = np.concatenate([[0], np.cumsum(counts)]).astype(np.int32)
    shape = (len(labels), int(indices.max(initial=0)) + 1)
    cells = sparse.csr_array((values, indices, starts), shape)
    target = None if task is Task.UNSUPERVISED else Column(labels)
    return Table(source, task, cells, target, libsvm=True), lambda row: f"line {lines[row]}"


def _blocks(text: bytes) -> Iterator[bytes]:
    """Whole lines without comments and query ids; at least one block."""
    start = 0
    while True:
        stop = text.find(b"\n", start + _BLOCK) + 1 or len(text)
        block = text[start:stop]
        if b"#" in block:
            block = _COMMENT.sub(b"", block)
        if not block.isascii():
            block = block.replace("\u00a0".encode(), b" ").replace("\u2212".encode(), b"-")
        yield _QUERY.sub(b"", block) if b"q" in block else block
        if stop == len(text):
            return
        start = stop


def _parse(block: bytes, first_line: int) -> _Block:
    padded = b"\n" + block + b"\n"
    chars = np.frombuffer(padded, dtype=np.uint8)
    colon = chars == ord(":")
    gap = colon | (chars == ord(" ")) | (chars - np.uint8(9) <= 4)  # 9 to 13 are white space
    edges = np.flatnonzero(gap[1:] != gap[:-1]) + 1
    starts, stops = edges[::2], edges[1::2]
    is_index, is_value = colon[stops], colon[starts - 1]
    entries = np.flatnonzero(is_index)
    # Every colon has a token on each side, and no token has a colon on both.
    colons = np.count_nonzero(colon)
    if not len(entries) == np.count_nonzero(is_value) == colons or (is_index & is_value).any():
        raise ValueError

    bounds = np.searchsorted(starts, np.flatnonzero(chars == ord("\n")))
    lines = np.flatnonzero(np.diff(bounds))
    firsts, tokens = bounds[lines], np.diff(bounds)[lines]
    labelled = ~is_index[firsts]
    if np.count_nonzero(labelled) != len(starts) - 2 * colons:
        raise ValueError

    numbers = _numbers(padded, starts, stops)
    indices, counts = numbers[entries], tokens // 2
    if not ((indices >= 0) & (indices <= MAX_FEATURES) & (indices == np.floor(indices))).all():
        raise ValueError
    rising = np.append(np.diff(indices, prepend=-1) > 0, True)
    rising[np.cumsum(counts)] = True
    if not rising.all():
        raise ValueError
    labels = np.where(labelled, numbers[firsts], np.nan)
    return _Block(
        labels, counts, indices.astype(np.int32), numbers[entries + 1], lines + first_line
    )


def _numbers(text: bytes, starts: Indices, stops: Indices) -> Vector:
    """The tokens' values. Most are short runs of digits, which are summed up all at once."""
    digits = np.frombuffer(text, dtype=np.uint8) - np.uint8(ord("0"))
    lengths = stops - starts
    digit = digits[stops - 1]
    whole, plain = digit.astype(np.int32), (digit <= 9) & (lengths <= _SHORT)
    longer = np.flatnonzero(plain & (lengths > 1))
    for place in range(1, _SHORT):
        digit = digits[stops[longer] - (place + 1)]
        whole[longer] += digit.astype(np.int32) * 10**place
        plain[longer[digit > 9]] = False
        longer = longer[(lengths[longer] > place + 1) & (digit <= 9)]
    numbers = whole.astype(np.float64)
    if b"_" in text:  # Python would take 1_0 for 10
        raise ValueError
    others = np.flatnonzero(~plain)
    spans = zip(starts[others].tolist(), stops[others].tolist(), strict=True)
    numbers[others] = [float(text[start:stop]) for start, stop in spans]
    return numbers


def _number(token: bytes) -> float | None:
    try:
        return None if b"_" in token else float(token)
    except ValueError:
        return None


def _diagnose(block: bytes, first_line: int, source: str) -> InputError:
    for number, line in enumerate(block.split(b"\n"), first_line):
        if problem := _problem(line.split()):
            return InputError(f"{source}, line {number}: {problem}")
    raise AssertionError("a block was refused, but each of its lines is valid")


def _problem(tokens: list[bytes]) -> str | None:
    previous = -1.0
    for place, token in enumerate(tokens):
        shown = quote(token.decode(errors="replace"))
        left, colon, right = token.partition(b":")
        if place == 0 and not colon:
            if _number(token) is not None:
                continue
            if b"," in token:
                return f"{shown} is several labels, or has a decimal comma. Give one plain number."
            return f"the label {shown} is not a number, as LIBSVM needs. Correct it, or use CSV."
        index = _number(left)
        if index is None or _number(right) is None:
            return f"{shown} is not index:value with two plain numbers. Correct it."
        if not (0 <= index <= MAX_FEATURES and index.is_integer()):
            return f"the index in {shown} must be a whole number from 0 to {MAX_FEATURES:,}."
        if index <= previous:
            return f"{shown} comes after index {previous:.0f}. Indices must rise along a line."
        previous = index
    return None
