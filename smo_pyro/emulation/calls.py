"""What a design loop keeps of its calls of the process."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from smo_pyro.labels.record import LabelRecords, Specimens


@dataclass(frozen=True, eq=False)
class Calls:
    """One round's calls. Their settings are as the stand-in gives them, (n, F) each."""

    labelled: np.ndarray
    """The settings of the batch's specimens."""
    unlabelled: np.ndarray
    """The settings of `unsolved`."""
    unsolved: Specimens
    """Those that only the surrogate judges."""
    failed: np.ndarray

    def __len__(self) -> int:
        return len(self.labelled) + len(self.unlabelled) + len(self.failed)

    def to_record(self) -> dict[str, Any]:
        record = dict(vars(self))
        record["spare"] = dict(vars(record.pop("unsolved")))  # as run folders name them
        return record

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> Self:
        unsolved = Specimens(**record["spare"])
        return cls(record["labelled"], record["unlabelled"], unsolved, record["failed"])


type History = Sequence[tuple[Calls, LabelRecords]]
"""Each round's calls, with the labels of its batch."""


def calls_made(history: History) -> int:
    return sum(len(calls) for calls, _ in history)
