"""A guide for any continuous site: its prior, moved and stretched."""

from collections.abc import Sequence
from typing import ClassVar, Self

import torch
from pyro.distributions import TorchDistribution, constraints
from torch import Tensor
from torch.distributions import biject_to

NUDGE = 0.01  # in unconstrained coordinates


def free_shape(prior: TorchDistribution) -> torch.Size | None:
    """That of one draw in unconstrained coordinates; None for a prior that cannot be shifted."""
    if not prior.has_rsample or prior.support.is_discrete:
        return None
    try:
        centre = biject_to(prior.support).inv(prior.mean.expand(prior.shape()))
        prior.stddev  # noqa: B018
    except NotImplementedError:
        return None
    return centre.shape[len(prior.batch_shape) :]


class Shifted(TorchDistribution):
    """In unconstrained coordinates, `prior` moved by `shift` of its own deviations, and stretched
    by exp(`log_stretch`). At zero it is the prior, and it follows whatever the prior depends on.

    A bound's own gradient for the two is mostly noise. So they learn through the draws alone
    (Roeder, Wu and Duvenaud, 2017). If the bound weighs its particles, as `is_weighted` says, they
    instead follow the weighted particles (Bornschein and Bengio, 2015), which is steadier still.
    """

    arg_constraints: ClassVar[dict] = {}
    has_rsample = True

    def __init__(
        self, prior: TorchDistribution, shift: Tensor, log_stretch: Tensor, is_weighted: bool
    ) -> None:
        self.prior, self.shift, self.log_stretch = prior, shift, log_stretch
        self.is_weighted = is_weighted
        self._link = biject_to(prior.support)
        self._centre = self._link.inv(prior.mean).nan_to_num(0, 0, 0)
        self._unit = self._deviation()
        super().__init__(prior.batch_shape, prior.event_shape, validate_args=False)

    @property
    def support(self) -> constraints.Constraint | None:  # type: ignore[override]
        return self.prior.support

    def expand(self, batch_shape: Sequence[int], _instance: object = None) -> Self:
        return type(self)(
            self.prior.expand(batch_shape), self.shift, self.log_stretch, self.is_weighted
        )

    def rsample(self, sample_shape: Sequence[int] = ()) -> Tensor:
        shift, log_stretch = self.shift, self.log_stretch
        if self.is_weighted:
            shift, log_stretch = shift.detach(), log_stretch.detach()
        offset = self._link.inv(self.prior.rsample(torch.Size(sample_shape))) - self._centre
        return self._link(self._centre + self._unit * shift + log_stretch.exp() * offset)

    def log_prob(self, value: Tensor) -> Tensor:
        fixed = self._log_density(value, self.shift.detach(), self.log_stretch.detach())
        if not (self.is_weighted and torch.is_grad_enabled()):
            return fixed
        # The same value. A bound subtracts it, so the two parameters raise the density.
        return 2 * fixed - self._log_density(value, self.shift, self.log_stretch)

    def _log_density(self, value: Tensor, shift: Tensor, log_stretch: Tensor) -> Tensor:
        moved = self._link.inv(value)
        free = self._centre + (moved - self._centre - self._unit * shift) / log_stretch.exp()
        unmoved = self._link(free)
        log_density = self.prior.log_prob(unmoved)
        log_volume = self._link.log_abs_det_jacobian(free, unmoved)
        log_volume = log_volume - self._link.log_abs_det_jacobian(moved, value)
        return log_density + log_volume.reshape(*log_density.shape, -1).sum(-1) - log_stretch.sum()

    def _deviation(self) -> Tensor:
        """The prior's, roughly, in unconstrained coordinates."""
        if self._centre.shape != self.prior.stddev.shape:
            return torch.ones_like(self._centre)
        centre = self._centre.detach()
        nudge = NUDGE * centre.abs().clamp(min=1)
        slope = (self._link(centre + nudge) - self._link(centre)) / nudge
        return (self.prior.stddev / slope.abs()).nan_to_num(1, 1, 1)
