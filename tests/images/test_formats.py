"""One image, saved in every format, type, byte order, codec and orientation, has one reading."""

import itertools
import json
import zlib

import h5py
import mrcfile
import nibabel
import nrrd
import numpy as np
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from PIL import Image
from scipy.io import savemat

from smo_pyro.images import read_images
from smo_pyro.support.errors import InputError

TYPES = ("u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f4", "f8")
MET = ("UCHAR", "CHAR", "USHORT", "SHORT", "UINT", "INT", "ULONG_LONG", "LONG_LONG")
MET += ("FLOAT", "DOUBLE")
CODECS = (None, "zlib", "lzw", "packbits", "zstd", "lzma")
# What is stored under each Orientation. PNGs, which Pillow turns, confirm this table.
STORED = {
    1: lambda a: a,
    2: lambda a: a[..., ::-1],
    3: lambda a: a[..., ::-1, ::-1],
    4: lambda a: a[..., ::-1, :],
    5: lambda a: a.swapaxes(-1, -2),
    6: lambda a: np.rot90(a, 1, (-2, -1)),
    7: lambda a: a[..., ::-1, ::-1].swapaxes(-1, -2),
    8: lambda a: np.rot90(a, -1, (-2, -1)),
}
VOLUME = np.random.default_rng(0).integers(0, 3, (3, 4, 5), np.uint8)


def values(image, dtype):
    """Their order changes if they are read with the wrong sign or byte order."""
    dtype = np.dtype(dtype)
    levels = {"u": [1, 200, 256], "i": [-3, 1, 256], "f": [-0.7, 0.3, 2.0]}[dtype.kind]
    if dtype.itemsize == 1:
        levels = {"u": [1, 100, 200], "i": [-3, 1, 100]}[dtype.kind]
    return np.array(levels, dtype)[image]


def tiff(path, pixels, codec=None, orientation=1, white=False, **options):
    order = pixels.dtype.str[0].replace("|", "<")
    if white:
        pixels = -pixels if pixels.dtype.kind == "f" else ~pixels
    tifffile.imwrite(
        path,
        STORED[orientation](pixels),
        byteorder=order,
        compression=codec,
        photometric="miniswhite" if white else "minisblack",
        extratags=[(274, 3, 1, orientation)],
        **options,
    )


def metaimage(path, pixels, compressed=False, extra=""):
    data = zlib.compress(pixels.tobytes()) if compressed else pixels.tobytes()
    local = path.suffix == ".mha"
    header = (
        f"ObjectType = Image\nNDims = {pixels.ndim}\nBinaryData = True\n"
        f"BinaryDataByteOrderMSB = {pixels.dtype.str[0] == '>'}\nCompressedData = {compressed}\n"
        + f"CompressedDataSize = {len(data)}\n"
        * compressed
        + f"DimSize = {' '.join(map(str, pixels.shape[::-1]))}\n{extra}"
        f"ElementType = MET_{MET[TYPES.index(pixels.dtype.str[1:])]}\n"
        f"ElementDataFile = {'LOCAL' if local else path.stem + '.raw'}\n"
    )
    path.write_bytes(header.encode() + data * local)
    if not local:
        path.with_suffix(".raw").write_bytes(data)


def vtk(path, pixels, on_cells=True, mode=1, spacing=(1, 1, 1), names=("grains",)):
    pytest.importorskip("vtkmodules")
    from vtkmodules.util.numpy_support import numpy_to_vtk
    from vtkmodules.vtkCommonDataModel import vtkImageData
    from vtkmodules.vtkIOLegacy import vtkDataSetWriter
    from vtkmodules.vtkIOXML import vtkXMLImageDataWriter

    grid = vtkImageData()
    grid.SetDimensions([side + on_cells for side in pixels.shape[::-1]] + [1] * (3 - pixels.ndim))
    grid.SetSpacing(spacing)
    for name in names:
        array = numpy_to_vtk(pixels.astype(pixels.dtype.str[1:]).ravel(), deep=True)
        array.SetName(name)
        (grid.GetCellData() if on_cells else grid.GetPointData()).AddArray(array)
    if path.suffix == ".vti":
        writer = vtkXMLImageDataWriter()
        writer.SetDataMode(mode)
        writer.SetByteOrder(pixels.dtype.str[0] != ">")
    else:
        writer = vtkDataSetWriter()
        writer.SetFileType(mode)
    writer.SetFileName(str(path))
    writer.SetInputData(grid)
    writer.Write()


def nifti(path, pixels, sizes=(1, 1, 1), unit="unknown"):
    header = nibabel.Nifti1Header(endianness=pixels.dtype.str[0].replace("|", "<"))
    header.set_xyzt_units(unit)
    nibabel.Nifti1Image(pixels.T, np.diag([*sizes, 1]), header, dtype=pixels.dtype).to_filename(
        path
    )


def hdf5(path, pixels, name="scan", codec=None, **attributes):
    with h5py.File(path, "a", userblock_size=512) as file:
        file.create_dataset(name, data=pixels, compression=codec).attrs.update(attributes)


def fans(path, pixels):
    hdf5(path, pixels.T, "sphere/ms", permute_order="xyz"[: pixels.ndim])


def dream3d(path, pixels):
    cells = pixels.reshape(*(1, *pixels.shape)[-3:], 1)
    for name, data in [("FeatureIds", 0 * cells), ("Phases", cells)]:
        hdf5(path, data, f"DataContainers/Volume/CellData/{name}", ComponentDimensions=[1])


def as_matlab(pixels):
    return np.moveaxis(pixels, 0, -1) if pixels.ndim == 3 else pixels


def picture(path, pixels, orientation):
    exif = Image.Exif()
    exif[0x0112] = orientation
    Image.fromarray(STORED[orientation](pixels)).save(path, exif=exif)


def every_file(image, turn):
    """(name, writer, its array, its options). `turn` moves the pairings of the larger products."""
    typed = [values(image, order + code) for code in TYPES for order in "<>"]
    for index, (pixels, codec) in enumerate(itertools.product(typed, CODECS), turn):
        orientation, white = 1 + (index + index // 48) % 8, index % 5 < 2
        white &= pixels.dtype.name != "uint64"  # whose greys next to white are refused
        yield "a.tif", tiff, pixels, {"codec": codec, "orientation": orientation, "white": white}
    for codec, orientation in itertools.product(CODECS, STORED):
        layout = [{"tile": (16, 16)}, {"bigtiff": True}, {"metadata": None}][
            (turn + orientation) % 3
        ]
        yield "a.tif", tiff, typed[turn], {"codec": codec, "orientation": orientation, **layout}
    for codec in ("png", "jpeg2000", "jpegxl", "lerc"):
        yield "a.tif", tiff, values(image, "u2"), {"codec": codec}
    for code in ("<f2", ">f4", ">i2"):
        yield "a.tif", tiff, values(image, code), {"codec": "lzw", "predictor": True}
    sides = "x".join(map(str, image.shape[::-1]))
    for index, pixels in enumerate(typed, turn):
        kind = pixels.dtype.name + "be" * (pixels.dtype.str[0] == ">")
        yield f"a_{sides}_{kind}.raw", lambda path, a: a.tofile(path), pixels, {}
        yield "a.npy", np.save, np.asfortranarray(pixels) if index % 3 else pixels, {}
        yield "a.npz", np.savez_compressed, pixels, {}
        yield "a.mha", metaimage, pixels, {"compressed": index % 3 == 0}
        yield "a.mhd", metaimage, pixels, {"compressed": index % 3 == 1}
        header = {"encoding": ("raw", "gzip", "bzip2", "ascii")[index // 2 % 4]}
        name = "a.nhdr" if index % 3 == 0 else "a.nrrd"
        yield name, lambda path, a, h=header: nrrd.write(str(path), a.T, h), pixels, {}
        if pixels.dtype.str[1:] in ("i1", "u2", "i2", "f4"):
            yield "a.mrc", mrcfile.write, pixels, {}
        yield ("a.nii", "a.nii.gz")[index % 3 == 0], nifti, pixels, {}
        yield "a.h5", hdf5, pixels, {"codec": (None, "gzip", "lzf")[index % 3]}
        yield "fans.h5", fans, pixels, {}
        yield "a.dream3d", dream3d, pixels, {}
        yield "a.mat", lambda path, a: savemat(path, {"A": a, "dx": 2.0}), as_matlab(pixels), {}
        yield "v73.mat", hdf5, as_matlab(pixels).T, {"MATLAB_class": np.bytes_("double")}
    if image.ndim == 2:
        for code, orientation in itertools.product(("u1", "u2"), STORED):
            yield "a.png", picture, values(image, code), {"orientation": orientation}
        yield "a.bmp", picture, values(image, "u1"), {"orientation": 1}
        for name, mark in [("a.csv", ","), ("a.tsv", "\t"), ("a.txt", " "), ("a.dat", ";")]:
            yield name, np.savetxt, typed[turn], {"delimiter": mark}


@pytest.mark.filterwarnings("ignore:.*utcnow")  # in pynrrd's writer
@pytest.mark.parametrize("ndim", [2, 3])
@settings(max_examples=2, derandomize=True, deadline=None, database=None, phases=["generate"])
@given(data=st.data())
def test_every_way_to_save_an_image_gives_that_image(tmp_path_factory, ndim, data):
    shape = data.draw(st.lists(st.integers(5, 8), min_size=ndim, max_size=ndim, unique=True))
    image = data.draw(arrays(np.uint8, shape, elements=st.integers(0, 2), fill=st.nothing()))
    image.flat[:3] = 0, 1, 2
    folder = tmp_path_factory.mktemp("formats")
    files = every_file(image, turn=data.draw(st.integers(0, 19)))
    for index, (name, write, pixels, options) in enumerate(files):
        path = folder / f"{index}{name}"
        write(path, pixels, **options)
        (found,) = read_images(path, ndim=ndim, phases=3)
        assert np.array_equal(found.image, image), (name, pixels.dtype, options)
        assert found.pixel_size is None


def imagej(path, pixels):
    notes = {"axes": "ZYX", "spacing": 1.0, "unit": "micron"}
    tifffile.imwrite(path, pixels, imagej=True, resolution=(2, 2), metadata=notes)


def ome(path, pixels):
    sizes = {"PhysicalSizeX": 0.5, "PhysicalSizeY": 0.5, "PhysicalSizeZ": 1000}
    tifffile.imwrite(path, pixels, metadata={"axes": "ZYX", "PhysicalSizeZUnit": "nm", **sizes})


def slicer(path, pixels):
    header = {"space directions": np.diag([5e-4, 5e-4, 1e-3]), "space units": ["mm"] * 3}
    nrrd.write(str(path), pixels.T, {"space dimension": 3, **header})


def imagej_of_unit_depth(path, pixels):
    notes = f"ImageJ=1.54f\nimages={len(pixels)}\nslices={len(pixels)}\nunit=micron\n"
    options = {"photometric": "minisblack", "resolution": (2, 2), "resolutionunit": "NONE"}
    tifffile.imwrite(path, pixels, metadata=None, description=notes, **options)


def nrrd_of_mixed_units(path, pixels):
    header = {"space directions": np.diag([0.5, 500, 1e-3]), "space units": ["um", "nm", "mm"]}
    nrrd.write(str(path), pixels.T, {"space dimension": 3, **header})


def mrc_with_z_fastest(path, pixels):
    with mrcfile.new(path, pixels.T.copy()) as file:
        file.header.mapc, file.header.maps = 3, 1
        file.header.mz, file.header.my, file.header.mx = pixels.shape
        file.voxel_size = 5e3, 5e3, 1e4


def ilastik(path, pixels):
    steps = {"t": 0, "x": 0.5, "y": 0.5, "z": 1, "c": 0}
    tags = {"axes": [{"key": key, "resolution": step} for key, step in steps.items()]}
    hdf5(path, pixels.T[None, ..., None], axistags=json.dumps(tags))


def with_coordinates(path, pixels):
    with h5py.File(path, "w") as file:
        data = file.create_dataset("scan", data=pixels.transpose(1, 2, 0))
        for dimension, name, step, side in zip(
            data.dims, "yxz", (0.5, 0.5, 1), data.shape, strict=True
        ):
            file[name] = step * np.arange(side)
            file[name].attrs["units"] = "um"
            dimension.attach_scale(file[name])


def dream3d_with(key):
    def write(path, pixels):
        dream3d(path, pixels)
        with h5py.File(path, "a") as file:
            volume = file["DataContainers/Volume"]
            (volume.attrs if key == "_SPACING" else volume)[key] = [0.5, 0.5, 1]

    return write


@pytest.mark.parametrize(
    ("name", "write", "size", "unit"),
    [
        ("a.tif", imagej, 5e-7, "m"),
        ("a.ome.tif", ome, 5e-7, "m"),
        ("a.tif", imagej_of_unit_depth, 5e-7, "m"),
        ("a.nrrd", slicer, 5e-7, "m"),
        ("a.nrrd", nrrd_of_mixed_units, 5e-7, "m"),
        ("a.mrc", lambda path, a: mrcfile.write(path, a, voxel_size=(5e3, 5e3, 1e4)), 5e-7, "m"),
        ("a.mrc", mrc_with_z_fastest, 5e-7, "m"),
        ("a.nii.gz", lambda path, a: nifti(path, a, (0.5, 0.5, 1), "micron"), 5e-7, "m"),
        ("a.h5", ilastik, 0.5, ""),
        ("a.h5", with_coordinates, 5e-7, "m"),
        ("a.h5", lambda path, a: hdf5(path, a, element_size_um=[1, 0.5, 0.5]), 5e-7, "m"),
        ("a.mha", lambda path, a: metaimage(path, a, extra="ElementSpacing = .5 .5 1\n"), 0.5, ""),
        ("a.vti", lambda path, a: vtk(path, a, spacing=(0.5, 0.5, 1)), 0.5, ""),
        ("a.dream3d", dream3d_with("_SPACING"), 0.5, ""),
        ("a.dream3d", dream3d_with("_SIMPL_GEOMETRY/SPACING"), 0.5, ""),
    ],
)
def test_deep_voxels_become_cubes(tmp_path, caplog, name, write, size, unit):
    write(tmp_path / name, VOLUME)
    (found,) = read_images(tmp_path / name, ndim=3)
    np.testing.assert_array_equal(found.image, VOLUME.repeat(2, 0))
    assert (found.pixel_size, found.unit) == (size, unit)
    assert "repeated" in caplog.text
    (found,) = read_images(tmp_path / name, ndim=3, pixel_size="3 mm")
    assert (found.image.shape, found.pixel_size) == (VOLUME.shape, 0.003)


def test_spacing_stays_with_its_axis_when_axes_are_renamed(tmp_path):
    metaimage(tmp_path / "a.mha", VOLUME.T, extra="ElementSpacing = 1 .5 .5\n")
    (found,) = read_images(tmp_path / "a.mha", ndim=3, axes="xyz")
    np.testing.assert_array_equal(found.image, VOLUME.repeat(2, 0))


def test_dimension_labels_give_the_order_even_while_the_file_is_open(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["scan"] = VOLUME.T
        for dimension, label in zip(file["scan"].dims, ("X", "y", "slice"), strict=True):
            dimension.label = label
        np.testing.assert_array_equal(next(read_images(tmp_path / "a.h5", ndim=3)).image, VOLUME)


@pytest.mark.parametrize("flat", [1, 2])
@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("a.mha", lambda path, a: metaimage(path, a, extra="ElementSpacing = .5 .5 1\n")),
        ("a.nrrd", slicer),
        ("a.nii", lambda path, a: nifti(path, a, (0.5, 0.5, 1))),
        ("a.mrc", lambda path, a: mrcfile.write(path, a, voxel_size=(5, 5, 10))),
        ("a.dream3d", dream3d_with("_SPACING")),
        ("a.vti", lambda path, a: vtk(path, a, spacing=(0.5, 0.5, 1))),
    ],
)
def test_an_upright_section_is_one_image_with_its_own_spacing(tmp_path, name, write, flat):
    write(tmp_path / name, VOLUME.take([0], flat))
    (found,) = read_images(tmp_path / name)
    np.testing.assert_array_equal(found.image, VOLUME.take(0, flat).repeat(2, 0))


def test_the_bytes_of_an_mrc_file_are_unsigned_where_it_says_so(tmp_path):
    with mrcfile.new(tmp_path / "a.mrc", (127 * VOLUME).view("i1")) as file:
        file.header.dmax = 254
    np.testing.assert_array_equal(next(read_images(tmp_path / "a.mrc", ndim=3)).image, VOLUME)
    stored = bytearray((tmp_path / "a.mrc").read_bytes())
    stored[152:160] = b"IMOD\1\0\0\0"  # its flag for signed bytes
    (tmp_path / "a.mrc").write_bytes(stored)
    signed = next(read_images(tmp_path / "a.mrc", ndim=3))
    np.testing.assert_array_equal(signed.image, (VOLUME + 1) % 3)


def test_one_of_several_arrays_is_chosen(tmp_path):
    hdf5(tmp_path / "a.h5", VOLUME, "before/scan")
    hdf5(tmp_path / "a.h5", 2 - VOLUME, "after/scan")
    for array in (None, "scan", "absent"):
        with pytest.raises(InputError, match=r"--array.*after/scan \(3 x 4 x 5\), before/scan"):
            next(read_images(tmp_path / "a.h5", ndim=3, array=array))
    assert (
        next(read_images(tmp_path / "a.h5", ndim=3, array="/after/scan")).image == 2 - VOLUME
    ).all()
    savemat(tmp_path / "a.mat", {"grey": VOLUME, "result": {"mask": VOLUME[0] > 0, "by": "me"}})
    assert (next(read_images(tmp_path / "a.mat", array="mask")).image == (VOLUME[0] > 0)).all()
    vtk(tmp_path / "a.vti", VOLUME, names=("one", "two"))
    assert (next(read_images(tmp_path / "a.vti", ndim=3, array="two")).image == VOLUME).all()


def test_a_raw_file_needs_its_sides(tmp_path):
    values(VOLUME, ">i2").tofile(tmp_path / "a.raw")
    with pytest.raises(InputError, match="--raw-size"):
        next(read_images(tmp_path / "a.raw", ndim=3))
    with pytest.raises(InputError, match="has 120 bytes, but 5 x 4 x 2 values"):
        next(read_images(tmp_path / "a.raw", ndim=3, raw_size="5x4x2"))
    (found,) = read_images(tmp_path / "a.raw", ndim=3, raw_size=(5, 4, 3), raw_type="int16be")
    np.testing.assert_array_equal(found.image, VOLUME)
    VOLUME[:, :3, :3].tofile(tmp_path / "iron40_3.raw")
    assert (next(read_images(tmp_path / "iron40_3.raw", ndim=3)).image == VOLUME[:, :3, :3]).all()


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("a.tif", imagej),
        ("a.tif", tiff),
        ("a.tif", lambda path, a: tiff(path, a, "zlib")),
        ("a.nrrd", slicer),
        ("a.mha", metaimage),
        ("a.mha", lambda path, a: metaimage(path, a, compressed=True)),
        ("a.vti", vtk),
        ("a.vti", lambda path, a: vtk(path, a, mode=2)),
        ("a.vtk", vtk),
        ("a.vtk", lambda path, a: vtk(path, a, mode=2)),
        ("a.h5", hdf5),
        ("a.mrc", mrcfile.write),
        ("a.nii", nifti),
        ("a.nii.gz", nifti),
        ("a.mat", lambda path, a: savemat(path, {"A": a})),
    ],
)
def test_a_file_that_was_cut_short_is_refused(tmp_path, name, write):
    path = tmp_path / name
    write(path, np.random.default_rng(0).integers(0, 2, (20, 30, 40), np.uint8))
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3])
    with pytest.raises(InputError, match=f"{name} cannot be read"):
        next(read_images(path, ndim=3))
