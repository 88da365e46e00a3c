"""Geometry against shapes whose measures are known."""

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose

from smo_pyro import Homogenizer, InputError, Thermal
from smo_pyro.physics.geometry.problem import Geometry


def measured(image, boundary="faces", phases=None, **options):
    homogenizer = Homogenizer(Geometry(boundary, phases), ndim=image.ndim, **options)
    return dict(zip(homogenizer.outputs, homogenizer(image[None])[0], strict=True))


def distances(size, centre):
    points = np.moveaxis(np.indices((size,) * len(centre)), 0, -1)
    return np.linalg.norm(points - centre, axis=-1)


@pytest.mark.parametrize("radius", [10, 13.3, 21])
@pytest.mark.parametrize("offset", [(0, 0, 0), (0.5, 0.5, 0.5), (0.1, 0.7, 0.35), (0.2, 0.6)])
def test_spheres_and_discs_have_their_area(radius, offset):
    size, ndim = int(2 * radius) + 6, len(offset)
    image = distances(size, size // 2 + np.array(offset)) < radius
    found = measured(image, pixel_size=0.5)
    exact = 4 * np.pi * radius**2 if ndim == 3 else 2 * np.pi * radius
    assert found["area_0_1"] * image.size == pytest.approx(2 * exact, rel=0.02)
    chord = 4 * radius / 3 if ndim == 3 else np.pi * radius / 2
    assert found["chord_1"] == pytest.approx(chord / 2, rel=0.03)


def test_long_and_short_axes_are_smoothed_alike():
    image = np.random.default_rng(0).integers(2, size=(5, 7))
    tiled = measured(np.tile(image, (1, 20)), "periodic")
    assert tiled["area_0_1"] == pytest.approx(measured(image, "periodic")["area_0_1"])


def test_layers_are_exact_and_only_a_periodic_image_has_a_seam():
    layers = np.tile([1, 0, 0, 0, 2, 2, 0, 0, 0, 0], (4, 3, 1))
    expected = {"area_0_1": 0.2, "area_0_2": 0.2, "area_1_2": 0, "area_0": 0.4, "fraction_2": 0.2}
    expected |= {"chord_0_x": 3.5, "chord_0_y": 3, "connected_0_x": 0, "connected_0_z": 1}
    found = measured(layers, "periodic", 3)
    assert {name: found[name] for name in expected} == pytest.approx(expected)
    assert measured(layers, "faces", 3)["area_0_1"] == pytest.approx(0.1)


@pytest.mark.parametrize("phases", [3, 4])
@pytest.mark.parametrize("normal", [(0, 0, 1), (1, 1, 0), (1, 2, 3), (1, 1, 1)])
def test_a_sphere_cut_by_a_plane_has_a_circle_for_its_triple_boundary(normal, phases):
    centre = np.array([15.3, 15.6, 15.45])
    side = (np.moveaxis(np.indices((32,) * 3), 0, -1) - centre) @ normal > 0
    found = measured((distances(32, centre) < 12) * (1 + side), phases=phases)
    length = found["triple_boundary" if phases == 3 else "triple_boundary_0_1_2"] * 32**3
    assert length == pytest.approx(2 * np.pi * 12, rel=0.05)
    assert found.get("triple_boundary_0_1_3", 0) == 0


def test_triple_points_and_connected_shares_are_counted():
    image = np.array([[0, 0, 0, 0], [1, 1, 2, 2], [0, 1, 1, 1]])
    found = measured(image, phases=3, pixel_size=2)
    assert found["triple_boundary"] == pytest.approx(1 / 48)
    assert [found[f"connected_{p}_x"] for p in range(3)] == [0.8, 1, 0]


def test_an_absent_phase_gives_zeros_and_no_failure():
    found = measured(np.zeros((4, 6)))
    assert [found[k] for k in ("area_1", "chord_1", "connected_1_x", "chord_0")] == [0, 0, 0, 6]


@pytest.mark.parametrize("boundary", ["faces", "periodic"])
def test_turning_an_image_only_renames_its_directions(boundary):
    images = np.random.default_rng(0).choice(3, size=(2, 4, 5, 6), p=[0.4, 0.3, 0.3])
    homogenizer = Homogenizer(Geometry(boundary, 3), ndim=3)
    expected = homogenizer.transformed(homogenizer(images), (1, 2, 0), (True, False, True))
    assert_allclose(homogenizer(images.transpose(0, 2, 3, 1)[:, ::-1, :, ::-1]), expected)


def test_exact_outputs_are_the_labels_in_torch_and_have_gradients():
    properties = {"sv": "min(area_1_0, 9) ** 2 / fraction_1", "used": "area_0 * connected_0_x"}
    homogenizer = Homogenizer([Thermal([1, 2, 3]), Geometry()], properties, pixel_size=1e-6)
    names = homogenizer.exact_outputs
    assert {"sv", "area_0", "chord_2_y", "triple_boundary"} <= set(names)
    assert not {"used", "a11", "connected_0_x"} & set(names)
    images = np.random.default_rng(0).integers(3, size=(2, 9, 8)) * (np.arange(8) > 4)
    indicators = torch.tensor(np.eye(3, dtype="f4")[images]).movedim(-1, 1).requires_grad_()
    values = homogenizer.exact(indicators, names, torch)
    columns = [homogenizer.outputs.index(name) for name in names]
    assert_allclose(values.detach(), homogenizer(images)[:, columns], rtol=1e-5)
    values.sum().backward()
    assert indicators.grad.isfinite().all()
    assert indicators.grad.any()


def test_geometry_that_was_not_asked_for_names_its_table():
    with pytest.raises(InputError, match=r"Add \[physics.geometry\]"):
        Homogenizer(Thermal([1, 2]), {"surface": "area_0_1"})


@pytest.mark.parametrize(
    ("boundary", "asked"), [("faces", None), ("periodic", {"t": "tortuosity_x"})]
)
def test_a_straight_channel_has_a_tortuosity_of_one_and_a_blocked_one_is_a_label(boundary, asked):
    homogenizer = Homogenizer(Thermal([5, 0], boundary, "fv"), asked)
    channel = [[[0] * 3] + [[1] * 3] * 3, [[1] * 3] * 4]
    labels = homogenizer(channel, inputs={"conductivity_0": 7})
    found = dict(zip(homogenizer.outputs, labels.T, strict=True))
    assert_allclose(found["tortuosity_x"], [1, 1e9])
    assert_allclose(found["formation_factor_x"], [4, 1e9])
    assert_allclose(found["tortuosity_y"], 1e9)


@pytest.mark.parametrize(("element", "ndim"), [("q1", 2), ("p1", 2), ("q1", 3)])
def test_periodic_elements_give_every_blocked_sample_the_same_tortuosity(element, ndim):
    images = np.ones((3, 6, 6), np.uint8)
    images[0, 2], images[1, 2, 1:] = 0, 0  # a channel along x, and the same with one gap
    np.fill_diagonal(images[2], 0)  # elements conduct across corners
    if ndim == 3:
        images = images[:, None].repeat(4, 1)
    homogenizer = Homogenizer(Thermal([5, 0], element=element), {"t": "tortuosity_x"}, ndim=ndim)
    found = dict(zip(homogenizer.outputs, homogenizer(images).T, strict=True))
    assert_allclose(found["tortuosity_x"][:2], [1, 1e9], rtol=1e-5)
    assert_allclose(found["tortuosity_y"][:2], 1e9)
    assert found["tortuosity_x"][2] < 3 and found["a12"][2] > 0.1
