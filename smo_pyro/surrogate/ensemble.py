"""The networks of a surrogate, pooled, and calibrated on labels that they have not seen."""

from dataclasses import replace

import torch
from torch import Tensor, nn
from torch.distributions import Distribution, MultivariateNormal

from smo_pyro.options import Surrogate
from smo_pyro.support.errors import InputError
from smo_pyro.support.normals import normal_parts
from smo_pyro.surrogate.examples import Examples
from smo_pyro.surrogate.layout import Layout
from smo_pyro.surrogate.members import BuiltIn, Member, UsersOwn
from smo_pyro.surrogate.networks import NETWORKS
from smo_pyro.surrogate.prediction import deviations
from smo_pyro.surrogate.related import Related
from smo_pyro.surrogate.training import Effort, train

PRIOR_LABELS = 4  # the weight of "no correction" in the calibration
CHUNK = 32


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

    def forward(self, images: Tensor, inputs: Tensor) -> Distribution:
        return self._calibrated([member(images, inputs) for member in self._members])

    def draw_weights(self) -> None:
        """Become one draw from the posterior."""
        for member in self._members:
            if isinstance(member, Related):
                member.draw_weights(self.inflation)

    def _calibrated(self, predictions: list[Distribution]) -> Distribution:
        parts = normal_parts(predictions[0]) if len(predictions) == 1 else _pooled(predictions)
        if parts is None:
            return predictions[0]
        loc, root = parts
        loc, root = loc + self.bias * deviations(root), self.inflation[:, None] * root
        return MultivariateNormal(loc, scale_tril=root, validate_args=False)

    def learn(
        self,
        training: Examples,
        held_out: Examples,
        cheap: Examples | None,
        settings: Surrogate,
        effort: Effort,
    ) -> Tensor | None:
        """Returns each property's root mean square error on `held_out`, (P,), if there are any."""
        related = [member for member in self._members if isinstance(member, Related)]
        if cheap is not None:
            left_out = [one.learn(training, held_out, cheap, settings, effort) for one in related]
        else:
            for member in self._members:
                train(member, training, settings, effort, self.bias.device)
        if not len(held_out):
            return None
        self.bias.zero_()
        self.inflation.fill_(1)
        if cheap is not None:
            return self._calibrate([self._calibrated(left_out)], held_out)
        with torch.no_grad():
            chunks = zip(held_out.images.split(CHUNK), held_out.inputs.split(CHUNK), strict=True)
            predicted = [self(x.to(self.bias), inputs.to(self.bias)) for x, inputs in chunks]
        return self._calibrate(predicted, held_out)

    def _calibrate(self, predictions: list[Distribution], held_out: Examples) -> Tensor:
        """Shift and widen normal predictions until the held-out errors look standard."""
        widths = []
        for prediction in predictions:
            parts = normal_parts(prediction)
            widths.append(deviations(parts[1]) if parts else prediction.stddev)
        means = torch.cat([prediction.mean for prediction in predictions])
        error = held_out.properties.to(means) - means  # NaN for a blocked sample
        scores = error / torch.cat(widths)
        count = (~scores.isnan()).sum(0) + PRIOR_LABELS
        bias = scores.nansum(0) / count
        squares = (scores - bias).square().nansum(0) + PRIOR_LABELS
        self.bias.copy_(bias)
        self.inflation.copy_((squares / (count - 2)).sqrt())
        return error.double().square().nanmean(0).sqrt()


def _member(settings: Surrogate, layout: Layout, index: int) -> Member:
    network = settings.network
    if callable(network):
        return UsersOwn(network, layout, reinitialise=index > 0)
    if network not in NETWORKS:
        raise InputError(f"the surrogate must be 'pooled', 'paper' or a module, not {network!r}")
    if layout.cheap:
        return Related(layout, settings.covariance == "full")
    return BuiltIn(network, layout, settings.covariance == "full")


def _pooled(predictions: list[Distribution]) -> tuple[Tensor, Tensor]:
    """The normal with the moments of the members' mixture: their disagreement widens it."""
    means = torch.stack([prediction.mean for prediction in predictions]).double()
    roots = torch.stack(
        [(normal_parts(p) or (None, p.stddev.diag_embed()))[1] for p in predictions]
    ).double()
    offsets = (means - means.mean(0))[..., None]
    covariance = (roots @ roots.mT + offsets @ offsets.mT).mean(0)
    return means.mean(0).float(), torch.linalg.cholesky_ex(covariance)[0].float()
