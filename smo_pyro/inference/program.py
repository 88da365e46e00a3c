"""Puts a chain, a surrogate and the user's choice of guide and bound together for SVI."""

import copy
import functools
import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import pyro
import torch
from pyro import poutine
from pyro.distributions import TorchDistribution
from pyro.infer import ELBO, RenyiELBO, Trace_ELBO
from pyro.infer.autoguide import AutoGuide, init_to_mean
from pyro.poutine.guide import GuideMessenger
from pyro.poutine.trace_struct import Trace
from pyro.poutine.util import prune_subsample_sites
from torch import Tensor

from smo_pyro.errors import InputError
from smo_pyro.inference.density_forms import for_density
from smo_pyro.inference.forward import Design, ForwardModel, own_copy
from smo_pyro.inference.guides import JointGuide, LowRankGuide, PriorGuide, check_event
from smo_pyro.objectives.density import Density
from smo_pyro.settings import Inference

GUIDE_STEP = 3e-4  # in thousands of dimensions, larger steps leave the prior by noise alone
AUTOGUIDE_STEP = 1e-2
POPULATION_PER_PARTICLE = 4
PLATE_PARTICLES = 128  # shared among the target samples of one step


class SharedSurrogate:
    """Lets the model reuse the prediction that its guide has just made."""

    def __init__(self, surrogate: Callable) -> None:
        self._surrogate = surrogate
        self.forget()

    def forget(self) -> None:
        self.last: tuple[Tensor, TorchDistribution] | None = None

    @property
    def last_input(self) -> Tensor:
        assert self.last is not None
        return self.last[0]

    def __call__(self, microstructure: Tensor) -> TorchDistribution:
        if self.last is None or not torch.equal(self.last[0], microstructure):
            self.last = microstructure, self._surrogate(microstructure)
        return self.last[1]


class Program:
    """A model and a fresh guide at one design. It lives inside `open_program`."""

    def __init__(
        self, forward: ForwardModel, surrogate: Callable, guide: Any, settings: Inference
    ) -> None:
        self.forward, self.settings = forward, settings
        self.surrogate = SharedSurrogate(surrogate)
        self.density = forward.objective if isinstance(forward.objective, Density) else None
        self.model = self._adapt(forward.model)
        self.guide = self._build_guide(guide)

    def args(self, objective: Any = None) -> tuple[Any, ...]:
        self.surrogate.forget()
        return self.forward.process, self.surrogate, objective or self.forward.objective

    @property
    def draws_per_pass(self) -> int:
        """A size for `traces`. A density's form holds many microstructures in each draw."""
        return min(self.forward.chunk, 128) if self.density is None else 1

    def design(self) -> Design:
        store = pyro.get_param_store()
        return {name: store[name].detach().clone() for name in self.forward.initial}

    def guide_state(self) -> dict[str, Tensor]:
        """The guide's unconstrained parameters. Writing to them changes the guide."""
        params = pyro.get_param_store().named_parameters()
        return {name: value.detach() for name, value in params if name not in self.forward.initial}

    @property
    def guide_step_size(self) -> float:
        return self.settings.guide_step_size or (
            AUTOGUIDE_STEP if self._chases_kappa else GUIDE_STEP
        )

    @property
    def _chases_kappa(self) -> bool:
        """An autoguide's kappa does not follow psi: it must learn each move of the design."""
        return isinstance(self.guide, AutoGuide) and self.density is None

    def elbo(self, choice: Any) -> ELBO:
        choice = choice or (Trace_ELBO if self._chases_kappa else None)
        if isinstance(choice, ELBO):
            return copy.copy(choice)
        particles = self.settings.particles
        if self.density is not None and self.density.form == "mixture":
            particles, choice = 1, choice or Trace_ELBO  # the population plays the particles' part
        elif self.density is not None:
            targets = self.density.subsample or len(self.density.samples)
            particles = max(2, min(particles, PLATE_PARTICLES // targets))
        build = (
            getattr(pyro.infer, choice, None) if isinstance(choice, str) else choice or RenyiELBO
        )
        if not callable(build):
            raise InputError(f"elbo = {choice!r} is not an ELBO of pyro.infer, such as Trace_ELBO")
        nesting = (self.density is not None) + (particles > 1)
        return build(num_particles=particles, vectorize_particles=True, max_plate_nesting=nesting)

    @torch.no_grad()
    def traces(self, count: int) -> tuple[Trace, Trace]:
        """The model's and the guide's trace of `count` draws from the guide."""
        args = self.args()
        plate = pyro.plate("draws", count, dim=-1 if self.density is None else -2)
        if isinstance(self.guide, GuideMessenger):
            with plate:
                self.guide(*args)
            return self.guide.get_traces()
        with plate, poutine.trace() as guided:
            self.guide(*args)
        with plate, poutine.trace() as replayed, poutine.replay(trace=guided.trace):
            self.model(*args)
        return prune_subsample_sites(replayed.trace), prune_subsample_sites(guided.trace)

    def _adapt(self, fn: Callable, is_guide: bool = False) -> Callable:
        if self.density is None:
            return fn
        if self.forward.outcome_site is None:
            raise InputError("with a target density, the utility must be given a sample site")
        population = POPULATION_PER_PARTICLE * self.settings.particles
        return for_density(fn, self.forward.outcome_site, population, is_guide=is_guide)

    def _build_guide(self, guide: Any) -> Callable:
        if isinstance(guide, str):
            guide = _named_guide(guide, self.settings.rank)
        if isinstance(guide, AutoGuide | GuideMessenger):
            raise InputError(
                "give the guide's class, or functools.partial of it, not an instance: "
                "every start of the optimiser builds a fresh guide"
            )
        if not callable(guide):
            raise InputError(f"a guide must be a name, a class or a function, not {guide!r}")
        builder = getattr(guide, "func", guide)
        if not inspect.isclass(builder) and not _takes_only_a_model(guide):
            return self._adapt(own_copy(guide), is_guide=True)
        if not _can_take_a_model(guide):
            return self._adapt(guide(), is_guide=True)
        is_auto = inspect.isclass(builder) and issubclass(builder, AutoGuide)
        if is_auto and self.density is not None and self.density.subsample:
            raise InputError("this autoguide cannot subsample the target: leave out `subsample`")
        # Left alone, autoguides start with nearly equal phase angles: a degenerate field.
        defaults = {"init_loc_fn": self._prior_mean, "init_scale": 1.0}
        accepted = inspect.signature(guide).parameters.keys() - getattr(guide, "keywords", {})
        built = guide(self.model, **{k: v for k, v in defaults.items() if k in accepted})
        if isinstance(built, PriorGuide):
            built.outcome_site = self.forward.outcome_site
        return built

    def _prior_mean(self, site: dict[str, Any]) -> Tensor:
        if site["name"] != "kappa":
            return init_to_mean(site)
        # The mean of kappa over psi is far from kappa at the mean of psi.
        count = min(self.forward.chunk, self.settings.particles)
        belief = next(self.forward.beliefs(self.design(), count, self.surrogate))
        return belief.outcome.mean.mean(0).expand(site["fn"].shape()).clone()

    def _check_sites(self, guided: Trace) -> None:
        for name, event_shape in self.forward.latent_sites.items():
            if name == self.forward.outcome_site and self.density is not None:
                continue
            if name not in guided.stochastic_nodes:
                raise InputError(
                    f"the guide is missing the model's site {name!r}; "
                    f"it samples {guided.stochastic_nodes}"
                )
            check_event(name, guided.nodes[name]["fn"], event_shape)
        for name in set(guided.stochastic_nodes) - self.forward.latent_sites.keys():
            if not guided.nodes[name]["infer"].get("is_auxiliary"):
                raise InputError(f"the guide samples {name!r}, which the model does not have")

    def start(self) -> None:
        """Create the guide's parameters outside any plate of particles, and check its sites."""
        trace = poutine.trace(self.guide).get_trace(*self.args())
        if not isinstance(self.guide, GuideMessenger):
            self._check_sites(prune_subsample_sites(trace))


def _takes_only_a_model(guide: Callable) -> bool:
    parameters = inspect.signature(guide).parameters.values()
    return [p.kind.name[:3] for p in parameters if p.default is p.empty] == ["POS"]


def _can_take_a_model(builder: Callable) -> bool:
    parameters = inspect.signature(builder).parameters.values()
    return any("POSITIONAL" in p.kind.name and p.default is p.empty for p in parameters)


def _named_guide(name: str, rank: int) -> Callable:
    guides: dict[str, Callable] = {
        "low-rank": functools.partial(LowRankGuide, rank=rank),
        "joint": functools.partial(JointGuide, rank=rank),
        "mean-field": functools.partial(LowRankGuide, rank=0),
        "prior": PriorGuide,
    }
    if name.lower() not in guides:
        raise InputError(f"guide = {name!r} is unknown; use one of {', '.join(guides)}, or a class")
    return guides[name.lower()]


@contextmanager
def open_program(
    forward: ForwardModel, design: Design, surrogate: Callable, guide: Any, settings: Inference
) -> Iterator[Program]:
    """A program in a param store of its own, which leaves the caller's untouched."""
    store = pyro.get_param_store()
    with poutine.block(), store.scope():
        for name, value in design.items():
            store.setdefault(
                name, value.to(torch.get_default_device(), copy=True), forward.constraints[name]
            )
        program = Program(forward, surrogate, guide, settings)
        program.start()
        yield program
