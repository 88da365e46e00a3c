"""Labelled microstructures, in every orientation whose properties are known."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import torch
from torch import Tensor

from smo_pyro.labels.derivatives import mapped_entries, mixing
from smo_pyro.labels.record import LabelRecords
from smo_pyro.physics.capabilities import Differentiable, Symmetric
from smo_pyro.physics.simulator import Simulator

VIEWS_PER_BATCH = 8
SWEEP_CHUNK = 32


class Symmetry(NamedTuple):
    """Transpose to `axes`, then mirror the axes marked in `flips`."""

    axes: tuple[int, ...]
    flips: tuple[bool, ...]

    @classmethod
    def identity(cls, ndim: int) -> Self:
        return cls(tuple(range(ndim)), (False,) * ndim)

    def apply(self, images: Tensor) -> Tensor:
        """(..., *shape) -> (..., *shape)."""
        lead = images.ndim - len(self.axes)
        turned = images.permute(*range(lead), *(lead + axis for axis in self.axes))
        return turned.flip([lead + axis for axis, flip in enumerate(self.flips) if flip])


class Minibatch(NamedTuple):
    images: Tensor  # (N, *shape)
    inputs: Tensor  # (N, I)
    properties: Tensor  # (N, P)
    maps: Tensor | None = None  # (N, entries * phases, *cells); nan where a label has none

    def to(self, device: torch.device) -> Self:
        images, inputs, properties = (part.to(device, torch.float32) for part in self[:3])
        maps = None if self.maps is None else self.maps.to(device)
        return type(self)(images, inputs, properties, maps)


@dataclass(frozen=True)
class Examples:
    images: Tensor  # (N, *shape), uint8
    inputs: Tensor  # (N, I)
    views: dict[Symmetry, Tensor]  # (N, P) properties of the images so turned; identity first
    maps: Tensor | None = None  # (N, entries, phases, *cells) sensitivities
    mixing: dict[Symmetry, Tensor] = field(default_factory=dict)  # how turning permutes entries

    def __len__(self) -> int:
        return len(self.images)

    def __getitem__(self, chosen: np.ndarray) -> Self:
        rows = torch.from_numpy(chosen)
        views = {view: values[rows] for view, values in self.views.items()}
        maps = None if self.maps is None else self.maps[rows]
        return type(self)(self.images[rows], self.inputs[rows], views, maps, self.mixing)

    def followed_by(self, others: Self) -> Self:
        """Both sets' labels, without their maps."""
        views = {view: torch.cat([self.views[view], others.views[view]]) for view in self.views}
        images, inputs = (self.images, others.images), (self.inputs, others.inputs)
        return type(self)(torch.cat(images), torch.cat(inputs), views)

    def columns(self, kept: list[int]) -> Self:
        return replace(self, views={view: values[:, kept] for view, values in self.views.items()})

    @property
    def properties(self) -> Tensor:
        return next(iter(self.views.values()))

    def minibatch(self, size: int, views: int = VIEWS_PER_BATCH, recent: bool = False) -> Minibatch:
        """Random examples in random orientations; if `recent`, the later ones more often."""
        symmetries = list(self.views)
        chosen = [symmetries[i] for i in torch.randperm(len(symmetries))[:views].tolist()]
        if len(self._complete) < len(symmetries):
            chosen[0] = self._complete[int(torch.randint(len(self._complete), ()))]
        rows = torch.randint(len(self), (size,))
        if recent:
            rows = rows.maximum(torch.randint(len(self), (size,)))
        parts = list(zip(chosen, rows.tensor_split(len(chosen)), strict=True))
        images = torch.cat([view.apply(self.images[part]) for view, part in parts])
        properties = torch.cat([self.views[view][part] for view, part in parts])
        if self._map_targets is None:
            return Minibatch(images, self.inputs[rows], properties)
        maps = [
            view.apply(_mixed(self._map_targets[part], self.mixing[view])) for view, part in parts
        ]
        return Minibatch(images, self.inputs[rows], properties, torch.cat(maps).flatten(1, 2))

    def sweep(self, count: int) -> Iterator[Minibatch]:
        """Chunks of examples in random orientations, going round from the newest."""
        symmetries = list(self.views)
        count = min(count, len(self) * len(symmetries))
        for first in range(0, count, SWEEP_CHUNK):
            index = torch.arange(first, min(first + SWEEP_CHUNK, count))
            rows = len(self) - 1 - index % len(self)
            view = symmetries[int(torch.randint(len(symmetries), ()))]
            yield Minibatch(
                view.apply(self.images[rows]), self.inputs[rows], self.views[view][rows]
            )

    @cached_property
    def _complete(self) -> list[Symmetry]:
        """The orientations in which no column is lacking that others have."""
        known = {view: int((~values.isnan()).any(0).sum()) for view, values in self.views.items()}
        return [view for view, count in known.items() if count == max(known.values())]

    @cached_property
    def _map_targets(self) -> Tensor | None:
        """Signed roots, which tame the peaks, scaled alike for entries that turning exchanges."""
        if self.maps is None or self.maps.isnan().all():
            return None
        roots = self.maps.sign() * self.maps.abs().sqrt()
        # A blocked sample's map is blank, whatever its local patterns.
        roots[(roots == 0).flatten(2).all(2)] = torch.nan
        power = roots.square().flatten(3).nanmean((0, 3)).nan_to_num()
        shared = torch.stack([turn.abs().T @ power for turn in self.mixing.values()]).nanmean(0)
        scale = shared.sqrt().clamp(min=torch.finfo(shared.dtype).tiny)
        return roots / scale.reshape(*scale.shape, *[1] * (roots.ndim - 3))


def _mixed(maps: Tensor, matrix: Tensor) -> Tensor:
    """(N, entries, ...): one entry's missing map spoils only those that it adds to."""
    maps = maps.movedim(1, -1)
    mixed = maps @ matrix
    if mixed.isnan().any():
        missing = maps.isnan().to(matrix) @ matrix.abs() > 0
        mixed = (maps.nan_to_num() @ matrix).masked_fill(missing, torch.nan)
    return mixed.movedim(-1, 1)


def examples_of(
    labels: LabelRecords,
    simulator: Simulator,
    columns: list[int],
    input_names: Sequence[str],
    augment: bool,
    mapped: Sequence[int] = (),
) -> Examples:
    """The outputs in `columns`, with the pixel derivatives behind those in `mapped`."""
    images = torch.from_numpy(labels.specimens.microstructures)
    shape = tuple(images.shape[1:])
    given = np.array([labels.specimens.inputs[name] for name in input_names], np.float32)
    inputs = torch.from_numpy(given.reshape(len(input_names), len(labels)).T)
    turned = {Symmetry.identity(len(shape)): labels.values}
    if augment and isinstance(simulator, Symmetric) and len(labels):
        turned |= _turned(simulator, shape, labels.values, columns)
    views = {view: torch.from_numpy(values[:, columns]).float() for view, values in turned.items()}
    if labels.derivatives is None or not isinstance(simulator, Differentiable):
        return Examples(images, inputs, views)
    if not (entries := mapped_entries(simulator, len(shape), mapped)):
        return Examples(images, inputs, views)
    block = np.ix_(entries, entries)
    mixed = {view: torch.from_numpy(mixing(simulator, *view)[block]).float() for view in views}
    return Examples(images, inputs, views, torch.from_numpy(labels.derivatives[:, entries]), mixed)


def _turned(
    simulator: Symmetric, shape: tuple[int, ...], values: np.ndarray, columns: list[int]
) -> Iterator[tuple[Symmetry, np.ndarray]]:
    """The labels of the images in each orientation that the grid and the physics allow."""
    solved = np.isfinite(values).all(1)
    for axes in itertools.permutations(range(len(shape))):
        if tuple(shape[axis] for axis in axes) != shape:
            continue
        for flips in itertools.product((False, True), repeat=len(shape)):
            turned = simulator.transformed(values, axes, flips)
            if turned is not None and np.isfinite(turned[solved][:, columns]).all():
                yield Symmetry(axes, flips), turned
