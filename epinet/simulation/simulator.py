"""The simulator: step one run by hand, or run a whole ensemble in blocks."""

import copy
import datetime as dt
from collections.abc import Iterator
from typing import Annotated, Any

import attrs
import numpy as np
import pandas as pd

from epinet.arrays import Array, day_dates
from epinet.engine.block import Block, unperturbed_block
from epinet.engine.preparing import prepare_run
from epinet.engine.recording.paths import Sample, recorded_days, recorded_regions
from epinet.engine.recording.recorder import Outcome, Recorder
from epinet.engine.reproduction import limits_of_lockdown, reproduction_numbers
from epinet.errors import InputError
from epinet.messages import sorted_out
from epinet.network.graph import build_graph
from epinet.network.region import TOTAL, Region
from epinet.results.curves import Curves, Spread, StratumResults
from epinet.results.result import Result
from epinet.scenario.ensemble import Draws, Ensemble, unperturbed
from epinet.scenario.faults import refuse_faults
from epinet.scenario.scenario import Scenario
from epinet.scenario.scenario_messages import scenario_messages
from epinet.settings.schema import Range, checked
from epinet.simulation.blocks import (
    Engine,
    Job,
    choose_engine,
    joined,
    member_blocks,
    run_block,
    try_controllers,
    work,
)
from epinet.simulation.memory_estimates import check_run, workers_that_fit
from epinet.simulation.tasks import call
from epinet.simulation.workers import Cluster, Progress, Workers
from epinet.version import versions


def _one_after_another(job: Job, blocks: Iterator[Draws]) -> Iterator[Outcome]:
    """In one process, all blocks can add to the same curves."""
    for draws in blocks:
        outcome = call(run_block, job, draws)
        job = job._replace(earlier=outcome)
        yield outcome


class Simulator:
    """Runs a scenario, whole or one day at a time.

    `run` makes the whole ensemble. `step` and the methods that look at the present day follow the
    unperturbed run, and have no bearing on `run`.

    Parameters
    ----------
    scenario
        What to run.
    engine
        "numba" or "numpy", which agree to 1e-9. By default whichever will finish first.
    """

    def __init__(self, scenario: Scenario, *, engine: Engine | None = None) -> None:
        if not isinstance(scenario, Scenario):
            raise InputError("a Simulator takes a Scenario; read a file with load_scenario")
        refuse_faults(scenario)
        self.scenario = scenario
        self._setup = prepare_run(scenario)
        self.engine = choose_engine(engine, self._setup, scenario.members)
        self._block = unperturbed_block(self._setup)
        self._recorder = Recorder(self._block, sample=Sample.of(self._setup, 1))
        # A copy of today's block, if looking at it has since made the controllers decide.
        self._undecided: Block | None = None
        self._reproduction_numbers: dict[int, Array] = {}

    @property
    def day(self) -> int:
        """How many steps have been taken."""
        return self._block.day

    @property
    def date(self) -> dt.date:
        """The date of the present state."""
        return self._block.date

    def step(self, days: int = 1) -> None:
        """Advance the unperturbed run.

        Parameters
        ----------
        days
            How many steps to take.
        """
        if self.day + checked(Annotated[int, Range(0)], days, "days") > self._setup.days:
            raise InputError(f"the scenario ends on day {self._setup.days}; give it more days")
        record = self.scenario.record
        for _ in range(days):
            self._recorder.add_day(self._block.decide().series)
            if record.reproduction and self.day % record.every == 0:
                self._reproduction_numbers[self.day] = reproduction_numbers(self._block)
            self._block.advance()
            self._setup.refuse_faults(self._block.state.adjustments)
            self._undecided = None

    def _decided(self) -> Block:
        """Today's block, once its controllers have decided."""
        self._undecided = self._undecided or self._block.copy()
        self._block.decide()
        return self._block

    def region(self, region: str) -> Region:
        """Look at one region today.

        Parameters
        ----------
        region
            Its id or name.

        Returns
        -------
        Region
            With today's compartments, and the scenario's parameters before any control.
        """
        found = self.scenario.network[region]
        block = self._block
        model = self.scenario.model
        n = self._setup.region_arrays.positions[found.id]
        people = {name: block.row[name][n, 0] for name in model.compartments}
        population = float(block.population()[n, 0])
        population += sum(people[c] for c in model.people if c not in self._setup.layout.residents)
        return attrs.evolve(
            found,
            population=round(population) if self._setup.stochastic else population,
            compartments=people,
            not_people=model.not_people,
            parameters={name: block.view.nominal(name)[n, 0] for name in model.parameters},
        )

    def state(self) -> pd.DataFrame:
        """Look at all regions today.

        Returns
        -------
        pandas.DataFrame
            A row for each region and a column for each variable. `lockdown` is the level decided
            today.
        """
        block = self._decided()
        names = [n for n in self._setup.variables.names if n != "cost" or self._setup.has_cost]
        if "icu_patients" in names:
            names.append("icu_load")
        index = pd.Index(self.scenario.network.ids, name="region")
        return pd.DataFrame({name: block.row[name][:, 0].copy() for name in names}, index)

    def graph(self) -> Any:
        """Look at today's travel.

        Returns
        -------
        networkx.DiGraph
            Nodes hold today's `region`, and edges the `share` and `people` that controllers allow.
        """
        network = self.scenario.network
        return build_graph(
            map(self.region, network.ids), network.links, self._decided().conditions.travel.shares()
        )

    def reproduction_numbers(self) -> pd.Series:
        """Work out today's effective reproduction numbers, under today's controls.

        Returns
        -------
        pandas.Series
            For each region as if on its own, and for the network as `total`.
        """
        index = pd.Index([*self.scenario.network.ids, TOTAL], name="region")
        return pd.Series(reproduction_numbers(self._decided()), index, name="reproduction_number")

    def result(self) -> Result:
        """Sum up the steps taken so far.

        Returns
        -------
        Result
            The unperturbed run up to today.
        """
        table = self._reproduction_table() if self.scenario.record.reproduction else None
        # Today's decisions belong to a step that has not been taken.
        block = self._undecided or self._block.copy()
        replacements = {id(self._block): block, id(self._recorder.setup): self._recorder.setup}
        outcome = copy.deepcopy(self._recorder, replacements).finish()
        days = max(self.day, 1)
        scenario = attrs.evolve(unperturbed(self.scenario), ensemble=None, days=days)
        if self.scenario.ensemble and self.scenario.seed != scenario.seed:
            scenario = attrs.evolve(scenario, ensemble=Ensemble(1, seed=self.scenario.seed))
        return self._result(scenario, outcome, outcome.metrics, self.day, "numpy", table)

    def validate(self) -> None:
        """Try each controller's first step, so that a fault shows before a long run starts."""
        try_controllers(self._setup)

    def run(
        self,
        *,
        workers: int | None = None,
        cluster: Cluster = None,
        block_size: int | None = None,
        progress: Progress | None = None,
    ) -> Result:
        """Run every member from day 0. The numbers do not depend on where they are computed.

        Parameters
        ----------
        workers
            How many processes to use. By default all usable cores, if the job is long enough to
            repay starting them.
        cluster
            Run on Dask instead: a scheduler's address, a `distributed.Client`, or "local" to start
            one on this machine.
        block_size
            How many members are stepped together. The default suits the processor's cache.
        progress
            Called now and then with the work done and the work in all.

        Returns
        -------
        Result
            The metrics of each member, and the curves over all of them.
        """
        scenario = self.scenario
        setup = self._setup
        size = checked(Annotated[int, Range(1)] | None, block_size, "block_size")
        check_run(scenario, setup)
        if any(policy.days.start for policy in setup.policies):
            self.validate()
        job = Job(setup, self.engine, sample=Sample.of(setup, scenario.members))
        blocks = member_blocks(setup, scenario.ensemble, size)
        total = None
        metrics = []
        done = 0
        most = workers_that_fit(scenario, setup)
        with Workers(workers, cluster, most) as pool:
            if cluster is None and (pool.count or most) == 1:
                outcomes = _one_after_another(job, blocks)
            else:
                size_of_job = work(setup, scenario.members, self.engine)
                outcomes = pool.map(run_block, job, blocks, size_of_job)
            for outcome in outcomes:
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
        table = None
        if scenario.record.reproduction:
            (alone := Simulator(scenario)).step(setup.days)
            table = alone._reproduction_table()
        return self._result(scenario, total, joined(metrics), setup.days, self.engine, table)

    def _result(
        self,
        scenario: Scenario,
        outcome: Outcome,
        metrics: dict[str, Array],
        last: int,
        engine: Engine,
        reproduction: pd.DataFrame | None,
    ) -> Result:
        setup = self._setup
        ids = scenario.network.ids
        members = pd.DataFrame(metrics).rename_axis("member")
        means = {name: sums / len(members) for name, sums in outcome.by_region.items()}
        if "peak_icu_load" in means:
            over = setup.hospitals.load(outcome.patients[: last + 1].T) > len(members)
            means["first_day_over_capacity"] = np.where(
                over.any(axis=1), over.argmax(axis=1), np.nan
            )
        means |= {name: means.pop(name) for name in scenario.metrics}  # The last columns.
        days = np.array(recorded_days(setup, last))
        mean = {}
        sd = {}
        for variables, moments in outcome.curves.items():
            spread = moments.sd()
            moments.mean[moments.count == 0] = spread[moments.count == 0] = np.nan
            for n, name in enumerate(variables):
                mean[name] = moments.mean[: len(days), n]
                sd[name] = spread[: len(days), n]
        regions = (*(ids[n] for n in recorded_regions(setup)), TOTAL)
        has_lockdown = members["lockdown_days"].any()
        has_cost = members.filter(["lockdown_days", "measure_days", "economic_cost"]).any(axis=None)
        messages = scenario_messages(
            self.scenario, shows_cost=has_cost and not scenario.lockdown_is_unknown
        )
        messages += outcome.adjustments.messages(scenario.start)
        if scenario.lockdown_is_unknown:
            messages.append(
                "a lockdown of 1 only stands for the contacts that were fitted, so there is no "
                "cost; for that, fit with --lockdown, the level that was in force"
            )
        elif has_lockdown:
            messages += limits_of_lockdown(setup, scenario.network)
        earlier = self._block.state.days_before
        return Result(
            name=scenario.name,
            unfit_for_policies=scenario.unfit_for_policies,
            network=scenario.network,
            model=scenario.model,
            start=scenario.start,
            days=last,
            seed=scenario.seed,
            engine=engine,
            members=members,
            regions=pd.DataFrame(means, pd.Index(ids, name="region")),
            reproduction=reproduction,
            **sorted_out(messages),
            before_start={n: people / len(members) for n, people in outcome.before_start.items()},
            simulated_since=scenario.start - dt.timedelta(earlier) if earlier else None,
            assumed=scenario.assumed(),
            versions=versions(),
            scenario=scenario,
            curves=Curves(days, regions, mean, sd),
            spread=self._spread(outcome, members, days),
            by_stratum=self._by_stratum(outcome, len(members), days, regions),
        )

    def _spread(self, outcome: Outcome, members: pd.DataFrame, days: Any) -> Spread:
        sample = Sample.of(self._setup, len(members))
        regions = (*(self.scenario.network.ids[n] for n in sample.regions), TOTAL)
        infections = members["total_cases"].iloc[sample.members]
        return Spread.of(days, regions, outcome.paths, infections)

    def _by_stratum(
        self, outcome: Outcome, members: int, days: Any, regions: tuple[str, ...]
    ) -> StratumResults | None:
        strata = self.scenario.strata
        if strata is None:
            return None
        region_arrays = self._setup.region_arrays
        columns = {"population": region_arrays.stratum_shares @ region_arrays.population}
        columns |= {name: sums / members for name, sums in outcome.by_stratum.items()}
        curves = {name: Curves(days, regions, {}, {}) for name in strata.names}
        for variables, moments in outcome.stratum_curves.items():
            shape = (len(days), len(variables), len(strata.names), len(regions))
            mean, sd = (each[: len(days)].reshape(shape).T for each in (moments.mean, moments.sd()))
            for n, name in enumerate(strata.names):
                by_variable = (
                    dict(zip(variables, each[:, n].transpose(1, 2, 0), strict=True))
                    for each in (mean, sd)
                )
                curves[name] = Curves(days, regions, *by_variable)
        table = pd.DataFrame(columns, pd.Index(strata.names, name="stratum"))
        return StratumResults(strata, table, curves)

    def _reproduction_table(self) -> pd.DataFrame:
        """Of the unperturbed run, on the recorded days so far and today."""
        by_day = self._reproduction_numbers | {self.day: reproduction_numbers(self._decided())}
        kept = [*recorded_regions(self._setup), -1]
        day = np.repeat(list(by_day), len(kept))
        return pd.DataFrame(
            {
                "day": day,
                "date": day_dates(self.scenario.start, day),
                "region": [(*self.scenario.network.ids, TOTAL)[n] for n in kept] * len(by_day),
                "reproduction_number": np.concatenate([each[kept] for each in by_day.values()]),
            }
        )
