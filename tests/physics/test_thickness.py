"""Size distributions against exact shapes, and against their definition."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import ndimage

import smo_pyro as smo

SIZES = ("d10_1", "d50_1", "d90_1")


def sizes(image, boundary="faces", **options):
    physics = smo.Homogenizer(smo.Geometry(boundary, sizes=True), ndim=image.ndim, **options)
    found = dict(zip(physics.outputs, physics(image[None])[0], strict=True))
    return [found[name] for name in SIZES]


def by_definition(mask, periodic):
    """Tries every ball on every pixel."""
    points = np.argwhere(np.ones_like(mask))
    offsets = abs(points[:, None] - points)
    if periodic:
        offsets = np.minimum(offsets, mask.shape - offsets)
    squares = (offsets**2).sum(-1)
    cap = np.ceil(max(mask.shape) ** 2 / 4)
    balls = np.where(mask.ravel(), cap, squares).min(1).clip(max=cap)
    covering = np.where(squares < balls, balls, 0).max(1)
    return np.minimum(2 * np.sqrt(covering), max(mask.shape)).reshape(mask.shape)


@pytest.mark.parametrize("boundary", ["faces", "periodic"])
@pytest.mark.parametrize("shape", [(9, 10, 11), (2, 3, 140), (31, 26), (150, 5), (12, 1, 14)])
def test_every_pixel_has_the_size_of_the_largest_ball_that_covers_it(shape, boundary):
    field = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=shape), 1.5, mode="wrap")
    for share in (0.3, 0.7, 0.98, 1):
        mask = field <= np.quantile(field, share)
        expected = by_definition(mask, boundary == "periodic")
        assert_allclose(smo.local_thickness(mask, 1, boundary=boundary), expected)
        percentiles = np.percentile(expected[mask], [10, 50, 90], method="inverted_cdf")
        assert_allclose(sizes(mask, boundary), percentiles)


@pytest.mark.parametrize(
    "centre", [(20, 20, 20), (19.5, 19.5, 19.5), (19.2, 20.4, 19.9), (20.3, 19)]
)
def test_a_sphere_or_a_disc_has_its_diameter(centre):
    points = np.moveaxis(np.indices((40,) * len(centre)), 0, -1)
    image = np.linalg.norm(points - centre, axis=-1) < 15
    assert sizes(image, pixel_size=0.5)[1:] == pytest.approx([15, 15], abs=0.5 * 1.8)


def test_plates_count_by_their_volume_and_wrap_round_a_periodic_image():
    row = np.repeat([0, 1, 0, 1, 0, 1, 0], [2, 4, 2, 12, 2, 8, 2])
    assert sizes(np.tile(row, (3, 5, 1))) == [4, 8, 12]
    assert sizes(np.tile(np.roll(row, -14), (3, 5, 1)), "periodic") == [4, 8, 12]
    assert sizes(np.zeros((4, 4))) == [0, 0, 0]


def test_sizes_are_measured_where_they_are_named_and_other_labels_stay_as_they_were():
    plain = smo.Homogenizer(smo.Geometry())
    assert "d50_1" not in plain.outputs
    assert "sizes" not in plain.describe()["problems"][0]
    assert "d50_0" in smo.Homogenizer(smo.Geometry(), {"span": "d90_1 - d10_1"}).outputs
    study = smo.Study(smo.SpectralProcess((32, 32)), plain, smo.Box({"d50_1": (3, 5)}))
    assert "d50_1" in study.simulator.outputs
    cost = smo.FunctionSimulator(np.mean, ["cost"])
    assert "d50_1" in smo.combine(cost, plain, {"ratio": "cost / d50_1"}).outputs


def test_a_users_own_output_keeps_the_name_of_a_size():
    own = smo.FunctionSimulator(lambda image: 7.0, ["d50_1"])
    both = smo.combine(own, smo.Homogenizer(smo.Geometry()), {"twice": "2 * d50_1"})
    assert both.giving(["d50_0"])(np.ones((1, 4, 4)), np.zeros(1, int))[0, -1] == 14


def test_a_study_file_gives_sizes_to_a_table_and_to_an_objective(tmp_path):
    study = tmp_path / "study.toml"
    study.write_text("[physics]\npixel_size = 2\n[physics.geometry]\n")
    assert smo.label(study, np.tile([0, 1, 1, 1, 1, 0], (6, 1)))["d50_1"] == [8]
    wanted = "[process]\nshape = [16, 16]\n[objective.box]\nd90_0 = [4, 9]\n"
    study.write_text(study.read_text() + wanted)
    assert "d90_0" in smo.load_study(study).simulator.outputs


@pytest.mark.parametrize(
    ("image", "options", "message"),
    [
        (np.ones(4), {"phase": 1}, "shape"),
        (np.ones((4, 4)), {"phase": "pores"}, "number of a phase"),
        (np.ones((4, 4)), {"phase": 1, "pixel_size": 0}, "above 0"),
    ],
)
def test_bad_arguments_are_named(image, options, message):
    with pytest.raises(smo.InputError, match=message):
        smo.local_thickness(image, **options)
