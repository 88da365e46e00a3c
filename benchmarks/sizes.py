"""Size distributions against exact shapes and against PoreSpy, on one core.

python benchmarks/sizes.py
"""

import os

os.environ.update(OMP_NUM_THREADS="1", NUMBA_NUM_THREADS="1")

import time
from functools import partial

import numpy as np
import porespy
from scipy import ndimage

from smo_pyro import local_thickness

SIDE = 128
porespy.settings.tqdm["disable"] = True
porespy.settings.ncores = 1


def percentiles(thickness, mask):
    return np.percentile(thickness[mask], [10, 50, 90], method="inverted_cdf")


def exact_shapes():
    """The distance from a point, a line or a plane gives a sphere, a fibre or a plate."""
    rng = np.random.default_rng(0)
    print("| Shape | Diameter | Error of d50 in voxels, over 10 positions and slopes |")
    for name, normals in {"Sphere": 3, "Fibre": 2, "Plate": 1}.items():
        for diameter in (5, 10, 20):
            side = 3 * diameter
            points = np.moveaxis(np.indices((side,) * 3), 0, -1) - side / 2
            errors = []
            for _ in range(10):
                across = np.linalg.qr(rng.normal(size=(3, 3)))[0][:, :normals]
                mask = np.linalg.norm((points - rng.random(3)) @ across, axis=-1) < diameter / 2
                errors.append(percentiles(local_thickness(mask, 1), mask)[1] - diameter)
            print(f"| {name} | {diameter} | {min(errors):+.1f} to {max(errors):+.1f} |")


def media():
    noise = np.random.default_rng(0).normal(size=(SIDE,) * 3)
    for width in (1.5, 4, 10):
        yield f"Gaussian field, smoothed by {width}", ndimage.gaussian_filter(noise, width) > 0
    outside = ndimage.distance_transform_edt(noise < 3.5) > 8
    yield "Pores between spheres", outside


def timed(function):
    """The result, and the least CPU time of three calls."""
    seconds = []
    for _ in range(3):
        start = time.process_time()
        result = function()
        seconds.append(time.process_time() - start)
    return result, min(seconds)


def beside_porespy():
    print("| Medium | d10, d50, d90 | PoreSpy's | Seconds | PoreSpy's |")
    for name, mask in media():
        ours, our_seconds = timed(partial(local_thickness, mask, 1))
        radii, their_seconds = timed(partial(porespy.filters.local_thickness, mask))
        texts = [", ".join(f"{d:.1f}" for d in percentiles(t, mask)) for t in (ours, 2 * radii)]
        print(f"| {name} | {texts[0]} | {texts[1]} | {our_seconds:.2f} | {their_seconds:.2f} |")


def with_every_radius():
    """PoreSpy rounds radii down by default. With all of them, it should agree voxel by voxel."""
    for name, whole in media():
        mask = whole[:48, :48, :48]
        distances = ndimage.distance_transform_edt(mask).astype(np.float32)
        # Our balls are no wider than the image.
        distances = np.minimum(distances, len(mask) / 2)
        every = np.unique(distances[mask])
        radii = porespy.filters.local_thickness(mask, distances, method="legacy", sizes=every)
        differing = ~np.isclose(local_thickness(mask, 1), 2 * radii, rtol=1e-5)
        print(f"{name}: {differing.sum()} of {mask.size} voxels differ")


if __name__ == "__main__":
    exact_shapes()
    beside_porespy()
    with_every_radius()
