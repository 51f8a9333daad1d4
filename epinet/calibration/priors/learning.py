"""`learn`: settling noise, delay and drift by how well each count is predicted before it is seen.

This is the prediction-error method (Schweppe 1965; Gupta and Mehra 1974). The Kalman filter gives
each count's error and variance, and so the likelihood of the settings. Fisher scoring climbs it,
with derivatives by finite differences on common random numbers. A weak penalty keeps a setting
near its first guess where the data say little about it.
"""

import datetime as dt
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np
import pandas as pd

from epinet.arrays import Array
from epinet.calibration.daily_log import DaysDone
from epinet.calibration.methods import ensemble_filter
from epinet.calibration.methods.interface import Inference, Prediction, Watcher
from epinet.calibration.methods.kalman import HUBER, log_variance
from epinet.calibration.observed_counts import Observations
from epinet.calibration.priors.normal_scores import Prior
from epinet.engine.preparing import prepare_run
from epinet.model.reported_series import ReportingDelay
from epinet.network.region_arrays import RegionArrays
from epinet.scenario.checks import fixed_in_every_stratum
from epinet.scenario.ensemble import Ensemble
from epinet.scenario.random_streams import stream
from epinet.scenario.scenario import Scenario
from epinet.simulation.blocks import Engine, work
from epinet.simulation.workers import Workers
from epinet.surveillance.pipeline import Surveillance
from epinet.wording import number, significant

# Settings are scored with so many members at most.
MEMBERS_SCORED = 200
# An iteration takes a pass through the data for each setting. None starts after so many passes.
_MOST_ITERATIONS = 5
_MOST_PASSES = 75
# In the logarithm of the likelihood: a gain that is not worth another iteration.
_SMALL_GAIN = 1.0
# The errors of so many areas are scored jointly, which tells shared drift from each region's own.
_AREAS_TOGETHER = 25
# A step costs the filter about so many times what it costs a run.
_COST_OF_FILTERING = 100


class Setting(NamedTuple):
    """A number to settle. It is searched on the logarithm of its value plus `offset`.

    The offset lets it leave and reach zero. The penalty allows it about `spread` on that scale.
    """

    path: tuple[str, ...]
    guess: float
    offset: float
    highest: float
    spread: float = 1.0

    @property
    def lowest(self) -> float:
        """The position at which the value is zero; without an offset, one that is far down."""
        return np.log(self.offset / (self.guess + self.offset) or 0.01) / self.spread

    def value(self, position: float) -> float:
        """At so many `spread` from the first guess."""
        if not position:
            return self.guess
        moved = (self.guess + self.offset) * np.exp(position * self.spread) - self.offset
        return float(np.clip(moved, 0, self.highest))


def learnable_settings(prior: Scenario, counted: Sequence[str]) -> Iterator[Setting]:
    """Those of the `counted` series, and of the random drifts."""
    for name in counted:
        series = prior.surveillance[name]
        yield Setting(("surveillance", name, "noise"), series.noise, 0.02, 2)
        delay = series.reporting_delay
        yield Setting(("surveillance", name, "delay", "mean"), delay.mean, 2, 120)
        if delay.sd:
            yield Setting(("surveillance", name, "delay", "sd"), delay.sd, 1, 120, 0.5)
    nominal = _nominal(prior)
    for name, drift in prior.drift.items():
        if not drift.is_random:
            continue
        parts = ["sd", "shared"] if len(prior.network) > 1 else ["sd" if drift.sd else "shared"]
        for part in parts:
            size = getattr(drift, part)
            yield Setting(("drift", name, part), size, 0 if size else 0.03, 5)
        yield Setting(("drift", name, "days"), drift.days, 0, 3650)
        if nominal[name].mean() > 0 and _has_one_value(prior, name):
            yield Setting(
                ("parameters", name), significant(nominal[name].mean(), 9), 0, np.inf, 0.4
            )


def _nominal(prior: Scenario) -> dict[str, Array]:
    values = prior.nominal_parameters(RegionArrays.of(prior.network, prior.model))
    if prior.basic_reproduction_number is not None:
        values["beta"] = prepare_run(prior).parameters["beta"][:, 0]
    return values


def _has_one_value(prior: Scenario, name: str) -> bool:
    """Whether its drift returns to a value that is stated. One that is drawn is learnt anyway."""
    ensemble = prior.ensemble or Ensemble(1)
    sampled = {column.partition(".")[0].removesuffix(":factor") for column in ensemble.samples}
    changed = {key for values in prior.changes.values() for key in values}
    others = {*ensemble.vary, *ensemble.draw, *sampled, *changed}
    return name not in others | fixed_in_every_stratum(prior.strata)


def with_values(prior: Scenario, values: dict[Setting, float]) -> Scenario:
    """A parameter's value is its mean over the regions, which keep their proportions."""
    surveillance, drift = dict(prior.surveillance), dict(prior.drift)
    delays = {name: attrs.asdict(each.reporting_delay) for name, each in surveillance.items()}
    for setting, value in values.items():
        match setting.path:
            case _ if value == setting.guess:
                continue
            case "surveillance", name, "noise":
                surveillance[name] = attrs.evolve(surveillance[name], noise=value)
            case "surveillance", name, "delay", part:
                mean, sd = (delays[name] | {part: value}).values()
                delays[name][part] = value
                delay = ReportingDelay(mean=mean, sd=min(sd, 2 * mean)) if sd else mean
                surveillance[name] = attrs.evolve(surveillance[name], delay=delay)
            case "drift", name, part:
                changed: dict[str, Any] = {part: max(value, 0.1) if part == "days" else value}
                drift[name] = attrs.evolve(drift[name], **changed)
            case "parameters", name:
                prior = _scaled(prior, name, value / setting.guess)
    return attrs.evolve(prior, surveillance=surveillance, drift=drift)


def _scaled(prior: Scenario, name: str, factor: float) -> Scenario:
    if name == "beta" and prior.basic_reproduction_number is not None:
        scaled = prior.basic_reproduction_number * factor
        return attrs.evolve(prior, basic_reproduction_number=significant(scaled))
    values = prior.model.parameters[name].clip(_nominal(prior)[name] * factor).tolist()
    if len(set(values)) == 1:
        return attrs.evolve(prior, parameters={**prior.parameters, name: significant(values[0])})
    regions = [
        attrs.evolve(region, parameters={**region.parameters, name: significant(value)})
        for region, value in zip(prior.network, values, strict=True)
    ]
    others = {key: value for key, value in prior.parameters.items() if key != name}
    return attrs.evolve(
        prior, network=attrs.evolve(prior.network, regions=regions), parameters=others
    )


class Errors(NamedTuple):
    """Of log(1 + count), for every count: its error, and the sd that was predicted for that."""

    errors: Array
    sds: Array

    @property
    def log_likelihood(self) -> float:
        sizes = abs(self.errors / self.sds)
        capped = np.minimum(sizes, HUBER)
        return -float((capped * (sizes - capped / 2) + np.log(self.sds)).sum())


class _ErrorKeeper(Watcher):
    """Each area's error is taken given those of the areas before it, so they are independent."""

    def __init__(self) -> None:
        super().__init__()
        self.errors: list[Array] = []
        self.sds: list[Array] = []

    def predicted(self, prediction: Prediction) -> None:
        observed, day, means = prediction
        known = np.flatnonzero(~np.isnan(observed.counts[day]))
        for areas in np.array_split(known, -(-len(known) // _AREAS_TOGETHER)):
            # Below one count, the first-order variance is far too small.
            noise = log_variance(np.maximum(means[areas], 1), observed.noise[day, areas, None])
            logs = np.log1p(means[areas]) - noise / 2
            root = np.linalg.cholesky(np.cov(logs) + np.diag(noise.mean(axis=1)))
            misses = np.log1p(observed.counts[day, areas]) - logs.mean(axis=1)
            self.sds.append(np.diag(root))
            self.errors.append(np.linalg.solve(root, misses) * self.sds[-1])


def _errors_of(engine: Engine, task: tuple[Observations, Ensemble | None]) -> Errors:
    observations, ensemble = task
    setup = observations.setup
    if ensemble:
        ensemble = attrs.evolve(ensemble, members=min(ensemble.members or 1, MEMBERS_SCORED))
    prior, keeper = Prior(ensemble, setup.region_arrays.ids), _ErrorKeeper()
    random = stream(setup.seed, "calibration")
    ensemble_filter.posterior(Inference(observations, prior, engine, random, Workers(1), keeper))
    return Errors(np.concatenate(keeper.errors), np.concatenate(keeper.sds))


@attrs.frozen(eq=False)
class Learner:
    """Scores variants of a prior on the data up to `origin`."""

    prior: Scenario
    data: Surveillance
    origin: dt.date
    engine: Engine
    pool: Workers
    days_done: DaysDone

    def observations(self, prior: Scenario) -> Observations:
        return Observations(self.data, prepare_run(prior), self.origin, 0)

    def settings(self) -> list[Setting]:
        counted = [each.series.name for each in self.observations(self.prior).counted]
        return list(learnable_settings(self.prior, counted))

    def errors(self, counts: Observations, variants: list[Scenario]) -> list[Errors]:
        """All are scored on the same `counts`, though another delay would leave out others."""
        tasks = [(counts.under(prepare_run(variant)), variant.ensemble) for variant in variants]
        members = MEMBERS_SCORED * len(tasks) * _COST_OF_FILTERING
        found = []
        size = work(counts.setup, members, "numba")
        for errors in self.pool.map(_errors_of, self.engine, tasks, size):
            found.append(errors)
            self.days_done.add(counts.origin)
        return found

    def learnt(self) -> tuple[Scenario, pd.DataFrame]:
        """The prior with its settings settled, and a table of those."""
        search = _Search(self, self.settings())
        passes = min((len(search.settings) + 3) * _MOST_ITERATIONS, _MOST_PASSES)
        self.days_done.expected += passes * (self.origin - self.prior.start).days
        for _ in range(_MOST_ITERATIONS):
            if search.step() < _SMALL_GAIN or search.passes >= _MOST_PASSES:
                break
        values = {
            setting: significant(setting.value(position)) if abs(position) > 0.05 else setting.guess
            for setting, position in zip(search.settings, search.positions, strict=True)
        }
        rows = [
            (".".join(setting.path), setting.guess, value, *map(setting.value, position + ends))
            for (setting, value), position, ends in zip(
                values.items(), search.positions, np.outer(search.sds, [-1.645, 1.645]), strict=True
            )
        ]
        table = pd.DataFrame(rows, columns=["setting", "stated", "learnt", "q05", "q95"])
        return with_values(self.prior, values), table


class _Search:
    """Fisher scoring. `positions` are in units of each setting's `spread`, as are their `sds`."""

    _DIFFERENCE = 0.2
    _LONGEST_STEP = 1.0

    def __init__(self, learner: Learner, settings: list[Setting]) -> None:
        self.learner = learner
        self.settings = settings
        self.positions = np.zeros(len(settings))
        self.sds = np.ones(len(settings))
        self.free = np.arange(len(settings))
        self.passes = 0

    def prior_at(self, positions: Array) -> Scenario:
        values = {each: each.value(at) for each, at in zip(self.settings, positions, strict=True)}
        return with_values(self.learner.prior, values)

    def step(self) -> float:
        """Make one iteration, and return its gain."""
        here, free = self.positions, self.free
        counts = self.learner.observations(self.prior_at(here))
        units = np.eye(len(here))[free]
        points = [here, *(here + self._DIFFERENCE * units)]
        base, *nudged = self.learner.errors(counts, [*map(self.prior_at, points)])
        gradient, information = self._derivatives(base, nudged)
        gradient -= here[free]
        information += np.eye(len(free))
        lowest = np.array([each.lowest for each in self.settings])
        moving = (here[free] > lowest[free]) | (gradient > 0)
        step = np.zeros(len(free))
        step[moving] = np.linalg.solve(information[np.ix_(moving, moving)], gradient[moving])
        self.sds[free] = np.sqrt(np.diag(np.linalg.inv(information)))
        # What the data neither move nor narrow is left alone from now on, which saves passes.
        self.free = free[(self.sds[free] < 0.8) | (abs(step) > 0.2)]
        step = np.clip(step, -self._LONGEST_STEP, self._LONGEST_STEP) @ units
        points = [here, *(np.maximum(here + share * step, lowest) for share in (1, 0.4))]
        tried = [base, *self.learner.errors(counts, [*map(self.prior_at, points[1:])])]
        scores = [e.log_likelihood - at @ at / 2 for e, at in zip(tried, points, strict=True)]
        self.passes += len(nudged) + len(tried)
        self.positions = points[int(np.argmax(scores))]
        return float(max(scores) - scores[0]) if len(self.free) else 0

    def _derivatives(self, base: Errors, nudged: list[Errors]) -> tuple[Array, Array]:
        """The gradient of the log likelihood, and Fisher's information."""
        shifts = np.array([(each.errors - base.errors) / base.sds for each in nudged])
        widenings = np.array([np.log(each.sds / base.sds) for each in nudged])
        information = (shifts @ shifts.T + 2 * widenings @ widenings.T) / self._DIFFERENCE**2
        gains = np.array([each.log_likelihood - base.log_likelihood for each in nudged])
        # A forward difference gives the gradient half a difference further on.
        return gains / self._DIFFERENCE + np.diag(information) * self._DIFFERENCE / 2, information


def changes_in_words(table: pd.DataFrame) -> str:
    changed = table[table["learnt"] != table["stated"]]
    if changed.empty:
        return (
            "Learning changed nothing: no other noise, delay or drift predicts the counts better."
        )
    changes = (
        f"{row.setting} from {number(row.stated)} to {number(row.learnt)}"
        for row in changed.itertuples()
    )
    return f"Learnt from the data, and saved in prior/: {'; '.join(changes)}."


# A rival to the stated settings is named if the logarithm of its likelihood is so much higher.
_CLEARLY_BETTER = 5


def misstatement_warnings(learner: Learner) -> Iterator[str]:
    """Try a few settings that are far from the stated ones, and name those that predict better."""
    rivals = dict(_rivals(learner.settings()))
    variants = [learner.prior, *(with_values(learner.prior, each) for each in rivals.values())]
    stated, *others = learner.errors(learner.observations(learner.prior), variants)
    gains = {
        words: errors.log_likelihood - stated.log_likelihood
        for words, errors in zip(rivals, others, strict=True)
    }
    if better := [w for w in sorted(gains, key=lambda w: -gains[w]) if gains[w] > _CLEARLY_BETTER]:
        yield (
            f"the counts are predicted clearly better {', or '.join(better[:3])}; as stated, the "
            "estimates may be biased and their intervals too narrow; --learn settles these"
        )


def _rivals(settings: list[Setting]) -> Iterator[tuple[str, dict[Setting, float]]]:
    sizes = [s for s in settings if s.path[0] == "drift" and s.path[2] != "days" and s.guess]
    if sizes:
        larger = {each: min(3 * each.guess, each.highest) for each in sizes}
        yield "with three times the drift (so the stated drift is too small)", larger
    noises = {each: each.value(0.7) for each in settings if each.path[-1] == "noise"}
    yield "with twice the noise", noises
    for each in (each for each in settings if each.path[-1] == "mean"):
        for days in {round(each.value(position)) for position in (-0.8, 0.8)} - {each.guess}:
            stated = f"in place of {each.guess:g}"
            yield f"with a delay of {days} days for {each.path[1]}, {stated}", {each: days}
