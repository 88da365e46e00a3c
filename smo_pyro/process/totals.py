"""Shares: settings that add up to a total, as given or as noticed in trials. Imports no torch."""

import logging
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from smo_pyro.process.setting import Setting
from smo_pyro.support.errors import InputError

logger = logging.getLogger(__name__)

FEWEST_ROWS = 4  # in fewer distinct rows, columns add up by chance
COARSEST_ROUNDING = 0.02  # of a column's range; values in coarser steps were set, not rounded

type GivenGroup = Sequence[str] | Mapping[str, object] | Shares
type GivenShares = GivenGroup | Sequence[GivenGroup]
"""Names, or {"names": [...], "total": 250}, or a list of several such groups."""


class Shares(NamedTuple):
    names: tuple[str, ...]
    total: float


def read_shares(given: GivenShares, settings: Mapping[str, Setting]) -> list[Shares]:
    """The groups. One that gives no total has 1, or 100 if its ranges reach that."""
    if isinstance(given, Mapping | Shares):
        return [_group(given, settings)]
    if isinstance(given, str) or not isinstance(given, Sequence):
        raise InputError(f'shares is {given!r}; give a list of names, such as ["a", "b"]')
    if any(isinstance(name, str) for name in given):
        return [_group(given, settings)]
    return [_group(group, settings) for group in given]


def _group(given: object, settings: Mapping[str, Setting]) -> Shares:
    names, total = given, None
    if isinstance(given, Shares):
        names, total = given
    elif isinstance(given, Mapping) and given.keys() <= {"names", "total"}:
        names, total = given.get("names"), given.get("total")
    if isinstance(names, str) or not isinstance(names, Sequence) or not names:
        raise InputError(
            f'shares holds {given!r:.80}; give names, or {{ names = ["a", "b"], total = 100 }}'
        )
    for name in names:
        one = settings.get(name) if isinstance(name, str) else None
        if one is None or one.options or one.low < 0 or names.count(name) > 1:
            raise InputError(f"shares: give {name!r} once, and a range such as [0, 1]")
    if total is None:
        total = _usual_total({name: settings[name] for name in names})
    if isinstance(total, bool) or not isinstance(total, int | float) or not 0 < total < math.inf:
        raise InputError(f"shares: the total is {total!r}; give a number above 0")
    least = sum(settings[name].low for name in names)
    most = sum(settings[name].high for name in names)
    if not least < total < most:
        raise InputError(
            f"shares: {', '.join(names)} add up to {least:g} at least and {most:g} at most, which "
            f"leaves no room for a total of {total:g}; change their ranges, or give the total: "
            "shares = { names = [...], total = ... }"
        )
    return Shares(tuple(names), float(total))


def _usual_total(group: Mapping[str, Setting]) -> float:
    largest = max(one.high for one in group.values())
    total = 1
    if largest > 1 and sum(one.high for one in group.values()) >= 100:
        total = 100
    if largest > total:
        logger.warning(
            "The shares %s are taken to add up to %g, though a range reaches %g. For another "
            "total, write shares = { names = [...], total = ... }",
            ", ".join(group),
            total,
            largest,
        )
    return total


def constant_totals(columns: Mapping[str, Sequence[float]]) -> list[Shares]:
    """The groups of columns that add up to one total in every row, but for their rounding."""
    left = {name: np.array(values, float) for name, values in columns.items()}
    left = {name: values for name, values in left.items() if len(set(values)) > 1}
    left = {name: values for name, values in left.items() if values.min() >= 0}
    found = []
    while (group := _smallest_group(left)) is not None:
        found.append(group)
        left = {name: values for name, values in left.items() if name not in group.names}
    return found


def _smallest_group(columns: Mapping[str, np.ndarray]) -> Shares | None:
    """An integer programme: which columns to take, and the total from which no row strays."""
    if len(columns) < 2:
        return None
    rows = np.unique(np.column_stack(list(columns.values())), axis=0)
    if len(rows) < FEWEST_ROWS:
        return None
    from scipy.optimize import LinearConstraint, milp  # slow to import

    rounding = np.array([_rounding(values) for values in columns.values()])
    # The solver's tolerances are absolute, so the narrowest column gets a range of one.
    unit = np.ptp(rows, axis=0).min()
    centred, minus_total = rows - rows.mean(0), -np.ones((len(rows), 1))
    taken = np.append(np.ones(len(columns)), 0)
    limits = [
        LinearConstraint(np.hstack([(centred - rounding) / unit, minus_total]), ub=0),
        LinearConstraint(np.hstack([(centred + rounding) / unit, minus_total]), lb=0),
        LinearConstraint(taken, 2, len(rows) - 1),
    ]
    bounds = np.where(taken, 0, -np.inf), np.where(taken, 1, np.inf)
    solved = milp(taken, constraints=limits, integrality=taken, bounds=bounds)
    if not solved.success:
        return None
    chosen = solved.x[:-1] > 0.5
    totals, slack = rows[:, chosen].sum(1), rounding[chosen].sum()
    # Small columns can hide in the rounding of a large one, with which they have nothing to do.
    if np.ptp(totals) > 0.25 * np.ptp(rows[:, chosen], axis=0).min():
        return None
    names = tuple(name for name, is_chosen in zip(columns, chosen, strict=True) if is_chosen)
    return Shares(names, _roundest(totals, slack))


def _rounding(values: np.ndarray) -> float:
    """Half of the last digit that a column shows."""
    span = float(np.ptp(values))
    digit = 1.0
    while digit > 1e-6 * span and np.abs(values / digit - np.round(values / digit)).max() > 1e-6:
        digit /= 10
    return min(digit / 2, COARSEST_ROUNDING * span)


def _roundest(totals: np.ndarray, slack: float) -> float:
    """100 for rows that total 99.9, 100 and 100.1."""
    middle = float(np.median(totals))
    for digits in range(1, 12):
        total = float(f"{middle:.{digits}g}")
        is_among = totals.min() - 1e-9 * total <= total <= totals.max() + 1e-9 * total
        if is_among and np.abs(totals - total).max() <= slack:
            return total
    return middle
