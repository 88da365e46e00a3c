import struct
import zipfile
import zlib

import numpy as np
import pytest
import tifffile
from PIL import Image
from scipy import ndimage

from smo_pyro.images import read_images
from smo_pyro.support.errors import InputError

FIELD = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(37, 50)), 2)
FIELD /= FIELD.std()
TWO = (FIELD > 0.4).astype(np.uint8)
THREE = np.digitize(FIELD, [-0.5, 0.6]).astype(np.uint8)
GREY = (128 + 30 * FIELD).astype(np.uint8)
COLOURS = np.array([[0, 0, 160], [250, 220, 30]], np.uint8)


def picture(pixels, mode=None, **options):
    image = Image.fromarray(pixels)
    return lambda path: (image.convert(mode) if mode else image).save(path, **options)


def reversed_palette(path):
    image = Image.fromarray(1 - TWO)
    image.putpalette(COLOURS[::-1].ravel().tolist())
    image.save(path)


def turned_by_exif(path):
    exif = Image.Exif()
    exif[0x0112] = 6
    Image.fromarray(np.rot90(255 * TWO)).save(path, exif=exif)


def tiff(pixels, **options):
    return lambda path: tifffile.imwrite(path, pixels, **options)


def array(pixels):
    return lambda path: np.save(path, pixels)


def text(delimiter, values="01", *, end="\n", encoding="utf-8", head="", tail=""):
    rows = [delimiter.join(values[pixel] for pixel in row) + tail + end for row in TWO]
    return lambda path: path.write_bytes((head + "".join(rows)).encode(encoding))


def pandas_csv(path):
    rows = [["", *range(50)], *([index, *row] for index, row in enumerate(TWO))]
    path.write_text("\n".join(",".join(map(str, row)) for row in rows))


FORMS = {
    "zero_one.png": picture(TWO),
    "black_white.png": picture(255 * TWO),
    "greys.PNG": picture(60 + 100 * TWO),
    "bits.png": picture(TWO == 1),
    "sixteen.png": picture(1000 + 40000 * TWO.astype(np.uint16)),
    "rgb.png": picture(COLOURS[TWO]),
    "rgba.png": picture(COLOURS[TWO], "RGBA"),
    "grey_alpha.png": picture(255 * TWO, "LA"),
    "ink_on_clear.png": picture(np.dstack([0 * TWO] * 3 + [255 * (1 - TWO)])),
    "chalk_on_clear.png": picture(np.dstack([0 * TWO + 255] * 3 + [255 * TWO])),
    "palette.png": reversed_palette,
    "palette.bmp": reversed_palette,
    "palette.tif": reversed_palette,
    "rgb.bmp": picture(COLOURS[TWO]),
    "bits.bmp": picture(TWO == 1),
    "grey.jpg": picture(255 * TWO),
    "poor.jpg": picture(255 * TWO, quality=50),
    "colour.jpeg": picture(COLOURS[TWO], quality=90),
    "turned.jpg": turned_by_exif,
    "lzw.tif": picture(255 * TWO, compression="tiff_lzw"),
    "fax.tif": picture(TWO == 1, compression="group4"),
    "sixteen.tiff": tiff(65535 * TWO.astype(">u2"), byteorder=">"),
    "float.tif": tiff(TWO / 2),
    "float_lzw.tif": picture(TWO.astype(np.float32), compression="tiff_lzw"),
    "signed.tif": tiff(2 * TWO.astype(np.int8) - 1),
    "white_is_zero.tif": tiff(255 * (1 - TWO), photometric="miniswhite"),
    "white_is_zero_16.tif": tiff(65535 * (1 - TWO).astype("u2"), photometric="miniswhite"),
    "planar.tif": tiff(np.moveaxis(COLOURS[TWO], 2, 0), photometric="rgb", planarconfig="separate"),
    "bool.npy": array(TWO == 1),
    "signs.npy": array(2.0 * TWO - 1),
    "fortran.npy": array(np.asfortranarray(TWO, np.float16)),
    "rgb.npy": array(COLOURS[TWO]),
    "channel.npy": array(TWO[None, None]),
    "last_channel.npy": array(TWO[..., None]),
    "archive.npz": lambda path: np.savez_compressed(path, micrograph=TWO, scale=1.5),
    "commas.csv": text(",", head="# scan 4\n"),
    "spaced.csv": text(", ", ["0", "255"]),
    "semicolons.csv": text(";", ["0,0", "1,0"], end="\r\n", tail=";"),
    "tabs.tsv": text("\t", ["-1", "+1"], encoding="utf-16"),
    "mark.csv": text(",", end="\r\n", encoding="utf-8-sig"),
    "quoted.csv": text(",", ['"FALSE"', '"TRUE"'], head="Gefüge,,\n\n"),
    "savetxt.txt": lambda path: np.savetxt(path, TWO),
    "pandas.csv": pandas_csv,
}


@pytest.fixture
def read(tmp_path):
    def write_and_read(name, write, **options):
        write(tmp_path / name)
        return list(read_images(tmp_path / name, **options))

    return write_and_read


@pytest.mark.parametrize("name", FORMS)
@pytest.mark.parametrize("phases", [2, None])
def test_every_form_gives_the_same_image(read, name, phases):
    (micrograph,) = read(name, FORMS[name], phases=phases)
    np.testing.assert_array_equal(micrograph.image, TWO, strict=True)


def test_every_form_gives_the_same_label(tmp_path):
    from smo_pyro.physics.homogenizer import Homogenizer
    from smo_pyro.physics.problems import Thermal

    for name, write in FORMS.items():
        write(tmp_path / name)
    images = np.stack([micrograph.image for micrograph in read_images(tmp_path, phases=2)])
    labels = Homogenizer([Thermal([1.0, 50.0])])(np.concatenate([TWO[None], images]))
    assert len(images) == len(FORMS) and (labels == labels[0]).all()


def test_the_description_gives_values_and_fractions(read):
    (micrograph,) = read("a.png", picture(60 + 100 * TWO))
    share = TWO.mean()
    assert micrograph.describe().endswith(
        f"a.png: 37 x 50; value 60 is phase 0 ({1 - share:.1%}); value 160 is phase 1 ({share:.1%})"
    )


@pytest.mark.parametrize("phases", [3, None])
def test_jpeg_noise_round_three_levels_is_segmented_with_a_notice(read, caplog, phases):
    (micrograph,) = read("a.jpg", picture(20 + 110 * THREE, quality=85), phases=phases)
    np.testing.assert_array_equal(micrograph.image, THREE)
    assert "3 clear levels" in caplog.text


@pytest.mark.parametrize("name", ["a.png", "a.jpg"])
def test_more_phases_than_the_physics_names_both_counts(read, name):
    with pytest.raises(InputError, match=r"has 3 phases .* the physics has 2"):
        read(name, picture(127 * THREE, quality=90), phases=2)


@pytest.mark.parametrize("pixels", [GREY, ndimage.gaussian_filter(255 * TWO, 1), FIELD])
def test_grey_scale_needs_a_threshold(read, pixels):
    with pytest.raises(InputError, match=r"grey-scale.*--threshold otsu"):
        read("a.tif", tiff(pixels), phases=2)


def test_thresholds_cut_where_they_say(read):
    assert (read("a.png", picture(GREY), threshold=140)[0].image == (GREY > 140)).all()
    assert (read("a.npy", array(FIELD), threshold="-0.5,0.6", phases=3)[0].image == THREE).all()
    with pytest.raises(InputError, match="into 2 phases, but the physics has 3"):
        read("a.png", picture(GREY), threshold=140, phases=3)
    with pytest.raises(InputError, match="--threshold is 'half'"):
        read("a.png", picture(GREY), threshold="half")


def test_otsu_leaves_the_least_variance_within_phases(read):
    def within(upper):
        return sum(GREY[part].var() * part.sum() for part in (upper, ~upper))

    (micrograph,) = read("a.png", picture(GREY), threshold="Otsu")
    assert within(micrograph.image == 1) == min(within(cut < GREY) for cut in range(100, 160))


@pytest.mark.parametrize(
    ("name", "write", "phases", "expected"),
    [
        ("white.png", picture(0 * TWO + 255), 2, 1),
        ("white.jpg", picture(0 * TWO + 255, "RGB"), 2, 1),
        ("white.png", picture(TWO < 2), 3, 2),
        ("white.tif", tiff(np.full((4, 4), 65535, np.uint16)), 2, 1),
        ("black.png", picture(0 * TWO), 2, 0),
        ("ones.npy", array(np.ones((4, 4))), 2, 1),
        ("minus.npy", array(-np.ones((4, 4))), 2, 0),
        ("outer.npy", array(2 * TWO), 3, 2 * TWO),
        ("upper.png", picture(128 + 127 * TWO), 3, 1 + TWO),
    ],
)
def test_an_image_that_lacks_a_phase(read, caplog, name, write, phases, expected):
    assert (read(name, write, phases=phases)[0].image == expected).all()
    assert f"of the {phases} phases" in caplog.text


def test_a_uniform_grey_is_refused(read):
    with pytest.raises(InputError, match=r"value\(s\) 90 do not say which"):
        read("a.png", picture(0 * TWO + 90), phases=2)


def test_a_stack_is_images_in_2d_and_a_volume_in_3d(read):
    stack = np.stack([TWO, 0 * TWO + 1, 1 - TWO])
    for name, write in [
        ("a.npy", array(stack)),
        ("a.tif", tiff(50 + 40 * stack, photometric="minisblack")),
        ("imagej.tif", tiff(255 * stack, imagej=True, metadata={"axes": "ZYX"})),
        ("one_header.tif", tiff(255 * stack, imagej=True, metadata={"axes": "ZYX"}, truncate=True)),
    ]:
        images = read(name, write)
        assert images[2].source.endswith(f"{name}[2]")
        np.testing.assert_array_equal([micrograph.image for micrograph in images], stack)
        np.testing.assert_array_equal(read(name, write, ndim=3)[0].image, stack)


def test_a_folder_is_read_in_counting_order(tmp_path):
    stack = np.stack([np.roll(TWO, shift, 1) for shift in range(12)])
    for index, image in enumerate(stack):
        picture(255 * image)(tmp_path / f"slice{index}.png")
    (tmp_path / "notes.md").write_text("sintered")
    (tmp_path / "._slice1.png").write_text("left by macOS")
    np.testing.assert_array_equal([found.image for found in read_images(tmp_path)], stack)
    np.testing.assert_array_equal(next(read_images(tmp_path, ndim=3)).image, stack)


def huge_png(path):
    picture(TWO)(path)
    data = bytearray(path.read_bytes())
    data[16:24] = struct.pack(">II", 12000, 12000)
    data[29:33] = struct.pack(">I", zlib.crc32(data[12:29]))
    path.write_bytes(data)


def huge_npz(path):
    with zipfile.ZipFile(path, "w") as archive, archive.open("a.npy", "w") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**9, 64, 64)}
        np.lib.format.write_array_header_1_0(file, header)


def cut_short(write):
    return lambda path: (write(path), path.write_bytes(path.read_bytes()[:150]))


@pytest.mark.parametrize(
    ("name", "write", "message"),
    [
        ("absent.png", lambda path: None, "does not exist"),
        ("empty.png", lambda path: path.touch(), "is empty"),
        ("folder", lambda path: path.mkdir(), "holds no images"),
        ("a.xlsx", lambda path: path.write_text("0"), "no known image type"),
        ("short.png", cut_short(picture(GREY)), "cannot be read"),
        ("short.tif", cut_short(tiff(TWO)), "cannot be read"),
        ("short.npy", cut_short(array(TWO)), "cannot be read"),
        ("pickle.npy", array(np.array([[{}]])), "cannot be read"),
        ("complex.npy", array(1j * TWO), "complex"),
        ("nan.npy", array(np.where(TWO, np.nan, 0)), "NaN"),
        ("line.npy", array(TWO[0]), r"shape \(50,\)"),
        ("nothing.npy", array(TWO[:0]), "is empty"),
        ("huge.png", huge_png, "limit"),
        ("huge.npz", huge_npz, "limit"),
        ("ragged.csv", lambda path: path.write_text("0,1,1\n\n1,0\n"), "line 3 has 2 values"),
        ("gap.csv", lambda path: path.write_text("0,1,1\n1,,0\n"), "line 2, value 2"),
        ("error.csv", lambda path: path.write_text("1,1,0\n#REF!,1,1\n"), "line 2, value 1"),
        ("marks.tsv", lambda path: path.write_text("800\t1,200\n1,200\t800"), "or thousands"),
        ("typo.csv", lambda path: path.write_text("0,l,1\n1,1,0\n"), "line 1, value 2"),
    ],
)
def test_a_bad_file_is_named(read, name, write, message):
    with pytest.raises(InputError, match=f"{name}.*{message}"):
        read(name, write, phases=2)


def test_one_picture_is_no_volume(read):
    with pytest.raises(InputError, match="the study is 3-D"):
        read("a.png", picture(TWO), ndim=3)
