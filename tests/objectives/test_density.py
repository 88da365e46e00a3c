import pyro.distributions as dist
import pytest
import torch
from torch.distributions import kl_divergence

import smo_pyro as smo

TARGET = dist.MultivariateNormal(torch.tensor([1.0, 2.0]), torch.tensor([[1.0, 0.3], [0.3, 0.5]]))
RESULT = dist.MultivariateNormal(torch.tensor([1.5, 2.0]), torch.tensor([[2.0, 0.0], [0.0, 0.8]]))


@pytest.mark.parametrize("kind", ["normal", "table", "rounded table"])
def test_the_score_estimates_the_divergence(kind):
    torch.manual_seed(0)
    table = TARGET.sample((3000,))
    target = {"normal": TARGET, "table": table, "rounded table": table.round(decimals=1)}[kind]
    score = smo.Density(target).score(RESULT.sample((3000,)))
    assert score.value == pytest.approx(kl_divergence(TARGET, RESULT).item(), abs=0.12)
    assert score.low < score.value < score.high < score.low + 0.2


def test_any_torch_distribution_is_a_target():
    torch.manual_seed(0)
    target, result = dist.Gamma(4.0, 2.0), dist.Gamma(2.0, 0.8)
    score = smo.Density(target).score(result.sample((4000, 1)))
    assert score.value == pytest.approx(kl_divergence(target, result).item(), abs=0.05)


def test_tempering_shifts_the_samples_to_within_reach():
    torch.manual_seed(0)
    density = smo.Density.normal({"a": 20.0}, [[0.25]])
    shifted = density.tempered(dist.Normal(torch.zeros(4000, 1), 1).to_event(1), 0.2)
    assert shifted.samples.mean() == pytest.approx(2, abs=0.1)
    assert shifted.samples.std() == pytest.approx(0.5, abs=0.02)
    assert density.samples.mean() == pytest.approx(20, abs=0.01)


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: smo.Density.normal({"a": 0, "b": 0}, [[1, 2], [2, 1]]), "positive definite"),
        (lambda: smo.Density.normal({"a": 0}, [[1, 0], [0, 1]]), "1 x 1"),
        (lambda: smo.Density([[1, 2], [2, 4], [3, 6], [4, 8]]), "do not vary"),
        (lambda: smo.Density(TARGET, ["a"]), "2 properties"),
        (lambda: smo.Density(TARGET, subsample=4), "plate"),
    ],
)
def test_impossible_targets_are_refused(build, cause):
    with pytest.raises(smo.InputError, match=cause):
        build()
