"""Runs any model forwards: to its microstructures, its predictions, or its true outcomes."""

import copy
import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property, partial
from typing import Any, Self

import torch
from pyro.distributions import Delta, TorchDistribution
from torch import Tensor

from smo_pyro.inference import designs
from smo_pyro.inference.blur import blur_width, blurred
from smo_pyro.inference.calls import Call, by_draw
from smo_pyro.inference.draws import Belief
from smo_pyro.inference.draws import Draws as Draws
from smo_pyro.inference.execution import (
    Answer,
    Execution,
    Finished,
    LogValue,
    Site,
    StandInUtility,
    execute,
    no_utility,
    placeholder,
)
from smo_pyro.inference.execution import Design as Design
from smo_pyro.inference.outcomes import Outcomes, exact_log_value
from smo_pyro.inference.preparation import prepared
from smo_pyro.objectives.objective import Objective
from smo_pyro.support.errors import InputError
from smo_pyro.surrogate.protocol import Predictor

CHUNK_PIXELS = 2**19
NEAREST, FARTHEST = 0.15, 0.55  # of the way from a design to a random one
ROUNDING = 0.01  # share of the pixels that may differ when a draw is repeated in another batch


class ForwardModel:
    """A model given its data, with its process and objective, checked by trial runs."""

    def __init__(self, model: Callable, process: Any, objective: Objective, size: int) -> None:
        self.prepared = prepared(own_copy(model), process, objective, size)
        self.model, self.process, self.objective = self.prepared.model, process, objective
        self.structure = found = self.prepared.structure
        self.size, self.initial, self.constraints = size, found.initial, found.constraints
        self.shape, self.inputs = found.shape, found.inputs
        self.latent_sites, self.outcome_site = found.latent_sites, found.outcome_site
        self.adapt_guide: Callable[[Callable], Callable] = lambda guide: guide
        """Lets a user's guide call the surrogate as the model does."""
        self.solves_per_draw = sum(found.call_sizes)
        self.chunk = _chunk(found.shape, self.solves_per_draw)

    @cached_property
    def has_gradient(self) -> bool:
        """Whether each entry of the design that changes the microstructures gets their gradient."""
        with torch.random.fork_rng([]), torch.enable_grad():
            return designs.has_gradient(self._until_solved, self.initial, self.constraints)

    def offers(self, method: str) -> bool:
        """Whether the process has `method` for this `phi`. A model may design its own kind."""
        same_kind = self.initial["phi"].shape == self.process.initial_phi.shape
        return same_kind and hasattr(self.process, method)

    def random_designs(self, count: int) -> list[Design]:
        """Widely spread designs to start from."""
        spread = [designs.perturbed(self.initial, self.constraints) for _ in range(count)]
        # The process knows nothing of a constraint that the model puts on phi.
        if count and self.offers("random_phi") and designs.is_real(self.constraints["phi"]):
            for design, phi in zip(spread, self.process.random_phi(count), strict=True):
                design["phi"] = phi
        return [design | {"phi": self.project(design["phi"])} for design in spread]

    def neighbours(self, origins: Sequence[Design], count: int) -> list[Design]:
        """Designs part of the way from each of `origins` in turn to a random one."""
        found = []
        for far, near in zip(self.random_designs(count), itertools.cycle(origins)):
            share = NEAREST + (FARTHEST - NEAREST) * float(torch.rand(()))
            design = {name: value.lerp(far[name].to(value), share) for name, value in near.items()}
            found.append(design | {"phi": self.project(design["phi"])})
        return found

    def project(self, phi: Tensor) -> Tensor:
        """A nearby `phi` that both the process and the model allow."""
        if not self.offers("project"):
            return phi
        start = self.initial["phi"].to(phi)
        return designs.projected(phi, start, self.process.project, self.constraints["phi"])

    @torch.no_grad()
    def draw(self, design: Design, count: int) -> Draws:
        parts = []
        for size in self.chunks(count):
            done = self._until_solved(design, size)
            nodes: dict[str, Site] = done.trace.nodes
            images, inputs = by_draw(done.calls, size)
            sites = {name: nodes[name]["value"] for name in self.structure.early_sites}
            parts.append(Draws(images, sites, inputs))
        return Draws.joined(parts)

    @torch.no_grad()
    def beliefs(
        self, design: Design, count: int, surrogate: Predictor, sites: Mapping[str, Tensor] = {}
    ) -> Iterator[Belief]:
        """Chunks of `count` draws, fresh or with the given values at their early sites."""
        log_value: LogValue = no_utility
        utility = self.objective.as_utility()
        if utility is not None and not self.structure.is_plain:
            log_value = utility.log_value
        answer = partial(Call.predicted, surrogate=surrogate)
        for done in self._executions(design, count, answer, log_value, sites):
            outcome: Site = Delta(done.outcomes(), event_dim=1)
            if self.outcome_site is not None:
                outcome = done.distribution(self.outcome_site)
            log_utility, factors = done.log_prob("utility"), done.log_factors()
            yield Belief(by_draw(done.calls, len(factors))[0], outcome, factors, log_utility)

    def merit(self, design: Design, count: int, surrogate: Predictor) -> float:
        """What inference maximises, estimated from `count` prior draws."""
        objective, beliefs = self.objective, self.beliefs(design, count, surrogate)
        if not self.structure.is_plain:
            parts = [(belief.log_utility[:, None], belief.log_factors) for belief in beliefs]
        elif objective.form != "factor" and self.outcome_site is None:
            drawn = list(beliefs)
            width = blur_width(torch.cat([belief.outcome.mean for belief in drawn]))
            blurs = [blurred(belief.outcome.mean, width) for belief in drawn]
            pairs = zip(blurs, drawn, strict=True)
            parts = [(objective.log_terms(blur), belief.log_factors) for blur, belief in pairs]
        else:
            parts = [(objective.log_terms(b.outcome), b.log_factors) for b in beliefs]
        terms, factors = (torch.cat(column) for column in zip(*parts, strict=True))
        return float(objective.merit(terms, factors).nan_to_num(-torch.inf))

    @torch.no_grad()
    def believed(self, design: Design, count: int, surrogate: Predictor) -> float:
        """The score that verification would find if the surrogate were right."""
        if self.structure.is_plain:
            beliefs = list(self.beliefs(design, count, surrogate))
            repeats = 1 if self.outcome_site is None else 2
            values = [belief.outcome.sample((repeats,)).flatten(0, 1) for belief in beliefs]
            return float(self.objective.estimate(torch.cat(values).cpu()))
        return Outcomes.of(self.runs(design, count, surrogate)).score(self.objective).value

    def runs(self, design: Design, count: int, surrogate: Predictor) -> Iterator[Execution]:
        """The model's runs for `count` draws, with the utility as scores take it."""
        answer = partial(Call.predicted, surrogate=surrogate)
        return self._executions(design, count, answer, self._exact_log_value)

    def solved_runs(self, design: Design, draws: Draws, kappa: Tensor) -> Iterator[Execution]:
        """The same for `draws`, whose specimens have properties `kappa` (N * K, P)."""
        return self._replays(design, draws, kappa, self._exact_log_value)

    def with_model(self, model: Callable) -> Self:
        """A copy that predicts with a variant of the model, as many draws at once as it can."""
        other = copy.copy(self)
        other.model, other.chunk = model, _chunk(self.structure.shape, self.solves_per_draw)
        return other

    @torch.no_grad()
    def outcomes(self, design: Design, draws: Draws, kappa: Tensor) -> Outcomes:
        """What the model makes of `draws`, whose specimens have properties `kappa` (N * K, P)."""
        if self.structure.is_direct:
            return Outcomes(kappa)
        return Outcomes.of(self.solved_runs(design, draws, kappa))

    @torch.no_grad()
    def terms(self, design: Design, draws: Draws, kappa: Tensor) -> Tensor:
        """(N, T): all that the model computes for each draw's utility, besides `log_value`."""
        rows = []
        for done in self._replays(design, draws, kappa, no_utility):
            given = [values.flatten(1) for values in done.utility.given]
            rows.append(torch.cat([done.log_prob("utility")[:, None], *given], 1))
        return torch.cat(rows)

    def chunks(self, count: int) -> list[int]:
        return [min(self.chunk, count - start) for start in range(0, count, self.chunk)]

    @property
    def _exact_log_value(self) -> LogValue:
        utility = self.objective.as_utility()
        if utility is not None and not self.structure.is_plain:
            return partial(exact_log_value, utility)
        return no_utility

    def _replays(
        self, design: Design, draws: Draws, kappa: Tensor, log_value: LogValue
    ) -> Iterator[Execution]:
        """The model's runs with the solver's answers in the surrogate's place."""
        solved = kappa.unflatten(0, (-1, self.solves_per_draw)).split(self.chunk)
        answers = (part for chunk in solved for part in chunk.split(self.structure.call_sizes, 1))

        def answer(call: Call) -> TorchDistribution:
            return Delta(next(answers).reshape(*call.batch, -1), event_dim=1)

        runs = self._executions(design, sum(map(len, solved)), answer, log_value, draws.sites)
        images = draws.microstructures.split(self.chunk * self.solves_per_draw)
        may_read_images = not self.structure.is_plain or self.outcome_site is None
        for done, first in zip(runs, images, strict=True):
            again = by_draw(done.calls, len(first) // self.solves_per_draw)[0]
            differs = again.shape == first.shape and (again != first).float().mean() > ROUNDING
            if may_read_images and differs:
                raise InputError(
                    "the same sites gave the model other microstructures, so its utility cannot "
                    "be matched to the solves; draw all random numbers with pyro.sample"
                )
            yield done

    def _until_solved(
        self, design: Design, count: int, sites: Mapping[str, Tensor] = {}
    ) -> Execution:
        left = len(self.structure.call_sizes)

        def answer(call: Call) -> TorchDistribution:
            nonlocal left
            if not (left := left - 1):
                raise Finished
            return placeholder(call, self.size)

        return self._execute(design, count, answer, no_utility, sites)

    def _executions(
        self,
        design: Design,
        count: int,
        answer: Answer,
        log_value: LogValue,
        sites: Mapping[str, Tensor] = {},
    ) -> Iterator[Execution]:
        for index, size in enumerate(self.chunks(count)):
            given = {name: value[index * self.chunk :][:size] for name, value in sites.items()}
            done = self._execute(design, size, answer, log_value, given)
            form = len(done.calls), done.is_plain
            if form != (len(self.structure.call_sizes), self.structure.is_plain):
                raise InputError(
                    "the model's calls of the surrogate, or the terms of its utility, change "
                    "from run to run; choose between terms with torch.where, not with `if`"
                )
            yield done

    def _execute(
        self,
        design: Design,
        count: int,
        answer: Answer,
        log_value: LogValue,
        sites: Mapping[str, Tensor],
    ) -> Execution:
        utility = StandInUtility(self.objective, log_value)
        as_call = partial(Call.of, ndim=len(self.structure.shape))
        return execute(self.model, self.process, utility, answer, as_call, design, count, sites)


def _chunk(shape: tuple[int, ...], solves_per_draw: int) -> int:
    return max(1, min(256, CHUNK_PIXELS // (math.prod(shape) * solves_per_draw)))


def own_copy(program: Callable) -> Callable:
    """A PyroModule keeps its params, so training would change the caller's."""
    return copy.deepcopy(program) if isinstance(program, torch.nn.Module) else program
