"""A normalising flow over `psi`, for posteriors that are skewed or have several modes."""

from collections.abc import Callable

import pyro
import pyro.distributions as dist
import torch
from pyro.distributions import transforms

import smo_pyro as smo

LAYERS = 2
HIDDEN = [32]


class FlowGuide(smo.PriorGuide):
    """`PriorGuide` takes care of `kappa` and of any extra sites; this adds `psi`."""

    def __init__(self, model: Callable) -> None:
        super().__init__(model)
        self.couplings = torch.nn.ModuleList()

    def noise(self, prior: dist.TorchDistribution) -> dist.TorchDistribution:
        size = prior.event_shape[0]
        if not self.couplings:
            self.couplings.extend(identity_coupling(size) for _ in range(LAYERS))
        pyro.module("flow", self.couplings)
        # Reversing the order lets each half of psi move the other.
        reverse = transforms.Permute(torch.arange(size).flip(0))
        steps = [step for coupling in self.couplings for step in (coupling, reverse)]
        return dist.TransformedDistribution(prior, steps)


def identity_coupling(size: int) -> transforms.AffineCoupling:
    """A coupling layer that starts as the identity, so that the guide starts at the prior."""
    coupling = transforms.affine_coupling(size, hidden_dims=HIDDEN)
    for weight in coupling.nn.layers[-1].parameters():
        torch.nn.init.zeros_(weight)
    # Adam moves every weight equally far, so an output that sums many would move too fast.
    coupling.nn.layers[-1].register_forward_hook(lambda _, inputs, output: output / HIDDEN[-1])
    return coupling
