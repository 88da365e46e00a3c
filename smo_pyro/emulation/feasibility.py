"""Where calls, solves or trials fail: classification by a Gaussian process.

Success is a hidden function, plus noise, above zero. That gives a sharp edge where failure is
certain beyond some setting, and the right rate where it strikes by chance. Expectation propagation
(Minka 2001) replaces each outcome by a noisy value of that function.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import torch
from torch import Tensor
from torch.special import log_ndtr

from smo_pyro.emulation.gaussian_process import GaussianProcess, anchors, most_probable, thinned
from smo_pyro.emulation.kernel import Kernel

TUNING_POINTS, MOST_POINTS = 256, 1024  # the cost grows as their cube
LOG_NOISE = (-2.5, 2.0)
STAGES, STEPS, STEP_SIZE = 5, 5, 0.4
SWEEPS, DAMPING = 3, 0.6  # all outcomes are updated at once, which overshoots
LEAST_PRECISION = 1e-6


@dataclass(frozen=True, eq=False)
class Feasibility:
    """An ensemble of B classifiers."""

    points: Tensor
    logs: Tensor
    """(B, 2 F + 3): a `Kernel`'s, and the log variance of the noise."""
    values: Tensor
    precisions: Tensor
    """(B, N) each: what stands for the outcomes."""

    @classmethod
    def fitted(cls, points: Tensor, succeeded: Tensor) -> Self | None:
        """From points (N, F), each from about 0 to 1, and (N,) bool. None if nothing failed."""
        if succeeded.all():
            return None
        points, signs = points.cpu().double(), 2 * succeeded.cpu().double() - 1
        rows = _some(signs, MOST_POINTS)
        tuning = _some(signs, TUNING_POINTS)
        prior = anchors([*Kernel.prior(points.shape[1]), LOG_NOISE], len(points))
        found = cls._unfitted(points[tuning], prior[0], signs[tuning])
        for _ in range(STAGES):
            found = found._propagated(signs[tuning], SWEEPS)
            logs = most_probable(found._log_evidence, found.logs, prior, STEPS, STEP_SIZE)
            found = replace(found, logs=logs)
        if len(rows) > len(tuning):
            found = cls._unfitted(points[rows], found.logs, signs[rows])
        return found._propagated(signs[rows], 3 * SWEEPS)

    def log_chance(self, points: Tensor) -> Tensor:
        """(..., F) -> (...): the log of the chance of success."""
        mean, variance = self._process.predict(points.reshape(-1, points.shape[-1]).cpu().double())
        each = log_ndtr(mean / (variance + self._noise).sqrt())
        mixed = each.logsumexp(0) - torch.tensor(len(each)).log()
        return mixed.clamp(max=0).reshape(points.shape[:-1]).to(points)

    @classmethod
    def _unfitted(cls, points: Tensor, logs: Tensor, signs: Tensor) -> Self:
        values = signs.expand(len(logs), -1)
        return cls(points, logs, values, torch.ones_like(values))

    @property
    def _noise(self) -> Tensor:
        return self.logs[:, -1:].exp()

    @cached_property
    def _process(self) -> GaussianProcess:
        noise = self._noise + 1 / self.precisions
        return GaussianProcess(Kernel(self.logs[:, :-1]), self.points, self.values, noise)

    def _log_evidence(self, logs: Tensor) -> Tensor:
        return replace(self, logs=logs)._process.log_evidence()

    def _propagated(self, signs: Tensor, sweeps: int) -> Self:
        """Each value becomes the one that moves its prediction from the others as its sign does."""
        found = self
        for _ in range(sweeps):
            mean, epistemic = found._process.left_out()
            variance = epistemic + found._noise
            margin = (signs * mean / variance.sqrt()).clamp(-30, 8)
            pull = (-margin.square() / 2 - log_ndtr(margin)).exp() / (2 * torch.pi) ** 0.5
            shrinkage = pull * (margin + pull)
            values = mean + signs * variance.sqrt() / (margin + pull)
            precisions = (shrinkage / (1 - shrinkage) / variance).clamp(min=LEAST_PRECISION)
            damped = found.precisions.lerp(precisions, DAMPING)
            values = found.values.lerp(values, DAMPING * precisions / damped)
            found = replace(found, values=values, precisions=damped)
        return found


def _some(signs: Tensor, most: int) -> Tensor:
    """At most so many rows, with both outcomes in their true proportion, and each at least once."""
    return thinned(signs.argsort(stable=True), most)
