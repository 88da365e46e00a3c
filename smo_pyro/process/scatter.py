"""How the settings that a call really gets differ from those of its design."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace

import torch
from torch import Tensor

from smo_pyro.process.constraints import Constraint
from smo_pyro.process.ingredients import Regions
from smo_pyro.process.setting import Setting
from smo_pyro.support.errors import InputError, nearest

logger = logging.getLogger(__name__)

MARGIN = 2.0  # standard deviations of its scatter between a design and the ends of a range
RELUCTANCE = 1e-6  # a share that scatters gives way only where no other can


class Scatter:
    """Each named setting gets its standard deviation. Other shares give way in proportion."""

    def __init__(
        self,
        deviations: Mapping[str, float],
        settings: Mapping[str, Setting],
        constraints: Sequence[Constraint],
    ) -> None:
        self._matrix = torch.zeros(len(deviations), len(settings), dtype=torch.float64)
        for row, (name, deviation) in enumerate(deviations.items()):
            _check(name, settings, deviation)
            self._matrix[row, list(settings).index(name)] = deviation
        self.deviations = self._matrix.sum(0)
        """(S,)"""
        # A dial has steps, but what the process really gets has none.
        stepless = {name: replace(one, step=None) for name, one in settings.items()}
        self._regions = Regions(stepless, constraints)
        self._make_up_for_totals(list(settings))

    def added_to(self, numbers: Tensor, normals: Tensor) -> Tensor:
        """numbers (..., S) and standard normals (..., scattered settings) -> (..., S)."""
        is_there = ~self._regions.counted | (numbers > 0)
        scattered = numbers + is_there * (normals @ self._matrix)
        balanced = self._regions.whole.polytope.balanced(
            scattered, self._freedom(numbers) * is_there
        )
        return self._regions.allowed(balanced)

    def _freedom(self, numbers: Tensor) -> Tensor:
        polytope = self._regions.whole.polytope
        reluctant = RELUCTANCE * self._matrix.square().sum(0) / self.deviations.clamp(min=1e-300)
        return torch.where(self.deviations > 0, reluctant, polytope.proportions(numbers))

    def _make_up_for_totals(self, names: list[str]) -> None:
        """Where all shares of a group scatter, their total takes some back, so more is put in."""
        region = self._regions.whole
        assert region.centre is not None
        if not len(region.polytope.equal):
            return
        for _ in range(50):
            freedom = self._freedom(region.centre)
            moved = region.polytope.balanced(region.centre + self._matrix, freedom)
            reached = (moved - region.centre).norm(dim=0)
            shortfall = torch.where(self.deviations > 0, self.deviations / reached, 1.0)
            if (shortfall - 1).abs().max() < 1e-3:
                return
            self._matrix = self._matrix * shortfall.clamp(max=1.5)
        worst = int((shortfall - 1).abs().argmax())
        logger.warning(
            "%s scatters by %.3g and not by %g, since the shares must keep their total; give one "
            "of them no scatter, so that it can make up the rest",
            names[worst],
            reached[worst],
            self.deviations[worst],
        )


def _check(name: str, settings: Mapping[str, Setting], deviation: float) -> None:
    if name not in settings:
        raise InputError(f"scatter: {name!r} is not a setting; {nearest(name, settings)}")
    setting = settings[name]
    if setting.options:
        raise InputError(f"{name} is a choice, which cannot scatter")
    most = (setting.high - setting.low) / (2 * MARGIN)
    if not isinstance(deviation, int | float) or not 0 <= deviation <= most:
        raise InputError(
            f"the scatter of {name} is {deviation!r}; give a standard deviation from 0 to "
            f"{most:g}, a quarter of its range, or widen the range"
        )
