"""Our readers of VTK and MetaImage files, on all that VTK and SimpleITK write and read."""

import gzip
import itertools
import zlib

import numpy as np
import pytest

from smo_pyro.images.formats import read_scans
from smo_pyro.images.options import Reading

sitk = pytest.importorskip("SimpleITK")
core = pytest.importorskip("vtkmodules.vtkCommonCore")
model = pytest.importorskip("vtkmodules.vtkCommonDataModel")
legacy = pytest.importorskip("vtkmodules.vtkIOLegacy")
xml = pytest.importorskip("vtkmodules.vtkIOXML")
support = pytest.importorskip("vtkmodules.util.numpy_support")

TYPES = ("u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f4", "f8")
VTK_TYPES = ("Bit", "Char", "SignedChar", "UnsignedChar", "Short", "UnsignedShort", "Int")
VTK_TYPES += ("UnsignedInt", "Long", "UnsignedLong", "LongLong", "UnsignedLongLong", "IdType")
VTK_TYPES += ("Float", "Double")
VOLUME = np.random.default_rng(0).integers(-100, 100, (4, 5, 6))
SIZES = (0.5, 0.25, 2.0)


def read(path, ndim=3, **options):
    ((_, scan),) = read_scans(path, Reading(ndim, **options))
    return scan


def array_of(kind, name, values, components=1):
    array = getattr(core, f"vtk{kind}Array")()
    array.DeepCopy(support.numpy_to_vtk(values.reshape(-1, components).astype(float)))
    array.SetName(name)
    return array


def crowded_grid(rectilinear, on_cells):
    """An array of every type, among all else that a file may hold. Returns their values too."""
    grid = model.vtkRectilinearGrid() if rectilinear else model.vtkImageData()
    grid.SetExtent([end for side in VOLUME.shape[::-1] for end in (2, 1 + side + on_cells)])
    if rectilinear:
        for letter, side, size in zip("XYZ", VOLUME.shape[::-1], SIZES, strict=True):
            line = array_of("Float", letter, size * np.arange(side + on_cells))
            getattr(grid, f"Set{letter}Coordinates")(line)
    else:
        grid.SetSpacing(SIZES)
    data, expected = grid.GetCellData() if on_cells else grid.GetPointData(), {}
    texts = core.vtkStringArray()
    texts.SetName("notes")
    for index in range(VOLUME.size):
        texts.InsertNextValue("a b\n" * index)
    for holder in (grid.GetFieldData(), data):
        holder.AddArray(texts)
    grid.GetFieldData().AddArray(array_of("Double", "TimeValue", np.ones(1)))
    wide = {"Vectors": 3, "Normals": 3, "Tensors": 9, "TCoords": 2}
    for role, count in wide.items():
        array = array_of("Float", role, VOLUME.repeat(count), count)
        array.SetComponentName(1, "second one")
        array.GetRange(-1)  # which adds information to the file
        getattr(data, f"Set{role}")(array)
    data.SetGlobalIds(array_of("IdType", "ids", VOLUME))
    for kind in VTK_TYPES:
        values = VOLUME % 2 if kind == "Bit" else VOLUME + 100 * kind.startswith("Unsigned")
        data.AddArray(array_of(kind, f"of {kind}", values))
        expected[f"of {kind}"] = values
    return grid, expected


def check_written(writer, path, grid, expected):
    writer.SetFileName(str(path))
    writer.SetInputData(grid)
    assert writer.Write()
    for name, values in expected.items():
        scan = read(path, array=name)
        np.testing.assert_array_equal(scan.arrays[0], values, name)
        assert scan.spacing.sizes == SIZES


@pytest.mark.parametrize("compressor", ["None", "ZLib", "LZ4", "LZMA"])
@pytest.mark.parametrize("mode", ["Ascii", "Binary", "Appended", "raw"])
def test_every_xml_encoding(tmp_path, mode, compressor):
    for index, (order, header) in enumerate(itertools.product(("Big", "Little"), (32, 64))):
        rectilinear = index in (0, 3)
        writer = xml.vtkXMLRectilinearGridWriter() if rectilinear else xml.vtkXMLImageDataWriter()
        getattr(writer, f"SetDataModeTo{mode.replace('raw', 'Appended')}")()
        getattr(writer, f"SetCompressorTypeTo{compressor}")()
        getattr(writer, f"SetByteOrderTo{order}Endian")()
        writer.SetEncodeAppendedData(mode != "raw")
        writer.SetHeaderType(header)
        writer.SetBlockSize(240)
        path = tmp_path / ("a.vtr" if rectilinear else "a.vti")
        check_written(writer, path, *crowded_grid(rectilinear, on_cells=index < 2))


@pytest.mark.parametrize("version", [42, 51])
@pytest.mark.parametrize("file_type", [1, 2])
@pytest.mark.parametrize("scalars", ["of UnsignedChar", "of Short", "of Bit"])
def test_every_legacy_encoding(tmp_path, version, file_type, scalars):
    for rectilinear, on_cells in itertools.product((False, True), repeat=2):
        grid, expected = crowded_grid(rectilinear, on_cells)
        data = grid.GetCellData() if on_cells else grid.GetPointData()
        data.SetActiveScalars(scalars)  # bytes are then written as colours
        if scalars == "of Short":
            table = core.vtkLookupTable()
            table.Build()
            data.GetScalars().SetLookupTable(table)
        writer = (
            legacy.vtkRectilinearGridWriter() if rectilinear else legacy.vtkStructuredPointsWriter()
        )
        writer.SetFileVersion(version)
        writer.SetFileType(file_type)
        writer.SetWriteExtent(version == 51)
        check_written(writer, tmp_path / "a.vtk", grid, expected)


def test_a_grid_in_pieces(tmp_path):
    source = pytest.importorskip("vtkmodules.vtkImagingCore").vtkRTAnalyticSource()
    source.SetWholeExtent(-2, 3, 0, 4, 1, 7)
    source.Update()
    expected = support.vtk_to_numpy(source.GetOutput().GetPointData().GetScalars()).copy()
    writer = xml.vtkXMLImageDataWriter()
    writer.SetInputConnection(source.GetOutputPort())
    writer.SetNumberOfPieces(3)
    writer.SetFileName(str(tmp_path / "a.vti"))
    writer.Write()
    assert (tmp_path / "a.vti").read_text().count("<Piece") == 3
    np.testing.assert_array_equal(read(tmp_path / "a.vti").arrays[0], expected.reshape(7, 5, 6))


@pytest.mark.parametrize("suffix", [".mha", ".mhd", ".vtk", ".nii", ".nii.gz", ".nrrd"])
@pytest.mark.parametrize("compressed", [False, True])
def test_all_that_simpleitk_writes(tmp_path, caplog, suffix, compressed):
    path = tmp_path / f"a b{suffix}"
    for code, ndim, channels in itertools.product(TYPES, (2, 3), (1, 2)):
        values = (VOLUME[0] if ndim == 2 else VOLUME).astype(code)
        stored = values if channels == 1 else np.stack([0 * values, values], -1)
        image = sitk.GetImageFromArray(stored, isVector=channels > 1)
        image.SetSpacing(SIZES[:ndim])
        sitk.WriteImage(image, str(path), compressed)
        scan = read(path, ndim, channel=channels - 1)
        np.testing.assert_array_equal(scan.arrays[0].reshape(values.shape), values)
        unit = 1e-3 if scan.spacing.unit else 1  # ITK says millimetres where it must name a unit
        assert scan.spacing.sizes[:ndim] == pytest.approx(unit * np.array(SIZES[:ndim]))
    assert not caplog.text


DATA = VOLUME.astype("<i2").tobytes()
SHEETS = [sheet.astype("<i2").tobytes() for sheet in VOLUME]


@pytest.mark.parametrize(
    ("lines", "files"),
    [
        ("ElementDataFile = d.raw", {"d.raw": DATA + b"more"}),
        ("HeaderSize = 4\nElementDataFile = d.raw", {"d.raw": b"head" + DATA}),
        ("HeaderSize = -1\nElementDataFile = d.raw", {"d.raw": b"header" + DATA}),
        ("ElementSize = 3 2 1\r\nComment: a = b\r\nElementDataFile=d e.raw\r", {"d e.raw": DATA}),
        ("ElementByteOrderMSB = True\nElementDataFile = d", {"d": VOLUME.astype(">i2").tobytes()}),
        ("CompressedData = True\nElementDataFile = d.zraw", {"d.zraw": zlib.compress(DATA)}),
        ("CompressedData = True\nElementDataFile = d.gz", {"d.gz": gzip.compress(DATA)}),
        ("ElementDataFile = d.raw", {"d.raw.gz": gzip.compress(DATA)}),
        ("BinaryData = False\nElementDataFile = LOCAL\n" + " ".join(map(str, VOLUME.flat)), {}),
        (
            "ElementDataFile = LIST\na\nb b\nc\nd",
            dict(zip(["a", "b b", "c", "d"], SHEETS, strict=True)),
        ),
        ("ElementDataFile = LIST 2D\na\nb\nc\nd", dict(zip("abcd", SHEETS, strict=True))),
        ("ElementDataFile = s%02d 3 9 2", {f"s{3 + 2 * i:02d}": s for i, s in enumerate(SHEETS)}),
        ("ElementDataFile = s.%d", {f"s.{1 + i}": sheet for i, sheet in enumerate(SHEETS)}),
    ],
)
def test_metaimage_headers_that_people_write(tmp_path, lines, files):
    path = tmp_path / "a.mhd"
    path.write_text(
        f"ObjectType = Image\nNDims = 3\nDimSize = 6 5 4\nElementType = MET_SHORT\n{lines}\n"
    )
    for name, data in files.items():
        (tmp_path / name).write_bytes(data)
    theirs, ours = sitk.ReadImage(str(path)), read(path)
    np.testing.assert_array_equal(sitk.GetArrayFromImage(theirs), VOLUME)
    np.testing.assert_array_equal(ours.arrays[0], VOLUME)
    assert ours.spacing.sizes == theirs.GetSpacing()


def test_legacy_headers_that_people_write(tmp_path):
    header = "# vtk DataFile Version 1.0\r\n\r\nascii\r\ndataset structured_points\r\n"
    header += "dimensions 6 5 4 aspect_ratio .5 .25 2\r\npoint_data 120\r\nscalars p integer\r\n"
    (tmp_path / "a.vtk").write_text(
        f"{header}lookup_table default {' '.join(map(str, VOLUME.flat))}"
    )
    scan = read(tmp_path / "a.vtk")
    np.testing.assert_array_equal(scan.arrays[0], VOLUME)
    assert scan.spacing.sizes == SIZES
