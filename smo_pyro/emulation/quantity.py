"""One property in its own units, learnt from true values and from approximate ones."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import torch
from torch import Tensor

from smo_pyro.emulation.regression import Regression
from smo_pyro.emulation.scale import Scale

FEWEST_FOR_SCALE = 8  # distinct points; with fewer true ones, the approximate ones help to set it


class Column(NamedTuple):
    """N values of one property. NaN is a gap."""

    points: Tensor
    """(N, F + 1): the features of the settings, and last 1 for an approximate value, or else 0."""
    values: Tensor

    @classmethod
    def of(cls, features: Tensor, values: Tensor, is_approximate: Tensor) -> Self:
        """Where no true value is known, the approximate ones are taken at their word."""
        is_approximate = is_approximate & values[~is_approximate].isfinite().any()
        return cls(torch.cat([features.double(), is_approximate[:, None]], 1), values.double())

    @property
    def is_approximate(self) -> Tensor:
        return self.points[:, -1] > 0

    def known(self) -> Self:
        kept = self.values.isfinite()
        return type(self)(self.points[kept], self.values[kept])

    def without(self, rows: Tensor | int) -> Self:
        values = self.values.clone()
        values[rows] = torch.nan
        return type(self)(self.points, values)


@dataclass(frozen=True, eq=False)
class Quantity:
    regression: Regression
    scale: Scale
    factor: float
    """Brings approximate values to the size of true ones, since a solve may be in other units."""

    @classmethod
    def fitted(cls, column: Column) -> Self:
        column = column.known()
        is_approximate = column.is_approximate
        true, approximate = column.values[~is_approximate], column.values[is_approximate]
        factor = 1.0
        if approximate.any() and true.any():
            factor = float(true.abs().mean() / approximate.abs().mean())
        values = torch.where(is_approximate, factor * column.values, column.values)
        has_enough = len(column.points[~is_approximate].unique(dim=0)) >= FEWEST_FOR_SCALE
        scale = Scale.of(true if has_enough else values)
        return cls(Regression.fitted(column.points, scale.standard(values)), scale, factor)

    def standard(self, column: Column) -> Tensor:
        """(N,): the values as the regression sees them."""
        values = torch.where(column.is_approximate, self.factor * column.values, column.values)
        return self.scale.standard(values)

    def errors(self, column: Column) -> tuple[Tensor, Tensor]:
        """(N,): how far each value lies from what the others predict, and that in deviations."""
        known, errors = column.known(), column.values.new_full((2, len(column.values)), torch.nan)
        plain, deviations = self.regression.errors(known.points, self.standard(known))
        errors[:, column.values.isfinite()] = torch.stack([plain, plain / deviations])
        return errors[0], errors[1]
