"""What `epinet list` shows: the bundled files, and every controller."""

import re
import textwrap
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from epinet.control.builtin import BUILT_IN
from epinet.control.controller import Controller
from epinet.control.loading.plugins import ControllerTypes, installed, load_plugin
from epinet.control.loading.settings import controller_settings
from epinet.errors import InputError
from epinet.settings.bundled import EUROPE, bundled
from epinet.settings.docstrings import docstring_summary, parameter_descriptions
from epinet.settings.schema import Mark
from epinet.settings.yaml_files import read_document
from epinet.wording import text_table

_MEANING_COLUMN = 28


def catalogue(plugins: Iterable[str | Path] = ()) -> str:
    """List the bundled files, and every controller with its settings.

    Parameters
    ----------
    plugins
        Plugin files whose controllers to list as well.

    Returns
    -------
    str
        What `epinet list` prints.
    """
    sections = []
    for kind, key in (("scenario", "description"), ("network", "name"), ("model", "description")):
        files = bundled(kind).items()  # type: ignore[arg-type]
        rows = [(n, read_document(f).data.get(key, "")) for n, f in files if not _is_european(n)]
        sections.append(f"{kind.title()}s\n" + re.sub("(?m)^", "  ", text_table(rows, right=False)))
        if kind == "network":
            countries = (
                name.removeprefix(EUROPE) for name in bundled("network") if _is_european(name)
            )
            layout = textwrap.TextWrapper(100, "  ", "      ", break_on_hyphens=False)
            sections[-1] += "\n" + layout.fill(
                f"{EUROPE}NAME, where NAME is {', '.join(countries)}"
            )
    strata = (name for name in bundled("strata") if not _is_european(name))
    sections.append(f"Strata\n  {', '.join(strata)}, {EUROPE}NAME")
    entries = [_entry(name, cls) for name, cls in BUILT_IN.items()]
    for point in installed():
        try:
            entries.append(_entry(point.name, ControllerTypes().find(point.value)))
        except InputError as error:
            entries.append(f"  {point.name}: {str(error).splitlines()[0]}")
    for file in plugins:
        entries += (_entry(*each) for each in load_plugin(Path(file)).controllers.items())
    return "\n\n".join([*sections, "\n".join(["Controllers", *entries])])


def _is_european(name: str) -> bool:
    return name.startswith(EUROPE)


def _entry(name: str, cls: type[Controller]) -> str:
    """A controller's summary, and a line for each setting: its default and its meaning."""
    meanings = parameter_descriptions(cls)
    lines = [f"  {name}: {docstring_summary(cls)}"]
    for field in controller_settings(cls):
        setting = f"      {field.key}: {_written(field.default)}".ljust(_MEANING_COLUMN - 2) + "  "
        layout = textwrap.TextWrapper(100, setting, " " * _MEANING_COLUMN)
        lines.append(layout.fill(meanings.get(field.argument, "")) or setting.rstrip())
    return "\n".join(lines)


def _written(default: Any) -> str:
    if default is Mark.REQUIRED:
        return "(required)"
    if default is None or isinstance(default, bool):
        return {None: "null", True: "true", False: "false"}[default]
    return str(list(default) if isinstance(default, tuple) else default)
