"""An objective's picture: what a report draws of it, and says in words."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from smo_pyro.support.plain_data import Record


@dataclass(frozen=True)
class Goal:
    """Plain data, so that a stored result keeps it without its study."""

    limits: dict[str, tuple[float, float]] = field(default_factory=dict)
    values: dict[str, float] = field(default_factory=dict)
    """The value that a property should be near."""
    samples: np.ndarray | None = None
    """(S, P), of a target density."""
    extremes: dict[str, str] = field(default_factory=dict)
    """Whether a property should be "large" or "small"."""

    def to_record(self) -> Record:
        """The limits are text, since JSON has no infinity."""
        return vars(self) | {"limits": {n: list(map(str, side)) for n, side in self.limits.items()}}

    @classmethod
    def from_record(cls, record: Record) -> Self:
        limits = {name: (float(low), float(high)) for name, (low, high) in record["limits"].items()}
        return cls(limits, record["values"], record["samples"], record["extremes"])
