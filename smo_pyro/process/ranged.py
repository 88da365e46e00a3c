"""What all processes share whose `phi` holds one entry for each named setting."""

from abc import ABC, abstractmethod
from collections.abc import Mapping

import torch
from torch import Tensor

from smo_pyro.process.setting import Setting, Value
from smo_pyro.support.errors import InputError, nearest, within

LARGEST_LOGIT = 6.0  # a step can still bring a setting back from here
_END = 1e-7  # the ends of a range lie at infinite phi, so positions stop this short of them


class RangedProcess(ABC):
    """sigmoid(phi) is each setting's position in its range, so phi = 0 is the middle."""

    phi: tuple[float, ...] | None

    @property
    @abstractmethod
    def all_settings(self) -> Mapping[str, Setting]:
        """The settings in the order of `phi`, the fixed ones included."""

    @property
    def settings(self) -> dict[str, Setting]:
        """The settings that a design may move."""
        return {name: one for name, one in self.all_settings.items() if one.low < one.high}

    @property
    def initial_phi(self) -> Tensor:
        """(D,): where the design starts."""
        return torch.zeros(len(self.all_settings)) if self.phi is None else torch.tensor(self.phi)

    def parameters(self, phi: Tensor) -> dict[str, float]:
        """The settings by name, in their own units.

        Args:
            phi: (D,) a design.
        """
        return {name: value.item() for name, value in self._values(phi.double()).items()}

    def with_setting(self, phi: Tensor, name: str, value: Value) -> Tensor:
        """(D,): a copy of a design with one setting moved.

        Args:
            phi: (D,) the design.
            name: One of `settings`.
            value: In the setting's own units, and within its range.
        """
        logit = logit_of(self.settings, name, value)
        moved = phi.detach().clone()
        moved[..., list(self.all_settings).index(name)] = logit
        return moved

    def random_phi(self, n: int) -> Tensor:
        """(n, D) designs, spread evenly over the ranges.

        Args:
            n: How many.
        """
        return torch.rand(n, len(self.all_settings)).logit(eps=0.003)

    def project(self, phi: Tensor) -> Tensor:
        """Keep designs where a step can still bring a setting back from its bound.

        Args:
            phi: (..., D) designs.
        """
        return phi.clamp(-LARGEST_LOGIT, LARGEST_LOGIT)

    def _values(self, phi: Tensor) -> dict[str, Tensor]:
        """phi (..., D) -> each setting (...,) in its own units."""
        settings = self.all_settings
        low, high = phi.new_tensor([(one.low, one.high) for one in settings.values()]).T
        is_log = torch.tensor([one.log for one in settings.values()], device=phi.device)
        position = phi.sigmoid()
        ratio = torch.where(is_log, high / low, 1)
        values = torch.where(is_log, low * ratio**position, low + (high - low) * position)
        return dict(zip(settings, values.unbind(-1), strict=True))


def logit_of(settings: Mapping[str, Setting], name: str, value: Value) -> float:
    """The entry of `phi` that gives the setting `name` this value."""
    if name not in settings:
        mend = nearest(name, settings) if settings else "this process has none"
        raise InputError(f"{name!r} is not a setting that a design may move; {mend}")
    with within(name):
        position = settings[name].position_of(value)
    return torch.tensor(position, dtype=torch.float64).logit(eps=_END).item()
