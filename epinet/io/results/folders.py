"""Output folders that appear whole or not at all, and replace nothing but an earlier output.

A folder's `summary.json` marks it as epinet's, and tells its files from a user's.
"""

import contextlib
import hashlib
import json
import os
import shutil
import time
import uuid
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from epinet.errors import InputError
from epinet.files import replace_file, shown
from epinet.version import VERSION
from epinet.wording import listing

FOLDER_FORMAT = 1
SUMMARY = "summary.json"
# What a file or folder is called while it is being written.
PARTIAL = ".partial-"
_SYSTEM_FILES = {
    ".DS_Store",
    "Thumbs.db",
    "desktop.ini",
    "__pycache__",
    ".ipynb_checkpoints",
    "lost+found",
}


def read_summary(folder: Path) -> dict[str, Any]:
    """The summary of a folder that epinet wrote."""
    try:
        summary = json.loads(inside(folder, SUMMARY).read_bytes())
        known = isinstance(summary["format"], int) and "epinet" in summary["versions"]
        known = known and isinstance(summary["files"], list)
    except (OSError, ValueError, KeyError, TypeError):
        known = False
    if not known:
        raise InputError(f"{shown(folder)} is not an epinet result: it has no {SUMMARY} of ours")
    if summary["format"] > FOLDER_FORMAT:
        raise InputError(
            f"{shown(folder)} has format {summary['format']}; upgrade epinet to open it"
        )
    return dict(summary)


def write_summary(folder: Path, summary: Mapping[str, Any]) -> None:
    """Written last, with a list of what is in the folder and a checksum of each."""
    head = {"format": FOLDER_FORMAT, "kind": None, "versions": {"epinet": VERSION}}
    files = files_in(folder)
    checksums = {name: _checksum(folder / name) for name in files}
    (folder / SUMMARY).write_bytes(
        summary_bytes({**head, **summary, "files": files, "sha256": checksums})
    )


def summary_bytes(summary: Mapping[str, Any]) -> bytes:
    text = json.dumps(summary, indent=2, ensure_ascii=False, allow_nan=False, default=str)
    return (text + "\n").encode()


def files_in(folder: Path) -> list[str]:
    """All but what the system, or a run that was killed, has left there."""
    paths = (
        path.relative_to(folder)
        for path in folder.rglob("*")
        if not path.is_dir() or path.is_symlink()
    )
    return sorted(
        path.as_posix()
        for path in paths
        if not any(part in _SYSTEM_FILES or part.startswith(PARTIAL) for part in path.parts)
    )


def users_files(folder: Path) -> tuple[list[str], list[str]]:
    """The files of a result that someone has added, and those that someone has changed."""
    summary = read_summary(folder)
    added: list[str] = []
    changed: list[str] = []
    # A comparison's runs have summaries of their own, which a later report keeps up to date.
    runs = [
        name.removesuffix(f"/{SUMMARY}")
        for name in summary["files"]
        if str(name).endswith(f"/{SUMMARY}") and (folder / name).is_file()
    ]
    for run in runs:
        for found, names in zip((added, changed), users_files(inside(folder, run)), strict=True):
            found += (f"{run}/{name}" for name in names)
    for name in files_in(folder):
        if name == SUMMARY or name.partition("/")[0] in runs:
            continue
        if name not in summary["files"]:
            added.append(name)
        elif _is_changed(folder, name, summary):
            changed.append(name)
    return added, changed


def _is_changed(folder: Path, name: str, summary: Mapping[str, Any]) -> bool:
    file = folder / name
    if file.is_symlink() or not file.is_file():
        return True
    if "sha256" not in summary:  # The oldest folders cannot tell, except of what is only drawn.
        return not name.startswith(("figures/", "report.html"))
    return _checksum(file) != summary["sha256"].get(name)


def _checksum(file: Path) -> str:
    with file.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def fingerprint(files: Mapping[str, bytes]) -> str:
    digest = hashlib.sha256()
    for name, content in sorted(files.items()):
        digest.update(f"{name}\0{len(content)}\0".encode() + content)
    return digest.hexdigest()


def inside(folder: Path, name: str) -> Path:
    """A file that a summary lists. It may have come from anyone, so it must lie in the folder."""
    path = folder / name
    climbs = Path(name).is_absolute() or ".." in Path(name).parts
    if climbs or not Path(os.path.realpath(path)).is_relative_to(folder.resolve()):
        raise InputError(f"{shown(path)} leads outside {shown(folder)}, so it is left alone")
    if path.exists() and not (path.is_file() or path.is_dir()):
        raise InputError(f"{shown(path)} is not an ordinary file, so it is left alone")
    return path


def read_files(folder: Path, names: Iterable[str]) -> dict[str, bytes]:
    return {name: inside(folder, name).read_bytes() for name in names}


_ABANDONED_SECONDS = 3600


def check_destination(folder: str | Path) -> Path:
    """The folder in full, if writing it would lose nothing."""
    folder = Path(folder).expanduser().resolve()
    if Path.cwd().resolve().is_relative_to(folder):
        raise InputError(f"{folder} is or holds the working folder; name a folder of its own")
    nearest = folder if folder.is_dir() else next(p for p in folder.parents if p.exists())
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise InputError(f"cannot write in {shown(nearest)}; name another folder")
    if is_free(folder):
        return folder
    try:
        added, changed = users_files(folder)
    except InputError as error:
        raise InputError(f"{error}, so it is left alone; name another folder") from None
    if added or changed:
        what = (
            "that epinet did not write"
            if added
            else "that may have been changed since epinet wrote them"
        )
        raise InputError(
            f"{shown(folder)} holds files {what} ({listing(added or changed, 3)}); move them, or "
            "name another folder"
        )
    return folder


def is_free(folder: Path) -> bool:
    """Whether a folder does not exist or has nothing in it."""
    return not folder.exists() or (folder.is_dir() and not _entries(folder))


def _entries(folder: Path) -> list[Path]:
    """All but drafts, and what a file system keeps at its root."""
    return [
        p for p in folder.iterdir() if not p.name.startswith(PARTIAL) and p.name != "lost+found"
    ]


@contextlib.contextmanager
def whole_folder(folder: str | Path) -> Iterator[Path]:
    """A hidden folder to fill, which then takes the place of `folder`.

    A folder that someone has prepared stays, with its mode and group, and is filled from within:
    an empty one, a mount point, or one whose parent cannot be written.
    """
    folder = check_destination(folder)
    within = folder.is_dir() and (
        is_free(folder) or os.path.ismount(folder) or not os.access(folder.parent, os.W_OK)
    )
    prefix = folder / PARTIAL if within else folder.with_name(f".{folder.name}{PARTIAL}")
    draft = prefix.with_name(prefix.name + uuid.uuid4().hex[:8])
    try:
        draft.mkdir(parents=True)
        _clear_abandoned(prefix)
        if folder.is_dir() and not within:
            _copy_access(folder, draft)
        yield draft
        check_destination(folder)
        if within or not _replace(draft, folder):
            _refill(draft, folder)
    except OSError as error:
        cause = error.strerror or error
        raise InputError(f"could not write {shown(folder)} ({cause}); it is as it was") from error
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def _clear_abandoned(prefix: Path) -> None:
    """Remove the drafts that killed runs left behind."""
    for other in prefix.parent.iterdir():
        with contextlib.suppress(OSError):
            is_draft = other.name.startswith(prefix.name)
            if is_draft and time.time() - other.stat().st_mtime > _ABANDONED_SECONDS:
                shutil.rmtree(other, ignore_errors=True)


def _copy_access(folder: Path, draft: Path) -> None:
    with contextlib.suppress(OSError, AttributeError):  # Only a group's members may give to it.
        os.chown(draft, -1, folder.stat().st_gid)
    shutil.copymode(folder, draft)


def add_files(folder: Path, files: Mapping[str, bytes]) -> None:
    """Put files into an existing result, each whole, and over none that is a user's."""
    summary = read_summary(folder)
    targets = {name: inside(folder, name) for name in (SUMMARY, *files)}
    added, changed = users_files(folder)
    if theirs := [name for name in files if name in added or name in changed]:
        raise InputError(
            f"{shown(folder / theirs[0])} was not written by epinet, or was changed since; move "
            "it first"
        )
    summary["files"] = sorted({*summary["files"], *files})
    if "sha256" in summary:
        summary["sha256"] |= {
            name: hashlib.sha256(data).hexdigest() for name, data in files.items()
        }
    for name, content in {**files, SUMMARY: summary_bytes(summary)}.items():
        replace_file(targets[name], content, PARTIAL)


def write_files(folder: Path, files: Mapping[str, bytes]) -> None:
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)


def new_file(path: str | Path, content: bytes) -> None:
    """Write a single file, whole or not at all, where there is none."""
    try:
        Path(path).touch(exist_ok=False)
        try:
            Path(path).write_bytes(content)
        except BaseException:
            Path(path).unlink()
            raise
    except OSError as error:
        raise InputError(
            f"could not write {path} ({error.strerror}); choose another name"
        ) from error


def _replace(draft: Path, folder: Path) -> bool:
    """Put one folder in the place of another. False if that cannot be moved, as a bind mount."""
    aside = draft.with_name(draft.name.replace(PARTIAL, ".previous-"))
    try:
        if folder.exists():
            folder.rename(aside)  # A kill right after this leaves it there, whole.
    except OSError:
        return False
    try:
        draft.rename(folder)
    except BaseException:
        if aside.exists():
            aside.rename(folder)
        raise
    shutil.rmtree(aside, ignore_errors=True)
    return True


def _refill(draft: Path, folder: Path) -> None:
    """Swap a folder's contents for the draft's. The summary leaves first and arrives last."""
    staging = folder / (PARTIAL + uuid.uuid4().hex[:8])
    moved: list[tuple[Path, Path]] = []
    try:
        (staging / "old").mkdir(parents=True)
        shutil.move(draft, staging / "new")  # A copy, if the draft is on another file system.
        leaving = sorted(_entries(folder), key=lambda path: path.name != SUMMARY)
        arriving = sorted((staging / "new").iterdir(), key=lambda path: path.name == SUMMARY)
        for path in leaving:
            moved.append((path, path.rename(staging / "old" / path.name)))
        for path in arriving:
            moved.append((path, path.rename(folder / path.name)))
    except BaseException:
        for before, after in reversed(moved):
            after.rename(before)
        shutil.rmtree(staging, ignore_errors=True)
        raise
    shutil.rmtree(staging, ignore_errors=True)
