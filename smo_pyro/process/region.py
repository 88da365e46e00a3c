"""The values that settings may take together: within their ranges, and their constraints."""

from collections.abc import Mapping, Sequence

import numpy as np
import torch
from scipy import optimize
from torch import Tensor

from smo_pyro.process.constraints import Constraint
from smo_pyro.process.setting import Setting
from smo_pyro.support.errors import InputError

TOLERANCE = 1e-9  # as a share of the ranges
RETREATS = (1 - 1e-12, 0.97, 0.9, 0.8, 0.6, 0.4, 0.2, 0.0)  # shares of the way from the centre


class Region:
    """Values are (..., S) float64 in the settings' own units; a choice's is its option's number."""

    def __init__(self, settings: Mapping[str, Setting], constraints: Sequence[Constraint]) -> None:
        ends = [(one.low, one.high) for one in settings.values()]
        self.low, self.high = torch.tensor(ends, dtype=torch.float64).T
        self.width = self.high - self.low
        self.whole = torch.tensor([one.whole or bool(one.options) for one in settings.values()])
        self._equal, self._totals = self._rows([c for c in constraints if c.is_equality])
        upper, limits = self._rows([c for c in constraints if not c.is_equality])
        in_equality = self._equal.any(0) & (self.width > 0)
        if (in_equality & self.whole).any():
            name = list(settings)[int((in_equality & self.whole).nonzero()[0])]
            raise InputError(f"{name} is a whole number, so it cannot be in shares or in ==")
        self.tied = in_equality | upper.any(0)
        """(S,) bool: the settings that a constraint names."""
        # Meeting an equality can push a setting out of its range, so that is a constraint too.
        sides, ends_of_sides = self._range_rows(in_equality)
        self._upper, self._limits = torch.cat([upper, sides]), torch.cat([limits, ends_of_sides])
        self._centre = self._deepest() if constraints else self.low

    def allowed(self, values: Tensor) -> Tensor:
        """Allowed values near `values`. Gradients slide along the constraints."""
        values = values.clamp(self.low, self.high)
        if not self.tied.any():
            return self._rounded(values)
        outwards = torch.where(self.tied, self.balanced(values) - self._centre, 0)
        anchor = torch.where(self.tied, self._centre, values)
        room = self._limits - self._upper @ self._centre
        used = torch.cat([outwards @ self._upper.T / room, torch.ones_like(values[..., :1])], -1)
        outwards = outwards / used.amax(-1, keepdim=True)
        # Rounding a whole number may cross a constraint again.
        tried = self._rounded(torch.stack([anchor + share * outwards for share in RETREATS]))
        first = self.contains(tried).int().argmax(0)
        return tried.take_along_dim(first[None, ..., None], 0)[0].clamp(self.low, self.high)

    def contains(self, values: Tensor) -> Tensor:
        """(...,) bool: whether values that meet the equalities meet all other constraints."""
        return (values @ self._upper.T <= self._limits + TOLERANCE).all(-1)

    def balanced(self, values: Tensor, freedom: Tensor | None = None) -> Tensor:
        """Values that meet the equalities. Each gives way in proportion to its `freedom` (S,)."""
        if not len(self._equal):
            return values
        moves = self._equal * (self.width.square() if freedom is None else freedom)
        excess = values @ self._equal.T - self._totals
        return values - excess @ torch.linalg.pinv(moves @ self._equal.T, rtol=1e-12) @ moves

    def _rounded(self, values: Tensor) -> Tensor:
        return torch.where(self.whole, values.round(), values)

    def _rows(self, constraints: Sequence[Constraint]) -> tuple[Tensor, Tensor]:
        """Scaled so that a constraint's slack is a distance, in shares of the ranges."""
        rows = np.array([[*c.weights, c.limit] for c in constraints], dtype=np.float64)
        table = torch.from_numpy(rows.reshape(-1, len(self.low) + 1))
        size = (table[:, :-1] * self.width).norm(dim=1, keepdim=True)
        if (size == 0).any():
            raise InputError("a constraint names no setting that can move; remove it")
        return table[:, :-1] / size, table[:, -1] / size[:, 0]

    def _range_rows(self, columns: Tensor) -> tuple[Tensor, Tensor]:
        margin = 0.5 * self.whole
        rows = torch.diag(1 / self.width)[columns]
        ends = torch.stack([self.high + margin, margin - self.low]) / self.width
        return torch.cat([rows, -rows]), ends[:, columns].flatten()

    def _deepest(self) -> Tensor:
        """The allowed values furthest from every limit: the Chebyshev centre."""
        sides, ends = self._range_rows(self.tied & (self.width > 0))
        upper, limits = torch.cat([self._upper, sides]), torch.cat([self._limits, ends])
        # The solver's tolerances are absolute, so it gets numbers of order one.
        unit = torch.where(self.whole | (self.width == 0), 1.0, self.width)

        def with_depth(rows: Tensor, weight: float) -> np.ndarray:
            return np.column_stack([(rows * unit).numpy(), np.full(len(rows), weight)])

        found = optimize.linprog(
            [0] * len(unit) + [-1],
            with_depth(upper, 1),
            limits.numpy(),
            with_depth(self._equal, 0),
            self._totals.numpy(),
            bounds=[*torch.stack([self.low / unit, self.high / unit], 1).tolist(), (0, 1)],
            integrality=[*self.whole.tolist(), False],
        )
        if not found.success or found.x[-1] < 1e-6:
            raise InputError("the constraints and shares leave no room within the settings' ranges")
        return self.balanced(self._rounded(torch.from_numpy(found.x[:-1]) * unit))
