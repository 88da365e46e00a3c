"""MetaImage files, through ITK. VTK's reader of them corrupts memory on 64-bit integers."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from smo_pyro.images.axes import arrange
from smo_pyro.images.options import Reading
from smo_pyro.images.scan import Scan
from smo_pyro.images.sizes import check_total
from smo_pyro.images.spacing import note_directions, spacing_of


def read_metaimage(path: Path, reading: Reading) -> list[Scan]:
    import SimpleITK

    reader = SimpleITK.ImageFileReader()
    reader.SetImageIO("MetaImageIO")
    reader.SetFileName(str(path))
    try:
        reader.ReadImageInformation()
        check_total(str(path), math.prod(reader.GetSize()))
        image = reader.Execute()
    except RuntimeError:  # its text is a place in ITK's source
        raise ValueError("its header is damaged, or its data are missing or cut short") from None
    count = image.GetDimension()
    note_directions(path, np.reshape(image.GetDirection(), (count, count)).T)
    axes = "nnzyx"[-count:] + "c" * (image.GetNumberOfComponentsPerPixel() > 1)
    scan = arrange(str(path), SimpleITK.GetArrayFromImage(image), reading, axes)
    return [replace(scan, spacing=spacing_of(image.GetSpacing()[:3]))]
