"""The design loop's tuned numbers. A study's own options are in `smo_pyro.options`."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Recipe:
    cheap_pixels: int = 2**20
    """So many pixels a round keep a cheap simulator's solves quicker than the training."""
    cheap_solves: tuple[int, int] = (16, 256)
    """The fewest in a round fill a minibatch. Training would not get through more than the most."""


RECIPE = Recipe()
