"""Each of a lab's trials beside what the other trials predict for it."""

from typing import NamedTuple

import torch
from torch import Tensor

from smo_pyro.design.by_trials.trials import Lessons, Trials
from smo_pyro.emulation.replicates import Replicates
from smo_pyro.objectives.intervals import Z95


class LeftOut(NamedTuple):
    """One property in T trials, in its own units. A mean is geometric if it is never negative."""

    first: Tensor
    """(T,): the first specimen of each trial."""
    is_solved: Tensor
    counts: Tensor
    seen: Tensor
    predicted: Tensor
    low: Tensor
    high: Tensor
    """The ends of the 95 % interval for `seen`."""

    @property
    def inside(self) -> Tensor:
        return (self.low <= self.seen) & (self.seen <= self.high)


class Relation(NamedTuple):
    """Of a property's measured values to its solved ones."""

    ratio: float
    """The median over the trials that have both, or NaN if none has."""
    correlation: float
    """Of the two as functions of the settings. Near 1, a picture counts like a measurement."""


def left_out(trials: Trials, lessons: Lessons, name: str) -> LeftOut:
    """The kernel and the scatter have seen all trials, so the errors are a little too small."""
    column, quantity = lessons.columns[name], lessons.emulator.quantities[name]
    specimens, known = column.values.isfinite().nonzero()[:, 0], column.known()
    data, index = Replicates.of(known.points, quantity.standard(known))
    first = torch.zeros(len(data.counts), dtype=torch.long)
    first.scatter_reduce_(0, index, specimens, "amin", include_self=False)
    mean, variance = quantity.regression.left_out()
    margin = Z95 * variance.sqrt()
    standard = torch.stack([data.means, mean, mean - margin, mean + margin])
    factors = torch.where(data.points[:, -1] > 0, quantity.factor, 1.0)
    values = quantity.scale.values(standard) / factors
    return LeftOut(first, trials.is_solved[first], data.counts, *values)


def relation(trials: Trials, lessons: Lessons, name: str) -> Relation | None:
    """None unless the property is both measured and solved."""
    found = left_out(trials, lessons, name)
    solved, measured = found.is_solved, ~found.is_solved
    if not (solved.any() and measured.any()):
        return None
    numbers = trials.numbers[found.first]
    is_pair = (numbers[measured, None] == numbers[solved]).all(-1)
    ratios = (found.seen[measured, None] / found.seen[solved])[is_pair]
    kernel = lessons.emulator.quantities[name].regression.kernel
    return Relation(float(ratios.nanmedian()), float(kernel.correlation.mean()))
