"""A Gaussian process for each descriptor, over settings scaled to lie from 0 to 1.

A row of `kernels` holds a `Kernel`'s logarithms and last that of the noise, for a descriptor scaled
to variance 1.
"""

import torch
from torch import Tensor

from smo_pyro.emulation.gaussian_process import GaussianProcess, most_probable
from smo_pyro.emulation.kernel import Kernel

NOISE = (-1.5, 1.5)  # the centre and the spread of its logarithm's prior
STEPS, STEP_SIZE = 60, 0.15
TUNING_TRIALS = 80  # more hardly change the kernels, and the cost grows as their cube
LEFT_OUT = 1e8  # the noise of a trial that is to have no say
SMALLEST_SPREAD = 1e-3


class DescriptorPosterior:
    """Given points (N, D), descriptors (N, K), their relative noise (N,) and kernels.

    `noise` and `kernels` (K, 2 D + 3) may share leading dimensions, for several fits at once.
    """

    def __init__(self, points: Tensor, values: Tensor, noise: Tensor, kernels: Tensor) -> None:
        used = (noise < LEFT_OUT)[..., None, :]
        share = used / used.sum(-1, keepdim=True).to(values)
        self.centre = (share * values.T).sum(-1, keepdim=True)
        spread = (share * (values.T - self.centre) ** 2).sum(-1, keepdim=True).sqrt()
        self.spread = spread.clamp_min(SMALLEST_SPREAD)
        self.noise = self.spread[..., 0] * kernels[..., -1].exp()
        """(K,): the standard deviation of a trial whose relative noise is 1."""
        scaled = used * (values.T - self.centre) / self.spread
        variances = torch.where(used, (2 * kernels[..., -1:]).exp(), 1) * noise[..., None, :]
        self.scaled = GaussianProcess(Kernel(kernels[..., :-1]), points, scaled, variances)

    def predict(self, points: Tensor) -> tuple[Tensor, Tensor]:
        """points (M, D) -> the means and standard deviations (M, K), without a picture's noise."""
        mean, variance = self.scaled.predict(points)
        return (self.centre + self.spread * mean).mT, (self.spread * variance.sqrt()).mT


def most_probable_kernels(points: Tensor, values: Tensor, noise: Tensor) -> Tensor:
    """points (N, D), values (N, K) and noise (..., N) -> kernels (..., K, 2 D + 3)."""
    centre, spread = points.new_tensor([*Kernel.prior(points.shape[-1]), NOISE]).T
    start = centre.repeat(*noise.shape[:-1], values.shape[-1], 1)
    # Evenly spaced rows could all fall into one fold.
    shuffled = torch.randperm(len(points), generator=torch.Generator().manual_seed(0))
    rows = shuffled[:TUNING_TRIALS].sort().values

    def log_evidence(kernels: Tensor) -> Tensor:
        posterior = DescriptorPosterior(points[rows], values[rows], noise[..., rows], kernels)
        return posterior.scaled.log_evidence()

    return most_probable(log_evidence, start, (centre, spread), STEPS, STEP_SIZE)
