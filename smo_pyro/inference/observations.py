"""Finds a model's data and the sites that they inform, and refuses data that cannot be used."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import pyro
import torch
from pyro import distributions as dist
from pyro.distributions import TorchDistribution
from torch import Tensor

from smo_pyro.inference.calls import Call
from smo_pyro.inference.designs import perturbed
from smo_pyro.inference.execution import (
    Design,
    Execution,
    Site,
    StandInUtility,
    execute,
    placeholder,
)
from smo_pyro.inference.structure import Structure
from smo_pyro.objectives.objective import Objective
from smo_pyro.support.errors import InputError

PROBE_DRAWS = 16
HOPELESS = -1e6  # a log-density in which single precision hides any change
ADVICE = (
    "Data were measured before any design was chosen, so compute their distribution from other "
    "sites and from fixed numbers. To learn from measured properties, use calibrate; to steer the "
    "design, use pyro.factor"
)


@dataclass(frozen=True)
class Observations:
    sites: tuple[str, ...]
    """The observed sites that hold data."""
    informed: tuple[str, ...]
    """The latent sites on which the data depend, directly or not, in the model's order."""
    informing: tuple[str, ...]
    """Those of `sites` that depend on any latent site."""


@dataclass(frozen=True)
class Probe:
    """Runs a model with a stand-in for its surrogate."""

    model: Callable
    process: Any
    objective: Objective
    structure: Structure
    size: int

    def run(
        self,
        sites: Mapping[str, Tensor] = {},
        design: Design | None = None,
        kappa: float = 1.0,
        count: int = PROBE_DRAWS,
    ) -> Execution:
        answer, utility = (
            partial(placeholder, size=self.size, value=kappa),
            StandInUtility(self.objective),
        )
        as_call = partial(Call.of, ndim=len(self.structure.shape))
        design = design or self.structure.initial
        with pyro.validation_enabled(False):
            return execute(self.model, self.process, utility, answer, as_call, design, count, sites)


@torch.no_grad()
def find_observations(probe: Probe) -> Observations:
    """By which densities change when one site, the design or the prediction does."""
    base = probe.run()
    nodes: dict[str, Site] = base.trace.nodes
    latent = {name: nodes[name]["value"] for name in probe.structure.latent_sites}
    redesigned = probe.run(latent, perturbed(probe.structure.initial, probe.structure.constraints))
    # An observed value that is the design itself states a prior on it, and steers like a factor.
    data = [
        name
        for name in probe.structure.observed_sites
        if _same(nodes[name]["value"], redesigned.trace.nodes[name]["value"])
    ]
    steering = [name for name in probe.structure.observed_sites if name not in data]
    children = {}
    for name in latent:
        other = probe.run(latent | {name: _another(nodes[name])})
        children[name] = {n for n in [*latent, *data, *steering] if _differs(base, other, n)}
    informed, reached = list[str](), set(data)
    for name in reversed(latent):
        if children[name] & reached:
            informed.insert(0, name)
            reached.add(name)
    informing = [name for name in data if any(name in children[site] for site in informed)]
    for name in steering:
        if any(name in found for found in children.values()):
            raise InputError(f"the observed value of {name!r} changes with the design. {ADVICE}")
    repredicted = probe.run(latent, kappa=2.0)
    for name in [*data, *informed]:
        if _differs(base, repredicted, name):
            raise _refusal(name, informing, "the surrogate's prediction")
    for name in [*informing, *informed]:
        if _differs(base, redesigned, name):
            raise _refusal(name, informing, "the design")
    return Observations(tuple(data), tuple(informed), tuple(informing))


@torch.no_grad()
def check_apart(probe: Probe, found: Observations, values: Mapping[str, Tensor]) -> None:
    """At draws from the posterior, nothing but those draws may decide how likely the data are."""
    design = perturbed(probe.structure.initial, probe.structure.constraints)
    first, second = probe.run(values), probe.run(values, design, kappa=2.0)
    for name in found.informing:
        if _differs(first, second, name):
            raise InputError(
                f"the data at {name!r} depend on more than the sites {', '.join(found.informed)}; "
                f"draw all random numbers with pyro.sample. {ADVICE}"
            )


def _refusal(name: str, informing: list[str], cause: str) -> InputError:
    through = "" if name in informing or not informing else f", through the site {name!r},"
    site = informing[0] if through else name
    return InputError(f"the data at {site!r} depend{through} on {cause}. {ADVICE}")


def _another(site: Site) -> Tensor:
    """Another value for each draw. A rare option of a discrete site gets its turn too."""
    fn: TorchDistribution = site["fn"]
    if not fn.has_enumerate_support or isinstance(fn, dist.Independent):
        return fn.sample()
    options = fn.enumerate_support()
    draws = torch.arange(options.shape[1])
    return options[draws % len(options), draws]


def _differs(first: Execution, second: Execution, name: str) -> bool:
    log_prob = first.log_prob(name)
    if not _same(log_prob, second.log_prob(name)):
        return True
    if (log_prob > HOPELESS).any():
        return False
    # Data this unlikely are so under any values, so only the distribution's own draws can tell.
    return not _same(_seeded_draw(first.trace.nodes[name]), _seeded_draw(second.trace.nodes[name]))


def _seeded_draw(site: Site) -> Tensor:
    with torch.random.fork_rng([]):
        torch.manual_seed(0)
        return site["fn"].sample()


def _same(first: Tensor, second: Tensor) -> bool:
    return torch.equal(torch.as_tensor(first).nan_to_num(), torch.as_tensor(second).nan_to_num())
