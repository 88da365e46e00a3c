"""One network in place of a guide per target sample, for `Density(..., form="plate")`."""

from collections.abc import Callable

import pyro
import pyro.distributions as dist
import torch
from torch import nn

import smo_pyro as smo

HIDDEN = 16


class AmortisedGuide(smo.PriorGuide):
    """Maps a target sample to a normal over the `psi` that would give it."""

    def __init__(self, model: Callable) -> None:
        super().__init__(model)
        self.encoder: nn.Module | None = None

    def noise(self, prior: dist.TorchDistribution) -> dist.TorchDistribution:
        if self.target_index is None:
            raise smo.InputError("AmortisedGuide needs a target density with form = 'plate'")
        samples = self.utility.samples
        if self.encoder is None:
            last = nn.Linear(HIDDEN, 2 * prior.event_shape[0])
            for weight in last.parameters():
                nn.init.zeros_(weight)  # start at the prior
            self.encoder = nn.Sequential(nn.Linear(samples.shape[1], HIDDEN), nn.Tanh(), last)
        pyro.module("encoder", self.encoder)
        targets = (samples[self.target_index] - samples.mean(0)) / samples.std(0)
        loc, log_scale = self.encoder(targets).chunk(2, -1)
        return dist.Normal(loc, torch.exp(log_scale)).to_event(1)
