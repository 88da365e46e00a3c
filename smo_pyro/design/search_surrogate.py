"""The surrogate as a search sees it."""

import torch
from pyro.distributions import TorchDistribution
from torch import Tensor

from smo_pyro.inference.forward import Design, ForwardModel
from smo_pyro.surrogate.prediction import Prediction, tamed
from smo_pyro.surrogate.protocol import Predictor, predictions

DRAWS = 64
SHARPEST = 0.2  # of the design's scatter, which this widens by at most 2 %
HOPE = 0.7  # predicted standard deviations
BOLDEST = 2.0  # the most that they count, in those at the start
HOPE_STEP = 0.05


class SearchSurrogate:
    """Never much sharper than the design's own scatter, since a nearly exact surrogate gives a
    gradient only for the rare draws on a box's very edge.

    A hopeful outlook also supposes that the surrogate is biased, in whichever direction helps.
    It leads to designs that a small error would hide, and which are therefore worth labelling.
    """

    def __init__(
        self, forward: ForwardModel, design: Design, surrogate: Predictor, *, hopeful: bool = False
    ) -> None:
        self.surrogate = surrogate
        specimens = forward.draw(design, DRAWS).specimens()
        with torch.no_grad():
            seen = [tamed(p) for p in predictions(surrogate, specimens, forward.chunk)]
        self.floor = SHARPEST * torch.cat([p.mean for p in seen]).double().std(0)
        self.usual = torch.cat([p.stddev for p in seen]).mean(0)
        self.lean = torch.zeros_like(self.usual, requires_grad=hopeful)

    def __call__(self, microstructures: Tensor, /, **inputs: Tensor) -> TorchDistribution:
        prediction = self.surrogate(microstructures, **inputs)
        if not isinstance(prediction, Prediction):
            return prediction
        prediction = prediction.tamed()
        width = prediction.stddev
        shift = HOPE * self.lean.to(width) * width.minimum(BOLDEST * self.usual.to(width))
        if self.lean.requires_grad:  # what is little known draws it, and does not put it off
            width = width.minimum(self.usual.to(width))
        return prediction.adjusted(shift, width.maximum(self.floor.to(width)))

    @torch.no_grad()
    def update(self) -> None:
        """Follow the gradient that an SVI step has left."""
        if self.lean.grad is not None:
            self.lean.sub_(HOPE_STEP * self.lean.grad.nan_to_num().sign()).clamp_(-1, 1)
            self.lean.grad = None
