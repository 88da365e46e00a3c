"""The descriptors of trials that one of the families makes, and the microstructures they stand for.

After the levels come the family's own settings. The size is the first, as a fineness.
"""

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache

import numpy as np
import torch
from torch import Tensor
from tqdm import tqdm

from smo_pyro.process.families.base import FamilyProcess
from smo_pyro.process.options.families import LIMITS
from smo_pyro.twin.candidates import PROCESSES, Candidate, candidates
from smo_pyro.twin.learnt.descriptors import levels_of
from smo_pyro.twin.learnt.options import Family
from smo_pyro.twin.material import Material
from smo_pyro.twin.race import Contender, Round, race
from smo_pyro.twin.target import Target

TRIAL = Round((0, 0, 0.3, 0.5), 3, {2: 256, 3: 48}, False, 0, math.inf)
# A trial has few pictures, so each setting is drawn to its value in the typical trial.
PULL = 2.0
FINENESS_MARGIN = 0.3  # by which a size may go beyond those of the trials


class FamilyFit:
    """One family, fitted to each trial in turn. The race is run on a typical one."""

    def __init__(self, materials: Sequence[Material], families: Sequence[str]) -> None:
        self._materials = materials
        order = np.argsort([material.chord(0) + material.chord(1) for material in materials])
        self.typical = materials[order[len(order) // 2]]
        self.finalists = race(candidates(self.typical, families), Target(self.typical), 0)
        extremes = [materials[order[0]], materials[order[-1]]]

        def misfit(leader: Contender) -> float:
            return (
                sum(self._followed(leader, one).misfit ** 2 for one in extremes) + leader.misfit**2
            )

        self.leader = self.finalists[0]
        if len(self.finalists) > 1:
            self.leader = min(self.finalists, key=misfit)

    def describe(self) -> tuple[Family, np.ndarray, float]:
        """The family, the descriptors (N, K) of all trials, and the median misfit of shapes."""
        progress = tqdm(self._materials, desc="fitting trials", leave=False, disable=None)
        fits = [self._followed(self.leader, material) for material in progress]
        names = [name for name in fits[0].settings if not name.endswith("_fraction")]
        names.sort(key=lambda name: (name != "size", not name.startswith("stretch")))
        rows = []
        for fit in fits:
            levels = levels_of(torch.tensor(fit.target.material.fractions)).tolist()
            rows.append([*levels, *(_descriptor(name, fit.settings[name]) for name in names)])
        own = np.array(rows)[:, self.typical.phases - 1 :].round(3)
        low, high = own.min(0), own.max(0)
        low[0], high[0] = (
            low[0] - FINENESS_MARGIN,
            min(high[0] + FINENESS_MARGIN, math.log(math.pi)),
        )
        candidate = self.leader.candidate
        family = Family(
            kind=candidate.family,  # type: ignore[arg-type]
            roles=candidate.roles,
            settings=tuple(names),
            low=tuple(low.round(3).tolist()),
            high=tuple(high.round(3).tolist()),
            most_solid=round(max(fit.settings["volume_fraction"] for fit in fits), 3),
        )
        return family, np.array(rows), float(np.median([fit.misfit for fit in fits]))

    def _followed(self, leader: Contender, material: Material) -> Contender:
        candidate: Candidate = leader.candidate.moved(leader.search.point, self.typical, material)
        contender = Contender(candidate, Target(material), 0, PULL)
        contender.run(TRIAL)
        return contender


def generate(family: Family, descriptors: Tensor, psi: Tensor, shape: tuple[int, ...]) -> Tensor:
    """descriptors (..., K) and the noise of `process_of` (..., Z) -> phases (..., *shape)."""
    levels, own = descriptors.split([len(family.roles), len(family.settings)], -1)
    left = torch.special.ndtr(-levels).cumprod(-1)
    fractions = -torch.nn.functional.pad(
        torch.nn.functional.pad(left, (1, 0), value=1), (0, 1)
    ).diff()
    own = own.clamp(own.new_tensor(family.low), own.new_tensor(family.high))
    process = process_of(family, shape)
    values = {name: own.new_tensor(one.low) for name, one in process.all_settings.items()}
    for name, column in zip(family.settings, own.unbind(-1), strict=True):
        values[name] = _setting(name, column)
    for name, phase in zip(("volume_fraction", "binder_fraction"), family.roles, strict=False):
        values[name] = fractions[..., phase].clamp(1e-4, 1 - 1e-4)
    return process.draw(values, psi)


@lru_cache(maxsize=8)
def process_of(family: Family, shape: tuple[int, ...]) -> FamilyProcess:
    """With ranges that span the descriptors' own, so that its noise serves for all of them."""
    limits, ranges = PROCESSES[family.kind].limits, {}
    for name, *ends in zip(family.settings, family.low, family.high, strict=True):
        values = _setting(name, torch.tensor(ends)).clamp(limits[name].low, limits[name].high)
        low, high = sorted(round(value, 6) for value in values.tolist())
        ranges[name] = (low, limits[name].high if name in ("overlap", "roughness") else high)
    fractions: Mapping[str, float] = {"volume_fraction": min(family.most_solid, 0.99)}
    if len(family.roles) > 1:
        fractions = {**fractions, "binder_fraction": 0.001}
    return Candidate(family.kind, family.roles, len(shape), {}).process(
        shape, **ranges, **fractions
    )


def _descriptor(name: str, value: float) -> float:
    if name == "size":
        return math.log(math.pi / value)
    return math.log(value) if LIMITS[name].log else value


def _setting(name: str, descriptor: Tensor) -> Tensor:
    if name == "size":
        return math.pi * (-descriptor).exp()
    return descriptor.exp() if LIMITS[name].log else descriptor
