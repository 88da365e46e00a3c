"""Meshes for Abaqus and grids for DAMASK, read back by meshio and by VTK."""

import numpy as np
import pytest

import smo_pyro as smo
from smo_pyro.cli import main
from smo_pyro.images import write_images

RNG = np.random.default_rng(0)


@pytest.mark.parametrize("solid", [None, [1, 2]])
@pytest.mark.parametrize(("shape", "kind"), [((5, 6, 7), "hexahedron"), ((6, 7), "quad")])
def test_an_abaqus_mesh_has_each_pixel_in_its_place_and_its_set(tmp_path, shape, kind, solid):
    meshio = pytest.importorskip("meshio")
    image = RNG.integers(3, size=shape)
    (path,) = write_images(tmp_path / "a.inp", image[None], 3, pixel_size=2e-6, solid=solid)
    # meshio knows a quadrilateral only by its name for plane stress.
    path.write_text(path.read_text().replace("TYPE=CPE4", "TYPE=CPS4"))
    mesh = meshio.read(path)
    points = mesh.points / 2e-6
    corners = points[mesh.cells_dict[kind]]
    square = [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0)]
    order = np.array([*square, *np.add(square, (0, 0, 1))])[: 2**image.ndim, : image.ndim]
    assert np.allclose(corners - corners[:, :1], order)

    found = np.zeros(shape, int)
    for phase in solid or range(3):
        places = corners[mesh.cell_sets[f"PHASE_{phase}"][0], 0].round().astype(int)
        found[tuple(places.T[::-1])] = phase
    np.testing.assert_array_equal(found, image)
    assert len(corners) == np.isin(image, solid or range(3)).sum()
    assert len(np.unique(mesh.cells_dict[kind])) == len(points)
    for letter, along, side in zip("XYZ", points.T, shape[::-1], strict=False):
        for name, end in [("MIN", 0), ("MAX", side)]:
            expected = np.flatnonzero(np.isclose(along, end))
            np.testing.assert_array_equal(mesh.point_sets[f"{letter}_{name}"], expected)
    assert max(line.count(",") for line in path.read_text().splitlines()) < 16


@pytest.mark.parametrize("shape", [(16, 32, 16), (21, 22, 23), (6, 7)])
def test_a_vti_grid_has_the_material_array_of_damask(tmp_path, shape):
    xml = pytest.importorskip("vtkmodules.vtkIOXML")
    from vtkmodules.util.numpy_support import vtk_to_numpy

    image = RNG.integers(3, size=shape)
    (path,) = write_images(tmp_path / "a.vti", image[None], 3, pixel_size=2e-6)
    reader = xml.vtkXMLImageDataReader()
    reader.SetFileName(str(path))
    reader.Update()
    grid = reader.GetOutput()
    cells = np.subtract(grid.GetDimensions(), 1)
    material = vtk_to_numpy(grid.GetCellData().GetArray("material")).reshape(cells, order="F")
    np.testing.assert_array_equal(material, np.atleast_3d(image.T))
    assert grid.GetBounds()[1::2] == pytest.approx(2e-6 * cells)


def test_sample_exports_in_the_unit_of_the_study(tmp_path, capsys):
    study = tmp_path / "study.toml"
    study.write_text(
        '[process]\nshape = [32, 32]\n[physics]\npixel_size = "2 um"\n[physics.geometry]'
    )
    main(["sample", str(study), "--out", str(tmp_path / "a.inp"), "--solid", "1"])
    assert "pixels of size 2 µm" in capsys.readouterr().out
    text = (tmp_path / "a.inp").read_text()
    assert "PHASE_1" in text and "PHASE_0" not in text and ", 64\n" in text
    main(["sample", str(study), "--out", str(tmp_path / "a.vti")])
    (found,) = smo.images.read_images(tmp_path / "a.vti")
    assert found.pixel_size == 2
    np.testing.assert_array_equal(found.image, smo.sample(study, 1)[0])


def test_a_mesh_with_no_elements_is_refused_and_leaves_no_file(tmp_path):
    with pytest.raises(smo.InputError, match="no mesh"):
        write_images(tmp_path / "a.inp", np.zeros((1, 4, 4)), solid=[1])
    assert not list(tmp_path.iterdir())
