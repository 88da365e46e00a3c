"""The reference Stokes solver: DOLFINx assembles a mesh of the fluid pixels, and MUMPS solves it.

Velocities are quadratic. Pressures are linear and jump from pixel to pixel, so that each pixel
conserves mass and nothing leaks where two pores touch at a corner.
"""

# petsc4py's stubs reject its own constants, NumPy arrays and mpi4py communicators.
# mypy: disable-error-code="arg-type, operator"

from itertools import combinations_with_replacement, product

import basix.ufl
import numpy as np
import scipy.sparse
import ufl

from smo_pyro.physics.flow.solution import Fluxes, NoFlowFound
from smo_pyro.physics.solvers.grid import MPI, compile_form, fem, mesh

# isort: split
from dolfinx.fem.petsc import assemble_matrix
from petsc4py import PETSc

COMPRESSIBILITY = 1e-12  # fixes the mean pressure of each cluster of pores


def solve(pushed: dict[int, np.ndarray], periodic: bool, dissipation: bool) -> Fluxes:
    fluid = np.logical_or.reduce(list(pushed.values()))
    domain, ndim = _mesh_of(fluid), fluid.ndim
    velocities = fem.functionspace(domain, ("Lagrange", 2, (ndim,)))
    linear = basix.ufl.element("DPC", domain.basix_cell(), 1, discontinuous=True)
    pressures, constants = fem.functionspace(domain, linear), fem.functionspace(domain, ("DG", 0))
    u, v = ufl.TrialFunction(velocities), ufl.TestFunction(velocities)
    q, dx = ufl.TestFunction(pressures), ufl.dx(domain, degree=4)
    strength, direction = fem.Function(constants), fem.Constant(domain, np.zeros(ndim))

    viscous = compile_form(ufl.inner(ufl.grad(u), ufl.grad(v)) * dx)
    continuity = compile_form(-q * ufl.div(u) * dx)
    body_force = compile_form(strength * ufl.dot(direction, v) * dx)

    # DOLFINx renumbers cells and nodes, so both are found by position.
    pixels = tuple(constants.tabulate_dof_coordinates()[:, :ndim].astype(int).T)
    nodes = np.rint(2 * velocities.tabulate_dof_coordinates()[:, :ndim]).astype(int)
    spread = _constraints(fluid, nodes, None if periodic else next(iter(pushed)))
    forces = []
    for axis, mask in pushed.items():
        strength.x.array[:], direction.value[:] = mask[pixels], np.eye(ndim)[axis]
        forces.append(fem.assemble_vector(body_force).array @ spread)
    flows = _saddle_point(
        spread.T @ _assembled(viscous) @ spread,
        _assembled(continuity) @ spread,
        np.array(forces),
    )
    total = np.array(forces) @ flows.T
    if not dissipation:
        return Fluxes(total, None)

    one, other = fem.Function(velocities), fem.Function(velocities)
    density = ufl.inner(ufl.grad(one), ufl.grad(other))
    in_each_pixel = compile_form(density * ufl.TestFunction(constants) * dx)
    shares = np.zeros((*total.shape, *fluid.shape))
    for a, b in combinations_with_replacement(range(len(flows)), 2):
        one.x.array[:], other.x.array[:] = spread @ flows[a], spread @ flows[b]
        shares[a, b][pixels] = shares[b, a][pixels] = fem.assemble_vector(in_each_pixel).array
    return Fluxes(total, shares)


def _mesh_of(fluid: np.ndarray) -> mesh.Mesh:
    """Its coordinates run along the array's axes."""
    ndim, lattice = fluid.ndim, np.add(fluid.shape, 1)
    corners = np.argwhere(fluid)[:, None] + np.array(list(product((0, 1), repeat=ndim)))[:, ::-1]
    used, cells = np.unique(np.ravel_multi_index(tuple(corners.T), lattice).T, return_inverse=True)
    points = np.column_stack(np.unravel_index(used, lattice)).astype(np.float64)
    cell = "quadrilateral" if ndim == 2 else "hexahedron"
    geometry = ufl.Mesh(basix.ufl.element("Lagrange", cell, 1, shape=(ndim,)))
    return mesh.create_mesh(MPI.COMM_SELF, cells.reshape(-1, 2**ndim), geometry, points)


def _assembled(form: fem.Form) -> scipy.sparse.csr_array:
    matrix = assemble_matrix(form)
    matrix.assemble()
    result = scipy.sparse.csr_array(matrix.getValuesCSR()[::-1], shape=matrix.getSize())
    matrix.destroy()
    return result


def _constraints(
    fluid: np.ndarray, nodes: np.ndarray, driven: int | None
) -> scipy.sparse.csr_array:
    """The map from the free unknowns to DOLFINx's. `nodes` (nodes, ndim) are in half pixels."""
    ndim, last = fluid.ndim, 2 * np.array(fluid.shape)
    free = np.ones(nodes.shape, bool)
    for side in product((0, 1), repeat=ndim):
        touched = tuple(((nodes - side) // 2).T)
        pixel = np.ravel_multi_index(touched, fluid.shape, "wrap" if driven is None else "clip")
        free &= fluid.ravel()[pixel, None]
    if driven is None:
        nodes = nodes % last
    else:
        on_face, across = (nodes == 0) | (nodes == last), np.arange(ndim) != driven
        free &= ~(across & (on_face | on_face[:, [driven]]))
    names = ndim * np.ravel_multi_index(tuple(nodes.T), last + 1)[:, None] + np.arange(ndim)
    kept, columns = np.unique(names[free], return_inverse=True)
    ones = np.ones(len(columns)), (np.flatnonzero(free), columns)
    return scipy.sparse.csr_array(ones, shape=(free.size, len(kept)))


def _saddle_point(
    viscous: scipy.sparse.sparray, continuity: scipy.sparse.sparray, forces: np.ndarray
) -> np.ndarray:
    """The velocities (loads, free) under `forces` (loads, free)."""
    give = COMPRESSIBILITY * scipy.sparse.eye_array(continuity.shape[0])
    system = scipy.sparse.block_array([[viscous, continuity.T], [continuity, -give]], format="csr")
    indices = (index.astype(PETSc.IntType) for index in (system.indptr, system.indices))
    matrix = PETSc.Mat().createAIJ(system.shape, csr=(*indices, system.data), comm=MPI.COMM_SELF)
    matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
    ksp = PETSc.KSP().create(MPI.COMM_SELF)
    ksp.setOperators(matrix)
    ksp.setType("preonly")
    ksp.getPC().setType("cholesky")  # L D L', with pivoting
    ksp.getPC().setFactorSolverType("mumps")
    ksp.getPC().setFactorSetUpSolverType()
    ksp.getPC().getFactorMatrix().setMumpsIcntl(14, 200)  # per cent of spare room for pivots
    state, load = matrix.createVecRight(), matrix.createVecLeft()
    try:
        flows = np.empty_like(forces)
        for force, flow in zip(forces, flows, strict=True):
            load.array[: len(force)] = force
            ksp.solve(load, state)
            if ksp.getConvergedReason() <= 0:
                raise NoFlowFound("MUMPS could not factorise the Stokes problem")
            flow[:] = state.array[: len(force)]
        return flows
    finally:
        for owned in (ksp, matrix, state, load):
            owned.destroy()
