"""Unpacking gzip and zip within a limit, and refusing text that is no table."""

import gzip
import io
import re
import zipfile
import zlib
from typing import IO, Any

from epinet import limits
from epinet.errors import InputError, NoTable
from epinet.wording import listing

PARQUET = b"PAR1\x15"
ZIP = b"PK\x03\x04"
_GZIP = b"\x1f\x8b"
_PIECE_BYTES = 2**24
_TEXT = {
    rb'\s*(\[\s*[\[{]|\{\s*")': "a JSON file",
    rb"(?i)\s*<(!doctype html|html)": "a web page",
    rb"\s*<\?xml": "an XML file",
}


def refuse_markup(text: bytes, name: str) -> None:
    """Name a format that is text, but no table."""
    for start, kind in _TEXT.items():
        if re.match(start, text[:300]):
            raise NoTable(f"{name} is {kind}; save its table as CSV")


def unpacked(data: bytes, name: str, wanted: str) -> bytes:
    """What a gzip file or a zip archive of one file holds. Any other data stay as they are."""
    try:
        if data.startswith(_GZIP):
            stream: Any = gzip.open(io.BytesIO(data))  # noqa: SIM115
        elif not (data.startswith(ZIP) and (stream := _only_file(data, name, wanted))):
            return data
        # The size is counted first, so that too large a file takes no memory.
        while stream.read(_PIECE_BYTES):
            check_unpacked_size(stream.tell(), name)
        limits.check_memory(stream.tell(), f"unpacking {name}", "make the file smaller")
        stream.seek(0)
        return stream.read()
    except (OSError, EOFError, zlib.error, zipfile.BadZipFile, RuntimeError) as error:
        kind = "xlsx workbook or zip archive" if data.startswith(ZIP) else "gzip file"
        raise InputError(f"{name} is not a readable {kind} ({error}); get it again") from None


def check_unpacked_size(size: float, name: str) -> None:
    if size > limits.TABLE_BYTES:
        raise InputError(f"{name} unpacks to over the limit of {limits.TABLE_BYTES // 10**6} MB")


def _only_file(data: bytes, name: str, wanted: str) -> IO[bytes] | None:
    """None for an xlsx workbook, which is a zip archive too."""
    archive = zipfile.ZipFile(io.BytesIO(data))
    names = [n for n in archive.namelist() if not re.search(r"^__MACOSX/|(^|/)\.[^/]*$|/$", n)]
    if "[Content_Types].xml" in names:
        return None
    if len(names) != 1:
        raise NoTable(
            f"{name} is a zip archive of {len(names)} files ({listing(names, 3)}); unpack it, or "
            f"save what is needed as {wanted}"
        )
    return archive.open(names[0])
