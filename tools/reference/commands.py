"""The page on the command line, from its own help."""

import inspect
from collections import Counter
from collections.abc import Iterator

import click

from epinet.cli.commands import commands
from tools.reference.markdown import link, prose, table

_INTRODUCTION = """\
Each command has `--help`, and calls a [Python function](api.md). A SCENARIO is a
YAML file, or a [bundled name](bundled.md) such as `paper/regional`.

A mistake ends a command with exit code 2, and a list of every problem with its file and line.
Ctrl-C ends it with 130."""
# An option that so many commands have is explained only once.
_SHARED_BY = 5

Row = tuple[str, str]


def commands_page() -> Iterator[str]:
    options = {name: _options(command) for name, command in sorted(commands.commands.items())}
    uses = Counter(row for rows in options.values() for row in rows)
    shared = [row for row, count in uses.items() if count >= _SHARED_BY]
    yield from ("# Commands", _INTRODUCTION, "## Shared options")
    yield table(["option", "meaning"], shared)
    for name, rows in options.items():
        command = commands.commands[name]
        usage = " ".join(command.collect_usage_pieces(click.Context(command))[1:])
        yield from (f"## {name}", f"`{f'epinet {name} {usage}'.strip()}`")
        yield from map(prose, inspect.cleandoc(command.help or "").split("\n\n"))
        yield table(["option", "meaning"], (row for row in rows if row not in shared))
        if flags := [f"`{row[0].strip('`').split()[0]}`" for row in rows if row in shared]:
            yield f"{link('Shared options')}: {', '.join(flags)}."


def _options(command: click.Command) -> list[Row]:
    rows = []
    for option in command.params:
        if isinstance(option, click.Option):
            if not option.help:
                raise LookupError(f"{command.name} {option.opts[0]} has no help")
            value = "" if option.is_flag else option.metavar or "X"
            meaning = prose(option.help).replace("[default: ", "Default: ").replace("]", ".")
            written = f"`{option.opts[0]} {value}".strip() + "`"
            if isinstance(option.type, click.Choice):
                choices = ", ".join(f"`{choice}`" for choice in option.type.choices)
                meaning = f"One of {choices}. {meaning}"
            rows.append((written, f"Required. {meaning}" if option.required else meaning))
    return rows
