"""From a data file's bytes to UTF-8 text."""

from peeropt_core.errors import InputError
from peeropt_core.text_files import marked_encoding


def utf8_text(data: bytes, encoding: str | None, source: str) -> bytes:
    """UTF-8 with "\\n" line ends. `encoding` is for files that are not Unicode."""
    if unicode := marked_encoding(data) or _unmarked_utf16(data):
        data = _recode(data, unicode, source)
    elif b"\0" in data[:4096]:
        raise InputError(
            f"{source} is not a text file. Save it as CSV, LIBSVM, Parquet or .npz with X and y."
        )
    elif not data.isascii():
        try:
            data.decode()
        except UnicodeDecodeError:
            data = _recode(data, encoding or "utf-8", source)
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if (nul := data.find(b"\0")) >= 0:
        line = data.count(b"\n", 0, nul) + 1
        raise InputError(f"{source}, line {line}: a NUL byte. The file is damaged; copy it again.")
    # DOS ends a file with Ctrl-Z.
    return data.removesuffix(b"\x1a")


def _unmarked_utf16(data: bytes) -> str | None:
    """Digits and delimiters in UTF-16 have a zero for every other byte."""
    head = data[:4096]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) <= len(head) // 4 or min(even, odd) > len(head) // 40:
        return None
    return "utf-16-le" if odd > even else "utf-16-be"


def _recode(data: bytes, encoding: str, source: str) -> bytes:
    try:
        return data.decode(encoding).encode()
    except UnicodeDecodeError as error:
        before = error.object[: error.start].decode(encoding, errors="replace")
        line = before.replace("\r\n", "\n").replace("\r", "\n").count("\n") + 1
        raise InputError(
            f"{source}, line {line}: byte 0x{error.object[error.start]:02x} is not valid "
            f"{encoding.upper()}. Save the file as UTF-8, or name its code page, such as "
            'data.encoding = "cp1252" for Western Windows.'
        ) from None
