"""NIfTI files, as ITK-SNAP, 3D Slicer and segmenting networks save them."""

import math
from pathlib import Path

import numpy as np
from numpy.lib.recfunctions import structured_to_unstructured

from smo_pyro.images.axes import arrange
from smo_pyro.images.options import Reading
from smo_pyro.images.scan import Scan
from smo_pyro.images.sizes import check_total
from smo_pyro.images.spacing import note_directions, spacing_of


def read_nifti(path: Path, reading: Reading) -> list[Scan]:
    import nibabel

    image = nibabel.load(path)
    if not isinstance(image, nibabel.Nifti1Image):
        raise ValueError("it holds no grid")
    header = image.header
    check_total(str(path), math.prod(image.shape))
    array = np.asanyarray(image.dataobj)  # scaled as the header says
    axes = "xyzncnn"[: array.ndim]  # the fourth axis is time
    if array.dtype.names:  # red, green and blue
        array, axes = structured_to_unstructured(array), axes.replace("c", "n") + "c"
    if header["sform_code"] or header["qform_code"]:
        directions = image.affine[:3, :3].T
        if directions[0, 0] < 0 and directions[1, 1] < 0:  # ITK's x and y point the other way
            directions = directions * [-1, -1, 1]
        note_directions(path, directions)
    spacing = spacing_of(header.get_zooms()[:3], header.get_xyzt_units()[0])
    return [arrange(str(path), array, reading, axes, spacing)]
