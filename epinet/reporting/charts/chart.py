"""The parts of a chart over time, and the colours of all charts."""

from collections.abc import Sequence
from typing import Any

import attrs

from epinet.arrays import Array

# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE = "#0072B2"
ORANGE = "#E69F00"
GREEN = "#009E73"
PURPLE = "#CC79A7"
SKY = "#56B4E9"
RED = "#D55E00"
COLOURS = (BLUE, ORANGE, GREEN, PURPLE, SKY, RED, "#000000", "#999999")
INK = "#333333"


def line_style(n: int) -> dict[str, Any]:
    """The nth line's look: colours first, then dashes."""
    return {
        "color": COLOURS[n % len(COLOURS)],
        "linestyle": ("-", "--", ":")[n // len(COLOURS) % 3],
    }


@attrs.frozen(eq=False)
class Line:
    """Values on `days`, which count from 1970. `band` and `core` are each a low and a high edge.

    In a backtest, a forecast belongs to the `round` of that number.
    """

    label: str
    colour: str
    days: list[int]
    values: Array
    dots: bool = False
    band: Sequence[Array] | None = None
    core: Sequence[Array] | None = None
    round: int | None = None


@attrs.frozen(eq=False)
class Chart:
    """One `subject`, such as a series, in one area. Its axis runs from 0 to `top`."""

    area: str
    subject: str
    title: str
    lines: list[Line]
    caption: str
    top: float
    marks: Sequence[dict[str, Any]] = ()
