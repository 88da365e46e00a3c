"""The surrogate that a run trains: an ensemble, calibrated on labels that it has not seen."""

from typing import Any

import torch
from pyro.distributions import TorchDistribution
from torch import Tensor, nn

from smo_pyro.errors import InputError
from smo_pyro.normals import normal_parts
from smo_pyro.settings import Surrogate
from smo_pyro.surrogate.examples import Examples
from smo_pyro.surrogate.inputs import flattened
from smo_pyro.surrogate.layout import Layout
from smo_pyro.surrogate.members import BuiltIn, UsersOwn
from smo_pyro.surrogate.prediction import Prediction, Unflattened, deviations
from smo_pyro.surrogate.training import train

PRIOR_LABELS = 4  # the weight of "no correction" in the calibration
CALIBRATION_CHUNK = 32


class TrainedSurrogate(nn.Module):
    """Microstructures (..., *shape) -> a distribution of P properties, batch shape (...).

    Outside `learn` it is frozen and unknown to Pyro's param store, so SVI cannot change it.
    """

    bias: Tensor  # in predicted standard deviations
    inflation: Tensor
    centre: Tensor
    spread: Tensor

    def __init__(self, settings: Surrogate, layout: Layout, device: str = "cpu") -> None:
        super().__init__()
        self.settings, self.layout, self.names = settings, layout, layout.names
        self.members: Any = nn.ModuleList(
            _member(settings, layout, index) for index in range(settings.ensemble)
        )
        for name, value in {"bias": 0.0, "inflation": 1.0, "centre": 0.0, "spread": 1.0}.items():
            self.register_buffer(name, torch.full((len(layout.names),), value))
        try:
            self.to(device)
        except (RuntimeError, AssertionError) as error:
            raise InputError(f"device = {device!r} cannot be used here: {error}") from None
        member: Any
        for member in self.members:
            member.trainable = [weight for weight in member.parameters() if weight.requires_grad]
        self.eval().requires_grad_(False)

    def forward(
        self, microstructures: Tensor, *unnamed: object, **inputs: Tensor | float
    ) -> TorchDistribution:
        if unnamed:
            raise InputError(
                "give the surrogate other inputs by name, as surrogate(x, conductivity_1=k)"
            )
        images = torch.as_tensor(microstructures, dtype=torch.float32)
        batch, flat, columns = flattened(images, self.layout.shape, inputs, self.layout.inputs)
        flat, columns = flat.to(self.bias.device), columns.to(self.bias.device)
        predictions = [member(flat, columns) for member in self.members]
        parts = normal_parts(predictions[0]) if len(predictions) == 1 else _pooled(predictions)
        if parts is None:
            return Unflattened(predictions[0], batch)
        loc, root = parts
        loc, root = loc + self.bias * deviations(root), self.inflation[:, None] * root
        shaped = loc.reshape(*batch, -1), root.reshape(*batch, *root.shape[1:])
        return Prediction(*(part.to(images.device) for part in (*shaped, self.centre, self.spread)))

    def learn(self, examples: Examples, held_out: Examples) -> None:
        for member in self.members:
            train(member, examples, self.settings, self.bias.device)
        typical = (held_out if len(held_out) >= PRIOR_LABELS else examples).properties.double()
        self.centre.copy_(typical.mean(0))
        self.spread.copy_(torch.where(typical.std(0) > 0, typical.std(0), 1.0))
        self._calibrate(held_out)

    @torch.no_grad()
    def _calibrate(self, held_out: Examples) -> None:
        """Shift and widen the predictions until the held-out errors look standard."""
        self.bias.zero_()
        self.inflation.fill_(1)
        if not len(held_out):
            return
        predictions = [
            self(
                held_out.images[rows],
                **dict(zip(self.layout.inputs, held_out.inputs[rows].T, strict=True)),
            )
            for rows in torch.arange(len(held_out)).split(CALIBRATION_CHUNK)
        ]
        if not isinstance(predictions[0], Prediction):
            return
        mean = torch.cat([prediction.mean for prediction in predictions])
        errors = (held_out.properties - mean) / torch.cat([p.stddev for p in predictions])
        count = len(errors) + PRIOR_LABELS
        bias = errors.sum(0) / count
        self.bias.copy_(bias)
        self.inflation.copy_(
            (((errors - bias).square().sum(0) + PRIOR_LABELS) / (count - 2)).sqrt()
        )


def _member(settings: Surrogate, layout: Layout, index: int) -> nn.Module:
    network = settings.network
    if callable(network):
        return UsersOwn(network, layout, reinitialise=index > 0).float()
    if network not in ("pooled", "paper"):
        raise InputError(f"the surrogate must be 'pooled', 'paper' or a module, not {network!r}")
    return BuiltIn(network, layout, settings.covariance == "full")


def _pooled(predictions: list[Any]) -> tuple[Tensor, Tensor]:
    """The normal with the moments of the members' mixture: their disagreement widens it."""
    means = torch.stack([prediction.mean for prediction in predictions]).double()
    roots = torch.stack(
        [(normal_parts(p) or (None, p.stddev.diag_embed()))[1] for p in predictions]
    ).double()
    offsets = (means - means.mean(0))[..., None]
    covariance = (roots @ roots.mT + offsets @ offsets.mT).mean(0)
    return means.mean(0).float(), torch.linalg.cholesky_ex(covariance)[0].float()
