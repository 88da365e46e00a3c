"""A thresholded Gaussian random field whose spectrum is the design."""

import itertools
import logging
import math
from dataclasses import dataclass
from functools import cached_property

import pyro.distributions as dist
import torch
from torch import Tensor

from smo_pyro.process import spectral_field
from smo_pyro.process.hmc import refuse_hmc_over
from smo_pyro.process.options import SpectralOptions
from smo_pyro.process.options.checks import FINEST_FEATURE
from smo_pyro.process.ranged import check_movable
from smo_pyro.process.scale import LOGISTIC
from smo_pyro.process.setting import Setting, Value
from smo_pyro.process.simplex import project_to_ball
from smo_pyro.process.space import SettingSpace
from smo_pyro.process.threshold import cut_to_fraction, step

logger = logging.getLogger(__name__)

SPARE_WEIGHT = 1e-3  # the most that all unused bumps hold together
HIDDEN = 100.0  # standard deviations, which put a pixel below all others


@dataclass(frozen=True)
class SpectralProcess(SpectralOptions):
    """Phases cut from a sum of waves. softmax(phi) weighs Gaussian bumps in the spectral density.

    Args:
        shape: Pixels, [y, x] or [z, y, x].
        volume_fraction: Of phase 1; or one for each of three or more phases.
        convention: "exact" meets the volume fractions; "smo" is the paper's published code.
        phi: Where the design starts (default: a flat spectrum).
        max_wavenumber: The finest wave along an axis (65; in 3-D 40; less under `min_feature`).
        modes: The number of waves along an axis (35; in 3-D 14).
        basis: The number of bumps along an axis (10; in 3-D 5).
        bandwidth: The standard deviation of a bump (12/65 of `max_wavenumber`).
        tilted: Give each diagonal direction its own weights, so that features may lean.
        sharpness: The slope of the smooth step that lends the threshold its gradient.
        start_spread: The range of the standard deviations of `random_phi`.
        max_change: The share of the spectral weight that may move away from `phi`.
        unit_length: Wavenumbers are radians per this many pixels. By default it is the longest
            side, and a larger shape shows the same features more finely; if given, more of them.
        min_feature: In pixels. Finer waves are left out, so that at any `phi` the mean chord of
            every phase, in every direction, is at least this long.
        volume_fraction_range: (low, high), to design the fraction of phase 1 too. It is the last
            entry of `phi`, and starts at `volume_fraction`.
        independent_phase: One of three or more phases, to cut from a second field and lay over
            the others, so that it meets them all. `phi` and `psi` hold that field's entries second.
        exact_fraction: Give every draw the volume fractions, to the nearest pixel. Otherwise only
            their mean has them, and coarse features make them scatter.
        verdict: How it compares with a real material, as `fit` writes it.
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        finest = min(self.max_wavenumber, self.wavenumber_limit) * self.pixel_size
        if math.pi / finest * (1 + 1e-9) < FINEST_FEATURE:
            logger.warning(
                "The process's finest waves repeat every %.2g pixels, too fine for its grid, so a "
                "design may rest on single pixels. %s, lower max_wavenumber or enlarge the shape.",
                2 * math.pi / finest,
                "Set min_feature = 3" if self.convention == "exact" else "To avoid that",
            )

    @property
    def initial_phi(self) -> Tensor:
        """(D,): where the design starts."""
        entries = list(self.phi or [0.0] * self.fields * self.bumps)
        if len(entries) < self.phi_size and isinstance(self.volume_fraction, float):
            start = self._space.initial_phi({"volume_fraction": self.volume_fraction})
            entries.append(self._space.within_ranges(start).item())
        return torch.tensor(entries)

    @property
    def noise(self) -> dist.TorchDistribution:
        """The distribution of `psi`: one standard normal number for each wave's phase angle."""
        return dist.Normal(0.0, 1.0).expand([self.psi_size]).to_event(1)

    def microstructure(self, phi: Tensor, psi: Tensor) -> Tensor:
        """Phase numbers (..., *shape).

        Args:
            phi: (..., D) designs.
            psi: (..., Z) noise.
        """
        refuse_hmc_over(psi)
        return self.threshold(self.field(phi, psi), self._fraction(phi))

    def field(self, phi: Tensor, psi: Tensor) -> Tensor:
        """The field before it is cut: (..., *shape), or (..., 2, *shape) if there are two.

        Args:
            phi: (..., D) designs.
            psi: (..., Z) noise.
        """
        if self.fields == 2:
            psi = psi.unflatten(-1, (2, -1))
        return spectral_field.field(self, self._logits(phi), psi)

    def threshold(
        self, field: Tensor, volume_fraction: float | tuple[float, ...] | Tensor
    ) -> Tensor:
        """Cut a field into phases (..., *shape), differentiably in both arguments.

        Args:
            field: Of variance 1, as from `field`.
            volume_fraction: A number or a tensor (...,) for phase 1; or a tuple, one per phase.
        """
        if not isinstance(volume_fraction, tuple):
            return self._highest(field, volume_fraction)
        total = sum(volume_fraction)
        shares = {phase: share / total for phase, share in enumerate(volume_fraction)}
        top = self.independent_phase
        if top is None:
            return self._bands(field, shares)
        under, over = field.unbind(-len(self.shape) - 1)
        top_share = shares.pop(top)
        covered = self._highest(over, top_share)
        if self.exact_fraction:  # the other phases are counted among the pixels that show
            under = under - HIDDEN * covered.detach()
        else:
            shares = {phase: share / (1 - top_share) for phase, share in shares.items()}
        return covered * top + (1 - covered) * self._bands(under, shares)

    def random_phi(self, n: int) -> Tensor:
        """(n, D) from nearly flat spectra to those with two or three bumps, within `max_change`.

        Args:
            n: How many.
        """
        low, high = self.start_spread
        parts = []
        for start in self._parts(self.initial_phi)[: self.fields]:
            logits = torch.randn(n, self.bumps) * (low + (high - low) * torch.rand(n, 1))
            if self.max_change is not None:
                logits = project_to_ball(logits, start, self.max_change * torch.rand(n, 1).sqrt())
            parts.append(logits)
        if self.volume_fraction_range is not None:
            parts.append(torch.rand(n, 1).logit(eps=0.003))
        return torch.cat(parts, -1)

    def project(self, phi: Tensor) -> Tensor:
        """The nearest designs within `max_change` of the start, with no weight quite lost.

        A softmax weight that fell further could not come back within a search.

        Args:
            phi: (..., D) designs.
        """
        parts = self._parts(phi)
        for index, logits in enumerate(parts[: self.fields]):
            floor = logits.amax(-1, keepdim=True) + math.log(SPARE_WEIGHT / self.bumps)
            parts[index] = logits.maximum(floor)
            if self.max_change is not None:
                start = self._parts(self.initial_phi.to(phi))[index]
                parts[index] = project_to_ball(parts[index], start, self.max_change)
        if self.volume_fraction_range is not None:
            parts[-1] = self._space.within_ranges(parts[-1])
        return torch.cat(parts, -1)

    @property
    def settings(self) -> dict[str, Setting]:
        """The volume fraction, if it is designed."""
        if self.volume_fraction_range is None:
            return {}
        return {"volume_fraction": Setting(*self.volume_fraction_range)}

    def parameters(self, phi: Tensor) -> dict[str, float]:
        """The volume fraction by name, if it is designed.

        Args:
            phi: (D,) a design.
        """
        position = phi[..., -1].double().sigmoid().item()
        return {name: float(one.value_at(position)) for name, one in self.settings.items()}

    def with_setting(self, phi: Tensor, name: str, value: Value) -> Tensor:
        """(D,): a copy of a design with another volume fraction.

        Args:
            phi: (D,) the design.
            name: "volume_fraction".
            value: Within `volume_fraction_range`.
        """
        check_movable(self.settings, name)
        moved = phi.detach().clone()
        moved[..., -1] = self._space.initial_phi({name: value}).item()
        return moved

    @cached_property
    def _space(self) -> SettingSpace:
        """Of the last entry of `phi`, if the volume fraction is designed."""
        return SettingSpace(self.settings, link=LOGISTIC)

    def spectrum(self, phi: Tensor) -> Tensor:
        """The spectral density from -max_wavenumber to max_wavenumber; of two fields, the mean.

        Args:
            phi: (D,) a design.
        """
        parts = self._parts(phi)[: self.fields]
        return torch.stack([spectral_field.spectrum(self, logits) for logits in parts]).mean(0)

    def correlation(self, phi: Tensor, max_lag: int) -> Tensor:
        """The field's correlation (..., *lags), or (..., 2, *lags) if there are two fields.

        Args:
            phi: (..., D) designs.
            max_lag: The lags run from -max_lag to max_lag pixels along each axis.
        """
        return spectral_field.correlation(self, self._logits(phi), max_lag)

    def _parts(self, phi: Tensor) -> list[Tensor]:
        """The logits of each field, then the volume fraction's if it is designed."""
        return list(phi.split(self.bumps, -1))

    def _logits(self, phi: Tensor) -> Tensor:
        if self.volume_fraction_range is not None:
            phi = phi[..., :-1]
        return phi if self.fields == 1 else phi.unflatten(-1, (2, -1))

    def _fraction(self, phi: Tensor) -> float | tuple[float, ...] | Tensor:
        if self.volume_fraction_range is None:
            return self.volume_fraction
        low, high = self.volume_fraction_range
        return low + (high - low) * phi[..., -1].sigmoid()

    def _highest(self, field: Tensor, share: float | Tensor) -> Tensor:
        """1 in the highest `share` (...,) of the field: of each draw, or of its distribution."""
        share, ndim = torch.as_tensor(share).to(field), len(self.shape)
        if self.exact_fraction:
            cut = cut_to_fraction(field.flatten(-ndim), share, self.sharpness)
            return cut.unflatten(-1, self.shape)
        level = -torch.special.ndtri(share)
        return step(field - level[(..., *[None] * ndim)], self.sharpness)

    def _bands(self, field: Tensor, shares: dict[int, float]) -> Tensor:
        """Nested phases, in the order of their numbers. The first takes all that is left."""
        phases = list(shares)
        image = torch.full_like(field, phases[0])
        for lower, upper in itertools.pairwise(phases):
            above = sum(share for phase, share in shares.items() if phase >= upper)
            image = image + (upper - lower) * self._highest(field, above)
        return image
