"""Starting points for a user: what is available, and working files to edit."""

import inspect
import re
from collections.abc import Iterable, Mapping
from importlib import resources
from pathlib import Path
from string import Template
from typing import Any

from epinet.control.controller import Controller, settings_of
from epinet.core.errors import InputError, listing
from epinet.core.schema import Mark
from epinet.core.wording import aligned
from epinet.reading.bundled import bundled
from epinet.reading.documents import read_document
from epinet.reading.plugins import BUILT_IN, Catalogue, installed, load_plugin


def catalogue(plugins: Iterable[str | Path] = ()) -> str:
    """The bundled scenarios, networks and models, and every controller with its settings."""
    sections = []
    for kind, key in (("scenario", "description"), ("network", "name"), ("model", "description")):
        files = bundled(kind).items()  # type: ignore[arg-type]
        rows = [(name, read_document(file).data.get(key, "")) for name, file in files]
        sections.append(f"{kind.title()}s\n" + re.sub("(?m)^", "  ", aligned(rows, right=False)))
    entries = [_entry(name, cls) for name, cls in BUILT_IN.items()]
    for point in installed():
        try:
            entries.append(_entry(point.name, Catalogue().find(point.value)))
        except InputError as error:
            entries.append(f"  {point.name}: {str(error).splitlines()[0]}")
    for file in plugins:
        entries += (_entry(*each) for each in load_plugin(Path(file)).controllers.items())
    return "\n\n".join([*sections, "\n".join(["Controllers", *entries])])


def _entry(name: str, cls: type[Controller]) -> str:
    summary = inspect.cleandoc(cls.__doc__ or "").partition("\n")[0]
    settings = ", ".join(f"{field.key}: {_written(field.default)}" for field in settings_of(cls))
    return f"  {name}: {summary}" + (settings and f"\n      {settings}")


def _written(default: Any) -> str:
    if default is Mark.REQUIRED:
        return "(required)"
    if default is None or isinstance(default, bool):
        return {None: "null", True: "true", False: "false"}[default]
    return str(list(default) if isinstance(default, tuple) else default)


def new_plugin(path: str | Path) -> list[Path]:
    """Write a working plugin with a scenario and a test: beside `NAME.py`, or in a folder."""
    path = Path(path)
    folder = path.parent if path.suffix == ".py" else path
    words = re.findall(r"[A-Za-z0-9]+", path.resolve().stem)
    words = words if words and words[0][0].isalpha() else ["my", *words]
    plain = path.suffix == ".py" and re.fullmatch(r"\w[\w-]*", path.stem)
    module = path.stem if plain else "_".join(words).lower()
    title = "".join(word[0].upper() + word[1:] for word in words)
    taken = title in ("Actions", "Controller", "Latch", "Observation", "None", "True", "False")
    names = {"module": module, "title": title + "Policy" * taken}
    files = {
        "plugin.py": f"{module}.py",
        "scenario.yaml": f"{module}.yaml",
        "test.py": f"test_{module}.py",
    }
    return _write("plugin", folder, files, names)


def new_study(folder: str | Path) -> list[Path]:
    """Write a small study of an invented country, with tables to replace by real ones."""
    names = ("regions.csv", "fluxes.csv", "regional.yaml", "national.yaml")
    return _write("study", Path(folder), {name: name for name in names}, {})


def _write(
    kind: str, folder: Path, files: Mapping[str, str], names: Mapping[str, str]
) -> list[Path]:
    targets = {template: folder / name for template, name in files.items()}
    if existing := [target for target in targets.values() if target.exists()]:
        raise InputError(f"{listing(existing)} would be overwritten; choose another name")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for template, target in targets.items():
            source = resources.files("epinet") / "templates" / kind / f"{template}.in"
            target.write_text(Template(source.read_text("utf-8")).substitute(names), "utf-8")
    except OSError as error:
        raise InputError(f"could not write in {folder} ({error.strerror})") from error
    return list(targets.values())
