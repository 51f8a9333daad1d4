"""A folder's `summary.json`: it marks the folder as epinet's, and tells its files from a user's."""

import hashlib
import json
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from epinet.config.errors import InputError
from epinet.config.text import shown
from epinet.config.version import VERSION

FOLDER_FORMAT = 1
SUMMARY = "summary.json"
# What a file or folder is called while it is being written.
PARTIAL = ".partial-"
_LITTER = {
    ".DS_Store",
    "Thumbs.db",
    "desktop.ini",
    "__pycache__",
    ".ipynb_checkpoints",
    "lost+found",
}
# Without checksums, a file counts as edited if it is this much newer than the summary.
_SLACK_SECONDS = 5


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
        if not any(part in _LITTER or part.startswith(PARTIAL) for part in path.parts)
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
    if "sha256" not in summary and not changed and _inputs_differ(folder, summary):
        changed.append("scenario.yaml or a file that it names")
    return added, changed


def _is_changed(folder: Path, name: str, summary: Mapping[str, Any]) -> bool:
    file = folder / name
    if file.is_symlink() or not file.is_file():
        return True
    if "sha256" in summary:
        return _checksum(file) != summary["sha256"].get(name)
    return file.stat().st_mtime > (folder / SUMMARY).stat().st_mtime + _SLACK_SECONDS


def _inputs_differ(folder: Path, summary: Mapping[str, Any]) -> bool:
    try:
        return fingerprint(read_files(folder, summary["inputs"])) != summary["inputs_sha256"]
    except (KeyError, OSError):  # It has no inputs, or one was deleted, which loses nothing.
        return False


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
