"""The ensemble Kalman filter, for members that chance keeps moving: by drift, or as whole people.

The members run through the data once. After each count, their people, parameters, drift and
reports on the way are all moved toward it.
"""

from collections.abc import Iterator

import numpy as np

from epinet.calibration.methods.kalman import Evidence, updated
from epinet.calibration.predictions import Prediction, Tracker, divisions_of, evidence_of
from epinet.calibration.prior import Prior, Scores
from epinet.config.arrays import Array
from epinet.engine.parameters import in_whole_people
from epinet.scenario.ensemble import OWN_DRIFT

# People are moved as log(people + this), so that they stay positive and none is no special case.
_FEW_PEOPLE = 0.1


class Filter:
    def __init__(self, tracker: Tracker, prior: Prior, random: np.random.Generator) -> None:
        self.tracker = tracker
        self.block = tracker.block
        self.prior = prior
        self.scores = prior.scores
        self.random = random

    def run_to_origin(self) -> Iterator[Prediction]:
        """Predict each count before learning from it."""
        tracker = self.tracker
        while True:
            counted = tracker.counted_today()
            yield from map(tracker.prediction, counted)
            for division in divisions_of(counted):
                self._learn_from(evidence_of(map(tracker.prediction, division), division))
            if self.block.day == tracker.observations.origin:
                return
            tracker.advance()

    def _learn_from(self, evidence: Evidence) -> None:
        block = self.block
        names = list(block.plan.model.compartments)
        before = np.array([block.people[name] for name in names])
        pipelines = [r for r in block.reporters.values() if len(r.pipeline) > 1]
        counts = [before, *self.tracker.tallies.values(), *(r.pipeline for r in pipelines)]
        drift = dict(block.parameters.drift)
        own_keys = [key for key in drift if key[1] == OWN_DRIFT]
        shared_keys = [key for key in drift if key not in own_keys]
        own, shared = _moved(
            [
                self.scores.own.swapaxes(0, 1),
                *(drift[key] for key in own_keys),
                *(np.log(each + _FEW_PEOPLE) for each in counts),
            ],
            [self.scores.shared, *(drift[key] for key in shared_keys)],
            evidence,
            self.random,
        )
        self.scores = Scores(next(own).swapaxes(0, 1), next(shared))
        drift = {key: next(own if key in own_keys else shared) for key in drift}
        counted = (np.maximum(np.exp(np.minimum(logs, 50)) - _FEW_PEOPLE, 0) for logs in own)
        people = self._conserved(next(counted), before)
        self.tracker.tallies = {name: next(counted) for name in self.tracker.tallies}
        for reporter in pipelines:
            reporter.pipeline = next(counted)
        block.replace_state(
            dict(zip(names, people, strict=True)), self.prior.draws_at(self.scores), drift
        )

    def _conserved(self, people: Array, before: Array) -> Array:
        """The compartments, scaled so that each region and stratum has the people that it had."""
        people = np.where(people.any(axis=0), people, before)
        people *= before.sum(axis=0) / np.maximum(people.sum(axis=0), 1e-300)
        if self.block.plan.stochastic:
            return in_whole_people(people, self.random.random(people.shape[1:]))
        return people


def _moved(
    own: list[Array], shared: list[Array], evidence: Evidence, random: np.random.Generator
) -> tuple[Iterator[Array], Iterator[Array]]:
    """`updated` for arrays that end in (regions, members), and for shared (values, members)."""
    rows = [each.reshape(-1, *each.shape[-2:]) for each in own]
    by_region, common = updated(np.vstack(rows).swapaxes(0, 1), np.vstack(shared), evidence, random)
    parts = np.split(by_region.swapaxes(0, 1), np.cumsum([len(each) for each in rows])[:-1])
    return (
        (part.reshape(each.shape) for part, each in zip(parts, own, strict=True)),
        iter(np.split(common, np.cumsum([len(each) for each in shared])[:-1])),
    )
