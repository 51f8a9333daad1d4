"""What all figures share: layout, axes, legends, and keeping users' text as text."""

import contextlib
import io
import math
import re
import textwrap
import warnings
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import matplotlib
from matplotlib import dates, ticker
from matplotlib.figure import Figure

from epinet.results.metric_labels import metric_label
from epinet.wording import short

# Whatever a matplotlibrc says, users' text is never handed to TeX, which would run it.
PLAIN_TEXT: Any = {"text.usetex": False}


Entries = Iterable[tuple[str, Any]]


class Canvas(Figure):
    """A figure that needs no pyplot, and shows itself in a notebook."""

    def _repr_png_(self) -> bytes:
        return rendered(self, "png")


def new_figure(width: float, height: float) -> Figure:
    """In inches, and laid out by matplotlib."""
    return Canvas(figsize=(width, height), layout="constrained")


@contextlib.contextmanager
def _typesetting() -> Iterator[None]:
    with warnings.catch_warnings(), matplotlib.rc_context(PLAIN_TEXT):
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def legend_below(
    figure: Figure, entries: Entries | None = None, ncols: int = 6, **look: Any
) -> None:
    """Of some labels with their handles; by default, of all that has a label on any of the axes.

    It has fewer columns than `ncols` if those would be wider than the figure.
    """
    if entries is None:
        pairs = (zip(*axes.get_legend_handles_labels(), strict=True) for axes in figure.axes)
        entries = {label: handle for each in pairs for handle, label in each}.items()
    labels, handles = zip(*entries, strict=True)
    look = {"loc": "outside lower center", **look}
    with _typesetting():
        for columns in range(min(len(labels), ncols), 0, -1):
            legend = figure.legend(handles, labels, frameon=False, ncols=columns, **look)
            if columns == 1 or legend.get_window_extent().width <= figure.bbox.width:
                return
            legend.remove()


class Panels(NamedTuple):
    """A figure with a cell for each of many areas, placed by hand, which is quicker."""

    figure: Figure
    cells: Any

    @classmethod
    def of(cls, count: int, title: str, row_height: float) -> "Panels":
        columns = min(count, 4)
        rows = math.ceil(count / columns)
        width, height = max(3.3 * columns, 8), 1.3 + max(row_height * rows, 3)
        figure = Canvas(figsize=(width, height))
        figure.suptitle(title, fontsize=11, y=1 - 0.12 / height)
        edges = {"left": 0.6 / width, "right": 1 - 0.2 / width, "top": 1 - 1.05 / height}
        cells = figure.add_gridspec(
            rows, columns, bottom=0.35 / height, hspace=0.4, wspace=0.2, **edges
        )
        return cls(figure, cells)

    def legend(self, entries: Entries | None = None) -> None:
        under_title = (0.5, 1 - 0.35 / self.figure.get_figheight())
        legend_below(self.figure, entries, loc="upper center", bbox_to_anchor=under_title)


def rendered(figure: Figure, figure_format: str, dpi: int = 110) -> bytes:
    stream = io.BytesIO()
    quickly: Any = {"pil_kwargs": {"compress_level": 2}} if figure_format == "png" else {}
    with _typesetting():
        figure.savefig(stream, format=figure_format, dpi=dpi, **quickly)
    return stream.getvalue()


def plain(text: object, width: int = 0, most: int = 120) -> str:
    """A user's text, cut and wrapped to fit, and safe from being read as mathematics."""
    words = " ".join(
        re.sub(r"[\x00-\x1f\x7f-\x9f\ufffe\uffff]", " ", str(text)).split()
    )  # SVG has none.
    words = words if len(words) <= most else words[: most - 1] + "…"
    return (textwrap.fill(words, width) if width else words).replace("$", r"\$")


def tidy(axes: Any, dated: bool = False, ticks: int = 5, size: float = 9) -> None:
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelsize=size, length=2.5, pad=2)
    axes.yaxis.set_major_locator(ticker.MaxNLocator(ticks, steps=[1, 2, 2.5, 5, 10], min_n_ticks=2))
    short_numbers(axes.yaxis)
    if dated:
        locator = dates.AutoDateLocator(minticks=2, maxticks=ticks + 3)
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, show_offset=False))
        axes.margins(x=0)


def short_numbers(axis: Any) -> None:
    axis.set_major_formatter(lambda value, _: short(value))


def trade_off_axes(harm: str, cost: str, currency: str, title: str) -> tuple[Figure, Any]:
    figure = new_figure(9, 5.2)
    axes = figure.subplots()
    axes.set(xlabel=plain(metric_label(cost, currency)), ylabel=metric_label(harm), title=title)
    tidy(axes)
    short_numbers(axes.xaxis)
    axes.locator_params(axis="x", nbins=5)
    return figure, axes


def new_grid(panels: int, title: str, width: float, height: float) -> tuple[Figure, list[Any]]:
    """A titled figure with up to three panels to a row, each of about this size in inches."""
    columns = min(panels, 3)
    rows = math.ceil(panels / columns)
    figure = new_figure(1 + width * max(columns, 2), 1 + max(height * rows, 3))
    figure.suptitle(title, fontsize=12)
    return figure, [figure.add_subplot(rows, columns, n + 1) for n in range(panels)]
