"""Binary formats that are not read, known by their first bytes so that a refusal can name them."""

_SIGNATURES = {
    b"MATLAB ": "a MATLAB .mat file",
    b"\x93NUMPY": "a NumPy .npy file",
    b"\x89HDF\r\n": "an HDF5 file",
    b"RDX": "an R data file",
    b"X\n\0\0\0": "an R data file",
    b"ARROW1\0": "an Arrow or Feather file",
    b"SQLite format 3\0": "an SQLite database",
    b"%PDF-": "a PDF document",
    b"\x80\x04\x95": "a Python pickle",
    b"\x80\x05\x95": "a Python pickle",
    b"PK\x03\x04": "a zip archive, such as a workbook or an .npz file",
    b"\xd0\xcf\x11\xe0": "an Office document",
}


def binary_format(data: bytes) -> str | None:
    """Words that complete "the file is …". Text that happens to begin alike is not taken."""
    found = next((name for mark, name in _SIGNATURES.items() if data.startswith(mark)), None)
    return found if b"\0" in data[:4096] or data.startswith(b"%PDF-") else None
