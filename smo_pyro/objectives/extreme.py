"""One property as large or as small as possible, subject to a box on others."""

import math
from collections.abc import Mapping
from typing import ClassVar

import torch
from pyro.distributions import TorchDistribution
from torch import Tensor

from smo_pyro.objectives.box import Box, promise_in_box
from smo_pyro.objectives.goal import Goal
from smo_pyro.objectives.intervals import likely_ceiling
from smo_pyro.objectives.objective import UtilityObjective, finite_values
from smo_pyro.support.errors import InputError


class _Extreme(UtilityObjective):
    names: tuple[str, ...]
    direction: ClassVar[int]

    def __init__(
        self,
        name: str,
        subject_to: Box | Mapping[str, tuple[float, float]] | None = None,
        baseline: float | None = None,
    ) -> None:
        self.name, self.baseline = name, baseline
        if baseline is not None:
            finite_values("the baseline", {name: baseline})
        self.limits = dict(subject_to.limits if isinstance(subject_to, Box) else subject_to or {})
        start = baseline or 0.0
        low, high = Box({name: self.limits.get(name, (-math.inf, math.inf))}).limits[name]
        if self._reciprocal or self.direction > 0:
            low = max(low, start)
        else:
            high = min(high, start)
        if not low < high:
            raise InputError(f"the box for {name!r} leaves no room beyond the baseline {start}")
        others = {key: side for key, side in self.limits.items() if key != name}
        self._box = Box({name: (low, high)} | others)
        self.names = self._box.names

    def __repr__(self) -> str:
        limits = f", subject_to={self.limits}" if self.limits else ""
        baseline = "" if self.baseline is None else f", baseline={self.baseline:g}"
        return f"{type(self).__name__}({self.name!r}{limits}{baseline})"

    @property
    def _reciprocal(self) -> bool:
        return self.direction < 0 and self.baseline is None

    def _log_gain(self, kappa: Tensor) -> Tensor:
        tiny = torch.finfo(kappa.dtype).tiny
        if self._reciprocal:
            return -kappa[..., 0].abs().clamp(min=tiny).log()
        return (self.direction * (kappa[..., 0] - (self.baseline or 0.0))).clamp(min=tiny).log()

    def log_value(self, kappa: Tensor) -> Tensor:
        return self._log_gain(kappa) + self._box.log_value(kappa)

    def value(self, kappa: Tensor) -> Tensor:
        return self._log_gain(kappa).double().exp() * self._box.value(kappa)

    def ceiling(self, kappa: Tensor) -> float:
        """Draws outside the box also tell how large a gain can be."""
        sizes = (kappa[:, 0].double() - (self.baseline or 0.0)).abs()
        if self._reciprocal:
            sizes = 1 / sizes[sizes > 0]
        return likely_ceiling(torch.cat([sizes, self.value(kappa)]).numpy())

    def promise(self, prediction: TorchDistribution) -> Tensor:
        return promise_in_box(self, prediction)

    def goal(self) -> Goal:
        size = "large" if self.direction > 0 else "small"
        return Goal(limits=self.limits, extremes={self.name: size})

    def tilt(self, prediction: TorchDistribution) -> TorchDistribution:
        return self._box.tilt(prediction)


class Maximize(_Extreme):
    """The utility is the property's excess over `baseline` (0) inside the box, and 0 outside.

    Args:
        name: The property.
        subject_to: A box, or its limits, on this property or on others.
        baseline: The value that counts as worthless. Properties below it have no utility.
    """

    direction = 1


class Minimize(_Extreme):
    """The utility is 1 / property inside the box; with a `baseline`, the shortfall below it.

    Args:
        name: The property.
        subject_to: A box, or its limits, on this property or on others.
        baseline: The value that counts as worthless. Give one if the property may be 0 or less.
    """

    direction = -1
