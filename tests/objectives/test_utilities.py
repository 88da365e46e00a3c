import math

import numpy as np
import pyro.distributions as dist
import pytest
import torch
from scipy import stats

import smo_pyro as smo
from smo_pyro.objectives.acquisition import merits, resolve_rule

INF = math.inf


@pytest.fixture(autouse=True)
def seeded():
    torch.manual_seed(0)


def normal(mean, scale, count=1):
    return dist.Normal(torch.as_tensor(mean).expand(count, -1), torch.tensor(scale)).to_event(1)


def expectation(utility, prediction):
    return utility.log_terms(prediction).double().exp().mean()


@pytest.mark.parametrize("side", [(-1, 2), (3, INF), (-INF, -2), (50, 51), (-301, -300)])
def test_box_probability_and_gradient_are_exact_far_into_the_tails(side):
    mean = torch.zeros(1, requires_grad=True)
    log_probability = smo.Box({"a": side}).log_terms(normal(mean, [1.0]))[0, 0]
    low, high = side if sum(side) < 0 else (-side[1], -side[0])
    top = stats.norm.logcdf(high)
    exact = top + np.log1p(-np.exp(stats.norm.logcdf(low) - top))
    assert log_probability.item() == pytest.approx(exact, rel=1e-4)
    log_probability.backward()
    assert mean.grad.item() == pytest.approx(stats.truncnorm(*side).mean(), rel=1e-3)


@pytest.mark.parametrize("side", [(-1, 2), (3, INF), (50, 51)])
def test_tilted_draws_follow_the_truncated_normal(side):
    draws = smo.Box({"a": side}).tilt(normal([0.0], [1.0], 4000)).sample()[:, 0]
    assert stats.kstest(draws, stats.truncnorm(*side).cdf).pvalue > 0.01


def test_box_probability_under_correlated_properties():
    covariance = torch.tensor([[1.0, 0.8], [0.8, 1.0]])
    prediction = dist.MultivariateNormal(torch.zeros(20000, 2), covariance)
    quadrant = smo.Box({"a": (0, INF), "b": (0, INF)})
    exact = 1 / 4 + math.asin(0.8) / (2 * math.pi)
    assert expectation(quadrant, prediction) == pytest.approx(exact, abs=0.003)


@pytest.mark.parametrize("unit", [1e-12, 1.0, 1e11])
def test_target_expectation_is_exact_in_any_units(unit):
    target = smo.Target({"a": 3 * unit}, scale={"a": 2 * unit}, tau=0.5)
    exact = 2 * math.sqrt(2 * math.pi) * stats.norm(1, math.sqrt(5)).pdf(3)
    assert expectation(target, normal([unit], [unit])) == pytest.approx(exact, rel=1e-3)


def test_extremes_have_their_documented_utilities():
    kappa = torch.tensor([[4.0, 1.0], [4.0, 3.0], [-1.0, 1.0]])
    limit = {"b": (0, 2)}
    assert smo.Maximize("a", limit).value(kappa).tolist() == pytest.approx([4, 0, 0])
    assert smo.Minimize("a", limit).value(kappa).tolist() == pytest.approx([0.25, 0, 0])
    assert smo.Minimize("a", limit, baseline=5).value(kappa).tolist() == pytest.approx([1, 0, 6])
    half_normal_mean = expectation(smo.Maximize("a"), normal([0.0], [1.0], 20000))
    assert half_normal_mean == pytest.approx(1 / math.sqrt(2 * math.pi), abs=0.01)


def test_a_utility_without_gradient_gives_the_right_expectation_and_slope():
    utility = smo.Utility(lambda kappa: np.asarray(kappa)[..., 0] > 1)
    mean = torch.zeros(1, requires_grad=True)
    probability = expectation(utility, normal(mean, [1.0], 2000))
    probability.backward()
    assert probability.item() == pytest.approx(stats.norm.sf(1), abs=0.005)
    assert mean.grad.item() == pytest.approx(stats.norm.pdf(1), abs=0.01)


def test_tempering_widens_a_far_box_just_enough():
    prediction = dist.Normal(torch.randn(256, 1), 0.1).to_event(1)
    box = smo.Box({"a": (6, 7)})
    tempered = box.tempered(prediction, 0.3)
    assert tempered.limits["a"] == pytest.approx((stats.norm.isf(0.3), 7), abs=0.25)
    assert box.tempered(dist.Normal(torch.full((9, 1), 6.5), 1).to_event(1), 0.3) is box


def test_the_interval_of_a_probability_covers_it():
    box = smo.Box({"a": (1, INF)})
    scores = [box.score(torch.randn(200, 1)) for _ in range(300)]
    covered = np.mean([s.low <= stats.norm.sf(1) <= s.high for s in scores])
    assert 0.91 < covered < 0.99


@pytest.mark.parametrize(
    ("rule", "best"), [("utility-variance", 1), ("log-score", 0), ("predictive-variance", 2)]
)
def test_acquisition_rules_prefer_what_they_should(rule, best):
    box = smo.Box({"a": (-1, 1)})
    inside_edge_far = dist.Normal(
        torch.tensor([[0.0], [1], [9]]), torch.tensor([[0.1], [0.1], [1]])
    )
    assert merits(resolve_rule(rule, box), inside_edge_far.to_event(1), box).argmax() == best


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: smo.Box({"a": (2, 1)}), "reversed"),
        (lambda: smo.Box({"a": 3}), "low, high"),
        (lambda: smo.Target({"a": 0}), "positive scale"),
        (lambda: smo.Target({"a": 1}, {"b": 1}), "'b' has a scale"),
        (lambda: smo.Maximize("a", {"a": (0, 1)}, baseline=2), "no room"),
    ],
)
def test_impossible_objectives_are_refused(build, cause):
    with pytest.raises(smo.InputError, match=cause):
        build()
