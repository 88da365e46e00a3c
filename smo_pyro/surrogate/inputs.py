"""The numbers besides the image that a prediction depends on."""

from collections.abc import Mapping, Sequence

import torch
from torch import Tensor, nn

from smo_pyro.support.errors import InputError

KNEE = 0.25  # of the smallest magnitude: below it the logarithm turns linear, and passes zero
FAR = 6.0  # standard deviations


def flattened(
    images: Tensor, shape: tuple[int, ...], given: Mapping[str, object], names: Sequence[str]
) -> tuple[torch.Size, Tensor, Tensor]:
    """The batch shape of a call, with its images (N, *shape) and its inputs (N, I)."""
    if tuple(images.shape[-len(shape) :]) != shape:
        raise InputError(
            f"the surrogate takes microstructures of shape {shape}, after any batch dimensions, "
            f"but was given {tuple(images.shape)}"
        )
    if set(given) != set(names):
        raise InputError(
            f"the surrogate was trained with the inputs {list(names)}, but was given {list(given)}"
        )
    columns = [torch.as_tensor(given[name]).to(images) for name in names]
    batch = images.shape[: -len(shape)]
    for name, column in zip(names, columns, strict=True):
        try:
            batch = torch.broadcast_shapes(batch, column.shape)
        except RuntimeError:
            raise InputError(
                f"the input {name} has shape {tuple(column.shape)}, but the microstructures have "
                f"batch shape {tuple(batch)}; give one number for each"
            ) from None
    flat = images.expand(*batch, *shape).reshape(-1, *shape)
    if not columns:
        return batch, flat, flat.new_empty(len(flat), 0)
    return batch, flat, torch.stack([column.expand(batch).reshape(-1) for column in columns], 1)


class InputScaling(nn.Module):
    """Standardises inputs, on a logarithmic scale where they are more symmetric on it."""

    knee: Tensor  # 0 for the linear scale
    centre: Tensor
    spread: Tensor  # 0 for an input that has not varied, and so is ignored

    def __init__(self, size: int) -> None:
        super().__init__()
        for name in ("knee", "centre", "spread"):
            self.register_buffer(name, torch.zeros(size))

    def forward(self, inputs: Tensor) -> Tensor:
        """(N, I) -> (N, I)"""
        varies = self.spread > 0
        offset = _linked(inputs.double(), self.knee) - self.centre
        return (varies * offset / torch.where(varies, self.spread, 1.0)).float()

    def fit(self, inputs: Tensor) -> None:
        """The weights rest on these scales, so they change only once labels lie far outside."""
        values = inputs.to(self.knee.device, torch.float64)
        stale = (self.spread == 0) | (self(values).abs().amax(0) > FAR)
        one_sign = (values > 0).all(0) | (values < 0).all(0)
        knee = KNEE * values.abs().amin(0)
        knee = knee * (one_sign & (_skew(_linked(values, knee)) < _skew(values)))
        linked = _linked(values, knee)
        spread = linked.std(0) * (values != values[0]).any(0)
        self.knee.copy_(torch.where(stale, knee, self.knee))
        self.centre.copy_(torch.where(stale, linked.mean(0), self.centre))
        self.spread.copy_(torch.where(stale, spread, self.spread))


def _linked(values: Tensor, knee: Tensor) -> Tensor:
    return torch.where(knee > 0, (values / torch.where(knee > 0, knee, 1.0)).asinh(), values)


def _skew(values: Tensor) -> Tensor:
    return ((values - values.mean(0)) / values.std(0)).pow(3).mean(0).abs()
