"""Tells apart the ways in which a user may give a guide."""

import functools
import inspect
from collections.abc import Callable

from pyro.infer.autoguide import AutoGuide
from pyro.poutine.guide import GuideMessenger

from smo_pyro.inference.forward import own_copy
from smo_pyro.inference.guides import JointGuide, LowRankGuide, PriorGuide
from smo_pyro.support.errors import InputError


def resolved(guide: object, rank: int) -> Callable:
    """A function with the model's arguments, or something that builds a guide."""
    if isinstance(guide, str):
        return _named(guide, rank)
    if isinstance(guide, AutoGuide | GuideMessenger):
        raise InputError(
            "give the guide's class, or functools.partial of it, not an instance: "
            "every start of the optimiser builds a fresh guide"
        )
    if not callable(guide):
        raise InputError(f"a guide must be a name, a class or a function, not {guide!r}")
    return guide


def as_function(guide: Callable) -> Callable | None:
    """A fresh guide with the model's arguments; None for one that is built from the model."""
    required = [p for p in inspect.signature(guide).parameters.values() if p.default is p.empty]
    positional = ["POSITIONAL" in p.kind.name for p in required]
    if inspect.isclass(getattr(guide, "func", guide)):
        return None if any(positional) else guide()
    takes_only_a_model = positional == [True] and required[0].kind.name != "VAR_POSITIONAL"
    return None if takes_only_a_model else own_copy(guide)


def _named(name: str, rank: int) -> Callable:
    guides: dict[str, Callable] = {
        "low-rank": functools.partial(LowRankGuide, rank=rank),
        "joint": functools.partial(JointGuide, rank=rank),
        "mean-field": functools.partial(LowRankGuide, rank=0),
        "prior": PriorGuide,
    }
    if name.lower() not in guides:
        raise InputError(f"guide = {name!r} is unknown; use one of {', '.join(guides)}, or a class")
    return guides[name.lower()]
