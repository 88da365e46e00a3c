"""Small chains whose answers are known exactly."""

import runpy
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyro
import pyro.distributions as dist
import torch
from scipy import stats

import smo_pyro as smo

ROOT = Path(__file__).parents[1]
PIXELS = 64
BOX = {"top": (0.695, 0.855), "bottom": (0.195, 0.385)}


@dataclass(frozen=True)
class Coins:
    """Two rows of independent pixels; row i is phase 1 with probability NormalCDF(phi[i])."""

    @property
    def initial_phi(self):
        return torch.zeros(2)

    @property
    def noise(self):
        return dist.Normal(torch.zeros(2 * PIXELS), 1.0).to_event(1)

    def microstructure(self, phi, psi):
        field = phi[..., None] + psi.unflatten(-1, (2, PIXELS))
        soft = torch.sigmoid(8 * field)
        return (field > 0).float() + soft - soft.detach()


def row_means(image):
    return image.mean(-1)


def exact_surrogate(images):
    return dist.Normal(images.mean(-1), 0.01).to_event(1)


class LearntSurrogate(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.gain = torch.nn.Parameter(torch.full((2,), 0.9))
        self.log_scale = torch.nn.Parameter(torch.full((2,), -3.0))

    def forward(self, images):
        return dist.Normal(self.gain * images.mean(-1), self.log_scale.exp()).to_event(1)


def exact_probability(phi, limits=BOX):
    """The probability that both row means lie in the box."""
    probability = 1.0
    for shift, (low, high) in zip(np.asarray(phi), limits.values(), strict=True):
        count = stats.binom(PIXELS, stats.norm.cdf(shift))
        probability *= count.cdf(high * PIXELS) - count.cdf(low * PIXELS)
    return probability


def coin_study(**changes):
    study = smo.Study(
        Coins(),
        smo.FunctionSimulator(row_means, ("top", "bottom")),
        smo.Box(BOX),
        budget={"labels": 16, "verify": 256},
        surrogate={"network": exact_surrogate, "steps": 20},
        inference={"starts": 1, "steps": 80, "particles": 32, "step_size": 0.1},
    )
    return study.replace(**changes)


def load(path, name):
    """An object from one of the repository's files to copy and edit."""
    return runpy.run_path(str(ROOT / path))[name]


@dataclass(frozen=True)
class Level:
    """A row of 16 phase numbers whose mean encodes phi + scatter psi, from -4 to 4."""

    scatter: float = 0.3
    phases = 256
    noise = dist.Normal(torch.zeros(1), 1.0).to_event(1)

    @property
    def initial_phi(self):
        return torch.zeros(1)

    def microstructure(self, phi, psi):
        level = ((phi + self.scatter * psi).clamp(-3.9, 3.9) + 4) / 8 * 255
        return level[..., None] + (torch.arange(16) + 0.5) / 16 - 0.5


def level_of(image, offset=0.0):
    return image.mean(-1) * 8 / 255 - 4 + offset


def level_surrogate(images, offset=None):
    shift = 0.0 if offset is None else offset[..., None]
    return dist.Normal(level_of(images, shift), 0.01).to_event(1)


def level_study(model, objective, **changes):
    """The property is phi + 0.3 psi + the input `offset`, exactly."""
    study = smo.Study(
        Level(),
        smo.FunctionSimulator(level_of, ("a",)),
        objective,
        model=model,
        budget={"labels": 16, "verify": 1024},
        surrogate=level_surrogate,
        inference={"starts": 1, "steps": 60, "particles": 32},
    )
    return study.replace(**changes)


def with_offset(uncertain):
    """A model whose `offset` is what `uncertain()` returns."""

    def model(process, surrogate, utility):
        phi = pyro.param("phi", process.initial_phi.clone)
        image = process.microstructure(phi, pyro.sample("psi", process.noise))
        kappa = pyro.sample("kappa", surrogate(image, offset=uncertain()))
        pyro.factor("utility", utility.log_value(kappa))

    return model
