"""Working files for a user to start from."""

import re
from collections.abc import Mapping
from importlib import resources
from pathlib import Path
from string import Template

from epinet.errors import InputError, unknown
from epinet.names import fold
from epinet.settings.bundled import EUROPE, bundled
from epinet.wording import listing


def new_plugin(path: str | Path) -> list[Path]:
    """Write a working plugin, with a scenario that uses it and a test. Nothing is overwritten.

    Parameters
    ----------
    path
        The plugin's file, such as "curfew.py", or a folder for all three.

    Returns
    -------
    list of pathlib.Path
        The plugin, the scenario and the test.
    """
    path = Path(path)
    folder = path.parent if path.suffix == ".py" else path
    words = re.findall(r"[A-Za-z0-9]+", path.resolve().stem)
    words = words if words and words[0][0].isalpha() else ["my", *words]
    plain = path.suffix == ".py" and re.fullmatch(r"\w[\w-]*", path.stem)
    module = path.stem if plain else "_".join(words).lower()
    title = "".join(word[0].upper() + word[1:] for word in words)
    taken = title in ("Actions", "Controller", "Latch", "Observation", "None", "True", "False")
    names = {"module": module, "title": f"{title}Policy" if taken else title}
    files = {
        "plugin.py": f"{module}.py",
        "scenario.yaml": f"{module}.yaml",
        "test.py": f"test_{module}.py",
    }
    return _write("plugin", folder, files, names)


def new_study(folder: str | Path, country: str | None = None) -> list[Path]:
    """Write a small study: of a bundled country, or of an invented one with tables to replace.

    Parameters
    ----------
    folder
        Where to write it. Nothing is overwritten.
    country
        A bundled network, such as "europe/belgium"; or its country's name, such as "Belgium".

    Returns
    -------
    list of pathlib.Path
        Any tables, and then the two scenarios.
    """
    if country is None:
        names = ("regions.csv", "fluxes.csv", "regional.yaml", "national.yaml")
        return _write("study", Path(folder), {name: name for name in names}, {})
    files = {"country.yaml": "regional.yaml", "national.yaml": "national.yaml"}
    return _write("study", Path(folder), files, {"network": country_network(country)})


def country_network(country: str) -> str:
    """Where a country has a network of its own beside that in `europe`, it is the better one."""
    networks = sorted(bundled("network"), key=lambda name: not name.startswith(EUROPE))
    known = {fold(key): name for name in networks for key in (name, name.removeprefix(EUROPE))}
    if fold(country) not in known:
        raise InputError(unknown("country", country, (n.removeprefix(EUROPE) for n in networks)))
    return known[fold(country)]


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
