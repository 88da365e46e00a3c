"""What Pyro's autoguides need in order to design well: a non-centred model, and a good start."""

import functools
import inspect
from collections.abc import Callable
from operator import attrgetter

import torch
from pyro import poutine
from pyro.infer import autoguide
from pyro.infer.autoguide import AutoDelta, AutoLowRankMultivariateNormal, AutoNormal
from pyro.infer.autoguide.utils import deep_setattr
from torch import Tensor, nn

from smo_pyro.inference.execution import Site
from smo_pyro.inference.guides import INITIAL_FACTOR
from smo_pyro.inference.reparam import NonCentredReparam
from smo_pyro.inference.structure import Structure, is_standard
from smo_pyro.support.errors import InputError

FLAT_NORMALS = (
    autoguide.AutoDiagonalNormal | autoguide.AutoMultivariateNormal | AutoLowRankMultivariateNormal
)


def non_centred(model: Callable, found: Structure, *, tilt: bool) -> Callable:
    """The same model over standard normal sites. Without `tilt`, the outcome is left alone."""
    kept = {*found.standard_sites, *found.discrete_sites, found.outcome_site}
    config = {name: NonCentredReparam(tilt=False) for name in found.latent_sites.keys() - kept}
    if tilt and found.outcome_site is not None:
        config[found.outcome_site] = NonCentredReparam()
    return poutine.reparam(model, config)  # type: ignore[arg-type]


def init_non_centred(site: Site) -> Tensor:
    """Standard sites start at zero. Others only shape the first trace, and a mean may be unfit."""
    return (autoguide.init_to_mean if is_standard(site["fn"]) else autoguide.init_to_sample)(site)


def check_discrete_sites(found: Structure) -> None:
    for name in found.discrete_sites:
        if name not in found.enumerated_sites:
            raise InputError(
                f"an autoguide cannot learn the discrete site {name!r}; decorate the model with "
                "@config_enumerate, or use the default guide"
            )


def built_with_defaults(builder: Callable, model: Callable, start: Callable) -> Callable:
    """Left alone, autoguides start with nearly equal phase angles: a degenerate field."""
    if getattr(builder, "func", builder) is AutoDelta:
        start = autoguide.init_to_sample
    defaults = {"init_loc_fn": start, "init_scale": 1.0}
    accepted = inspect.signature(builder).parameters.keys() - _chosen(builder)
    return builder(model, **{key: value for key, value in defaults.items() if key in accepted})


@torch.no_grad()
def start_at_prior(guide: nn.Module, builder: Callable) -> None:
    """For a guide that has run once on a non-centred model.

    In thousands of dimensions, any other start costs the bound more than a search can win back.
    """
    chosen = _chosen(builder)
    for part in guide.modules():
        if isinstance(part, AutoNormal):
            names = [name for name, _ in part.prototype_trace.iter_stochastic_nodes()]
            places = [(part.locs, name, part.scales, name) for name in names]
        elif isinstance(part, FLAT_NORMALS):
            places = [(part, "loc", part, "scale")]
        else:
            continue
        for locs, loc, scales, scale in places:
            if "init_loc_fn" not in chosen:
                attrgetter(loc)(locs).zero_()
            if "init_scale" not in chosen:
                deep_setattr(scales, scale, torch.ones_like(attrgetter(scale)(scales)))
        if isinstance(part, AutoLowRankMultivariateNormal) and "init_scale" not in chosen:
            part.cov_factor.normal_(0, INITIAL_FACTOR / part.rank**0.5)


def _chosen(builder: Callable) -> set[str]:
    """The keywords that the user fixed with functools.partial."""
    return set(builder.keywords) if isinstance(builder, functools.partial) else set()
