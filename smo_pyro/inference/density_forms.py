"""Effect handlers that turn a model written for a utility into one for a target density."""

from collections.abc import Callable
from typing import Any

import pyro
from pyro import poutine
from pyro.distributions import TorchDistribution
from pyro.poutine.messenger import Messenger
from pyro.poutine.util import site_is_subsample
from torch import Tensor

from smo_pyro.objectives.density import Density
from smo_pyro.objectives.objective import log_mean_exp

TARGET_PLATE = "targets"


class _Flat:
    """The utility inside a density form, where the target samples do its work."""

    def __init__(self, density: Density, target: Tensor | None = None) -> None:
        self.names, self.samples, self.target = density.names, density.samples, target

    def log_value(self, kappa: Tensor) -> Tensor:
        return kappa.new_zeros(kappa.shape[:-1])

    def tilt(self, prediction: TorchDistribution) -> TorchDistribution:
        return prediction


class _Withhold(Messenger):
    """Takes the outcome's distribution out of the trace, and counts other factors once."""

    def __init__(self, site: str, population: int) -> None:
        super().__init__()
        self.site, self.population = site, population

    def _pyro_sample(self, msg: Any) -> None:
        if msg["name"] == self.site:
            self.prediction = msg["fn"]
        if msg["name"] in (self.site, "utility"):
            msg["stop"] = True
        elif msg["is_observed"] and not site_is_subsample(msg):
            msg["scale"] = msg["scale"] / self.population


def for_density(fn: Callable, site: str, population: int, *, is_guide: bool = False) -> Callable:
    """Wrap a model, or a guide with a model's signature. `site` holds the properties."""

    def mixture(process: Any, surrogate: Any, density: Density) -> None:
        with pyro.plate("population", population, dim=-1), _Withhold(site, population) as held:
            fn(process, surrogate, _Flat(density))
        if not is_guide:
            log_density = log_mean_exp(density.log_terms(held.prediction), -2)
            pyro.factor("utility", log_density.mean(-1, keepdim=True))

    def plate(process: Any, surrogate: Any, density: Density) -> None:
        size = len(density.samples)
        subsample = min(density.subsample, size) if density.subsample else None
        with pyro.plate(TARGET_PLATE, size, subsample_size=subsample, dim=-1) as index:
            target = density.samples.to(index.device)[index]
            handler = (
                poutine.block(hide=[site]) if is_guide else poutine.condition(data={site: target})
            )
            with handler:
                fn(process, surrogate, _Flat(density, target))

    def wrapped(process: Any, surrogate: Any, density: Density) -> None:
        (plate if density.form == "plate" else mixture)(process, surrogate, density)

    return wrapped
