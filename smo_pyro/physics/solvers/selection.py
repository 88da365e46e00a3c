"""Which solver labels a grid. The choice never depends on the batch, so neither does a label."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache, partial

from smo_pyro.physics.linear_problem import (
    AXES,
    MAX_PHASES,
    BuiltInProblem,
    LinearProblem,
    has_empty_pores,
    loaded_axes,
    pores_of,
)
from smo_pyro.physics.petsc_start import keep_signals_from_petsc
from smo_pyro.physics.solvers.combined import EachItsOwn, SideBySide, Solver, ZeroIfBlocked
from smo_pyro.physics.solvers.installation import require_dolfinx
from smo_pyro.support.compiled import DOLFINX_LOCK
from smo_pyro.support.errors import InputError

SOLVERS = {2: ("batched", "petsc"), 3: ("fft", "petsc")}  # the fastest first

# Set where memory would run to tens of gigabytes.
MAX_UNKNOWNS = {(2, "batched"): 2**25, (2, "petsc"): 2**23, (3, "fft"): 2**26, (3, "petsc"): 2**18}

MAX_PIXELS_IN_A_LANE = 128 * 128  # beyond it, the fronts of 8 images overflow the CPU's caches


def check_problem(problem: LinearProblem, ndim: int, name: str) -> None:
    """Refuse a problem that the solver `name` cannot do."""
    if ndim == 3 and problem.element in ("p1", "p2"):
        raise InputError(f"element is {problem.element!r}, a triangle; use 'q1' in 3-D.")
    if name == "petsc" and problem.element == "fv":
        raise InputError("The petsc solver has no finite volumes ('fv'); leave solver out.")
    if name == "fft" and _needs_multigrid(problem):
        raise InputError("The fft solver has neither 'faces' nor 'fv'; leave solver out.")


def check_size(problem: LinearProblem, shape: tuple[int, ...], name: str) -> None:
    ndim = len(shape)
    limit = MAX_UNKNOWNS[ndim, SOLVERS[ndim][0] if name == "auto" else name]
    unknowns = math.prod(shape) * problem.degree**ndim * problem.components(ndim)
    if unknowns > limit:
        solver = "solver" if name == "auto" else f"{name} solver"
        raise InputError(
            f"An image of {' x '.join(map(str, shape))} has {unknowns:,} unknowns, above the "
            f"{solver}'s limit of {limit:,}; crop or coarsen it."
        )


def solver_for(problem: LinearProblem, shape: tuple[int, ...], name: str) -> Solver:
    with DOLFINX_LOCK:
        return _cached((problem,), shape, name)


def solver_for_each(problems: Sequence[LinearProblem], shape: tuple[int, ...], name: str) -> Solver:
    """A solver for as many images as `problems`, which differ only in their coefficients.

    Each label is that of `solver_for`, to the bit. Only what does not depend on moduli is cached.
    """
    group = MAX_PHASES // problems[0].phases if _in_lanes(shape, name) else 1
    return EachItsOwn(problems, group, partial(_build, shape=shape, name=name))


def _build(problems: Sequence[LinearProblem], shape: tuple[int, ...], name: str) -> Solver:
    """A solver with the phases of all `problems`, in turn. Only SIMD lanes take several."""
    problem, ndim = problems[0], len(shape)
    check_problem(problem, ndim, name)
    axes = loaded_axes(problem, ndim)
    if problem.boundary == "faces" and len(axes) > 1:
        return SideBySide([_build([_along(p, a) for p in problems], shape, name) for a in axes])
    with DOLFINX_LOCK:
        keep_signals_from_petsc()
        if ndim == 3 and name != "petsc":
            return _iterative(problem, shape, name)
        solver = _direct(problems, shape, name)
    if has_empty_pores(problem) and any(map(pores_of, problems)):
        return ZeroIfBlocked(solver, problems)
    return solver


_cached = lru_cache(maxsize=8)(_build)


def _direct(problems: Sequence[LinearProblem], shape: tuple[int, ...], name: str) -> Solver:
    require_dolfinx()
    from smo_pyro.physics.solvers import batched, blocked, petsc, pixel

    if name == "petsc":
        return petsc.PetscSolver(problems[0], shape)
    if _in_lanes(shape, name):
        phases = pixel.joined([pixel.pixel_of(problem, 2) for problem in problems])
        return batched.BatchedSolver(problems[0], shape, phases)
    return blocked.BlockedSolver(problems[0], shape)


def _iterative(problem: LinearProblem, shape: tuple[int, ...], name: str) -> Solver:
    require_dolfinx()
    from smo_pyro.physics.solvers import fft, porous

    if _needs_multigrid(problem):
        return porous.MultigridSolver(problem)
    if name == "auto" and pores_of(problem):
        return porous.MultigridSolver(problem, partial(_iterative, problem, shape, "fft"))
    return fft.FftSolver(problem, shape)


def _along(problem: LinearProblem, axis: int) -> LinearProblem:
    assert isinstance(problem, BuiltInProblem)
    return replace(problem, directions=(AXES[axis],))


def _in_lanes(shape: tuple[int, ...], name: str) -> bool:
    return len(shape) == 2 and name != "petsc" and math.prod(shape) <= MAX_PIXELS_IN_A_LANE


def _needs_multigrid(problem: LinearProblem) -> bool:
    return problem.boundary == "faces" or problem.element == "fv"
