"""What a simulator may offer besides its labels: one small Protocol each."""

from collections.abc import Collection, Mapping, Sequence
from types import ModuleType
from typing import Any, Protocol, Self, runtime_checkable

import numpy as np

from smo_pyro.physics.intervals import Interval

type Array = Any  # of NumPy or of torch, which this package must not import


@runtime_checkable
class HasOutputs(Protocol):
    """What tells a simulator from a plain function."""

    @property
    def outputs(self) -> tuple[str, ...]: ...


@runtime_checkable
class HasPhases(Protocol):
    @property
    def phases(self) -> int:
        """How many phases it knows."""


@runtime_checkable
class HasDimensions(Protocol):
    @property
    def ndim(self) -> int:
        """Whether it takes 2-D or 3-D images."""


@runtime_checkable
class TakesInputs(Protocol):
    """Where a model gives inputs, the call is `simulator(images, seeds, inputs={name: (N,)})`."""

    @property
    def inputs(self) -> Mapping[str, float | None]:
        """The numbers that may differ from solve to solve, each with its default.

        None is no known default: the simulator itself raises InputError if it needs that one.
        """


@runtime_checkable
class Refinable(Protocol):
    @property
    def refine(self) -> int:
        """Its mesh has so many elements a pixel side."""

    def refined(self, refine: int, shape: Sequence[int] | None = None) -> Self:
        """The same with `refine` elements a pixel side.

        Raises InputError if that is too large to solve for images of `shape`.
        """


@runtime_checkable
class Scaled(Protocol):
    @property
    def pixel_size(self) -> float | None:
        """The length of a pixel's side, or None if none was given, which counts as 1."""

    def with_pixel_size(self, size: float) -> Self:
        """The same with that size; itself if no output depends on it."""


@runtime_checkable
class MeasuresAreas(Protocol):
    def over_steps(self, step: int) -> Self:
        """The same for images whose pixels were repeated `step` times; itself if that is alike."""


@runtime_checkable
class GivesOnRequest(Protocol):
    """Some outputs cost time and are missing from older labels, so they must be asked for."""

    def giving(self, names: Collection[str]) -> Self:
        """The same with those of `names` that it can add to its outputs; itself if none."""


@runtime_checkable
class HasExactOutputs(Protocol):
    @property
    def exact_outputs(self) -> tuple[str, ...]:
        """The outputs that are differentiable formulas of the image, and need not be learnt."""

    def exact(self, indicators: Array, names: Sequence[str], xp: ModuleType) -> Array:
        """(N, phases, *shape), 1 where a pixel has that phase and else 0 -> (N, names).

        `xp` is the module that the array comes from: `numpy` or `torch`.
        """


@runtime_checkable
class Batched(Protocol):
    @property
    def batch_size(self) -> int:
        """It is fastest on a multiple of so many images."""


@runtime_checkable
class Describable(Protocol):
    def describe(self) -> dict[str, object]:
        """All that fixes its labels, as JSON values."""


@runtime_checkable
class ExplainsFailures(Protocol):
    def with_errors(
        self, images: np.ndarray, seeds: np.ndarray
    ) -> tuple[np.ndarray, dict[int, str]]:
        """The labels, and why each failed row failed. Inputs are passed as in a call."""


@runtime_checkable
class HasEntries(Protocol):
    """Its outputs begin with entries that are solved for, and the rest follow from those."""

    @property
    def entries(self) -> tuple[str, ...]: ...

    def from_entries(self, entries: np.ndarray) -> np.ndarray:
        """(N, entries) -> (N, outputs)"""


@runtime_checkable
class Symmetric(Protocol):
    def transformed(
        self, values: np.ndarray, axes: tuple[int, ...], flips: tuple[bool, ...]
    ) -> np.ndarray | None:
        """The labels of images transposed by `axes`, then mirrored where `flips`; or None."""


@runtime_checkable
class Differentiable(HasEntries, HasPhases, Symmetric, Protocol):
    def with_derivatives(
        self, images: np.ndarray, seeds: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The labels, and d entry / d pixel (N, entries, *shape), NaN for an entry with none.

        Inputs are passed as in a call.
        """


@runtime_checkable
class PartlyDifferentiable(Differentiable, Protocol):
    @property
    def differentiable_entries(self) -> tuple[str, ...]:
        """The entries that have pixel derivatives."""


@runtime_checkable
class Bounded(HasPhases, Protocol):
    def bounds(self, fractions: np.ndarray) -> dict[str, Interval]:
        """The range that each output must lie in, at the volume `fractions` (phases,)."""
