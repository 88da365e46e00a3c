"""The surrogate as a search sees it."""

from typing import NamedTuple

import torch
from pyro.distributions import TorchDistribution
from torch import Tensor

from smo_pyro.inference.forward import Design, ForwardModel
from smo_pyro.surrogate.prediction import Prediction, tamed
from smo_pyro.surrogate.protocol import Predictor, predictions

DRAWS = 64
SHARPEST = 0.2  # of the design's scatter, which this widens by at most 2 %
BOLDEST = 2.0  # the most that a hope's standard deviations count, in those at the start
HOPE_STEP = 0.05


class Hope(NamedTuple):
    bias: float
    """The most that the surrogate may be off, in predicted standard deviations."""
    width: float
    """The share of a predicted standard deviation that would be left once that is known."""


MILD, BOLD = Hope(0.7, 1.0), Hope(1.0, 0.6)


class SearchSurrogate:
    """Never much sharper than the design's own scatter, since a nearly exact surrogate gives a
    gradient only for the rare draws on a box's very edge.

    A hopeful outlook also supposes that the surrogate is biased, in whichever direction helps.
    It leads to designs that a small error would hide, and which are therefore worth labelling.
    """

    def __init__(
        self, forward: ForwardModel, design: Design, surrogate: Predictor, hope: Hope | None = None
    ) -> None:
        self.surrogate, self.hope = surrogate, hope
        specimens = forward.draw(design, DRAWS).specimens()
        with torch.no_grad():
            seen = [tamed(p) for p in predictions(surrogate, specimens, forward.chunk)]
        self.floor = SHARPEST * torch.cat([p.mean for p in seen]).double().std(0)
        self.usual = torch.cat([p.stddev for p in seen]).mean(0)
        self.lean = torch.zeros_like(self.usual, requires_grad=hope is not None)

    def __call__(self, microstructures: Tensor, /, **inputs: Tensor) -> TorchDistribution:
        prediction = self.surrogate(microstructures, **inputs)
        if not isinstance(prediction, Prediction):
            return prediction
        prediction = prediction.tamed()
        width = prediction.stddev
        shift = torch.zeros_like(width)
        if self.hope:
            usual = self.usual.to(width)
            shift = self.hope.bias * self.lean.to(width) * width.minimum(BOLDEST * usual)
            # What is little known draws it, and does not put it off.
            width = self.hope.width * width.minimum(usual)
        return prediction.adjusted(shift, width.maximum(self.floor.to(width)))

    @torch.no_grad()
    def update(self) -> None:
        """Follow the gradient that an SVI step has left."""
        if self.lean.grad is not None:
            self.lean.sub_(HOPE_STEP * self.lean.grad.nan_to_num().sign()).clamp_(-1, 1)
            self.lean.grad = None
