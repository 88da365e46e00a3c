"""Effect handlers that turn a model written for a utility into one for a whole population."""

from collections.abc import Callable

import pyro
import torch
from pyro import poutine
from pyro.distributions import TorchDistribution
from pyro.poutine.messenger import Messenger
from pyro.poutine.util import site_is_subsample
from torch import Tensor

from smo_pyro.inference.blur import blurred
from smo_pyro.inference.execution import Site, StandInUtility
from smo_pyro.objectives.density import Density
from smo_pyro.objectives.multiplier import Multiplier
from smo_pyro.objectives.objective import PopulationObjective
from smo_pyro.process.protocol import Process
from smo_pyro.surrogate.protocol import Predictor

TARGET_PLATE = "targets"


class _Flat(StandInUtility):
    """The utility inside a form, where the population or the target samples do its work."""

    def __init__(self, objective: PopulationObjective, index: Tensor | None = None) -> None:
        super().__init__(objective)
        samples = getattr(objective, "samples", None)
        if samples is not None:
            self.samples = samples.to(torch.empty(0).device)
            self.target = None if index is None else self.samples[index]


class _Withhold(Messenger):
    """Takes the outcome's distribution out of the trace, and counts other factors once."""

    def __init__(self, site: str | None, population: int) -> None:
        super().__init__()
        self.site, self.population = site, population
        self.prediction: TorchDistribution

    def _pyro_sample(self, msg: Site) -> None:
        if msg["name"] == self.site:
            self.prediction = msg["fn"]
        if msg["name"] in (self.site, "utility"):
            msg["stop"] = True
        elif msg["is_observed"] and not site_is_subsample(msg):
            msg["scale"] = msg["scale"] / self.population


def mixture_form(
    fn: Callable,
    site: str | None,
    population: int,
    blur: Tensor | None,
    multiplier: Multiplier,
    *,
    is_guide: bool = False,
) -> Callable:
    """Wrap a model, or a guide with a model's signature, so that one run holds a population.

    `site` holds the properties. If there is none, the utility's argument is blurred by `blur`.
    """

    def wrapped(process: Process, surrogate: Predictor, objective: PopulationObjective) -> None:
        flat = _Flat(objective)
        with pyro.plate("population", population, dim=-1):
            with _Withhold(site, population) as held:
                fn(process, surrogate, flat)
            if is_guide:
                return
            if site is not None:
                pyro.deterministic(site, flat.given[0], event_dim=1)
        prediction = held.prediction if blur is None else blurred(flat.given[0], blur)
        merit = objective.step_merit(objective.log_terms(prediction), multiplier)
        pyro.factor("utility", merit[..., None])

    return wrapped


def plate_form(fn: Callable, site: str, *, is_guide: bool = False) -> Callable:
    """The same, with one draw for each target sample, which is observed at `site`."""

    def wrapped(process: Process, surrogate: Predictor, density: Density) -> None:
        size = len(density.samples)
        subsample = min(density.subsample, size) if density.subsample else None
        with pyro.plate(TARGET_PLATE, size, subsample_size=subsample, dim=-1) as index:
            flat = _Flat(density, index)
            observed = poutine.condition(data={site: flat.target})  # type: ignore[dict-item]
            with poutine.block(hide=[site]) if is_guide else observed:
                fn(process, surrogate, flat)

    return wrapped
