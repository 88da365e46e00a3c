"""What a simulator is asked, and the one record of what it answered."""

import hashlib
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np

type Rows = np.ndarray | Sequence[int] | slice


@dataclass(frozen=True, eq=False)
class Specimens:
    """N solves to be made: everything that a label depends on besides the simulator."""

    microstructures: np.ndarray
    """(N, *shape) phase numbers, uint8."""
    seeds: np.ndarray
    """(N,), for noisy simulators."""
    inputs: Mapping[str, np.ndarray] = field(default_factory=dict)
    """The simulator's other inputs by name, (N,) float64 each."""

    def __len__(self) -> int:
        return len(self.microstructures)

    def __getitem__(self, rows: Rows) -> Self:
        inputs = {name: column[rows] for name, column in self.inputs.items()}
        return type(self)(self.microstructures[rows], self.seeds[rows], inputs)

    @classmethod
    def none(cls, shape: Sequence[int], inputs: Sequence[str] = ()) -> Self:
        images = np.empty((0, *shape), np.uint8)
        return cls(images, np.empty(0, np.int64), {name: np.empty(0) for name in inputs})

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """The parts must have the same inputs."""
        return cls(
            np.concatenate([part.microstructures for part in parts]),
            np.concatenate([part.seeds for part in parts]),
            {name: np.concatenate([p.inputs[name] for p in parts]) for name in parts[0].inputs},
        )

    def with_only(self, inputs: Collection[str]) -> Self:
        """Without any other inputs."""
        kept = {name: column for name, column in self.inputs.items() if name in inputs}
        return type(self)(self.microstructures, self.seeds, kept)

    def digest(self, row: int) -> str:
        """Tells one specimen's microstructure and inputs from another's."""
        content = hashlib.sha256(np.ascontiguousarray(self.microstructures[row], np.uint8).data)
        for name in sorted(self.inputs):
            content.update(f"{name}={float(self.inputs[name][row])!r}".encode())
        return content.hexdigest()[:16]


@dataclass(frozen=True, eq=False)
class LabelRecords:
    """N specimens with their answers. Run folders and label sets both store all of this."""

    specimens: Specimens
    values: np.ndarray
    """(N, outputs) float64, with a row of NaN for a failed solve."""
    derivatives: np.ndarray | None = None
    """(N, entries, phases, *cells) float32: d entry / d pixel, summed over each cell's pixels of
    each phase. NaN where a label lacks them, and None if all do."""
    errors: Mapping[int, str] = field(default_factory=dict)
    """Why each failed row failed."""

    def __len__(self) -> int:
        return len(self.values)

    @property
    def solved(self) -> np.ndarray:
        """(N,) bool"""
        return np.isfinite(self.values).all(axis=1)

    def __getitem__(self, rows: Rows) -> Self:
        kept = np.arange(len(self))[rows].tolist()
        errors = {new: self.errors[old] for new, old in enumerate(kept) if old in self.errors}
        derivatives = None if self.derivatives is None else self.derivatives[rows]
        return type(self)(self.specimens[rows], self.values[rows], derivatives, errors)

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        starts = np.cumsum([0, *map(len, parts)]).tolist()
        values = np.concatenate([part.values for part in parts])
        errors: dict[int, str] = {}
        derivatives = None
        for start, part in zip(starts, parts, strict=False):
            errors |= {start + row: error for row, error in part.errors.items()}
            if part.derivatives is not None:
                if derivatives is None:
                    shape = len(values), *part.derivatives.shape[1:]
                    derivatives = np.full(shape, np.nan, np.float32)
                derivatives[start : start + len(part)] = part.derivatives
        specimens = Specimens.joined([part.specimens for part in parts])
        return cls(specimens, values, derivatives, errors)
