"""The one space of named settings: from `phi` to settings of any kind, and back."""

import copy
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Self

import torch
from torch import Tensor
from torch.nn.functional import one_hot

from smo_pyro.process.constraints import as_texts, read_constraints
from smo_pyro.process.dial import with_few_digits
from smo_pyro.process.ingredients import Regions
from smo_pyro.process.polytope import Polytope
from smo_pyro.process.scale import LINEAR, Link, Scale
from smo_pyro.process.scatter import MARGIN, Scatter
from smo_pyro.process.setting import Setting, Value, number_of, value_of
from smo_pyro.process.spread import spread_over
from smo_pyro.process.totals import GivenShares, read_shares
from smo_pyro.support.errors import InputError, nearest, within

DIGITS = 6  # what a float32 `phi` can tell apart


class SettingSpace:
    """`phi` has one entry a setting, and every `phi` stands for allowed settings.

    Numbers are (..., S) float64 on the CPU, in the settings' own units. A choice's number is its
    option's place in the list.
    """

    @torch.inference_mode(False)  # a space also serves later calls that need gradients
    def __init__(
        self,
        settings: Mapping[str, Setting],
        shares: GivenShares = (),
        constraints: Sequence[str] = (),
        scatter: Mapping[str, float] | None = None,
        link: Link = LINEAR,
    ) -> None:
        self.settings, self.shares = settings, read_shares(shares, settings)
        self.per_batch = tuple(name for name, one in settings.items() if one.per_batch)
        """The settings that all trials of one batch must share."""
        self._constraints = read_constraints(settings, self.shares, as_texts(constraints))
        self._link, self._scale = link, Scale(settings)
        self._regions = Regions(settings, self._constraints)
        self._tied = self._regions.whole.tied
        self._scatter = Scatter(scatter, settings, self._constraints) if scatter else None
        self._for_designs = self._clear_of_the_ends(settings)
        self._most = torch.full([len(settings)], link.largest)
        self._least = -self._most
        if self._scatter is not None:
            polytope, margin = self.polytope, MARGIN * self._scatter.deviations
            self._least = self.phi_of(polytope.low + margin * ~self._regions.counted)
            self._most = self.phi_of(polytope.high - margin)

    @property
    def polytope(self) -> Polytope:
        """The ranges, the steps and the linear constraints."""
        return self._regions.whole.polytope

    @property
    def tied(self) -> Tensor:
        """(S,) bool: the settings that a total or a constraint names."""
        return self._tied | self._regions.counted

    def column(self, name: str) -> int:
        if name not in self.settings:
            raise InputError(f"{name!r} is not a setting; {nearest(name, self.settings)}")
        return list(self.settings).index(name)

    def numbers(self, phi: Tensor, normals: Tensor | None = None) -> Tensor:
        """phi (..., S) -> (..., S), scattered by standard `normals` (..., scattered settings)."""
        numbers = self._regions.allowed(self._unconstrained(phi))
        if normals is None:
            return numbers
        if self._scatter is None:
            batch = torch.broadcast_shapes(numbers.shape[:-1], normals.shape[:-1])
            return numbers.expand(*batch, -1)
        return self._scatter.added_to(numbers, normals.cpu().double())

    def phi_of(self, numbers: Tensor) -> Tensor:
        return self._link.phi(self._scale.positions(numbers)).float()

    def named(self, numbers: Tensor) -> dict[str, Value]:
        """numbers (S,) -> the settings by name, as a user's function gets them."""
        named = {}
        for column, (name, one) in enumerate(self.settings.items()):
            number = float(numbers[column])
            if one.low == one.high:
                number = one.low
            elif not one.spacing and not self._tied[column]:
                number = _tidied(number, one)
            named[name] = value_of(one, number)
        return named

    def dialled(self, numbers: Tensor) -> dict[str, Value]:
        """As `named`, to about three digits of each range. Totals and constraints still hold."""
        is_log = torch.tensor([one.log for one in self.settings.values()])
        return self.named(with_few_digits(self._regions, numbers.detach(), is_log))

    def numbers_of(self, named: Mapping[str, Value]) -> Tensor:
        """(S,): the reverse of `named`, also for a trial beyond the ranges or the constraints."""
        numbers = []
        for name, one in self.settings.items():
            with within(name):
                numbers.append(number_of(one, named[name]) if one.low < one.high else one.low)
        return torch.tensor(numbers, dtype=torch.float64)

    def contains(self, numbers: Tensor) -> Tensor:
        """(...,) bool: whether these are allowed, as closely as a `phi` can say them."""
        error = (self._regions.allowed(numbers) - numbers).abs()
        return (error <= 1e-5 * self.polytope.width + 1e-9 * numbers.abs()).all(-1)

    def features(self, numbers: Tensor) -> Tensor:
        """(..., F) from 0 to 1: each setting's position, or one column for each of its options."""
        positions, columns = self._scale.positions(numbers), []
        for index, one in enumerate(self.settings.values()):
            if one.options:
                columns.append(one_hot(numbers[..., index].long(), len(one.options)) / 2)
            elif one.low < one.high:
                columns.append(positions[..., index, None])
        return torch.cat(columns, -1).float()

    def across_choices(self, phi: Tensor, function: Callable[[Tensor], Tensor]) -> Tensor:
        """`function` of the numbers (M, S) -> (M, ...), with a gradient for each choice too.

        That gradient is the difference to the option towards which `phi` (M, S) leans, so a search
        stays with an option that beats both of its neighbours.
        """
        numbers, leaning = self.numbers(phi), self._unconstrained(phi.detach())
        result = function(numbers)
        if not numbers.requires_grad:
            return result
        for column, one in enumerate(self.settings.values()):
            if len(one.options) < 2:
                continue
            own, other = numbers[:, column], numbers.detach().clone()
            goes_up = (own == 0) | ((leaning[:, column] > own) & (own < one.high))
            side = torch.where(goes_up, 1.0, -1.0)
            other[:, column] += side
            change = function(other) - result.detach()
            moved = (side * (own - own.detach())).to(change)
            result = result + torch.einsum("m,m...->m...", moved, change)
        return result

    def within_ranges(self, phi: Tensor) -> Tensor:
        """For each step of a search: put back on a constraint, Adam would not slide along it."""
        return phi.clamp(self._least.to(phi), self._most.to(phi))

    def project(self, phi: Tensor) -> Tensor:
        """The `phi` of the allowed settings themselves, two scatters from each range's ends."""
        numbers = self._for_designs.allowed(self.numbers(self.within_ranges(phi)))
        return self.phi_of(numbers).to(phi)

    def random_phi(self, count: int) -> Tensor:
        """(count, S), spread over the allowed settings more evenly than independent draws."""
        least, most = (self._link.position(end.double()) for end in (self._least, self._most))
        numbers = spread_over(self._regions, self._scale, least, most, count)
        return self.within_ranges(self.phi_of(numbers))

    def initial_phi(self, start: Mapping[str, Value]) -> Tensor:
        """(S,): these settings at their values, and the others as near the middle as may be."""
        middle = torch.zeros(len(self.settings))
        try:
            return self.phi_of(self.numbers(self.moved(middle, start)))
        except InputError:
            return self.phi_of(self.holding(start).numbers(middle))

    def moved(self, phi: Tensor, changes: Mapping[str, Value]) -> Tensor:
        """phi (S,) with these settings changed. Other shares give way in proportion."""
        polytope, numbers = self.polytope, self.numbers(phi.detach())
        is_given = torch.zeros_like(self._tied)
        for name, number in self._within_range(changes).items():
            numbers[self.column(name)], is_given[self.column(name)] = number, True
        is_absent = self._regions.counted & (numbers == 0)
        numbers = polytope.given_way(numbers, ~is_given & ~is_absent)
        if not self.contains(numbers):
            raise InputError(
                f"{_in_words(changes)} breaks a constraint, with the other settings as they are"
            )
        is_changed = is_given | self._tied | self._regions.counted
        return torch.where(is_changed.to(phi.device), self.phi_of(numbers).to(phi), phi.detach())

    def holding(self, values: Mapping[str, Value]) -> Self:
        """The same space, with the same `phi` and features, in which these settings are fixed."""
        settings = dict(self.settings)
        for name, number in self._within_range(values).items():
            settings[name] = Setting(number, number)
        held = copy.copy(self)
        with within(_in_words(values)):
            held._regions = Regions(settings, self._constraints)
        held._for_designs = held._clear_of_the_ends(settings)
        return held

    def _within_range(self, values: Mapping[str, Value]) -> dict[str, float]:
        """Their numbers, on their steps."""
        numbers = {}
        for name, value in values.items():
            self.column(name)
            one = self.settings[name]
            with within(name):
                position = one.position_of(value)
            numbers[name] = number_of(one, one.value_at(position) if one.spacing else value)
        return numbers

    def _clear_of_the_ends(self, settings: Mapping[str, Setting]) -> Regions:
        """Meeting a total can carry a share to the end of its range, where its scatter is cut."""
        if self._scatter is None:
            return self._regions
        narrowed = dict(settings)
        for column, (name, one) in enumerate(settings.items()):
            margin = MARGIN * float(self._scatter.deviations[column])
            if one.low < one.high and not one.spacing and not self._regions.counted[column]:
                low = one.low + margin
                narrowed[name] = replace(one, low=low, high=max(low, one.high - margin))
        try:
            return Regions(narrowed, self._constraints)
        except InputError:  # the constraints keep every design near an end
            return self._regions

    def _unconstrained(self, phi: Tensor) -> Tensor:
        return self._scale.numbers(self._link.position(phi.cpu().double()))


def _tidied(number: float, setting: Setting) -> float:
    """650, and not 649.99999."""
    size = setting.high - setting.low
    if setting.log:
        size = min(number, size)
    rounded = round(number, DIGITS - math.ceil(math.log10(size)))
    return float(min(max(rounded, setting.low), setting.high))


def _in_words(values: Mapping[str, Value]) -> str:
    return ", ".join(f"{name} = {value}" for name, value in values.items())
