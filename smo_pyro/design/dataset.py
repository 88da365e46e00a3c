"""The labels that a run has so far, and what the surrogate is taught with them."""

import itertools
from dataclasses import dataclass
from typing import Self

import numpy as np
import torch

from smo_pyro.design.proposal import HELD_OUT, WIDE
from smo_pyro.design.study import Study
from smo_pyro.errors import InputError, RunError
from smo_pyro.labels.derivatives import WithSensitivities, with_sensitivities
from smo_pyro.labels.label_set import read_label_set
from smo_pyro.surrogate.examples import Examples, Symmetry

FEWEST_USABLE = 8
MOST_HELD_OUT = 256


def sensitivities_of(study: Study, shape: tuple[int, ...]) -> WithSensitivities | None:
    if not study.surrogate.derivatives or study.surrogate.network != "pooled":
        return None
    return with_sensitivities(study.simulator, shape, study.columns)


@dataclass(frozen=True)
class Dataset:
    """Successful solves only."""

    microstructures: np.ndarray  # (N, *shape)
    outputs: np.ndarray  # (N, outputs)
    maps: np.ndarray  # (N, M) flat sensitivities, nan where a label has none
    origins: np.ndarray  # (N,)
    rounds: np.ndarray  # (N,), -1 for labels from `start_from`

    @classmethod
    def inherited(cls, study: Study, shape: tuple[int, ...]) -> Self:
        width = len(study.simulator.outputs)
        extra = len((sensitivities_of(study, shape) or study.simulator).outputs) - width
        none, no_maps = np.empty(0, int), np.empty((0, extra), np.float32)
        data = cls(np.empty((0, *shape), np.uint8), np.empty((0, width)), no_maps, none, none)
        for path in study.budget.start_from:
            images, outputs = read_label_set(path, study.simulator)
            if images.shape[1:] != shape:
                raise InputError(
                    f"{path} holds microstructures of shape {images.shape[1:]}, "
                    f"but the process makes {shape}"
                )
            data = data.extended(images, outputs, np.full(len(images), WIDE), -1)
        return data

    def extended(
        self, images: np.ndarray, rows: np.ndarray, origins: np.ndarray, round_index: int
    ) -> Self:
        """Each of `rows` is a label followed by its maps if it has any."""
        outputs, maps = np.hsplit(rows, [self.outputs.shape[1]])
        if not maps.size:
            maps = np.full((len(rows), self.maps.shape[1]), np.nan, np.float32)
        good = np.isfinite(outputs).all(1)
        new = images, outputs, maps.astype(np.float32), origins, np.full(len(rows), round_index)
        parts = zip(vars(self).values(), new, strict=True)
        return type(self)(*(np.concatenate([old, added[good]]) for old, added in parts))

    def split(self, study: Study) -> tuple[Examples, Examples]:
        """The examples that train the surrogate, and the newest ones that calibrate it."""
        if len(self.rounds) < FEWEST_USABLE:
            raise RunError(f"only {len(self.rounds)} solves succeeded, too few to learn from")
        newest = self.rounds == self.rounds.max()
        held_out = newest & (self.origins == HELD_OUT)
        if not held_out.any():
            # No labels lie at a design, so a smaller, random share of the newest stands in.
            shuffled = np.flatnonzero(newest)[torch.randperm(int(newest.sum())).numpy()]
            count = min(MOST_HELD_OUT, int(study.surrogate.holdout * len(shuffled) / 2))
            held_out[shuffled[:count]] = True
        return self._examples(study, ~held_out), self._examples(study, held_out)

    def _examples(self, study: Study, rows: np.ndarray) -> Examples:
        images = torch.from_numpy(self.microstructures[rows])
        shape = tuple(images.shape[1:])
        views = {
            view: torch.from_numpy(outputs[:, study.columns]).float()
            for view, outputs in _views(study, shape, self.outputs[rows]).items()
        }
        source = sensitivities_of(study, shape)
        if source is None:
            return Examples(images, views)
        maps = torch.from_numpy(self.maps[rows]).reshape(len(images), *source.map_shape)
        mixing = {view: torch.from_numpy(source.mixing(*view)).float() for view in views}
        return Examples(images, views, maps, mixing)


def _views(study: Study, shape: tuple[int, ...], outputs: np.ndarray) -> dict[Symmetry, np.ndarray]:
    """The labels of the images in each orientation that the grid and the physics allow."""
    views = {Symmetry.identity(len(shape)): outputs}
    if not (study.surrogate.augment and hasattr(study.simulator, "transformed") and len(outputs)):
        return views
    for axes in itertools.permutations(range(len(shape))):
        if tuple(shape[axis] for axis in axes) != shape:
            continue
        for flips in itertools.product((False, True), repeat=len(shape)):
            turned = study.simulator.transformed(outputs, axes, flips)
            if turned is not None and np.isfinite(turned[:, study.columns]).all():
                views[Symmetry(axes, flips)] = turned
    return views
