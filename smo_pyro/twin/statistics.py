"""Statistics of microstructures, to compare a process with images."""

from collections.abc import Iterable, Sequence

import numpy as np
from scipy import fft, ndimage

UNLIKE_CONTACTS = 0.1  # a difference in `skipping_contacts` that matters


def autocovariance(images: Iterable[np.ndarray], phase: int, max_lag: int) -> np.ndarray:
    """A phase's two-point autocovariance over its variance, at lags -max_lag to max_lag an axis.

    The images are pooled and are not taken to be periodic: only pairs inside one image count.
    """
    masks = [image == phase for image in images]
    fraction = sum(mask.sum() for mask in masks) / sum(mask.size for mask in masks)
    lags = np.arange(-max_lag, max_lag + 1)
    products, pairs = np.zeros((2, *[len(lags)] * masks[0].ndim))
    for mask in masks:
        padded = [fft.next_fast_len(side + max_lag, real=True) for side in mask.shape]
        power = abs(fft.rfftn((mask - fraction).astype(np.float32), padded)) ** 2
        products += fft.irfftn(power, padded)[np.ix_(*[lags] * mask.ndim)]
        pairs += np.prod(np.meshgrid(*[side - abs(lags) for side in mask.shape], indexing="ij"), 0)
    return products / pairs / (fraction * (1 - fraction))


def connectivity(image: np.ndarray, phase: int) -> float:
    """The chance that two pixels of a phase lie in one cluster, joined by edges or faces."""
    sizes = np.bincount(ndimage.label(image == phase)[0].ravel())[1:].astype(float)
    return float((sizes**2).sum() / max(sizes.sum() ** 2, 1))


def skipping_contacts(images: Iterable[np.ndarray]) -> float:
    """The share of the interface that lies between phases whose numbers are not consecutive."""
    jumps = np.zeros(3)
    for image in images:
        for axis in range(image.ndim):
            size = abs(np.diff(image.astype(np.int16), axis=axis))
            jumps += np.bincount(size.clip(max=2).ravel(), minlength=3)
    return float(jumps[2] / max(jumps[1:].sum(), 1))


def interface_density(images: Iterable[np.ndarray]) -> float:
    """The share of the pairs of neighbouring pixels whose phases differ."""
    steps = [np.diff(image, axis=axis) for image in images for axis in range(image.ndim)]
    return sum(map(np.count_nonzero, steps)) / sum(step.size for step in steps)


def unlike_shapes(
    images: Sequence[np.ndarray], samples: Sequence[np.ndarray], phases: int
) -> list[str]:
    """How a process's samples differ from images in what two-point statistics do not show."""
    found = []
    for phase in range(phases):
        seen = np.mean([connectivity(image, phase) for image in images])
        made = np.array([connectivity(sample, phase) for sample in samples])
        if abs(made - seen).min() > 0.4 and not made.min() < seen < made.max():
            found.append(
                f"two pixels of phase {phase} are connected with a chance of {seen:.0%} in the "
                f"images but {made.mean():.0%} in the fit"
            )
    seen_skips, made_skips = skipping_contacts(images), skipping_contacts(samples)
    if abs(seen_skips - made_skips) > UNLIKE_CONTACTS:
        found.append(
            f"{seen_skips:.0%} of the images' interfaces skip a phase number but "
            f"{made_skips:.0%} of the fit's"
        )
    reason = ", so this kind of process cannot represent this material"
    return [fault + reason for fault in found]
