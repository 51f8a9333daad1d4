"""Which figures each kind of result has."""

from collections.abc import Sequence

from matplotlib.figure import Figure

from epinet.core.errors import InputError
from epinet.core.network import Network
from epinet.engine.findings import Findings
from epinet.engine.result import Result
from epinet.experiments.comparison import Comparison
from epinet.figures.comparisons import plot_comparison
from epinet.figures.experiments import optimize_figures, sensitivity_figures, sweep_figures
from epinet.figures.fits import fit_figures
from epinet.figures.networks import plot_network
from epinet.figures.runs import run_figures


def plot(
    subject: Result | Comparison | Findings | Network, *, regions: Sequence[str] | None = None
) -> dict[str, Figure]:
    """The figures of a result or network, by name. `regions` chooses the panels of a run."""
    match subject:
        case Result():
            return run_figures(subject, regions)
        case Comparison():
            return {"comparison": plot_comparison(subject.results)}
        case Findings(kind="fit"):
            return fit_figures(subject)
        case Findings(kind="sweep"):
            return sweep_figures(subject)
        case Findings(kind="sensitivity"):
            return sensitivity_figures(subject)
        case Findings(kind="optimize"):
            return optimize_figures(subject)
        case Network():
            return {"network": plot_network(subject)}
    raise InputError(f"there are no figures of a {type(subject).__name__}; run it first")
