"""The labels that a run has so far, and what the surrogate is taught with them."""

import itertools
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import torch

from smo_pyro.design.proposal import HELD_OUT, WIDE
from smo_pyro.design.study import Study
from smo_pyro.errors import InputError, RunError
from smo_pyro.physics.label_set import read_label_set
from smo_pyro.surrogate.examples import Examples, Symmetry

FEWEST_USABLE = 8


@dataclass(frozen=True)
class Dataset:
    """Successful solves only."""

    microstructures: np.ndarray  # (N, *shape)
    outputs: np.ndarray  # (N, outputs)
    origins: np.ndarray  # (N,)
    rounds: np.ndarray  # (N,), -1 for labels from `start_from`

    @classmethod
    def inherited(cls, study: Study, shape: tuple[int, ...]) -> Self:
        none = np.empty(0, int)
        no_outputs = np.empty((0, len(study.simulator.outputs)))
        data = cls(np.empty((0, *shape), np.uint8), no_outputs, none, none)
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
        self, images: np.ndarray, outputs: np.ndarray, origins: np.ndarray, round_index: int
    ) -> Self:
        good = np.isfinite(outputs).all(1)
        new = images, outputs, origins, np.full(len(images), round_index)
        parts = zip(vars(self).values(), new, strict=True)
        return type(self)(*(np.concatenate([old, added[good]]) for old, added in parts))

    def split(self, study: Study) -> tuple[Examples, Examples]:
        """The examples that train the surrogate, and the newest ones that calibrate it."""
        if len(self.rounds) < FEWEST_USABLE:
            raise RunError(f"only {len(self.rounds)} solves succeeded, too few to learn from")
        newest = self.rounds == self.rounds.max()
        held_out = newest & (self.origins == HELD_OUT)
        if not held_out.any():
            # No labels lie at a design yet, so a random share of the newest stands in.
            candidates = np.flatnonzero(newest)[torch.randperm(int(newest.sum())).numpy()]
            held_out[candidates[: min(256, int(study.surrogate.holdout * len(candidates) / 2))]] = 1
        return self._examples(study, ~held_out), self._examples(study, held_out)

    def _examples(self, study: Study, rows: np.ndarray) -> Examples:
        images, outputs = self.microstructures[rows], self.outputs[rows]
        ndim = images.ndim - 1
        views: dict[Symmetry, Any] = {Symmetry.identity(ndim): outputs}
        if study.surrogate.augment and hasattr(study.simulator, "transformed") and rows.any():
            for axes in itertools.permutations(range(ndim)):
                if tuple(images.shape[1 + axis] for axis in axes) != images.shape[1:]:
                    continue
                for flips in itertools.product((False, True), repeat=ndim):
                    moved = study.simulator.transformed(outputs, axes, flips)
                    if moved is not None and np.isfinite(moved[:, study.columns]).all():
                        views[Symmetry(axes, flips)] = moved
        return Examples(
            torch.from_numpy(images),
            {view: torch.from_numpy(v[:, study.columns]).float() for view, v in views.items()},
            torch.from_numpy(self.rounds.max() - self.rounds[rows]),
        )
