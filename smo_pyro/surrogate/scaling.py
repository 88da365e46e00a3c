"""The scale on which each property is learnt."""

import torch
from torch import Tensor, nn

NEGLIGIBLE = 1e-6  # of the largest label: a solid cut by pores, whose logarithm means nothing
LIMIT = 12.0  # standard deviations; keeps exponentials finite far from the labels
LEAST_SPREAD = 1e-4  # of the labels' size
WIDE = 10.0  # the ratio of the upper to the lower decile


class Scaling(nn.Module):
    """Standardises properties, or their logarithms where all labels share a sign.

    Labels that span decades, but are sometimes zero, get a logarithm that turns linear at a knee.
    """

    centre: Tensor
    spread: Tensor  # 0 until the labels have varied
    sign: Tensor  # 0 unless the scale is logarithmic
    knee: Tensor  # 0 where there is none

    def __init__(self, size: int, linear: bool) -> None:
        super().__init__()
        self.linear = linear
        for name in ("centre", "spread", "sign", "knee"):
            self.register_buffer(name, torch.zeros(size))

    def fit(self, values: Tensor) -> None:
        """(N, P), NaN for a blocked sample. The weights rest on these scales, so a scale changes
        only if it cannot hold the labels."""
        for index, column in enumerate(values.to(self.sign).T):
            known = column[~column.isnan()]
            if not len(known):
                continue
            sign, knee = (0.0, 0.0) if self.linear else _scale_of(known)
            is_linear = self.sign[index] == 0 and self.knee[index] == 0
            if (
                self.spread[index] == 0
                or (self.sign[index] != 0 and self.sign[index] != sign)
                or (is_linear and (knee or (sign and len(known) < len(column))))
                or (not self.linear and (self(values)[:, index].abs() > LIMIT).any())
            ):
                self.sign[index], self.knee[index] = sign, knee
                linked = self._linked(values)[~column.isnan(), index].double()
                size = 1.0 if sign else linked.abs().max()
                self.centre[index] = linked.mean()
                self.spread[index] = linked.std().clamp(min=LEAST_SPREAD * size).nan_to_num()

    def forward(self, values: Tensor) -> Tensor:
        """(N, P) -> (N, P), standardised."""
        return (self._linked(values) - self.centre) / self._unit

    def restored(self, loc: Tensor, root: Tensor) -> tuple[Tensor, Tensor]:
        """A standardised normal, linearised about its mean in the properties' own units."""
        linked = self.centre + self._unit * loc.clamp(-LIMIT, LIMIT)
        logarithmic, kneed = self.sign != 0, self.knee != 0
        slope = torch.where(logarithmic, linked, 0.0).exp()
        mean = torch.where(logarithmic, self.sign * slope, linked)
        if kneed.any():
            bent = torch.where(kneed, linked, 0.0)
            mean = torch.where(kneed, self.knee * bent.sinh(), mean)
            slope = torch.where(kneed, self.knee * bent.cosh(), slope)
        flip = torch.where(logarithmic, self.sign, 1.0)
        return mean, (slope * self._unit * flip)[..., None] * root * flip

    @property
    def _unit(self) -> Tensor:
        return torch.where(self.spread > 0, self.spread, LEAST_SPREAD)

    def _linked(self, values: Tensor) -> Tensor:
        values = values.to(self.sign)
        linked = torch.where(self.sign != 0, values.abs().log(), values)
        return torch.where(self.knee != 0, (values / self.knee).asinh(), linked)


def _scale_of(values: Tensor) -> tuple[float, float]:
    """The sign and the knee that suit a column of labels."""
    sizable = values[values.abs() > NEGLIGIBLE * values.abs().max()]
    if not len(sizable) or (sizable.sign() != sizable[0].sign()).any():
        return 0.0, 0.0
    if len(sizable) == len(values):
        return float(values[0].sign()), 0.0
    low, high = (float(sizable.abs().quantile(share)) for share in (0.1, 0.9))
    return 0.0, low * (high > WIDE * low)
