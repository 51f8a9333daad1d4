"""The ensemble Kalman update with perturbed observations (Burgers et al. 1998), by region.

Each member is moved by a regression of its values on the counts that it predicts. A region's
values are regressed on its own area's counts and on the pooled counts of all the others; shared
values on the pooled counts alone. That keeps chance correlations between far regions out, and the
work linear in the regions. Since each member has its own perturbed data, the spread that remains
is that of the errors, though the regression leaves some information unused.
"""

from typing import NamedTuple

import numpy as np

from epinet.arrays import Array, Indices

_BEYOND_CHANCE = 2
# A count that is more standard deviations than this from its prediction is an outlier.
OUTLYING = 5
# In a fit, an error of more standard deviations than this counts by its size (Huber 1964).
HUBER = 3


class Evidence(NamedTuple):
    """Counts for one division of the regions into areas, beside the members' means for them."""

    area_of_region: Indices
    means: Array  # (areas, counts, members)
    counts: Array  # (areas, counts); NaN where there is none
    noise: Array  # (areas, counts)

    def as_logarithms(self) -> tuple[Array, Array, Array]:
        """Of log(1 + count): each member's mean, the data, and the variance of their noise."""
        logs = np.log1p(self.means)
        predicted = logs - log_variance(self.means, self.noise[..., None]) / 2
        observed = np.log1p(self.counts)
        # The noise depends on the true mean, which lies between the members' and the count.
        centre = logs.mean(axis=2)
        spread = predicted.var(axis=2)
        likeliest = (centre + observed) / 2
        for _ in range(2):
            variance = log_variance(np.expm1(likeliest), self.noise)
            likeliest = centre + (observed + variance / 2 - centre) * spread / (spread + variance)
        return predicted, observed, log_variance(np.expm1(likeliest), self.noise)

    def pooled(self) -> "Evidence":
        """With all counts in one area, for values that are few enough to be regressed on all."""
        means = self.means.reshape(1, -1, self.means.shape[2])
        return Evidence(np.zeros(1, np.intp), means, *(a.reshape(1, -1) for a in self[2:]))


def log_variance(mean: Array, noise: Array) -> Array:
    """That of log(1 + count), to first order."""
    mean = np.maximum(mean, 0.01)
    return (mean + (noise * mean) ** 2) / (1 + mean) ** 2


def updated(
    own: Array, shared: Array, evidence: Evidence, random: np.random.Generator, weight: float = 1
) -> tuple[Array, Array]:
    """Values given the counts: the regions' `own`, (regions, values, members), and `shared` ones.

    A `weight` below 1 takes only that share of the evidence, by inflating its noise.
    """
    predicted, observed, variance = evidence.as_logarithms()
    is_known = ~np.isnan(observed)
    # An outlier is given so much noise that it no longer is one, so a typo cannot derail the rest.
    outlying = ((observed - predicted.mean(axis=2)) / OUTLYING) ** 2 - predicted.var(axis=2)
    variance = np.where(is_known, np.maximum(variance / weight, outlying), 0)
    noise = _centred(random.standard_normal(predicted.shape)) * np.sqrt(variance)[..., None]
    innovations = np.where(is_known[..., None], observed[..., None] + noise - predicted, 0)
    deviations = _centred(predicted) * is_known[..., None]
    local = _Predictors(deviations, innovations, variance)
    precision = is_known / (predicted.var(axis=2) + variance + 1e-300)
    weighted = _Predictors(
        deviations * precision[..., None],
        innovations * precision[..., None],
        variance * precision**2,
    )
    pooled = _Predictors(*(part.sum(axis=0, keepdims=True) for part in weighted))
    if len(variance) > 1:
        others = (whole - part for whole, part in zip(pooled, weighted, strict=True))
        local = _Predictors(*map(np.hstack, zip(local, others, strict=True)))
    return (
        _regressed(own, local, evidence.area_of_region),
        _regressed(shared[None], pooled, np.zeros(1, np.intp))[0],
    )


class _Predictors(NamedTuple):
    """By area and count: the members' deviations and innovations, and the variance of the noise."""

    deviations: Array
    innovations: Array
    variance: Array


def _regressed(values: Array, predictors: _Predictors, area_of_row: Indices) -> Array:
    members = values.shape[2]
    variance = predictors.variance
    scale = (variance > 0) / np.sqrt(np.maximum(variance, 1e-300) * (members - 1))
    deviations = predictors.deviations * scale[..., None]
    innovations = predictors.innovations * scale[..., None]
    if deviations.shape[1] > members:  # Members span no more directions than there are of them.
        basis, deviations = np.linalg.qr(deviations)
        innovations = basis.mT @ innovations
    identity = np.eye(deviations.shape[1])
    inverse = np.linalg.inv(deviations @ deviations.mT + identity)
    means = values.mean(axis=2, keepdims=True)
    centred = values - means
    covariance = centred @ deviations[area_of_row].mT
    gain = covariance @ inverse[area_of_row]
    # By chance alone, a regression explains its degrees of freedom over the members. A value is
    # moved only as far as more is explained, and gets back the spread that chance took from it.
    chance = np.trace(identity - inverse, axis1=1, axis2=2)[area_of_row, None] / members
    explained = np.vecdot(gain, covariance) / (np.vecdot(centred, centred) + 1e-300)
    trust = np.maximum(1 - _BEYOND_CHANCE * chance / (explained + 1e-300), 0)
    gain *= trust[..., None]
    # The deviations are changed in place, since this is most of a filter's time.
    centred += gain @ _centred(innovations)[area_of_row]
    centred *= 1 + (chance * trust)[..., None]
    centred += means + gain @ innovations.mean(axis=2, keepdims=True)[area_of_row]
    return centred


def _centred(values: Array) -> Array:
    return values - values.mean(axis=-1, keepdims=True)
