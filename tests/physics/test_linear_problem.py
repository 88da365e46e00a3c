"""A user's own UFL problem."""

import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose
from ufl import SpatialCoordinate, as_matrix, dx, grad, inner

from smo_pyro.physics.homogenizer import Homogenizer
from smo_pyro.physics.problems import Elastic, LinearProblem, Thermal
from smo_pyro.support.errors import InputError

EXAMPLE = Path(__file__).parents[2] / "examples/thermoelectric.py"
ALL_SOLVERS = [(2, "batched"), (2, "petsc"), (3, "fft")]


def anisotropic(u, v, xx, xy, yy):
    return inner(as_matrix([[xx, xy], [xy, yy]]) * grad(u), grad(v))


CRYSTALS = LinearProblem(anisotropic, {"xx": [5, 1], "xy": [2, -0.5], "yy": [1, 3]})


@pytest.mark.parametrize(("ndim", "solver"), ALL_SOLVERS)
def test_thermoelectric_example_decouples_into_two_conduction_problems(ndim, solver):
    """Milgrom and Shtrikman: one change of fields makes both phases diagonal."""
    problem = runpy.run_path(str(EXAMPLE))["problem"]
    image = np.random.default_rng(0).integers(2, size=(1, *(6,) * ndim))
    first, second = (
        np.array([[e, c], [c, t]]) for e, c, t in zip(*problem.coefficients.values(), strict=True)
    )
    contrasts, fields = scipy.linalg.eigh(second, first)
    a11 = [Homogenizer([Thermal([1, k])], ndim=ndim)(image)[0, 0] for k in contrasts]
    expected = first @ fields @ np.diag(a11) @ fields.T @ first
    names = {"ee": "Le1e1", "et": "Lt1e1", "tt": "Lt1t1"}
    values = Homogenizer([problem], names, solver=solver, ndim=ndim)(image)[0, -3:]
    assert_allclose(values, expected[np.triu_indices(2)], rtol=1e-10 if ndim == 2 else 2e-6)


def test_thermoelectric_example_prints_the_same_for_both_solvers(capsys):
    runpy.run_path(str(EXAMPLE), run_name="__main__")
    lines = [line.split()[1:] for line in capsys.readouterr().out.splitlines()]
    assert len(lines) == 6
    assert lines[:3] == lines[3:]


@pytest.mark.parametrize("solver", ["batched", "petsc"])
@pytest.mark.parametrize("element", ["q1", "p2"])
def test_anisotropic_laminate(solver, element):
    image = np.tile([0, 1], (1, 3, 1))
    xx, xy, yy = np.array(list(CRYSTALS.coefficients.values()))
    across, tilt = 1 / np.mean(1 / xx), np.mean(xy / xx)
    expected = [across, across * tilt, np.mean(yy - xy**2 / xx) + across * tilt**2]
    homogenizer = Homogenizer([replace(CRYSTALS, element=element)], solver=solver)
    assert homogenizer.entries == ("k11", "k12", "k22")
    assert_allclose(homogenizer(image)[0], expected, rtol=1e-12)


def test_no_symmetry_or_bound_is_assumed():
    homogenizer = Homogenizer([CRYSTALS])
    assert homogenizer.transformed(np.ones((1, 3)), (1, 0), (False, False)) is None
    assert homogenizer.bounds([0.5, 0.5])["k11"] == (-np.inf, np.inf)


def test_the_description_follows_the_mathematics_of_the_form():
    def describe(form):
        return Homogenizer([LinearProblem(form, {"k": [1, 2]})]).describe()

    plain = describe(lambda u, v, k: k * inner(grad(u), grad(v)))
    assert plain == describe(lambda a, b, k: k * inner(grad(a), grad(b)))
    assert plain != describe(lambda u, v, k: 2 * k * inner(grad(u), grad(v)))


@pytest.mark.parametrize(
    ("form", "cause"),
    [
        (lambda u, v: inner(grad(u), grad(v)), "unexpected keyword argument 'k'"),
        (lambda u, v, k: k * inner(grad(u), grad(v)) * dx, "without dx"),
        (lambda u, v, k: k * u * u * v, "linear in u and in v"),
        (lambda u, v, k: k * v, "both u and v"),
        (lambda u, v, k: SpatialCoordinate(u.ufl_function_space().mesh)[0] * u * v, "position"),
        (lambda u, v, k: k * inner(grad(u), grad(v)) + u * v, "gradients only"),
        (lambda u, v, k: k * inner(grad(u), grad(v)) + u.dx(0) * v.dx(1), "not symmetric"),
        (lambda u, v, k: (1.5 - k) * inner(grad(u), grad(v)), "phase 1.*not positive definite"),
    ],
)
def test_a_form_without_an_effective_tensor_is_refused(form, cause):
    with pytest.raises(InputError, match=cause):
        Homogenizer([LinearProblem(form, {"k": [1, 2]})])(np.zeros((1, 2, 2)))


@pytest.mark.parametrize("ratio", ["0.3", "3e-1", "[0.3, 0.2]", [0.3, "0.2"]])
def test_a_number_in_quotes_is_named_as_such(ratio):
    with pytest.raises(InputError, match=r"poisson_ratio holds .*remove the quotes"):
        Elastic([1, 2], ratio)
