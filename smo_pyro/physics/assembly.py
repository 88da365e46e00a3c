"""A simulator made of parts, with properties that are arithmetic over their entries."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from types import ModuleType

import numpy as np
from numpy.typing import ArrayLike

from smo_pyro.physics import expressions
from smo_pyro.physics.capabilities import Array
from smo_pyro.physics.geometry.part import GeometryPart
from smo_pyro.physics.inputs import Inputs, checked_inputs
from smo_pyro.physics.intervals import UNBOUNDED, Interval
from smo_pyro.physics.part import Part, Solutions
from smo_pyro.support.errors import InputError

log = logging.getLogger(__name__)


class Assembly(ABC):
    """A label holds each part's entries, and then the properties."""

    properties: Mapping[str, str] | None

    @property
    @abstractmethod
    def _parts(self) -> Sequence[Part]: ...

    @abstractmethod
    def _checked_images(self, images: ArrayLike) -> np.ndarray: ...

    @cached_property
    def entries(self) -> tuple[str, ...]:
        """What is solved for or measured, such as the independent entries of each tensor."""
        return tuple(name for part in self._parts for name in part.spellings)

    @property
    def outputs(self) -> tuple[str, ...]:
        """The columns of a label: the entries, then what follows from them."""
        return (*self.entries, *self._formulas)

    @property
    def names(self) -> tuple[str, ...]:
        """The named properties, or all outputs if there are none."""
        return tuple(self.properties or self.outputs)

    @cached_property
    def inputs(self) -> dict[str, float | None]:
        """The numbers that may differ from solve to solve, each with its default."""
        return {name: value for part in self._parts for name, value in part.inputs.items()}

    def __call__(
        self, images: ArrayLike, seeds: np.ndarray | None = None, inputs: Inputs | None = None
    ) -> np.ndarray:
        """The labels (N, outputs). The row of a failed solve is NaN.

        Args:
            images: Phase numbers (N, *shape).
            seeds: (N,), for a noisy simulator.
            inputs: (N,) numbers for any of `self.inputs`.
        """
        solutions = self._solve(images, seeds, inputs, derivatives=False)
        _warn_of_failures(solutions)
        return self._labels(solutions)

    def with_errors(
        self, images: ArrayLike, seeds: np.ndarray | None = None, inputs: Inputs | None = None
    ) -> tuple[np.ndarray, dict[int, str]]:
        """The labels (N, outputs), and why each failed row failed.

        Args:
            images: Phase numbers (N, *shape).
            seeds: (N,), for a noisy simulator.
            inputs: (N,) numbers for any of `self.inputs`.
        """
        solutions = self._solve(images, seeds, inputs, derivatives=False)
        return self._labels(solutions), solutions.errors

    def from_entries(self, entries: ArrayLike) -> np.ndarray:
        """The labels (N, outputs).

        Args:
            entries: (N, entries)
        """
        table = np.asarray(entries, dtype=np.float64)
        # Contiguous columns take the same path through NumPy for every N.
        columns = dict(zip(self.entries, np.ascontiguousarray(table.T), strict=True))
        named = [expressions.evaluate(formula, columns) for formula in self._formulas.values()]
        return np.column_stack([table, *(np.broadcast_to(column, len(table)) for column in named)])

    def transformed(
        self, values: ArrayLike, axes: tuple[int, ...], flips: tuple[bool, ...]
    ) -> np.ndarray | None:
        """The labels of turned images, or None if the physics lacks that symmetry.

        On triangles a single mirror is only approximate.

        Args:
            values: Labels (N, outputs).
            axes: How each image is transposed.
            flips: Which axes are mirrored after that.
        """
        blocks = [block for _, block in self._by_part(np.asarray(values))]
        if not any(flips) and tuple(axes) == tuple(range(len(axes))):
            return self.from_entries(np.hstack(blocks))
        turned = []
        for part, block in zip(self._parts, blocks, strict=True):
            if (entries := part.transformed(block, axes, flips)) is None:
                return None
            turned.append(entries)
        return self.from_entries(np.hstack(turned))

    @cached_property
    def exact_outputs(self) -> tuple[str, ...]:
        """The outputs that are differentiable formulas of the image, and need not be learnt."""
        measured = {name for part in self._geometry for name in part.exact_entries}
        return tuple(name for name in self.outputs if set() < self._behind(name) <= measured)

    def exact(self, indicators: Array, names: Sequence[str], xp: ModuleType = np) -> Array:
        """Some of `exact_outputs`, (N, names), with gradients if the array has them.

        Args:
            indicators: (N, phases, *shape), 1 where a pixel has that phase and else 0.
            names: Which outputs.
            xp: The module that the array comes from: `numpy` or `torch`.
        """
        for name in names:
            if name not in self.exact_outputs:
                raise InputError(f"{name} is not a formula of the image, so it has to be solved.")
        (geometry,) = self._geometry
        entries = geometry.exact(indicators, set().union(*map(self._behind, names)), xp)
        formulas = [self._formulas.get(name, name) for name in names]
        return xp.stack([expressions.evaluate_in(xp, formula, entries) for formula in formulas], 1)

    @property
    def _geometry(self) -> list[GeometryPart]:
        return [part for part in self._parts if isinstance(part, GeometryPart)]

    def _behind(self, output: str) -> set[str]:
        return expressions.entries_in(self._formulas.get(output, output))

    def _with_derivatives(
        self, images: ArrayLike, seeds: np.ndarray | None, inputs: Inputs | None
    ) -> tuple[np.ndarray, np.ndarray]:
        solutions = self._solve(images, seeds, inputs, derivatives=True)
        assert solutions.derivatives is not None
        _warn_of_failures(solutions)
        return self._labels(solutions), solutions.derivatives

    def _bounds(self, fractions: np.ndarray) -> dict[str, Interval]:
        ranges: dict[str, Interval] = dict.fromkeys(self.entries, UNBOUNDED)
        for part in self._parts:
            ranges.update(part.bounds(fractions))
        return ranges | {name: expressions.enclose(f, ranges) for name, f in self._formulas.items()}

    def _by_part(self, values: np.ndarray) -> Iterator[tuple[Part, np.ndarray]]:
        ends = np.cumsum([len(part.spellings) for part in self._parts])
        return zip(self._parts, np.split(values, ends, axis=1)[:-1], strict=True)

    def _solve(
        self, images: ArrayLike, seeds: np.ndarray | None, inputs: Inputs | None, derivatives: bool
    ) -> Solutions:
        phases = self._checked_images(images)
        columns = checked_inputs(inputs, self.inputs, len(phases))
        found = []
        for part in self._parts:
            own = {name: column for name, column in columns.items() if name in part.inputs}
            found.append(part.solve(phases, seeds, own, derivatives))
        return Solutions.joined(found)

    def _labels(self, solutions: Solutions) -> np.ndarray:
        labels = self.from_entries(solutions.entries)
        labels[np.isnan(solutions.entries[:, 0])] = np.nan
        return labels

    @cached_property
    def _formulas(self) -> dict[str, expressions.Expression]:
        """Refuses bad names and expressions."""
        for name in self.entries:
            if self.entries.count(name) > 1:
                raise InputError(f"Two problems both give {name}; drop one, or change its symbol.")
        known: dict[str, expressions.Expression] = {
            spelling: entry
            for part in self._parts
            for entry, spellings in part.spellings.items()
            for spelling in spellings
        }
        formulas = {
            name: expressions.parse(text, known)
            for part in self._parts
            for name, text in part.shorthands.items()
            if name not in known
        }
        known |= formulas
        for name, text in (self.properties or {}).items():
            if not isinstance(name, str) or not name.strip():
                raise InputError(f"properties has the name {name!r}; use some text.")
            try:
                formula = expressions.parse(text, known)
            except InputError as error:
                raise InputError(f"properties.{name}: {error}") from None
            if name not in self.entries:
                formulas[name] = formula
            elif formula != name:
                raise InputError(f"properties.{name} hides the tensor entry {name}; rename it.")
        return formulas


def checked_properties(properties: Mapping[str, str] | None) -> dict[str, str]:
    if not isinstance(properties, Mapping | None):
        raise InputError(f"properties is {properties!r}; map names to expressions.")
    return dict(properties or {})


def _warn_of_failures(solutions: Solutions) -> None:
    if errors := solutions.errors:
        count, first = len(solutions.entries), errors[min(errors)]
        log.warning("%d of %d solves give no label. The first: %s", len(errors), count, first)
