import numpy as np
import pandas as pd
import pytest
from cases import refusal, series, simulator
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import qmc

from epinet import Distribution, Ensemble
from epinet.scenario.ensemble import draw_members
from epinet.scenario.random_streams import latin_hypercube, normal_by_member, stream


def test_each_factor_falls_once_in_each_stratum():
    factors = draw_members(Ensemble(50, spread=0.2, vary=["alpha", "I"]), ["a", "b"]).factors
    rows = np.vstack([factors["alpha"], factors["I"]])
    assert (np.sort(((rows - 0.8) / 0.4 * 50).astype(int)) == np.arange(50)).all()
    assert len({tuple(np.argsort(row)) for row in rows}) == 4


@given(st.integers(0, 3), st.integers(1, 9))
def test_a_member_has_the_same_normal_draws_in_any_block(first, count):
    everybody = normal_by_member(np.arange(12), ["b", "a"], 1, "own")
    members = first + np.arange(count)
    assert np.array_equal(normal_by_member(members, ["b", "a"], 1, "own"), everybody[:, members])


def test_draws_follow_the_seed_the_name_and_the_region():
    one = draw_members(Ensemble(9, vary=["alpha"]), ["a", "b"]).factors["alpha"]
    other = draw_members(Ensemble(9, vary=["psi", "alpha"]), ["b", "a"]).factors["alpha"]
    reseeded = draw_members(Ensemble(9, seed=2, vary=["alpha"]), ["a", "b"]).factors["alpha"]
    assert (one == other[::-1]).all()
    assert (one != reseeded).all()


@pytest.mark.parametrize(
    ("name", "settings", "mean", "sd"),
    [
        *(
            (name, {"mean": 0.3, "sd": 0.1}, 0.3, 0.1)
            for name in ("normal", "lognormal", "gamma", "beta")
        ),
        ("uniform", {"low": 1, "high": 4}, 2.5, 3 / 12**0.5),
        ("triangular", {"low": 0, "mode": 0, "high": 3}, 1, 0.5**0.5),
    ],
)
def test_distributions_have_the_moments_asked_for(name, settings, mean, sd):
    drawn = draw_members(
        Ensemble(5000, draw={"beta": Distribution(name, **settings)}), ["a"]
    ).values["beta"]
    assert (drawn.mean(), drawn.std()) == pytest.approx((mean, sd), rel=0.01)


@pytest.mark.parametrize("shared", [True, False])
def test_a_draw_is_shared_or_by_region(shared):
    drawn = Distribution("uniform", low=0, high=1, shared=shared, relative=True)
    seen = []
    simulator(
        lambda obs, act: seen.append(obs["H"]), ensemble=Ensemble(8, draw={"H": drawn}), days=1
    ).run()
    assert np.allclose(seen[0][:, 0] / 20, seen[0][:, 2] / 100) == shared


def test_samples_set_members_by_region():
    samples = pd.DataFrame({"I.B": [7, 9], "I": [1, 2]})
    result = simulator(ensemble=Ensemble(samples=samples)).run()
    assert [series(result, "I", region)[0] for region in "abc"] == [1.5, 8, 1.5]


def test_impossible_ensembles_are_refused():
    assert "no beta distribution" in refusal(Distribution, "beta", mean=0.5, sd=2)
    assert "takes low, high" in refusal(Distribution, "uniform", mean=1)
    assert "drawn twice" in refusal(Ensemble, 2, vary=["I"], samples={"I.a": [1, 2]})
    assert "only 2 rows" in refusal(Ensemble, 3, samples={"I": [1, 2]})
    assert "cannot be drawn" in refusal(simulator, ensemble=Ensemble(3, vary=["S"]))
    assert "out of range" in refusal(simulator, ensemble=Ensemble(samples={"rho": [2]}))


@pytest.mark.parametrize(("dimensions", "points"), [(1, 1), (1, 9), (20, 300)])
def test_the_latin_hypercube_is_scipys(dimensions, points):
    expected = qmc.LatinHypercube(dimensions, rng=stream(3, "beta")).random(points)
    assert (latin_hypercube(stream(3, "beta"), dimensions, points) == expected.T).all()
