"""Whether periodic boundaries cut the paths through an image that is not periodic."""

import numpy as np

from smo_pyro.physics.linear_problem import AXES, loaded_axes
from smo_pyro.physics.problems import Elastic, Thermal

IMAGES_LOOKED_AT = 8
MISMATCH = 1.5  # of the seam, over that of the most different pair of layers inside


def seam_warning(problem: Thermal | Elastic, images: np.ndarray) -> str | None:
    """What to tell the user if the seam cuts paths in one of the first `images` (N, *shape)."""
    ndim = images.ndim - 1
    linear = problem._linear(ndim)
    if linear.boundary != "periodic" or not linear.pores:
        return None
    axes = [ndim - 1 - axis for axis in loaded_axes(linear, ndim)]
    for image in images[:IMAGES_LOOKED_AT]:
        if cut := _cut_axes(~np.isin(image, linear.pores), axes, linear.element != "fv"):
            remedy = 'boundary = "faces"'
            if isinstance(problem, Elastic):
                remedy = f'boundary = "affine" for elasticity, and {remedy} for conduction'
            return (
                f"Paths cross an image along {' and '.join(AXES[ndim - 1 - a] for a in cut)}, "
                "but do not meet their other ends at the periodic seam, which lowers the result. "
                f"If the image is not periodic, as a scan is not, use {remedy}."
            )
    return None


def _cut_axes(solid: np.ndarray, axes: list[int], corners: bool) -> list[int]:
    from smo_pyro.physics.solvers.clusters import clusters  # it imports SciPy

    crosses, winds = (
        clusters(solid, periodic=periodic, corners=corners)[1].any(axis=0)
        for periodic in (False, True)
    )
    return [axis for axis in axes if crosses[axis] and (not winds[axis] or _jumps(solid, axis))]


def _jumps(solid: np.ndarray, axis: int) -> bool:
    """Whether the two faces differ far more than any neighbouring layers do."""
    layers = np.moveaxis(solid, axis, 0).reshape(solid.shape[axis], -1)
    seam, *inside = np.count_nonzero(layers != np.roll(layers, 1, axis=0), axis=1)
    return bool(seam > MISMATCH * max(inside, default=0) + 2)
