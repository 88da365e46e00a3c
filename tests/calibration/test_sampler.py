"""The sampler, on posteriors that are known."""

import pyro
import pyro.distributions as dist
import pytest
import torch
from scipy import stats

import smo_pyro as smo
from smo_pyro.calibration.sampler import sample
from smo_pyro.calibration.tracing import traced


def draws_of(model):
    pyro.set_rng_seed(0)
    points, effective = sample(model, 2048)
    assert effective > 1000
    return {name: site["value"] for name, site in traced(model, points).sites.items()}


def test_a_sharp_conjugate_posterior_far_out_in_its_prior():
    def model():
        rate = pyro.sample("rate", dist.Gamma(2.0, 1.0))
        pyro.sample("count", dist.Poisson(1000 * rate), obs=torch.tensor(9000.0))

    rate, exact = draws_of(model)["rate"], stats.gamma(9002, scale=1 / 1001)
    assert rate.mean() == pytest.approx(exact.mean(), abs=0.1 * exact.std())
    assert rate.std() == pytest.approx(exact.std(), rel=0.08)


def test_two_modes_get_their_true_shares():
    def model():
        x = pyro.sample("x", dist.Normal(0.5, 1.0))
        pyro.sample("square", dist.Normal(x**2, 0.01), obs=torch.tensor(1.0))

    assert (draws_of(model)["x"] > 0).double().mean() == pytest.approx(0.731, abs=0.04)


def test_a_thin_ring_is_covered_evenly():
    def model():
        point = pyro.sample("point", dist.Uniform(-torch.ones(2), 1.0).to_event(1))
        pyro.sample("radius", dist.Normal(point.norm(dim=-1), 0.02), obs=torch.tensor(0.7))

    angles = torch.atan2(*draws_of(model)["point"].T)
    assert (angles.histc(4, -torch.pi, torch.pi) / 2048).tolist() == pytest.approx(
        [0.25] * 4, abs=0.05
    )


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (lambda: pyro.sample("x", dist.Bernoulli(0.5)), "must be continuous"),
        (lambda: pyro.param("x", torch.ones(())), "give 'x' a prior"),
        (lambda: None, "samples nothing"),
    ],
)
def test_what_it_cannot_sample_is_refused(model, words):
    with pytest.raises(smo.InputError, match=words):
        sample(model, 16)
