"""A type for the findings of each kind of study, which names the tables and facts that it has."""

from collections.abc import Mapping

import attrs
import pandas as pd

from epinet.results.findings import Findings


@attrs.frozen(eq=False, repr=False, kw_only=True)
class ExperimentResult(Findings):
    """What sweeps, sensitivity analyses, searches and stress tests have in common."""

    @property
    def members(self) -> int:
        """How many runs stand behind each mean."""
        return self.facts["members"]

    @property
    def currency(self) -> str:
        """The unit of `economic_cost`."""
        return self.facts["currency"]


@attrs.frozen(eq=False, repr=False, kw_only=True)
class SweepResult(ExperimentResult):
    """What `sweep` found."""

    kind: str = "sweep"

    @property
    def cases(self) -> pd.DataFrame:
        """A row for each case: its settings, each metric's mean and sd, and `on_front`."""
        return self.tables["sweep"]

    @property
    def paths(self) -> list[str]:
        """The paths of the settings that were varied."""
        return self.facts["settings"]

    @property
    def grid(self) -> list[str]:
        """Those of the paths that belong to the grid."""
        return self.facts["grid"]


@attrs.frozen(eq=False, repr=False, kw_only=True)
class SensitivityResult(ExperimentResult):
    """What `sensitivity` found."""

    kind: str = "sensitivity"

    @property
    def indices(self) -> pd.DataFrame:
        """Sobol indices and partial rank correlations, by metric and setting."""
        return self.tables["indices"]

    @property
    def spread(self) -> pd.DataFrame:
        """Each metric's mean, sd and middle 90% over the samples."""
        return self.tables["metrics"]


@attrs.frozen(eq=False, repr=False, kw_only=True)
class OptimizeResult(ExperimentResult):
    """What `optimize` found. Its `scenario` is the winner."""

    kind: str = "optimize"

    @property
    def feasible(self) -> bool:
        """Whether the winner met every limit on fresh draws."""
        return self.facts["feasible"]

    @property
    def outcome(self) -> pd.DataFrame:
        """Each metric of the baseline and the winner, with its limit."""
        return self.tables["outcome"]

    @property
    def settings(self) -> pd.DataFrame:
        """The winner's values, by setting and region."""
        return self.tables["settings"]

    @property
    def history(self) -> pd.DataFrame:
        """The best candidate of each generation."""
        return self.tables["history"]

    @property
    def front(self) -> pd.DataFrame | None:
        """The scores under each further limit, if the search had any."""
        return self.tables.get("front")

    @property
    def plan(self) -> pd.DataFrame | None:
        """The lockdown levels by date and region, if the search was for a plan."""
        return self.tables.get("plan")


@attrs.frozen(eq=False, repr=False, kw_only=True)
class StressResult(ExperimentResult):
    """What `stress` found."""

    kind: str = "stress"

    @property
    def outcomes(self) -> pd.DataFrame:
        """A row for each condition and policy: each metric's mean and sd, `rank` and `on_front`."""
        return self.tables["stress"]


@attrs.frozen(eq=False, repr=False, kw_only=True)
class DataResult(Findings):
    """What fits, calibrations and backtests have in common."""

    @property
    def region_names(self) -> Mapping[str, str]:
        """Each region's name, by id."""
        return self.facts["names"]


@attrs.frozen(eq=False, repr=False, kw_only=True)
class FitResult(DataResult):
    """What `fit` found. Its `scenario` goes on from the last day of the data."""

    kind: str = "fit"

    @property
    def windows(self) -> pd.DataFrame:
        """Each region's parameters between its breakpoints."""
        return self.tables["windows"]

    @property
    def parameters(self) -> pd.DataFrame:
        """The values that the scenario goes on with, and what each rests on."""
        return self.tables["parameters"]

    @property
    def curves(self) -> pd.DataFrame:
        """The cleaned data beside a replay of the fit."""
        return self.tables["curves"]

    @property
    def daily(self) -> pd.DataFrame | None:
        """New cases and deaths by day: as published, as used and as fitted. Older fits lack it."""
        return self.tables.get("daily")

    @property
    def errors(self) -> pd.DataFrame:
        """The replay's error, by region and series."""
        return self.tables["errors"]

    @property
    def national(self) -> pd.DataFrame:
        """National cases in each window, as fitted and as predicted."""
        return self.tables["national"]

    @property
    def mortality(self) -> pd.DataFrame:
        """The death rate in hospital against ICU load, by region and window."""
        return self.tables["mortality"]

    @property
    def mortality_line(self) -> Mapping[str, float] | None:
        """The regression on those points, if there were enough."""
        return self.facts["mortality"]


@attrs.frozen(eq=False, repr=False, kw_only=True)
class ForecastResult(DataResult):
    """What calibrations and backtests have in common."""

    @property
    def forecast(self) -> pd.DataFrame:
        """Quantiles by origin, series, region and date."""
        return self.tables["forecast"]

    @property
    def reproduction(self) -> pd.DataFrame | None:
        """Quantiles of the effective reproduction number by date and region, if it was kept."""
        return self.tables.get("reproduction")


@attrs.frozen(eq=False, repr=False, kw_only=True)
class CalibrationResult(ForecastResult):
    """What `calibrate` found. Its `scenario` goes on from the last day with the posterior."""

    kind: str = "calibration"

    @property
    def posterior(self) -> pd.DataFrame:
        """Each uncertain value's mean, sd and quantiles, given the data."""
        return self.tables["posterior"]

    @property
    def prior(self) -> pd.DataFrame:
        """The same rows before the data, with a `verdict` on what the data did to each."""
        return self.tables["prior"]

    @property
    def predicted(self) -> pd.DataFrame:
        """Each count beside the quantiles that were predicted for it."""
        return self.tables["predicted"]

    @property
    def coverage(self) -> pd.DataFrame:
        """By series and region, the shares of the counts that lie within their intervals."""
        return self.tables["coverage"]


@attrs.frozen(eq=False, repr=False, kw_only=True)
class BacktestResult(ForecastResult):
    """What `backtest` found."""

    kind: str = "backtest"

    @property
    def scores(self) -> pd.DataFrame:
        """Each forecast's scores, beside the flat baseline's."""
        return self.tables["scores"]

    @property
    def by_horizon(self) -> pd.DataFrame:
        """The scores, coverage and bias of each series at each horizon."""
        return self.tables["by_horizon"]

    @property
    def by_region(self) -> pd.DataFrame:
        """The same for each region."""
        return self.tables["by_region"]


# By the `kind` in a saved summary.
STUDY_TYPES: dict[str, type[Findings]] = {
    "fit": FitResult,
    "calibration": CalibrationResult,
    "backtest": BacktestResult,
    "sweep": SweepResult,
    "sensitivity": SensitivityResult,
    "optimize": OptimizeResult,
    "stress": StressResult,
}
