"""What a scan shows besides its material, and the steps of deep voxels."""

import numpy as np
import pytest
from scipy import ndimage

import smo_pyro as smo
from smo_pyro.images import read_images

RNG = np.random.default_rng(0)
FIELD = ndimage.gaussian_filter(RNG.normal(size=(64, 64, 64)), 1)
SOLID = np.quantile(FIELD, 0.2) < FIELD
Z, Y, X = np.indices(FIELD.shape) - 31.5
SAMPLES = {
    "off centre": np.hypot(X - 6, Y) < 28,
    "lying": np.hypot(X, Z) < 31,
    "narrow": np.hypot(X + 10, Y - 8) < 16,
    "tilted": np.hypot(X - Z / 4, Y) < 22,
    "a turned block": np.maximum(abs(X + Y / 2), abs(Y - X / 2)) < 24,
    "a pellet": X**2 + Y**2 + Z**2 < 28**2,
    "under a sloping surface": Z < 15 + X / 3,
}


@pytest.mark.parametrize("air", [0, 1])
@pytest.mark.parametrize("name", SAMPLES)
def test_surroundings_are_noticed_and_left_out_wherever_the_sample_lies(caplog, name, air):
    specks = RNG.random(FIELD.shape) < 1e-3
    scan = np.where(SAMPLES[name], SOLID, specks) ^ air
    next(read_images(scan, ndim=3))
    crop = caplog.text.split("--crop ")[1].split()[0]
    caplog.clear()
    (inside,) = read_images(SAMPLES[name], ndim=3, crop=crop, phase_values=[0, 1])
    assert inside.fractions[1] > 0.995 and inside.image.size > SAMPLES[name].sum() / 4
    (found,) = read_images(scan, ndim=3, crop="auto")
    assert found.image.shape == inside.image.shape and not caplog.text
    assert found.fractions[air] == pytest.approx(0.2, abs=0.02)


def test_surroundings_of_a_third_value_and_a_crop_that_is_too_wide(caplog):
    scan = np.where(SAMPLES["off centre"], 1 + SOLID, 0)
    (found,) = read_images(scan, ndim=3, phases=2, crop="auto")
    assert found.fractions[0] == pytest.approx(0.2, abs=0.02)
    next(read_images(scan, ndim=3, crop="z=0:32"))
    assert "still seems" in caplog.text


@pytest.mark.parametrize("share", [0.02, 0.2, 0.5, 0.9])
def test_material_that_fills_its_picture_is_left_whole(caplog, share):
    for shape, width in [((128, 128), 1), ((128, 128), 4), ((48, 48), 3), ((32, 32, 32), 2)]:
        field = ndimage.gaussian_filter(RNG.normal(size=shape), width, mode="wrap")
        image = field < np.quantile(field, share)
        assert next(read_images(image, ndim=image.ndim, crop="auto")).image.shape == shape
    assert not caplog.text


@pytest.mark.parametrize("depth", [1.5, 3, 5])
def test_the_steps_of_deep_voxels_are_no_area(depth):
    z, y, x = np.meshgrid(
        np.arange(depth / 2, 60, depth) - 30.2,
        np.arange(60) - 29.3,
        np.arange(60) - 29.6,
        indexing="ij",
    )
    halves = (x**2 + y**2 + z**2 < 24**2) * (1 + (x + y + z > 0))
    physics = smo.Homogenizer(smo.Geometry(phases=3), ndim=3)
    found = smo.label(physics, halves, pixel_size=(1, 1, depth))
    assert found["area_0"] * 60**3 == pytest.approx(4 * np.pi * 24**2, rel=0.05)
    assert found["triple_boundary"] * 60**3 == pytest.approx(2 * np.pi * 24, rel=0.08)


def test_slices_count_equally_at_an_uneven_depth_or_a_warning_says_that_they_do_not(caplog):
    layers = np.indices((24, 4, 4))[0]
    assert next(read_images(layers % 2, ndim=3, pixel_size="1x1x1.5")).fractions == (0.5, 0.5)
    assert "takes phase" not in caplog.text
    next(read_images(layers % 3 == 0, ndim=3, pixel_size="3x3x4"))
    assert "takes phase 1 from 33.3% to 25.0%" in caplog.text
