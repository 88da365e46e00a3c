"""Everyday files that are easy to misread: each gives the right phases, or says what is amiss."""

import struct

import numpy as np
import pytest
import tifffile
from PIL import Image
from scipy import ndimage

from smo_pyro.images import read_images
from smo_pyro.support.errors import InputError

RNG = np.random.default_rng(0)
FIELD = ndimage.gaussian_filter(RNG.normal(size=(48, 64)), 2)
TWO = (FIELD > 0.05).astype(np.uint8)
THREE = np.digitize(FIELD, [0, 0.1]).astype(np.uint8)
VOLUME = (ndimage.gaussian_filter(RNG.normal(size=(6, 10, 12)), 1) > 0).astype(np.uint8)
NOISY = (60 + 60 * TWO + RNG.integers(-15, 16, TWO.shape)).astype(np.uint8)
BAR = np.full((6, 64), 255, np.uint8)
BAR[2:4, 4:20] = 0
RGB = np.array([[255, 0, 0], [0, 255, 0], [0, 0, 255]], np.uint8)


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(path, **options):
    (micrograph,) = read_images(path, **options)
    return micrograph


def gives(path, expected, **options):
    return np.array_equal(read(path, **options).image, expected)


def test_a_tiff_without_a_compression_tag(tmp_path):
    tags = {256: 64, 257: 48, 258: 8, 262: 1, 273: 8, 277: 1, 278: 48, 279: TWO.size}
    entries = b"".join(struct.pack(">HHIHH", tag, 3, 1, value, 0) for tag, value in tags.items())
    start = b"MM\0*" + struct.pack(">I", 8 + TWO.size) + TWO.tobytes()
    (tmp_path / "a.tif").write_bytes(start + struct.pack(">H", len(tags)) + entries + bytes(4))
    assert gives("a.tif", TWO)


def with_palette(path):
    picture = Image.fromarray(THREE)
    picture.putpalette(RGB.ravel().tolist())
    picture.save(path)


@pytest.mark.parametrize(
    ("name", "write", "stored", "shown"),
    [
        ("a.tif", lambda path: tifffile.imwrite(path, TWO > 0), TWO, [1, 0]),
        ("a.tif", lambda p: tifffile.imwrite(p, THREE, photometric="miniswhite"), THREE, [2, 1, 0]),
        ("a.png", with_palette, THREE, [1, 2, 0]),
        ("a.tif", with_palette, THREE, [1, 2, 0]),
    ],
)
def test_brightness_against_stored_values(caplog, name, write, stored, shown):
    write(name)
    values = ",".join(map(str, range(len(shown))))
    assert gives(name, stored, phase_values=values) and not caplog.text
    assert gives(name, np.array(shown)[stored])
    assert f"value 0 is phase {shown[0]}" in caplog.text and f"--phases {values}" in caplog.text


@pytest.mark.parametrize(
    ("pixels", "values"),
    [
        (85 * THREE, "170+0, 85"),
        (85 * THREE, [[0, 170], 85]),
        (85 * THREE, ":10+100:,11:99"),
        (np.float32([-0.1, 1 / 3, 1e7])[THREE], "-0.1+1e+07,0.333333"),
        (RGB[THREE], "#FF0000+#0000ff,#00ff00"),
        (np.uint8([[0, 0, 0], [255, 0, 14], [255, 255, 255]])[THREE], "0+255,#ff000e"),
    ],
)
def test_phases_merge_stored_values(pixels, values):
    assert gives(pixels, THREE == 1, phase_values=values, phases=2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"phase_values": "0,85"}, "holds the values 0, 85, 170, and --phases leaves out 170"),
        ({"phase_values": "0:85,85:255"}, "85 twice"),
        ({"phase_values": "0,85,170", "phases": 2}, "names 3 phases, but the physics has 2"),
        ({"phase_values": "pore,solid"}, "--phases is 'pore,solid'"),
        ({"phase_values": "0,85:", "threshold": 3}, "--phases or --threshold"),
        ({"crop": "x=0:65"}, "64 pixels along x"),
        ({"crop": "y=9:9"}, "48 pixels along y"),
        ({"crop": "0:5,0:5"}, "name each of the axes"),
        ({"crop": "z=0:5"}, "name each of the axes x, y "),
        ({"binning": 49}, "too few for --bin 49"),
        ({"pixel_size": "2 ells"}, "--pixel-size"),
        ({"channel": 1}, "no channels"),
        ({"axes": "xyc"}, "a letter for each axis"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(InputError, match=message):
        read(85 * THREE, **options)


def test_colours_are_quoted_as_they_are_stored():
    Image.fromarray(RGB[THREE]).save("a.png")
    assert read("a.png").values == {0: "#0000ff", 1: "#ff0000", 2: "#00ff00"}
    assert gives("a.png", THREE == 1, channel=1)


def test_channels_are_not_space(caplog):
    both = 255 * np.stack([VOLUME, 1 - VOLUME], 1)
    tifffile.imwrite("a.tif", both, imagej=True, metadata={"axes": "ZCYX"})
    assert gives("a.tif", VOLUME, ndim=3) and "first of 2 channels" in caplog.text
    assert gives("a.tif", 1 - VOLUME, ndim=3, channel=1)
    tifffile.imwrite("unnamed.tif", VOLUME, imagej=True)  # which calls the slices channels
    assert gives("unnamed.tif", VOLUME, ndim=3)
    assert gives(VOLUME.T, VOLUME, ndim=3, axes="xyz")


@pytest.mark.parametrize("image", [TWO, THREE, VOLUME])
@pytest.mark.parametrize("dtype", [float, bool])
def test_one_hot_arrays(image, dtype):
    hot = np.eye(image.max() + 1, dtype=dtype)[image]
    assert gives(hot, image, ndim=image.ndim)
    assert gives(np.moveaxis(hot, -1, 0)[None], image, ndim=image.ndim)


@pytest.mark.parametrize(
    "tag",
    [
        (34682, "s", 0, "[Scan]\r\nPixelWidth=2e-8\r\n[Image]\r\nResolutionX=64\r\nResolutionY=48"),
        (50431, 7, None, b"\xff\xd9PixelSizeX=20.0e-9\r\nImageStripSize=6\r\n"),
    ],
)
def test_a_data_bar_that_the_file_declares_is_cropped(caplog, tag):
    tifffile.imwrite("a.tif", np.vstack([NOISY, BAR]), extratags=[tag])
    assert gives("a.tif", TWO, threshold="otsu") and "last 6 rows" in caplog.text
    whole = read("a.tif", threshold=90, crop="y=:")
    assert (whole.image.shape, whole.pixel_size, whole.unit) == ((54, 64), 2e-8, "m")


@pytest.mark.parametrize(
    ("pixels", "crop"),
    [
        (np.pad(255 * TWO, 8, constant_values=255), "x=8:72,y=8:56"),
        (np.vstack([NOISY, BAR]), "y=0:48"),
        (np.vstack([255 * TWO, BAR]), "y=0:48"),
    ],
)
def test_other_margins_get_a_warning_with_the_right_crop(caplog, pixels, crop):
    assert gives(pixels, TWO, threshold=90, crop=crop) and not caplog.text
    read(pixels, threshold=90)
    assert f"--crop {crop} " in caplog.text
    assert gives(pixels, TWO, threshold=90, crop="auto")


def test_material_is_no_margin_but_the_air_round_a_core_is(caplog):
    y, x = np.indices((96, 96)) - 47.5
    disc = np.hypot(x, y) < 46
    for image in (TWO, disc, np.hypot(x, y) < 20, abs(y) < 20, np.maximum(abs(x), abs(y)) < 30):
        read(image)
    assert not caplog.text
    read(disc * np.tile(1 - TWO, (2, 2))[:, :96])
    assert "surroundings" in caplog.text


def test_the_pixel_size_of_a_zeiss_picture():
    notes = b"0\r\nAP_IMAGE_PIXEL_SIZE\r\nImage Pixel Size = 2.5 nm\r\n"
    tifffile.imwrite("a.tif", TWO, extratags=[(34118, 1, len(notes), notes)])
    assert read("a.tif").pixel_size == 2.5e-9


def test_print_resolutions_are_no_pixel_size():
    for dpi, size in [(72, None), (300, None), (600, None), (12700, 2e-6)]:
        tifffile.imwrite("a.tif", TWO, resolution=(dpi, dpi))
        assert read("a.tif").pixel_size == size


def test_binning_takes_the_commonest_phase(caplog):
    fine = THREE.repeat(3, 0).repeat(3, 1)
    fine[1::3, 1::3] = 2 - THREE
    found = read(np.pad(fine, (0, 2)), binning=3, pixel_size="2um", crop={"x": (3, None)})
    assert np.array_equal(found.image, THREE[:, 1:]) and found.pixel_size == pytest.approx(6e-6)
    noise = RNG.integers(0, 2, (40, 40, 40))  # a quarter of its blocks are ties
    assert read(noise, ndim=3, binning=2).fractions[1] == pytest.approx(0.5, abs=0.02)
    read(np.eye(64), binning=4)
    assert "from 1.6% to 0.0%" in caplog.text


def test_a_scan_too_large_to_load_can_be_cropped(tmp_path):
    with (tmp_path / "scan_2000x2000x2000.raw").open("wb") as file:
        file.write(bytes([0, 9, 9]))
        file.truncate(2000**3)
    found = read("scan_2000x2000x2000.raw", ndim=3, crop="x=:3,y=:2,z=:1")
    assert found.image.tolist() == [[[0, 1, 1], [0, 0, 0]]]
    stack = tifffile.memmap("scan.tif", shape=(70, 4000, 4000), dtype="u1")
    stack[0, 0, 1:3] = 9
    stack.flush()
    assert gives("scan.tif", found.image, ndim=3, crop="x=:3,y=:2,z=:1")
    with pytest.raises(InputError, match="--crop or --bin"):
        read("scan_2000x2000x2000.raw", ndim=3)


def test_a_flattened_image_needs_its_sides():
    np.savetxt("a.dat", TWO.ravel(), fmt="%d")
    with pytest.raises(InputError, match="3,072 values in one column"):
        read("a.dat")
    assert gives("a.dat", TWO, raw_size="64x48")


def test_a_folder_of_slices_among_other_files(tmp_path, caplog):
    for index, sheet in enumerate(VOLUME):
        Image.fromarray(255 * sheet).save(f"scan2_{index:03d}.png")
    Image.fromarray(TWO).save("overview.png")
    (tmp_path / "readme.txt").write_text("0 1\n1 0\n")
    (tmp_path / "log.csv").write_text("slice,state\n1,good\n2,good\n")
    assert gives(tmp_path, VOLUME, ndim=3) and "missing" not in caplog.text
    assert all(name in caplog.text for name in ("overview.png", "readme.txt", "log.csv"))
    (tmp_path / "scan2_003.png").unlink()
    read(tmp_path, ndim=3)
    assert "jump from scan2_002.png to scan2_004.png" in caplog.text


@pytest.mark.parametrize(
    "name",
    [
        lambda i: f"core_2um_rec{i + 37:08d}",
        lambda i: f"z_{i - 6}",
        lambda i: f"z{i - 6}",
        lambda i: f"z{(i - 6) / 4:+}mm",
        lambda i: f"z_{i * 0.25:g}um",
        lambda i: f"z_{i / 3:.2f}".replace(".", ","),
        lambda i: f"z={i * 2.5e-6:g}",
        lambda i: f"slice-{i}",
        lambda i: f"2024-01-05 scan 1.{i + 1}",
        lambda i: f"1.2.840.{10**20 + i}",
    ],
)
def test_slices_sort_by_the_values_of_their_numbers(tmp_path, caplog, name):
    volume = RNG.integers(2, size=(12, 6, 5), dtype=np.uint8)
    for index, sheet in enumerate(volume):
        Image.fromarray(sheet).save(f"{name(index)}.bmp")
    for stray in ("core_2um_rec_spr.bmp", "overview_2x.bmp"):
        Image.fromarray(NOISY).save(stray)
    assert gives(tmp_path, volume, ndim=3) and "a slice may be" not in caplog.text


@pytest.mark.parametrize("image", [TWO, VOLUME])
def test_an_eight_bit_preview_is_skipped(caplog, image):
    with tifffile.TiffWriter("a.tif") as tiff:
        tiff.write(NOISY)
        for sheet in image.reshape(-1, *image.shape[-2:]):
            tiff.write(20000 + 20000 * sheet.astype(np.uint16))
    assert gives("a.tif", image, ndim=image.ndim, threshold="otsu") and "preview" in caplog.text
    assert gives("a.tif", TWO, array="0", threshold="otsu")


def test_the_picture_shows_each_phase_in_its_share():
    found = read(THREE, picture="out/seen.png")
    drawn = np.asarray(Image.open("out/seen.png").convert("RGB"))
    colours = [(0, 114, 178), (230, 159, 0), (0, 158, 115)]
    areas = np.array([(drawn == colour).all(axis=-1).sum() for colour in colours])
    assert areas / areas.sum() == pytest.approx(found.fractions, abs=0.01)
    with pytest.raises(InputError, match="also an input"):
        read("out/seen.png", picture="out/seen.png")
