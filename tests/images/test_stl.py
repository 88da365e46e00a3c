"""STL surfaces are closed, face outwards, and hold the solid."""

from collections import Counter

import numpy as np
import pytest

from smo_pyro.cli import main
from smo_pyro.images.stl import FACET, write_surfaces


def volume_inside(path):
    """Also checks that each edge is run along once in each direction."""
    corners = np.fromfile(path, FACET, offset=84)["corners"].astype(float)
    assert int.from_bytes(path.read_bytes()[80:84], "little") == len(corners)
    vertices = np.unique(corners.reshape(-1, 3), axis=0, return_inverse=True)[1].reshape(-1, 3)
    edges = Counter(zip(vertices.ravel(), np.roll(vertices, 1, axis=1).ravel(), strict=True))
    assert all(count == 1 == edges[b, a] for (a, b), count in edges.items())
    return np.linalg.det(corners).sum() / 6, corners.reshape(-1, 3)


@pytest.mark.parametrize("shape", [(7, 8, 9), (12, 9)])
def test_even_noise_has_a_closed_surface(shape, tmp_path):
    images = np.random.default_rng(0).integers(2, size=(3, *shape))
    for path in write_surfaces(tmp_path / "noise.stl", images, [1]):
        assert volume_inside(path)[0] > 0


def test_a_block_has_its_volume_and_its_place_in_the_pixels_unit(tmp_path):
    image = np.zeros((12, 16, 24), int)
    image[2:, :, 4:] = 2
    (path,) = write_surfaces(tmp_path / "block.stl", image[None], [1, 2], 0.5)
    volume, points = volume_inside(path)
    assert volume == pytest.approx(10 * 16 * 20 / 8, rel=0.01)
    assert [*points.min(0), *points.max(0)] == pytest.approx([2, 0, 1, 12, 8, 6], abs=0.001)


def test_sample_writes_the_chosen_phase(tmp_path):
    study, out = tmp_path / "study.toml", tmp_path / "part.stl"
    process = "[process]\nshape = [16, 16, 16]\nvolume_fraction = 0.25\nmax_wavenumber = 12\n"
    study.write_text(f"{process}[physics]\npixel_size = 2\n[physics.geometry]")
    main(["sample", str(study), "--out", str(out), "--solid", "0"])
    assert volume_inside(out)[0] / 32**3 == pytest.approx(0.75, abs=0.1)
