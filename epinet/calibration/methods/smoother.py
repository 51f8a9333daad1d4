"""The ensemble smoother with multiple data assimilation (ES-MDA; Emerick and Reynolds 2013).

It is for deterministic models without drift. Kalman updates, each with a share of the evidence and
a fresh run from day 0, bring the members from a wide prior to the data. The shares add up to 1, so
the result is exact for a linear model, and approximate for any other.
"""

import numpy as np

from epinet.calibration.methods.interface import Inference, MethodName, Posterior
from epinet.calibration.methods.kalman import Evidence, updated
from epinet.calibration.priors.normal_scores import NormalScores


def posterior(inference: Inference) -> Posterior:
    return inference.posterior_at(smoothed_scores(inference), MethodName.SMOOTHER)


def smoothed_scores(inference: Inference) -> NormalScores:
    prior, random = inference.prior, inference.random
    scores = prior.scores
    taken = 0.0
    while taken < 1:
        divisions = inference.simulate(scores)
        # The second bound ends it soon, however far the model stays from the data.
        weight = min(max(_safe_weight(divisions), taken / 2, 1e-9), 1 - taken)
        for n, evidence in enumerate(divisions):
            evidence = inference.simulate(scores)[n] if n else evidence
            if prior.has_few_values:
                flat = scores.flat()
                moved = updated(flat[None], flat[:0], evidence.pooled(), random, weight)[0]
                scores = scores.like(moved[0])
            else:
                scores = NormalScores(*updated(*scores, evidence, random, weight))
        taken += weight + 1e-12
    return scores


def _safe_weight(divisions: list[Evidence]) -> float:
    """The share of the evidence at which the members miss the data by about its noise."""
    squares = 0.0
    counts = 0
    for evidence in divisions:
        predicted, observed, variance = evidence.as_logarithms()
        squares += np.nansum(((observed[..., None] - predicted) ** 2).mean(axis=2) / variance)
        counts += int(np.count_nonzero(~np.isnan(observed)))
    return min(counts / max(squares, 1e-300), 0.25)
