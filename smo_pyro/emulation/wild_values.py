"""Finds the values that lie far from all that the others predict, such as a slip of the pen."""

from typing import NamedTuple

import torch
from torch import Tensor

from smo_pyro.emulation.quantity import Column, Quantity
from smo_pyro.support.outliers import wild

FAR = 6.0  # standard deviations; real scatter has heavier tails than a normal's
FALSE_SUSPICIONS = 0.25  # in a sound column; each costs one more fit
TYPICAL_ERRORS = 3.0  # median errors in one deviation, where the scatter is twice as wide as usual
FEWEST_VALUES = 8  # fewer predict too little
MOST_SEARCHED = 4  # more values that are far out are how the process behaves
AGREEMENT = 0.25  # of a value's distance from the median


class Screened(NamedTuple):
    quantity: Quantity
    """Fitted to `column`."""
    column: Column
    """With a gap for each value that was left out."""
    confirmed: Tensor
    """(N,) bool: values that are far out, but count since a replicate agrees."""


def screened(column: Column) -> Screened:
    """A wild value widens the scatter that should expose it, so each suspect is judged by a fit
    that has not seen it."""
    gross = _gross(column)
    confirmed = torch.zeros_like(gross)
    for row in gross.nonzero()[:, 0].tolist():
        confirmed[row] = _has_agreeing_replicate(column, row)
    column = column.without(gross & ~confirmed)
    quantity = Quantity.fitted(column)
    count = len(column.known().values)
    suspicious = -torch.special.ndtri(torch.tensor(FALSE_SUSPICIONS / 2 / count))
    for _ in range(MOST_SEARCHED if count >= FEWEST_VALUES else 0):
        plain, errors = (part.abs() for part in quantity.errors(column))
        # A wild value can widen the scatter just where it lies, but not the median error.
        errors = errors.fmax(plain / (TYPICAL_ERRORS * plain.nanmedian())).nan_to_num(0)
        row = int(errors.argmax())
        if errors[row] < suspicious or _has_agreeing_replicate(column, row):
            break
        others = column.without(row)
        if others.known().is_approximate.all():
            break
        unswayed = Quantity.fitted(others)
        if unswayed.errors(column)[1][row].abs() < FAR:
            break
        quantity, column = unswayed, others
    return Screened(quantity, column, confirmed)


def _gross(column: Column) -> Tensor:
    """(N,) bool: those that would spoil the very scale of a fit."""
    found = torch.zeros_like(column.is_approximate)
    for kind in (column.is_approximate, ~column.is_approximate):
        rows = kind & column.values.isfinite()
        if rows.any():
            found[rows] = torch.as_tensor(wild(column.values[rows].numpy()))
    return found


def _has_agreeing_replicate(column: Column, row: int) -> bool:
    """An exact copy proves nothing, since it may be a code such as -999."""
    values, value = column.values, column.values[row]
    replicates = values[(column.points == column.points[row]).all(1)]
    replicates = replicates[replicates.isfinite() & (replicates != value)]
    usual = values[column.is_approximate == column.is_approximate[row]].nanmedian()
    distances = (replicates - value).abs()
    # Replicates that agree among themselves, and not with this one, speak against it.
    is_odd_one = len(replicates) > 1 and distances.min() > FAR * replicates.std()
    return bool((distances < AGREEMENT * (value - usual).abs()).any() and not is_odd_one)
