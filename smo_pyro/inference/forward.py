"""Runs any model forwards: to its microstructures, its predictions, or its true outcomes."""

import contextlib
import copy
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyro
import torch
from pyro import poutine
from pyro.distributions import Delta, Normal, TorchDistribution
from pyro.poutine.trace_struct import Trace
from pyro.poutine.util import prune_subsample_sites
from torch import Tensor
from torch.distributions import biject_to

from smo_pyro.errors import InputError
from smo_pyro.labels.record import Specimens
from smo_pyro.objectives.objective import Objective, log_mean_exp

Design = dict[str, Tensor]
"""The value of every `pyro.param` of a model: `phi`, and any that the user added."""

CHUNK_PIXELS = 2**19
PROBE_DRAWS = 3
EXTRA_PARAM_SPREAD = 0.5


@dataclass(frozen=True)
class Draws:
    """Draws of a model up to its call of the surrogate."""

    microstructures: Tensor  # (N, *shape), uint8
    sites: dict[str, Tensor]
    inputs: dict[str, Tensor] = field(default_factory=dict)  # the simulator's others, (N,) each

    def specimens(self, seeds: np.ndarray | None = None) -> Specimens:
        """Without `seeds` they can be predicted, but are not ready to be solved."""
        images = self.microstructures.numpy()
        inputs = {name: value.double().numpy() for name, value in self.inputs.items()}
        return Specimens(images, np.zeros(len(images), int) if seeds is None else seeds, inputs)


@dataclass(frozen=True)
class Belief:
    """What the surrogate expects of a chunk of draws."""

    microstructures: Tensor  # (N, *shape), uint8
    outcome: TorchDistribution  # of what the utility is given
    log_factors: Tensor  # (N,): the model's other factors, such as a cost


class _Reached(Exception):
    """Ends a model's run at the surrogate."""


class _Recorder:
    """Stands in for the utility, and keeps its argument."""

    def __init__(self, objective: Objective) -> None:
        self._objective = objective
        self.seen: list[Tensor] = []

    def __getattr__(self, name: str) -> Any:
        return getattr(self._objective, name)

    def log_value(self, kappa: Tensor) -> Tensor:
        self.seen.append(kappa)
        return kappa.new_zeros(kappa.shape[:-1])


class ForwardModel:
    """A model with its process and objective, checked by one trial run."""

    def __init__(self, model: Callable, process: Any, objective: Objective, size: int) -> None:
        model = own_copy(model)
        self.model, self.process, self.objective = model, process, objective
        images: list[Tensor] = []

        def stand_in(microstructure: Tensor) -> TorchDistribution:
            images.append(microstructure)
            return Normal(torch.ones(PROBE_DRAWS, size), 0.01).to_event(1)

        recorder = _Recorder(objective)
        with torch.random.fork_rng([]), pyro.get_param_store().scope() as state:
            with pyro.plate("draws", PROBE_DRAWS, dim=-1), poutine.trace() as tracer:
                model(process, stand_in, recorder)
            store = pyro.get_param_store()
            self.initial: Design = {name: store[name].detach().clone() for name in store}
        self.constraints = state["constraints"]
        trace = prune_subsample_sites(tracer.trace)
        _check_model(trace, self.initial, images, recorder.seen, getattr(process, "phases", 2))
        self.shape = tuple(images[0].shape[1:])
        self.inputs: tuple[str, ...] = ()
        """The simulator's inputs that the model gives the surrogate."""
        self.chunk = max(1, min(256, CHUNK_PIXELS // images[0][0].numel()))
        self.latent_sites = {
            name: trace.nodes[name]["fn"].event_shape for name in trace.stochastic_nodes
        }
        given = recorder.seen[0]
        self.outcome_site = next(
            (name for name in self.latent_sites if trace.nodes[name]["value"] is given), None
        )

    def offers(self, method: str) -> bool:
        """Whether the process has `method` for this `phi`. A model may design its own kind."""
        same_kind = self.initial["phi"].shape == self.process.initial_phi.shape
        return same_kind and hasattr(self.process, method)

    def random_designs(self, count: int) -> list[Design]:
        """Widely spread designs to start from."""
        designs = [{name: self._perturbed(name) for name in self.initial} for _ in range(count)]
        if count and self.offers("random_phi"):
            for design, phi in zip(designs, self.process.random_phi(count), strict=True):
                design["phi"] = phi
        return [design | {"phi": self.project(design["phi"])} for design in designs]

    def _perturbed(self, name: str) -> Tensor:
        link = biject_to(self.constraints[name])
        free = link.inv(self.initial[name])
        return link(free + (1.0 if name == "phi" else EXTRA_PARAM_SPREAD) * torch.randn_like(free))

    def project(self, phi: Tensor) -> Tensor:
        return self.process.project(phi) if self.offers("project") else phi

    @torch.no_grad()
    def draw(self, design: Design, count: int) -> Draws:
        images: list[Tensor] = []

        def stop(microstructure: Tensor) -> TorchDistribution:
            images.append(as_phases(microstructure))
            raise _Reached

        traces = [self._run(design, size, stop)[0] for size in self.chunks(count)]
        names = traces[0].stochastic_nodes
        sites = {name: torch.cat([t.nodes[name]["value"] for t in traces]) for name in names}
        return Draws(torch.cat(images), sites)

    @torch.no_grad()
    def beliefs(
        self, design: Design, count: int, surrogate: Callable, sites: Mapping[str, Tensor] = {}
    ) -> Iterator[Belief]:
        """Chunks of `count` draws, fresh or with the given values at their early sites."""
        images: list[Tensor] = []

        def watched(microstructure: Tensor) -> TorchDistribution:
            images.append(microstructure)
            return surrogate(microstructure)

        for index, size in enumerate(self.chunks(count)):
            given = {name: value[index * self.chunk :][:size] for name, value in sites.items()}
            trace, seen = self._run(design, size, watched, given)
            site = self.outcome_site
            outcome = trace.nodes[site]["fn"] if site else Delta(seen[0], event_dim=1)
            factors = seen[0].new_zeros(size)
            for name in trace.observation_nodes:
                if name not in given:
                    factors = factors + trace.nodes[name]["fn"].log_prob(trace.nodes[name]["value"])
            yield Belief(as_phases(images.pop()), outcome, factors)

    def outcomes(self, design: Design, sites: Mapping[str, Tensor], kappa: Tensor) -> Tensor:
        """(N, P): what the utility is given when the draws at `sites` have properties `kappa`."""
        chunks = iter(kappa.split(self.chunk))
        solved = self.beliefs(design, len(kappa), lambda _: Delta(next(chunks), event_dim=1), sites)
        return torch.cat([belief.outcome.sample() for belief in solved])

    def merit(self, design: Design, count: int, surrogate: Callable) -> float:
        """The log-evidence that inference maximises, estimated from `count` prior draws."""
        terms = [
            self.objective.log_terms(belief.outcome) + belief.log_factors[:, None]
            for belief in self.beliefs(design, count, surrogate)
        ]
        return float(log_mean_exp(torch.cat(terms), 0).mean().nan_to_num(-torch.inf))

    def chunks(self, count: int) -> list[int]:
        return [min(self.chunk, count - start) for start in range(0, count, self.chunk)]

    def _run(
        self, design: Design, size: int, surrogate: Callable, given: Mapping[str, Tensor] = {}
    ) -> tuple[Trace, list[Tensor]]:
        recorder = _Recorder(self.objective)
        model = poutine.condition(poutine.substitute(self.model, data=design), data=dict(given))
        with (
            poutine.block(),
            pyro.get_param_store().scope(),
            pyro.plate("draws", size, dim=-1),
            poutine.trace() as tracer,
            contextlib.suppress(_Reached),
        ):
            model(self.process, surrogate, recorder)
        return prune_subsample_sites(tracer.trace), recorder.seen


def own_copy(program: Callable) -> Callable:
    """A PyroModule keeps its params, so training would change the caller's."""
    return copy.deepcopy(program) if isinstance(program, torch.nn.Module) else program


def as_phases(microstructure: Tensor) -> Tensor:
    """The phase numbers that the solver sees."""
    return microstructure.detach().round().to("cpu", torch.uint8)


def _check_model(
    trace: Trace, params: Design, images: list[Tensor], outcomes: list[Tensor], phases: int
) -> None:
    if "phi" not in params:
        raise InputError('the model has no design: it needs pyro.param("phi", ...)')
    if registered := [name.partition("$$$")[0] for name in params if "$$$" in name]:
        raise InputError(
            f"the weights of pyro.module({registered[0]!r}, ...) cannot be part of a design; "
            "make the model a PyroModule, or give the weights with pyro.param"
        )
    if len(images) != 1 or len(outcomes) != 1:
        raise InputError(
            "the model must call surrogate(microstructure) and utility.log_value(kappa) once "
            f"each, not {len(images)} and {len(outcomes)} times"
        )
    if "utility" not in trace.observation_nodes:
        raise InputError('the model is missing the site pyro.factor("utility", ...)')
    image = images[0]
    if image.ndim < 2 or len(image) != PROBE_DRAWS:
        raise InputError(
            f"for {PROBE_DRAWS} draws the model made microstructures of shape "
            f"{tuple(image.shape)}; the process must keep the batch dimensions of psi"
        )
    if not ((image >= -0.5) & (image < phases - 0.5)).all():
        raise InputError(
            f"microstructures must hold phase numbers from 0 to {phases - 1}, but range from "
            f"{image.min():.3g} to {image.max():.3g}; set the process's `phases` if it has more"
        )
    for name, site in trace.nodes.items():
        if site["type"] == "sample" and site["fn"].batch_shape != (PROBE_DRAWS,):
            raise InputError(
                f"for {PROBE_DRAWS} draws the model's site {name!r} has batch shape "
                f"{tuple(site['fn'].batch_shape)}; declare its own dimensions with .to_event()"
            )
