"""Synthetic volumes for twins.py. None is made by a family that `fit` can choose.

Phase 0 is the pores. The last four have shapes that no family can make.
"""

import numpy as np
import torch
from scipy import ndimage, spatial

import smo_pyro as smo

SIDE = 112
SHAPE = (SIDE,) * 3


def _distances(centres: np.ndarray, nearest: int) -> np.ndarray:
    voxels = np.indices(SHAPE).reshape(3, -1).T
    found = spatial.KDTree(centres, boxsize=SIDE).query(voxels, [*range(1, nearest + 1)])[0]
    return found.T.reshape(nearest, *SHAPE)


def _apart(count: int, distance: float, rng: np.random.Generator) -> np.ndarray:
    """Centres that are placed one by one, each where it keeps this distance from the others."""
    centres = np.empty((0, 3))
    for centre in rng.uniform(0, SIDE, (60 * count, 3)):
        offsets = (centres - centre + SIDE / 2) % SIDE - SIDE / 2
        if len(centres) < count and not (np.square(offsets).sum(1) < distance**2).any():
            centres = np.vstack([centres, centre])
    return centres


def _solid(field: np.ndarray, porosity: float) -> np.ndarray:
    return (field > np.quantile(field, porosity)).astype(np.uint8)


def _drawn(process: smo.Process) -> np.ndarray:
    psi = torch.randn(process.noise.event_shape, generator=torch.Generator().manual_seed(0))
    return process.microstructure(process.initial_phi, psi).numpy().astype(np.uint8)


def sintered(rng: np.random.Generator) -> np.ndarray:
    spheres = _distances(_apart(700, 10, rng), 1)[0] < 7.5
    return _solid(ndimage.gaussian_filter(spheres.astype(float), 1.5, mode="wrap"), 0.25)


def foam(rng: np.random.Generator) -> np.ndarray:
    first, _, third = _distances(_apart(250, 12, rng), 3)
    return _solid(ndimage.gaussian_filter(first - third, 1.0, mode="wrap"), 0.75)


def spinodal(rng: np.random.Generator) -> np.ndarray:
    """The Cahn-Hilliard equation, by semi-implicit spectral steps."""
    axes = np.meshgrid(*[np.fft.fftfreq(SIDE)] * 2, np.fft.rfftfreq(SIDE), indexing="ij")
    squares = torch.tensor(sum((2 * np.pi * axis) ** 2 for axis in axes)).float()
    field = torch.tensor(0.3 + 0.3 * rng.normal(size=SHAPE)).float()
    for _ in range(120):
        driven = torch.fft.rfftn(field) - 2 * squares * torch.fft.rfftn(field**3 - 2 * field)
        field = torch.fft.irfftn(driven / (1 + 2 * squares + 2 * squares**2), SHAPE)
    return _solid(field.numpy(), 0.35)


def coated(rng: np.random.Generator) -> np.ndarray:
    distance = _distances(rng.uniform(0, SIDE, (800, 3)), 1)[0]
    return np.select([distance < 5.5, distance < 7], [1, 2]).astype(np.uint8)


def fibres(rng: np.random.Generator) -> np.ndarray:
    shapes = {"size": 5, "size_spread": 0, "aspect_ratio": 15, "alignment": 0}
    return _drawn(smo.ParticleProcess(SHAPE, volume_fraction=0.4, **shapes))


def platelets(rng: np.random.Generator) -> np.ndarray:
    shapes = {"size": 24, "size_spread": 0.1, "aspect_ratio": 0.13, "alignment": 0}
    return _drawn(smo.ParticleProcess(SHAPE, volume_fraction=0.55, **shapes))


def hollow(rng: np.random.Generator) -> np.ndarray:
    """Shells, whose closed insides look like any other pore in a section."""
    distance = _distances(_apart(330, 14, rng), 1)[0]
    return ((distance > 6) & (distance < 8)).astype(np.uint8)


def gyroid(rng: np.random.Generator) -> np.ndarray:
    """A printed sheet lattice, turned at random."""
    turn = np.linalg.qr(rng.normal(size=(3, 3)))[0]
    x, y, z = np.tensordot(turn, np.indices(SHAPE), 1) * 2 * np.pi / 24
    return _solid(-abs(np.sin(x) * np.cos(y) + np.sin(y) * np.cos(z) + np.sin(z) * np.cos(x)), 0.6)


MATERIALS = {
    maker.__name__: maker
    for maker in (sintered, foam, spinodal, coated, fibres, platelets, hollow, gyroid)
}
