"""A scenario as arrays: all that a worker needs to run a block of members."""

import datetime as dt
from collections.abc import Mapping

import attrs
import numpy as np
from numpy.typing import NDArray

from epinet.config.arrays import Array
from epinet.config.errors import InputError
from epinet.control.controller import Controller
from epinet.control.region_arrays import RegionArrays
from epinet.engine.adjustments import AdjustmentKind, Adjustments
from epinet.engine.layout import Hospitals, Layout
from epinet.engine.mixing import ContactPattern
from epinet.engine.parameters import Stratification
from epinet.engine.relocation import Flows
from epinet.engine.reporters import SeriesSetup
from epinet.model.definition import Model
from epinet.scenario.ensemble import Drift
from epinet.scenario.frictions import Frictions
from epinet.scenario.metrics import OwnMetric
from epinet.scenario.record import DailyVariables, Record
from epinet.scenario.saved_state import SavedState


@attrs.frozen(eq=False)
class Policy:
    """A controller with its name, the regions and days it acts on, and where it was set up."""

    name: str
    controller: Controller
    inside: NDArray[np.bool_] | None
    days: range
    place: str
    # Whether it stands for what really happened.
    is_history: bool = False


@attrs.frozen(eq=False, kw_only=True)
class RunSetup:
    """Values by region are columns, (regions, 1), ready to broadcast over members."""

    region_arrays: RegionArrays
    layout: Layout
    flows: Flows
    start: dt.date
    days: int
    seed: int
    solver: str
    steps_per_day: int
    # Whether the steps were chosen from the rates, and so must go on suiting them.
    has_chosen_steps: bool = False
    refused: frozenset[AdjustmentKind]
    stochastic: bool
    initial: dict[str, Array]
    initial_cases: Array  # NaN where the regions table gives none
    # The cases of each week before day 0, the latest first; None if they are as on day 0.
    recent_cases: tuple[Array, ...] | None
    is_past_stated: bool
    # How many days of past cases and reports a block keeps for its controllers.
    days_kept: int
    saved_state: SavedState | None
    parameters: dict[str, Array]
    changes: dict[int, dict[str, Array]]  # NaN where a region keeps its value
    drift: Mapping[str, Drift]
    series: tuple[SeriesSetup, ...]
    frictions: Frictions | None
    daily_cost: Array
    has_cost: bool
    hospitals: Hospitals
    stratification: Stratification
    contacts: ContactPattern
    policies: tuple[Policy, ...]
    lockdown_is_unknown: bool
    metrics: Mapping[str, OwnMetric]
    record: Record
    rows_by_variable: Mapping[str, str]
    daily: DailyVariables
    counts: DailyVariables
    hides_cases: bool

    @property
    def model(self) -> Model:
        return self.region_arrays.model

    def refuse_faults(self, adjustments: Adjustments) -> None:
        if faults := adjustments.only(self.refused).messages(self.start):
            raise InputError(*faults)

    def stratified(self, regional: Mapping[str, Array]) -> dict[str, Array]:
        """Unperturbed parameters, by stratum where they differ."""
        return {
            name: self.model.parameters[name].clip(self.stratification.parameter(name, values))
            for name, values in regional.items()
        }
