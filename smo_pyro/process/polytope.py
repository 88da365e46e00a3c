"""The ranges, the steps and the linear constraints of settings."""

from collections.abc import Mapping, Sequence

import numpy as np
import torch
from torch import Tensor

from smo_pyro.process.constraints import Linear
from smo_pyro.process.setting import Setting

TOLERANCE = 1e-9  # as a share of the ranges
LEAST_DEPTH = 1e-6  # below it, the allowed numbers count as lying on a limit
SOME_DEPTH = 0.05  # that is sought from each limit, where it cannot be had from all


class Polytope:
    """Numbers are (..., S) float64 in the settings' own units; a choice's is its option's place."""

    def __init__(self, settings: Mapping[str, Setting], constraints: Sequence[Linear]) -> None:
        facts = [(one.low, one.high, one.spacing) for one in settings.values()]
        self.low, self.high, self.spacing = torch.tensor(facts, dtype=torch.float64).T
        self.width, self.discrete = self.high - self.low, self.spacing > 0
        self.equal, self.totals = self._rows([c for c in constraints if c.is_equality])
        upper, limits = self._rows([c for c in constraints if not c.is_equality])
        self._in_equality = self.equal.any(0) & (self.width > 0)
        self.tied = self._in_equality | upper.any(0)
        """(S,) bool: the settings that a constraint names."""
        # Meeting an equality can push a setting out of its range, so that is a constraint too.
        sides, ends = self._range_rows(self._in_equality)
        self.upper, self.limits = torch.cat([upper, sides]), torch.cat([limits, ends])

    def meets_constraints(self, numbers: Tensor) -> Tensor:
        """(...,) bool"""
        is_below = (numbers @ self.upper.T <= self.limits + TOLERANCE).all(-1)
        return is_below & ((numbers @ self.equal.T - self.totals).abs() <= TOLERANCE).all(-1)

    def depth(self, numbers: Tensor, columns: Tensor) -> Tensor:
        """(..., limits): the distance from each constraint, and from the ends of these ranges."""
        upper, limits = self._with_ranges(columns)
        return limits - numbers @ upper.T

    def balanced(self, numbers: Tensor, freedom: Tensor | None = None) -> Tensor:
        """Numbers that meet the equalities. Each gives way in proportion to `freedom` (..., S)."""
        if not len(self.equal):
            return numbers
        if freedom is None:
            freedom = self.width.square()
        moves = self.equal * freedom[..., None, :]
        excess = (numbers @ self.equal.T - self.totals)[..., None, :]
        inverse = torch.linalg.pinv(moves @ self.equal.T, rtol=1e-12)
        return numbers - (excess @ inverse @ moves)[..., 0, :]

    def proportions(self, numbers: Tensor) -> Tensor:
        """(..., S): the freedom with which shares keep their ratios as they give way."""
        return (numbers.detach() - self.low).clamp(min=0) + TOLERANCE * self.width

    def given_way(self, numbers: Tensor, movable: Tensor) -> Tensor:
        """numbers (S,) that meet the equalities. The `movable` keep their ratios if they can."""
        for _ in range(len(numbers)):
            balanced = self.balanced(numbers, self.proportions(numbers) * movable)
            clamped = balanced.clamp(self.low, self.high)
            is_stopped = movable & (clamped != balanced)
            if not is_stopped.any():
                break
            numbers, movable = torch.where(is_stopped, clamped, numbers), movable & ~is_stopped
        return self.rounded(balanced, movable)

    def rounded(self, numbers: Tensor, movable: Tensor) -> Tensor:
        """Numbers on their steps. The `movable` (..., S) shares make up for the rounding."""
        if not self.discrete.any():
            return numbers
        in_equality = (self.discrete & self._in_equality).nonzero()[:, 0].tolist()
        movable = movable.clone()
        # The finest steps come last, since they can best take up what is left.
        for column in sorted(in_equality, key=lambda column: -float(self.spacing[column])):
            movable[..., column] = False
            numbers = torch.where(movable, numbers, self._on_steps(numbers))
            numbers = self.balanced(numbers, self.proportions(numbers) * movable)
        return self._on_steps(numbers)

    def snapped(self, numbers: Tensor) -> Tensor:
        """Numbers that all but lie on a step are put on it."""
        nearest = self._on_steps(numbers)
        return torch.where((nearest - numbers).abs() < 1e-6 * self.width, nearest, numbers)

    def deepest(self) -> Tensor | None:
        """(S,): the allowed numbers furthest from every limit (the Chebyshev centre), if any."""
        if not self.tied.any():
            return self.low if self.meets_constraints(self.low) else None
        count = len(self._with_ranges(self.tied)[1])
        centre = self._deepest(np.ones((count, 1)), 1.0)
        if centre is not None and (self.depth(centre, self.tied) < LEAST_DEPTH).any():
            return self._deepest(np.eye(count), SOME_DEPTH)
        return centre

    def _deepest(self, depths: np.ndarray, most: float) -> Tensor | None:
        """Maximises a sum of depths. `depths` (limits, D) says which of them each limit keeps."""
        from scipy.optimize import linprog  # slow to import, and most spaces do without

        upper, limits = self._with_ranges(self.tied)
        # The solver's tolerances are absolute, so it counts steps, or shares of a range.
        unit = torch.where(self.discrete, self.spacing, self.width)
        unit = torch.where(self.width > 0, unit, 1.0)
        ends = torch.where(self.discrete, (self.width / unit).round(), self.width / unit)
        size, extra = len(unit), depths.shape[1]
        found = linprog(
            [0] * size + [-1] * extra,
            np.hstack([(upper * unit).numpy(), depths]),
            (limits - upper @ self.low).numpy(),
            np.hstack([(self.equal * unit).numpy(), np.zeros((len(self.equal), extra))]),
            (self.totals - self.equal @ self.low).numpy(),
            bounds=[(0, end) for end in ends.tolist()] + [(0, most)] * extra,
            integrality=self.discrete.tolist() + [False] * extra,
        )
        if not found.success:
            return None
        centre = self._on_steps(self.low + torch.from_numpy(found.x[:size]) * unit)
        return self.balanced(centre, self.width.square() * ~self.discrete)

    def _on_steps(self, numbers: Tensor) -> Tensor:
        spacing = torch.where(self.discrete, self.spacing, 1.0)
        # Whole numbers count from 0, so that a tie goes to the even one whatever the range.
        origin = self.low.remainder(spacing)
        nearest = origin + spacing * ((numbers - origin) / spacing).round()
        return torch.where(self.discrete, nearest.clamp(self.low, self.high), numbers)

    def _rows(self, constraints: Sequence[Linear]) -> tuple[Tensor, Tensor]:
        """Scaled so that a constraint's slack is a distance, in shares of the ranges."""
        rows = np.array([[*c.weights, c.limit] for c in constraints], dtype=np.float64)
        table = torch.from_numpy(rows.reshape(-1, len(self.low) + 1))
        weights, limits = table[:, :-1], table[:, -1]
        size = (weights * self.width).norm(dim=1)
        # All of a constraint's settings may be held.
        size = torch.where(size > 0, size, (weights * self.low).norm(dim=1).clamp(min=1e-6))
        return weights / size[:, None], limits / size

    def _with_ranges(self, columns: Tensor) -> tuple[Tensor, Tensor]:
        sides, ends = self._range_rows(columns & (self.width > 0))
        return torch.cat([self.upper, sides]), torch.cat([self.limits, ends])

    def _range_rows(self, columns: Tensor) -> tuple[Tensor, Tensor]:
        margin = self.spacing / 2
        rows = torch.diag(1 / self.width)[columns]
        ends = torch.stack([self.high + margin, margin - self.low]) / self.width
        return torch.cat([rows, -rows]), ends[:, columns].flatten()
