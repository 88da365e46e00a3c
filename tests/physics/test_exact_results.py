"""The solvers against published labels and closed forms."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from smo_pyro.physics.homogenizer import Homogenizer
from smo_pyro.physics.problems import Elastic, Thermal

ROOT = Path(__file__).parents[2]
both_solvers = pytest.mark.parametrize("solver", ["batched", "petsc"])


def label(problem, image, solver="auto"):
    homogenizer = Homogenizer([problem], solver=solver, ndim=image.ndim)
    return dict(zip(homogenizer.outputs, homogenizer(image[None])[0], strict=True))


def laminate(shape, axis, layers):
    """An image whose phase changes along `axis` only."""
    return np.moveaxis(np.broadcast_to(layers, (*np.delete(shape, axis), len(layers))), -1, axis)


def checkerboard(size, ndim=2):
    return (np.indices((size,) * ndim) // (size // 2)).sum(axis=0) % 2


def harmonic_mean(values):
    return 1 / np.mean(1 / values)


def test_both_solvers_match_the_papers_labels_and_each_other():
    # Computed by the published code of Rixner and Koutsourelakis, for their Case 1.
    reference = np.load(ROOT / "tests/reference/labels.npz")
    physics = [Thermal([1, 50], "affine", "p2"), Elastic([50, 1], 0.3, element="p1")]
    batched, petsc = (
        Homogenizer(physics, solver=solver)(reference["images"]) for solver in ("batched", "petsc")
    )
    expected = np.hstack(
        [reference["a"][:, *np.triu_indices(2)], reference["C"][:, *np.triu_indices(3)]]
    )
    assert_allclose(batched, expected, rtol=0, atol=1e-6)
    assert_allclose(petsc, expected, rtol=0, atol=1e-6)
    assert_allclose(batched, petsc, rtol=0, atol=1e-9)


@both_solvers
@pytest.mark.parametrize("element", ["q1", "p1", "p2"])
@pytest.mark.parametrize("shape", [(50, 37), (1, 64)])
def test_laminates_conduct_by_their_means(solver, element, shape):
    moduli = np.array([1.0, 50.0, 7.0])
    layers = np.random.default_rng(0).integers(3, size=shape[1])
    a = label(Thermal(moduli, element=element), laminate(shape, 1, layers), solver)
    assert a["a11"] == pytest.approx(harmonic_mean(moduli[layers]), rel=1e-9)
    assert a["a22"] == pytest.approx(moduli[layers].mean(), rel=1e-9)
    assert a["a12"] == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(
    ("shape", "solver"), [((5, 9), "batched"), ((5, 9), "petsc"), ((4, 3, 9), "fft")]
)
def test_elastic_laminates_follow_backus(shape, solver):
    young, poisson = np.array([50.0, 1.0, 7.0]), np.array([0.3, -0.2, 0.45])
    layers = np.array([0, 1, 1, 2, 0, 0, 2, 1, 0])
    shear = (young / (2 * (1 + poisson)))[layers]
    lame = 2 * shear * (poisson / (1 - 2 * poisson))[layers]
    axial = lame + 2 * shear
    across, ratio = harmonic_mean(axial), np.mean(lame / axial)
    C = label(Elastic(young, poisson), laminate(shape, len(shape) - 1, layers), solver)
    assert_allclose(
        [C["C1111"], C["C1122"], C["C2222"], C["C1212"]],
        [
            across,
            across * ratio,
            np.mean(axial - lame**2 / axial) + across * ratio**2,
            harmonic_mean(shear),
        ],
        rtol=1e-9,
    )
    if len(shape) == 3:
        assert_allclose([C["C1313"], C["C2323"]], [harmonic_mean(shear), shear.mean()], rtol=1e-9)


@pytest.mark.parametrize("axis", range(3))
def test_voxel_laminates_conduct_by_their_means(axis):
    moduli, layers = np.array([1.0, 50.0, 7.0]), np.array([0, 1, 1, 2, 0, 1])
    a = label(Thermal(moduli), laminate((4, 5, 3), axis, layers))
    expected = np.full(3, moduli[layers].mean())
    expected[axis] = harmonic_mean(moduli[layers])
    assert_allclose([a["a33"], a["a22"], a["a11"]], expected, rtol=1e-9)


@both_solvers
def test_square_inclusion_approaches_obnosov(solver):
    image = np.pad(np.ones((32, 32), dtype=int), 16)
    a11 = label(Thermal([1, 50]), image, solver)["a11"]
    assert a11 == pytest.approx(1.68949, abs=1e-5)
    assert 0 < a11 - np.sqrt(151 / 53) < 2e-3


@both_solvers
def test_nists_checkerboard_converges_to_hills_bulk_modulus(solver):
    problem = Elastic([2, 5.6], [-0.5, 0.4])
    tensors = [label(problem, checkerboard(size), solver) for size in (4, 8, 16, 32, 64)]
    bulk = [(C["C1111"] + C["C1122"]) / 2 for C in tensors]
    assert_allclose(bulk, [3.271, 2.937, 2.841, 2.812, 2.804], atol=6e-4)


@pytest.mark.parametrize(("ndim", "solver"), [(2, "batched"), (2, "petsc"), (3, "fft")])
def test_equal_shear_moduli_converge_to_hills_result(ndim, solver):
    poisson = np.array([0.1, 0.35])
    problem = Elastic(2 * (1 + poisson), poisson)  # the shear modulus is 1
    cells = np.random.default_rng(1).integers(2, size=(3,) * ndim)
    axial = 2 * poisson / (1 - 2 * poisson) + 2
    exact = harmonic_mean(axial[cells]) - 2 + 2 / ndim
    errors = []
    for refinement in (4, 8, 16):
        C = label(problem, np.kron(cells, np.ones((refinement,) * ndim, dtype=int)), solver)
        normal = [f"{i}{i}" for i in range(1, ndim + 1)]
        bulk = np.mean([C[f"C{min(i, j)}{max(i, j)}"] for i in normal for j in normal])
        errors.append(bulk / exact - 1)
    assert 0 < errors[2] < errors[1] / 2.5 < errors[0] / 2.5**2
    assert errors[2] < 2e-3


@both_solvers
@pytest.mark.parametrize("boundary", ["periodic", "affine"])
@pytest.mark.parametrize("element", ["q1", "p1", "p2"])
def test_one_phase_gives_hookes_law(solver, boundary, element):
    image, young, nu = np.ones((6, 5), dtype=int), 3.0, 0.25
    expected = {
        "strain": young / (1 + nu) / (1 - 2 * nu) * np.array([1 - nu, nu, 0.5 - nu]),
        "stress": young / (1 - nu**2) * np.array([1, nu, (1 - nu) / 2]),
    }
    for plane, moduli in expected.items():
        C = label(Elastic([1e9, young], nu, plane, boundary, element), image, solver)
        assert_allclose([C["C2222"], C["C1122"], C["C1212"]], moduli, rtol=1e-12)


@pytest.mark.parametrize(
    ("shape", "solver"),
    [((64, 64), "batched"), ((130, 130), "batched"), ((64, 64), "petsc"), ((8, 8, 8), "fft")],
)
@pytest.mark.parametrize("contrast", [1e-9, 1e3, 1e6, 1e9])
def test_high_contrasts_keep_their_digits(shape, solver, contrast):
    moduli = np.array([1, contrast])
    layers = np.random.default_rng(2).integers(2, size=shape[-1])
    image = laminate(shape, len(shape) - 1, layers)
    a, C = label(Thermal(moduli), image, solver), label(Elastic(moduli, 0), image, solver)
    assert_allclose([a["a11"], C["C1111"]], harmonic_mean(moduli[layers]), rtol=2e-5)
    assert_allclose([a["a22"], C["C2222"]], moduli[layers].mean(), rtol=1e-9)


@pytest.mark.parametrize(("ndim", "solver"), [(2, "batched"), (2, "petsc"), (3, "fft")])
def test_pores_carry_nothing_even_with_loose_grains(ndim, solver):
    image = laminate((8,) * ndim, ndim - 1, np.array([1, 1, 0, 0, 0, 0, 0, 0])).copy()
    image[(4,) * ndim] = 1
    a, C = label(Thermal([0, 4]), image, solver), label(Elastic([0, 4], 0), image, solver)
    assert_allclose([a["a22"], C["C2222"]], 1, rtol=1e-7)
    assert 4e-9 < a["a11"] < 1e-8
    assert 4e-9 < C["C1111"] < 1e-8
    assert label(Thermal([0, 4]), 0 * image, solver)["a11"] == pytest.approx(4e-9)


def test_three_phase_micrograph_lies_within_its_bounds():
    path = ROOT.parent / "shared/micrographs/composite_256.npy"
    if not path.exists():
        pytest.skip("the micrographs are not part of the repository")
    _, image, counts = np.unique(np.load(path), return_inverse=True, return_counts=True)
    homogenizer = Homogenizer([Thermal([1, 10, 50]), Elastic([50, 5, 1], [0.2, 0.3, 0.4])])
    low, high = np.transpose(list(homogenizer.bounds(counts / image.size).values()))
    values = homogenizer(image[None])[0]
    assert len(counts) == 3
    assert (low < values).all()
    assert (values < high).all()
