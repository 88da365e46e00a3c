"""A member of a surrogate's ensemble that is the user's own module or function."""

import copy
import inspect
from collections.abc import Callable
from typing import cast

import torch
from torch import Tensor, nn
from torch.distributions import Distribution

from smo_pyro.options import Surrogate
from smo_pyro.support.errors import InputError
from smo_pyro.surrogate.examples import Examples
from smo_pyro.surrogate.layout import Layout
from smo_pyro.surrogate.members import Member, Normals
from smo_pyro.surrogate.training import Effort, descend


class UsersOwn(Member):
    """From images (N, *shape) to a distribution, trained by likelihood in the properties' units."""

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

    def learn(
        self,
        own: Examples,
        held_out: Examples,
        cheap: Examples | None,
        settings: Surrogate,
        effort: Effort,
    ) -> Normals:
        def loss() -> Tensor:
            batch = own.minibatch(settings.batch_size).to(self.device)
            return -self(batch.images, batch.inputs).log_prob(batch.properties).mean()

        if self.trainable:
            descend(self, self.trainable, loss, len(own), settings, effort)
        with torch.no_grad():
            return self.predicted(held_out)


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
