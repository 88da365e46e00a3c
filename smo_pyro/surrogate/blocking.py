"""Properties that vanish, or are capped, when no path crosses the image.

A network that sees local patterns cannot tell a blocked sample from one with a narrow throat.
A search for clusters can, and the labels show which clusters matter.
"""

import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from smo_pyro.physics.solvers.clusters import clusters
from smo_pyro.surrogate.scaling import NEGLIGIBLE

EXPLAINED = 0.9  # the share of the extreme labels that a rule must account for
MOST_EXTREME = 64  # images that rank the rules
CAP_VALUES = 3  # a mean of three tortuosities has so many capped values
CAP_GAP = 1e-3
SHARPNESS = 1e-3  # a blocked sample's deviation, as a share of a small label or of the cap
CEILING = 2.0  # of the largest open label

type Axes = tuple[int, ...]


@dataclass(frozen=True)
class Paths:
    """Which pixels form a path, and what it takes to cross."""

    phases: tuple[int, ...]
    periodic: bool
    corners: bool

    def spans(self, image: np.ndarray) -> np.ndarray:
        """(ndim,) bool: the axes along which a path crosses."""
        mask = np.isin(image, self.phases)
        return clusters(mask, periodic=self.periodic, corners=self.corners)[1].any(0)


@dataclass(frozen=True)
class Rule:
    paths: Paths
    axes: Axes
    needs_all: bool
    """Whether one closed axis blocks the sample, or only all of them together."""

    def blocks(self, spans: np.ndarray) -> np.ndarray:
        """(..., ndim) -> (...)"""
        crossing = spans[..., list(self.axes)]
        return ~(crossing.all(-1) if self.needs_all else crossing.any(-1))


@dataclass(frozen=True)
class Blocking:
    """What one property is where `rule` blocks the sample."""

    rule: Rule
    value: float
    deviation: float
    ceiling: float | None
    """For a capped property, what a search sees in the cap's place."""


def extreme(values: np.ndarray) -> tuple[np.ndarray, bool]:
    """Which labels of one property are as good as zero, or else capped; and whether capped."""
    sizes = np.abs(values)
    top = sizes >= sizes.max() / (CAP_VALUES + 1)
    rest = sizes[~top]
    is_apart = len(rest) and rest.min() > 0 and rest.max() <= CAP_GAP * sizes.max()
    if is_apart and len(np.unique((sizes[top] / sizes.max()).round(3))) <= CAP_VALUES:
        return top, True
    return sizes <= NEGLIGIBLE * sizes.max(), False


def find_blockings(
    images: np.ndarray, phases: int, values: np.ndarray, turns: Sequence[Axes], names: Sequence[str]
) -> dict[str, Blocking]:
    """`values` (turns, N, names) are the labels of the images, transposed in each way."""

    @cache
    def spans(paths: Paths, row: int) -> np.ndarray:
        return paths.spans(images[row])[np.array(turns)]

    found = {}
    for name, column in zip(names, np.moveaxis(values.astype(float), -1, 0), strict=True):
        marked, capped = extreme(column)
        if marked.all() or not marked.any():
            continue
        if rule := _best_rule(list(_rules(phases, images.ndim - 1)), marked, spans):
            value, others = float(np.median(column[marked])), np.abs(column[~marked])
            size = abs(value) if capped else np.quantile(others, 0.1)
            deviation = float(max(column[marked].std(), SHARPNESS * size))
            ceiling = CEILING * float(others.max()) if capped else None
            found[name] = Blocking(rule, value, deviation, ceiling)
    return found


def blocked(blockings: Mapping[str, Blocking], images: np.ndarray) -> dict[str, np.ndarray]:
    """(N,) bool for each property."""
    kinds = {blocking.rule.paths for blocking in blockings.values()}
    spans = {paths: np.array([paths.spans(image) for image in images]) for paths in kinds}
    return {name: b.rule.blocks(spans[b.rule.paths]) for name, b in blockings.items()}


def _best_rule(
    rules: list[Rule], marked: np.ndarray, spans: Callable[[Paths, int], np.ndarray]
) -> Rule | None:
    """The one that accounts for most of `marked` (turns, N), and blocks no other label."""
    rows = np.flatnonzero(marked.any(0))[-MOST_EXTREME:].tolist()

    def explained(rule: Rule) -> float:
        blocks = rule.blocks(np.stack([spans(rule.paths, row) for row in rows], 1))
        return float(blocks[marked[:, rows]].mean())

    def is_contradicted(rule: Rule) -> bool:
        others = np.flatnonzero(~marked.all(0)).tolist()
        return any((rule.blocks(spans(rule.paths, row)) & ~marked[:, row]).any() for row in others)

    ranked = sorted(rules, key=explained, reverse=True)
    likely = itertools.takewhile(lambda rule: explained(rule) >= EXPLAINED, ranked)
    return next(itertools.filterfalse(is_contradicted, likely), None)


def _rules(phases: int, ndim: int) -> Iterator[Rule]:
    """Paths run through one phase, or through all but one. Ties go to the earlier rule."""
    numbers = range(phases)
    groups = [*itertools.combinations(numbers, 1), *itertools.combinations(numbers, phases - 1)]
    for count in range(1, ndim + 1):
        for axes, group, periodic, corners in itertools.product(
            itertools.combinations(range(ndim), count), dict.fromkeys(groups), *[(False, True)] * 2
        ):
            for needs_all in (False, True)[:count]:
                yield Rule(Paths(group, periodic, corners), axes, needs_all)
