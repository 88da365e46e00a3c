"""From `phi` to named settings of any kind, and back."""

import math
from collections.abc import Mapping, Sequence

import torch
from torch import Tensor
from torch.nn.functional import one_hot

from smo_pyro.process.constraints import Constraint
from smo_pyro.process.region import Region
from smo_pyro.process.setting import Setting, Value
from smo_pyro.support.errors import InputError, nearest, within

SPAN = 6.0  # of `phi` across a setting's range, which suits the M-step's default step size
MARGIN = 2.0  # standard deviations of its scatter between a design and the ends of a range
DIGITS = 6  # what a float32 `phi` can tell apart
TRIES = 16  # random draws for each one that must meet the constraints


class SettingSpace:
    """`phi` has one entry a setting, from -3 at its low end to 3 at its high end.

    Every `phi` stands for allowed settings. Numbers are as in `Region`.
    """

    def __init__(
        self,
        settings: Mapping[str, Setting],
        constraints: Sequence[Constraint],
        scatter: Mapping[str, float],
    ) -> None:
        self.settings, self.region = settings, Region(settings, constraints)
        region = self.region
        self._is_log = torch.tensor([one.log for one in settings.values()])
        # As in `Setting`, each whole number fills a stretch of the positions.
        self._start = self._on_scale(region.low - 0.5 * region.whole)
        self._length = self._on_scale(region.high + 0.5 * region.whole) - self._start
        self._scatter = torch.zeros(len(scatter), len(settings), dtype=torch.float64)
        for row, (name, deviation) in enumerate(scatter.items()):
            with within("scatter"):
                column = self.column(name)
            self._scatter[row, column] = _checked_scatter(name, settings[name], deviation)
        margin = MARGIN * self._scatter.sum(0)
        self._least, self._most = (
            self.phi_of(region.low + margin),
            self.phi_of(region.high - margin),
        )

    def column(self, name: str) -> int:
        if name not in self.settings:
            raise InputError(f"{name!r} is not a setting; {nearest(name, self.settings)}")
        return list(self.settings).index(name)

    def numbers(self, phi: Tensor, normals: Tensor | None = None) -> Tensor:
        """phi (..., S) -> (..., S), scattered by standard `normals` (..., scattered settings)."""
        numbers = self.region.allowed(self._unconstrained(phi))
        if normals is None:
            return numbers
        scattered = numbers + normals.cpu().double() @ self._scatter
        return self.region.allowed(scattered) if len(self._scatter) else scattered

    def phi_of(self, numbers: Tensor) -> Tensor:
        return (SPAN * (self._positions(numbers) - 0.5)).float()

    def named(self, numbers: Tensor) -> dict[str, Value]:
        """numbers (S,) -> the settings as the user's function gets them."""
        named: dict[str, Value] = {}
        columns = numbers.tolist(), self.region.tied.tolist()
        for (name, one), number, tied in zip(self.settings.items(), *columns, strict=True):
            if one.options:
                named[name] = one.options[round(number)]
            elif one.low == one.high and not one.whole:
                named[name] = one.low
            elif one.whole:
                named[name] = round(number)
            else:
                named[name] = number if tied else _tidied(number, one)
        return named

    def features(self, numbers: Tensor) -> Tensor:
        """(..., F) from 0 to 1: each setting's position, or one column for each of its options."""
        positions, columns = self._positions(numbers), []
        for index, one in enumerate(self.settings.values()):
            if one.options:
                columns.append(one_hot(numbers[..., index].long(), len(one.options)) / 2)
            elif one.low < one.high:
                columns.append(positions[..., index, None])
        return torch.cat(columns, -1).float()

    def within_ranges(self, phi: Tensor) -> Tensor:
        return phi.clamp(self._least.to(phi), self._most.to(phi))

    def random_phi(self, count: int) -> Tensor:
        """(count, S), spread more evenly than independent draws."""
        sobol = torch.quasirandom.SobolEngine(
            len(self.settings), True, int(torch.randint(2**31, ()))
        )
        tries = TRIES if self.region.tied.any() else 1
        phi = self._least + (self._most - self._least) * sobol.draw(max(1, tries * count))
        inside = self.region.contains(self.region.balanced(self._unconstrained(phi)))
        return phi[inside.int().argsort(descending=True, stable=True)[:count]]

    def moved(self, phi: Tensor, changes: Mapping[str, Value]) -> Tensor:
        """phi (S,) with these settings changed. Other shares give way in proportion."""
        region, wanted = self.region, phi.detach().cpu().clone()
        columns = [self.column(name) for name in changes]
        for column, (name, value) in zip(columns, changes.items(), strict=True):
            with within(name):
                wanted[column] = SPAN * (self.settings[name].position_of(value) - 0.5)
        numbers, given = self.numbers(phi.detach()), self._unconstrained(wanted)
        numbers[columns] = torch.where(region.whole, given.round(), given)[columns]
        freedom = numbers - region.low + 1e-9 * region.width
        freedom[columns] = 0
        numbers = region.balanced(numbers, freedom)
        moved = self.phi_of(numbers)
        if ((self.numbers(moved) - numbers).abs() > 1e-5 * region.width).any():
            asked = ", ".join(f"{name} = {value}" for name, value in changes.items())
            raise InputError(f"{asked} breaks a constraint, with the other settings as they are")
        return moved

    def _unconstrained(self, phi: Tensor) -> Tensor:
        scaled = self._start + self._length * (0.5 + phi.cpu().double() / SPAN).clamp(0, 1)
        return torch.where(self._is_log, (scaled * self._is_log).exp(), scaled)

    def _positions(self, numbers: Tensor) -> Tensor:
        return (self._on_scale(numbers) - self._start) / self._length.clamp(min=1e-300)

    def _on_scale(self, numbers: Tensor) -> Tensor:
        return torch.where(self._is_log, numbers.clamp(min=1e-300).log(), numbers)


def _tidied(number: float, setting: Setting) -> float:
    """650, and not 649.99999."""
    size = min(number, setting.high - setting.low) if setting.log else setting.high - setting.low
    rounded = round(number, DIGITS - math.ceil(math.log10(size)))
    return float(min(max(rounded, setting.low), setting.high))


def _checked_scatter(name: str, setting: Setting, deviation: float) -> float:
    if setting.options:
        raise InputError(f"{name} is a choice, which cannot scatter")
    most = (setting.high - setting.low) / (2 * MARGIN)
    if not isinstance(deviation, int | float) or not 0 <= deviation <= most:
        raise InputError(
            f"the scatter of {name} is {deviation!r}; give a standard deviation from 0 to "
            f"{most:g}, a quarter of its range, or widen the range"
        )
    return deviation
