"""Images in, a study file out: the spectral process that resembles a material."""

import json
import logging
import textwrap
from dataclasses import dataclass, replace
from os import PathLike
from typing import TYPE_CHECKING

import numpy as np

from smo_pyro.errors import InputError
from smo_pyro.files import atomic_write
from smo_pyro.images import read_images
from smo_pyro.images.arrays import as_images
from smo_pyro.images.levels import Threshold, find_legend
from smo_pyro.images.read import Paths
from smo_pyro.process.options import SpectralOptions
from smo_pyro.process.statistics import autocovariance, connectivity, skipping_contacts

if TYPE_CHECKING:
    from smo_pyro.process.spectral import SpectralProcess

log = logging.getLogger(__name__)

_LARGEST_SIDE = {2: 256, 3: 48}
_MAX_LAG = {2: 24, 3: 10}
_SMALLEST_SIDE = 8
_GOOD_MISFIT = 0.06
_FEATURES = "so a thresholded Gaussian field cannot represent this material"


@dataclass(frozen=True)
class Fit:
    """A process fitted to images, and how well it fits."""

    process: "SpectralProcess"
    misfit: float  # the largest error of a phase's normalised autocovariance
    max_lag: int  # in pixels along each axis, over which `misfit` is taken
    warnings: tuple[str, ...]  # what the process fails to reproduce

    def summary(self) -> str:
        process = self.process
        return (
            f"Volume fraction {json.dumps(process.volume_fraction)}; wavenumbers up to "
            f"{process.max_wavenumber:g} radians per pixel; "
            f"{'tilted' if process.tilted else 'mirror-symmetric'} spectrum. Misfit "
            f"{self.misfit:.3f}: the largest error of the normalised two-point autocovariance "
            f"at lags up to {self.max_lag} pixels."
        )

    def to_toml(self) -> str:
        """A study file's [process] table."""
        process = self.process
        notes = ["Fitted by `smo-pyro fit`. " + self.summary()]
        notes += [f"Warning: {warning}" for warning in self.warnings]
        comments = [f"# {line}" for note in notes for line in textwrap.wrap(note, 98)]
        phi = textwrap.wrap(", ".join(f"{value:g}" for value in process.initial_phi.tolist()), 96)
        limit = (
            "# max_change = 0.3"
            if process.max_change is None
            else f"max_change = {process.max_change}"
        )
        lines = [
            *comments,
            "",
            "[process]",
            'kind = "spectral"',
            f"shape = {list(process.shape)}  # any shape keeps the features' size in pixels",
            f"volume_fraction = {json.dumps(process.volume_fraction)}",
            f"{limit}  # the share of the spectrum that a design may move",
            "unit_length = 1  # wavenumbers are radians per pixel",
            f"max_wavenumber = {process.max_wavenumber}",
            f"basis = {process.basis}",
            f"bandwidth = {process.bandwidth}",
            f"tilted = {json.dumps(process.tilted)}",
            "phi = [",
            *(f"    {line}" for line in phi),
            "]",
        ]
        return "\n".join(lines) + "\n"


def fit(
    images: Paths | np.ndarray,
    out: str | PathLike[str] | None = None,
    *,
    ndim: int = 2,
    threshold: Threshold = None,
    window: int | None = None,
    tilted: bool | None = None,
    max_change: float | None = None,
) -> Fit:
    """Fit a spectral process to the volume fractions and two-point correlation of images.

    images: files or folders, or an array of phase numbers (one image or a stack).
    out: the study file to write.
    window: the side of the process's grid in pixels, at the images' scale. By default the grid
        has their shape, up to 256 pixels a side (48 in 3-D).
    tilted: whether features may lean; by default, if those of the images do.
    max_change: the share of the spectrum that a design may move away from the fit.
    """
    if ndim not in (2, 3):
        raise InputError(f"ndim is {ndim!r}; give 2 or 3")
    if window is not None and window < _SMALLEST_SIDE:
        raise InputError(f"window is {window}; give at least {_SMALLEST_SIDE} pixels")
    arrays = _phase_arrays(images, ndim, threshold)
    fractions = _fractions(arrays)
    sides = np.min([array.shape for array in arrays], axis=0)
    if sides.min() < _SMALLEST_SIDE:
        raise InputError(
            f"an image has a side of {sides.min()} pixels; a fit needs at least {_SMALLEST_SIDE}"
        )
    own_shape = tuple(sides.clip(max=_LARGEST_SIDE[ndim]).tolist())
    shape = own_shape if window is None else (window,) * ndim
    SpectralOptions(shape, fractions, max_change=max_change)  # refuse bad ones before the work

    from smo_pyro.process.matching import match_autocovariances  # imports torch

    max_lag = min(_MAX_LAG[ndim], int(sides.min()) // 4)
    targets = np.stack([autocovariance(arrays, phase, max_lag) for phase in range(len(fractions))])
    if tilted is None:
        lean = max(abs(targets - np.flip(targets, axis)).max() for axis in range(1, ndim + 1)) / 2
        tilted = bool(lean > _GOOD_MISFIT / 2)
    process, misfit = match_autocovariances(targets, fractions, own_shape, tilted)
    warnings = _shortcomings(process, arrays, misfit)
    for warning in warnings:
        log.warning("%s", warning)
    process = replace(process, shape=shape, modes=None, max_change=max_change)  # type: ignore[arg-type]
    result = Fit(process, misfit, max_lag, tuple(warnings))
    if out is not None:
        with atomic_write(out) as temporary:
            temporary.write_text(result.to_toml(), encoding="utf-8")
    return result


def _phase_arrays(images: Paths | np.ndarray, ndim: int, threshold: Threshold) -> list[np.ndarray]:
    if isinstance(images, np.ndarray):
        stack = as_images("the array", images, ndim)
        legend = find_legend("the array", [stack], None, threshold)
        return [legend.apply(image) for image in stack.reshape(-1, *stack.shape[-ndim:])]
    paths = [images] if isinstance(images, str | PathLike) else list(images)
    if not paths:
        raise InputError("there are no images to fit; name a file or a folder")
    read = list(read_images(paths, ndim=ndim, threshold=threshold))
    counts = {len(micrograph.fractions) for micrograph in read}
    if len(counts) > 1:  # some files lack a phase, so their order of values is not enough
        read = list(read_images(paths, ndim=ndim, phases=max(counts), threshold=threshold))
    for micrograph in read[:10]:
        log.info("%s", micrograph.describe())
    return [micrograph.image for micrograph in read]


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


def _shortcomings(process: "SpectralProcess", arrays: list[np.ndarray], misfit: float) -> list[str]:
    """Two-point statistics can match while the shapes do not, so samples are compared too."""
    import torch

    generator, phi = torch.Generator().manual_seed(0), process.initial_phi
    noise = torch.randn(8, process.psi_size, generator=generator)
    samples = [process.microstructure(phi, psi).numpy() for psi in noise]
    crops = [array[tuple(map(slice, process.shape))] for array in arrays[:32]]
    found = []
    if misfit > _GOOD_MISFIT:
        found.append(
            f"the two-point autocovariance is off by up to {misfit:.2f}: either the images hold "
            "too few features to measure it, or a thresholded Gaussian field cannot represent "
            "this material"
        )
    for phase in range(process.phases):
        seen = np.mean([connectivity(crop, phase) for crop in crops])
        made = np.array([connectivity(sample, phase) for sample in samples])
        if abs(made - seen).min() > 0.4:
            found.append(
                f"two pixels of phase {phase} are connected with a chance of {seen:.0%} in the "
                f"images but {made.mean():.0%} in the fit, {_FEATURES}"
            )
    seen_skips, made_skips = skipping_contacts(crops), skipping_contacts(samples)
    if seen_skips - made_skips > 0.1:
        found.append(
            f"{seen_skips:.0%} of the images' interfaces skip a phase number but "
            f"{made_skips:.0%} of the fit's, whose phases are nested, {_FEATURES}"
        )
    return found
