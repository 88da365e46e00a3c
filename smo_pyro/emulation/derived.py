"""A surrogate for derived properties: the network, and then an emulator of the user's function.

The network learns only what is solved, with all the help that it has for that. The function has
few arguments and no noise, so a Gaussian process learns it well from the same labels, and gives
it the gradient that it lacks.
"""

import copy
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import torch
from pyro.distributions import TorchDistribution
from torch import Tensor
from torch.nn.functional import pad

from smo_pyro.emulation.gaussian_process import GaussianProcess, most_probable, thinned
from smo_pyro.emulation.kernel import Kernel
from smo_pyro.support.archive import Record
from smo_pyro.support.errors import InputError, nearest
from smo_pyro.surrogate.inputs import InputScaling
from smo_pyro.surrogate.learner import TrainedSurrogate
from smo_pyro.surrogate.prediction import Columns, Prediction, marginal

MOST_POINTS = 384  # the cost of a fit grows as their cube
TUNING = (60, 0.25)  # steps, and their size
LOG_NOISE = (-8.0, 3.0)  # the prior of what the Gaussian process cannot follow, as a variance
DEVIATIONS = 4.0  # of an argument, across the kernel's unit of length
STRIDE = math.sqrt(3)  # of a central difference, in standard deviations: exact for a normal's tails


@dataclass(frozen=True, eq=False)
class FunctionEmulator:
    arguments: Tensor
    """(N, A) float64"""
    values: Tensor
    """(N, D)"""
    logs: Tensor
    """(D, ...): each property's kernel, and last the logarithm of its noise."""

    @classmethod
    def fitted(cls, arguments: Tensor, values: Tensor) -> Self:
        """The newest rows lie near the design, and some older ones show the rest."""
        older, newest = torch.arange(len(values)).tensor_split([-(MOST_POINTS // 2)])
        rows = torch.cat([thinned(older, MOST_POINTS - len(newest)), newest])
        priors = [*Kernel.prior(arguments.shape[1]), LOG_NOISE]
        centre, spread = torch.tensor(priors, dtype=torch.float64).T
        start = cls(arguments[rows], values[rows], centre.expand(values.shape[1], -1))

        def log_evidence(logs: Tensor) -> Tensor:
            return start._given(logs).log_evidence()

        logs = most_probable(log_evidence, start.logs, (centre, spread), *TUNING)
        return cls(start.arguments, start.values, logs)

    def __call__(self, arguments: Tensor) -> tuple[Tensor, Tensor]:
        """(..., A) -> the mean and the variance (..., D) of each derived property."""
        points = self._points(arguments.reshape(-1, arguments.shape[-1]).cpu())
        mean, variance = self._process.predict(points)
        mean = self.centre + self.spread * mean.T
        variance = self.spread**2 * (variance.T + self.logs[:, -1].exp())
        shape = (*arguments.shape[:-1], -1)
        return mean.reshape(shape).to(arguments), variance.reshape(shape).to(arguments)

    @cached_property
    def centre(self) -> Tensor:
        return self.values.mean(0)

    @cached_property
    def spread(self) -> Tensor:
        spread = self.values.std(0)
        return torch.where(spread > 0, spread, 1e-3 * self.centre.abs().clamp(min=1e-27))

    @cached_property
    def _scaling(self) -> InputScaling:
        scaling = InputScaling(self.arguments.shape[1]).double()
        scaling.fit(self.arguments)
        return scaling

    @cached_property
    def _process(self) -> GaussianProcess:
        return self._given(self.logs)

    def _points(self, arguments: Tensor) -> Tensor:
        return 0.5 + self._scaling(arguments).double() / DEVIATIONS

    def _given(self, logs: Tensor) -> GaussianProcess:
        values = ((self.values - self.centre) / self.spread).T
        noise = logs[:, -1:].exp().expand_as(values)
        return GaussianProcess(Kernel(logs[:, :-1]), self._points(self.arguments), values, noise)


class DerivingSurrogate(TrainedSurrogate):
    """Its `layout` is the network's. Its `names` may be any of the solved and the derived ones."""

    def __init__(
        self,
        network: TrainedSurrogate,
        arguments: Sequence[str],
        derived: Sequence[str],
        emulator: FunctionEmulator | None,
    ) -> None:
        """`arguments` are solved properties or inputs. Before any label there is no `emulator`."""
        vars(self).update(vars(network))
        self.arguments, self.derived, self.emulator = tuple(arguments), tuple(derived), emulator
        self.names = (*self.layout.names, *self.derived)

    @property
    def network(self) -> TrainedSurrogate:
        """The surrogate of the solved properties alone, with the same weights."""
        network = TrainedSurrogate.__new__(TrainedSurrogate)
        vars(network).update(vars(self), names=self.layout.names)
        return network

    def forward(
        self, microstructures: Tensor, *unnamed: object, **inputs: Tensor | float
    ) -> TorchDistribution:
        own = {name: inputs[name] for name in self.layout.inputs if name in inputs}
        solved = self.network(microstructures, *unnamed, **own)
        if not isinstance(solved, Prediction):
            raise InputError("derived properties need a network whose prediction is normal")
        mean, slopes, deviation = self._derive(solved.without_caps(), inputs)
        batch, size = mean.shape[:-1], len(self.layout.names)
        loc = torch.cat([solved.loc.expand(*batch, size), mean], -1)
        upper = pad(solved.scale_tril.expand(*batch, size, size), (0, len(self.derived)))
        root = torch.cat([upper, torch.cat([slopes, deviation.diag_embed()], -1)], -2)
        kept = [(*self.layout.names, *self.derived).index(name) for name in self.names]
        loc, root = marginal(loc.reshape(-1, loc.shape[-1]), root.view(-1, *root.shape[-2:]), kept)
        columns = self._all_columns(solved._columns, kept)
        return Prediction(loc.reshape(*batch, -1), root.reshape(*batch, *root.shape[1:]), columns)

    def select(self, names: Sequence[str]) -> Self:
        known = (*self.layout.names, *self.derived)
        names = (names,) if isinstance(names, str) else tuple(names)
        for name in names:
            if name not in known:
                raise InputError(f"the surrogate does not know {name!r}; {nearest(name, known)}")
        selected = copy.copy(self)
        selected.names = names
        return selected

    def to_record(self) -> Record:
        """Read without its study, the record is that of the network."""
        record = self.network.to_record()
        if self.emulator is not None:
            parts = ("arguments", "values", "logs")
            record["derived"] = {part: getattr(self.emulator, part).numpy() for part in parts}
        return record

    def _rows(self) -> list[tuple[str, str]]:
        source = f"derived from {', '.join(self.arguments)}"
        return self.network._rows() + [(name, source) for name in self.derived]

    def _derive(
        self, solved: Prediction, inputs: Mapping[str, Tensor | float]
    ) -> tuple[Tensor, Tensor, Tensor]:
        """The mean (..., D), the slopes (..., D, P) along the solved errors, and the rest (..., D).

        Central differences carry a normal through a function (Nørgaard, Poulsen and Ravn 2000).
        """
        steps = STRIDE * solved.scale_tril.mT.double().movedim(-2, 0)
        centre = solved.loc.double()[None]
        points = torch.cat([centre, centre + steps, centre - steps])
        given = dict(zip(self.layout.names, points.movedim(0, -2).unbind(-1), strict=True))
        for name in self.arguments:
            if name in given:
                continue
            if name not in inputs:
                raise InputError(
                    f"the surrogate needs the input {name}, as surrogate(x, {name}=..)"
                )
            given[name] = torch.as_tensor(inputs[name]).to(points)[..., None]
        columns = torch.broadcast_tensors(*given.values())
        table = torch.stack([columns[list(given).index(name)] for name in self.arguments], -1)
        if self.emulator is None:
            values = 1 + table.mean(-1, keepdim=True).tanh().expand(*table.shape[:-1], 1)
            values = values.repeat_interleave(len(self.derived), -1)
            variances = torch.ones_like(values)
        else:
            values, variances = self.emulator(table)
        middle, above, below = values.split([1, len(steps), len(steps)], -2)
        bends = (above + below - 2 * middle) / (2 * STRIDE**2)
        mean, slopes = middle[..., 0, :] + bends.sum(-2), (above - below).mT / (2 * STRIDE)
        rest = (variances[..., 0, :] + 2 * bends.square().sum(-2)).sqrt()
        return mean.float(), slopes.float(), rest.float()

    def _all_columns(self, solved: Columns, kept: list[int]) -> Columns:
        centre, spread = torch.zeros(len(self.derived)), torch.ones(len(self.derived))
        if self.emulator is not None:
            centre, spread = self.emulator.centre, self.emulator.spread
        centre = torch.cat([solved.centre, centre.to(solved.centre)])
        spread = torch.cat([solved.spread, spread.to(solved.spread)])
        return Columns(self.names, centre[kept], spread[kept], solved.ceilings)
