"""Interval arithmetic: each result encloses the operation's values over its arguments' ranges."""

from collections.abc import Callable, Iterable

import numpy as np

type Interval = tuple[float, float]

UNBOUNDED: Interval = (-np.inf, np.inf)


def hull(values: Iterable[float]) -> Interval:
    ends = np.array(list(values))
    return UNBOUNDED if np.isnan(ends).any() else (float(ends.min()), float(ends.max()))


def negative(x: Interval) -> Interval:
    return -x[1], -x[0]


def add(x: Interval, y: Interval) -> Interval:
    return hull((x[0] + y[0], x[1] + y[1]))


def subtract(x: Interval, y: Interval) -> Interval:
    return add(x, negative(y))


def multiply(x: Interval, y: Interval) -> Interval:
    return hull(a * b for a in x for b in y)


def divide(x: Interval, y: Interval) -> Interval:
    return UNBOUNDED if y[0] <= 0 <= y[1] else hull(a / b for a in x for b in y)


def absolute(x: Interval) -> Interval:
    return max(x[0], -x[1], 0.0), max(-x[0], x[1])


def power(x: Interval, y: Interval) -> Interval:
    if y[0] == y[1] and y[0].is_integer():
        if x[0] <= 0 <= x[1] and y[0] < 0:
            return UNBOUNDED
        return hull(np.power(absolute(x) if y[0] % 2 == 0 else x, y[0]))
    if x[0] < 0 or (x[0] == 0 and y[0] <= 0):
        return UNBOUNDED
    return hull(np.power(a, b) for a in x for b in y)


def increasing(function: Callable[..., np.ndarray], start: float = -np.inf) -> Callable:
    """The rule for a function that grows with each argument from `start` on."""
    return lambda *ranges: hull(function(*(np.maximum(x, start) for x in ranges)))
