"""How well the members predict the counts, and what the data did to each uncertain value."""

import copy
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd
import scipy

from epinet.arrays import Array, day_dates, last_axis_quantiles
from epinet.calibration.forecasts.forecast import simulated_reports, with_total
from epinet.calibration.methods.interface import Prediction
from epinet.calibration.methods.kalman import OUTLYING
from epinet.calibration.priors.normal_scores import Prior, rank_scores
from epinet.engine.adjustments import Adjustments
from epinet.engine.parameters import MemberParameters
from epinet.engine.run_setup import RunSetup
from epinet.network.region import TOTAL
from epinet.results.curves import QUANTILES
from epinet.scenario.ensemble import Ensemble, part_key
from epinet.scenario.random_streams import stream
from epinet.wording import listing, number

# A series is not followed if its 90% intervals hold fewer of its counts than this, beyond chance.
_LEAST_COVERAGE = 0.75
_SIGNIFICANCE = 0.01
# Members have collapsed where they differ by less than this share of how far they all miss.
_COLLAPSED = 0.1


class PredictiveCheck:
    """Each count beside its predictive distribution. Add the predictions, then take the table."""

    def __init__(self, setup: RunSetup) -> None:
        self.setup = setup
        self.random = stream(setup.seed, "predictions")
        self.rows: list[tuple[object, ...]] = []

    def add(self, prediction: Prediction) -> None:
        observed, day, means = prediction
        series = observed.series
        counts = observed.counts[day]
        days = observed.periods[day] * series.period if series.is_flow else np.ones(len(counts))
        simulated = np.empty((0, 0))
        for noise in np.unique(observed.noise[day]):
            drawn = simulated_reports(means, noise, self.random)
            is_own = (observed.noise[day] == noise)[:, None]
            simulated = np.where(is_own, drawn, simulated) if simulated.size else drawn
        areas = list(series.areas)
        if len(areas) > 1 and not np.ptp(days):
            areas.append(TOTAL)
            days = np.append(days, days[0])
            counts = np.append(counts, counts.sum())
            simulated, means = with_total(simulated), with_total(means)
        quantiles = last_axis_quantiles(simulated, [*QUANTILES.values()])
        logs = np.log1p(simulated)
        # Where nearly all members predict none, a count of a few is still no outlier.
        spread = np.maximum(logs.std(axis=1), 0.5 / np.sqrt(1 + simulated.mean(axis=1)))
        surprise = (np.log1p(counts) - logs.mean(axis=1)) / spread
        numbers = np.column_stack([counts, quantiles, means.std(axis=1), surprise])
        for n in np.flatnonzero(~np.isnan(counts)):
            self.rows.append((series.name, areas[n], day, int(days[n]), *numbers[n]))

    def table(self) -> pd.DataFrame:
        """A count covers `days` days, and is `surprise` standard deviations from its prediction.

        `member_sd` is the spread of the members, without the noise.
        """
        columns = [
            "series",
            "region",
            "date",
            "days",
            "observed",
            *QUANTILES,
            "member_sd",
            "surprise",
        ]
        table = pd.DataFrame(self.rows, columns=columns)
        return table.assign(date=day_dates(self.setup.start, table["date"]))


def without_sums(table: pd.DataFrame) -> pd.DataFrame:
    """The rows of areas that have counts of their own: `total` only where it is the only one."""
    areas = table.groupby("series")["region"].transform("nunique")
    return table[(table["region"] != TOTAL) | (areas == 1)]


def coverage_table(predicted: pd.DataFrame) -> pd.DataFrame:
    """By series and area, how many counts there are and the shares within their intervals."""
    rows = without_sums(predicted)
    counts = rows["observed"].round()
    rows = rows.assign(
        within_50=counts.between(rows["q25"], rows["q75"]),
        within_90=counts.between(rows["q05"], rows["q95"]),
    )
    groups = rows.groupby(["series", "region"], sort=False)
    return groups[["within_50", "within_90"]].mean().assign(counts=groups.size()).reset_index()


def overall_coverage(coverage: pd.DataFrame) -> float:
    return float(np.average(coverage["within_90"], weights=coverage["counts"]))


def series_not_followed(coverage: pd.DataFrame) -> list[str]:
    """Those whose intervals hold too few of all their counts."""
    by_series = coverage.groupby("series", sort=False)
    return [
        str(n) for n, own in by_series if _falls_short(overall_coverage(own), own["counts"].sum())
    ]


def predictive_warnings(
    predicted: pd.DataFrame, coverage: pd.DataFrame, names: Mapping[str, str]
) -> Iterator[str]:
    for name, areas in coverage.groupby("series", sort=False):
        rows = without_sums(predicted[predicted["series"] == name])
        yield from _outlier_warnings(str(name), rows, names)
        share = overall_coverage(areas)
        failing = areas[_falls_short(areas["within_90"], areas["counts"], tests=len(areas))]
        where = ""
        if not _falls_short(share, areas["counts"].sum()):
            if failing.empty:
                yield from _late_warnings(str(name), rows)
                continue
            where = f" in {listing((names.get(area, area) for area in failing['region']), 5)}"
            share = overall_coverage(failing)
            rows = rows[rows["region"].isin(failing["region"])]
        yield (
            f"the model cannot follow {name}{where}: its 90% intervals hold only {share:.0%} of "
            "the counts, so the intervals of the posterior and the forecast are too narrow; let a "
            "parameter drift (more), widen the prior, or check the series' noise and delay"
        )
        misses = (rows["observed"] - rows["q50"]).abs()
        if (rows["member_sd"] < _COLLAPSED * misses).mean() > 0.5:
            yield (
                f"the members have collapsed: they agree on {name}{where} ten times more closely "
                "than they meet the data, so their spread is no measure of what is unknown"
            )


def _outlier_warnings(name: str, rows: pd.DataFrame, names: Mapping[str, str]) -> Iterator[str]:
    outliers = rows[rows["surprise"].abs() > OUTLYING].sort_values("surprise", key=abs)[::-1]
    if 0 < len(outliers) <= max(len(rows) / 10, 1):  # More than that are a misfit of the model.
        counts = (
            f"{number(row.observed)} in {names.get(row.region, row.region)} on {row.date:%Y-%m-%d} "
            f"(predicted {number(row.q50)})"
            for row in outliers.itertuples()
        )
        yield (
            f"some {name} lie far from their prediction: {listing(counts, 3)}; they still pull on "
            "the posterior, so blank any that is a mistake"
        )


def _late_warnings(name: str, rows: pd.DataFrame) -> Iterator[str]:
    """A forecast rests on the last weeks, which a long record of good ones would hide."""
    recent = rows[rows["date"] > rows["date"].max() - pd.Timedelta(days=14)]
    share = recent["observed"].round().between(recent["q05"], recent["q95"]).mean()
    if _falls_short(share, len(recent)):
        yield (
            f"the model has not followed {name} in the last two weeks: its 90% intervals hold "
            f"only {share:.0%} of those counts, so trust the forecast less than it says"
        )


def _falls_short(share: float | pd.Series, counts: int | pd.Series, tests: int = 1) -> pd.Series:
    held = np.round(share * counts)
    # The binomial distribution function.
    chance = scipy.special.betainc(counts - held, held + 1, 0.1)
    is_chance = chance >= _SIGNIFICANCE / tests
    return (share < _LEAST_COVERAGE) & ~is_chance


def has_patterned_errors(tables: Mapping[str, pd.DataFrame]) -> bool:
    """Whether some series' errors are too large, or follow those before them (Mehra 1970).

    Under the right noise, delay and drift they would do neither.
    """
    for _, rows in without_sums(tables["predicted"]).groupby("series"):
        errors = rows["surprise"].clip(-3, 3)
        earlier = errors.groupby(rows["region"]).transform(lambda e: e.shift().ewm(span=7).mean())
        products = (errors * earlier).dropna()
        # Shared drift ties the regions' errors together, so a date counts once.
        by_date = products.groupby(rows["date"]).sum()
        if by_date.sum() > 2 * np.sqrt((by_date**2).sum()) or (errors**2).mean() > 1.5:
            return True
    return False


# A drift's mean over time is named if it is so many of its standard deviations from zero.
_OFF_CENTRE = 2.5


def drift_warnings(setup: RunSetup, means: Mapping[str, Sequence[float]]) -> Iterator[str]:
    """From each drift's mean x over members and regions, on each day."""
    for name, course in means.items():
        drift = setup.drift[name]
        spans = len(course) / drift.days
        if spans < 2 or drift.lasting or not drift.is_random:
            continue
        # The variance of the mean of an Ornstein-Uhlenbeck process over so many of its time scales.
        variance = drift.shared**2 + drift.sd**2 / len(setup.region_arrays.ids)
        variance *= 2 * (spans - 1 + np.exp(-spans)) / spans**2
        mean = float(np.mean(course))
        if abs(mean) > _OFF_CENTRE * np.sqrt(variance):
            yield (
                f"{name} has been {abs(np.expm1(mean)):.0%} {'above' if mean > 0 else 'below'} the "
                f"value that its drift returns to, on average over {len(course)} days; the "
                f"forecast still takes it back there in about {drift.days:g} days; draw {name}, or "
                "use --learn"
            )


# On the scale of the prior's normal scores, a value that the data left alone has about sd 1 and
# mean 0; and one whose mean is beyond the edge is where the prior had under 1% of its members.
_UNINFORMED_SD = 0.85
_UNINFORMED_SHIFT = 0.5
_EDGE = 2.33
_SUMMARY = ["parameter", "region", "mean", "sd", "q05", "q50", "q95"]


def estimate_tables(
    after: MemberParameters, prior: Prior, ensemble: Ensemble | None
) -> dict[str, pd.DataFrame]:
    """`posterior`, and `prior` with the same rows and what the data did to each."""
    before = copy.copy(after)
    before.adjustments = Adjustments()
    before.replace(prior.draws, MemberParameters(after.setup, prior.draws, Adjustments()).drift)
    shared = {name for name, each in (ensemble.draw if ensemble else {}).items() if each.shared}
    ids = after.setup.region_arrays.ids
    priors, posteriors = [], []
    for (name, old), new in zip(_values(before).items(), _values(after).values(), strict=True):
        is_shared = (old == old[0]).all() if len(ids) > 1 else name.partition(":")[0] in shared
        for region, was, now in zip([TOTAL] if is_shared else ids, old, new, strict=False):
            if np.ptp(was) > 0:
                priors.append([name, region, *_summary(was), _verdict(was, now)])
                posteriors.append([name, region, *_summary(now)])
    return {
        "posterior": pd.DataFrame(posteriors, columns=_SUMMARY),
        "prior": pd.DataFrame(priors, columns=[*_SUMMARY, "verdict"]),
    }


def _values(parameters: MemberParameters) -> dict[str, Array]:
    """What was drawn, as on day 0; and what drifts, as it is now. Arrays are (regions, members)."""
    setup = parameters.setup
    draws = parameters.draws
    stratification = setup.stratification
    values = {}
    for name, parameter in setup.model.parameters.items():
        if name in setup.drift:
            values[name] = stratification.mean(parameters.values[name])
        if name in draws.values or name in draws.factors:
            regional = draws.apply(name, setup.parameters[name])
            drawn = stratification.parameter(name, regional, draws.factors.get(name, 1.0))
            key = part_key(name, "before_drift") if name in setup.drift else name
            values[key] = stratification.mean(parameter.clip(drawn))
    for name, people in setup.initial.items():
        if name in draws.values or name in draws.factors:
            values[name] = np.maximum(draws.apply(name, people), 0)
    return values


def _summary(values: Array) -> list[float]:
    return [values.mean(), values.std(ddof=1), *last_axis_quantiles(values, [0.05, 0.5, 0.95])]


def _verdict(prior: Array, posterior: Array) -> str:
    ranked = rank_scores(len(prior))
    scores = np.interp(posterior, np.sort(prior), ranked)
    if abs(scores.mean()) > min(_EDGE, 0.95 * ranked[-1]):
        return "above the prior" if scores.mean() > 0 else "below the prior"
    if scores.std() > _UNINFORMED_SD and abs(scores.mean()) < _UNINFORMED_SHIFT:
        return "not informed"
    return "informed"


def estimate_sentences(
    tables: Mapping[str, pd.DataFrame], names: Mapping[str, str]
) -> Iterator[str]:
    """`names` are those of the regions, by id."""
    rows = tables["posterior"].assign(verdict=tables["prior"]["verdict"])
    learnt, unlearnt = [], []
    for key, own in rows.groupby("parameter", sort=False):
        name = key.replace(":before_drift", " before its drift")
        informed = own[own["verdict"] != "not informed"]
        if len(informed) < len(own):
            where = f" (in {len(own) - len(informed)} of the regions)" if len(informed) else ""
            unlearnt.append(f"{name}{where}")
        if len(own) == len(informed) == 1:
            median, low, high = map(number, own.iloc[0][["q50", "q05", "q95"]])
            learnt.append(f"{name} {median} ({low} to {high})")
        elif len(informed):
            ends = (own.loc[n] for n in (own["q50"].idxmin(), own["q50"].idxmax()))
            lowest, highest = (f"{number(row['q50'])} in {names[row['region']]}" for row in ends)
            learnt.append(f"{name} from {lowest} to {highest}")
    if learnt:
        yield f"Medians, with 90% intervals: {'; '.join(learnt)}."
    if unlearnt:
        yield f"The data say little or nothing about {listing(unlearnt, 12)}: the prior stands."


def prior_warnings(prior: pd.DataFrame, names: Mapping[str, str]) -> Iterator[str]:
    """Among many regions, one in twenty may lie at the edge of a correct prior."""
    for name, own in prior.groupby("parameter", sort=False):
        for side in ("above", "below"):
            regions = own["region"][own["verdict"] == f"{side} the prior"]
            if len(regions) > len(own) / 20:
                where = f" in {listing(map(names.get, regions), 4)}" if len(own) > 1 else ""
                yield (
                    f"the data put {name}{where} {side} nearly all that the prior allows, so the "
                    "prior may be limiting it; widen its distribution or its drift"
                )
