"""One member of a surrogate's ensemble: a built-in network, or the user's own."""

import copy
import inspect
from collections.abc import Callable
from typing import cast

import torch
from torch import Tensor, nn
from torch.distributions import Distribution, MultivariateNormal
from torch.nn import functional

from smo_pyro.support.errors import InputError
from smo_pyro.surrogate.examples import Examples, Minibatch
from smo_pyro.surrogate.inputs import InputScaling
from smo_pyro.surrogate.layout import Layout
from smo_pyro.surrogate.networks import NETWORKS, PooledNetwork, encode
from smo_pyro.surrogate.scaling import LIMIT, Scaling

MAP_WEIGHT = 6.0
HUBER_WIDTH = 0.3  # of the labels' standard deviation
VARIANCE_WEIGHT = 0.05
TYPICAL_ERROR = 0.3  # of the labels' standard deviation
RIDGE = 1.0  # in labels
POLISH_IMAGES = 2048


class BuiltIn(nn.Module):
    """Predicts standardised properties. It learns nothing from a label that is NaN."""

    def __init__(self, name: str, layout: Layout, full: bool) -> None:
        super().__init__()
        size = len(layout.names)
        self.name, self.phases, self.size, self.full = name, layout.phases, size, full
        self.network = NETWORKS[name](layout, size * (2 + size * full))
        self.inputs = InputScaling(len(layout.inputs)) if layout.inputs else None
        self.scaling = Scaling(size, linear=name == "paper")
        self.trainable = list(self.parameters())

    def prepare(self, examples: Examples) -> None:
        if self.inputs is not None:
            self.inputs.fit(examples.inputs)
        self.scaling.fit(torch.cat(list(examples.views.values())))

    def forward(self, images: Tensor, inputs: Tensor) -> Distribution:
        loc, root, _ = self._standardised(images, inputs)
        mean, root = self.scaling.restored(loc, root)
        return MultivariateNormal(mean, scale_tril=root, validate_args=False)

    def loss(self, batch: Minibatch) -> Tensor:
        loc, root, maps = self._standardised(batch.images, batch.inputs)
        wanted = self.scaling(batch.properties)
        if (missing := wanted.isnan()).any():
            wanted, root = torch.where(missing, loc.detach(), wanted), _marginal(root, ~missing)
        if self.name == "paper":
            return _negative_log_likelihood(wanted, loc, root)
        # Fitted by likelihood, the mean would neglect the labels that it predicts worst.
        loss = functional.smooth_l1_loss(loc, wanted, beta=HUBER_WIDTH)
        loss = loss + VARIANCE_WEIGHT * _negative_log_likelihood(wanted, loc.detach(), root)
        return loss + map_loss(maps, batch.maps)

    @torch.no_grad()
    def polish(self, examples: Examples, share: float) -> None:
        """Solve for the last layer by ridge regression.

        Gradient descent leaves it shrunk towards the mean, so that the properties would seem
        to scatter less than they do.
        """
        if not isinstance(self.network, PooledNetwork):
            return
        readout = self.network.readout
        seen, errors = [], []
        with readout.register_forward_pre_hook(lambda _, inputs: seen.append(inputs[0])):
            for chunk in examples.sweep(POLISH_IMAGES):
                batch = chunk.to(readout.weight.device)
                loc = self._standardised(batch.images, batch.inputs)[0]
                errors.append(self.scaling(batch.properties) - loc)
        features, error = torch.cat(seen).double(), torch.cat(errors).double()
        centre, scale = features.mean(0), features.std(0).clamp(min=1e-3)
        x = (features - centre) / scale
        # Huber's weights keep the few wild labels of the first round from deciding the fit.
        weights = (HUBER_WIDTH / error.nan_to_num().norm(dim=1)).clamp(max=1)
        for index, column in enumerate(error.T):
            if (known := ~column.isnan()).any():
                penalty = RIDGE / (len(examples) * float(known.double().mean()) * share)
                slopes, offset = ridge(x[known], column[known], weights[known], penalty)
                readout.weight[index] += slopes / scale
                readout.bias[index] += offset - slopes @ (centre / scale)

    def _standardised(self, images: Tensor, inputs: Tensor) -> tuple[Tensor, Tensor, Tensor | None]:
        scaled = inputs if self.inputs is None else self.inputs(inputs)
        raw, maps = self.network(encode(images, self.phases), scaled)
        return *self._normal(raw), maps

    def _normal(self, raw: Tensor) -> tuple[Tensor, Tensor]:
        """The mean and the Cholesky factor that the last layer's outputs stand for."""
        loc, log_scale, coupling = raw.tensor_split([self.size, 2 * self.size], -1)
        root = torch.eye(self.size, device=raw.device)
        if self.full:
            root = root + coupling.unflatten(-1, (self.size, self.size)).tril(-1)
            root = root / root.norm(dim=-1, keepdim=True)
        return loc, TYPICAL_ERROR * log_scale.clamp(-LIMIT, LIMIT).exp()[..., None] * root


def misfit(predicted: Tensor, wanted: Tensor) -> Tensor:
    """Huber's loss, to which a NaN in `wanted` adds nothing."""
    wanted = torch.where(wanted.isnan(), predicted.detach(), wanted)
    return functional.smooth_l1_loss(predicted, wanted, beta=HUBER_WIDTH)


def map_loss(predicted: Tensor | None, wanted: Tensor | None) -> Tensor | float:
    if predicted is None or wanted is None:
        return 0.0
    if predicted.shape != wanted.shape:
        predicted = functional.interpolate(predicted, wanted.shape[2:], mode="area")
    return MAP_WEIGHT * misfit(predicted, wanted)


def ridge(x: Tensor, y: Tensor, weights: Tensor, penalty: float) -> tuple[Tensor, Tensor]:
    """The slopes and the offset of a weighted fit."""
    weights = weights / weights.sum()
    middle = weights @ x
    x = x - middle
    matrix = (x.T * weights) @ x + penalty * torch.eye(x.shape[1]).to(x)
    slopes = torch.linalg.solve(matrix, (x.T * weights) @ y)
    return slopes, weights @ y - slopes @ middle


def _marginal(root: Tensor, known: Tensor) -> Tensor:
    """The Cholesky factor with each property that is not `known` (N, P) a standard normal apart."""
    kept = (root * known[..., None]).double()
    return torch.linalg.cholesky_ex(kept @ kept.mT + (~known).diag_embed())[0].to(root)


def _negative_log_likelihood(wanted: Tensor, loc: Tensor, root: Tensor) -> Tensor:
    normal = MultivariateNormal(loc, scale_tril=root, validate_args=False)
    return -normal.log_prob(wanted).mean() / wanted.shape[-1]


class UsersOwn(nn.Module):
    """A module or function from images (N, *shape) to a distribution, trained by likelihood."""

    def __init__(self, network: Callable, layout: Layout, reinitialise: bool) -> None:
        super().__init__()
        self.size, self.input_names = len(layout.names), layout.inputs
        if inspect.isclass(network):
            network = cast(Callable, network())
        elif isinstance(network, nn.Module):
            network = copy.deepcopy(network)
            for layer in network.modules() if reinitialise else ():
                getattr(layer, "reset_parameters", lambda: None)()
        self.network = network
        self.float()
        self.trainable = [weight for weight in self.parameters() if weight.requires_grad]
        _check_keywords(network, layout.inputs)

    def prepare(self, examples: Examples) -> None:
        """The user's network works in the properties' own units."""

    def polish(self, examples: Examples, share: float) -> None:
        """Its last layer is unknown."""

    def forward(self, images: Tensor, inputs: Tensor) -> Distribution:
        prediction = self.network(images, **dict(zip(self.input_names, inputs.T, strict=True)))
        if not isinstance(prediction, Distribution):
            raise InputError(
                f"the surrogate must return a distribution, not {type(prediction).__name__}; "
                "for instance Normal(mean, scale).to_event(1)"
            )
        shapes = tuple(prediction.batch_shape), tuple(prediction.event_shape)
        if shapes != ((len(images),), (self.size,)):
            raise InputError(
                f"for {len(images)} images and {self.size} properties the surrogate must return "
                f"batch shape ({len(images)},) and event shape ({self.size},), not {shapes[0]} "
                f"and {shapes[1]}; check its output size and .to_event(1)"
            )
        return prediction

    def loss(self, batch: Minibatch) -> Tensor:
        return -self(batch.images, batch.inputs).log_prob(batch.properties).mean()


type Member = BuiltIn | UsersOwn


def _check_keywords(network: Callable, names: tuple[str, ...]) -> None:
    if not names:
        return
    call = network.forward if isinstance(network, nn.Module) else network
    try:
        inspect.signature(call).bind(None, **dict.fromkeys(names))
    except TypeError as error:
        raise InputError(
            f"the surrogate's network must take the images, and {', '.join(names)} as keyword "
            f"arguments: {error}"
        ) from None
