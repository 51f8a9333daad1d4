"""Each uncertain value before and after the data, and whether they told anything about it."""

import copy
from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from epinet.calibration.inference.prior import Prior, rank_scores
from epinet.config.arrays import Array
from epinet.config.wording import listing, number
from epinet.engine.adjustments import Adjustments
from epinet.engine.parameters import MemberParameters
from epinet.network.region import TOTAL
from epinet.scenario.ensemble import Ensemble, part_key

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
    before.replace(prior.draws, MemberParameters(after.plan, prior.draws, Adjustments()).drift)
    shared = {name for name, each in (ensemble.draw if ensemble else {}).items() if each.shared}
    ids = after.plan.region_arrays.ids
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
    plan = parameters.plan
    draws = parameters.draws
    stratification = plan.stratification
    values = {}
    for name, parameter in plan.model.parameters.items():
        if name in plan.drift:
            values[name] = stratification.mean(parameters.values[name])
        if name in draws.values or name in draws.factors:
            regional = draws.apply(name, plan.parameters[name])
            drawn = stratification.parameter(name, regional, draws.factors.get(name, 1.0))
            key = part_key(name, "before_drift") if name in plan.drift else name
            values[key] = stratification.mean(parameter.clip(drawn))
    for name, people in plan.initial.items():
        if name in draws.values or name in draws.factors:
            values[name] = np.maximum(draws.apply(name, people), 0)
    return values


def _summary(values: Array) -> list[float]:
    return [values.mean(), values.std(ddof=1), *np.quantile(values, [0.05, 0.5, 0.95])]


def _verdict(prior: Array, posterior: Array) -> str:
    scores = np.interp(posterior, np.sort(prior), rank_scores(len(prior)))
    if abs(scores.mean()) > min(_EDGE, 0.95 * rank_scores(len(prior))[-1]):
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
    """Among many regions, one in twenty may lie at the edge of an honest prior."""
    for name, own in prior.groupby("parameter", sort=False):
        for side in ("above", "below"):
            regions = own["region"][own["verdict"] == f"{side} the prior"]
            if len(regions) > len(own) / 20:
                where = f" in {listing(map(names.get, regions), 4)}" if len(own) > 1 else ""
                yield (
                    f"the data put {name}{where} {side} nearly all that the prior allows, so the "
                    "prior may be holding it back; widen its distribution or its drift"
                )
