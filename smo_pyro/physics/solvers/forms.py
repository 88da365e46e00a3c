"""A problem's UFL form, apart from any mesh."""

from typing import Any

import basix.ufl
import ufl

from smo_pyro.physics.linear_problem import LinearProblem
from smo_pyro.support.errors import InputError


def cell_name(problem: LinearProblem, ndim: int) -> str:
    if ndim == 3:
        return "hexahedron"
    return "quadrilateral" if problem.element == "q1" else "triangle"


def finite_element(problem: LinearProblem, ndim: int) -> Any:
    shape = None if problem.unknown == "scalar" else (problem.components(ndim),)
    return basix.ufl.element("Lagrange", cell_name(problem, ndim), problem.degree, shape=shape)


def bilinear_form(problem: LinearProblem, space: Any, coefficients: dict[str, Any]) -> ufl.Form:
    u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    # Cells are not distorted, so this degree is exact; UFL's own estimate is far higher.
    degree = 2 if problem.element != "p1" else 1
    try:
        form = problem.form(u, v, **coefficients) * ufl.dx(space.ufl_domain(), degree=degree)
        ufl.algorithms.compute_form_data(form)
        bilinear = len(form.arguments()) == 2
    except (Exception, ufl.algorithms.check_arities.ArityMismatch) as error:
        raise _bad_form(problem, f"{type(error).__name__}: {error}") from error
    if not bilinear:
        raise _bad_form(problem, "it does not use both u and v")
    if ufl.algorithms.extract_type(form, ufl.SpatialCoordinate):
        raise _bad_form(problem, "it depends on position, which only the image may do")
    return form


def signature(problem: LinearProblem, ndim: int) -> str:
    """A hash of the form that changes with its mathematics, not with its Python source."""
    cell = cell_name(problem, ndim)
    mesh = ufl.Mesh(basix.ufl.element("Lagrange", cell, 1, shape=(ndim,)))
    constants = ufl.FunctionSpace(mesh, basix.ufl.element("DG", cell, 0))
    coefficients = {name: ufl.Coefficient(constants) for name in sorted(problem.coefficients)}
    space = ufl.FunctionSpace(mesh, finite_element(problem, ndim))
    return bilinear_form(problem, space, coefficients).signature()[:32]


def _bad_form(problem: LinearProblem, cause: str) -> InputError:
    return InputError(
        f"The form of problem {problem.symbol!r} cannot be used ({cause}). It is called as "
        f"form(u, v, {', '.join(f'{name}=...' for name in problem.coefficients)}) and must return "
        "a scalar UFL expression, linear in u and in v, without dx."
    )
