"""Which figures each kind of result has."""

from collections.abc import Callable, Sequence
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from epinet.errors import InputError
from epinet.network.graph import Network
from epinet.reporting.charts.run_charts import TradeOff
from epinet.reporting.figures import experiments, study_figures
from epinet.reporting.figures.canvas import PLAIN_TEXT
from epinet.reporting.figures.comparisons import plot_comparison, plot_front, plot_stress
from epinet.reporting.figures.networks import plot_network
from epinet.reporting.figures.run_figures import region_pages, run_figures
from epinet.results.comparison import Comparison
from epinet.results.findings import Findings
from epinet.results.result import Result

_STUDY_FIGURES: dict[str, Callable[[Any], dict[str, Figure]]] = {
    "fit": study_figures.fit_figures,
    "calibration": study_figures.calibration_figures,
    "backtest": study_figures.backtest_figures,
    "sweep": experiments.sweep_figures,
    "sensitivity": experiments.sensitivity_figures,
    "optimize": experiments.optimize_figures,
    "stress": lambda findings: {"stress": plot_stress(findings)},
}


def plot(
    subject: Result | Comparison | Findings | Network, *, regions: Sequence[str] | None = None
) -> dict[str, Figure]:
    """Draw the figures of a result or a network.

    Parameters
    ----------
    subject
        A `Result`, `Comparison`, `Findings` or `Network`.
    regions
        For a run, the regions that get a panel; by default all, or the 60 worst hit.

    Returns
    -------
    dict
        matplotlib figures, by name.
    """
    return overview_figures(subject) | region_figures(subject, regions)


@matplotlib.rc_context(PLAIN_TEXT)
def region_figures(subject: object, regions: Sequence[str] | None = None) -> dict[str, Figure]:
    """The pages of panels of a run, which take longest to draw."""
    return region_pages(subject, regions) if isinstance(subject, Result) else {}


@matplotlib.rc_context(PLAIN_TEXT)
def overview_figures(subject: Result | Comparison | Findings | Network) -> dict[str, Figure]:
    match subject:
        case Result():
            return run_figures(subject)
        case Comparison():
            figures = {"comparison": plot_comparison(subject.results)}
            if subject.front is not None:
                figures["front"] = plot_front(TradeOff.of(subject))
            return figures
        case Findings() if subject.kind in _STUDY_FIGURES:
            return _STUDY_FIGURES[subject.kind](subject)
        case Network():
            return {"network": plot_network(subject)}
    raise InputError(f"there are no figures of a {type(subject).__name__}; run it first")
