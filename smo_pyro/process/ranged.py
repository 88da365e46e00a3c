"""What all processes with a gradient share whose `phi` holds one entry for each named setting."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cached_property

import torch
from torch import Tensor

from smo_pyro.process.options.ranged import RangedOptions
from smo_pyro.process.scale import LOGISTIC
from smo_pyro.process.setting import Setting, Value, value_of
from smo_pyro.process.space import SettingSpace
from smo_pyro.support.errors import InputError, nearest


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
        return {name: one for name, one in self._space.settings.items() if one.low < one.high}

    @property
    def initial_phi(self) -> Tensor:
        """(D,): where the design starts."""
        return torch.zeros(len(self.all_settings)) if self.phi is None else torch.tensor(self.phi)

    def parameters(self, phi: Tensor) -> dict[str, Value]:
        """The settings by name, in their own units.

        Args:
            phi: (D,) a design.
        """
        numbers = self._space.numbers(phi.detach()).flatten().tolist()
        settings = zip(self._space.settings.items(), numbers, strict=True)
        return {name: value_of(one, number) for (name, one), number in settings}

    def with_setting(self, phi: Tensor, name: str, value: Value) -> Tensor:
        """(D,): a copy of a design with one setting moved. Other shares give way in proportion.

        Args:
            phi: (D,) the design.
            name: One of `settings`.
            value: In the setting's own units. One that breaks a constraint is refused.
        """
        check_movable(self.settings, name)
        designs = phi.reshape(-1, phi.shape[-1])
        return torch.stack([self._space.moved(one, {name: value}) for one in designs]).view_as(phi)

    def random_phi(self, n: int) -> Tensor:
        """(n, D) designs, spread evenly over the allowed settings.

        Args:
            n: How many.
        """
        return self._space.random_phi(n)

    def project(self, phi: Tensor) -> Tensor:
        """Keep designs where a step can still bring a setting back from its bound.

        Args:
            phi: (..., D) designs.
        """
        return self._space.within_ranges(phi)

    @cached_property
    def _space(self) -> SettingSpace:
        if not isinstance(self, RangedOptions):
            return SettingSpace(self.all_settings, link=LOGISTIC)
        return SettingSpace(self.stepped_settings, self.shares, self.constraints, link=LOGISTIC)

    def _values(self, phi: Tensor) -> dict[str, Tensor]:
        """phi (..., D) -> each setting (...,) in its own units."""
        numbers = self._space.numbers(phi).to(phi)
        return dict(zip(self._space.settings, numbers.unbind(-1), strict=True))


def check_movable(settings: Mapping[str, Setting], name: str) -> None:
    if name not in settings:
        mend = nearest(name, settings) if settings else "this process has none"
        raise InputError(f"{name!r} is not a setting that a design may move; {mend}")
