"""The numbers that settings may take together, and the way back for those that they may not."""

from collections.abc import Mapping, Sequence

import torch
from torch import Tensor

from smo_pyro.process.constraints import Linear, Nonlinear
from smo_pyro.process.polytope import Polytope
from smo_pyro.process.scale import Scale
from smo_pyro.process.setting import Setting

RETREATS = (1 - 1e-12, 0.97, 0.9, 0.8, 0.6, 0.4, 0.2, 0.0)  # shares of the way from the centre
SECTIONS, PASSES = 64, 4  # find a curved limit on a line to 64^-4, as fine as a float32 `phi`
LEAST_ROOM = 0.01  # between a centre and a limit, as a share of the ranges
CANDIDATES, ZOOMS = 1024, 12  # in the search for a centre within curved limits


class Region:
    """Numbers that break a constraint go back along a straight line to the region's centre.

    `centre` is None if the constraints leave nothing.
    """

    def __init__(
        self, settings: Mapping[str, Setting], constraints: Sequence[Linear | Nonlinear]
    ) -> None:
        self.polytope = Polytope(settings, [c for c in constraints if isinstance(c, Linear)])
        self.tied = self.polytope.tied.clone()
        """(S,) bool: the settings that a constraint names."""
        self.centre = self.polytope.deepest()
        self._curved: list[Nonlinear] = []
        curved = [c for c in constraints if isinstance(c, Nonlinear)]
        if curved and self.centre is not None:
            self.centre = self._centre_within(curved, Scale(settings))
        self._curved = curved
        for constraint in curved:
            self.tied[constraint.columns] = True

    def allowed(self, numbers: Tensor) -> Tensor:
        """Allowed numbers near these. Gradients slide along limits, and pass through steps."""
        assert self.centre is not None
        return self.towards(self.centre, numbers, torch.ones_like(self.tied))

    def centres_without(self, absent: Tensor) -> tuple[Tensor, Tensor]:
        """The centre (N, S), moved so that the `absent` (N, S) are 0, and whether it has room."""
        assert self.centre is not None
        polytope = self.polytope
        centres = polytope.balanced(self.centre * ~absent, polytope.width.square() * ~absent)
        centres = polytope.rounded(centres, ~absent)
        can_be_crossed = (~absent).double() @ polytope.upper.abs().T > 0
        is_near = polytope.limits - centres @ polytope.upper.T < LEAST_ROOM
        return centres, self.meets_constraints(centres) & ~(is_near & can_be_crossed).any(-1)

    def towards(self, centre: Tensor, numbers: Tensor, present: Tensor) -> Tensor:
        """As `allowed`, from this centre, and with only the `present` above 0. All broadcast."""
        polytope = self.polytope
        clamped = numbers.clamp(polytope.low, polytope.high)
        # Half of the stretch of the first and of the last step lies beyond the range.
        smooth = torch.where(polytope.discrete, numbers, clamped)
        numbers = _with_gradient_of(smooth, clamped.detach()) * present
        if not self.tied.any():
            return _with_gradient_of(numbers, polytope.rounded(numbers.detach(), present))
        # A float32 `phi` may miss a step, which may lie on a limit.
        numbers = _with_gradient_of(numbers, polytope.snapped(numbers.detach()))
        anchor = torch.where(self.tied, centre, numbers)
        balanced = polytope.balanced(numbers, polytope.width.square() * present)
        outwards = torch.where(self.tied, balanced - centre, 0)
        room = (polytope.limits - centre @ polytope.upper.T).clamp(min=1e-12)
        used = torch.cat([outwards @ polytope.upper.T / room, torch.ones_like(anchor[..., :1])], -1)
        outwards = outwards / used.amax(-1, keepdim=True)
        if self._curved:
            outwards = outwards * self._reach(anchor, outwards)
        # Rounding to a step may cross a limit again.
        tried = torch.stack([(anchor + share * outwards).detach() for share in RETREATS])
        tried = polytope.rounded(tried, present)
        first = self.meets_constraints(tried).int().argmax(0)
        found = tried.take_along_dim(first[None, ..., None], 0)[0]
        return _with_gradient_of(anchor + outwards, found.clamp(polytope.low, polytope.high))

    def meets_constraints(self, numbers: Tensor) -> Tensor:
        """(...,) bool"""
        meets = self.polytope.meets_constraints(numbers)
        if self._curved:
            meets = meets & (self._excess(numbers) <= 0).all(-1)
        return meets

    def _excess(self, numbers: Tensor) -> Tensor:
        return torch.stack([constraint.excess(numbers) for constraint in self._curved], -1)

    def _reach(self, anchor: Tensor, outwards: Tensor) -> Tensor:
        """(..., 1): the largest share of `outwards` that stays within the curved limits."""
        start, direction = anchor.detach(), outwards.detach()
        inside = torch.zeros_like(start[..., :1])
        places = torch.arange(SECTIONS + 1, dtype=torch.float64)
        for section in (SECTIONS**-count for count in range(1, PASSES + 1)):
            shares = (inside + section * places).clamp(max=1)
            points = start[..., None, :] + shares[..., None] * direction[..., None, :]
            holds = (self._excess(points) <= 0).all(-1)
            inside = torch.where(holds, shares, inside).amax(-1, keepdim=True)
            if (inside == 1).all():
                return inside
        if not outwards.requires_grad:
            return inside
        # On a limit, the share changes so that the point stays on the limit's tangent.
        normal = self._normal(start + (inside + section) * direction)
        across = (normal * (outwards - direction)).sum(-1, keepdim=True)
        along = (normal * direction).sum(-1, keepdim=True)
        is_on_limit = (inside < 1) & (along > 0)
        return inside * (1 - is_on_limit * across / torch.where(is_on_limit, along, 1))

    def _normal(self, outside: Tensor) -> Tensor:
        """(..., S): the slope of the limit that a point has just crossed."""
        nudge = 1e-7 * self.polytope.width.minimum(outside.abs() + 1e-6 * self.polytope.width)
        excess = self._excess(outside)[..., None, :]
        change = self._excess(outside[..., None, :] + torch.diag_embed(nudge)) - excess
        slope = change.take_along_dim(excess.argmax(-1, keepdim=True), -1)[..., 0] / nudge
        return torch.where(slope.abs() < 1e100, slope, 0)

    def _centre_within(self, curved: list[Nonlinear], scale: Scale) -> Tensor | None:
        """The deepest of many points of the polytope, which are drawn ever closer to the best."""
        polytope = self.polytope
        named = polytope.tied.clone()
        named[[column for constraint in curved for column in constraint.columns]] = True
        sobol = torch.quasirandom.SobolEngine(len(named), scramble=True, seed=0)
        offsets = sobol.draw(CANDIDATES, dtype=torch.float64) - 0.5
        offsets[0] = 0
        best, spread = torch.full_like(polytope.low, 0.5), None
        for zoom in range(ZOOMS):
            points = self.allowed(scale.numbers((best + offsets / 2**zoom).clamp(0, 1)))
            excess = torch.stack([constraint.excess(points) for constraint in curved], -1)
            if spread is None:
                spread = torch.where(excess.abs() < 1e300, excess.abs(), torch.nan).nanmedian(0)[0]
                spread = spread.nan_to_num(1.0).clamp(min=1e-300)
            depths = torch.cat([-excess / spread, polytope.depth(points, named)], -1)
            # Where one limit leaves no depth at all, the others still count.
            merit = depths.amin(-1) + 1e-9 * depths.clamp(0, 0.1).mean(-1)
            holds = (excess <= 0).all(-1)
            if holds.any():
                return points[holds][merit[holds].argmax()]
            best = scale.positions(points[merit.argmax()])
        return None


def _with_gradient_of(smooth: Tensor, exact: Tensor) -> Tensor:
    return exact + (smooth - smooth.detach())
