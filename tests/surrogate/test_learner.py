import numpy as np
import pytest
import torch
from pyro.distributions import LogNormal

import smo_pyro as smo
from smo_pyro.labels.record import LabelRecords, Specimens
from smo_pyro.surrogate.from_labels import starting_surrogate, trained_further
from smo_pyro.surrogate.layout import Layout
from smo_pyro.surrogate.learner import TrainedSurrogate
from smo_pyro.surrogate.networks import PooledNetwork, encode
from smo_pyro.surrogate.posterior import NetworkPosterior, side_by_side

LAYOUT = Layout(("a", "b"), (8, 8), 2)
LAB = smo.ExternalSimulator(LAYOUT.names)


def labels(count, unit=1.0, offset=0.0, low=0.1, high=0.9):
    """Two properties that follow the volume fraction, with strongly correlated noise."""
    images = (torch.rand(count, 8, 8) < torch.empty(count, 1, 1).uniform_(low, high)).byte()
    fraction = images.float().mean((1, 2))[:, None]
    noise = 0.1 * torch.randn(count, 1) + 0.03 * torch.randn(count, 2)
    values = unit * (torch.cat([1 + 2 * fraction, 1 - 2 * fraction], 1) + noise + offset)
    return LabelRecords(Specimens(images.numpy(), np.zeros(count, int)), values.double().numpy())


def trained(train, held_out, **settings):
    start = starting_surrogate(
        smo.Surrogate(**{"steps": 200} | settings),
        LAB,
        LAYOUT,
    )
    joined = LabelRecords.joined([train, held_out])
    return trained_further(start, joined, LAB, np.arange(len(joined)) >= len(train))


def errors(surrogate, fresh):
    return torch.from_numpy(fresh.values) - surrogate(fresh.specimens.microstructures).mean


@pytest.fixture(autouse=True)
def seed():
    torch.manual_seed(0)


@pytest.mark.parametrize(
    ("network", "unit", "covariance"),
    [("pooled", 1e10, "full"), ("pooled", 1e-12, "diagonal"), ("paper", 1, "diagonal")],
)
def test_it_learns_with_honest_intervals_in_any_units(network, unit, covariance):
    surrogate = trained(
        labels(512, unit), labels(256, unit), network=network, covariance=covariance
    )
    fresh = labels(1000, unit)
    prediction, error = surrogate(fresh.specimens.microstructures), errors(surrogate, fresh)
    assert (error / unit).std() < 0.16
    assert 0.85 < (error.abs() < 1.645 * prediction.stddev).float().mean() < 0.95
    assert surrogate.errors["a"] == pytest.approx(error[:, 0].std().item(), rel=0.2, abs=0)
    assert not any(weight.requires_grad for weight in surrogate.parameters())
    correlation = (prediction.scale_tril[:, 1, 0] / prediction.stddev[:, 1]).mean()
    assert correlation > 0.4 if covariance == "full" else correlation == 0


def test_labels_near_zero_do_not_spoil_the_others():
    def porous(count):
        drawn = labels(count)
        return LabelRecords(drawn.specimens, drawn.values.clip(min=1e-9))

    assert errors(trained(porous(512), porous(64), steps=120), porous(500))[:, 1].std() < 0.12


def test_calibration_removes_a_bias_seen_in_the_newest_labels():
    surrogate = trained(labels(256), labels(256, offset=0.3), steps=40)
    assert errors(surrogate, labels(1000, offset=0.3)).mean().abs() < 0.03


def test_an_ensemble_has_the_moments_of_its_mixture():
    surrogate = trained(labels(32, low=0.1, high=0.3), labels(0), ensemble=3, steps=5)
    far = torch.from_numpy(labels(8, low=0.9, high=1.0).specimens.microstructures).float()
    members = [member(far, torch.empty(8, 0)) for member in surrogate.ensemble.members]
    disagreement = torch.stack([member.mean for member in members]).var(0, correction=0)
    alone = torch.stack([member.variance for member in members]).mean(0)
    assert (disagreement > 0).all()
    assert torch.allclose(surrogate(far).variance, alone + disagreement, rtol=1e-3)


def test_columns_are_chosen_by_name():
    surrogate, images = trained(labels(32), labels(8), steps=5), torch.rand(2, 3, 8, 8).round()
    whole = surrogate(images)
    for names, order in [(("b", "a"), [1, 0]), (("b",), [1]), (("a",), [0])]:
        part = surrogate.select(names)(images)
        assert part.names == names
        assert torch.equal(part.mean, whole.mean[..., order])
        wanted = whole.covariance_matrix[..., order, :][..., order]
        assert torch.allclose(part.covariance_matrix, wanted, rtol=1e-4, atol=1e-7)
    assert surrogate.names == ("a", "b")
    with pytest.raises(smo.InputError, match="not trained on 'c'"):
        surrogate.select(["c"])


def test_a_prediction_that_is_not_normal_returns_to_the_images_device():
    def network(images):
        return LogNormal(images.mean(-1)[:, :2], 0.1, validate_args=False).to_event(1)

    surrogate = TrainedSurrogate(smo.Surrogate(network=network), LAYOUT)
    prediction = surrogate(torch.ones(2, 3, 8, 8))
    assert torch.allclose(prediction.mean, torch.full((2, 3, 2), np.exp(1.005)))
    prediction._device = torch.device("meta")  # the only second device that every machine has
    results = prediction.mean, prediction.rsample(), prediction.log_prob(torch.ones(2))
    assert all(result.is_meta for result in results)
    with pytest.raises(smo.InputError, match="name a, b, in that order"):
        surrogate.select(["b", "a"])(torch.ones(8, 8))


def test_phases_are_encoded_independently():
    code = encode(torch.arange(4.0)[:, None], 4)[..., 0]
    assert torch.linalg.matrix_rank(torch.cat([code, torch.ones(4, 1)], 1)) == 4


def test_the_fast_path_for_gradients_in_3d_gives_the_same_numbers():
    network = PooledNetwork(Layout(("a",), (8, 6, 4), 3), 4)
    x, none = torch.rand(2, 2, 8, 6, 4), torch.empty(2, 0)
    plain, fast = network(x, none), network(x.requires_grad_(), none)
    assert torch.allclose(plain, fast, atol=1e-6)


@pytest.mark.parametrize("network", ["pooled", "paper"])
def test_draws_are_fixed_functions_that_add_up_to_the_predictive(network):
    posterior = NetworkPosterior(trained(labels(24), labels(8), network=network, steps=10))
    images = torch.from_numpy(labels(3, low=0.0, high=1.0).specimens.microstructures).float()
    draws = [posterior.draw() for _ in range(4)]
    together = side_by_side(draws)(images.expand(4, 3, 8, 8))
    for index, draw in enumerate(draws):
        assert torch.allclose(draw(images).mean, together.mean[index], atol=1e-5)
    ensemble = draws[0].ensemble
    parts = zip(*(ensemble.new_draw() for _ in range(2000)), strict=True)
    ensemble.draws = type(ensemble.draws)(*map(torch.cat, parts))
    many, predictive = draws[0](images.expand(2000, 3, 8, 8)), posterior.predictive(images)
    assert ((many.mean.mean(0) - predictive.mean).abs() < 0.1 * predictive.stddev).all()
    assert torch.allclose(many.mean.var(0) + many.variance[0], predictive.variance, rtol=0.1)
    assert (many.mean.var(0) > 0.01 * predictive.variance).all()


@pytest.mark.parametrize(
    "shape", [(4, 16, 16), (8, 16, 16), (10, 10, 10), (16, 16, 16), (19, 16, 22)]
)
def test_a_volumes_gradient_in_training_is_that_of_full_precision(shape):
    torch.manual_seed(0)
    network = PooledNetwork(Layout(("a",), shape, 2), 4)
    x = encode((torch.rand(16, *shape) < 0.5).float(), 2)

    def gradient():
        loss = network(x, torch.empty(16, 0)).square().sum()
        parts = torch.autograd.grad(loss, list(network.parameters()))
        return torch.cat([part.flatten() for part in parts])

    network.eval()
    exact = gradient()
    network.train()
    for _ in range(5):
        # Freed memory that holds NaN shows any read of it.
        poison = [torch.full((4**power,), torch.nan) for power in range(3, 10) for _ in range(4)]
        del poison
        assert (gradient() - exact).norm() < 0.05 * exact.norm()
