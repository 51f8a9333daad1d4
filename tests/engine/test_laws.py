"""The distributions of `draw`, and quantiles of members, against SciPy and NumPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from epinet import Distribution
from epinet.arrays import last_axis_quantiles
from epinet.calibration.weekdays import _chance_of_such_means
from epinet.scenario.ensemble import distribution_law

LEVELS = np.array([1e-12, 0.001, 0.2, 0.5, 0.7, 0.999])


@pytest.mark.parametrize(
    ("drawn", "expected"),
    [
        (Distribution("uniform", low=-1, high=3), stats.uniform(-1, 4)),
        (Distribution("triangular", low=1, mode=2, high=5), stats.triang(0.25, 1, 4)),
        (Distribution("triangular", low=1, mode=1, high=5), stats.triang(0, 1, 4)),
        (Distribution("triangular", low=1, mode=5, high=5), stats.triang(1, 1, 4)),
        (Distribution("normal", mean=340, sd=10), stats.norm(340, 10)),
        (Distribution("lognormal", mean=2, sd=2), stats.lognorm(np.log(2) ** 0.5, 0, 2**0.5)),
        (Distribution("gamma", mean=6, sd=3), stats.gamma(4, 0, 1.5)),
        (Distribution("beta", mean=0.4, sd=0.2), stats.beta(2, 3)),
    ],
)
def test_a_law_is_scipys(drawn, expected):
    values = expected.ppf(LEVELS[1:])
    law = distribution_law(drawn)
    np.testing.assert_allclose(law.ppf(LEVELS), expected.ppf(LEVELS), rtol=1e-10)
    np.testing.assert_allclose(law.isf(LEVELS), expected.isf(LEVELS), rtol=1e-10)
    np.testing.assert_allclose(law.cdf(values), LEVELS[1:], rtol=1e-10)


@given(st.lists(st.floats(-1e6, 1e6) | st.just(np.nan), min_size=1, max_size=30))
def test_quantiles_are_numpys(values):
    levels = [0, *LEVELS, 1]
    np.testing.assert_allclose(
        last_axis_quantiles(values, levels), np.quantile(values, levels), atol=1e-9
    )


def test_the_analysis_of_variance_is_scipys():
    random = np.random.default_rng(0)
    groups = [random.normal(n / 5, 1, 4 + n) for n in range(7)]
    assert _chance_of_such_means(groups) == pytest.approx(stats.f_oneway(*groups).pvalue)
