"""The process that `fit --settings` learns."""

import math
from dataclasses import dataclass
from functools import lru_cache

import pyro
import pyro.distributions as dist
import torch
from torch import Tensor

from smo_pyro.process.hmc import refuse_hmc_over
from smo_pyro.process.ranged import RangedProcess
from smo_pyro.process.space import SettingSpace
from smo_pyro.twin.learnt import descriptors, families
from smo_pyro.twin.learnt.descriptor_posterior import DescriptorPosterior
from smo_pyro.twin.learnt.options import LearntOptions, Trials

ERROR_SITE = "process_error"


@dataclass(frozen=True)
class LearntProcess(LearntOptions, RangedProcess):
    """Named settings -> the microstructures that pictures of trials lead one to expect.

    Gaussian processes predict a few descriptors, such as the volume fraction and the fineness,
    which set a thresholded Gaussian field or another family. `fit_settings` builds it.

    Args:
        shape: Pixels, [y, x] or [z, y, x], at the pictures' scale.
        trials: What was learnt, as `fit_settings` writes it.
        ranges: By name, a narrower (low, high) than the one tried, or one fixed value. Of a
            choice, some of its options.
        per_batch: The settings that all of the next trials must share.
        skins: By axis, the phases of the uniform layers at its start and at its end.
        phi: Where the design starts. Zeros are the middle of every range.
        verdict: How it compares with the real material, as `fit_settings` writes it.
        shares: Settings that add up to a total, as for `FunctionProcess`.
        constraints: Limits on several settings together, as for `FunctionProcess`.
        increments: By name, the step in which a setting moves.
    """

    @property
    def caveat(self) -> str:
        """A sentence to show beside the score."""
        return (
            f"The score is that of the process learnt from {len(self.trials.tried)} trials, not of "
            "the real one: make a sample at the designed settings to confirm it."
        )

    @property
    def noise(self) -> dist.TorchDistribution:
        """The distribution of `psi`: the fractions' scatter, then the microstructure's noise."""
        size = math.prod(self._lattice)
        if self.trials.family is not None:
            (size,) = families.process_of(self.trials.family, self.interior).noise.event_shape
        return dist.Normal(0.0, 1.0).expand([self.phases - 1 + size]).to_event(1)

    def microstructure(self, phi: Tensor, psi: Tensor, error: Tensor | None = None) -> Tensor:
        """Phase numbers (..., *shape).

        Args:
            phi: (..., D) designs.
            psi: (..., Z) noise.
            error: (..., K): how far the real descriptors lie from the predicted ones, in standard
                deviations. By default it is drawn at the latent site "process_error".
        """
        refuse_hmc_over(psi)
        mean, deviation = self.descriptors(phi.to(psi))
        if error is None:
            batch = torch.broadcast_shapes(phi.shape[:-1], psi.shape[:-1])
            prior = dist.Normal(psi.new_zeros(*batch, mean.shape[-1]), 1.0).to_event(1)
            error = pyro.sample(ERROR_SITE, prior)
        return self.draw(mean + deviation * error, psi)

    def descriptors(self, phi: Tensor) -> tuple[Tensor, Tensor]:
        """The predicted descriptors (..., K), and their standard deviations (..., K).

        Args:
            phi: (..., D) designs.
        """
        posterior = regression(self.trials, phi.device)

        def predicted(numbers: Tensor) -> Tensor:
            return torch.stack(posterior.predict(self._points(numbers).to(phi.device)), -1)

        both = self._space.across_choices(phi.reshape(-1, phi.shape[-1]), predicted)
        mean, deviation = both.unbind(-1)
        deviation, shape = deviation * deviation.new_tensor(self.trials.widening), phi.shape[:-1]
        return mean.reshape(*shape, -1).to(phi), deviation.reshape(*shape, -1).to(phi)

    def draw(self, described: Tensor, psi: Tensor) -> Tensor:
        """The phase numbers (..., *shape) of a material with given descriptors.

        Args:
            described: (..., K) descriptors.
            psi: (..., Z) noise.
        """
        cuts = self.phases - 1
        # Fractions scatter as the trials' did about the regression. The part of that which comes
        # from seeing only so many features grows as the picture shrinks.
        variance = regression(self.trials, psi.device).noise[:cuts].to(psi) ** 2
        shrinking = self.trials.pixels / math.prod(self.interior)
        added = psi.new_tensor(self.trials.sampling) ** 2 * (shrinking - 1)
        scatter = (variance + added).maximum(variance * min(shrinking, 1)).sqrt()
        shift = torch.nn.functional.pad(scatter * psi[..., :cuts], (0, described.shape[-1] - cuts))
        described, psi = described + shift, psi[..., cuts:]
        if self.trials.family is None:
            white = psi.unflatten(-1, self._lattice)
            image = descriptors.generate(described, white, self.interior, self.phases)
        else:
            image = families.generate(self.trials.family, described, psi, self.interior)
        for axis, (first, last) in (self.skins or {}).items():
            image = image.movedim(dim := -1 - "xyz".index(axis), -1)
            ends = [image.new_tensor(end).expand(*image.shape[:-1], -1) for end in (first, last)]
            image = torch.cat([ends[0], image, ends[1]], -1).movedim(-1, dim)
        return image

    def _points(self, numbers: Tensor) -> Tensor:
        """The numbers (M, D) of this process's settings -> the regression's inputs (M, F)."""
        columns, tried = list(numbers.unbind(-1)), _tried_space(self.trials)
        for index, (name, one) in enumerate(self._space.settings.items()):
            if one.options:  # they may be fewer than were tried
                places = list(map(tried.settings[name].options.index, one.options))
                columns[index] = numbers.new_tensor(places)[columns[index].long()]
        return tried.features(torch.stack(columns, -1)).double()

    @property
    def _lattice(self) -> tuple[int, ...]:
        return descriptors.lattice(self.interior, self.trials.periodic)


@lru_cache(maxsize=8)
def _tried_space(trials: Trials) -> SettingSpace:
    return SettingSpace(trials.settings)


@lru_cache(maxsize=8)
@torch.inference_mode(False)  # the cache also serves later calls that need gradients
def regression(trials: Trials, device: torch.device) -> DescriptorPosterior:
    """The posterior of the descriptors."""
    tried, values, noise, kernels = (
        torch.tensor(rows, dtype=torch.float64, device=device)
        for rows in (trials.tried, trials.descriptors, trials.noise, trials.kernels)
    )
    points = _tried_space(trials).features(tried.cpu()).to(tried)
    return DescriptorPosterior(points, values, noise, kernels)
