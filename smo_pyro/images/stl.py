"""Microstructures -> closed surfaces, for printing and for meshing."""

from collections.abc import Collection
from pathlib import Path

import numpy as np

from smo_pyro.support.errors import InputError
from smo_pyro.support.files import Location, atomic_write

# Just above a half, so that voxels which share only an edge stay apart, as they do in the solvers.
LEVEL = 0.501
PLATE_THICKNESS = 0.1  # of a 2-D image's longer side
FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("attribute", "<u2")])


def write_surfaces(
    path: Location, images: np.ndarray, solid: Collection[int], pixel_size: float = 1.0
) -> list[Path]:
    """Write the surface of the phases `solid` in each of `images` (N, *shape) as binary STL.

    Several images get numbered files, which are returned. A 2-D image becomes a plate.
    """
    path, masks = Path(path), np.isin(images, list(solid))
    for index, mask in enumerate(masks):
        if not mask.any():
            listed = " or ".join(map(str, solid))
            raise InputError(f"microstructure {index} has none of phase {listed}, so no surface")
    written = []
    for index, mask in enumerate(masks):
        facets = _facets(mask, pixel_size)
        written.append(path if len(masks) == 1 else path.with_stem(f"{path.stem}_{index:03d}"))
        with atomic_write(written[-1]) as temporary, temporary.open("wb") as file:
            file.write(b"smo-pyro".ljust(80) + len(facets).to_bytes(4, "little"))
            file.write(facets.tobytes())
    return written


def _facets(mask: np.ndarray, pixel_size: float) -> np.ndarray:
    from skimage.measure import marching_cubes

    if mask.ndim == 2:
        layers = max(2, round(PLATE_THICKNESS * max(mask.shape)))
        mask = np.broadcast_to(mask, (layers, *mask.shape))
    # The empty margin closes the surface where the solid meets the image's faces.
    volume = np.pad(mask.T, 1).astype(np.float32)
    points, triangles, _, _ = marching_cubes(volume, LEVEL, gradient_direction="ascent")
    corners = (points.astype(np.float64) - 0.5)[triangles]
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    facets = np.zeros(len(triangles), FACET)
    facets["corners"] = pixel_size * corners
    facets["normal"] = normals / np.linalg.norm(normals, axis=1, keepdims=True)
    return facets
