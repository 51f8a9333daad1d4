"""The simulator: step one run by hand, or run a whole ensemble in blocks."""

import copy
import datetime as dt
import importlib.metadata
import platform
from typing import Annotated, Any

import attrs
import numpy as np
import pandas as pd

import epinet
from epinet.core.ensemble import Draws, Ensemble
from epinet.core.errors import InputError
from epinet.core.links import Array
from epinet.core.network import graph_of
from epinet.core.record import variables_of
from epinet.core.region import TOTAL, Region
from epinet.core.schema import Range, checked
from epinet.engine.batches import Engine, blocks_of, choose_engine, joined, run_block, work
from epinet.engine.block import Block
from epinet.engine.plan import Plan
from epinet.engine.reproduction import reproduction_numbers
from epinet.engine.result import Curves, Result, dates_of
from epinet.engine.statistics import Outcome, Tally, recorded_days, recorded_regions
from epinet.engine.step import Stepper
from epinet.engine.workers import Progress, Workers
from epinet.scenario import Scenario


class Simulator:
    """Runs a scenario.

    `run` makes the whole ensemble. `step` and the methods that look at the present day follow
    the unperturbed run, and have no bearing on `run`. The `engine` of `run` is "numba" if
    that is installed, and else "numpy".
    """

    def __init__(self, scenario: Scenario, *, engine: Engine | None = None) -> None:
        if not isinstance(scenario, Scenario):
            raise InputError("a Simulator takes a Scenario; read a file with load_scenario")
        self.scenario = scenario
        self._plan = Plan.of(scenario)
        self.engine = choose_engine(engine)
        self._block = self._nominal_block()
        self._tally = Tally(self._block)

    @property
    def day(self) -> int:
        """How many steps have been taken."""
        return self._block.day

    @property
    def date(self) -> dt.date:
        """The date of the present state."""
        return self._block.date

    def step(self, days: int = 1) -> None:
        """Advance the unperturbed run."""
        if self.day + checked(Annotated[int, Range(0)], days, "days") > self._plan.days:
            raise InputError(f"the scenario ends on day {self._plan.days}; give it more days")
        for _ in range(days):
            self._tally.add_day(self._block.decide().series)
            self._block.advance()

    def region(self, region: str) -> Region:
        """A region with today's compartments, and the scenario's parameters before any control."""
        found, block, model = self.scenario.network[region], self._block, self.scenario.model
        n = self._plan.territory.positions[found.id]
        people = {name: block.row[name][n, 0] for name in model.compartments}
        return attrs.evolve(
            found,
            population=round(found.population) if self._plan.stochastic else found.population,
            compartments=people,
            parameters={name: block.nominal(name)[n, 0] for name in model.parameters},
        )

    def state(self) -> pd.DataFrame:
        """Today's variables, one row for each region. `lockdown` is the level decided today."""
        self._block.decide()
        names = [n for n in variables_of(self.scenario.model) if n != "cost" or self._plan.has_cost]
        names += ["icu_load"] * ("icu_patients" in names)
        index = pd.Index(self.scenario.network.ids, name="region")
        return pd.DataFrame({name: self._block.row[name][:, 0].copy() for name in names}, index)

    def graph(self) -> Any:
        """A `DiGraph` of today's regions, with the `share` and `people` that controllers allow."""
        network = self.scenario.network
        return graph_of(map(self.region, network.ids), network.links, self._block.travel().shares())

    def reproduction_numbers(self) -> pd.Series:
        """Today's number for each region on its own, and for the network as `total`."""
        index = pd.Index([*self.scenario.network.ids, TOTAL], name="region")
        return pd.Series(reproduction_numbers(self._block), index, name="reproduction_number")

    def result(self) -> Result:
        """The unperturbed run so far."""
        tally = copy.deepcopy(self._tally, {id(x): x for x in (self._block, self._plan)})
        tally.series = self._tally.series
        outcome = tally.finish()
        days = max(self.day, 1)
        scenario = attrs.evolve(self.scenario, ensemble=None, days=days)
        if self.scenario.ensemble and self.scenario.seed != scenario.seed:
            scenario = attrs.evolve(scenario, ensemble=Ensemble(1, seed=self.scenario.seed))
        return self._result(scenario, outcome, outcome.metrics, self.day, "numpy")

    def validate(self) -> None:
        """Try each controller's first step, so that a fault shows before a long run starts."""
        for policy in self._plan.policies:
            alone = attrs.evolve(self._plan, policies=(attrs.evolve(policy, days=range(1)),))
            Block(alone, Draws(np.arange(1)), Stepper(alone)).decide()

    def run(
        self,
        *,
        workers: int | None = None,
        cluster: Any = None,
        block_size: int | None = None,
        progress: Progress | None = None,
    ) -> Result:
        """Run every member, on `workers` processes or on a Dask `cluster` (address or client).

        `progress` is called with the members done, and the members in all.
        """
        scenario, plan = self.scenario, self._plan
        size = checked(Annotated[int, Range(1)] | None, block_size, "block_size")
        if any(policy.days.start for policy in plan.policies):
            self.validate()
        shared, blocks = (plan, self.engine, True), blocks_of(plan, scenario.ensemble, size)
        total, metrics, done = None, [], 0
        with Workers(workers, cluster) as pool:
            for outcome in pool.map(
                run_block, shared, blocks, work(plan, scenario.members, self.engine)
            ):
                metrics.append(outcome.metrics)
                if total is None:
                    total = outcome
                else:
                    total.absorb(outcome)
                done += len(outcome.metrics["total_cases"])
                del outcome  # On a large network it is hundreds of megabytes.
                if progress:
                    progress(done, scenario.members)
        assert total is not None
        return self._result(scenario, total, joined(metrics), plan.days, self.engine)

    def _nominal_block(self) -> Block:
        return Block(self._plan, Draws(np.arange(1)), Stepper(self._plan))

    def _result(
        self,
        scenario: Scenario,
        outcome: Outcome,
        metrics: dict[str, Array],
        last: int,
        engine: Engine,
    ) -> Result:
        plan, ids = self._plan, scenario.network.ids
        members = pd.DataFrame(metrics).rename_axis("member")
        means = {name: sums / len(members) for name, sums in outcome.by_region.items()}
        if "peak_icu_load" in means:
            over = plan.hospitals.load(outcome.patients[: last + 1].T / len(members)) > 1
            means["first_day_over_capacity"] = np.where(
                over.any(axis=1), over.argmax(axis=1), np.nan
            )
        days = np.array(recorded_days(plan, last))
        mean, sd = {}, {}
        for variables, moments in outcome.curves.items():
            spread = moments.sd()
            moments.mean[moments.count == 0] = spread[moments.count == 0] = np.nan
            for n, name in enumerate(variables):
                mean[name], sd[name] = moments.mean[: len(days), n], spread[: len(days), n]
        return Result(
            name=scenario.name,
            network=scenario.network,
            model=scenario.model,
            start=scenario.start,
            days=last,
            seed=scenario.seed,
            engine=engine,
            members=members,
            regions=pd.DataFrame(means, pd.Index(ids, name="region")),
            reproduction=self._reproduction(days) if scenario.record.reproduction else None,
            warnings=tuple(scenario.warnings()),
            assumed=scenario.assumed(),
            versions=versions(),
            scenario=scenario,
            curves=Curves(days, (*(ids[n] for n in recorded_regions(plan)), TOTAL), mean, sd),
        )

    def _reproduction(self, days: Any) -> pd.DataFrame:
        block, numbers = self._nominal_block(), []
        kept = [*recorded_regions(self._plan), -1]
        for day in days:
            while block.day < day:
                block.advance()
            numbers.append(reproduction_numbers(block)[kept])
        day = np.repeat(days, len(kept))
        return pd.DataFrame(
            {
                "day": day,
                "date": dates_of(self.scenario.start, day),
                "region": [(*self.scenario.network.ids, TOTAL)[n] for n in kept] * len(days),
                "reproduction_number": np.concatenate(numbers),
            }
        )


def versions() -> dict[str, str]:
    libraries = {name: importlib.metadata.version(name) for name in ("numpy", "scipy")}
    return {"epinet": epinet.__version__, "python": platform.python_version(), **libraries}
