"""Many designs at once, improved by chance steps that the emulator judges.

This finds the starts of EM and the places of new calls. It also moves what has no gradient even
in the emulator: whole numbers and choices.
"""

from collections.abc import Callable, Sequence

import numpy as np
import torch
from pyro.distributions import TorchDistribution
from torch import Tensor
from torch.distributions import transform_to

from smo_pyro.design.by_settings.model import EmulatedModel, Plan
from smo_pyro.emulation.emulator import Emulator
from smo_pyro.inference.designs import is_real
from smo_pyro.inference.execution import Design
from smo_pyro.objectives.objective import Objective
from smo_pyro.process.function import FunctionProcess

RANDOM_DESIGNS = 64
TRIES = 4  # steps from each design, of which the best is taken
GENERATIONS = 30
RADII = (1.0, 0.05)  # of the first and the last generation, in spreads of the random designs

type Population = dict[str, Tensor]
"""Each parameter of N designs, (N, ...)."""

type Rule = Callable[[TorchDistribution, Objective], Tensor]


def stacked(designs: Sequence[Design]) -> Population:
    return {name: torch.stack([design[name] for design in designs]) for name in designs[0]}


def members(population: Population) -> list[Design]:
    return [
        dict(zip(population, row, strict=True)) for row in zip(*population.values(), strict=True)
    ]


def taken(population: Population, rows: Tensor | slice) -> Population:
    return {name: values[rows] for name, values in population.items()}


def joined(parts: Sequence[Population]) -> Population:
    return {name: torch.cat([part[name] for part in parts]) for name in parts[0]}


def promise(prediction: TorchDistribution, objective: Objective) -> Tensor:
    """(N,): the merit of N designs, each with this distribution of its properties."""
    return objective.promise(prediction)


class Breeder:
    """Steps are taken in the unconstrained coordinates of the model's parameters."""

    def __init__(self, forward: EmulatedModel, emulator: Emulator | None) -> None:
        self.forward, self.emulator = forward, emulator
        designs = forward.random_designs(RANDOM_DESIGNS)
        self.random = stacked(designs)
        self._links = {name: transform_to(forward.constraints[name]) for name in self.random}
        self._spreads = {n: link.inv(self.random[n]).std(0) for n, link in self._links.items()}
        # Nearly every model hands phi straight on, and then need not be run for each design.
        plan, sites = forward.plan(designs[0], 1)
        is_bare = list(self.random) == ["phi"] and list(sites) == ["psi"] and not forward.inputs
        self._is_direct = is_bare and torch.equal(plan.phi, designs[0]["phi"][None])

    def plan(self, population: Population) -> Plan:
        """One call for each design."""
        if self._is_direct:
            phi = population["phi"]
            return Plan(phi, self.forward.process.noise.sample((len(phi),)), {})
        each = self.forward.solves_per_draw
        plans = [self.forward.plan(design, 1)[0] for design in members(population)]
        count = len(plans)
        return Plan.joined(plans).rows(each * torch.arange(count) + torch.randint(each, (count,)))

    def stepped(self, population: Population, radii: Tensor) -> Population:
        """Each design after a normal step of its radius (N,). Now and then an entry leaps."""

        def step(name: str, free: Tensor) -> Tensor:
            size = radii.view(-1, *[1] * (free.ndim - 1))
            leaps = torch.rand_like(free) < size / free[0].numel()
            return torch.where(leaps, 1.5, size) * self._spreads[name] * torch.randn_like(free)

        return self._moved(population | {"phi": self._allowed(population["phi"])}, step)

    def best_steps(self, population: Population, radii: Tensor, rule: Rule) -> Population:
        """For each design, the best of several steps."""
        count = len(radii)
        parents = taken(population, torch.arange(count).repeat(TRIES))
        tried = self.stepped(parents, radii.repeat(TRIES))
        best = self.merits(tried, rule, sure=False).view(-1, count).argmax(0)
        return taken(tried, best * count + torch.arange(count))

    def evolved(self, known: Sequence[Design]) -> list[Population]:
        """Generations from the known and the random designs, each best first.

        They take the emulator's mean for true, and so go where calls could show a better design.
        """
        population = stacked([*known, *members(self.random)])
        merits, generations = self.merits(population, promise, sure=True), []
        count = len(merits)
        for radius in np.geomspace(*RADII, GENERATIONS if self._is_direct else GENERATIONS // 3):
            children = self.stepped(population, torch.full((count,), radius))
            family = joined([population, children, self._crossed(population, merits)])
            merits = torch.cat(
                [merits, self.merits(taken(family, slice(count, None)), promise, sure=True)]
            )
            survivors = merits.view(3, count).argmax(0) * count + torch.arange(count)
            survivors = survivors[merits[survivors].argsort(descending=True, stable=True)]
            population, merits = taken(family, survivors), merits[survivors]
            generations.append(population)
        return generations

    def _crossed(self, population: Population, merits: Tensor) -> Population:
        """Differential evolution's step, which follows the thin ridge on which a target is met."""
        count = len(merits)
        good = merits.topk(count // 5).indices[torch.randint(count // 5, (count,))]
        first, second = torch.randint(count, (2, count))
        return self._moved(population, lambda _, x: (x[good] - x + x[first] - x[second]) / 2)

    def _moved(self, population: Population, step: Callable[[str, Tensor], Tensor]) -> Population:
        moved = {}
        for name, link in self._links.items():
            free = link.inv(population[name])
            moved[name] = link(free + step(name, free))
        return moved | {"phi": self._allowed(moved["phi"])}

    @torch.no_grad()
    def merits(self, population: Population, rule: Rule, *, sure: bool) -> Tensor:
        assert self.emulator is not None
        plan = self.plan(population)
        settings = self.forward.process.microstructure(plan.phi, torch.zeros_like(plan.psi))
        prediction = self.emulator.predict(settings, plan.inputs, sure=sure)
        merits = rule(prediction, self.forward.objective) + self.emulator.log_success(settings)
        return merits.nan_to_num(-torch.inf)

    def _allowed(self, phi: Tensor) -> Tensor:
        forward = self.forward
        process = forward.process.process
        is_free = is_real(forward.constraints["phi"]) and forward.offers("project")
        if is_free and isinstance(process, FunctionProcess):
            return process.project(phi)
        return torch.stack([forward.project(row) for row in phi])


def bred_designs(
    forward: EmulatedModel, emulator: Emulator, known: Sequence[Design], count: int
) -> list[Design]:
    """The best of all generations, once the emulator's doubt counts against them."""
    breeder = Breeder(forward, emulator)
    population = joined(breeder.evolved(known)[::-6])
    merits = breeder.merits(population, promise, sure=False)
    return members(taken(population, merits.argsort(descending=True, stable=True)[:count]))
