"""The solvers against each other, against finite differences, and against their invariants."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from numpy.testing import assert_allclose, assert_array_equal

from smo_pyro.physics.homogenizer import Homogenizer
from smo_pyro.physics.problems import Elastic, Thermal
from smo_pyro.physics.solvers import fft

quick = settings(max_examples=25, deadline=None, derandomize=True, database=None)
boundaries = pytest.mark.parametrize("boundary", ["periodic", "affine"])
dimensions = pytest.mark.parametrize("ndim", [2, 3])
moduli = st.lists(st.floats(-2, 2).map(lambda exponent: 10**exponent), min_size=3, max_size=3)


def physics(boundary="periodic", element="q1", moduli=(1, 50, 7)):
    return [
        Thermal(moduli, boundary, element),
        Elastic(moduli[::-1], [0.3, -0.2, 0.45], boundary=boundary, element=element),
    ]


def random_images(count, shape, phases=3):
    return np.random.default_rng(0).integers(phases, size=(count, *shape))


def images_of(ndim):
    shapes = array_shapes(min_dims=ndim, max_dims=ndim, max_side=12 if ndim == 2 else 5)
    return arrays(np.uint8, shapes, elements=st.integers(0, 2), fill=st.nothing())


def assert_close(actual, expected, tolerance):
    assert np.abs(actual - expected).max() <= tolerance * np.abs(expected).max()


@boundaries
@pytest.mark.parametrize("element", ["q1", "p1", "p2"])
@pytest.mark.parametrize("shape", [(1, 1), (1, 64), (5, 1), (2, 2), (50, 37)])
def test_batched_matches_petsc(boundary, element, shape):
    images = random_images(1, shape)
    fast, plain = (
        Homogenizer(physics(boundary, element), solver=solver)(images)
        for solver in ("batched", "petsc")
    )
    assert_close(fast, plain, 1e-11)


@boundaries
@pytest.mark.parametrize("shape", [(150, 111), (1, 17000)])
def test_large_images_match_petsc(boundary, shape):
    images = random_images(1, shape)
    (fast, fast_slopes), (plain, plain_slopes) = (
        Homogenizer(physics(boundary), solver=solver).with_derivatives(images)
        for solver in ("batched", "petsc")
    )
    assert_close(fast, plain, 1e-9)
    assert_allclose(fast_slopes * images.size, plain_slopes * images.size, atol=1e-4)


@boundaries
@pytest.mark.parametrize("shape", [(1, 1, 1), (1, 3, 2), (7, 6, 5), (2, 3, 37)])
@pytest.mark.parametrize("moduli", [(1, 50, 7), (1, 1e6, 0)])
def test_fft_matches_petsc(boundary, shape, moduli):
    images = random_images(1, shape)
    for problem in physics(boundary, moduli=moduli):
        fast, plain = (Homogenizer([problem], solver=s, ndim=3)(images) for s in ("fft", "petsc"))
        assert_close(fast, plain, 1e-6)


def test_fft_matches_petscs_iterative_path():
    images = random_images(1, (16, 16, 17))
    fast, plain = (Homogenizer(physics(), solver=s, ndim=3)(images) for s in ("fft", "petsc"))
    assert_close(fast, plain, 1e-6)


def test_an_unconverged_solve_is_never_a_label(monkeypatch, caplog):
    monkeypatch.setattr(fft, "MAX_ITERATIONS", 3)
    images = random_images(2, (6, 6, 6))
    images[1] = 1
    labels, derivatives = Homogenizer(physics(), {"one": "1"}, ndim=3).with_derivatives(images)
    assert np.isnan(labels[0]).all()
    assert np.isnan(derivatives[0]).all()
    assert labels[1, 0] == pytest.approx(50)
    assert "1 of 2 solves" in caplog.text
    assert "did not converge" in caplog.text


@boundaries
@pytest.mark.parametrize(
    ("shape", "element", "solver"),
    [
        ((9, 7), "q1", "batched"),
        ((9, 7), "p1", "batched"),
        ((9, 7), "p2", "batched"),
        ((1, 7), "p2", "batched"),
        ((9, 7), "p2", "petsc"),
        ((3, 4, 5), "q1", "fft"),
    ],
)
def test_pixel_derivatives_match_finite_differences(boundary, shape, element, solver):
    def homogenizer(between, solver):
        """Two phases, and more that lie on the line between them."""
        thermal, elastic = (
            np.add(k0, np.multiply(between, k1 - k0)) for k0, k1 in [(1, 9), (5, 2)]
        )
        problems = [
            Thermal(thermal, boundary, element),
            Elastic(elastic, 0.3, boundary=boundary, element=element),
        ]
        return Homogenizer(problems, solver=solver, ndim=len(shape))

    step, image = 1e-4, random_images(1, shape, phases=2)[0]
    _, derivatives = homogenizer([0, 1], solver).with_derivatives(image[None])
    nudged = homogenizer([0, 1, step, 1 + step, -step, 1 - step], "petsc")
    for pixel in list(np.ndindex(shape))[::6]:
        pair = np.array([image, image])
        pair[:, *pixel] += [2, 4]
        up, down = nudged(pair)
        tolerance = 3e-3 if solver == "fft" else 1e-6
        assert_close(derivatives[0][:, *pixel], (up - down) / (2 * step), tolerance)


def test_derivatives_with_three_phases_point_to_the_next_phase():
    conductivity, images = np.array([1.0, 50.0, 7.0]), random_images(1, (9, 7))
    values, derivatives = Homogenizer([Thermal(conductivity)]).with_derivatives(images)
    by_conductivity = derivatives / np.array([49, -43, -43])[images]
    # Euler's theorem: the tensor is homogeneous of degree 1 in the conductivities.
    assert_allclose((by_conductivity * conductivity[images]).sum(axis=(2, 3)), values)


@pytest.mark.parametrize("shape", [(13, 10), (129, 128), (4, 5, 6)])
def test_a_label_is_the_same_to_the_bit_in_any_batch_or_thread(shape):
    homogenizer = Homogenizer(physics(), {"p": "log(a11) * C1212**1.5"}, ndim=len(shape))
    images = random_images(11 if shape[0] < 100 else 2, shape)
    labels = homogenizer(images)
    assert_array_equal(homogenizer(images[::-1])[::-1], labels)
    assert_array_equal(homogenizer.with_derivatives(images)[0], labels)
    with ThreadPoolExecutor(3) as pool:
        assert_array_equal(np.vstack(list(pool.map(homogenizer, images[:, None]))), labels)
    assert homogenizer(images[:0]).shape == (0, labels.shape[1])


@dimensions
@pytest.mark.parametrize("unit", [1e-40, 2.1e11, 1e40])
def test_units_do_not_matter(ndim, unit):
    images, moduli = random_images(1, (6,) * ndim), np.array([1, 50, 7])
    plain, scaled = (Homogenizer(physics(moduli=moduli * u), ndim=ndim)(images) for u in (1, unit))
    assert_close(scaled / unit, plain, 1e-12 if ndim == 2 else 1e-6)


@dimensions
@quick
@given(data=st.data(), moduli=moduli)
def test_reuss_periodic_affine_and_voigt_are_in_order(ndim, data, moduli):
    image = data.draw(images_of(ndim))
    periodic, affine = (
        Homogenizer(physics(b, moduli=moduli), ndim=ndim) for b in ("periodic", "affine")
    )
    bounds = periodic.bounds(np.bincount(image.ravel(), minlength=3) / image.size)
    low, high = np.transpose(list(bounds.values()))
    softer, stiffer, slack = periodic(image[None])[0], affine(image[None])[0], 1e-6 * high.max()
    for values in (softer, stiffer):
        assert (low - slack <= values).all()
        assert (values <= high + slack).all()
    diagonal = [name[1:] == 2 * name[1 : 1 + len(name) // 2] for name in periodic.entries]
    assert (softer <= stiffer + slack)[diagonal].all()


@dimensions
@quick
@given(data=st.data())
def test_periodic_labels_ignore_shifts_and_tiling(ndim, data):
    image = data.draw(images_of(ndim))
    shift = data.draw(st.tuples(*[st.integers(0, 11)] * ndim))
    homogenizer = Homogenizer(physics(), ndim=ndim)
    moved = np.tile(np.roll(image, shift, axis=range(ndim)), 2)
    assert_close(homogenizer(moved[None]), homogenizer(image[None]), 1e-11 if ndim == 2 else 1e-6)


@dimensions
@boundaries
@quick
@given(data=st.data())
def test_turned_images_have_turned_tensors(ndim, boundary, data):
    image = data.draw(images_of(ndim))
    axes = tuple(data.draw(st.permutations(range(ndim))))
    flips = data.draw(st.tuples(*[st.booleans()] * ndim))
    homogenizer = Homogenizer(physics(boundary), {"mix": "a21 + C2211 - C1121"}, ndim=ndim)
    turned = np.flip(image.transpose(axes), axis=tuple(np.flatnonzero(flips)))
    predicted = homogenizer.transformed(homogenizer(image[None]), axes, flips)
    assert_close(predicted, homogenizer(turned[None]), 1e-11 if ndim == 2 else 1e-6)
