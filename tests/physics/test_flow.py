"""Permeability against closed forms, published tables and the finite-element reference."""

import numpy as np
import pytest
import scipy.ndimage
from numpy.testing import assert_allclose, assert_array_equal

from smo_pyro import Homogenizer, InputError, Thermal
from smo_pyro.physics.flow.problem import Flow


def pores(shape, porosity=0.7, seed=0):
    noise = np.random.default_rng(seed).normal(size=shape)
    field = scipy.ndimage.gaussian_filter(noise, 1.5, mode="wrap")
    return (field > np.quantile(field, porosity)).astype(np.uint8)


def permeability(image, boundary="periodic", **options):
    homogenizer = Homogenizer(Flow(0, boundary), ndim=image.ndim, **options)
    return dict(zip(homogenizer.outputs, homogenizer(image[None])[0], strict=True))


def ball(size, ndim, radius):
    return ((np.indices((size,) * ndim) - (size - 1) / 2) ** 2).sum(0) < (radius * size) ** 2


@pytest.mark.parametrize("solver", ["auto", "petsc"])
@pytest.mark.parametrize("boundary", ["periodic", "faces"])
@pytest.mark.parametrize("width", [1, 4])
def test_a_slit_is_exact_in_its_units_and_blocked_across(solver, boundary, width):
    image = np.ones((7, 3), np.uint8)
    image[1 : 1 + width] = 0
    K = permeability(image, boundary, solver=solver, pixel_size=2e-6)
    assert K["K11"] == pytest.approx(width**3 / (12 * 7) * 4e-12, rel=1e-4, abs=0)
    assert K["K22"] == 0


@pytest.mark.parametrize(("fraction", "drag"), [(0.1, 24.83), (0.6, 1763)])
def test_cylinders_match_sangani_and_acrivos(fraction, drag):
    K = permeability(ball(256, 2, (fraction / np.pi) ** 0.5))
    assert 256**2 / K["K11"] == pytest.approx(drag, rel=0.03)


def test_spheres_match_zick_and_homsy():
    radius = (3 * 0.125 / (4 * np.pi)) ** (1 / 3)
    K = permeability(ball(32, 3, radius))
    assert 2 * (32 * radius) ** 2 / (9 * 0.125 * K["K33"]) == pytest.approx(4.292, rel=0.05)


def test_the_grid_solver_converges_to_the_reference():
    image = pores((10, 8))
    reference = permeability(image, solver="petsc", refine=3)["K11"]
    errors = [abs(permeability(image, refine=k)["K11"] / reference - 1) for k in (1, 4, 16)]
    assert errors[0] > errors[1] > errors[2]
    assert errors[2] < 0.015


@pytest.mark.parametrize(("solver", "shape"), [("auto", (5, 7, 6)), ("petsc", (7, 6))])
def test_faces_give_the_result_of_the_mirrored_image(solver, shape):
    image = pores(shape)
    mirrored = permeability(np.pad(image, [(0, n) for n in shape], "symmetric"), solver=solver)
    between_faces = permeability(image, "faces", solver=solver)
    assert max(between_faces.values()) > 0
    assert between_faces == pytest.approx({k: mirrored[k] for k in between_faces}, rel=2e-4)


@pytest.mark.parametrize("solver", ["auto", "petsc"])
def test_closed_pores_and_corner_contacts_carry_nothing(solver):
    image = np.ones((9, 6), np.uint8)
    image[:2] = 0
    with_a_closed_pore = image.copy()
    with_a_closed_pore[4:7, 1:4] = 0
    assert permeability(with_a_closed_pore, solver=solver) == permeability(image, solver=solver)
    for blocked in (1 - np.eye(6), np.ones((6, 6))):
        assert not any(permeability(blocked, solver=solver).values())


def test_turning_and_shifting_an_image_turns_its_tensor():
    homogenizer, image = Homogenizer(Flow(0), ndim=3), pores((6, 8, 7))
    turned = np.roll(image.transpose(1, 2, 0)[::-1], 3, 1)
    expected = homogenizer.transformed(homogenizer(image[None]), (1, 2, 0), (True, False, False))
    assert_allclose(homogenizer(turned[None]), expected, atol=1e-4 * expected.max())


@pytest.mark.parametrize(
    ("solver", "fluid", "boundary"),
    [("auto", 0, "faces"), ("auto", 1, "periodic"), ("petsc", 0, "periodic")],
)
def test_derivatives_share_out_the_permeability_among_the_fluid(solver, fluid, boundary):
    images = abs(fluid - pores((8, 9)).astype(int))[None]
    homogenizer = Homogenizer(Flow(fluid, boundary), solver=solver, refine=2, pixel_size=3)
    labels, derivatives = homogenizer.with_derivatives(images)
    assert_allclose(derivatives.sum((2, 3)), (2 * fluid - 1) * labels, atol=5e-3 * labels.max())
    assert not derivatives[0][:, images[0] != fluid].any()
    enlarged = Homogenizer(Flow(fluid, boundary), solver=solver, pixel_size=1.5)
    assert_array_equal(labels, enlarged(np.kron(images, np.ones((2, 2)))))


def test_an_image_of_fluid_alone_fails_with_its_reason():
    labels, errors = Homogenizer(Flow([0, 2])).with_errors([[[0, 2]], [[1, 1]]])
    assert np.isnan(labels[0]).all()
    assert not labels[1].any()
    assert errors == {0: "the image is all fluid, so its permeability is infinite"}


def test_a_seam_that_cuts_a_channel_is_named_once(caplog):
    rows, columns = np.indices((16, 16))
    slanted = (abs(rows - 3 - columns / 2) > 2)[None]
    homogenizer = Homogenizer([Flow(0), Thermal([1, 0], element="fv")])
    homogenizer(slanted), homogenizer(slanted)
    assert caplog.text.count('boundary = "faces"') == 1


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: Flow(0.5), "fluid is 0.5"),
        (lambda: Flow(0, "affine"), "boundary is 'affine'"),
        (lambda: Homogenizer(Flow([0, 1])), "Every phase is fluid"),
        (lambda: Homogenizer([Flow(2), Thermal([1, 2])]), "fluid holds 2"),
        (lambda: Homogenizer(Flow(0, directions=["z"])), "'z' in 2-D"),
        (lambda: Homogenizer(Flow(0), pixel_size=0), "pixel_size is 0"),
        (lambda: Homogenizer(Flow(0), ndim=3).refined(8, (64, 64, 64)), "above the limit"),
    ],
)
def test_bad_flow_is_refused_by_name(build, cause):
    with pytest.raises(InputError, match=cause):
        build()
