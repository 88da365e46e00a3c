"""Intervals, by how often they hold. benchmarks/interval_coverage.py does more of the same."""

import numpy as np
import pyro.distributions as dist
import pytest
import torch
from scipy import stats

import smo_pyro as smo

SKEWED = stats.lognorm(0.5, scale=10)
EVEN = torch.from_numpy(SKEWED.ppf((np.arange(100_000) + 0.5) / 100_000))[:, None]


@pytest.mark.parametrize("size", [2, 100])
@pytest.mark.parametrize(
    "objective",
    [
        smo.CVaR("a", 0.05, minimize=True),
        smo.CVaR("a", 0.05),
        smo.Quantile("a", 0.95, minimize=True),
        smo.Scatter("a", 10.0),
        smo.Maximize("a", {"a": (22, 40)}),
        smo.Front(["a", "b"]),
    ],
    ids=repr,
)
def test_an_interval_holds_for_few_and_skewed_draws(objective, size):
    truth = float(objective.estimate(EVEN))
    draws = SKEWED.rvs((150, size, 1), random_state=np.random.default_rng(0))
    scores = map(objective.score, torch.from_numpy(draws))
    assert np.mean([score.low <= truth <= score.high for score in scores]) >= 0.92


def test_many_draws_give_nearly_the_normal_interval():
    draws = torch.randn(20_000, 1, generator=torch.Generator().manual_seed(0))
    score = smo.CVaR("a", 0.05).score(draws)
    exact_error = 2.47 / 20_000**0.5  # the deviation of the excess over the quantile, over 0.05
    assert score.high - score.low == pytest.approx(2 * 1.96 * exact_error, rel=0.15)


def test_a_probability_has_the_exact_binomial_interval():
    score = smo.Box({"a": (0, 2.5)}).score(torch.arange(16.0)[:, None])
    assert (score.low, score.high) == pytest.approx(stats.binomtest(3, 16).proportion_ci())


@pytest.mark.parametrize(
    "objective",
    [smo.Box({"a": (1, 2)}), smo.Target({"a": 1.0}, {"a": 0.5}), smo.Maximize("a", {"a": (1, 2)})],
    ids=repr,
)
def test_the_promise_of_a_normal_is_its_mean_utility(objective):
    prediction = dist.Normal(torch.tensor([[[0.5], [1.5]]]), 0.5).to_event(1)
    mean = objective.estimate(prediction.sample((200_000,)).movedim(0, -2))
    assert objective.promise(prediction).exp().numpy() == pytest.approx(mean.numpy(), rel=0.03)
    assert torch.equal(objective.promise(prediction), objective.promise(prediction))
