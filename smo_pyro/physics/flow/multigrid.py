"""The fast Stokes solver: finite volumes on the fluid pixels, solved by the kernel in stokes.c."""

from itertools import combinations_with_replacement
from pathlib import Path

import numpy as np

from smo_pyro.physics.flow.solution import Fluxes, NoFlowFound
from smo_pyro.physics.flow.staggered import Faces, open_faces, places_of
from smo_pyro.support.native import call, load_kernel

LANES = 4
TOLERANCE = 1e-5  # of the squared residual in the preconditioner's norm, relative to the flux
MAX_STEPS = 5000
NOT_CONVERGED, OUT_OF_MEMORY = -1, -2


def solve(pushed: dict[int, np.ndarray], periodic: bool, dissipation: bool) -> Fluxes:
    fluid = np.logical_or.reduce(list(pushed.values()))
    faces = open_faces(fluid, None if periodic else next(iter(pushed)))
    count, cells, loads = len(faces.axis), int(np.count_nonzero(fluid)), len(pushed)
    force = np.zeros((count, LANES), np.float32)
    inner_cell = np.minimum(faces.behind, faces.ahead)
    for lane, (axis, mask) in enumerate(pushed.items()):
        force[:, lane] = faces.volume * (faces.axis == axis) * mask[fluid][inner_cell]
    state = np.zeros((count + cells + 1, LANES), np.float32)
    fluxes, steps = np.zeros((LANES, LANES)), np.zeros(1, np.int64)
    call(
        load_kernel(Path(__file__).with_name("stokes.c")).solve,
        *(count, cells, len(faces.first), faces.first, faces.second, faces.weight, faces.leak),
        *(faces.behind, faces.ahead, faces.places, places_of(fluid), force),
        *(TOLERANCE, MAX_STEPS, state, fluxes, steps),
    )
    if steps[0] == OUT_OF_MEMORY:
        raise MemoryError
    if steps[0] == NOT_CONVERGED:
        raise NoFlowFound("the Stokes solver did not converge")
    total = (fluxes + fluxes.T)[:loads, :loads] / 2
    if not dissipation:
        return Fluxes(total, None)
    shares = np.zeros((loads, loads, *fluid.shape))
    shares[:, :, fluid] = _dissipation(faces, state[:count, :loads].T.astype(np.float64), cells)
    return Fluxes(total, shares)


def _dissipation(faces: Faces, velocities: np.ndarray, cells: int) -> np.ndarray:
    """Each resistor's goes to its two faces, and each face's to its two pixels."""
    loads, count = velocities.shape
    slips = velocities[:, faces.first] - velocities[:, faces.second]
    # A face on the inlet or the outlet has one pixel.
    behind = np.where(faces.behind == cells, faces.ahead, faces.behind)
    ahead = np.where(faces.ahead == cells, faces.behind, faces.ahead)
    shares = np.empty((loads, loads, cells))
    for a, b in combinations_with_replacement(range(loads), 2):
        on_faces = _halved(faces.weight * slips[a] * slips[b], faces.first, faces.second, count)
        on_faces = on_faces + faces.leak * velocities[a] * velocities[b]
        shares[a, b] = shares[b, a] = _halved(on_faces, behind, ahead, cells)
    return shares


def _halved(values: np.ndarray, one: np.ndarray, other: np.ndarray, size: int) -> np.ndarray:
    return (np.bincount(one, values, size) + np.bincount(other, values, size)) / 2
