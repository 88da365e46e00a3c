"""The spectral process that has a material's two-point statistics, even from its sections."""

from dataclasses import asdict, replace
from typing import NamedTuple

import numpy as np

from smo_pyro.process.options import SpectralOptions
from smo_pyro.process.options.checks import AUTO
from smo_pyro.process.spectral import SpectralProcess
from smo_pyro.twin.lifting import lifted
from smo_pyro.twin.matching import GOOD_MISFIT, QuietProcess, best_match
from smo_pyro.twin.material import LARGEST_SIDE, Material, common_sides, max_lag
from smo_pyro.twin.statistics import autocovariance

LEANING = 0.03  # of the autocovariance, between a lag and its mirror image
COMPARED = 32  # images, beside the samples


class SpectralChoices(NamedTuple):
    """The arguments of `fit` that only this family has."""

    tilted: bool | None = None
    max_change: float | None = None
    min_feature: float | None = None


class SpectralTwin(NamedTuple):
    process: SpectralProcess
    misfit: float
    faults: list[str]


def fit_spectral(material: Material, window: int | None, choices: SpectralChoices) -> SpectralTwin:
    """By default the process has the pictures' shape, up to a limit."""
    images = [picture.at_the_twins_scale() for picture in material.pictures]
    sides, ndim = common_sides(images), material.ndim
    if material.is_cut:
        sides = (min(sides),) * ndim
        targets = np.stack([lifted(material, p, max_lag(sides)) for p in range(material.phases)])
    else:
        lag = max_lag(sides)
        targets = np.stack([autocovariance(images, p, lag) for p in range(material.phases)])
    tilted = choices.tilted
    if tilted is None:
        lean = max(abs(targets - np.flip(targets, axis)).max() for axis in range(1, ndim + 1)) / 2
        tilted = bool(lean > LEANING)
    own_shape = tuple(min(side, LARGEST_SIDE[ndim]) for side in sides)
    given = SpectralOptions(
        own_shape,
        tuple(material.fractions.round(5).tolist()),
        tilted=tilted,
        unit_length=1,
        max_wavenumber=0.1,  # until it is fitted
        max_change=choices.max_change,
        min_feature=choices.min_feature,
    )
    shape = own_shape if window is None else (window,) * ndim
    replace(given, shape=shape)  # refuses a window too small for `min_feature` before the work
    crops = [image[tuple(map(slice, own_shape[-image.ndim :]))] for image in images[:COMPARED]]
    match = best_match(given, targets, crops)
    faults = list(match.faults)
    if match.misfit > GOOD_MISFIT:
        faults.insert(0, _poor_fit(match.misfit, choices.min_feature))
    process = QuietProcess(**asdict(replace(match.options, shape=shape, modes=AUTO)))
    return SpectralTwin(process, match.misfit, faults)


def _poor_fit(misfit: float, min_feature: float | None) -> str:
    limited = "" if min_feature is None else "they are finer than min_feature allows, "
    return (
        f"the two-point autocovariance is off by up to {misfit:.2f}: either the images hold too "
        f"few features to measure it, {limited}or a thresholded Gaussian field cannot represent "
        "this material"
    )
