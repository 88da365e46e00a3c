"""What an ensemble asks of its members, and the members with a built-in network."""

import math
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.distributions import Distribution, MultivariateNormal

from smo_pyro.options import Surrogate
from smo_pyro.support.normals import normal_parts
from smo_pyro.surrogate.examples import Examples, Minibatch
from smo_pyro.surrogate.inputs import InputScaling
from smo_pyro.surrogate.layout import Layout
from smo_pyro.surrogate.networks import NETWORKS, encode
from smo_pyro.surrogate.scaling import LIMIT, Scaling
from smo_pyro.surrogate.training import Effort, descend

TYPICAL_ERROR = 0.3  # of the labels' standard deviation
CHUNK = 32
EPISTEMIC_SHARE = 0.5  # of the variance, where a network cannot tell it from the rest


class Normals(NamedTuple):
    loc: Tensor  # (N, P)
    root: Tensor  # (N, P, P), the Cholesky factors

    @classmethod
    def of(cls, prediction: Distribution) -> "Normals":
        """Any other distribution counts by its means and deviations."""
        return cls(*normal_parts(prediction) or (prediction.mean, prediction.stddev.diag_embed()))

    def distribution(self) -> Distribution:
        return MultivariateNormal(self.loc, scale_tril=self.root, validate_args=False)


class Member(nn.Module):
    """Images (N, *shape) and inputs (N, I) -> a distribution of P properties."""

    size: int
    anchor: Tensor  # holds no number, but moves with the member

    def __init__(self) -> None:
        super().__init__()
        self.register_buffer("anchor", torch.empty(0), persistent=False)

    @property
    def device(self) -> torch.device:
        return self.anchor.device

    @property
    def unknowns(self) -> int:
        """How many standard normal numbers make one draw of a property's error."""
        return 1

    def learn(
        self,
        own: Examples,
        held_out: Examples,
        cheap: Examples | None,
        settings: Surrogate,
        effort: Effort,
    ) -> Normals:
        """Trains on from the present weights. Returns honest predictions of `held_out`."""
        raise NotImplementedError

    def with_loadings(self, images: Tensor, inputs: Tensor) -> tuple[Distribution, Tensor]:
        """The prediction, and (N, P, unknowns): how each unknown shifts it, in its deviations."""
        loadings = images.new_full((len(images), self.size, 1), math.sqrt(EPISTEMIC_SHARE))
        return self(images, inputs), loadings

    def predicted(self, examples: Examples) -> Normals:
        if not len(examples):
            return Normals(torch.empty(0, self.size), torch.empty(0, self.size, self.size))
        chunks = zip(examples.images.split(CHUNK), examples.inputs.split(CHUNK), strict=True)
        parts = [Normals.of(self(x.to(self.anchor), given.to(self.anchor))) for x, given in chunks]
        return Normals(*map(torch.cat, zip(*parts, strict=True)))


class BuiltIn(Member):
    """Predicts standardised properties. It learns nothing from a label that is NaN."""

    def __init__(self, name: str, layout: Layout, full: bool) -> None:
        super().__init__()
        self.phases, self.size, self.full = layout.phases, len(layout.names), full
        self.network = NETWORKS[name](layout, self.size * (2 + self.size * full))
        self.inputs = InputScaling(len(layout.inputs)) if layout.inputs else None
        self.scaling = Scaling(self.size, linear=name == "paper")

    def forward(self, images: Tensor, inputs: Tensor) -> Distribution:
        raw = self.network(encode(images, self.phases), self._scaled(inputs))
        return Normals(*self.scaling.restored(*self._normal(raw))).distribution()

    def learn(
        self,
        own: Examples,
        held_out: Examples,
        cheap: Examples | None,
        settings: Surrogate,
        effort: Effort,
    ) -> Normals:
        self._train(own, settings, effort)
        with torch.no_grad():
            return self.predicted(held_out)

    def _train(self, examples: Examples, settings: Surrogate, effort: Effort) -> None:
        def loss() -> Tensor:
            return self._loss(examples.minibatch(settings.batch_size).to(self.device))

        self._fit_scales(examples)
        descend(self, list(self.parameters()), loss, len(examples), settings, effort)

    def _fit_scales(self, examples: Examples) -> None:
        if self.inputs is not None:
            self.inputs.fit(examples.inputs)
        self.scaling.fit(torch.cat(list(examples.views.values())))

    def _loss(self, batch: Minibatch) -> Tensor:
        raw = self.network(encode(batch.images, self.phases), self._scaled(batch.inputs))
        return negative_log_likelihood(self.scaling(batch.properties), *self._normal(raw))

    def _scaled(self, inputs: Tensor) -> Tensor:
        return inputs if self.inputs is None else self.inputs(inputs)

    def _normal(self, raw: Tensor) -> Normals:
        """The standardised normal that the last layer's outputs stand for."""
        loc, log_scale, coupling = raw.tensor_split([self.size, 2 * self.size], -1)
        root = torch.eye(self.size, device=raw.device)
        if self.full:
            root = root + coupling.unflatten(-1, (self.size, self.size)).tril(-1)
            root = root / root.norm(dim=-1, keepdim=True)
        return Normals(loc, TYPICAL_ERROR * log_scale.clamp(-LIMIT, LIMIT).exp()[..., None] * root)


def negative_log_likelihood(wanted: Tensor, loc: Tensor, root: Tensor) -> Tensor:
    """For each property. One that is NaN in `wanted` (N, P) adds no gradient."""
    missing = wanted.isnan()
    if missing.any():
        wanted = torch.where(missing, loc.detach(), wanted)
        kept = (root * ~missing[..., None]).double()
        root = torch.linalg.cholesky_ex(kept @ kept.mT + missing.diag_embed())[0].to(root)
    return -Normals(loc, root).distribution().log_prob(wanted).mean() / wanted.shape[-1]
