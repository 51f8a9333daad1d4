"""Where a command saves its result."""

import hashlib
import re
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import attrs
import click

from epinet.cli import terminal
from epinet.config.errors import InputError
from epinet.config.text import shown
from epinet.config.wording import slug


@attrs.frozen
class Destination:
    """`--out`, or else a folder in `results/` that no other study has taken.

    A study is a command with its scenarios or data. Running it again, after edits or with other
    options, replaces its own result.
    """

    out: Path | None
    # Those of the default folder's name, and of the arguments that tell studies apart.
    words: Sequence[str]
    arguments: Sequence[str]
    # What a result is called in a folder that does not record its study.
    names: Sequence[str] = ()

    @property
    def study(self) -> str:
        return hashlib.sha256(ascii([*map(_spelt_alike, self.arguments)]).encode()).hexdigest()[:16]

    def folder(self) -> Path:
        """Where the result would go now. It is refused if that would lose anything."""
        from epinet.io.results.folders import check_destination

        folder = self.out or self._default_folder()
        check_destination(folder)
        return folder

    def save(self, subject: Any, figure_format: str | None, alone: bool) -> None:
        """Save a finished result: if its folder has meanwhile become unusable, then elsewhere."""
        from epinet.reporting.saving import save_folder

        try:
            folder = self.folder()
            warnings = save_folder(subject, folder, figure_format, self.study, alone)
        except InputError as error:
            folder = Path(tempfile.mkdtemp(prefix="epinet-"))
            save_folder(subject, folder, None, self.study)
            raise InputError(f"{error}. The result is saved in {folder} instead") from error
        terminal.warn(warnings)
        report = folder / "report.html"
        click.echo(f"\nSaved in {folder}" + (f"; open {report}" if report.exists() else ""))

    def _default_folder(self) -> Path:
        from epinet.io.results.manifest import read_summary

        words = (word.removesuffix(".yaml").removesuffix(".yml") for word in self.words)
        usual = Path("results", slug("-".join(words)))
        own = usual.with_name(f"{usual.name}-{self.study[:6]}")
        if own.exists():
            return own
        try:
            summary = read_summary(usual)
        except InputError:
            return usual  # It is free, or it is a user's and will be refused.
        if "study" in summary:
            return usual if summary["study"] == self.study else own
        names = list(summary.get("scenarios") or [summary.get("name", "")])
        names = [re.sub(r" \(\d+\)$", "", name) for name in names]  # A comparison numbers twins.
        return usual if names == list(self.names) or summary["kind"] == "fit" else own


def _spelt_alike(argument: str) -> str:
    """`s`, `s.yaml` and `./s.yaml` are one file."""
    return shown(Path(argument)).removesuffix(".yaml")
