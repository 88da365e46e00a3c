import pytest
import torch

import smo_pyro as smo
from smo_pyro.surrogate.examples import Examples, Symmetry
from smo_pyro.surrogate.layout import Layout
from smo_pyro.surrogate.learner import TrainedSurrogate
from smo_pyro.surrogate.networks import encode

SHAPE = (8, 8)


def examples(count, unit=1.0, offset=0.0, low=0.1, high=0.9):
    """Two properties that follow the volume fraction, with strongly correlated noise."""
    images = (torch.rand(count, *SHAPE) < torch.empty(count, 1, 1).uniform_(low, high)).byte()
    fraction = images.float().mean((1, 2))[:, None]
    noise = 0.1 * torch.randn(count, 1) + 0.03 * torch.randn(count, 2)
    values = unit * (torch.cat([1 + 2 * fraction, 1 - 2 * fraction], 1) + noise + offset)
    return Examples(images, torch.empty(count, 0), {Symmetry.identity(2): values})


def trained(train, held_out, **settings):
    learner = TrainedSurrogate(
        smo.Surrogate(**{"steps": 200} | settings), Layout(("a", "b"), SHAPE, 2)
    )
    learner.learn(train, held_out)
    return learner


@pytest.mark.parametrize(("network", "unit"), [("pooled", 1e10), ("pooled", 1e-12), ("paper", 1)])
def test_it_learns_with_honest_intervals_in_any_units(network, unit):
    torch.manual_seed(0)
    learner = trained(examples(512, unit), examples(256, unit), network=network)
    fresh = examples(1000, unit)
    prediction = learner(fresh.images)
    errors = fresh.properties - prediction.mean
    assert (errors / unit).std() < 0.16
    assert 0.85 < (errors.abs() < 1.645 * prediction.stddev).float().mean() < 0.95
    assert not any(weight.requires_grad for weight in learner.parameters())


def test_labels_near_zero_do_not_spoil_the_others():
    def porous(count):
        drawn = examples(count)
        return Examples(
            drawn.images, drawn.inputs, {Symmetry.identity(2): drawn.properties.clamp(min=1e-9)}
        )

    torch.manual_seed(0)
    learner, fresh = trained(porous(512), porous(64)), porous(500)
    assert (fresh.properties - learner(fresh.images).mean)[:, 1].std() < 0.12


def test_full_covariance_finds_the_correlation():
    torch.manual_seed(0)
    for covariance, low, high in [("full", 0.4, 1), ("diagonal", -1e-6, 1e-6)]:
        learner = trained(examples(512), examples(64), covariance=covariance)
        prediction = learner(examples(64).images)
        assert (
            low < (prediction.covariance_matrix[:, 0, 1] / prediction.stddev.prod(1)).mean() < high
        )


def test_calibration_removes_a_bias_seen_in_the_newest_labels():
    torch.manual_seed(0)
    learner = trained(examples(256), examples(256, offset=0.3))
    fresh = examples(1000, offset=0.3)
    assert (fresh.properties - learner(fresh.images).mean).mean().abs() < 0.03


def test_an_ensemble_is_less_sure_away_from_its_labels():
    torch.manual_seed(0)
    near = {"low": 0.1, "high": 0.3}
    learner = trained(examples(128, **near), examples(0), ensemble=3, steps=100)
    far = examples(64, low=0.9, high=1.0).images.float()
    alone = torch.stack(
        [member(far, torch.empty(64, 0)).variance for member in learner.members]
    ).mean(0)
    means = torch.stack([member(far, torch.empty(64, 0)).mean for member in learner.members])
    assert torch.allclose(learner(far).variance, alone + means.var(0, correction=0), rtol=1e-3)
    assert learner(far).stddev.mean() > 1.5 * learner(examples(64, **near).images).stddev.mean()


def test_phases_are_encoded_independently():
    code = encode(torch.arange(4.0)[:, None], 4)[..., 0]
    assert torch.linalg.matrix_rank(torch.cat([code, torch.ones(4, 1)], 1)) == 4
