"""Runs a calibration's model on many draws at once, at given points or from its prior."""

from collections.abc import Callable
from typing import NamedTuple

import pyro
import torch
from pyro import poutine
from pyro.poutine.messenger import Messenger
from pyro.poutine.util import prune_subsample_sites, site_is_subsample
from torch import Tensor
from torch.distributions import biject_to

from smo_pyro.inference.execution import Site
from smo_pyro.support.errors import InputError

type BoundModel = Callable[[], object]


class Traced(NamedTuple):
    points: Tensor
    """(N, D): the latent sites side by side, mapped so that any real numbers are allowed."""
    log_prior: Tensor
    """(N,), as a density of the points."""
    log_likelihood: Tensor
    """(N,), of all observed sites and factors."""
    sites: dict[str, Site]


class _Unconstrained(Messenger):
    """Gives each latent site its share of the points, or else collects what the prior draws."""

    def __init__(self, count: int, points: Tensor | None) -> None:
        super().__init__()
        self.count, self._left = count, points
        self.parts: list[Tensor] = []
        self.log_jacobian = torch.zeros(count, dtype=torch.float64)

    def _pyro_sample(self, msg: Site) -> None:
        if msg["is_observed"] or site_is_subsample(msg):
            return
        name, prior = msg["name"], msg["fn"]
        if prior.support.is_discrete or prior.batch_shape != (self.count,):
            raise InputError(
                f"the calibration's site {name!r} must be continuous, and declare any dimensions "
                "of its own with .to_event(); give a choice to the process as a setting"
            )
        transform = biject_to(prior.support)
        if self._left is None:
            part = transform.inv(prior.sample().double())
        else:
            shape = transform.inverse_shape(prior.shape())
            part, self._left = self._left.tensor_split([shape[1:].numel()], 1)
            part = part.reshape(shape)
        msg["value"], msg["done"] = transform(part), True
        self.parts.append(part.reshape(self.count, -1))
        change = transform.log_abs_det_jacobian(part, msg["value"])
        self.log_jacobian = self.log_jacobian + change.reshape(self.count, -1).sum(1)

    def _pyro_param(self, msg: Site) -> None:
        raise InputError(
            f"a calibration fits no param; give {msg['name']!r} a prior, and sample it"
        )


@torch.no_grad()
def traced(model: BoundModel, points: Tensor | int) -> Traced:
    """The model at (N, D) points. A number stands for so many draws from its prior."""
    if isinstance(points, int):
        latent = _Unconstrained(points, None)
    else:
        latent = _Unconstrained(len(points), points)
    plate = pyro.plate("draws", latent.count, dim=-1)
    with poutine.block(), pyro.validation_enabled(False), poutine.trace() as tracer, latent, plate:
        model()
    trace = prune_subsample_sites(tracer.trace)
    trace.compute_log_prob()
    sites: dict[str, Site] = {n: s for n, s in trace.nodes.items() if s["type"] == "sample"}
    log_prior, log_likelihood = latent.log_jacobian, torch.zeros_like(latent.log_jacobian)
    for name, site in sites.items():
        if site["infer"].get("_deterministic"):
            continue
        if site["log_prob"].shape != log_prior.shape:
            raise InputError(
                f"the calibration's site {name!r} must have one density a draw; declare any "
                "dimensions of its own with .to_event()"
            )
        if site["is_observed"]:
            log_likelihood = log_likelihood + site["log_prob"]
        else:
            log_prior = log_prior + site["log_prob"]
    if not latent.parts:
        raise InputError("the calibration's model samples nothing, so there is nothing to infer")
    return Traced(torch.cat(latent.parts, 1), log_prior, log_likelihood, sites)
