"""Images in, a study file out: the spectral process that resembles a material."""

import json
import logging
from dataclasses import asdict, dataclass, replace
from typing import TYPE_CHECKING, Unpack

import numpy as np

from smo_pyro.api import fit_input
from smo_pyro.images.levels import Threshold
from smo_pyro.images.options import ImageOptions
from smo_pyro.images.read import Paths
from smo_pyro.process.options import SpectralOptions
from smo_pyro.process.options.checks import AUTO
from smo_pyro.study_file.rewrite import FITTED, comments, entry, write_process
from smo_pyro.support.errors import InputError
from smo_pyro.support.files import Location
from smo_pyro.twin.statistics import autocovariance

if TYPE_CHECKING:
    from smo_pyro.process.spectral import SpectralProcess

logger = logging.getLogger(__name__)

_LEANING = 0.03  # of the autocovariance, between a lag and its mirror image
_COMPARED = 32  # images, beside the samples


@dataclass(frozen=True)
class Fit:
    """A process fitted to images, and how well it fits.

    Args:
        process: Its `initial_phi` is the fit.
        misfit: The largest error of a phase's normalised autocovariance.
        max_lag: In pixels along each axis, over which `misfit` is taken.
        warnings: What the process fails to reproduce.
        notes: Further remarks for the study file.
    """

    process: "SpectralProcess"
    misfit: float
    max_lag: int
    warnings: tuple[str, ...]
    notes: tuple[str, ...] = ()

    def summary(self) -> str:
        """What was found, in two sentences."""
        process, top = self.process, self.process.independent_phase
        return (
            f"Volume fraction {json.dumps(process.volume_fraction)}; wavenumbers up to "
            f"{process.max_wavenumber:g} radians per pixel; "
            f"{'tilted' if process.tilted else 'mirror-symmetric'} spectrum"
            f"{'' if top is None else f'; phase {top} has a field of its own'}. Misfit "
            f"{self.misfit:.3f}: the largest error of the normalised two-point autocovariance "
            f"at lags up to {self.max_lag} pixels."
        )

    def to_toml(self) -> str:
        """A study file's [process] table."""
        process = self.process

        def optional(key: str, example: float, comment: str) -> str:
            if (value := getattr(process, key)) is None:
                return "# " + entry(key, example, comment)
            return entry(key, value, comment)

        notes = [f"{FITTED}`. {self.summary()}", *self.notes]
        keys = ["max_wavenumber", "basis", "bandwidth", "tilted", "independent_phase", "phi"]
        lines = [
            "[process]",
            *comments([*notes, *(f"Warning: {warning}" for warning in self.warnings)]),
            entry("kind", "spectral"),
            entry("shape", process.shape, "any shape keeps the features' size in pixels"),
            entry("volume_fraction", process.volume_fraction),
            optional("max_change", 0.3, "the share of the spectrum that a design may move"),
            optional("min_feature", 3, "the least mean chord of a phase, in pixels"),
            entry("unit_length", 1, "wavenumbers are radians per pixel"),
            *(entry(key, value) for key in keys if (value := getattr(process, key)) is not None),
        ]
        return "\n".join(lines) + "\n"


def fit(
    images: Paths | np.ndarray,
    out: Location | None = None,
    *,
    ndim: int = 2,
    threshold: Threshold = None,
    window: int | None = None,
    tilted: bool | None = None,
    max_change: float | None = None,
    min_feature: float | None = None,
    **options: Unpack[ImageOptions],
) -> Fit:
    """Fit a spectral process to the volume fractions and two-point correlation of images.

    Args:
        images: Files or folders, or an array of phase numbers (one image or a stack).
        out: The study file to write. If it exists, only its [process] is replaced.
        ndim: 3 reads stacks as volumes.
        threshold: "otsu", or the grey value above which the next phase begins.
        window: The side of the process's grid in pixels, at the images' scale. By default the grid
            has their shape, up to 256 pixels a side (48 in 3-D).
        tilted: Whether features may lean; by default, if those of the images do.
        max_change: The share of the spectrum that a design may move away from the fit.
        min_feature: The least mean chord of a phase in pixels, of the fit and of any design.
        **options: How to read the files, as for `read_images`.
    """
    fit_input.check_window(window, ndim)
    paths = fit_input.as_list(images)
    fit_input.check_output(out, paths)
    source = images if isinstance(images, np.ndarray) else paths
    pictures = fit_input.read_pictures(source, ndim, threshold, **options)
    conflict = fit_input.unequal_pixels(pictures)
    notes = [] if conflict else fit_input.pixel_size_notes(pictures)
    fit_input.warn_of_units(pictures, out)
    arrays = [picture.image for picture in pictures]
    fractions, sides = _fractions(arrays), fit_input.common_sides(arrays)
    max_lag = fit_input.max_lag(sides)
    targets = np.stack([autocovariance(arrays, phase, max_lag) for phase in range(len(fractions))])
    if tilted is None:
        lean = max(abs(targets - np.flip(targets, axis)).max() for axis in range(1, ndim + 1)) / 2
        tilted = bool(lean > _LEANING)
    own_shape = tuple(min(side, fit_input.LARGEST_SIDE[ndim]) for side in sides)
    given = SpectralOptions(
        own_shape,
        fractions,
        tilted=tilted,
        unit_length=1,
        max_wavenumber=0.1,  # until it is fitted
        max_change=max_change,
        min_feature=min_feature,
    )
    shape = own_shape if window is None else (window,) * ndim
    replace(given, shape=shape)  # refuses a window too small for `min_feature` before the work

    from smo_pyro.process.spectral import SpectralProcess
    from smo_pyro.twin.matching import GOOD_MISFIT, best_match  # imports torch

    crops = [array[tuple(map(slice, own_shape))] for array in arrays[:_COMPARED]]
    match = best_match(given, targets, crops)
    warnings = [*match.faults, conflict] if conflict else match.faults
    if match.misfit > GOOD_MISFIT:
        warnings.insert(0, _poor_fit(match.misfit, min_feature))
    for warning in warnings:
        logger.warning("%s", warning)
    process = SpectralProcess(**asdict(replace(match.options, shape=shape, modes=AUTO)))
    result = Fit(process, match.misfit, max_lag, tuple(warnings), tuple(notes))
    if out is not None:
        write_process(out, result.to_toml())
    return result


def _fractions(arrays: list[np.ndarray]) -> tuple[float, ...]:
    phases = max(2, *(int(array.max()) + 1 for array in arrays))
    counts = np.sum([np.bincount(array.ravel(), minlength=phases) for array in arrays], axis=0)
    fractions = (counts / counts.sum()).round(5)
    if fractions.min() == 0:
        raise InputError(
            f"the images hold next to nothing of phase {fractions.argmin()}, so there is no "
            "structure to fit; check the images and --threshold"
        )
    return tuple(fractions.tolist())


def _poor_fit(misfit: float, min_feature: float | None) -> str:
    limited = "" if min_feature is None else "they are finer than min_feature allows, "
    return (
        f"the two-point autocovariance is off by up to {misfit:.2f}: either the images hold too "
        f"few features to measure it, {limited}or a thresholded Gaussian field cannot represent "
        "this material"
    )
