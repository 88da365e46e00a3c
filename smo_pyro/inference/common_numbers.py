"""Runs of a model that share their random numbers site by site, so that they can be compared."""

import itertools
import zlib
from collections.abc import Callable

import torch
from pyro.distributions import Independent
from pyro.poutine.messenger import Messenger
from pyro.poutine.runtime import get_plates
from pyro.poutine.util import site_is_subsample

from smo_pyro.inference.execution import Site

MOST_STRATIFIED = 16  # entries of a site


def with_common_numbers(model: Callable, seed_of: Callable[[str], int]) -> Callable:
    """Each site's random numbers depend only on its seed, and on how often the result has run.

    Small sites are drawn as a Latin hypercube, which takes most of their noise out of any mean.
    """
    runs = itertools.count()

    def seeded_model(*arguments: object) -> None:
        with torch.random.fork_rng([]), _Seeded(seed_of, next(runs)):
            model(*arguments)

    return seeded_model


class _Seeded(Messenger):
    def __init__(self, seed_of: Callable[[str], int], run: int) -> None:
        super().__init__()
        self._seed_of, self._run = seed_of, run
        self._count = get_plates()[-1].size

    def _pyro_sample(self, msg: Site) -> None:
        if msg["is_observed"] or msg["value"] is not None or site_is_subsample(msg):
            return
        name, fn = msg["name"], msg["fn"]
        key = f"{name} {self._seed_of(name)} {self._run}"
        torch.default_generator.manual_seed(zlib.crc32(key.encode()))
        shape = (self._count, *fn.event_shape)
        if fn.event_shape.numel() > MOST_STRATIFIED:
            return
        while isinstance(fn, Independent):
            fn = fn.base_dist
        if fn.event_shape:
            return
        levels = (torch.rand(shape).argsort(0) + torch.rand(shape)) / self._count
        try:
            msg["value"] = fn.icdf(levels.clamp(1e-6, 1 - 1e-6))
        except (NotImplementedError, AttributeError):
            return
