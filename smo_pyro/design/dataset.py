"""The labels that a run has so far, with where each came from."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Self

import numpy as np

from smo_pyro.emulation.calls import Calls
from smo_pyro.labels.record import LabelRecords, Specimens

INHERITED = -1


class Origin(IntEnum):
    """Run folders store these numbers."""

    START = 0
    WIDE = 1
    NEAR = 2
    HELD_OUT = 3  # a plain draw at the design


@dataclass(frozen=True, eq=False)
class Batch:
    """What one round asks to have labelled."""

    specimens: Specimens
    origins: np.ndarray  # (N,)
    calls: Calls | None = None  # of a process with no gradient
    spare: Specimens | None = None  # for the cheap simulators, in random order


@dataclass(frozen=True, eq=False)
class Dataset:
    """Successful solves only."""

    labels: LabelRecords
    origins: np.ndarray  # (N,)
    rounds: np.ndarray  # (N,), INHERITED for labels from `start_from`

    @classmethod
    def inherited(cls, labels: LabelRecords) -> Self:
        solved = labels[labels.solved]
        return cls(solved, np.full(len(solved), Origin.WIDE), np.full(len(solved), INHERITED))

    def extended(self, labels: LabelRecords, origins: np.ndarray, round_index: int) -> Self:
        good = labels.solved
        return type(self)(
            LabelRecords.joined([self.labels, labels[good]]),
            np.concatenate([self.origins, origins[good]]),
            np.concatenate([self.rounds, np.full(good.sum(), round_index)]),
        )
