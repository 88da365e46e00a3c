"""Values of one quantity, gathered by the point at which they were taken."""

from typing import NamedTuple, Self

from torch import Tensor


class Replicates(NamedTuple):
    """All that T distinct points say of the mean and the scatter of normal values."""

    points: Tensor
    """(T, F + 1), as for a `TwoFidelityKernel`."""
    counts: Tensor
    means: Tensor
    squares: Tensor
    """(T,): the sum of the squared differences from the mean."""

    @classmethod
    def of(cls, points: Tensor, values: Tensor) -> tuple[Self, Tensor]:
        """Also (N,): the point to which each value belongs."""
        distinct, index, counts = points.unique(dim=0, return_inverse=True, return_counts=True)
        zeros = values.new_zeros(len(distinct))
        means = zeros.index_add(0, index, values) / counts
        squares = zeros.index_add(0, index, (values - means[index]).square())
        return cls(distinct, counts.double(), means, squares), index

    def rows(self, chosen: Tensor) -> Self:
        return type(self)(*(column[chosen] for column in self))
