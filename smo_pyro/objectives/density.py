"""A wanted distribution of the properties (the paper's O2)."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
import torch
from pyro.distributions import TorchDistribution
from scipy import stats
from torch import Tensor
from torch.distributions import Distribution, MultivariateNormal

from smo_pyro.identity.code import Own
from smo_pyro.objectives import divergence
from smo_pyro.objectives.goal import Goal
from smo_pyro.objectives.objective import PopulationObjective, finite_values, log_mean_exp
from smo_pyro.objectives.score import Score
from smo_pyro.support.errors import InputError
from smo_pyro.support.normals import normal_parts

DEFAULT_DRAWS = {"mixture": 256, "plate": 20}
SCORING_DRAWS = 4096
REACH = 2.0  # standard deviations of the current properties


class Density(PopulationObjective):
    """Minimise KL(target, distribution of the properties).

    Args:
        target: A torch distribution, or measured samples: an (S, P) table or named columns.
        names: The properties, in the order of its columns. By default all of the simulator's.
        form: With "mixture", all target samples share one population of microstructures. With
            "plate", the paper's, each has its own latent sites and guide.
        draws: How many target samples stand for it during inference: 256, or 20 in a plate.
        subsample: How many of a plate's samples one step looks at; by default all.
    """

    sign = -1
    default_rule = "log-score"
    unfit_rules = ("utility-variance",)

    def __init__(
        self,
        target: Any,
        names: Sequence[str] | None = None,
        *,
        form: str = "mixture",
        draws: int | None = None,
        subsample: int | None = None,
    ) -> None:
        if form not in DEFAULT_DRAWS:
            raise InputError(f"form = {form!r} is unknown; use 'mixture' or 'plate'")
        if draws is not None and draws < 2:
            raise InputError(f"draws = {draws} is too few; use at least 2")
        if subsample is not None and (form != "plate" or subsample < 1):
            raise InputError("subsample must be at least 1, and needs form = 'plate'")
        if isinstance(target, Mapping):
            names = tuple(names or target)
            target = np.column_stack([target[name] for name in names])
        self.target = target if isinstance(target, Distribution) else None
        self.names = None if names is None else tuple(names)
        self.form, self.subsample = form, subsample
        self.normal_parts = normal_parts(target)
        with torch.random.fork_rng([]):
            torch.manual_seed(0)
            self.reference = _reference_samples(target, self.normal_parts)
        if self.names is not None and len(self.names) != self.reference.shape[1]:
            size = self.reference.shape[1]
            raise InputError(f"the target has {size} properties, but its names are {self.names}")
        self.samples = self.reference[: draws or DEFAULT_DRAWS[form]].float()

    @classmethod
    def normal(
        cls, mean: Mapping[str, float], covariance: Sequence[Sequence[float]], **options: Any
    ) -> Self:
        """A normal target.

        Args:
            mean: Each property's mean, by name.
            covariance: (P, P), in the order of `mean`.
            **options: `form`, `draws` and `subsample`, as for `Density`.
        """
        loc = torch.tensor(list(finite_values("the mean", mean).values()), dtype=torch.float64)
        matrix = torch.as_tensor(covariance, dtype=torch.float64)
        if matrix.shape != (len(loc), len(loc)):
            raise InputError(f"the covariance must be {len(loc)} x {len(loc)}, like the mean")
        root, failure = torch.linalg.cholesky_ex(matrix)
        if failure or not torch.allclose(matrix, matrix.T, atol=0):
            raise InputError("the covariance must be symmetric and positive definite")
        return cls(MultivariateNormal(loc, scale_tril=root), tuple(mean), **options)

    def __repr__(self) -> str:
        names = self.names or [f"column {index}" for index in range(self.reference.shape[1])]
        columns = zip(names, self.reference.T, strict=True)
        return f"Density({', '.join(f'{n}: {c.mean():.4g} ± {c.std():.2g}' for n, c in columns)})"

    def log_terms(self, prediction: TorchDistribution) -> Tensor:
        """(..., S): each prediction's log-density at each target sample."""
        samples = self.samples.to(prediction.mean.device)
        spread = samples.reshape(len(samples), *[1] * len(prediction.batch_shape), -1)
        return prediction.log_prob(spread).movedim(0, -1)

    def log_merit(self, terms: Tensor) -> Tensor:
        return log_mean_exp(terms, -2).mean(-1)

    def merit(self, terms: Tensor, log_factors: Tensor) -> Tensor:
        return self.log_merit(terms + log_factors[..., None])

    def goal(self) -> Goal:
        return Goal(samples=self.reference.numpy())

    def check_study(self, names: tuple[str, ...], verify: int) -> None:
        size = self.samples.shape[1]
        if size != len(names):
            raise InputError(f"the target has {size} properties, but names are {names}")

    def fingerprint(self) -> object:
        described: Any = super().fingerprint()
        if isinstance(described, Own):
            return described
        # What is drawn from a distribution depends on the CPU, and its parameters do not.
        del described["samples"], described["normal_parts"]
        described["draws"] = len(self.samples)
        if self.target is not None:
            del described["reference"]
            described["target"] = "{own code} {digest}".format_map(described["target"])
        return described

    def promise(self, prediction: TorchDistribution) -> Tensor:
        return self.log_terms(prediction).mean(-1)

    def score(self, kappa: Tensor) -> Score:
        if self.normal_parts is None:
            draws = kappa.double().numpy()
            return divergence.neighbour_divergence_score(self.reference.numpy(), draws)
        return divergence.normal_divergence_score(_whitened(kappa, *self.normal_parts))

    def estimate(self, kappa: Tensor) -> Tensor:
        if self.normal_parts is not None:
            values = divergence.normal_divergence(_whitened(kappa, *self.normal_parts))
            return torch.as_tensor(values)
        samples = kappa.double().reshape(-1, *kappa.shape[-2:]).numpy()
        each = [divergence.neighbour_divergence(self.reference.numpy(), one) for one in samples]
        return torch.tensor(each, dtype=torch.float64).reshape(kappa.shape[:-2])

    def distance(self, kappa: Tensor) -> Tensor:
        return _mahalanobis(kappa, self.reference)

    def reached(self, kappa: Tensor) -> bool:
        return bool(self.distance(kappa).min() <= self.distance(self.reference).max())

    def tempered(self, prediction: TorchDistribution, ess: float) -> Self:
        """The samples, shifted until their centre is within reach of the predictions."""
        cloud = prediction.sample().cpu()
        centre = self.samples.mean(0)
        gap = float(_mahalanobis(centre[None], cloud))
        if gap <= REACH:
            return self
        shifted = copy.copy(self)
        shifted.samples = self.samples + (1 - REACH / gap) * (cloud.mean(0) - centre)
        return shifted


def _whitened(kappa: Tensor, loc: Tensor, root: Tensor) -> np.ndarray:
    offsets = (kappa.double() - loc.double()).mT
    return torch.linalg.solve_triangular(root.double(), offsets, upper=False).mT.numpy()


def _mahalanobis(points: Tensor, cloud: Tensor) -> Tensor:
    cloud = cloud.double()
    scale = cloud.std(0).clamp(min=1e-300)
    offsets = (points - cloud.mean(0)) / scale
    precision = torch.linalg.pinv(torch.atleast_2d((cloud / scale).T.cov()))
    return ((offsets @ precision) * offsets).sum(-1).sqrt()


def _reference_samples(target: Any, normal: tuple[Tensor, Tensor] | None) -> Tensor:
    """(S, P) samples of the target, any leading part of which represents it."""
    if isinstance(target, Distribution) and len(target.batch_shape + target.event_shape) > 1:
        raise InputError("the target must be one distribution over a vector, not a batch of them")
    if normal is not None:
        loc, root = (part.double() for part in normal)
        even = stats.qmc.MultivariateNormalQMC(np.zeros(len(loc)), seed=0).random(SCORING_DRAWS)
        return loc + torch.from_numpy(even) @ root.T
    if isinstance(target, Distribution):
        target = target.sample((SCORING_DRAWS,))
    try:
        table = torch.as_tensor(np.asarray(target, dtype=np.float64))
    except (TypeError, ValueError):
        raise InputError("the target must be a torch distribution or a table of numbers") from None
    table = table[:, None] if table.ndim == 1 else table
    if table.ndim != 2 or not table.isfinite().all():
        raise InputError("target samples must be a table of finite numbers, one row a sample")
    size = table.shape[1]
    varies = len(table) >= size + 2 and bool((table.std(0) > 0).all())
    if not varies or torch.linalg.matrix_rank(torch.atleast_2d(table.T.corrcoef())) < size:
        raise InputError(
            f"the target samples do not vary in all {size} properties; "
            f"give at least {size + 2} rows, and no column that others determine"
        )
    return table[torch.randperm(len(table))]
