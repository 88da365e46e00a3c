import numpy as np
import pytest
import torch
from pyro.distributions import Normal

import smo_pyro as smo
from smo_pyro.labels.record import LabelRecords, Specimens
from smo_pyro.surrogate.from_labels import trained_further
from smo_pyro.surrogate.inputs import InputScaling
from smo_pyro.surrogate.layout import Layout
from smo_pyro.surrogate.learner import TrainedSurrogate

LAYOUT = Layout(("stiffness",), (4, 4), 2, ("modulus", "strain"))


def drawn(count):
    """A power of the modulus, in pascals, whose exponent is the volume fraction."""
    images = (torch.rand(count, 4, 4) < torch.rand(count, 1, 1)).byte()
    modulus, strain = 1e9 * (0.7 * torch.randn(count)).exp(), 1e-6 * torch.randn(count)
    values = 1e9 * (modulus / 1e9) ** images.float().mean((1, 2)) * (2e5 * strain).exp()
    return images, modulus, strain, values[:, None]


def test_it_learns_values_and_slopes_for_inputs_in_any_units():
    torch.manual_seed(0)
    images, modulus, strain, values = (part.numpy() for part in drawn(288))
    specimens = Specimens(images, np.zeros(288), {"strain": strain, "modulus": modulus})
    start, lab = (
        TrainedSurrogate(smo.Surrogate(steps=200), LAYOUT),
        smo.ExternalSimulator(LAYOUT.names),
    )
    surrogate = trained_further(start, LabelRecords(specimens, values), lab, np.arange(288) < 32)
    images, modulus, strain, values = drawn(200)
    mean = surrogate(images, strain=strain, modulus=modulus.requires_grad_()).mean
    assert (mean / values).log().std() < 0.05
    exponent = modulus * torch.autograd.grad(mean.log().sum(), modulus)[0]
    assert (exponent - images.float().mean((1, 2))).abs().mean() < 0.06


def test_own_networks_get_inputs_by_name_in_any_batch_shape():
    def network(images, strain, modulus):
        return Normal((images.sum((1, 2)) + modulus - strain)[:, None], 1.0).to_event(1)

    surrogate = TrainedSurrogate(smo.Surrogate(network=network), LAYOUT)
    images, modulus = torch.rand(3, 2, 4, 4).round(), torch.rand(5, 3, 1)
    mean = surrogate(images, modulus=modulus, strain=2).mean
    assert torch.allclose(mean[..., 0], images.sum((2, 3)) + modulus - 2, atol=1e-5)
    for unnamed, inputs, message in [
        ([modulus], {}, "by name"),
        ([], {"modulus": 1}, "trained with the inputs"),
        ([], {"modulus": torch.ones(3), "strain": 1}, "modulus has shape"),
    ]:
        with pytest.raises(smo.InputError, match=message):
            surrogate(images, *unnamed, **inputs)
    with pytest.raises(smo.InputError, match="keyword arguments"):
        TrainedSurrogate(smo.Surrogate(network=lambda images: None), LAYOUT)


def test_an_input_counts_once_it_has_varied():
    scaling, varied = InputScaling(1), torch.tensor([[1.0], [3.0], [9.0]])
    scaling.fit(torch.full((3, 1), 0.1))
    assert not scaling(varied).any()
    scaling.fit(varied)
    assert torch.allclose(scaling(varied)[:, 0], torch.tensor([-1.0, 0, 1]), atol=0.01)
    assert (scaling(torch.tensor([[-1.0], [0], [1]])).diff(dim=0) > 0).all()
