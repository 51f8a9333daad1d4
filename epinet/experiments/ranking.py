"""Which links and regions matter: their shares in the growth, and what cutting them does.

A share is an elasticity of the reproduction number R. With the left and right eigenvectors v and w
of the next-generation matrix K, a small change dK moves R by v·dK·w / v·w (Caswell 2001, ch. 9).
"""

from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np
import pandas as pd
import scipy

from epinet.arrays import Array
from epinet.control.actions import Actions, Controls
from epinet.control.controller import Controller
from epinet.control.observation import Observation
from epinet.engine.block import Block
from epinet.engine.next_generation import NextGeneration
from epinet.engine.preparing import prepare_run
from epinet.engine.reproduction import without_measures
from epinet.errors import InputError, Problem
from epinet.experiments.trials import Trials, resampled
from epinet.messages import Doubt
from epinet.model.definition import carriers_not_people
from epinet.results.metric_labels import in_words
from epinet.scenario.scenario import Scenario
from epinet.wording import listing, number

MOST_LINKS = 20_000
MOST_CELLS = 3000
_STEP = 1e-4
# Eigenvalues that are this close, for their size, cannot be told apart.
_TIED = 1e-9


@attrs.define
class Cut(Controller):
    """Stop all travel between two regions; or with only one, all its contacts and travel."""

    region: str
    other_region: str = ""

    def step(self, obs: Observation, act: Actions) -> None:
        if self.other_region:
            act.limit_corridor(self.region, self.other_region, 0)
        else:
            others = obs.per_region({self.region: 0}, default=1)
            act.limit_contacts(others)
            act.limit_travel(others)


def check_rankable(scenario: Scenario) -> None:
    network = scenario.network
    cells = len(network) * (len(scenario.strata.names) if scenario.strata else 1)
    if len(network.links.origin) > MOST_LINKS or cells > MOST_CELLS:
        path = ("sensitivity", "network")
        message = (
            f"at most {MOST_LINKS:,} links and {MOST_CELLS:,} regions × strata can be ranked; "
            "merge regions with network.aggregate"
        )
        raise InputError(Problem(message, path, scenario.locate(path)))


def ranked(
    trials: Trials, leaders: int, members: int, metrics: list[str]
) -> tuple[list[str], dict[str, pd.DataFrame]]:
    """The answer, and the tables of links and of regions."""
    scenario = trials.scenario
    block = without_measures(attrs.evolve(prepare_run(scenario), stochastic=False))
    radius, left, right = _dominant(block, trials.messages)
    by_region = (left * right).reshape(-1, len(scenario.network)).sum(axis=0)
    tables = {
        "link_shares": pd.DataFrame(
            _link_shares(block, left, right), columns=["region", "other_region", "share"]
        ).astype({"share": float}),
        "region_shares": pd.DataFrame(
            {"region": scenario.network.ids, "share": by_region * radius}
        ),
    }
    base = resampled(scenario, members, scenario.seed)
    (uncut,) = trials.scenarios([base])
    for name, table in tables.items():
        table = table.sort_values("share", key=lambda x: -x.abs(), kind="stable", ignore_index=True)
        cuts = [Cut(*ends) for ends in table.drop(columns="share")[:leaders].to_numpy()]
        variants = (attrs.evolve(base, controllers={**base.controllers, "(cut)": c}) for c in cuts)
        effects = [
            {
                "reproduction_number_after_cut": _number_under(block, cut),
                **{f"change_in_{m}": (found[m] - uncut[m]).mean() for m in metrics},
            }
            for cut, found in zip(cuts, trials.scenarios(variants), strict=True)
        ]
        table.insert(0, "rank", table.index + 1)
        tables[name] = table.join(pd.DataFrame(effects))
    if carriers_not_people(scenario.model):
        trials.messages.append(
            "a cut stops only people's travel and contacts, not infection by vectors or water, and "
            "a link's share leaves out whatever moves along it that is not people"
        )
    return list(_answer(scenario, radius, tables, metrics[0])), tables


def _dominant(block: Block, messages: list[str]) -> tuple[float, Array, Array]:
    """R and its eigenvectors, scaled so that v·dK·w is the relative change of R."""
    matrix = NextGeneration(block, block.conditions)
    if not 0 < matrix.of_network() < np.inf:
        raise InputError(
            f"the reproduction number on day 0 is {matrix.of_network():g}, so nothing has a share"
        )
    product, size = matrix.on_network()
    columns = np.array_split(np.eye(size), size // 256 + 1, axis=1)
    values, lefts, rights = scipy.linalg.eig(np.hstack([*map(product, columns)]), left=True)
    order = np.argsort(-values.real)
    radius = float(values[order[0]].real)
    if size > 1 and values[order[1]].real > radius * (1 - _TIED):
        messages.append(
            Doubt(
                "parts of the network that do not infect each other grow equally fast, and the "
                "shares are those of only one of them"
            )
        )
    left, right = abs(lefts[:, order[0]]), abs(rights[:, order[0]])
    return radius, left / (left @ right * radius), right


def _link_shares(block: Block, left: Array, right: Array) -> Iterator[tuple[str, str, float]]:
    """For each linked pair, the elasticity to its travel in both directions."""
    arrays = block.setup.region_arrays
    pairs: dict[tuple[int, int], list[int]] = {}
    for link, ends in enumerate(zip(arrays.links.origin, arrays.links.destination, strict=True)):
        pairs.setdefault((min(ends), max(ends)), []).append(link)

    def projected(links: list[int], factor: float) -> float:
        controls = Controls(corridors={(link, None): np.full((1, 1), factor) for link in links})
        product, _ = NextGeneration(block, block.conditions_under(controls)).on_network()
        return float(left @ product(right)[:, 0])

    # One-sided, of second order: more travel than there is may be more than everybody.
    as_it_is = projected([], 1)
    for (i, j), links in pairs.items():
        less, least = (projected(links, 1 - n * _STEP) for n in (1, 2))
        share = (3 * as_it_is - 4 * less + least) / (2 * _STEP)
        yield arrays.ids[i], arrays.ids[j], round(share, 10) + 0.0


def _number_under(block: Block, cut: Cut) -> float:
    controls = Controls()
    cut.step(Observation(block.view, "cut"), Actions(controls, block.setup.region_arrays, 1, "cut"))
    return NextGeneration(block, block.conditions_under(controls)).of_network()


def _signed(change: float) -> str:
    return ("+" if change > 0 else "") + number(change)


def _answer(
    scenario: Scenario, radius: float, tables: dict[str, pd.DataFrame], metric: str
) -> Iterator[str]:
    def name(row: Any) -> str:
        ends = (row[key] for key in ("region", "other_region") if key in row)
        return " – ".join(scenario.network[region].name for region in ends)

    yield f"On day 0 and without measures, the network's reproduction number is {radius:.3f}."
    for noun, table in (("region", tables["region_shares"]), ("link", tables["link_shares"])):
        leaders = [row for _, row in table[:3].iterrows() if row["share"]]
        if leaders:
            shares = listing(f"{name(row)} ({row['share']:.2%})" for row in leaders)
            yield f"The {noun}s with the largest share in it are {shares}."
        if leaders and (column := f"change_in_{metric}") in table:
            first, best = leaders[0], table.loc[table[column].idxmin()]
            yield (
                f"Cutting {name(first)} makes it {first['reproduction_number_after_cut']:.3f}, and "
                f"changes {in_words(metric)} by {_signed(first[column])} under the policy."
            )
            if best["rank"] > 1 and best[column] < 0:
                yield f"Of the {noun}s cut, {name(best)} does best, with {_signed(best[column])}."
    if (tables["link_shares"]["share"][:3] < 0).any():
        yield (
            "A link's share is negative where its travel takes people to slower growth. Cutting it "
            "raises the reproduction number, but may still spare the regions beyond."
        )
