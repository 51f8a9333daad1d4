"""Telling a file's format from its first bytes, and unpacking gzip and zip within a limit."""

import gzip
import io
import re
import zipfile
import zlib
from pathlib import PurePosixPath
from typing import Any

from epinet.config import limits
from epinet.config.errors import InputError
from epinet.config.wording import listing

PARQUET = b"PAR1"
ZIP = b"PK\x03\x04"
_GZIP = b"\x1f\x8b"
_PIECE_BYTES = 2**24
_ARCHIVES = {
    rb"\x1f\x8b": "a gzip file",
    rb"BZh\d1AY": "a bzip2 file",
    rb"\xfd7zXZ": "an xz file",
    rb"\x28\xb5\x2f\xfd": "a Zstandard file",
    rb"7z\xbc\xaf": "a 7z archive",
    rb"Rar!\x1a": "a RAR archive",
    rb".{257}ustar": "a tar archive",
    rb"PK\x03\x04": "a zip archive",
}
_BINARY = {
    rb"\xd0\xcf\x11\xe0": "an old or locked workbook",
    rb"PAR1\x15": "a Parquet file",
    rb"ARROW1\x00": "an Arrow or Feather file",
    rb"\x89HDF|CDF[\x01\x02\x05]": "an HDF5 or netCDF file",
    rb"SQLite format 3\x00": "an SQLite database or a GeoPackage",
    rb"\x00\x00\x27\x0a": "a shapefile",
    rb"RD[XA]\d\n|X\n\x00\x00": "a file of R's",
    rb"\$FL[23]@": "an SPSS file",
    rb"<stata_dta>": "a Stata file",
    rb"\x00{12}\xc2\xea\x81\x60": "a SAS file",
    rb"\x80[\x02-\x05]": "a Python pickle",
    rb"%PDF-": "a PDF file",
}
_TEXT = {
    r'\s*(\[\s*[\[{]|\{\s*")': "a JSON file",
    r"(?i)\s*<(!doctype html|html)": "a web page",
    r"\s*<\?xml": "an XML file",
}


class NoTable(InputError):
    """A file is sound, but holds nothing that can be read as what was wanted."""


def refuse_binary(data: bytes, name: str, wanted: str) -> None:
    """Name a format that is no text, and the `wanted` one to convert it to."""
    for kinds, remedy in ((_ARCHIVES, "unpack it"), (_BINARY, f"save it as {wanted}")):
        for start, kind in kinds.items():
            if re.match(start, data[:300], re.S):
                raise NoTable(f"{name} is {kind}; {remedy}")


def refuse_markup(text: str, name: str) -> None:
    """Name a format that is text, but no table."""
    for start, kind in _TEXT.items():
        if re.match(start, text[:300]):
            raise NoTable(f"{name} is {kind}; save its table as CSV")


def unpacked(data: bytes, name: str, wanted: str) -> bytes:
    """What a gzip file or a zip archive of one file holds. Any other data stay as they are."""
    try:
        if data.startswith(_GZIP):
            with gzip.open(io.BytesIO(data)) as stream:
                return _read_within_limit(stream, name)
        if data.startswith(ZIP):
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                if (entry := _only_file(archive, name, wanted)) is not None:
                    check_unpacked_size(entry.file_size, name)
                    return _read_within_limit(archive.open(entry), name)
    except (OSError, EOFError, zlib.error, zipfile.BadZipFile, RuntimeError) as error:
        kind = "xlsx workbook or zip archive" if data.startswith(ZIP) else "gzip file"
        raise InputError(f"{name} is not a readable {kind} ({error}); get it again") from None
    return data


def check_unpacked_size(size: float, name: str) -> None:
    if size > limits.TABLE_BYTES:
        raise InputError(f"{name} unpacks to over the limit of {limits.TABLE_BYTES // 10**6} MB")


def _read_within_limit(stream: Any, name: str) -> bytes:
    """The size is counted first, so that too large a file takes no memory."""
    size = 0
    while piece := stream.read(_PIECE_BYTES):
        size += len(piece)
        check_unpacked_size(size, name)
    limits.check_memory(size, f"unpacking {name}", "make the file smaller")
    stream.seek(0)
    return stream.read()


def _only_file(archive: zipfile.ZipFile, name: str, wanted: str) -> zipfile.ZipInfo | None:
    """None for an xlsx workbook, which is a zip archive too."""
    paths = {PurePosixPath(e.filename): e for e in archive.infolist() if not e.is_dir()}
    paths = {p: e for p, e in paths.items() if p.parts[0] != "__MACOSX" and p.name[0] != "."}
    names = [str(path) for path in paths]
    if "[Content_Types].xml" in names:
        return None
    if "mimetype" in names:
        raise NoTable(f"{name} is an OpenDocument file; save it as {wanted}")
    if any(path.suffix.lower() == ".shp" for path in paths):
        raise NoTable(f"{name} is a zipped shapefile; save it as {wanted}")
    if len(paths) != 1:
        raise NoTable(
            f"{name} is a zip archive of {len(paths)} files ({listing(names, 3)}); unpack it, and "
            "name what is needed"
        )
    return next(iter(paths.values()))
