"""Files: reading them within limits, decoding their text, and replacing one whole."""

import contextlib
import contextvars
import functools
import os
import re
import unicodedata
import uuid
from collections.abc import Iterator, Sequence
from pathlib import Path

import chardet

from epinet.errors import InputError, NoTable, Problem, nearest
from epinet.limits import check_memory

# Hong Kong's Big5 can read nearly any bytes, and would win over Western names with curly quotes.
_detect = functools.partial(
    chardet.detect, encoding_era=chardet.EncodingEra.MODERN_WEB, exclude_encodings=["big5hkscs"]
)
_UNKNOWN_BYTES = "application/octet-stream"


def shown(file: Path) -> str:
    """A file's name for a message: relative to the working folder if it is inside it."""
    full = Path(os.path.abspath(file))
    return str(full.relative_to(Path.cwd()) if full.is_relative_to(Path.cwd()) else full)


_CONFINES: contextvars.ContextVar[Sequence[Path]] = contextvars.ContextVar("confines", default=())


@contextlib.contextmanager
def confined_to(*folders: Path) -> Iterator[None]:
    """Meanwhile, refuse to read any file that is not in one of these folders."""
    token = _CONFINES.set([folder.resolve() for folder in folders])
    try:
        yield
    finally:
        _CONFINES.reset(token)


def check_confines(file: Path) -> None:
    folders = _CONFINES.get()
    if folders and not any(Path(os.path.realpath(file)).is_relative_to(f) for f in folders):
        raise InputError(f"{shown(file)} leads outside {shown(folders[0])}, so it is not read")
    if folders and file.exists() and not file.is_file():
        raise InputError(f"{shown(file)} is not an ordinary file, so it is not read")


_FILES_READ: contextvars.ContextVar[Sequence[set[Path]]] = contextvars.ContextVar(
    "read", default=()
)


@contextlib.contextmanager
def noting_files_read() -> Iterator[set[Path]]:
    """Meanwhile, each file that is read is added to the set."""
    files: set[Path] = set()
    token = _FILES_READ.set([*_FILES_READ.get(), files])
    try:
        yield files
    finally:
        _FILES_READ.reset(token)


def note_input(file: Path) -> None:
    for files in _FILES_READ.get():
        files.add(Path(os.path.realpath(file)))


def read_bytes(file: Path, most: int, growth: float = 1) -> bytes:
    """`growth` is the memory that parsing it will take, as a multiple of its size."""
    check_confines(file)
    note_input(file)
    try:
        size = file.stat().st_size
        if size > most:
            raise InputError(f"{shown(file)} is larger than the limit of {most // 10**6} MB")
        check_memory(growth * size, f"reading {shown(file)}", "make the file smaller")
        with file.open("rb") as stream:
            return stream.read(most) if not file.is_file() else stream.read()
    except FileNotFoundError:
        beside = [path.name for path in file.parent.glob(f"*{file.suffix}")]
        message = f"there is no file {shown(file)}"
        if near := nearest(file.name, beside):
            message += f"; did you mean {near!r}?"
        raise InputError(message) from None
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {file}: {getattr(error, 'strerror', error)}") from None


def as_utf8(
    data: bytes,
    name: str,
    encoding: str | None = None,
    advice: str = "set encoding (as in cp1250 or cp1251), or save it as UTF-8",
    notes: list[str] | None = None,
    wanted: str = "plain text",
) -> bytes:
    """Text from the stated encoding, or else from the one that its bytes show.

    `wanted` is the format to ask for, if the bytes are of another.
    """
    found = _detect(data, max_bytes=len(data) + 1)
    if found["encoding"] is None and (b"\0" in data or found["mime_type"] != _UNKNOWN_BYTES):
        raise NoTable(f"{name} is not a text file; unpack it, or save it as {wanted}")
    # chardet names none for text with control characters, which a saved name may have.
    codec = encoding or found["encoding"] or "utf-8"
    if codec == found["encoding"] and codec in ("ascii", "utf-8") and b"\0" not in data:
        return data.removesuffix(b"\x1a")
    try:
        text = data.decode(codec)
    except LookupError:
        raise InputError(f"unknown encoding {encoding!r}; write it as in cp1252") from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        cause = f"is not {codec} text; {advice}"
        raise InputError(Problem(cause, place=f"{name}, line {line}")) from None
    if notes is not None and not (encoding or text.isascii() or codec.lower().startswith("utf")):
        word = re.findall(r"\w*[^\x00-\x7f]\w*", text)[0]
        notes.append(f"{name} was read as {codec}; if {word!r} is misspelt, {advice}")
    if "\0" in text:
        raise NoTable(f"{name} is not a text file; save it as {wanted}")
    return text.lstrip("\ufeff").removesuffix("\x1a").encode()


def decode(data: bytes, name: str, wanted: str = "plain text") -> str:
    """The text of a file that has no setting for its encoding."""
    text = as_utf8(data, name, advice="save it as UTF-8", wanted=wanted).decode()
    return unicodedata.normalize("NFC", text)


def replace_file(file: Path, content: bytes, draft_prefix: str = ".") -> None:
    """Write a file so that a reader finds either all of the old content or all of the new."""
    file.parent.mkdir(parents=True, exist_ok=True)
    draft = file.with_name(draft_prefix + uuid.uuid4().hex[:8])
    try:
        draft.write_bytes(content)
        draft.replace(file)
    finally:
        draft.unlink(missing_ok=True)
