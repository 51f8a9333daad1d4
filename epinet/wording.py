"""Numbers, counts and tables as text that people read, and the log that messages go to."""

import datetime as dt
import html
import logging
import math
import re
import unicodedata
from collections.abc import Iterable, Sequence

LOG = logging.getLogger("epinet")


_SCALES = {"thousand": 1e3, "million": 1e6, "billion": 1e9, "trillion": 1e12}


def setting_name(path: str, group: str = "") -> str:
    """A setting's path without the obvious, as in `lockdown.close_at in lazio`."""
    name = path.removeprefix("controllers.").removeprefix("parameters.")
    return f"{name} in {group}" if group else name


def number(value: float) -> str:
    """Whole numbers with separators from 1,000 up; three significant digits below."""
    if math.isnan(value):
        return "–"
    if abs(value) >= 999.5:
        return f"{value:,.0f}"
    return f"{value:.3g}" if abs(value) >= 1e-4 or value == 0 else f"{value:.1e}"


def significant(value: float, digits: int = 3) -> float:
    """Rounded to so many significant digits, for a file that people will read and edit."""
    return float(f"{value:.{digits}g}")


def short(value: float) -> str:
    """As in 2.2M or 15k, for an axis."""
    for size, suffix in ((1e9, "bn"), (1e6, "M"), (1e3, "k")):
        if abs(value) >= size:
            return f"{value / size:.4g}{suffix}"
    return f"{value:.4g}"


def rounded(value: float) -> str:
    """`short`, to three significant digits."""
    return short(significant(value))


def unscaled(unit: str) -> tuple[float, str]:
    """A unit such as "million EUR" as its factor and the rest."""
    scale, _, rest = unit.partition(" ")
    return (_SCALES[scale], rest) if scale in _SCALES else (1, unit)


def about(value: float, unit: str = "") -> str:
    """To three significant digits, which is as far as a model is worth reading.

    >>> about(2_165_477), about(154_938), about(349_877, "million EUR"), about(950, "million EUR")
    ('2.17 million', '155,000', '350 billion EUR', '950 million EUR')
    """
    factor, unit = unscaled(unit)
    value = significant(value * factor)
    words = [word for word, size in _SCALES.items() if abs(value) >= max(size, 1e6)]
    amount = f"{number(value / _SCALES[words[-1]])} {words[-1]}" if words else number(value)
    return f"{amount} {unit}".strip()


def change_in_words(relative: float) -> str:
    """A relative change: in percent, or as a multiple once that is easier to read.

    >>> [change_in_words(x) for x in (-0.152, 0.0042, 261.509)]
    ['−15%', '+0.42%', '260 times']
    """
    if relative >= 1:
        return f"{number(float(f'{1 + relative:.2g}'))} times"
    return f"{float(f'{100 * relative:.2g}'):+g}%".replace("-", "−", relative < 0)


def share_in_words(share: float) -> str:
    """In percent, and never rounded to none or to all.

    >>> [share_in_words(x) for x in (0, 0.0004, 0.0312, 0.684, 0.9992, 1, 26.151)]
    ['0%', '<0.1%', '3.1%', '68%', '>99%', '100%', '2,620%']
    """
    if 0 < share < 0.001:
        return "<0.1%"
    if 0.995 <= share < 1:
        return ">99%"
    return f"{number(float(f'{100 * share:.{2 if abs(share) < 1 else 3}g}'))}%"


def with_spread(mean: float, sd: float) -> str:
    return f"{number(mean)} ± {number(sd)}" if sd > 0 else number(mean)


def count(n: int, noun: str) -> str:
    return f"1 {noun}" if n == 1 else f"{n:,} {noun}s"


def slug(text: str) -> str:
    """A file name that is safe on any system, from any text."""
    letters = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()
    return re.sub(r"[^a-z0-9]+", "-", letters.lower()).strip("-")[-60:] or "scenario"


def text_table(rows: Iterable[Sequence[str]], right: bool = True) -> str:
    """Rows of text in columns: the first to the left, the others to the right unless told."""
    table = [[" ".join(cell.split()) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    lines = (
        [
            c.rjust(w) if n and right else c.ljust(w)
            for n, (c, w) in enumerate(zip(row, widths, strict=True))
        ]
        for row in table
    )
    return "\n".join("  ".join(line).rstrip() for line in lines)


def listing(names: Iterable[object], most: int = 8) -> str:
    """Names joined by commas, cut short when there are many."""
    words = [str(name) for name in names]
    more = f" and {len(words) - most:,} more" if len(words) > most else ""
    return ", ".join(words[:most]) + more


def sentence(clause: str) -> str:
    """With a capital and a full stop."""
    return f"{clause[:1].upper()}{clause[1:].removesuffix('.')}."


def long_date(date: dt.date) -> str:
    """As in 3 May 2020."""
    return f"{date.day} {date:%B %Y}"


def short_date(date: dt.date) -> str:
    """As in 3 Sep 2020."""
    return f"{date.day} {date:%b %Y}"


def last_days(n: int) -> str:
    return "the last day" if n == 1 else f"the last {n} days"


def as_html(title: str, sentences: Iterable[str], rows: Iterable[Sequence[str]]) -> str:
    """For a notebook. The classes keep Jupyter from reading a name with $ as mathematics."""
    lines = ("".join(f"<td>{html.escape(cell)}</td>" for cell in row) for row in rows)
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><strong>{html.escape(title)}</strong>'
        + "".join(f"<p>{html.escape(sentence)}</p>" for sentence in sentences)
        + f"<table>{''.join(f'<tr>{line}</tr>' for line in lines)}</table></div>"
    )
