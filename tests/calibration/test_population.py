"""The density of a measured table, against closed forms."""

import numpy as np
import pytest
import torch
from scipy import stats

from smo_pyro.calibration.population import Population, Warp
from smo_pyro.calibration.tails import Tails, with_light_tails

LINEAR = Warp(torch.full([2], 1e6).double(), torch.ones(2).double())
MEAN, SHARED, SCATTER = [1.0, 2.0], [[0.3, 0.1], [0.1, 0.2]], [[0.5, -0.3], [-0.3, 0.4]]
GAPS = torch.tensor([[1.2, np.nan], [0.1, 2.5], [np.nan, 1.0], [2.0, 2.2]]).double()


def population(degrees):
    """In the warp's units, which are a million times smaller."""
    mean, shared, scatter = (torch.tensor(part).double() for part in (MEAN, SHARED, SCATTER))
    return Population(
        LINEAR, mean / 1e6, shared / 1e12, scatter / 1e12, torch.tensor(degrees), Tails.normal(2)
    )


def test_rows_with_gaps_share_the_error_of_the_mean():
    covariance = np.kron(np.ones((4, 4)), SHARED) + np.kron(
        np.eye(4), SCATTER + np.diag([0.04] * 2)
    )
    present = GAPS.isfinite().flatten().numpy()
    exact = stats.multivariate_normal(np.tile(MEAN, 4)[present], covariance[present][:, present])
    table = population(np.float64(1e7)).table(4, 0.2)
    assert table.log_prob(GAPS) == pytest.approx(exact.logpdf(GAPS.flatten()[present]), abs=1e-4)


def test_an_uncertain_scatter_is_integrated_out():
    torch.manual_seed(0)
    rows = GAPS.nan_to_num(1.5)[:3]
    scatters = stats.invwishart(30, 29.5 * np.array(SCATTER)).rvs(4000, random_state=0)
    covariances = torch.from_numpy(np.kron(np.ones((3, 3)), SHARED) + np.kron(np.eye(3), scatters))
    normals = torch.distributions.MultivariateNormal(torch.tensor(MEAN * 3).double(), covariances)
    exact = normals.log_prob(rows.flatten()).exp().mean().log().item()
    table = population(np.float64(30)).table(3)
    assert table.log_prob(rows) == pytest.approx(exact, abs=0.05)
    drawn = table.sample((20_000,)).flatten(1).T.cov()
    assert drawn.numpy() == pytest.approx(covariances.mean(0).numpy(), abs=0.04)


def test_a_far_row_counts_for_little_and_normal_rows_keep_their_scatter():
    torch.manual_seed(0)
    tables = torch.randn(400, 30, 2).double()
    assert with_light_tails(tables).var(1).mean() == pytest.approx(1.05, abs=0.07)
    tables[:, 0, 0] = 1000
    assert with_light_tails(tables).mean((0, 1)).abs().max() < 0.15


def test_a_long_tail_is_learnt_and_keeps_the_intervals_true():
    """The settings scale skewed specimens, so both a table's mean and its scatter tell of them."""
    torch.manual_seed(0)
    skewed = torch.distributions.LogNormal(torch.zeros(1).double(), 0.7)
    labels = skewed.sample((2000,))
    light, tails = with_light_tails(labels), Tails.of(labels)
    sizes = torch.linspace(-1, 1, 101).double().exp()[:, None] / 1e6
    warp = Warp(LINEAR.knee[:1], LINEAR.typical[:1])
    scatter = (sizes.square() * light.var())[..., None]
    degrees = torch.full([101], 1e4).double()
    known = Population(warp, sizes * light.mean(), 1e-9 * scatter, scatter, degrees, tails)
    weights = known.table(30).log_prob(skewed.sample((400, 1, 30))).softmax(1)
    ranks = weights[:, :50].sum(1) + weights[:, 50] / 2
    assert 0.85 < ((ranks - 0.5).abs() < 0.45).double().mean() < 0.97
