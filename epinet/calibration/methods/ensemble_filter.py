"""The ensemble Kalman filter (Evensen 1994), for models with drift or with whole people.

The members run through the data once. After each count, their whole state is moved toward it:
people, running totals, parameters, drift, and the counts of the latest days. Values of earlier days
are moved with them, which makes it an ensemble Kalman smoother (Evensen and van Leeuwen 2000).
"""

from typing import Any

import numpy as np

from epinet.arrays import Array
from epinet.calibration.methods.interface import (
    Inference,
    MethodName,
    Posterior,
    Tracker,
    gather_evidence,
    group_by_areas,
)
from epinet.calibration.methods.kalman import Evidence, updated
from epinet.calibration.priors.normal_scores import NormalScores
from epinet.engine.block import Block
from epinet.engine.layout import TOTAL_ROWS
from epinet.engine.parameters import in_whole_people
from epinet.model.parts import Count
from epinet.scenario.ensemble import OWN_DRIFT

# People are moved as log(people + this), so that they stay positive and 0 is no special case.
_FEW_PEOPLE = 0.1
# Counts of so many past days are corrected too (a fixed-lag smoother), for controllers to read.
_SMOOTHED_DAYS = 7


def posterior(inference: Inference) -> Posterior:
    """Each count is predicted before it is learnt from."""
    tracker = inference.tracker(inference.prior.draws)
    scores = inference.prior.scores
    while True:
        counted = tracker.counted_today()
        for observed in counted:
            inference.watcher.predicted(tracker.prediction(observed))
        for division in group_by_areas(counted):
            evidence = gather_evidence(map(tracker.prediction, division), division)
            scores = _corrected(inference, tracker, scores, evidence)
        if tracker.block.day == inference.observations.origin:
            return Posterior(tracker, MethodName.FILTER)
        tracker.advance()


def _corrected(
    inference: Inference, tracker: Tracker, scores: NormalScores, evidence: Evidence
) -> NormalScores:
    """Correct the tracker's state in place, and return the members' new scores."""
    block = tracker.block
    state = block.between_days()
    is_read = (
        block.setup.policies or inference.observations.origin - block.day < block.setup.days_kept
    )
    days = _SMOOTHED_DAYS if is_read else 0
    names = list(block.setup.model.compartments)
    before = np.array([block.people[name] for name in names])
    people = before.copy()
    totals = [_RunningTotal(block, count) for count in TOTAL_ROWS]
    new_cases = np.diff(state.cases.history.values[-days - 1 :], axis=0)
    counts = [people, new_cases, *(total.rest for total in totals), *tracker.tallies.values()]
    counts += (reporter.open_to_correction(days) for reporter in state.reporters.values())
    own = {key: x.copy() for key, x in state.parameters.drift.items() if key[1] == OWN_DRIFT}
    shared = {key: x.copy() for key, x in state.parameters.drift.items() if key not in own}
    scores = NormalScores(scores.own.copy(), scores.shared.copy())

    logs = [np.log(each + _FEW_PEOPLE) for each in counts]
    by_region = [scores.own.swapaxes(0, 1), *own.values(), *logs, *inference.watcher.past]
    _update(by_region, [scores.shared, *shared.values()], evidence, inference.random)
    for each, moved in zip(counts, logs, strict=True):
        np.exp(np.minimum(moved, 50, out=moved), out=moved)
        np.maximum(moved - _FEW_PEOPLE, 0, out=each)

    for name, values in zip(
        names, _conserved(people, before, block, inference.random), strict=True
    ):
        block.people[name][...] = values
    for total in totals:
        total.follow_compartments()
    block.setup.layout.add_up(state.rows)
    state.cases.correct(block.row["cases"], new_cases)
    state.parameters.replace(inference.prior.draws_at(scores), own | shared)
    block.measure_icu(state.parameters.values)
    return scores


class _RunningTotal:
    """A total is the people in the compartments that only the counted reach, and a `rest`.

    Only the rest is corrected on its own, so the total goes on agreeing with the compartments. It
    is none in an SIR model, and the recovered cases in SIQHRD.
    """

    def __init__(self, block: Block, count: Count) -> None:
        self.block = block
        self.total = block.people[TOTAL_ROWS[count]]
        self.certain, self.possible = block.setup.model.counting.whereabouts(count)
        rest = self.total - self._people(self.certain)
        self.rest = np.maximum(rest, 0)
        # Day 0's stated totals and controllers' transfers can put the rest beyond its usual bounds.
        self.below = np.minimum(rest, 0)
        self.above = np.maximum(rest - self._people(self.possible or []), 0)

    def _people(self, compartments: list[str]) -> Any:
        return sum(self.block.people[name] for name in compartments)

    def follow_compartments(self) -> None:
        rest = np.rint(self.rest) if self.block.setup.stochastic else self.rest
        if self.possible is not None:
            rest = np.minimum(rest, self._people(self.possible) + self.above)
        self.total[...] = np.maximum(self._people(self.certain) + rest + self.below, 0)


def _conserved(people: Array, before: Array, block: Block, random: np.random.Generator) -> Array:
    """The compartments, scaled so that each region and stratum has the people that it had.

    What is not people is as corrected, and stays in the first stratum.
    """
    setup = block.setup
    is_people = np.array([each.people for each in setup.model.compartments.values()])
    residents = np.where(people[is_people].any(axis=0), people[is_people], before[is_people])
    residents *= before[is_people].sum(axis=0) / np.maximum(residents.sum(axis=0), 1e-300)
    others = people[~is_people]
    if setup.layout.strata:
        others[:, 1:] = 0
    if setup.stochastic:
        residents = in_whole_people(residents, random.random(people.shape[1:]))
        others = np.floor(others + random.random(others.shape))
    people[is_people], people[~is_people] = residents, others
    return people


def _update(
    own: list[Array], shared: list[Array], evidence: Evidence, random: np.random.Generator
) -> None:
    """`updated` in place, for arrays that end in (regions, members), and for shared ones."""
    blocks = [each.reshape(-1, *each.shape[-2:]).swapaxes(0, 1) for each in own]
    by_region, common = updated(np.hstack(blocks), np.vstack(shared), evidence, random)
    ends = np.cumsum([each.shape[1] for each in blocks])
    for each, moved in zip(own, np.split(by_region.swapaxes(0, 1), ends), strict=False):
        each[...] = moved.reshape(each.shape)
    for each, moved in zip(shared, np.split(common, np.cumsum([*map(len, shared)])), strict=False):
        each[...] = moved
