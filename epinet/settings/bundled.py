"""The scenarios, networks, strata and models that ship with epinet, and files that extend them."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Literal

from epinet.errors import InputError, Problem, unknown
from epinet.files import shown
from epinet.settings.documents import Document
from epinet.settings.yaml_files import read_document

Kind = Literal["scenario", "network", "model", "strata"]
EUROPE = "europe/"


def bundled_folder() -> Path:
    """An install has `scenarios/` inside the package, and a clone has it beside the package."""
    package = Path(__file__).parents[1]
    installed = package / "scenarios"
    return installed if (installed / "models").is_dir() else package.parent / "scenarios"


def bundled(kind: Kind) -> dict[str, Path]:
    """The bundled files of one kind, by name."""
    root = bundled_folder()
    if kind in ("network", "strata"):
        folder = root / "networks"
        found = sorted(folder.rglob(f"{kind}.yaml"))
        return {file.parent.relative_to(folder).as_posix(): file for file in found}
    if kind == "model":
        return {file.stem: file for file in sorted(root.glob("models/*.yaml"))}
    files = (file for file in sorted(root.glob("*/*.yaml")) if file.parent.name != "models")
    return {f"{file.parent.name}/{file.stem}": file for file in files}


def find(kind: Kind, name: str | Path, folder: Path) -> Path:
    """The file that `name` stands for: one of that very name in `folder`, else a bundled one."""
    path = folder / Path(name).expanduser()
    known = bundled(kind)
    candidates = (
        path,
        known.get(Path(name).as_posix()),
        Path(f"{path}.yaml"),
        path / f"{kind}.yaml",
    )
    for file in filter(None, candidates):
        if os.path.isfile(file):
            return file
    if kind == "scenario" and str(name) in bundled("network"):
        raise InputError(
            f"{name} is a network, and a scenario is needed; write one with network: {name}, or "
            f"run epinet new {name}"
        )
    beside = [str(Path(name).with_name(f.name)) for f in path.parent.glob("*.y*ml") if path.name]
    raise InputError(unknown(f"{kind} or file", name, [*known, *beside]))


def extended(kind: Kind, document: Document, chain: tuple[Path, ...] = ()) -> list[Document]:
    """The documents that this one extends, from the first ancestor to itself."""
    parent = document.data.pop("extends", None)
    if parent is None:
        return [document]
    place = document.place(("extends",))
    try:
        if not isinstance(parent, str):
            raise InputError(f"expected the name of one {kind}")
        file = find(kind, parent, place.folder)
        if file.resolve() in chain:
            raise InputError(f"{shown(file)} extends itself, directly or through others")
        return [*extended(kind, read_document(file), (*chain, file.resolve())), document]
    except InputError as error:
        placed = (p if p.place else Problem(p.message, (), place.label) for p in error.problems)
        raise InputError(*placed) from None


def merged(
    documents: list[Document], before_each: Callable[[Document, Document], None] | None = None
) -> Document:
    """`before_each` is given what has been merged so far, and the layer that comes next."""
    whole = Document()
    for document in documents:
        if before_each:
            before_each(whole, document)
        whole.overlay(document)
    whole.places[()] = documents[-1].place(())
    return whole
