"""From a data file's bytes to UTF-8 text."""

import logging
import re

from peeropt_core.data.categories import quote
from peeropt_core.data.file_errors import file_error
from peeropt_core.errors import InputError
from peeropt_core.file_signatures import binary_format
from peeropt_core.text_files import marked_encoding

log = logging.getLogger(__name__)

_FORMATS = "CSV, a workbook, LIBSVM, Parquet, or .npz with numpy.savez(path, X=X, y=y)"
_WORD = re.compile(rb"[A-Za-z\x80-\xff]*")
_BEYOND_ASCII = re.compile(rb"[\x80-\xff]")
_SAMPLED_WORDS = 2000
# What no Western language writes: a run of accented letters, or a sign or a capital in a word.
_NOT_WESTERN = re.compile(
    r"\ufffd|[^\x00-\x7f\xa0€£–—…“”„’]{3}|[A-Za-z][‚ƒ„†‡ˆ‰‹›˜™¢£¤¥¦§¨©¬¯±³¶¸¹¼½¾¿ŠŽŸ][a-z]"
)
_CODE_PAGES = (
    *("cp1250", "cp1251", "cp1253", "cp1255", "cp1256", "cp874", "koi8_r", "cp866", "cp850"),
    *("mac_roman", "cp932", "gb18030", "big5", "cp949"),
)


def utf8_text(data: bytes, encoding: str | None, source: str) -> bytes:
    """UTF-8 with "\\n" line ends. `encoding` is for files that are not Unicode."""
    if known := binary_format(data):
        raise _not_text(source, f"is {known}, which is not read")
    if unicode := marked_encoding(data) or _unmarked_utf16(data):
        data = _recode(data, unicode, source)
    elif b"\0" in data[:4096]:
        raise _not_text(source, "is not a text file")
    elif not data.isascii():
        try:
            data.decode()
        except UnicodeDecodeError:
            data = _recode(data, encoding or _code_page(data, source), source)
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if (nul := data.find(b"\0")) >= 0:
        line = data.count(b"\n", 0, nul) + 1
        raise InputError(f"{source}, line {line}: a NUL byte. The file is damaged; copy it again.")
    # DOS ends a file with Ctrl-Z.
    return data.removesuffix(b"\x1a")


def _not_text(source: str, what: str) -> InputError:
    return file_error(source, f"{what}. Save it as {_FORMATS}.")


def _unmarked_utf16(data: bytes) -> str | None:
    """Digits and delimiters in UTF-16 have a zero for every other byte."""
    head = data[:4096]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) <= len(head) // 4 or min(even, odd) > len(head) // 40:
        return None
    return "utf-16-le" if odd > even else "utf-16-be"


def _code_page(data: bytes, source: str) -> str:
    """Windows-1252, unless the words that are not ASCII rule it out."""
    words = _words_beyond_ascii(data)
    if 2 * sum("\ufffd" not in word.decode(errors="replace") for word in words) >= len(words):
        return "utf-8"  # with a stray byte, which the caller will name
    western = [word.decode("cp1252", errors="replace") for word in words]
    odd = [word for word in western if _NOT_WESTERN.search(word)]
    if 4 * len(odd) < len(words):
        log.warning(
            "%s is not Unicode, so it is read as Windows-1252. If %s is misspelt, name its code "
            "page in data.encoding.",
            source, quote(western[0]),
        )  # fmt: skip
        return "cp1252"
    from charset_normalizer import from_bytes

    likely = from_bytes(b" ".join(words), threshold=0.5, cp_isolation=list(_CODE_PAGES)).best()
    advice = "Save it as UTF-8, or name its code page in data.encoding."
    if likely is not None:
        word = words[western.index(odd[0])].decode(likely.encoding, errors="replace")
        advice = (
            f"It is likely {likely.encoding}, where that reads {quote(word)}. "
            f'Set data.encoding = "{likely.encoding}", or save it as UTF-8.'
        )
    problem = "is neither Unicode nor Windows-1252"
    raise InputError(
        f"{source} {problem}, in which it would have {quote(odd[0])}. {advice}",
        f"The data {problem}. Its operator must name the code page in data.encoding.",
    )


def _words_beyond_ascii(data: bytes) -> list[bytes]:
    """The first of them, each once."""
    words: dict[bytes, None] = {}
    end = 0
    for _ in range(_SAMPLED_WORDS):
        if (found := _BEYOND_ASCII.search(data, end)) is None:
            break
        start = found.start()
        while start > end and data[start - 1 : start].isalpha():
            start -= 1
        word = _WORD.findall(data, start, start + 200)[0]
        words[word], end = None, max(start + len(word), found.end())
    return list(words)


def _recode(data: bytes, encoding: str, source: str) -> bytes:
    try:
        return data.decode(encoding).encode()
    except UnicodeDecodeError as error:
        before = error.object[: error.start].decode(encoding, errors="replace")
        line = before.replace("\r\n", "\n").replace("\r", "\n").count("\n") + 1
        problem = (
            f"is not valid {encoding.upper()}. "
            "Save the file as UTF-8, or name its code page in data.encoding."
        )
        raise InputError(
            f"{source}, line {line}: byte 0x{error.object[error.start]:02x} {problem}",
            f"The data {problem}",
        ) from None
