"""From a path to its bytes, whatever the compression."""

import bz2
import gzip
import io
import lzma
import zipfile
import zlib
from pathlib import Path
from typing import IO

from peeropt_core.data.file_errors import damaged
from peeropt_core.errors import InputError

MAX_BYTES = 4 * 2**30
ZIP = b"PK\x03\x04"
# One of these makes a zip archive a document, whose parts belong together.
_DOCUMENT_PARTS = frozenset(["[Content_Types].xml", "content.xml", "mimetype"])


def check_size(size: int, source: str) -> None:
    """`size` is the number of bytes that the file takes, or would take, in memory."""
    if size > MAX_BYTES:
        raise InputError(
            f"{source} holds more than {MAX_BYTES / 2**30:g} GiB, the most that is read from one "
            "file. Divide it among more agents."
        )


def is_workbook(data: bytes) -> bool:
    """For bytes from `read_bytes`: an OLE file as .xls is, or a zip archive as .xlsx is."""
    if not data.startswith(ZIP):
        return data.startswith(b"\xd0\xcf\x11\xe0")
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            return bool(_DOCUMENT_PARTS.intersection(archive.namelist()))
    except zipfile.BadZipFile:
        return False


def read_bytes(path: Path) -> bytes:
    """The file's contents, decompressed. Its first bytes tell how, not its name."""
    try:
        check_size(path.stat().st_size, str(path))
        with path.open("rb") as file:
            data = _bounded(file, str(path))
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Check the path.") from None
    except IsADirectoryError:
        raise InputError(f"{path} is a folder. Give the path of a file.") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    try:
        return _decompress(data, str(path))
    except (
        OSError,
        EOFError,
        RuntimeError,
        zlib.error,
        lzma.LZMAError,
        zipfile.BadZipFile,
    ) as error:
        problem = "cannot be decompressed, so it is damaged or cut short"
        raise damaged(str(path), problem, error) from None


def _decompress(data: bytes, source: str) -> bytes:
    stream = io.BytesIO(data)
    if data.startswith(b"\x1f\x8b"):
        return _bounded(gzip.GzipFile(fileobj=stream), source)
    if data.startswith(b"BZh") and data[4:10] in (b"1AY&SY", b"\x17rE8P\x90"):
        return _bounded(bz2.BZ2File(stream), source)
    if data.startswith(b"\xfd7zXZ\0"):
        return _bounded(lzma.LZMAFile(stream), source)
    if data.startswith(b"\x28\xb5\x2f\xfd"):
        raise InputError(f"{source} is compressed with zstd. Unpack it, or use gzip, bzip2 or xz.")
    if not data.startswith(ZIP):
        return data
    with zipfile.ZipFile(stream) as archive:
        names = [n for n in archive.namelist() if not n.endswith("/") and "__MACOSX/" not in n]
        if all(name.endswith(".npy") for name in names) or _DOCUMENT_PARTS.intersection(names):
            return data
        if len(names) > 1:
            raise InputError(f"{source} holds {len(names)} files. Unpack it and name one of them.")
        return _bounded(archive.open(names[0]), source)


def _bounded(stream: IO[bytes] | io.BufferedIOBase, source: str) -> bytes:
    whole = io.BytesIO()
    while piece := stream.read(2**20):
        whole.write(piece)
        check_size(whole.tell(), source)
    return whole.getvalue()
