import numpy as np
import pytest

from smo_pyro.images import read_images, write_images
from smo_pyro.support.errors import InputError


@pytest.mark.parametrize("suffix", [".npy", ".png", ".tif", ".vtk", ".vti"])
@pytest.mark.parametrize("shape", [(3, 7, 4), (1, 1, 9), (2, 3, 5, 4), (1, 4, 12, 10)])
@pytest.mark.parametrize("phases", [2, 3, 5])
def test_written_images_read_back(tmp_path, suffix, shape, phases):
    images = np.random.default_rng(0).integers(phases, size=shape)
    images[1:2] = phases - 1  # an image of one phase must keep its number
    files = write_images(tmp_path / f"sample{suffix}", images, phases)
    ndim = len(shape) - 1
    paths = sorted({file.parent for file in files}) if (suffix, ndim) == (".png", 3) else files
    read = [micrograph.image for micrograph in read_images(paths, ndim=ndim, phases=phases)]
    np.testing.assert_array_equal(read, images)


def test_vtk_counts_corners_from_x_and_runs_along_x_first(tmp_path):
    volume = np.zeros((1, 2, 3, 4), int)
    volume[0, 0, 0, 1] = 1
    (path,) = write_images(tmp_path / "a.vtk", volume)
    header, cells = path.read_bytes().split(b"LOOKUP_TABLE default\n")
    assert b"DIMENSIONS 5 4 3\n" in header and b"CELL_DATA 24\n" in header
    assert cells == b"\0\1" + b"\0" * 22 + b"\n"


def test_unknown_types_and_phases_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"a\.jpg.*\.png"):
        write_images(tmp_path / "a.jpg", np.zeros((1, 4, 4)))
    with pytest.raises(InputError, match="from 0 to 1"):
        write_images(tmp_path / "a.png", np.full((1, 4, 4), 2))
