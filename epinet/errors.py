"""Mistakes in a user's input, gathered so that all are reported at once."""

import difflib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

from epinet.wording import listing

KeyPath = tuple[str, ...]
MOST_SHOWN = 40


class Problem(NamedTuple):
    """One mistake: its cause, the setting it concerns, and the file and line if known."""

    message: str
    path: KeyPath = ()
    place: str = ""

    def __str__(self) -> str:
        path = ".".join(self.path)
        path = "" if self.place == f"--set {path}" else path
        return ": ".join(part for part in (self.place, path, self.message) if part)


class InputError(ValueError):
    """A scenario, table or argument is wrong.

    Parameters
    ----------
    problems
        Every mistake that was found. They are kept in the attribute `problems`, each with its
        `message`, the `path` of its setting, and its `place`: the file and line.
    """

    def __init__(self, *problems: Problem | str) -> None:
        super().__init__(*problems)
        self.problems = tuple(
            dict.fromkeys(Problem(p) if isinstance(p, str) else p for p in problems)
        )

    def __str__(self) -> str:
        if len(self.problems) == 1:
            return str(self.problems[0])
        alike: dict[tuple[str, KeyPath], list[Problem]] = {}
        for problem in self.problems:
            alike.setdefault(problem[:2], []).append(problem)
        lines = []
        for group in alike.values():
            more = f" (and in {len(group) - 1:,} more places)"
            lines += [f"- {group[0]}{more}"] if len(group) > 5 else [f"- {each}" for each in group]
        if len(lines) > MOST_SHOWN:
            lines[MOST_SHOWN:] = [f"- and {len(lines) - MOST_SHOWN:,} more"]
        return "\n".join([f"{len(self.problems):,} problems:", *lines])


class ControllerError(InputError):
    """A controller failed during a run. The message names it, the day and the line.

    Parameters
    ----------
    problems
        As for `InputError`.
    """


class NoTable(InputError):
    """A file is sound, but holds nothing that can be read as what was wanted."""


class Problems(list[Problem]):
    """Collects mistakes until `raise_any`."""

    def add(self, message: str, path: KeyPath = (), place: str = "") -> None:
        self.append(Problem(message, path, place))

    @contextmanager
    def collect(self, *path: str, place: str = "") -> Iterator[None]:
        """Keep the problems of an `InputError` raised inside, filed under `path`."""
        try:
            yield
        except InputError as error:
            self.extend(
                p if p.place else Problem(p.message, path + p.path, place) for p in error.problems
            )

    def raise_any(self, locate: Callable[[KeyPath], str] = lambda path: "") -> None:
        if self:
            raise InputError(*(p._replace(place=p.place or locate(p.path)) for p in self))


@contextmanager
def filed_under(*path: str, place: str = "") -> Iterator[None]:
    """Give a setting or a file to the problems raised inside that have no place of their own."""
    problems = Problems()
    with problems.collect(*path, place=place):
        yield
    problems.raise_any()


def nearest(word: object, options: Iterable[str]) -> str | None:
    """The option that a misspelt word most likely stands for, if any is close."""
    by_folded = {option.casefold(): option for option in options}
    close = difflib.get_close_matches(str(word).casefold(), by_folded, n=1)
    return by_folded[close[0]] if close else None


def unknown(what: str, word: object, options: Iterable[str]) -> str:
    """The message for a name that is not one of `options`, with the nearest one."""
    options = list(dict.fromkeys(options))
    if (near := nearest(word, options)) is not None:
        return f"unknown {what} {str(word)!r}; did you mean {near!r}?"
    choices = f"choose from {listing(options, 20)}" if options else "there are none"
    return f"unknown {what} {str(word)!r}; {choices}"
