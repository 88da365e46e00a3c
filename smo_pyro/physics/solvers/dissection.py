"""Nested dissection of a pixel grid: the symbolic work, done once for all images.

The grid is halved again and again. A box condenses to an energy matrix over the nodes on its
open sides and the loads. Boxes of equal size with the same walls share one `Box`.
"""

from dataclasses import dataclass
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from smo_pyro.physics.linear_problem import LinearProblem, sides
from smo_pyro.physics.solvers.pixel import Pixel


class Span(NamedTuple):
    """A box's extent along one axis."""

    length: int
    low_wall: bool = False  # the fluctuation is fixed on a wall
    high_wall: bool = False
    wraps: bool = False
    low_insulated: bool = False  # no other box lies beyond such a side
    high_insulated: bool = False

    def halves(self) -> tuple["Span", "Span"]:
        half = self.length // 2
        low = self._replace(length=half, wraps=False, high_wall=False, high_insulated=False)
        high = self._replace(wraps=False, low_wall=False, low_insulated=False)
        return low, high._replace(length=self.length - half)


@dataclass(frozen=True, eq=False)
class Box:
    """A front has `pivots` unknowns that are eliminated, then `kept` ones, the loads last.

    Attributes:
        nodes: (n, 2) positions of the kept nodes.
        children: The two halves; none for a pixel.
        shifts: Where each child starts, in pixels.
        rows: For each child, the front's row of each of its kept unknowns, or -1 if that is
            fixed. For a pixel, one such map from the unknowns of the pixel matrix.
    """

    shape: tuple[int, int]
    nodes: np.ndarray
    pivots: int
    kept: int
    rows: tuple[np.ndarray, ...]
    children: tuple["Box", ...] = ()
    shifts: tuple[tuple[int, int], ...] = ()

    @property
    def area(self) -> int:
        return self.shape[0] * self.shape[1]


def dissect(problem: LinearProblem, shape: tuple[int, ...], pixel: Pixel) -> Box:
    """The root box, which keeps only the loads: its matrix is the effective tensor."""
    nodes = tuple(map(tuple, pixel.nodes.tolist()))
    return _dissect(shape, sides(problem, 2), nodes, problem.components(2), pixel.loads)


@lru_cache(maxsize=16)
def _dissect(
    shape: tuple[int, ...], ends: tuple[str, ...], positions: tuple, components: int, loads: int
) -> Box:
    pixel_nodes = np.array(positions)
    degree = int(pixel_nodes.max())

    def fold(nodes: np.ndarray, spans: tuple[Span, Span]) -> list[tuple[int, ...]]:
        periods = [degree * span.length + (not span.wraps) for span in spans]
        return [tuple(node) for node in (nodes % periods).tolist()]

    def on_side(node: tuple[int, ...], spans: tuple[Span, Span]) -> bool:
        return any(
            (x == 0 and not span.low_insulated)
            or (x == degree * span.length and not span.high_insulated)
            for x, span in zip(node, spans, strict=True)
            if not span.wraps
        )

    def on_wall(node: tuple[int, ...], spans: tuple[Span, Span]) -> bool:
        return any(
            (span.low_wall and x == 0) or (span.high_wall and x == degree * span.length)
            for x, span in zip(node, spans, strict=True)
        )

    def rows(nodes: list, front: list) -> np.ndarray:
        position = {node: index for index, node in enumerate(front)}
        places = np.array([position.get(node, -1) for node in nodes], dtype=int)[:, None]
        nodal = np.where(places < 0, -1, places * components + np.arange(components))
        return np.concatenate([nodal.ravel(), len(front) * components + np.arange(loads)])

    def assemble(
        spans: tuple[Span, Span], parts: list, inner: list, kept: list, *tree: tuple
    ) -> Box:
        return Box(
            (spans[0].length, spans[1].length),
            np.array(kept, dtype=int).reshape(-1, 2),
            len(inner) * components,
            len(kept) * components + loads,
            tuple(rows(part, inner + kept) for part in parts),
            *tree,
        )

    def merge(spans: tuple[Span, Span], children: tuple[Box, ...], shifts: tuple) -> Box:
        parts = [
            fold(child.nodes + degree * np.array(shift), spans)
            for child, shift in zip(children, shifts, strict=True)
        ]
        # Keeping each child's nodes together leaves most tiles of a front with a single source.
        nodes = dict.fromkeys(node for part in parts for node in part)
        inner = [node for node in nodes if not on_side(node, spans)]
        if all(span.wraps for span in spans):
            inner.pop()  # pins the constant field
        kept = [node for node in nodes if on_side(node, spans)]
        return assemble(spans, parts, inner, kept, children, shifts)

    @cache
    def box(y: Span, x: Span) -> Box:
        if y.length == x.length == 1:
            nodes = fold(pixel_nodes, (y, x))
            free = [node for node in dict.fromkeys(nodes) if not on_wall(node, (y, x))]
            return assemble((y, x), [nodes], [], free)
        if y.length >= x.length:
            low, high = y.halves()
            return merge((y, x), (box(low, x), box(high, x)), ((0, 0), (low.length, 0)))
        low, high = x.halves()
        return merge((y, x), (box(y, low), box(y, high)), ((0, 0), (0, low.length)))

    def whole(length: int, end: str) -> Span:
        fixed, insulated = end == "fixed", end == "insulated"
        return Span(length, fixed, fixed, end == "periodic", insulated, insulated)

    y, x = map(whole, shape, ends)
    root = box(y, x)
    return root if root.children else merge((y, x), (root,), ((0, 0),))
