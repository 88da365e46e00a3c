"""Which ingredients a recipe holds, where only so many of them may be present."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import combinations, islice, product

import torch
from torch import Tensor

from smo_pyro.process.constraints import AtMost, Constraint
from smo_pyro.process.region import Region
from smo_pyro.process.setting import Setting
from smo_pyro.support.errors import InputError

MOST_TRIED = 2000  # choices of ingredients, in the search for one that the constraints allow

type Absent = frozenset[int]
"""The columns of the ingredients that are left out."""


class Regions:
    """A `Region` for each choice of ingredients. Without a `count`, there is just one."""

    def __init__(self, settings: Mapping[str, Setting], constraints: Sequence[Constraint]) -> None:
        self._settings = settings
        self._counts = [c for c in constraints if isinstance(c, AtMost)]
        self._others = [c for c in constraints if not isinstance(c, AtMost)]
        self._known: dict[Absent, Region] = {}
        self._nearest: dict[Absent, Absent] = {}
        self.whole = self._region(frozenset())
        """The region that takes no notice of any `count`."""
        self.counted = torch.zeros(len(settings), dtype=torch.bool)
        for count in self._counts:
            self.counted[count.columns] = True
        choices = islice(self._all_choices(), MOST_TRIED if self.whole.centre is not None else 0)
        fallback = next(filter(self._has_room, choices), None)
        if fallback is None:
            raise InputError("the constraints and shares leave no room within the settings' ranges")
        self._fallback = fallback

    def allowed(self, numbers: Tensor) -> Tensor:
        """Allowed numbers near these (..., S). The ingredients that are highest in range stay."""
        if not self._counts:
            return self.whole.allowed(numbers)
        rows = numbers.reshape(-1, numbers.shape[-1])
        absent = self.absent(rows.detach() / self.whole.polytope.width.clamp(min=1e-300))
        # Most choices of ingredients have a centre that takes no linear programme to find.
        centres, has_room = self.whole.centres_without(absent)
        for row in (~has_room).nonzero()[:, 0].tolist():
            columns = self._nearest_with_room(frozenset(absent[row].nonzero()[:, 0].tolist()))
            centre = self._region(columns).centre
            assert centre is not None
            centres[row], absent[row] = centre, False
            absent[row, sorted(columns)] = True
        return self.whole.towards(centres, rows, ~absent).reshape(numbers.shape)

    def meets_constraints(self, numbers: Tensor) -> Tensor:
        """(...,) bool"""
        meets = self.whole.meets_constraints(numbers)
        for columns, most in self._counts:
            meets = meets & ((numbers[..., columns] > 0).sum(-1) <= most)
        return meets

    def absent(self, preference: Tensor) -> Tensor:
        """(N, S) bool: the ingredients that each row of `preference` (N, S) does without."""
        polytope = self.whole.polytope
        preference = preference.masked_fill(polytope.low > 0, torch.inf)
        absent = (self.counted & (polytope.high == 0)).expand_as(preference).clone()
        for columns, most in self._counts:
            wanted = preference.masked_fill(absent, -torch.inf)[:, columns]
            ranks = wanted.argsort(dim=1, descending=True, stable=True).argsort(dim=1)
            absent[:, columns] |= ranks >= most
        return absent

    def _nearest_with_room(self, absent: Absent) -> Absent:
        """These, or else the first that differ from them by one ingredient for another."""
        if absent not in self._nearest:
            present = sorted(set(self.counted.nonzero()[:, 0].tolist()) - absent)
            swaps = [absent - {taken} | {left} for taken, left in product(sorted(absent), present)]
            self._nearest[absent] = next(filter(self._has_room, [absent, *swaps]), self._fallback)
        return self._nearest[absent]

    def _all_choices(self) -> Iterator[Absent]:
        def from_count(index: int, absent: Absent) -> Iterator[Absent]:
            if index == len(self._counts):
                yield absent
                return
            columns, most = self._counts[index]
            for present in combinations(columns, min(most, len(columns))):
                yield from from_count(index + 1, absent | (set(columns) - set(present)))

        return from_count(0, frozenset())

    def _has_room(self, absent: Absent) -> bool:
        if any(len(set(columns) - absent) > most for columns, most in self._counts):
            return False
        if (self.whole.polytope.low[sorted(absent)] > 0).any():
            return False
        return self._region(absent).centre is not None

    @torch.inference_mode(False)  # a region also serves later calls that need gradients
    def _region(self, absent: Absent) -> Region:
        if absent not in self._known:
            settings = dict(self._settings)
            for column, name in enumerate(settings):
                if column in absent:
                    settings[name] = replace(settings[name], high=0)
            self._known[absent] = Region(settings, self._others)
        return self._known[absent]
