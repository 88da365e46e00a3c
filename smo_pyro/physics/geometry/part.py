"""The geometry, as a part of a label."""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, permutations
from types import ModuleType
from typing import NamedTuple

import numpy as np

from smo_pyro.physics.capabilities import Array
from smo_pyro.physics.geometry.measures import Measures
from smo_pyro.physics.geometry.problem import MAX_PHASES, Geometry, SteppedGeometry
from smo_pyro.physics.geometry.thickness import PERCENTILES, size_percentiles
from smo_pyro.physics.inputs import Columns
from smo_pyro.physics.intervals import Interval
from smo_pyro.physics.linear_problem import AXES
from smo_pyro.physics.part import Solutions
from smo_pyro.physics.refinement import batches
from smo_pyro.support.errors import InputError


class _Entry(NamedTuple):
    measure: Callable[..., Array]
    arguments: tuple[int, ...]
    power: int  # of length


@dataclass(frozen=True)
class GeometryPart:
    """It is measured on the pixels, whatever the mesh: splitting them would add no detail."""

    problem: Geometry
    ndim: int
    phases: int
    pixel_size: float

    def __post_init__(self) -> None:
        if self.phases > MAX_PHASES:
            raise InputError(f"Geometry takes up to {MAX_PHASES} phases, not {self.phases}.")

    @cached_property
    def spellings(self) -> dict[str, set[str]]:
        spellings = {name: {name} for name in (*self.exact_entries, *self._connected, *self._sizes)}
        for name, (measure, phases, _) in self.exact_entries.items():
            if measure in (Measures.area, Measures.triple_boundary):
                spellings[name] |= {_name(measure.__name__, *p) for p in permutations(phases)}
        return spellings

    @property
    def shorthands(self) -> dict[str, str]:
        """Each phase's whole surface."""
        phases = range(self.phases)
        return {f"area_{p}": " + ".join(f"area_{p}_{q}" for q in phases if q != p) for p in phases}

    @property
    def inputs(self) -> dict[str, float]:
        return {}

    @property
    def differentiable(self) -> tuple[str, ...]:
        return ()

    @cached_property
    def exact_entries(self) -> dict[str, _Entry]:
        phases = range(self.phases)
        entries = {f"fraction_{p}": _Entry(Measures.fraction, (p,), 0) for p in phases}
        for pair in combinations(phases, 2):
            entries[_name("area", *pair)] = _Entry(Measures.area, pair, -1)
        for triple in combinations(phases, 3):
            name = "triple_boundary" if self.phases == 3 else _name("triple_boundary", *triple)
            entries[name] = _Entry(Measures.triple_boundary, triple, -2)
        for p in phases:
            entries[f"chord_{p}"] = _Entry(Measures.chord, (p,), 1)
            for letter, axis in self._axes.items():
                entries[f"chord_{p}_{letter}"] = _Entry(Measures.chord_along, (p, axis), 1)
        return entries

    def exact(self, indicators: Array, names: Collection[str], xp: ModuleType) -> dict[str, Array]:
        """(N, phases or fewer, *shape) -> (N,) for each of `names`"""
        present = [indicators[:, phase] for phase in range(indicators.shape[1])]
        absent = [xp.zeros_like(present[0])] * (self.phases - len(present))
        measures = Measures(present + absent, self._periodic, xp, self._step)
        return {
            name: entry.measure(measures, *entry.arguments) * self.pixel_size**entry.power
            for name, entry in self.exact_entries.items()
            if name in names
        }

    def check_size(self, shape: tuple[int, ...]) -> None:
        """It needs no mesh."""

    def warning(self, images: np.ndarray) -> None:
        """There is nothing to warn of."""

    def solve(
        self, images: np.ndarray, seeds: np.ndarray | None, inputs: Columns, derivatives: bool
    ) -> Solutions:
        found = Solutions.blank(images, len(self.spellings), derivatives)
        for rows in batches(np.arange(len(images)), images.shape[1:], self.phases):
            masks = np.stack([images[rows] == phase for phase in range(self.phases)], 1)
            columns = self.exact(masks.astype(np.float64), self.exact_entries, np).values()
            counted = [self._counted(image) for image in masks]
            found.entries[rows] = np.column_stack([*columns, counted])
        return found

    def transformed(
        self, entries: np.ndarray, axes: tuple[int, ...], flips: tuple[bool, ...]
    ) -> np.ndarray:
        letters = {axis: letter for letter, axis in self._axes.items()}
        names, sources = list(self.spellings), []
        for name in names:
            if name[-2] == "_" and name[-1] in self._axes:
                name = name[:-1] + letters[axes[self._axes[name[-1]]]]
            sources.append(names.index(name))
        return entries[:, sources]

    def bounds(self, fractions: np.ndarray) -> dict[str, Interval]:
        shares = [*self._connected, *(f"fraction_{phase}" for phase in range(self.phases))]
        return dict.fromkeys(self.spellings, (0.0, math.inf)) | dict.fromkeys(shares, (0.0, 1.0))

    def describe(self) -> dict[str, object]:
        described: dict[str, object] = {
            "kind": "geometry",
            "boundary": self.problem.boundary,
            "phases": self.phases,
            "pixel_size": self.pixel_size,
        }
        if self.problem.sizes:
            described["sizes"] = True
        if self._step > 1:
            described["step"] = self._step
        return described

    @property
    def _step(self) -> int:
        return self.problem.step if isinstance(self.problem, SteppedGeometry) else 1

    @property
    def _periodic(self) -> bool:
        return self.problem.boundary == "periodic"

    @property
    def _axes(self) -> dict[str, int]:
        return {letter: self.ndim - 1 - k for k, letter in enumerate(AXES[: self.ndim])}

    @property
    def _connected(self) -> list[str]:
        return [f"connected_{p}_{letter}" for p in range(self.phases) for letter in self._axes]

    @property
    def _sizes(self) -> list[str]:
        if not self.problem.sizes:
            return []
        return [f"d{percent}_{p}" for p in range(self.phases) for percent in PERCENTILES]

    def _counted(self, masks: np.ndarray) -> np.ndarray:
        """The entries of one image that are no formula of it, from the mask of each phase."""
        values = [self._shares(mask) for mask in masks]
        if self.problem.sizes:
            values += [self.pixel_size * size_percentiles(mask, self._periodic) for mask in masks]
        return np.concatenate(values)

    def _shares(self, mask: np.ndarray) -> np.ndarray:
        """The share of a phase that spans the image along x, y (and z)."""
        from smo_pyro.physics.solvers.clusters import clusters  # it imports SciPy

        labels, spans = clusters(mask, periodic=self._periodic, corners=False)
        sizes = np.bincount(labels[mask], minlength=len(spans))
        return (sizes @ spans)[::-1] / max(1, sizes.sum())


def _name(kind: str, *phases: int) -> str:
    return "_".join([kind, *map(str, phases)])
