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
    for_cheap: Specimens | None = None  # in random order


@dataclass(frozen=True, eq=False)
class Dataset:
    labels: LabelRecords
    """The successful solves."""
    origins: np.ndarray  # (N,)
    rounds: np.ndarray  # (N,), INHERITED for labels from `start_from`
    failed: Specimens

    @classmethod
    def inherited(cls, labels: LabelRecords) -> Self:
        solved = labels[labels.solved]
        origins, rounds = np.full(len(solved), Origin.WIDE), np.full(len(solved), INHERITED)
        return cls(solved, origins, rounds, labels.specimens[~labels.solved])

    def extended(self, labels: LabelRecords, origins: np.ndarray, round_index: int) -> Self:
        good = labels.solved
        return type(self)(
            LabelRecords.joined([self.labels, labels[good]]),
            np.concatenate([self.origins, origins[good]]),
            np.concatenate([self.rounds, np.full(good.sum(), round_index)]),
            Specimens.joined([self.failed, labels.specimens[~good]]),
        )
