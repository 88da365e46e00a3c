"""The networks of a surrogate, pooled, and calibrated on labels that they have not seen."""

from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.distributions import Distribution

from smo_pyro.options import Surrogate
from smo_pyro.support.errors import InputError
from smo_pyro.support.normals import normal_parts
from smo_pyro.surrogate.examples import Examples
from smo_pyro.surrogate.layout import Layout
from smo_pyro.surrogate.members import BuiltIn, Member, Normals
from smo_pyro.surrogate.multi_fidelity import MultiFidelity
from smo_pyro.surrogate.own_network import UsersOwn
from smo_pyro.surrogate.pooled import Pooled
from smo_pyro.surrogate.prediction import deviations
from smo_pyro.surrogate.training import Effort

PRIOR_LABELS = 4  # the weight in a calibration of what was believed before
LEAST_NOISE = 1e-4  # the share of a variance that a draw keeps, since a guide needs a density


class PosteriorDraws(NamedTuple):
    """S plausible simulators. Each predicts an equal share of the images, in their order."""

    members: Tensor  # (S,) the one that each follows
    unknowns: Tensor  # (S, P, U) standard normal numbers


class Ensemble(nn.Module):
    """Images (N, *shape) and inputs (N, I) -> a distribution of the learnt properties."""

    bias: Tensor  # in predicted standard deviations
    inflation: Tensor

    def __init__(self, settings: Surrogate, layout: Layout) -> None:
        super().__init__()
        layout = replace(layout, names=layout.learnt, exact=())
        self._members = [_member(settings, layout, index) for index in range(settings.ensemble)]
        self.members = nn.ModuleList(self._members)
        self.register_buffer("bias", torch.zeros(len(layout.names)))
        self.register_buffer("inflation", torch.ones(len(layout.names)))
        self.draws: PosteriorDraws | None = None
        """If they are set, it predicts as they do."""

    def forward(self, images: Tensor, inputs: Tensor) -> Distribution:
        if self.draws is not None:
            return self._as_drawn(images, inputs, self.draws)
        predictions = [member(images, inputs) for member in self._members]
        if len(predictions) == 1 and normal_parts(predictions[0]) is None:
            return predictions[0]
        loc, root = _mixed([Normals.of(prediction) for prediction in predictions])
        loc = loc + self.bias * deviations(root)
        return Normals(loc, self.inflation[:, None] * root).distribution()

    def new_draw(self) -> PosteriorDraws:
        member = torch.randint(len(self._members), (1,))
        unknowns = torch.randn(1, len(self.bias), self._members[0].unknowns)
        return PosteriorDraws(member.to(self.bias.device), unknowns.to(self.bias))

    def learn(
        self,
        training: Examples,
        held_out: Examples,
        cheap: Examples | None,
        settings: Surrogate,
        effort: Effort,
    ) -> Tensor | None:
        """Returns each property's root mean square error on `held_out`, (P,), if there are any."""
        predicted = [
            one.learn(training, held_out, cheap, settings, effort) for one in self._members
        ]
        if not len(held_out):
            return None
        loc, root = _mixed(predicted)
        error = held_out.properties.to(loc) - loc  # NaN for a blocked sample
        self._calibrate(error / deviations(root))
        return error.double().square().nanmean(0).sqrt()

    def _calibrate(self, scores: Tensor) -> None:
        """Shift and widen normal predictions until these errors (N, P) look standard.

        A round may have only a few, so the width starts from what earlier rounds found.
        """
        count = (~scores.isnan()).sum(0) + PRIOR_LABELS
        bias = scores.nansum(0) / count
        squares = (scores - bias).square().nansum(0) + PRIOR_LABELS * self.inflation.square()
        self.bias.copy_(bias)
        self.inflation.copy_((squares / (count - 2)).sqrt())

    def _as_drawn(self, images: Tensor, inputs: Tensor, draws: PosteriorDraws) -> Distribution:
        share = len(images) // len(draws.members)
        unknowns = draws.unknowns.repeat_interleave(share, 0)
        parts = []
        for member in self._members:
            prediction, loadings = member.with_loadings(images, inputs)
            if len(self._members) == 1 and normal_parts(prediction) is None:
                return prediction  # there is no telling how to shift it
            loc, root = Normals.of(prediction)
            shift = self.bias + self.inflation * (loadings * unknowns).sum(-1)
            kept = (1 - loadings.square().sum(-1)).clamp(min=LEAST_NOISE).sqrt()
            parts.append(
                (loc + shift * deviations(root), (self.inflation * kept)[..., None] * root)
            )
        if len(parts) == 1:
            return Normals(*parts[0]).distribution()
        chosen = draws.members.repeat_interleave(share), torch.arange(len(images))
        locs, roots = map(torch.stack, zip(*parts, strict=True))
        return Normals(locs[chosen], roots[chosen]).distribution()


def _member(settings: Surrogate, layout: Layout, index: int) -> Member:
    network, full = settings.network, settings.covariance == "full"
    if callable(network):
        return UsersOwn(network, layout, reinitialise=index > 0)
    if network == "paper":
        return BuiltIn(network, layout, full)
    if network != "pooled":
        raise InputError(f"the surrogate must be 'pooled', 'paper' or a module, not {network!r}")
    return MultiFidelity(layout, full) if layout.cheap else Pooled(layout, full)


def _mixed(parts: list[Normals]) -> Normals:
    """The normal with the moments of the members' mixture: their disagreement widens it."""
    if len(parts) == 1:
        return parts[0]
    means = torch.stack([part.loc for part in parts]).double()
    roots = torch.stack([part.root for part in parts]).double()
    offsets = (means - means.mean(0))[..., None]
    covariance = (roots @ roots.mT + offsets @ offsets.mT).mean(0)
    return Normals(means.mean(0).float(), torch.linalg.cholesky_ex(covariance)[0].float())
