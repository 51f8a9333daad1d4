"""What all figures share: colours, axes, and keeping users' text as text."""

import io
import re
import textwrap
import warnings
from typing import Any

import matplotlib
from matplotlib import dates, ticker
from matplotlib.figure import Figure

from epinet.config.wording import short

# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE = "#0072B2"
ORANGE = "#E69F00"
GREEN = "#009E73"
PURPLE = "#CC79A7"
SKY = "#56B4E9"
RED = "#D55E00"
COLOURS = (BLUE, ORANGE, GREEN, PURPLE, SKY, RED, "#000000", "#999999")
INK = "#333333"
# Whatever a matplotlibrc says, users' text is never handed to TeX, which would run it.
PLAIN_TEXT: Any = {"text.usetex": False}


class Canvas(Figure):
    """A figure that needs no pyplot, and shows itself in a notebook."""

    def _repr_png_(self) -> bytes:
        return rendered(self, "png")


def rendered(figure: Figure, figure_format: str, dpi: int = 110) -> bytes:
    stream = io.BytesIO()
    quickly: Any = {"pil_kwargs": {"compress_level": 2}} if figure_format == "png" else {}
    with warnings.catch_warnings(), matplotlib.rc_context(PLAIN_TEXT):
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(stream, format=figure_format, dpi=dpi, **quickly)
    return stream.getvalue()


def plain(text: object, width: int = 0, most: int = 120) -> str:
    """A user's text, cut and wrapped to fit, and safe from being read as mathematics."""
    words = " ".join(
        re.sub(r"[\x00-\x1f\x7f-\x9f\ufffe\uffff]", " ", str(text)).split()
    )  # SVG has none.
    words = words if len(words) <= most else words[: most - 1] + "…"
    return (textwrap.fill(words, width) if width else words).replace("$", r"\$")


def style_of(n: int) -> dict[str, Any]:
    """The nth line's look: colours first, then dashes."""
    return {
        "color": COLOURS[n % len(COLOURS)],
        "linestyle": ("-", "--", ":")[n // len(COLOURS) % 3],
    }


def tidy(axes: Any, dated: bool = False, ticks: int = 5, size: float = 9) -> None:
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelsize=size, length=2.5, pad=2)
    axes.yaxis.set_major_locator(ticker.MaxNLocator(ticks, steps=[1, 2, 2.5, 5, 10], min_n_ticks=2))
    axes.yaxis.set_major_formatter(lambda value, _: short(value))
    if dated:
        locator = dates.AutoDateLocator(minticks=2, maxticks=ticks + 3)
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, show_offset=False))
        axes.margins(x=0)
