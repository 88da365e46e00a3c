"""Faces, finite volumes, single directions, and the solver that leaves pores out."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import scipy.ndimage
import scipy.sparse.linalg
import tifffile
from numpy.testing import assert_allclose, assert_array_equal

from smo_pyro.physics.homogenizer import Homogenizer
from smo_pyro.physics.problems import Elastic, Thermal
from smo_pyro.physics.solvers import multigrid
from smo_pyro.physics.solvers.clusters import spanning_axes
from smo_pyro.physics.solvers.porous import MultigridSolver
from smo_pyro.physics.solvers.seam import seam_warning
from smo_pyro.physics.solvers.selection import solver_for, solver_for_each
from smo_pyro.support.errors import InputError

ELECTRODE = Path(__file__).parents[3] / "shared/data/electrode/electrode.tiff"
SCHEMES = [((9, 7), "q1"), ((9, 7), "fv"), ((5, 4, 6), "q1"), ((5, 4, 6), "fv")]


def label(problem, image, solver="auto"):
    homogenizer = Homogenizer([problem], solver=solver, ndim=image.ndim)
    outputs = zip(homogenizer.outputs, homogenizer(image[None])[0], strict=True)
    return {name: value for name, value in outputs if re.fullmatch(r"[aC]\d+", name)}


def values(problem, image, solver="auto"):
    return np.array(list(label(problem, image, solver).values()))


def random_image(shape, shares=(0.2, 0.4, 0.4), seed=0):
    return np.random.default_rng(seed).choice(len(shares), size=shape, p=shares).astype(np.uint8)


def resistor_network(conductivity, axis):
    """The conductivity between two faces by a sparse direct solve, written from the textbook."""
    k, index = conductivity.ravel(), np.arange(conductivity.size).reshape(conductivity.shape)
    i, j = (
        np.concatenate([np.delete(index, end, a).ravel() for a in range(index.ndim)])
        for end in (0, -1)
    )
    links = scipy.sparse.coo_array((2 / (1 / k[i] + 1 / k[j]), (i, j)), shape=(k.size, k.size))
    links = links + links.T
    inlet, outlet = (2 * k * np.isin(index, index.take(end, axis)).ravel() for end in (0, -1))
    matrix = scipy.sparse.diags_array(links.sum(axis=1) + inlet + outlet) - links
    current = outlet @ scipy.sparse.linalg.spsolve(matrix.tocsc(), inlet)
    return current * conductivity.shape[axis] ** 2 / k.size


@pytest.mark.parametrize(
    ("shape", "element"), [*SCHEMES, ((1, 5), "fv"), ((1, 2, 3), "q1"), ((1, 1, 3), "fv")]
)
@pytest.mark.parametrize("moduli", [(1, 50, 7), (0, 1, 7)])
def test_faces_give_the_periodic_result_of_the_mirrored_image(shape, element, moduli):
    image = random_image(shape)
    faces = label(Thermal(moduli, "faces", element), image)
    mirrored = np.pad(image, [(0, n) for n in shape], mode="symmetric")
    periodic = label(Thermal(moduli, "periodic", element), mirrored)
    assert list(faces) == ["a11", "a22", "a33"][: len(shape)]
    expected = [faces.get(name, 0) for name in periodic]
    assert_allclose(list(periodic.values()), expected, atol=2e-6 * max(expected))


@pytest.mark.parametrize(
    ("shape", "element"), [((9, 7), "p1"), ((9, 7), "p2"), ((131, 127), "q1"), ((5, 4, 6), "q1")]
)
def test_faces_match_petsc(shape, element):
    homogenizers = (
        Homogenizer([Thermal([0, 1, 7], "faces", element)], solver=solver, ndim=len(shape))
        for solver in ("auto", "petsc")
    )
    (fast, fast_slopes), (plain, plain_slopes) = (
        homogenizer.with_derivatives(random_image(shape)[None]) for homogenizer in homogenizers
    )
    assert_allclose(fast, plain, rtol=1e-6)
    fast_slopes, plain_slopes = fast_slopes[0, : len(shape)], plain_slopes[0, : len(shape)]
    assert_allclose(fast_slopes, plain_slopes, atol=3e-3 * np.abs(plain_slopes).max())


@pytest.mark.parametrize("shape", [(23, 17), (13, 11, 16)])
@pytest.mark.parametrize("moduli", [(0, 1, 7), (1, 50, 7), (1, 1e6, 1e-2)])
def test_finite_volumes_are_a_network_of_resistors(shape, moduli):
    image = random_image(shape)
    conductivity = np.maximum(moduli, 1e-11)[image]
    expected = [resistor_network(conductivity, axis) for axis in range(len(shape))][::-1]
    assert_allclose(values(Thermal(moduli, "faces", "fv"), image), expected, rtol=2e-6)


@pytest.mark.parametrize("boundary", ["periodic", "affine"])
def test_finite_volumes_agree_between_the_dimensions(boundary):
    image, problem = random_image((9, 7)), Thermal([1, 50, 7], boundary, "fv", ["x", "y"])
    if boundary == "periodic":
        assert_allclose(values(problem, image[None]), values(problem, image), atol=1e-5)
    assert_allclose(values(problem, np.ones((3, 4, 5), dtype=int)), [50, 0, 50], atol=1e-9)
    assert_allclose(values(problem, np.ones((4, 5), dtype=int)), [50, 0, 50], atol=1e-9)


@pytest.mark.parametrize("ndim", [2, 3])
@pytest.mark.parametrize(
    ("boundary", "element"), [("faces", "q1"), ("faces", "fv"), ("periodic", "fv")]
)
def test_a_blocked_direction_conducts_exactly_nothing(ndim, boundary, element):
    image = np.broadcast_to([1, 1, 0, 0, 0, 0, 0, 1], (8,) * ndim).copy()
    image[(4,) * ndim] = 1  # a loose grain
    problem = Thermal([0, 4], boundary, element)
    a = label(problem, image)
    assert a["a11"] == a.get("a12", 0) == 0
    assert a["a22"] == pytest.approx(1.5, rel=1e-6)
    homogenizer = Homogenizer([problem], ndim=ndim)
    labels, derivatives = homogenizer.with_derivatives([image, 0 * image])
    assert not labels[1, : len(a)].any()
    assert_allclose(derivatives[1, 0], 4 / image.size, rtol=1e-3)  # a uniform material's
    assert np.isfinite(derivatives[:, : len(a)]).all()
    assert homogenizer.bounds([0.6, 0.4])["a11"][0] == 0


@pytest.mark.parametrize("ndim", [2, 3])
def test_only_finite_elements_conduct_across_corners(ndim):
    diagonal = (np.ptp(np.indices((6,) * ndim), axis=0) == 0).astype(int)
    assert label(Thermal([0, 1], "faces", "fv"), diagonal)["a11"] == 0
    assert label(Thermal([0, 1], "faces", "q1"), diagonal)["a11"] > 0.005


@pytest.mark.parametrize(("shape", "element"), SCHEMES)
@pytest.mark.parametrize("boundary", ["faces", "periodic", "affine"])
@pytest.mark.parametrize("first", [0, 0.2])
def test_pixel_derivatives_match_finite_differences(shape, element, boundary, first):
    image, step = random_image(shape, (0.25, 0.75)), 1e-3
    problem = Thermal([first, 1], boundary, element)
    derivatives = Homogenizer([problem], ndim=len(shape)).with_derivatives(image[None])[1][0]
    # All pixels of a phase move together, since the field in a pore depends on its neighbours.
    for phase in (0, 1):
        moved = [
            values(
                replace(problem, conductivity=np.array([first, 1]) + t * np.eye(2)[phase]), image
            )
            for t in (0, step, 2 * step)
        ]
        slope = (1 - first) * np.dot([-1.5, 2, -0.5], moved) / step
        assert_allclose(
            derivatives[: len(slope), image == phase].sum(axis=1), slope, atol=0.01 * slope.max()
        )


@pytest.mark.parametrize(("shape", "element"), SCHEMES)
def test_turned_images_have_turned_entries_and_derivatives(shape, element):
    image, ndim = random_image(shape), len(shape)
    axes, flips = (*range(1, ndim), 0), (True, *[False] * (ndim - 1))
    homogenizer = Homogenizer([Thermal([0, 1, 7], "faces", element)], ndim=ndim)
    labels, slopes = homogenizer.with_derivatives(image[None])
    turned, turned_slopes = homogenizer.with_derivatives(image.transpose(axes)[None, ::-1])
    assert_allclose(homogenizer.transformed(labels, axes, flips), turned, rtol=1e-6)
    expected = slopes[0, :ndim].sum(axis=0).transpose(axes)[::-1]
    assert_allclose(
        turned_slopes[0, :ndim].sum(axis=0), expected, atol=3e-3 * np.abs(expected).max()
    )


@pytest.mark.parametrize(
    ("problem", "shape", "entries"),
    [
        (Thermal([0, 1, 7], "faces", "fv", "z"), (5, 4, 6), ["a33"]),
        (Thermal([0, 1, 7], "faces", directions=["y"]), (9, 7), ["a22"]),
        (Thermal([2, 1, 7], directions=["z", "x"]), (5, 4, 6), ["a11", "a13", "a33"]),
        (Elastic([0, 1, 7], 0.3, directions=["z"]), (5, 4, 6), ["C3333"]),
        (Elastic([0, 1, 7], 0.3, directions=["x"]), (9, 7), ["C1111"]),
    ],
)
def test_directions_choose_among_the_entries(problem, shape, entries):
    image, ndim, whole = random_image(shape), len(shape), replace(problem, directions=None)
    some, every = label(problem, image), label(whole, image)
    assert some == pytest.approx({name: every[name] for name in entries}, abs=1e-5)
    homogenizer, shares = Homogenizer([problem], ndim=ndim), [0.2, 0.4, 0.4]
    bounds = Homogenizer([whole], ndim=ndim).bounds(shares)
    assert all(homogenizer.bounds(shares)[name] == bounds[name] for name in entries)
    labels, flips = homogenizer(image[None]), (True,) * ndim
    assert_array_equal(homogenizer.transformed(labels, tuple(range(ndim)), flips), labels)
    assert homogenizer.transformed(labels, (1, 0, 2)[:ndim], flips) is None
    assert "directions" not in Homogenizer([whole], ndim=ndim).describe()["problems"][0]


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: Thermal([0, 1], directions=[]), "directions is empty"),
        (lambda: Thermal([0, 1], directions=[1]), "'x', 'y', 'z'"),
        (lambda: Homogenizer([Thermal([0, 1], directions=["z"])]), "2-D"),
        (lambda: Elastic([0, 1], 0.3, boundary="faces"), "'periodic', 'affine'"),
        (lambda: Homogenizer([Thermal([0, 1], element="fv")], solver="petsc"), "leave solver"),
        (lambda: Homogenizer([Thermal([0, 1], "faces")], solver="fft", ndim=3), "leave solver"),
    ],
)
def test_what_cannot_be_solved_is_refused(build, cause):
    with pytest.raises(InputError, match=cause):
        build()


@pytest.mark.parametrize("boundary", ["periodic", "affine"])
@pytest.mark.parametrize("shape", [(1, 2, 5), (6, 5, 7)])
@pytest.mark.parametrize("pores", [0.3, 0.7, 0.9])  # the last two are full of hinges
def test_leaving_pores_out_matches_petsc(boundary, shape, pores):
    image = random_image(shape, (pores, (1 - pores) / 2, (1 - pores) / 2))
    for problem in Thermal([0, 1, 7], boundary), Elastic([0, 1, 7], 0.3, boundary=boundary):
        fast, plain = values(problem, image), values(problem, image, "petsc")
        assert_allclose(fast, plain, atol=1e-5 * plain.max())


def test_elastic_derivatives_in_pores_match_petsc():
    images = random_image((6, 5, 7), (0.3, 0.7))[None]
    fast, plain = (
        Homogenizer([Elastic([0, 2e11], 0.3)], solver=solver, ndim=3).with_derivatives(images)[1]
        for solver in ("auto", "petsc")
    )
    assert_allclose(fast, plain, atol=5e-3 * plain.max())


def test_an_image_without_pores_is_left_to_the_fft_solver():
    image, problem = 1 + random_image((4, 5, 6), (0.5, 0.5)), Elastic([0, 1, 7], 0.3)
    assert_array_equal(values(problem, image), values(problem, image, "fft"))


def test_an_unconverged_solve_is_never_a_label(monkeypatch):
    monkeypatch.setattr(multigrid, "MAX_ITERATIONS", 2)
    image, periodic = random_image((6, 6, 6)), Thermal([0, 1, 7])
    assert np.isnan(values(Thermal([0, 1, 7], "faces"), image)).all()
    assert_array_equal(values(periodic, image), values(periodic, image, "fft"))


@pytest.mark.skipif(not ELECTRODE.exists(), reason="the electrode is not part of the repository")
def test_a_corner_of_the_electrode_has_taufactors_tortuosity():
    pores = tifffile.imread(ELECTRODE)[:48, :48, :48] == 0
    a33 = label(Thermal([0, 1], "faces", "fv", ["z"]), pores)["a33"]
    assert pores.mean() / a33 == pytest.approx(1.93, abs=0.005)


@pytest.mark.parametrize(
    ("shape", "solver"), [((9, 7), "auto"), ((9, 7), "petsc"), ((3, 4, 5), "auto")]
)
def test_moduli_may_differ_from_image_to_image(shape, solver):
    images = np.array([random_image(shape, seed=seed) for seed in range(3)])
    images[0, ..., 2] = 0
    moduli = [(0, 1, 7), (3, 1, 0.1), (2, 0, 5)]
    for kind in (lambda k: Thermal(k, "faces"), lambda k: Elastic(k, k[0] / 10)):
        problems = [kind(k)._linear(len(shape)) for k in moduli]
        together = solver_for_each(problems, shape, solver).entries_and_derivatives(images)
        for index, problem in enumerate(problems):
            alone = solver_for(problem, shape, solver).entries_and_derivatives(images[[index]])
            for one, many in zip(alone, together, strict=True):
                assert_array_equal(one[0], many[index])


def test_clusters_that_join_the_faces_need_not_wind_round():
    stairs = np.array([[1, 1, 0, 0], [0, 1, 1, 1], [0, 0, 0, 0], [0, 0, 1, 0]], dtype=bool)
    path = stairs & (np.arange(4) < 2)[:, None]
    assert_array_equal(spanning_axes(stairs, periodic=False), [0 * path, path])
    assert not spanning_axes(stairs, periodic=True).any()
    assert_array_equal(spanning_axes(stairs, periodic=True, corners=True), [0 * path, stairs])
    band = np.eye(6, dtype=bool) | np.roll(np.eye(6, dtype=bool), 1, axis=1)
    assert_array_equal(spanning_axes(band, periodic=True), [band, band])


def test_the_seam_warns_of_images_that_are_not_periodic():
    noise, problem = np.random.default_rng(0).normal(size=(8, 32, 32, 32)), Thermal([0, 1])
    periodic, scan = (
        (scipy.ndimage.gaussian_filter(noise, (0, 2, 2, 2), mode=mode) > 0).astype(np.uint8)
        for mode in ("wrap", "reflect")
    )
    assert seam_warning(problem, periodic) is None
    assert 'boundary = "faces"' in seam_warning(problem, scan)
    assert seam_warning(Thermal([0, 1], "faces"), scan) is None
    assert seam_warning(Thermal([2, 1]), scan) is None
    bend = np.zeros((1, 12, 12), dtype=np.uint8)
    bend[0, 2, :6] = bend[0, 2:9, 5] = bend[0, 8, 5:] = 1
    assert "along x," in seam_warning(problem, bend)


def test_hinged_grains_do_not_end_the_iteration_early():
    image, problem = random_image((10, 10, 10), (0.75, 0.25)), Elastic([0, 1], 0.3, directions="x")
    solver = MultigridSolver(problem._linear(3))  # with no other to fall back on
    assert_allclose(solver.entries(image[None])[0], values(problem, image, "petsc"), rtol=3e-6)


def test_islands_beside_a_face_keep_their_own_potential():
    images = np.array([random_image((12, 12, 12), (0.95, 0.05), seed) for seed in range(8)])
    fast, plain = (
        Homogenizer([Thermal([1, 1e7], "faces", directions="x")], solver=solver, ndim=3)(images)
        for solver in ("auto", "petsc")
    )
    assert_allclose(fast, plain, rtol=2e-6)


def test_all_256_phases_may_occur():
    image, moduli = random_image((26, 26, 26), [1 / 256] * 256), np.r_[0, np.linspace(1, 3, 255)]
    problem = Thermal(moduli, directions="x")
    assert_allclose(values(problem, image), values(problem, image, "fft"), rtol=2e-6)
