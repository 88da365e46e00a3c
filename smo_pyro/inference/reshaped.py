"""A distribution seen with other dimensions, which hold the same numbers in the same order."""

from collections.abc import Sequence
from typing import ClassVar

import torch
from pyro.distributions import MaskedDistribution, TorchDistribution, constraints
from torch import Tensor
from torch.distributions import Distribution, Independent, biject_to, transform_to, transforms


class Reshaped(TorchDistribution):
    """`base` with this batch shape. Its last `merged` batch dimensions join the event, less any
    of size 1."""

    arg_constraints: ClassVar[dict] = {}

    def __init__(self, base: TorchDistribution, batch: Sequence[int], merged: int = 0) -> None:
        self.base, self.merged, self.has_rsample = base, merged, base.has_rsample
        joining = base.batch_shape[len(base.batch_shape) - merged :]
        self.base_event = joining + base.event_shape
        event = torch.Size(size for size in joining if size > 1) + base.event_shape
        super().__init__(torch.Size(batch), event, validate_args=False)

    @property
    def support(self) -> constraints.Constraint | None:  # type: ignore[override]
        return _ReshapedSupport(self) if self.merged else self.base.support

    @property
    def mean(self) -> Tensor:
        return self.base.mean.reshape(self.shape())

    @property
    def variance(self) -> Tensor:
        return self.stddev.square()

    @property
    def stddev(self) -> Tensor:
        return self.base.stddev.reshape(self.shape())

    def expand(self, batch_shape: Sequence[int], _instance: object = None) -> TorchDistribution:
        if torch.Size(batch_shape) == self.batch_shape:
            return self
        return super().expand(batch_shape)

    def sample(self, sample_shape: Sequence[int] = ()) -> Tensor:
        return self.base.sample(torch.Size(sample_shape)).reshape(self.shape(sample_shape))

    def rsample(self, sample_shape: Sequence[int] = ()) -> Tensor:
        return self.base.rsample(torch.Size(sample_shape)).reshape(self.shape(sample_shape))

    def log_prob(self, value: Tensor) -> Tensor:
        lead, seen = self.as_base(value)
        return self.base.log_prob(seen).reshape(*lead, *self.batch_shape, -1).sum(-1)

    def as_base(self, value: Tensor) -> tuple[torch.Size, Tensor]:
        """The dimensions that a value has before the batch, and the value as `base` takes it."""
        shape = torch.broadcast_shapes(value.shape, self.shape())
        lead = shape[: len(shape) - len(self.shape())]
        return lead, value.expand(shape).reshape(lead + self.base.shape())


def layers_of(fn: Distribution) -> list[Distribution]:
    """A distribution, and those within it that only its dimensions or a mask set apart."""
    if isinstance(fn, Reshaped):
        return [fn, *layers_of(fn.base)]
    if isinstance(fn, Independent | MaskedDistribution):
        return [fn, *layers_of(fn.base_dist)]
    return [fn]


class _ReshapedSupport(constraints.Constraint):
    def __init__(self, fn: Reshaped) -> None:
        self.fn, self.event_dim = fn, len(fn.event_shape)
        self.is_discrete = fn.base.support.is_discrete

    def check(self, value: Tensor) -> Tensor:
        lead, seen = self.fn.as_base(value)
        return self.fn.base.support.check(seen).reshape(*lead, *self.fn.batch_shape, -1).all(-1)


@biject_to.register(_ReshapedSupport)
@transform_to.register(_ReshapedSupport)
def _to_reshaped(support: _ReshapedSupport) -> transforms.Transform:
    fn = support.fn
    link = transforms.IndependentTransform(biject_to(fn.base.support), fn.merged)
    extra = len(fn.base_event) - link.codomain.event_dim
    reshape = transforms.ReshapeTransform(fn.base_event, fn.event_shape)
    return transforms.ComposeTransform([transforms.IndependentTransform(link, extra), reshape])
